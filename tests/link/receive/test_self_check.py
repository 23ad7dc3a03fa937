"""The receiver checks its models against the signal: it is never worse than linear, and never better than the truth."""

import numpy as np
import pytest
from scipy import signal
from scipy.special import ndtr, ndtri

import ocdma_bench as ob
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.settings.examples import example_text
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.optical_links import OpticalLink, through_taps
from tests.link.signals import sent

LINEAR = {"receiver.volterra_order": 1}
OOK = {"code.family": "tdma", "code.users": 1}


@pytest.fixture
def fibre(tmp_path):
    path = tmp_path / "fibre.toml"
    path.write_text(example_text("fibre"), encoding="utf-8")
    return path


def measure(bench_file, overrides, bits=3e5):
    with ob.Bench.open(bench_file, overrides=overrides) as bench:
        return bench.measure(bits=bits, workers=1)


def ber(reception):
    return np.mean(reception.sent != reception.decided)


def snr_db_of(error_rate, levels=2):
    """The SNR at which Gaussian noise gives this share of wrong symbols."""
    return 20 * np.log10(-2 * ndtri(error_rate / (2 - 2 / levels)))


def trial(sigma, errors_per_block=0.0):
    return Trial(sigma, np.full(40, errors_per_block))


def test_counted_errors_overrule_the_foretold_ones():
    assert not is_better(trial(0.1, errors_per_block=1), trial(0.2))
    assert is_better(trial(0.2), trial(0.1, errors_per_block=1))


def test_one_burst_does_not_overrule_the_foretold_errors():
    unlucky = trial(0.1)
    unlucky.errors[7] = 30
    assert is_better(unlucky, trial(0.2))


def test_a_newcomer_must_gain_something():
    assert not is_better(trial(0.1999), trial(0.2))
    assert is_better(trial(0.198), trial(0.2))


@pytest.mark.parametrize(
    "link",
    [
        {"code.family": "pam", "detector.saturation_w": 40e-6, "attenuator.attenuation_db": 8},
        {"code.length": 4, "detector.saturation_w": 30e-6, "attenuator.attenuation_db": 9},
    ],
    ids=["pam", "4x5"],
)
def test_a_saturating_detector_does_better_than_linear(link):
    default = measure(None, link)
    assert default.errors < measure(None, link | LINEAR).errors / 2
    assert np.all(np.diff(default.diagnostics["level_means"]) > 0)


def test_a_modulator_at_full_swing_is_no_worse_than_linear(fibre):
    link = {"code.family": "pam", "simulation.fibre_km": 0, "modulator.depth": 1, "attenuator.attenuation_db": 27}
    link |= {"amplifier.gain_db": 17, "amplifier.filter_hz": "50GHz"}
    assert measure(fibre, link).errors <= measure(fibre, link | LINEAR).errors


@pytest.mark.parametrize("seed", range(3))
def test_an_open_eye_of_four_levels_squeezed_at_both_ends_has_no_errors(seed):
    random = np.random.default_rng(seed)
    symbols = random.integers(0, 4, 20_000)
    drive = signal.sosfilt(signal.bessel(4, 0.55, norm="mag", fs=4, output="sos"), np.repeat(symbols / 1.5 - 1, 4))
    light = np.sin(np.pi / 2 * (drive + random.normal(0, 0.03, len(drive))))
    assert ber(receive_pattern(light + random.normal(0, 0.01, len(light)), 4, symbols)) == 0


def test_a_prbs_payload_on_dispersed_fibre_gives_the_ber_of_random_data(fibre):
    link = OOK | {"simulation.fibre_km": 40, "attenuator.attenuation_db": 11}
    ratio = measure(fibre, link | {"frame.payload": "prbs15"}, 1e5).ber / measure(fibre, link, 1e5).ber
    assert 0.7 < ratio < 2


@pytest.mark.parametrize("reverse", [False, True], ids=["standard", "reversed"])
@pytest.mark.parametrize("order", [7, 15])
def test_a_link_that_multiplies_neighbouring_bits_does_not_favour_a_prbs(order, reverse):
    def count(bits):
        levels = np.resize(2.0 * bits - 1, 200_000)
        samples = levels + 0.5 * levels * np.roll(levels, 1) + np.random.default_rng(1).normal(0, 0.3, len(levels))
        return ber(receive_pattern(samples, 1, bits, ReceiverSettings(volterra_order=1)))

    sequence = prbs(order, 2**order - 1)
    assert count(sequence[::-1] if reverse else sequence) > 0.9 * count(np.random.default_rng(2).integers(0, 2, 50_000))


@pytest.mark.parametrize("order", [7, 9, 15])
def test_a_prbs_keeps_its_long_equaliser_on_a_linear_link(order):
    def count(bits):
        levels = np.resize(bits, 200 * len(bits))[:100_000]
        return ber(receive_pattern(through_taps(levels, [0.5, 1, 0.8, 0.5, 0.3, 0.2, 0.1], 0.13), 1, bits))

    assert count(prbs(order, 2**order - 1)) < 1.5 * count(np.random.default_rng(2).integers(0, 2, 50_000))


