"""The sensitivity search: close in on the setting at which the BER crosses a target.

The interval needs no model of the curve. Its ends are two measured points, one shown to be below the target and one
above. A model only chooses where to measure next.

Each count is a step. The first two are at the ends of the range. The bracket is the pair of neighbouring steps of which
one passed and one failed, and every later step lies inside it. The model is a straight line of log Q against the
setting, where Q is the SNR factor that would give the BER in Gaussian noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from ocdma_bench.campaign.plan import Search
from ocdma_bench.measurement.counting import PATIENCE
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.text.labels import point_as_typed

MAX_STEPS = 24
_ROUGH_ERRORS = 100
"""A step's length is given as the errors that it would see at the target BER. This many are enough to steer by."""
_FINE_ERRORS = 5000
"""No step is longer than this."""
_LENGTH_GROWTH = 3
"""Each step that tries to close the bracket is this many times as long as the one before."""
_WIDTH_GROWTH = 1.5
"""Each step of full length that stays undecided widens the interval to aim for by this factor."""
_FAR_WIDTHS = 4
"""In a bracket of more than this many widths, a guess is first tried with a rough step."""
_HALF_WIDTH = 0.48
_WHOLE_WIDTH = 0.99
"""These two shares of the width leave a little room for rounding, so that the last steps do close the bracket."""
_LEAST_ERRORS = 5
_HIGHEST_FITTED_BER = 0.3
"""The model is fitted only to steps with at least `_LEAST_ERRORS` errors, and a BER below this."""
_COUNTING_NOISE = 0.15
"""The standard error of log Q is about this, over the square root of the errors."""
_BEND = 0.2
"""The true curve leaves the straight line by about this, times the square of the distance in log Q."""
_NO_LIMIT_BITS = 1 << 63
_LEAST_CAPTURES = 5
"""A step may pass only after this many captures: enough to meet a fade on one trigger in five.

That is not certain for one step, but a search has several steps that pass.
"""


@dataclass(frozen=True)
class SearchStep:
    """A `SearchStep` is one count of a search, at one `value` of its setting."""

    value: float
    result: Result | None
    """The result is None if nothing locked, which counts as missing the target."""

    @property
    def verdict(self) -> str:
        """The verdict is "pass", "fail" or "undecided"."""
        if self.result is None or self.result.stopped_by == "no_lock":
            return "fail"
        return self.result.verdict or "undecided"


@dataclass(frozen=True)
class Sensitivity:
    """A `Sensitivity` says at which value of `setting` the BER meets `target_ber`.

    The figures are None if it was not found, and `problem` then says why.
    """

    point: dict[str, Any]
    setting: str
    target_ber: float
    captures: int
    value: float | None = None
    interval: tuple[float, float] | None = None
    power_dbm: float | None = None
    """Received power, where there is a power meter."""
    power_interval_dbm: tuple[float, float] | None = None
    problem: str | None = None
    lock_limited: bool = False
    """The nearest step that failed did so by losing frames, and not by its BER."""
    out_of_steps: bool = False
    """The search used all of its steps before the interval was as narrow as asked."""

    @property
    def summary(self) -> str:
        """This is the outcome as a sentence or two."""
        subject = f"Sensitivity at BER {self.target_ber:g}"
        if self.point:
            subject += f" for {point_as_typed(self.point)}"
        if self.interval is None:
            return f"{subject} was not found: {self.problem}"
        figures = f"{self.setting} = {self.value:.6g} ({self.interval[0]:.6g} to {self.interval[1]:.6g})"
        if self.power_interval_dbm is not None:
            low, high = self.power_interval_dbm
            figures = f"{self.power_dbm:.2f} dBm ({low:.2f} to {high:.2f}), at {figures}"
        text = f"{subject}: {figures}, from {self.captures} captures."
        if self.lock_limited:
            text += " That is where frames are lost: the BER was not seen to cross the target."
        if self.out_of_steps:
            text += " The search ran out of steps: narrow search.low to search.high."
        return text


def next_step(search: Search, steps: Sequence[SearchStep], bits: int | None = None) -> tuple[float, StopRule] | None:
    """Return the value at which to measure next and when to stop there, or None when the search is over.

    No step takes more than `bits` bits.
    """
    target = search.target_ber

    def bits_for(errors: int) -> int:
        return min(math.ceil(errors / target), bits or _NO_LIMIT_BITS)

    def rule(errors: int) -> StopRule:
        return StopRule(bits_for(errors), None, target, _LEAST_CAPTURES)

    if len(steps) < 2:
        end = search.high if steps else search.low
        return end, rule(_FINE_ERRORS)
    bracket = _bracket(steps)
    if bracket is None or len(steps) >= MAX_STEPS:
        return None
    low, high = (end.value for end in bracket)
    undecided = [step.result for step in steps if low < step.value < high and step.result]
    # Points that a full count could not decide show that the target is out of reach at this distance.
    full_counts = sum(result.bits >= bits_for(_FINE_ERRORS) for result in undecided)
    width = search.width * _WIDTH_GROWTH**full_counts
    if high - low <= width:
        return None
    guess = _guess_crossing(steps, target, low, high)
    if guess is None:
        # This is not quite the middle, so that an undecided point is not measured again.
        share = 0.5 ** (1 + len(undecided) / 4)
        return _rounded(low + (high - low) * share), rule(_ROUGH_ERRORS)
    has_steered = any(result.errors >= _ROUGH_ERRORS / 2 for result in undecided)
    if not has_steered and high - low > _FAR_WIDTHS * width:
        return guess, rule(_ROUGH_ERRORS)
    # A poor guess can land on the target itself, where no count decides, so counts grow only as guesses improve.
    errors = min(_ROUGH_ERRORS * _LENGTH_GROWTH ** (1 + len(undecided)), _FINE_ERRORS)
    return _beside_the_guess(guess, low, high, width), rule(errors)


