"""Links with a notch or a steep roll-off, which need aided timing, feedback, Volterra terms or learning from decisions.

No bound here is the figure that one seed happened to give. Each follows from the link, or holds over several seeds.
"""

from dataclasses import replace

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.payload import make_payload
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.optical_links import PLASTIC_FIBRE, OpticalLink, through_taps
from tests.link.signals import sent

NOTCH = OpticalLink(km=21, snr_db=32, dark=0.3, ppm=60)
STEEP = OpticalLink(plastic_stretch=1, bandwidth=None, snr_db=46, ppm=-180)
"""Both leave at least 22 dB of SNR, at which Gaussian noise makes one chip in 3e9 wrong. So any error is a fault."""


def errors(tx, chips):
    return np.count_nonzero(ob.make_decoder("ml", tx.frame.code).decode(chips).reshape(-1, *tx.bits.shape) != tx.bits)


def symbol_errors(reception):
    return np.count_nonzero(reception.sent != reception.decided)


@pytest.mark.parametrize("km", [21, 24])
def test_the_recorded_fibre_links_keep_their_frames_and_a_low_ber(cli, shared, km):
    path = shared / "links" / f"fibre_{km}km.i8"
    if not path.exists():
        pytest.skip(f"{path.name} cannot be downloaded; test_timing_survives_a_faded_band builds its like.")
    rates = "--sample-rate", "80e9", "--set", "frame.chip_rate_hz=25e9"
    result = cli("replay", path, "--raw", "int8", *rates, "--decoder", "ml", "--json").json
    assert result["frames_lost"] == 0
    assert result["ber"] <= 1e-4


@pytest.mark.parametrize("link", [NOTCH, STEEP], ids=["notch", "steep"])
@pytest.mark.parametrize(("periods", "wander_chips"), [(1.2, 0.0), (2.2, 0.3)])
def test_timing_survives_a_faded_band(link, periods, wander_chips):
    tx = sent()
    samples, time = replace(link, wander_chips=wander_chips).send(tx.levels, periods)
    reception = receive(samples, link.samples_per_chip, tx.frame)
    assert reception.diagnostics["chain"]["timing"] == "known chips and decisions"
    assert reception.frames == int(periods)
    assert reception.frames_lost == 0
    assert errors(tx, reception.chips) == 0
    true_chips = np.interp(reception.payload_times(24_000), np.arange(len(time)), time)
    assert np.std(true_chips - np.arange(24_000)) < 0.03


def test_a_gap_in_a_faded_link_loses_one_frame():
    tx = sent(8, 1000)
    samples, _ = STEEP.send(tx.levels, 5.2)
    reception = receive(np.delete(samples, np.s_[55_000:55_045]), STEEP.samples_per_chip, tx.frame)
    assert reception.frames == 4
    assert reception.frames_lost == 1
    assert errors(tx, reception.chips) == 0


def test_a_pattern_on_a_faded_link_is_followed_to_the_end():
    periods = 6
    pattern = np.random.default_rng(1).integers(0, 4, 30_000)
    samples, _ = replace(STEEP, samples_per_chip=2.3, wander_chips=0.4).send(pattern, periods)
    reception = receive_pattern(samples, 2.3, pattern)
    assert reception.diagnostics["chain"]["timing"] == "known chips and decisions"
    assert reception.gaps == 0
    after_training = periods * len(pattern) - reception.diagnostics["training_bits"] // 2  # A symbol has two bits.
    assert len(reception.sent) == pytest.approx(after_training, rel=0.005)
    assert symbol_errors(reception) == 0


def test_feedback_that_is_trained_jointly_removes_nearly_all_of_a_linear_equalisers_errors():
    bits = np.random.default_rng(1).integers(0, 2, 100_000)
    samples = through_taps(2 * bits - 1, PLASTIC_FIBRE, 0.08)
    with_feedback = receive_pattern(samples, 1, bits)
    linear = receive_pattern(samples, 1, bits, ReceiverSettings(feedback_taps=0))
    # The linear one makes about 4,200 errors with any seed. This leaves room for a rare burst, and no more.
    assert symbol_errors(with_feedback) < symbol_errors(linear) / 200


