"""When a measurement has seen enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

from ocdma_bench.errors import InputError
from ocdma_bench.statistics.fading import allow_for_fading
from ocdma_bench.statistics.intervals import pooled_interval
from ocdma_bench.statistics.tally import Tally
from ocdma_bench.text.quantity import parse_count, parse_quantity

Verdict = Literal["pass", "fail", "undecided"]
T = TypeVar("T")

DEFAULT_BITS = 10**6
_ERROR_RULE_BITS = 10**9
"""Ends a wait for errors on a link that makes none."""
_TARGET_RULE_ERRORS = 10**4
"""Ends a test of a link that sits on its target, after as many bits as would give this many errors there."""
LEAST_CAPTURES = 10
"""One clean capture says nothing of the next. So many show a fault that strikes one in five, nine times in ten."""


def _parsed(name: str, value: float | str | None, parse: Callable[[float | str], T]) -> T | None:
    try:
        return None if value is None else parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class StopRule:
    """Stop at whichever limit comes first. `StopRule()` never stops."""

    bits: int | None = None
    errors: int | None = None
    target_ber: float | None = None
    least_captures: int = LEAST_CAPTURES
    """Before a pass may end the count early."""

    @classmethod
    def checked(
        cls, bits: float | str | None = None, errors: float | str | None = None, target_ber: float | str | None = None
    ) -> Self:
        """A rule from what a user gave, with a bit limit that makes sure it ends."""
        bit_limit, error_limit = _parsed("bits", bits, parse_count), _parsed("errors", errors, parse_count)
        for name, given, limit in (("bits", bits, bit_limit), ("errors", errors, error_limit)):
            if limit is not None and limit < 1:
                raise InputError(f"{name} is {given}. Give a number of at least 1, such as 1e6.")
        if (target := _parsed("target BER", target_ber, parse_quantity)) is not None and not 1e-18 <= target < 0.5:
            raise InputError(f"The target BER is {target_ber}. Give a value from 1e-18 to below 0.5, such as 1e-3.")
        if bit_limit is None and target is not None:
            bit_limit = math.ceil(_TARGET_RULE_ERRORS / target)
        elif bit_limit is None:
            bit_limit = DEFAULT_BITS if error_limit is None else _ERROR_RULE_BITS
        return cls(bit_limit, error_limit, target)

    def verdict(self, tally: Tally, frames_lost: int = 0) -> Verdict | None:
        """How the counts stand against the target, if there is one. A link that loses frames cannot pass."""
        if self.target_ber is None:
            return None
        if not tally.bits:
            return "undecided"
        # The test is repeated after every capture, so each doubling of their number gets a smaller share of the 5 %.
        doublings = tally.captures.groups.bit_length()
        alpha = 0.05 / (doublings * (doublings + 1))
        low, high = allow_for_fading(pooled_interval(tally, alpha), tally.errors / tally.bits, tally.gains, alpha)
        if high < self.target_ber:
            return "fail" if frames_lost else "pass"
        return "fail" if low > self.target_ber else "undecided"

    def reason(self, *tallies: Tally) -> str | None:
        """ "target_ber", "errors" or "bits" once that limit is met by every tally (one per decoder), else None."""
        limit = None
        if self.errors is not None and all(tally.errors >= self.errors for tally in tallies):
            limit = "errors"
        elif self.bits is not None and all(tally.bits >= self.bits for tally in tallies):
            limit = "bits"
        verdicts = {self.verdict(tally) for tally in tallies}
        too_soon = "pass" in verdicts and not limit and tallies[0].captures.groups < self.least_captures
        return limit if too_soon or verdicts & {None, "undecided"} else "target_ber"

    def progress(self, tally: Tally) -> float | None:
        """Fraction done by the nearest limit; None where the end cannot be foreseen."""
        if self.bits is None:
            return None
        return min(1.0, max(tally.bits / self.bits, tally.errors / (self.errors or math.inf)))


class NoEarlyStop(StopRule):
    """Gives its verdict on all that was recorded."""

    def reason(self, *tallies: Tally) -> None:
        return None
