"""The receiver for a known pattern of 2 to 16 levels, with no frame: the first check of any link.

The pattern's first stretch is its header. Beyond that, the pattern is used only to say which chips are in step.
"""

from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.chain import Demodulation, demodulate
from ocdma_bench.link.receive.common.filters import Float32Array
from ocdma_bench.link.receive.common.record import ClipCodes, Samples
from ocdma_bench.link.receive.stage3_search.patterns.alignment import BLUR_CHIPS, Stretch, in_lock, pattern_ends
from ocdma_bench.link.receive.stage3_search.patterns.header import (
    EDGE_CHIPS,
    OUT_OF_STEP,
    WHOLE_PERIODS,
    PatternHeader,
    guarded,
    synchronise,
)
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern, Symbols, pattern_of
from ocdma_bench.link.receive.stage3_search.patterns.multilevel import hidden_levels
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, equaliser_lock
from ocdma_bench.link.receive.stage6_levels.dropouts import has_dropout
from ocdma_bench.link.receive.stage7_detection.mlse import Observation, decide_sequence
from ocdma_bench.link.receive.stage9_results.diagnostics import Findings
from ocdma_bench.link.receive.stage9_results.reception import FirstPayload, Received
from ocdma_bench.notices import Hint
from ocdma_bench.settings.receiver import ReceiverSettings

_MOST_STRETCHES = 50
_LEAST_REPEATS, _NEARLY_EVERY, _FIXED_CHANCE = 3, 0.75, 1e-3
_GAPS = (
    "{count:,} {unit}s are not counted, in and around places where the record does not follow the pattern: look for "
    "a dropout or a gap"
)
_SENT_ONCE = "the pattern was sent once, or its file is not whole: {count:,} {unit}s after its end are not counted"
_FIXED_ERRORS = "the same {count} {unit}(s) of the pattern are wrong at nearly every repeat: check the pattern"


@dataclass(frozen=True, eq=False)
class PatternReception(Received):
    """`chips`, `sent` and `decided` are (N,): every chip after the training at which the record is in lock."""

    levels: int
    sent: Symbols
    decided: Symbols
    relocks: list[int]
    """Places in `sent` at which the pattern is taken up again after a gap."""
    gaps: int
    """Places where the lock was lost."""
    _counted: list[slice] = field(repr=False)
    _observation: Observation | None = field(repr=False)

    def mlse(self) -> Symbols:
        """`decided` by sequence estimation. Where the equaliser has no feedback, that changes nothing."""
        return self.decided if self._observation is None else _joined(decide_sequence(self._observation), self._counted)


def receive_pattern(
    samples: ArrayLike,
    samples_per_chip: float,
    expected: ArrayLike | int,
    options: ReceiverSettings | None = None,
    clip_codes: ClipCodes = None,
    equaliser: OwnEqualiser | None = None,
) -> PatternReception:
    """Decide the chips in `samples`, which carry the `expected` pattern: its symbols, or the order of a standard PRBS.

    The receiver trains on the first quarter of the record, or 20,000 chips if that is less, and leaves it out.
    """
    pattern, options = pattern_of(expected), options or ReceiverSettings()
    sampler, header = synchronise(Samples(samples, clip_codes), samples_per_chip, pattern, options)
    layout, known = header.layout, len(header.layout.header)
    with equaliser_lock(equaliser):
        if (found := demodulate(sampler, layout, [header.lock], options, equaliser)) is None:
            raise NoLockError(OUT_OF_STEP)
        unhindered = options.equaliser_chips is None and equaliser is None and layout.max_lag > EDGE_CHIPS
        if pattern.top == 1 and unhindered and (message := hidden_levels(found.link.training[0] - layout.training)):
            raise NoLockError(message)
        chips, observed = _read_all(found, header.steady_chips)

    def is_dark(start: int, stop: int) -> bool:
        return has_dropout(observed[max(start - BLUR_CHIPS, 0) : stop + BLUR_CHIPS], layout, found.ideal_noise)

    held = [Stretch(0, len(chips), pattern.from_phase(header.lock.start, len(chips)))] if not options.search else None
    held, end = _to_its_end(
        pattern, held or list(islice(in_lock(pattern, chips, is_dark), _MOST_STRETCHES)), len(chips)
    )
    counted = [each for stretch in held if (each := guarded(stretch, end).within(known, end))]
    if not counted or len(held) == _MOST_STRETCHES:
        raise NoLockError(OUT_OF_STEP)
    return _reception(found, pattern, header, counted, end, chips[known:], observed[known:])


