"""Find where a BER curve falls through an FEC limit: the highest BER that an error-correcting code can mend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

from ocdma_bench.statistics.result import Result

FEC_LIMITS = {"7 % HD-FEC": 3.8e-3, "KP4 FEC": 2.2e-4}
_HIGHEST_BER = 0.499
"""A BER of one half has Q = 0, which has no logarithm."""


@dataclass(frozen=True)
class Crossing:
    """A `Crossing` is the x at which a curve meets a limit, with its 95 % interval.

    Nothing is extrapolated. A figure that the points do not give is None, and `remark` says why.
    """

    value: float | None
    low: float | None
    high: float | None
    remark: str = ""

    def minus(self, other: "Crossing") -> "Crossing":
        """Return the penalty against `other`. The two are independent, so their margins add in quadrature."""
        if self.value is None or other.value is None:
            return Crossing(None, None, None)
        penalty = self.value - other.value
        if self.low is None or self.high is None or other.low is None or other.high is None:
            return Crossing(penalty, None, None)
        margin_below = math.hypot(self.value - self.low, other.high - other.value)
        margin_above = math.hypot(self.high - self.value, other.value - other.low)
        return Crossing(penalty, penalty - margin_below, penalty + margin_above)


def crossing(x_db: Sequence[float], results: Sequence[Result], limit: float) -> Crossing:
    """Return where the BER first falls through `limit` as `x_db` rises.

    The ends of its interval are where the lower and the upper ends of the points' intervals fall through the limit.
    """
    points = sorted(zip(x_db, results, strict=True), key=lambda point: point[0])
    xs = [x for x, _ in points]
    results = [result for _, result in points]
    bers = [result.ber for result in results]
    step = _first_fall(bers, limit)
    if step is None:
        return Crossing(None, None, None, _why_none(results[0], limit))

    value = None
    remarks = []
    if bers[step + 1]:
        value = _interpolated(xs, bers, step, limit)
    else:
        remarks.append("the next point has no errors")
    if results[step].frames_lost or results[step + 1].frames_lost:
        remarks.append("frames were lost")
    low = _end_of_interval(xs, [result.ber_interval[0] for result in results], limit)
    high = _end_of_interval(xs, [result.ber_interval[1] for result in results], limit)
    return Crossing(value, low, high, "; ".join(remarks))


def _why_none(first: Result, limit: float) -> str:
    """Say why a curve that starts at the point `first` never falls through the limit."""
    if first.ber > limit:
        return "every point is above the limit"
    if first.ber_interval[1] <= limit:
        return "the first point is below the limit"
    return "the first point has too few bits to tell it from the limit"


def _end_of_interval(xs: Sequence[float], bers: Sequence[float], limit: float) -> float | None:
    """Return where one end of the points' intervals falls through the limit, or None if it does not."""
    step = _first_fall(bers, limit)
    if step is None:
        return None
    if not bers[step + 1]:  # A fall to zero may come at once.
        return xs[step]
    return _interpolated(xs, bers, step, limit)


def _first_fall(bers: Sequence[float], limit: float) -> int | None:
    """Return the index of the first BER that is above the limit while the next is not."""
    for step, (before, after) in enumerate(pairwise(bers)):
        if before > limit >= after:
            return step
    return None


def _interpolated(xs: Sequence[float], bers: Sequence[float], step: int, limit: float) -> float:
    """Return the x between the points `step` and `step + 1` at which the BER equals the limit.

    It interpolates the logarithm of Q, which Gaussian noise makes a straight line against power or SNR in dB.
    """
    before = _log_q(bers[step])
    after = _log_q(bers[step + 1])
    if after <= before:
        return xs[step]
    share = (_log_q(limit) - before) / (after - before)
    return xs[step] + (xs[step + 1] - xs[step]) * share


def _log_q(ber: float) -> float:
    """Return the logarithm of Q, the number of standard deviations beyond which a Gaussian's tail holds `ber`."""
    return math.log(-NormalDist().inv_cdf(min(ber, _HIGHEST_BER)))