def test_a_pattern_that_holds_the_equaliser_short_is_named():
    bits = np.random.default_rng(3).integers(0, 2, 32)
    reception = receive_pattern(through_taps(np.tile(bits, 1000), [1, 0.5, 0.3, 0.2], 0.1), 1, bits)
    assert "short_equaliser" in [hint.kind for hint in reception.diagnostics["hints"]]


def test_a_prbs_on_four_levels_does_not_mend_merged_levels():
    sequence = np.array([0, 1, 3, 2])[prbs(7, 254).reshape(-1, 2) @ [2, 1]]

    def count(symbols):
        light = np.array([0, 1, 2, 2.4])[np.resize(symbols, 100_000)]
        return ber(receive_pattern(light + np.random.default_rng(1).normal(0, 0.1, len(light)), 1, symbols))

    assert count(sequence) > 0.8 * count(np.random.default_rng(2).integers(0, 4, 50_000))


def test_each_of_two_unequal_users_has_its_own_snr_and_ngmi():
    link = {"code.family": "tdma", "code.users": 2, "generator.lanes": 2, "modulator.kind": "direct"}
    link |= {"simulation.lane_power_db": [0, -10], "attenuator.attenuation_db": 0, "receiver.ngmi": True}
    strong, weak = measure(None, link, 1e5).per_user
    assert weak.snr_db > 32.5
    assert strong.snr_db - weak.snr_db == pytest.approx(20, abs=0.5)
    assert weak.ngmi == pytest.approx(1)


def test_a_weak_users_snr_foretells_its_ber():
    link = {"code.family": "tdma", "code.users": 2, "generator.lanes": 2, "modulator.kind": "direct"}
    _, weak = measure(None, link | {"simulation.lane_power_db": [0, -5], "attenuator.attenuation_db": 15}).per_user
    assert weak.errors > 100
    assert weak.snr_db == pytest.approx(snr_db_of(weak.ber), abs=0.4)


@pytest.mark.parametrize("taps", [[1.0], [1.0, 0.5]], ids=["flat", "feedback"])
def test_decisions_weigh_each_levels_noise(taps):
    random = np.random.default_rng(1)
    bits = random.integers(0, 2, 300_000)
    samples = through_taps(bits, taps, 0) + np.where(bits, 0.26, 0.08) * random.standard_normal(len(bits))
    reception = receive_pattern(samples, 1, bits)
    at_the_q_factor = ndtr(-1 / (0.26 + 0.08))  # Halfway thresholds would give eight times as many errors.
    assert ber(reception) < 2 * at_the_q_factor
    assert np.mean(reception.mlse() != reception.sent) < 2 * at_the_q_factor
    assert reception.diagnostics["snr_db"] == pytest.approx(snr_db_of(ber(reception)), abs=0.4)


def test_preamplified_ook_makes_far_fewer_errors_than_with_halfway_thresholds(fibre):
    link = OOK | {"simulation.fibre_km": 0, "modulator.depth": 1, "amplifier.gain_db": 30}
    link |= {"amplifier.filter_hz": "50GHz", "attenuator.attenuation_db": 38}
    halfway = measure(fibre, link | {"receiver.level_calibration": False}, 1e5)
    assert 3 * measure(fibre, link, 1e5).errors < halfway.errors


def test_an_open_eye_does_not_get_its_noise_clamped():
    bits = np.random.default_rng(1).integers(0, 2, 40_000)
    light = through_taps(bits - 0.5, [0.1, 1, 0.2], 0)
    samples = light - 0.3 * light**3 + np.random.default_rng(2).normal(0, 0.01, len(light))
    noise_alone_db = 20 * np.log10(np.ptp([samples[bits == bit].mean() for bit in (0, 1)]) / 0.01)
    diagnostics = receive_pattern(samples, 1, bits).diagnostics
    assert diagnostics["volterra_terms"] > 0
    assert diagnostics["snr_db"] < noise_alone_db + 1


def test_a_measured_open_eye_has_about_the_snr_that_linear_taps_give(shared):
    volts = np.fromfile(shared / "real_waveforms" / "10gbase_r_40gsps_1.f32", "<f4")
    chips = ob.recover_chips(volts, 40e9, 10.3125e9)
    bits = (chips > chips.mean()).astype(int)
    default = receive_pattern(volts, 40 / 10.3125, bits)
    linear = receive_pattern(volts, 40 / 10.3125, bits, ReceiverSettings(volterra_order=1))
    assert default.diagnostics["snr_db"] == pytest.approx(linear.diagnostics["snr_db"], abs=1.5)


def test_volterra_terms_give_way_where_the_signal_outgrows_their_training():
    bits = np.random.default_rng(1).integers(0, 2, 60_000)
    light = np.tanh(1.5 * through_taps(bits - 0.5, [0.4, 1, 0.5], 0))
    gains = np.interp(np.arange(len(bits)), [16_000, 30_000], [1, 2.5])
    samples = gains * (light + np.random.default_rng(2).normal(0, 0.05, len(light)))
    linear = receive_pattern(samples, 1, bits, ReceiverSettings(volterra_order=1))
    assert receive_pattern(samples[:20_000] / gains[:20_000], 1, bits).diagnostics["volterra_terms"] > 0
    assert ber(receive_pattern(samples, 1, bits)) <= ber(linear)


