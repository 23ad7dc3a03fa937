"""How often the 95 % interval holds the true BER: with long bursts, in white noise, and on steady and fading links.

Name parts to run only those: bursts, noise, steady or fading. `--link` picks among the steady and fading links.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np
from scipy import stats

import ocdma_bench as ob
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.tally import Score, count_errors
from tests.statistics.recorded import Recording, true_bers

SEEDS = 200
BURST_BITS = 300_000
INDEX = "simulation.scintillation_index"
FADING_TIME = "simulation.fading_time_s"
ATTENUATION = "attenuator.attenuation_db"
OOK = {"code.family": "tdma", "code.users": 1}
FADING_LINKS = {
    "index-0.1": {INDEX: 0.1, ATTENUATION: 7.5},
    "free-space": {"simulation.preset": "free-space"},
    "pam-4": {INDEX: 0.3, FADING_TIME: 30e-3, "code.family": "pam", ATTENUATION: 8},
    "4x5": {INDEX: 0.03, FADING_TIME: 0.3e-3, "code.length": 4, ATTENUATION: 11},
    "ook": {INDEX: 0.6, FADING_TIME: 5e-3, ATTENUATION: 13} | OOK,
    "weak": {INDEX: 0.005, FADING_TIME: 20e-3, "receiver.decoder": "ml"},
    "slow": {INDEX: 0.08, FADING_TIME: 0.5, ATTENUATION: 8.5},
}
CAPTURES = (1, 3, 7)
"""Seven captures of the 8x13 code are what `--bits 1e6` takes."""
STEADY_LINKS = {
    "default": {},
    "low-snr": {ATTENUATION: 23} | OOK,
    "two-samples": {"scope.samples_per_chip": 2},
    "drift": {"simulation.bias_drift_per_min": 0.5},
}
STEADY_SEEDS = 50


def report(name, results, truth):
    pooled = np.array([result.ber_interval for result in results])
    binomial = np.array([stats.binomtest(result.errors, result.bits).proportion_ci() for result in results])
    shares = [covered(ends, truth) for ends in (pooled, binomial)]
    width = np.mean(np.ptp(pooled, axis=1)) / (2 * 1.96 * np.std([result.ber for result in results]))
    print(f"{name}: covers {shares[0]:.1%} (binomial {shares[1]:.1%}), {width:.2f} times as wide as the scatter")


def measure(seed):
    with ob.Bench.open(overrides={"simulation.seed": seed, "frame.seed": seed}) as bench:
        return bench.measure(bits=3e5, workers=1)


def bursts(seed, expected, mean_length, period=BURST_BITS, background=0.0):
    """One user's bits, of which those in a burst are wrong with probability 0.3. Bursts are geometric in length."""
    rng, wrong = np.random.default_rng(seed), np.zeros((BURST_BITS, 1), np.uint8)
    for start in rng.integers(0, BURST_BITS, rng.poisson(expected)):
        length = rng.geometric(1 / mean_length)
        wrong[(start + np.arange(length)) % BURST_BITS] |= rng.random((length, 1)) < 0.3
    wrong |= rng.random(wrong.shape) < background
    totals = Accumulator(ob.Code.recursive(1), ["threshold"], "simulated")
    totals.add(Score(0, "", 0, 1, 0, {"threshold": count_errors(0 * wrong[:period], wrong)}, {}))
    return totals.results()[0]


def report_fading(name, first_seed, lengths):
    """Count the first captures of each seed's run. The true BER is that of all the captures of all the seeds."""
    seeds = range(first_seed, first_seed + SEEDS)
    runs = [Recording.of(FADING_LINKS[name], seed, max(lengths)) for seed in seeds]
    truth, user_truths = true_bers(runs)
    print(f"{name}: true BER {truth:.2e}")
    for captures in lengths:
        results = [run.result(captures) for run in runs]
        ends = np.array([result.ber_interval for result in results])
        as_seen = np.array([run.without_gains().result(captures).ber_interval for run in runs])
        user_ends = np.array([[user.ber_interval for user in result.per_user] for result in results])
        passes = sum(run.result(captures, target_ber=truth / 3).verdict == "pass" for run in runs)
        low, high = np.median(ends, axis=0) / truth
        print(
            f"  {captures:2} captures: covers {covered(ends, truth):.1%} (without the gains "
            f"{covered(as_seen, truth):.1%}; each user {covered(user_ends, user_truths):.1%}), {passes} false passes, "
            f"median ends {low:.2g} and {high:.3g} times the truth",
            flush=True,
        )


def covered(ends, truth):
    return np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def report_steady(name, first_seed, lengths):
    """Compare each interval with the one that the same counts give without their gains."""
    seeds = range(first_seed, first_seed + STEADY_SEEDS)
    runs = [Recording.of(STEADY_LINKS[name], seed, max(lengths)) for seed in seeds]
    ratios = [
        np.ptp(run.result(captures).ber_interval) / np.ptp(run.without_gains().result(captures).ber_interval)
        for run in runs
        for captures in lengths
    ]
    widened = sum(ratio > 1 for ratio in ratios)
    print(f"{name}: {widened} of {len(ratios)} intervals widened, at most {max(ratios):.2f} times", flush=True)


def report_bursts():
    cases = [(30, BURST_BITS, 0), (10, BURST_BITS, 0), (10, 127, 0), (3, BURST_BITS, 0), (3, BURST_BITS, 1e-3)]
    for expected, period, background in cases:
        results = [bursts(seed, expected, 400, period, background) for seed in range(SEEDS)]
        truth = 1 - (1 - background) * np.exp(-0.3 * expected * 400 / BURST_BITS)
        report(f"{expected} bursts of 400 bits on average, period {period}, background {background}", results, truth)


def report_noise():
    code = ob.Code.recursive(8)
    for decoder in ("fda", "ml"):
        truth = ob.simulate(code, decoder=decoder, snr_db=16, bits=3e8, seed=SEEDS).ber
        results = [ob.simulate(code, decoder=decoder, snr_db=16, bits=3e5, seed=seed) for seed in range(SEEDS)]
        report(f"simulate, {decoder}, 16 dB", results, truth)
    results = [measure(seed) for seed in range(SEEDS)]
    report("measure, default bench", results, np.mean([result.ber for result in results]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bursts", "noise", "steady", "fading"])
    parser.add_argument("--link", action="append", choices=[*STEADY_LINKS, *FADING_LINKS])
    parser.add_argument("--first-seed", type=int, default=1000, help="of the steady and fading links")
    parser.add_argument("--captures", type=int, nargs="+", default=CAPTURES, help="the lengths of their runs")
    arguments = parser.parse_args()
    if "bursts" in arguments.parts:
        report_bursts()
    if "noise" in arguments.parts:
        report_noise()
    for name in arguments.link or [*STEADY_LINKS, *FADING_LINKS]:
        if name in STEADY_LINKS and "steady" in arguments.parts:
            report_steady(name, arguments.first_seed, arguments.captures)
        if name in FADING_LINKS and "fading" in arguments.parts:
            report_fading(name, arguments.first_seed, arguments.captures)


if __name__ == "__main__":
    main()