def _read_all(found: Demodulation, steady_chips: int) -> tuple[Float32Array, Float32Array]:
    """y and z of every chip from the header on. The header's are its known levels, so that it is found in step."""
    header, sampler, (payload,) = found.link.layout.header, found.sampler, found.payloads
    margin = max(found.link.equaliser.future, EDGE_CHIPS)
    room = round(1.002 * sampler.record.size / sampler.clock.samples_per_chip) + found.link.layout.chips
    chips = np.empty(room, dtype=np.float32)
    observed = np.empty_like(chips) if found.link.slicer.feedback.size else chips
    chips[: len(header)] = observed[: len(header)] = header
    at = len(header)
    for read in chain([payload.read], found.carry_on(margin, steady_chips)):
        count = min(len(read.chips), room - at)
        observed[at : at + count], chips[at : at + count] = read.observed[:count], read.chips[:count]
        at += count
    at = min(at, found.sampler.clock.count(sampler.record.size) - margin - payload.frame.header.start)
    return chips[:at], observed[:at]


def _to_its_end(pattern: Pattern, held: list[Stretch], count: int) -> tuple[list[Stretch], int]:
    """`held`, and the chip before which counting ends: the record's `count`, or the end of a pattern sent once.

    Raises `NoLockError` if the pattern does come again, but never in step with its own end.
    """
    if not isinstance(pattern, ListedPattern) or pattern.is_prbs or not held:
        return held, count
    ends = [pattern_ends(pattern, stretch) for stretch in held]
    for stretch, its in zip(held, ends, strict=True):
        if any(stretch.start + BLUR_CHIPS < end < stretch.stop - BLUR_CHIPS for end in its):
            return held, count
    stops_there = [bool(its) and its[-1] >= each.stop - BLUR_CHIPS for each, its in zip(held, ends, strict=True)]
    if any(stops_there[:-1]):
        raise NoLockError(f"no lock: the record follows the pattern to its end, but not past it. {WHOLE_PERIODS}")
    if not stops_there[-1] or ends[-1][-1] > count:
        return held, count
    return [*held[:-1], replace(held[-1], stop=ends[-1][-1])], ends[-1][-1]


def _reception(
    found: Demodulation,
    pattern: Pattern,
    header: PatternHeader,
    counted: list[Stretch],
    end: int,
    chips: Float32Array,
    observed: Float32Array,
) -> PatternReception:
    """`counted` and `end` are numbered from the header's first chip, and `chips` and `observed` from the next after."""
    known, findings = len(header.layout.header), Findings()
    parts = [slice(each.start - known, each.stop - known) for each in counted]
    sent, kept = np.concatenate([each.sent for each in counted]), _joined(chips, parts)
    decided = np.concatenate([found.link.slicer.decide(part).astype(np.uint8) for part in np.array_split(kept, 16)])
    gaps = len(counted) - 1 + bool(header.skipped or counted[0].start > known) + (counted[-1].stop < end)

    findings.add(found)
    diagnostics = findings.diagnostics(found.sampler, found.options)
    diagnostics["training_bits"] = known * pattern.top.bit_length()
    counts = {
        "gaps": (_GAPS, gaps and header.skipped + end - known - len(sent)),
        "sent_once": (_SENT_ONCE, (beyond := known + len(chips) - end) * (beyond > BLUR_CHIPS)),
        "fixed_errors": (_FIXED_ERRORS, _fixed_errors(counted[0].sent, decided, pattern.period)),
    }
    unit = "bit" if pattern.top == 1 else "symbol"
    diagnostics["hints"] += [Hint(kind, words, count=n, unit=unit) for kind, (words, n) in counts.items() if n]
    return PatternReception(
        chips=kept,
        sigma=findings.sigma,
        diagnostics=diagnostics,
        clock=found.sampler.clock,
        first_payload=FirstPayload.of(found, parts[0].start, len(counted[0])),
        levels=pattern.top + 1,
        sent=sent,
        decided=decided,
        relocks=np.cumsum([len(each) for each in counted[:-1]], dtype=int).tolist(),
        gaps=gaps,
        _counted=parts,
        _observation=found.observation(found.payloads[0], observed),
    )


def _joined(values: NDArray[Any], parts: list[slice]) -> NDArray[Any]:
    return values[parts[0]] if len(parts) == 1 else np.concatenate([values[part] for part in parts])


def _fixed_errors(sent: Symbols, decided: Symbols, period: int) -> int:
    """Places in the pattern that are wrong at nearly every repeat, as a slip of the pen in its file would be."""
    repeats = len(sent) // period
    if repeats < _LEAST_REPEATS:
        return 0
    always = (sent[: repeats * period] != decided[: repeats * period]).reshape(repeats, period).sum(axis=0)
    fixed = always > _NEARLY_EVERY * repeats
    by_chance = period * min(2 * always[~fixed].sum() / (repeats * period), 1.0) ** (_NEARLY_EVERY * repeats)
    return int(fixed.sum()) if by_chance <= _FIXED_CHANCE else 0