def test_the_snr_allows_for_the_errors_that_feedback_spreads():
    symbols = np.random.default_rng(1).integers(0, 4, 400_000)
    reception = receive_pattern(through_taps(symbols, [1, 0.9], 0.14), 1, symbols)
    assert reception.diagnostics["snr_db"] == pytest.approx(snr_db_of(ber(reception), levels=4), abs=0.4)


def test_a_code_that_corrects_chips_drops_the_feedback_but_mlse_keeps_it():
    tx = sent(ob.Code.from_family("bipolar", 8))
    samples, _ = OpticalLink(plastic_stretch=0.45, bandwidth=None, snr_db=21).send(tx.levels, 2.1)
    ml = ob.make_decoder("ml", tx.frame.code)

    def errors(bits):
        return np.count_nonzero(bits.reshape(-1, *tx.bits.shape) != tx.bits)

    default = receive(samples, 3.2, tx.frame)
    fed_back = receive(samples, 3.2, tx.frame, ReceiverSettings(feedback_taps=4))
    assert default.diagnostics["feedback_taps"] == []
    assert 2 * errors(ml.decode(default.chips)) < errors(ml.decode(fed_back.chips))
    assert 3 * errors(default.mlse(ml.decode_counted)[0]) < errors(ml.decode(default.chips))


SLOW_GENERATOR = {"simulation.fibre_km": 0, "simulation.generator_bandwidth_hz": 5e9, "receiver.decoder": "ml"}


def test_a_code_with_spare_users_keeps_the_feedback_that_a_slow_link_needs(fibre):
    link = SLOW_GENERATOR | {"code.users": 7, "attenuator.attenuation_db": 10}
    without_feedback = measure(fibre, link | {"receiver.feedback_taps": 0}, 1e5)
    assert 5 * measure(fibre, link, 1e5).errors < without_feedback.errors


def test_the_gain_of_mlse_is_given_where_the_slicer_drops_its_feedback(fibre):
    link = SLOW_GENERATOR | {"code.family": "bipolar", "attenuator.attenuation_db": 12}
    diagnostics = measure(fibre, link, 3e4).diagnostics
    assert diagnostics["chain"]["detection"] == "slicer"
    assert diagnostics["mlse_gain_db"] > 1


def test_a_settling_ac_coupling_does_not_move_the_thresholds():
    levels = np.random.default_rng(1).integers(0, 16, 200)
    light = signal.lfilter(*signal.bessel(4, 0.3, norm="mag"), np.resize(levels, 60_000).repeat(4))
    samples = signal.lfilter([1, -1], [1, -0.997], light) + np.random.default_rng(2).normal(0, 0.28, len(light))
    halfway = receive_pattern(samples, 4, levels, ReceiverSettings(level_calibration=False))
    assert ber(receive_pattern(samples, 4, levels)) < 1.2 * ber(halfway)


@pytest.mark.parametrize("period_chips", [1500, 2500, 4000])
def test_a_gain_that_moves_within_a_header_does_not_pass_for_noise(period_chips):
    frames = sent(4)
    levels = np.tile(frames.levels, 4)
    gain = 1 + 0.15 * np.sin(2 * np.pi * np.arange(len(levels)) / period_chips)
    samples = gain * levels + np.random.default_rng(1).normal(0, 0.08, len(levels))
    reception = receive(np.roll(samples, 500), 1, frames.frame)
    assert "thresholds" not in reception.diagnostics["chain"]["levels"]
    assert np.ptp(reception.diagnostics["level_spreads"]) < 0.04
    assert reception.diagnostics["snr_db"] == pytest.approx(frames.snr_db(reception), abs=0.3)


def test_drift_that_no_loop_follows_counts_as_noise():
    frames = sent(4)
    levels = np.tile(frames.levels, 4)
    baseline = 0.35 * np.sin(2 * np.pi * np.arange(len(levels)) / 1000)
    samples = levels + baseline + np.random.default_rng(1).normal(0, 0.33, len(levels))
    options = ReceiverSettings(tracking=False, baseline=False, equaliser_chips=1, feedback_taps=0)
    reception = receive(np.roll(samples, 500), 1, frames.frame, options)
    assert reception.diagnostics["snr_db"] == pytest.approx(frames.snr_db(reception), abs=0.4)


@pytest.mark.slow
def test_fast_fading_does_not_spoil_a_capture():
    link = {"simulation.scintillation_index": 0.03, "simulation.fading_time_s": 0.3e-3, "simulation.seed": 1001}
    link |= {"code.length": 4, "attenuator.attenuation_db": 11}
    assert measure(None, link, 8e5).ber < 2e-4


@pytest.mark.slow
def test_timing_that_varies_on_a_dispersed_link_is_not_taken_for_fading(fibre):
    link = OOK | {"simulation.fibre_km": 30, "simulation.chirp_alpha": 1, "attenuator.attenuation_db": 12}
    assert "unseen_fades" not in [hint.kind for hint in measure(fibre, link).hints]