def _beside_the_guess(guess: float, low: float, high: float, width: float) -> float:
    """Return the value that should replace the farther end of the bracket.

    It lies half a width from the guess, or farther if the nearer end is so close that the bracket closes even then.
    """
    near, far = (low, high) if guess - low < high - guess else (high, low)
    distance = max(_HALF_WIDTH * width, _WHOLE_WIDTH * width - abs(guess - near))
    return _rounded(guess + math.copysign(distance, far - guess))


def conclude(search: Search, steps: Sequence[SearchStep], point: dict[str, Any]) -> Sensitivity:
    """Return what the `steps` of the search at `point` show."""
    # A step with no result gave up after `PATIENCE` captures with no lock.
    captures = sum(step.result.captures if step.result else PATIENCE for step in steps)
    sensitivity = Sensitivity(point, search.setting, search.target_ber, captures)
    bracket = _bracket(steps)
    if bracket is None:
        return replace(sensitivity, problem=_why_not_found(search, steps))
    low, high = (end.value for end in bracket)
    guess = _guess_crossing(steps, search.target_ber, low, high)
    value = (low + high) / 2 if guess is None else guess
    failed = next(end.result for end in bracket if end.verdict == "fail")
    sensitivity = replace(
        sensitivity,
        value=value,
        interval=(low, high),
        lock_limited=failed is None or failed.ber <= search.target_ber,
        out_of_steps=len(steps) >= MAX_STEPS and high - low > search.width,
    )
    powers_dbm = [end.result.power_dbm for end in bracket if end.result and end.result.power_dbm is not None]
    if len(powers_dbm) < 2:
        return sensitivity
    power_dbm = float(np.interp(value, (low, high), powers_dbm))
    return replace(sensitivity, power_dbm=power_dbm, power_interval_dbm=(min(powers_dbm), max(powers_dbm)))


def _bracket(steps: Sequence[SearchStep]) -> tuple[SearchStep, SearchStep] | None:
    """Return the first two neighbouring decided steps that disagree, in order of value."""
    decided = sorted((step for step in steps if step.verdict != "undecided"), key=lambda step: step.value)
    return next(((lower, upper) for lower, upper in pairwise(decided) if lower.verdict != upper.verdict), None)


def _log_q(ber: float) -> float:
    """Return log Q, which for Gaussian noise is close to a straight line against power in dB."""
    return math.log(-NormalDist().inv_cdf(ber))


def _guess_crossing(steps: Sequence[SearchStep], target: float, low: float, high: float) -> float | None:
    """Return where a line through the steps nearest the target meets it, if that is between `low` and `high`."""
    rows = [
        (step.value, _log_q(step.result.ber) - _log_q(target), step.result.errors)
        for step in steps
        if step.result and step.result.errors >= _LEAST_ERRORS and step.result.ber < _HIGHEST_FITTED_BER
    ]
    if len({value for value, _, _ in rows}) < 2:
        return None
    values, offsets, errors = np.array(rows).T
    # A step's error is its counting noise, plus the curve's bend between it and the target.
    weights = 1 / np.hypot(_COUNTING_NOISE / np.sqrt(errors), _BEND * offsets**2)
    slope, at_low = np.polyfit(values - low, offsets, 1, w=weights)
    # The guess is rounded as a step is, so that a step at the guess which gave no errors to fit rules that guess out.
    guess = _rounded(low - at_low / slope) if slope else low
    return guess if low < guess < high else None


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _why_not_found(search: Search, steps: Sequence[SearchStep]) -> str:
    """Say why `steps` hold no bracket, and what to do."""
    verdicts = {step.verdict for step in steps}
    if len(steps) < 2:
        return "the search did not get as far as measuring both of its ends."
    if not any(step.result for step in steps):
        return "nothing locked at either end of the range. Run `check`, or move search.low and search.high."
    if "undecided" in verdicts:
        return "an end of the range is too near the target to decide. Widen search.low to search.high, or raise bits."
    if verdicts == {"fail"} and any(step.result and step.result.ber <= search.target_ber for step in steps):
        return "frames are lost even where the BER meets the target. Run `measure` there, and read its hints."
    side = "below" if verdicts == {"pass"} else "above"
    return f"the BER is {side} {search.target_ber:g} at both ends of the range. Move search.low or search.high."
