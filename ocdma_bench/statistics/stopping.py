"""Stop rules, which say when a measurement has counted enough, and verdicts against a target BER."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

from ocdma_bench.errors import InputError
from ocdma_bench.statistics.fading import allow_for_fading
from ocdma_bench.statistics.intervals import ALPHA, Interval, pooled_interval
from ocdma_bench.statistics.tally import Tally
from ocdma_bench.text.quantity import parse_count, parse_quantity

Verdict = Literal["pass", "fail", "undecided"]
T = TypeVar("T")

DEFAULT_BITS = 10**6
LEAST_CAPTURES = 10
"""One clean capture says nothing of the next. So many show a fault that strikes one in five, nine times in ten."""

_ERROR_RULE_BITS = 10**9
"""A wait for errors ends after so many bits, in case the link makes none."""
_TARGET_RULE_ERRORS = 10**4
"""A link that sits on its target gets no verdict. Its test ends after the bits that give so many errors there."""
_LEAST_TARGET = 1e-18


@dataclass(frozen=True)
class StopRule:
    """A rule that stops a count at whichever of its limits comes first. `StopRule()` never stops."""

    bits: int | None = None
    errors: int | None = None
    target_ber: float | None = None
    """The count stops once the BER is known to be below this, or above it."""
    least_captures: int = LEAST_CAPTURES
    """A pass does not end the count before so many captures."""

    @classmethod
    def checked(
        cls, bits: float | str | None = None, errors: float | str | None = None, target_ber: float | str | None = None
    ) -> Self:
        """Make a rule from what a user gave. It always has a bit limit, so that it is sure to end."""
        bit_limit = _checked_limit("bits", bits)
        error_limit = _checked_limit("errors", errors)
        target = checked_target(target_ber)
        if bit_limit is None:
            bit_limit = _implied_bit_limit(error_limit, target)
        return cls(bit_limit, error_limit, target)

    def verdict(self, tally: Tally, frames_lost: int = 0) -> Verdict | None:
        """Return how the counts stand against the target, if there is one. A link that loses frames cannot pass."""
        if self.target_ber is None:
            return None
        if not tally.bits:
            return "undecided"
        # The test is repeated after every capture, so each doubling of their number gets a smaller share of the 5 %.
        # The shares 1 / (n (n + 1)) add up to 1.
        doublings = tally.captures.groups.bit_length()
        alpha = ALPHA / (doublings * (doublings + 1))
        interval = allow_for_fading(pooled_interval(tally, alpha), tally.errors / tally.bits, tally.gains, alpha)
        verdict = interval_verdict(interval, self.target_ber)
        if verdict == "pass" and frames_lost:
            return "fail"
        return verdict

    def reason(self, *tallies: Tally) -> str | None:
        """Return the limit that every decoder's tally has met: "target_ber", "errors" or "bits". Else return None."""
        limit = self._count_limit_met(tallies)
        verdicts = {self.verdict(tally) for tally in tallies}
        if None in verdicts or "undecided" in verdicts:
            return limit
        if "pass" in verdicts and limit is None and tallies[0].captures.groups < self.least_captures:
            return None
        return "target_ber"

    def _count_limit_met(self, tallies: tuple[Tally, ...]) -> str | None:
        if self.errors is not None and all(tally.errors >= self.errors for tally in tallies):
            return "errors"
        if self.bits is not None and all(tally.bits >= self.bits for tally in tallies):
            return "bits"
        return None

    def progress(self, *tallies: Tally) -> float | None:
        """Return the share of the nearest limit that every decoder's tally has reached; None if there is no end."""
        if self.bits is None:
            return None
        share = min(tally.bits for tally in tallies) / self.bits
        if self.errors:
            share = max(share, min(tally.errors for tally in tallies) / self.errors)
        return min(share, 1.0)


class NoEarlyStop(StopRule):
    """A rule that never stops a count, so that its verdict is on all that was recorded."""

    def reason(self, *tallies: Tally) -> None:
        return None


def interval_verdict(interval: Interval, target_ber: float) -> Verdict:
    """Return "pass" if the interval lies wholly below the target, and "fail" if it lies wholly above."""
    low, high = interval
    if high < target_ber:
        return "pass"
    if low > target_ber:
        return "fail"
    return "undecided"


def checked_target(given: float | str | None) -> float | None:
    """Return the target BER that a user gave, as a number."""
    if given is None:
        return None
    target = _parsed("target BER", given, parse_quantity)
    if not _LEAST_TARGET <= target < 0.5:
        raise InputError(f"The target BER is {given}. Give a value from {_LEAST_TARGET:g} to below 0.5, such as 1e-3.")
    return target


def _checked_limit(name: str, given: float | str | None) -> int | None:
    """Return the limit on bits or errors that a user gave, as a whole number."""
    if given is None:
        return None
    limit = _parsed(name, given, parse_count)
    if limit < 1:
        raise InputError(f"{name} is {given}. Give a number of at least 1, such as 1e6.")
    return limit


def _parsed(name: str, value: float | str, parse: Callable[[float | str], T]) -> T:
    """Parse a value, and put its name in front of any complaint."""
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _implied_bit_limit(errors: int | None, target_ber: float | None) -> int:
    """Return the bit limit of a rule for which the user gave none."""
    if target_ber is not None:
        return math.ceil(_TARGET_RULE_ERRORS / target_ber)
    if errors is not None:
        return _ERROR_RULE_BITS
    return DEFAULT_BITS
