"""Speed and memory of `fda` and `ml` at 16 dB with float32 input, as ratios taken in one run; BER of unequal users.

Run: python tests/benchmarks/bench_decoders.py. Exits with status 1 if a target is missed.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ocdma_bench import Code, make_decoder, simulate

CHIPS = 8_000_000
LIMITS = {8: 6, 16: 6, 64: 12, 256: 7}
NAMES = ("fda", "ml")
missed = []


def received(code, symbols, snr_db=16):
    rng = np.random.default_rng(1)
    chips = code.spread(rng.integers(0, 2, (symbols, code.users), dtype=np.uint8))
    return (chips + rng.normal(0, 10 ** (-snr_db / 20), chips.shape)).astype(np.float32)


def best_times(*jobs, rounds=9, clock=time.process_time):
    """The jobs take turns, so that a busy moment hits them alike. A coarse clock is met by repeating them."""
    best = [np.inf] * len(jobs)
    for job in jobs:
        job()
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = clock()
            runs = 0
            while (elapsed := clock() - start) < 0.05:
                job()
                runs += 1
            best[index] = min(best[index], elapsed / runs)
    return best


def verdict(met, what):
    if not met:
        missed.append(what)
    return "met" if met else "MISSED"


def rounding(y):
    return np.rint(y).astype(np.int16)


def against_rounding():
    print("One thread: time over that of np.rint(y).astype(np.int16); the aim is 2")
    for length in (8, 16, 32, 64, 256):
        code = Code.recursive(length)
        y = received(code, CHIPS // length)
        base, *times = best_times(
            partial(rounding, y), *(partial(make_decoder(name, code).decode, y) for name in NAMES)
        )
        cells = [
            f"{name} {each / base:5.2f} ({len(y) * code.users / each / 1e9:.2f} Gbit/s)"
            for name, each in zip(NAMES, times, strict=True)
        ]
        if limit := LIMITS.get(length):
            cells.append(f"at most {limit}: {verdict(max(times) <= limit * base, f'speed at L = {length}')}")
        print(f"  {length:3}x{code.users:<4}  rounding {base / len(y) * 1e9:6.1f} ns/symbol  " + "  ".join(cells))


def against_exhaustive_search():
    from commpy.modulation import mimo_ml

    code = Code.recursive(8)
    y = received(code, CHIPS // 8)
    inputs = (np.arange(1 << code.users)[:, None] >> np.arange(code.users) & 1).astype(np.uint8)
    words = np.ascontiguousarray(code.spread(inputs).T, dtype=np.float32)
    half_energy = (words**2).sum(axis=0) / 2

    def by_product():  # In batches that stay in the cache, which is this method at its best.
        return np.concatenate(
            [inputs[(part @ words - half_energy).argmax(axis=1)] for part in y[:4096].reshape(-1, 32, 8)]
        )

    def by_commpy():
        return np.real([mimo_ml(row, code.matrix, np.array([0, 1])) for row in y[:20]])

    decode = make_decoder("ml", code).decode
    assert (by_product() == decode(y[:4096])).all()
    assert (by_commpy() == decode(y[:20])).all()
    ml, product, commpy = np.divide(best_times(partial(decode, y), by_product, by_commpy), (len(y), 4096, 20))
    print(f"Exact ML on 8x13, with equal answers: ml takes {ml * 1e9:.1f} ns/symbol")
    met = verdict(product >= 300 * ml, "speed against exhaustive search")
    print(f"  NumPy matrix product  {product / ml:9,.0f} times as long, at least 300: {met}")
    print(f"  scikit-commpy mimo_ml {commpy / ml:9,.0f} times as long")


def growth_with_users():
    print("fda at 6 dB, where nearly every symbol takes every retry: ns per user and symbol")
    cells = []
    for length in (16, 32, 64, 128, 256):
        code = Code.recursive(length)
        y = received(code, 1_000_000 // length, snr_db=6)
        (each,) = best_times(partial(make_decoder("fda", code).decode, y), rounds=3)
        cells.append(f"K = {code.users}: {each / len(y) / code.users * 1e9:.1f}")
    print("  " + "   ".join(cells))


def two_threads():
    print("Two threads: speed over that of one (needs two idle cores)")
    wall_times = partial(best_times, clock=time.perf_counter)
    with ThreadPoolExecutor(2) as pool:

        def in_threads(decode, halves):
            return list(pool.map(decode, halves))

        for length in LIMITS:
            code = Code.recursive(length)
            y = received(code, 2 * CHIPS // length)
            cells = []
            for name in NAMES:
                decode = make_decoder(name, code).decode
                one, two = wall_times(partial(decode, y), partial(in_threads, decode, np.split(y, 2)), rounds=5)
                cells.append(f"{name} {one / two:.2f}")
            print(f"  {length:3}x{code.users:<4}  " + "  ".join(cells))
    run = partial(simulate, Code.recursive(8), "ml", 16, bits=1e8)
    one, two = wall_times(partial(run, workers=1), partial(run, workers=2), rounds=3)
    print(f"  simulate, 8x13, ml: {one / two:.2f} ({1e2 / two:.0f} Mbit/s on two)")


def working_memory():
    print("Working memory beyond input and output, MB, at one and at ten times the input")
    for length in (8, 64):
        code = Code.recursive(length)
        small = received(code, CHIPS // 2 // length)
        for name in NAMES:
            peaks = []
            for y in (small, np.tile(small, (10, 1))):
                tracemalloc.start()
                bits = make_decoder(name, code).decode(y)
                peaks.append((tracemalloc.get_traced_memory()[1] - bits.nbytes) / 1e6)
                tracemalloc.stop()
            bounded = verdict(peaks[1] < 1.2 * peaks[0], f"memory of {name}")
            print(f"  {length:3}x{code.users:<4}  {name:3} {peaks[0]:.1f} and {peaks[1]:.1f}, bounded: {bounded}")


def unequal_amplitudes():
    print("Unequal users at 20 dB: BER without and with the measured amplitudes")
    rng = np.random.default_rng(1)
    for length, spread_db in ((8, 1), (16, 1), (32, 0.3), (64, 0.3), (64, 1)):
        code = Code.recursive(length)
        amplitudes = 10 ** (rng.uniform(-spread_db, spread_db, code.users) / 10)
        bits = rng.integers(0, 2, (200_000 // code.users, code.users), dtype=np.uint8)
        y = bits @ (code.matrix * amplitudes).T + rng.normal(0, 0.1, (len(bits), length))
        cells = []
        for name in NAMES:
            decoders = make_decoder(name, code, budget=2000), make_decoder(name, code, amplitudes=amplitudes)
            cells.append(f"{name} " + " and ".join(f"{(each.decode(y) != bits).mean():.1e}" for each in decoders))
        print(f"  {length:3}x{code.users:<4}  +-{spread_db:<3} dB  " + "   ".join(cells))


if __name__ == "__main__":
    against_rounding()
    against_exhaustive_search()
    growth_with_users()
    two_threads()
    working_memory()
    unequal_amplitudes()
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
