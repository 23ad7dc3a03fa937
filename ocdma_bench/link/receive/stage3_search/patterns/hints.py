"""The hints that only a pattern gets: how it was read, and which of its chips were not counted."""

import numpy as np

from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.patterns.account import Account
from ocdma_bench.link.receive.stage3_search.patterns.alignment import BLUR_CHIPS
from ocdma_bench.link.receive.stage3_search.patterns.errors import fixed_errors
from ocdma_bench.link.receive.stage3_search.patterns.formats import GrayLabelledPattern
from ocdma_bench.link.receive.stage3_search.patterns.known import Pattern, Symbols, unit_of
from ocdma_bench.link.receive.stage3_search.patterns.mapping import gray_labels
from ocdma_bench.link.receive.stage3_search.patterns.prbs import PrbsPattern
from ocdma_bench.link.receive.stage3_search.patterns.takes import AlignedTakes
from ocdma_bench.notices import Hint

_MAPPING = (
    "The symbols are {sequence}, {bits} bits at a time, in {coding} code with the {first} significant bit first. Bit "
    "errors are counted so."
)
_GRAY_LABELS = (
    "The signal shows that the pattern's values are Gray labels, not levels: numbered from 0, they are sent in the "
    "order {order}. They are counted so."
)
_TAKES = (
    "The sampling phase jumps by up to {spread_chips:.1f} of a {unit}, as in a record that was joined from separate "
    "takes. Each was timed on its own, and errors at the joins are counted."
)
_GAPS = (
    "{count:,} {unit}s are not counted, in and around places where the record does not follow the pattern: look for "
    "a dropout or a gap"
)
_SENT_ONCE = "the pattern was sent once, or its file is not whole: {count:,} {unit}s after its end are not counted"
_FIXED_ERRORS = "the same {count} {unit}(s) of the pattern are wrong at nearly every repeat: check the pattern"


def pattern_hints(pattern: Pattern, sampler: Sampler, account: Account, decided: Symbols) -> list[Hint]:
    """Return the hints for a record whose counted chips were `decided` (N,)."""
    unit = unit_of(pattern)
    hints = []
    if isinstance(pattern, PrbsPattern) and pattern.top > 1:
        hints.append(_mapping_hint(pattern))
    if isinstance(pattern, GrayLabelledPattern):
        labels = gray_labels(np.arange(pattern.top + 1, dtype=np.uint8))
        hints.append(Hint("gray_labels", _GRAY_LABELS, order=", ".join(map(str, labels))))
    if isinstance(sampler.record, AlignedTakes):
        spread_chips = round(float(np.ptp(sampler.record.takes.delays)), 2)
        hints.append(Hint("takes", _TAKES, spread_chips=spread_chips, unit=unit))
    if account.gaps:
        hints.append(Hint("gaps", _GAPS, count=account.lost_chips, unit=unit))
    if account.idle_chips > BLUR_CHIPS:
        hints.append(Hint("sent_once", _SENT_ONCE, count=account.idle_chips, unit=unit))
    if mistyped := fixed_errors(account.counted[0].sent, decided, pattern.period):
        hints.append(Hint("fixed_errors", _FIXED_ERRORS, count=mistyped, unit=unit))
    return hints


def _mapping_hint(pattern: PrbsPattern) -> Hint:
    mapping = pattern.mapping
    return Hint(
        "bit_mapping",
        _MAPPING,
        sequence=f"inverted PRBS-{pattern.order}" if mapping.inverted else f"PRBS-{pattern.order}",
        bits=mapping.bits_per_symbol,
        coding="Gray" if mapping.gray else "binary",
        first="most" if mapping.msb_first else "least",
    )
