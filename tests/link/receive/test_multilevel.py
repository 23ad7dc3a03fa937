"""Patterns of more than two levels, shaped like published captures, and patterns that are sent once."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.transmit.payload import prbs
from tests.link.channel import Channel
from tests.link.optical_links import OpticalLink, half_chips, textbook, through_taps


def symbols(levels, count):
    return np.random.default_rng(levels).integers(0, levels, count)


def symbol_errors(reception):
    return np.count_nonzero(reception.sent != reception.decided)


def reference_rate(samples, time, pattern, trained, taps):
    """The symbol error rate of a Volterra equaliser with feedback, on the one steady clock that fits best."""
    steady = np.polyval(np.polyfit(np.arange(len(time)), time, 1), np.arange(len(time)))
    count = int(time[-1]) - 70
    chips = textbook(half_chips(samples, steady, 0, count), 2, pattern[:count] * 1.0, np.arange(70, trained), taps)
    return np.mean((np.rint(chips).clip(0, pattern.max()) != pattern[:count])[trained:-70])


def test_pam_4_with_nyquist_pulses_and_far_echoes_does_as_well_as_the_textbook():
    pattern = symbols(4, 32_768)
    random = np.random.default_rng(1)
    samples, time = OpticalLink(2, 60, 0.45, roll_off=0.1, km=6, dark=0.6, compression=0.1).send(pattern, 0.999, -3.3)
    echoes = np.append(1, random.normal(0, 0.012, 110))
    samples = np.convolve(samples - samples.mean(), echoes)[: len(samples)] + random.normal(0, 0.16, len(samples))
    reception = receive_pattern(samples, 2, 2 * pattern - 3)
    assert reception.levels == 4
    assert reception.gaps == 0
    assert len(reception.sent) > 24_300
    assert 1e-3 < symbol_errors(reception) / len(reception.sent) <= reference_rate(samples, time, pattern, 8192, 243)


@pytest.mark.parametrize(("levels", "scale"), [pytest.param(8, 1.25, marks=pytest.mark.slow), (16, 0.72)])
def test_pam_under_water_with_a_sampling_phase_that_creeps_and_jumps(levels, scale):
    pattern = symbols(levels, 90_000)
    random = np.random.default_rng(1)
    light, time = OpticalLink(8, 90, 0.6, compression=0.08, ppm=2).send(pattern, 0.9995, -2)
    light = np.insert(light, 480_000, light[480_000])
    time = np.insert(time, 480_000, time[480_000])
    light /= levels - 1
    samples = light + random.normal(size=len(light)) * np.sqrt(0.0033 + 0.0021 * light.clip(0)) * scale / 2
    reception = receive_pattern(samples, 8, 2 * pattern - levels + 1)
    assert reception.gaps == 0
    assert len(reception.sent) > 69_800
    assert 1e-4 < symbol_errors(reception) / len(reception.sent) <= reference_rate(samples, time, pattern, 20_000, 41)


@pytest.mark.parametrize("levels", [3, 4, 16])
def test_white_noise_gives_the_textbook_rate(levels):
    pattern = symbols(levels, 5000)
    reception = receive_pattern(Channel(6, snr_db=13, ppm=90, gain=-1).send(pattern, 12), 6, pattern / 7 - 1)
    expected = 2 * (1 - 1 / levels) * ndtr(-(10**0.65) / 2)
    assert symbol_errors(reception) / len(reception.sent) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize(("before", "after"), [(0, -40), (5, 0), (3, 60), (200, 200), (6000, 9000)])
def test_a_pattern_that_is_sent_once_is_counted_to_its_end_and_no_further(before, after):
    pattern = symbols(4, 20_000)
    played = np.concatenate([np.full(before, 1.5), pattern, np.full(max(after, 0), 1.5)])[: 20_000 + before + after]
    reception = receive_pattern(Channel(3.3, snr_db=26, ppm=50, bandwidth=0.7).send(played, 1), 3.3, pattern)
    assert reception.gaps == 0
    assert symbol_errors(reception) == 0
    assert len(reception.sent) > 20_000 - len(played) / 4 - 600
    expected_kinds = ["sent_once"] if after > 100 else []
    assert [hint.kind for hint in reception.diagnostics["hints"]] == expected_kinds
    if after > 10:
        assert np.array_equal(reception.sent[-500:], pattern[-500:])


@pytest.mark.parametrize("group", [2, 3])
@pytest.mark.parametrize("rate_of_bits", [False, True])
def test_the_bits_of_a_multi_level_signal_are_named_as_such(group, rate_of_bits):
    pattern = symbols(2**group, 12_000)
    bits = ((pattern ^ pattern >> 1)[:, None] >> np.arange(group)[::-1] & 1).ravel()
    samples = Channel(8, snr_db=20, bandwidth=0.6).send(pattern, 1)
    with pytest.raises(ob.NoLockError, match=f"has {2**group} levels, but the pattern has 2"):
        receive_pattern(samples, 8 / group if rate_of_bits else 8, bits)


@pytest.mark.parametrize("expected", [15, 31])
def test_pam_4_from_a_prbs_does_not_pass_on_its_first_bit(expected):
    first, second = prbs(expected, 60_000)[-40_000:].reshape(-1, 2).T
    samples = Channel(4, snr_db=20, bandwidth=0.7).send(2 * first + (first ^ second), 1)
    with pytest.raises(ob.NoLockError, match=r"4 (or more )?levels"):
        receive_pattern(samples, 4, expected)


def test_two_levels_with_much_interference_are_not_taken_for_more():
    bits = symbols(2, 20_000)
    assert not symbol_errors(receive_pattern(through_taps(bits, [1, 0.5], 0.03), 1, bits))
    hummed = replace(Channel(4, snr_db=26), hum=0.38, hum_period_chips=300).send(bits, 1)
    assert receive_pattern(hummed, 4, bits).levels == 2
