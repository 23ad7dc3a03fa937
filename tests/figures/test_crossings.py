"""Where a BER curve falls through an FEC limit."""

import pytest
from scipy.stats import norm

from ocdma_bench.figures.crossings import Crossing, crossing
from tests.figures.results import BOUND, result

LIMIT = norm.sf(3)


def gaussian_curve(powers_db, crossing_db=0.0):
    """Return the results of a link in Gaussian noise, whose Q grows as the power and is 3 at `crossing_db`."""
    bers = [norm.sf(3 * 10 ** ((power_db - crossing_db) / 10)) for power_db in powers_db]
    return [result(ber, ber_interval=(ber / 1.2, ber * 1.2)) for ber in bers]


def test_gaussian_noise_is_interpolated_exactly_even_between_distant_points():
    powers_db = [2, -3, -1]
    met = crossing(powers_db, gaussian_curve(powers_db, 0.25), LIMIT)
    assert met.value == pytest.approx(0.25)
    assert 0.1 < met.low < met.value
    assert met.value < met.high < 0.4


@pytest.mark.parametrize(
    ("powers_db", "remark"),
    [([1, 2], "the first point is below the limit"), ([-2, -1], "every point is above the limit")],
)
def test_nothing_is_extrapolated(powers_db, remark):
    assert crossing(powers_db, gaussian_curve(powers_db), LIMIT) == Crossing(None, None, None, remark)


def test_a_fall_to_no_errors_gives_an_interval_but_no_value():
    met = crossing([-1, 3], [*gaussian_curve([-1]), result(0.0, frames_lost=1)], LIMIT)
    assert met.value is None
    assert met.low == -1
    assert 0 < met.high < 3
    assert met.remark == "the next point has no errors; frames were lost"


def test_the_margins_of_a_penalty_add_in_quadrature():
    penalty = Crossing(5, 4.7, 5.5).minus(Crossing(2, 0.8, 2.4))
    assert penalty.value == 3
    assert penalty.low == pytest.approx(2.5)
    assert penalty.high == pytest.approx(4.3)


@pytest.mark.parametrize(("limit", "remark"), [(BOUND / 2, "too few bits"), (2 * BOUND, "is below")])
def test_a_point_with_no_errors_is_below_the_limit_only_if_its_bound_is(limit, remark):
    assert remark in crossing([1], [result(0.0)], limit).remark