def test_volterra_terms_undo_compression_behind_a_slow_link():
    bits = np.random.default_rng(1).integers(0, 2, 60_000)
    light = through_taps(bits, PLASTIC_FIBRE / PLASTIC_FIBRE.sum(), 0)
    samples = np.tanh(1.5 * light) + np.random.default_rng(2).normal(0, 0.004, len(light))
    full = receive_pattern(samples, 1, bits)
    linear = receive_pattern(samples, 1, bits, ReceiverSettings(volterra_order=1))
    assert full.diagnostics["volterra_terms"] > 0
    assert linear.diagnostics["volterra_terms"] == 0
    assert symbol_errors(full) < symbol_errors(linear) / 10


@pytest.mark.parametrize("levels", [2, 4])
def test_volterra_terms_do_not_flatter_a_linear_link(levels):
    sigma = 0.25
    pattern = np.random.default_rng(1).integers(0, levels, 80_000)
    diagnostics = receive_pattern(through_taps(pattern, [1.0], sigma), 1, pattern).diagnostics
    assert diagnostics["volterra_terms"] == 0
    assert diagnostics["snr_db"] == pytest.approx(-20 * np.log10(sigma), abs=0.15)


@pytest.mark.parametrize("levels", [2, 4])
def test_volterra_terms_do_not_flatter_a_slow_linear_link(levels):
    pattern = np.random.default_rng(1).integers(0, levels, 80_000)
    samples = through_taps(pattern, [1.0, 0.8, 0.5, 0.2], 0.15)
    free = receive_pattern(samples, 1, pattern)
    linear = receive_pattern(samples, 1, pattern, ReceiverSettings(volterra_order=1))
    assert len(free.diagnostics["feedback_taps"]) > 1
    assert free.diagnostics["snr_db"] == pytest.approx(linear.diagnostics["snr_db"], abs=0.1)


def test_decisions_make_up_for_a_short_training():
    """Learning gains 0.3 to 0.5 dB on five seeds in six, and nothing on the others. So the claim is about the mean."""
    tx = sent()
    gains_db = []
    equalisers = []
    for seed in range(5):
        samples, _ = OpticalLink(km=14, chirp=1.5, dark=0.5, snr_db=24, seed=seed).send(tx.levels, 1.2)
        learnt = receive(samples, 3.2, tx.frame, ReceiverSettings(learning=True))
        taught = receive(samples, 3.2, tx.frame, ReceiverSettings(learning=False))
        gains_db.append(tx.snr_db(learnt) - tx.snr_db(taught))
        equalisers.append(learnt.diagnostics["chain"]["equaliser"])
    assert any("decisions" in equaliser for equaliser in equalisers), equalisers
    assert np.mean(gains_db) > 0.1, gains_db
    assert min(gains_db) > -0.05, gains_db


@pytest.mark.parametrize(("payload", "learns"), [("random", True), ("prbs7", False)])
def test_a_frames_short_prbs_is_not_learnt_from(payload, learns):
    frame = sent(1).frame
    levels = frame.levels(make_payload(1, frame.payload_symbols, seed=5, kind=payload))[0]
    samples = through_taps(levels, [1.0, 0.5], 0.08)
    echo = 0.15 * np.roll(levels - 0.5, 3)  # The header does not show it, so there is something to learn.
    samples[frame.payload_start :] += echo[frame.payload_start :]
    settings = {"code.length": 1, "frame.payload": payload, "frame.seed": 5, "frame.chip_rate_hz": 1e6}
    result = ob.replay(samples, sample_rate_hz=1e6, overrides=settings)
    equaliser = result.diagnostics["chain"]["equaliser"]
    assert ("decisions" in equaliser) == learns, equaliser
