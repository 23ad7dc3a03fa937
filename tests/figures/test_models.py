"""What the models work out for both the window and the printed figures."""

import math

import numpy as np
import pytest

from ocdma_bench.figures.models.ber import ber_range
from ocdma_bench.figures.models.history import BerHistory, HistoryPoint, time_unit_for
from ocdma_bench.figures.models.signals import LevelHistogram
from ocdma_bench.statistics.tally import Tally, count_errors

BITS = 100


def stretch(count, time_s, errors, ber_so_far, decoder="fda"):
    sent = np.zeros((BITS, 1), np.uint8)
    decided = (np.arange(BITS) < errors).astype(np.uint8)[:, None]
    return HistoryPoint(count, time_s, time_s, count_errors(sent, decided), 0, (ber_so_far,), (decoder,))


@pytest.mark.parametrize(
    ("bers", "limits", "decades"),
    [
        ([2e-5, 3e-3], [], (1e-5, 1e-2)),
        ([1e-5, 3e-3], [], (1e-6, 1e-2)),
        ([2e-5], [1e-3], (1e-5, 1e-2)),
        ([0.9], [0.9], (0.1, 1)),
        ([0, math.nan], [], (1e-6, 0.1)),
    ],
    ids=["between decades", "a point on the edge", "a limit on the edge", "never above 1", "nothing to show"],
)
def test_a_range_of_ber_is_whole_decades(bers, limits, decades):
    assert ber_range(bers, limits) == pytest.approx(decades)


def test_a_stretch_is_its_ber_or_its_bound_or_nothing():
    nothing_counted = HistoryPoint(1, 3, 3, Tally.empty(1), 2, (0.025,), ("fda",))
    history = BerHistory([stretch(1, 1, 5, 0.05), stretch(1, 2, 0, 0.025), nothing_counted], time_unit_for(3))
    clopper_pearson_bound = 1 - 0.025 ** (1 / BITS)
    assert history.shown_ber == pytest.approx([0.05, clopper_pearson_bound, math.nan], nan_ok=True)
    assert history.is_bound.tolist() == [False, True, False]
    assert history.lost_frames.tolist() == [False, False, True]


def test_a_running_line_breaks_between_counts_and_names_their_decoders():
    history = BerHistory([stretch(1, 300, 5, 0.05), stretch(2, 420, 2, 0.02, "ml")], time_unit_for(420))
    (line,) = history.lines
    assert line.ber == pytest.approx([0.05, math.nan, 0.02], nan_ok=True)
    assert line.name == "fda \u2192 ml"
    assert history.unit.label == "Time (min)"
    assert history.changes == [6]


def test_thresholds_lie_half_way_between_the_levels_that_occur():
    assert LevelHistogram(np.zeros(8, np.int64), (-1, 4)).thresholds.tolist() == [0.5, 1.5, 2.5]
