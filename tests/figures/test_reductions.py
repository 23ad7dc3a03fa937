"""How a capture is reduced to a spectrum or an eye."""

import numpy as np
import pytest
from scipy.signal import welch

from ocdma_bench.figures import reductions

SAMPLE_RATE_HZ = 1e6
FOUR_LEVELS = (-1, 4)


def power_v2(frequencies_hz, density):
    return density.sum() * frequencies_hz[0]


def test_the_spectrum_is_that_of_scipys_welch():
    codes = np.random.default_rng(0).integers(-100, 100, 20 * 1024).astype(np.int8)
    frequencies_hz, density = reductions.power_spectrum(codes, SAMPLE_RATE_HZ, scale_v=0.01)
    known_hz, known_density = welch(0.01 * (codes - codes.mean()), SAMPLE_RATE_HZ, nperseg=2048, detrend=False)
    assert frequencies_hz == pytest.approx(known_hz[1:-1])
    # The window leaks the mean, which the two take over different samples, into the lowest frequency.
    assert density[1:] == pytest.approx(known_density[2:-1], rel=1e-6, abs=0)


def test_a_tone_on_an_offset_has_its_frequency_and_only_its_own_power():
    codes = 50 + 100 * np.sin(2 * np.pi * np.arange(20_000) / 8)
    frequencies_hz, density = reductions.power_spectrum(codes, SAMPLE_RATE_HZ, scale_v=0.01)
    assert frequencies_hz[density.argmax()] == SAMPLE_RATE_HZ / 8
    assert power_v2(frequencies_hz, density) == pytest.approx(0.5)


def test_the_spectrum_of_a_long_record_is_of_all_its_length():
    codes = np.zeros(2_000_000, np.int8)
    codes[1_000_000:] = np.tile([1, 0, -1, 0], 250_000)  # A tone with a power of 0.5 fills the second half.
    assert power_v2(*reductions.power_spectrum(codes, SAMPLE_RATE_HZ)) == pytest.approx(0.25, rel=0.02)


@pytest.fixture(scope="module")
def levels():
    return np.random.default_rng(0).integers(0, 4, 500)


@pytest.fixture(scope="module")
def eye(levels):
    """The eye of all but the outer five chips, from an inverted record with an offset and 8 samples a chip."""
    record = 37 - 11 * np.repeat(levels, 8)
    centres = 8 * np.arange(5, 495) + 3.5
    return reductions.raw_eye(record, centres, levels[5:495], reductions.eye_phases(FOUR_LEVELS))


def test_an_eye_is_scaled_to_the_levels_whatever_the_scopes_range(levels, eye):
    assert eye[:, eye.shape[1] // 2] == pytest.approx(levels[5:495], abs=1e-9)


def test_every_chip_hits_every_column_of_an_eye_once(eye):
    assert set(reductions.eye_density(eye, FOUR_LEVELS).sum(axis=1)) == {len(eye)}


def test_an_eye_is_open_at_its_middle_and_not_between_chips(eye):
    hits = reductions.eye_density(eye + 0.01, FOUR_LEVELS)  # The shift keeps the levels off the edges of the rows.
    assert np.count_nonzero(hits[reductions.EYE_COLUMNS // 2]) == 4
    assert np.count_nonzero(hits[reductions.EYE_COLUMNS // 4]) > 4


def test_the_eye_of_many_levels_is_folded_onto_four():
    many_levels = (-1, 65)
    flat_lines = np.outer(np.arange(64) + 0.01, np.ones_like(reductions.eye_phases(many_levels)))
    (rows,) = np.nonzero(reductions.eye_density(flat_lines, many_levels)[0] == 16)
    _, _, bottom, top = reductions.eye_extent(many_levels)
    assert bottom + rows / reductions.EYE_ROWS * (top - bottom) == pytest.approx([0, 1, 2, 3], abs=0.03)
