"""The receiver of a known on-off pattern, on measured light and on simulated links."""

import numpy as np
import pytest
from scipy.special import ndtr

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.channel import Channel


def ber(reception):
    return np.mean(reception.sent != reception.decided)


def test_real_light_gives_a_low_ber_from_the_command_line(cli, shared):
    folder = shared / "real_waveforms"
    source = folder / "pon_ook_56gbd_0.i8", "--raw", "int8", "--sample-rate", "56e9", "--set", "frame.chip_rate_hz=56e9"
    result = cli("replay", *source, "--pattern", folder / "pon_ook_56gbd_0_bits.txt", "--json").json
    assert 150_000 <= result["bits"] <= 393_600 - 20_000
    assert result["ber"] <= 1e-4


def test_real_light_that_needs_joint_feedback_is_nearly_free_of_errors(shared):
    folder = shared / "real_waveforms"
    pattern = np.array((folder / "pon_ook_56gbd_8_bits.txt").read_text(encoding="ascii").split(), dtype=np.uint8)
    reception = receive_pattern(np.fromfile(folder / "pon_ook_56gbd_8.i8", np.int8), 1, pattern)
    assert len(reception.sent) > 373_400
    assert np.count_nonzero(reception.sent != reception.decided) <= 3


@pytest.mark.parametrize(("span", "published"), [(1, 0.17), (31, 3.6e-3)])
def test_real_light_without_feedback_gives_the_reference_figures(shared, span, published):
    folder = shared / "real_waveforms"
    pattern = np.array((folder / "pon_ook_56gbd_0_bits.txt").read_text(encoding="ascii").split(), dtype=np.uint8)
    options = ReceiverSettings(equaliser_chips=span, feedback_taps=0)
    reception = receive_pattern(np.fromfile(folder / "pon_ook_56gbd_0.i8", np.int8), 1, pattern, options)
    assert ber(reception) == pytest.approx(published, rel=0.15)


@pytest.mark.parametrize("order", [7, 9, 15, 23, 31])
@pytest.mark.parametrize(("snr_db", "gain"), [(13, 1), (6, -1)])
def test_a_prbs_in_white_noise_gives_the_textbook_ber(order, snr_db, gain):
    samples = Channel(3.3, snr_db=snr_db, ppm=100, gain=gain).send(prbs(order, 200_000), 0.4, 100_000.4)
    reception = receive_pattern(samples, 3.3, order)
    assert ber(reception) == pytest.approx(ndtr(-(10 ** (snr_db / 20)) / 2), rel=0.15)
    assert reception.diagnostics["snr_db"] == pytest.approx(snr_db, abs=0.25)
    assert reception.diagnostics["inverted"] == (gain < 0)


def test_only_the_training_is_learnt_from():
    pattern = np.random.default_rng(1).integers(0, 2, 40_000)
    samples = Channel(snr_db=26, bandwidth=0.3, ac_corner=1e-3, ppm=-90).send(pattern, 1, 0.7)
    told = pattern.copy()
    told[np.arange(20_000, 39_000, 19)] ^= 1
    honest = receive_pattern(samples, 5.3, pattern)
    misled = receive_pattern(samples, 5.3, told)
    assert np.array_equal(honest.decided, misled.decided)
    assert ber(honest) == 0
    assert np.sum(misled.sent != misled.decided) == 1000


@pytest.mark.parametrize("pattern", [[1, 0], [1, 1, 0, 1, 0, 0, 0, 1], np.tile(prbs(7, 127), 3)], ids=len)
def test_repeats_of_a_short_pattern_are_not_averaged(pattern):
    samples = Channel(snr_db=10, ppm=50).send(np.resize(pattern, 381 * 80), 1)
    assert 0.9 < ber(receive_pattern(samples, 5.3, pattern)) / ndtr(-(10**0.5) / 2) < 1.4


@pytest.mark.parametrize(("period", "seed"), [(8, 2), (32, 1), (64, 3)])
@pytest.mark.parametrize("options", [{}, {"equaliser_chips": 31, "feedback_taps": 16}], ids=["chosen", "fixed"])
def test_the_equaliser_does_not_learn_a_short_pattern(period, seed, options):
    random = np.random.default_rng(seed)
    pattern = random.integers(0, 2, period)
    samples = np.resize(pattern, 100_000).repeat(4) + random.normal(0, 0.45, 400_000)
    assert 0.9 < ber(receive_pattern(samples, 4.0, pattern, ReceiverSettings(**options))) / ndtr(-0.5 / 0.225) < 1.2


@pytest.mark.parametrize(("order", "times"), [(7, 0.5), (15, 0.5), (15, 4), (31, 2)])
def test_a_prbs_gives_no_ber_at_twice_or_half_its_rate(order, times):
    samples = Channel(snr_db=20, bandwidth=0.8).send(prbs(order, 12_000), 1)
    with pytest.raises(ob.NoLockError, match=f"runs at {times} times"):
        receive_pattern(samples, 5.3 * times, order)


def test_a_short_record_does_not_doubt_the_chip_rate():
    for seed in range(5):
        samples = Channel(3.7, snr_db=10, seed=seed).send(prbs(15, 700), 1)
        assert not any("crystals" in hint for hint in receive_pattern(samples, 3.7, 15).diagnostics["hints"])


@pytest.mark.parametrize(
    ("expected", "samples_per_bit", "count", "cause"),
    [
        (7, 5.3, None, "not this pattern"),
        (prbs(7, 127), 5.3, None, "not this pattern"),
        (9, 10.6, None, "rate is wrong.* 2 times"),
        (9, 5.3, 2000, "too short"),
    ],
    ids=["order", "bits", "rate", "short"],
)
def test_no_lock_on_a_pattern_names_its_cause(expected, samples_per_bit, count, cause):
    samples = Channel(snr_db=20).send(prbs(9, 511), 12)[:count]
    with pytest.raises(ob.NoLockError, match=f"^no lock: .*{cause}"):
        receive_pattern(samples, samples_per_bit, expected)


@pytest.mark.parametrize("expected", [31, [1, 0], prbs(7, 127)], ids=["prbs", "clock", "bits"])
def test_noise_never_locks(expected):
    with pytest.raises(ob.NoLockError, match="noise"):
        receive_pattern(np.random.default_rng(3).standard_normal(20_000), 5.3, expected)


@pytest.mark.parametrize("pattern", [8, [1, 1, 1], list(range(17)), [[0, 1]], []], ids=str)
def test_bad_patterns_are_refused(pattern):
    with pytest.raises(ob.InputError):
        receive_pattern(np.zeros(10_000), 4, pattern)
