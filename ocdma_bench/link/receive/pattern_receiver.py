"""The receiver for a known pattern of 2 to 16 levels, with no frame: the first check of any link.

The pattern's first stretch is its header. Beyond that, the pattern is used only to say which chips are in step.
`receive_pattern` lists the stages; those that differ from a frame's are in `stage3_search/patterns`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.chain.demodulation import demodulate
from ocdma_bench.link.receive.chain.payloads import Demodulation
from ocdma_bench.link.receive.common.layout import PIECE_CHIPS
from ocdma_bench.link.receive.common.record import ClipCodes, Samples
from ocdma_bench.link.receive.stage3_search.patterns import account, errors, formats, timing
from ocdma_bench.link.receive.stage3_search.patterns.alignment import BLUR_CHIPS, Stretch
from ocdma_bench.link.receive.stage3_search.patterns.header import EDGE_CHIPS, PatternHeader, find_header
from ocdma_bench.link.receive.stage3_search.patterns.hints import pattern_hints
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern, Symbols
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping
from ocdma_bench.link.receive.stage3_search.patterns.prbs import PrbsPattern
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, equaliser_lock
from ocdma_bench.link.receive.stage7_detection.mlse import Observation, decide_sequence
from ocdma_bench.link.receive.stage9_results.diagnostics import Findings
from ocdma_bench.link.receive.stage9_results.reception import FirstPayload, Received
from ocdma_bench.settings.receiver import ReceiverSettings

_MOST_CLOCK_OFFSET = 2e-3
"""A record may hold this share more chips than the stated rate gives, which is twice what the clock follows."""


@dataclass(frozen=True, eq=False)
class PatternReception(Received):
    """`chips`, `sent` and `decided` are (N,): every chip after the training at which the record is in lock."""

    levels: int
    mapping: BitMapping
    """This says which bits each level stands for: as found for a PRBS, and Gray coding for a listed pattern."""
    sent: Symbols
    decided: Symbols
    relocks: list[int]
    """The pattern is taken up again after a gap at these places in `sent`."""
    gaps: int
    """The lock was lost in so many places."""
    _counted: list[slice] = field(repr=False)
    _observation: Observation | None = field(repr=False)
    _with_feedback: Callable[[], "PatternReception"] | None = field(default=None, repr=False)
    """If the slicer did better without feedback, this receives the record again with it."""

    def mlse(self) -> Symbols:
        """Return `decided` by sequence estimation. Where the equaliser has no feedback, that changes nothing."""
        if self._with_feedback is not None:
            with suppress(NoLockError):
                fed_back = self._with_feedback()
                if np.array_equal(fed_back.sent, self.sent):
                    return fed_back.mlse()
        if self._observation is None:
            return self.decided
        return _joined(decide_sequence(self._observation), self._counted)


@dataclass(frozen=True, eq=False)
class _Equalised:
    """The (N,) chips y and observations z of a record, from the first of its training on."""

    demodulation: Demodulation
    chips: Float32Array
    observed: Float32Array

    def is_dark(self, start: int, stop: int) -> bool:
        """Tell whether the signal is gone somewhere between these two chips."""
        around = self.observed[max(start - BLUR_CHIPS, 0) : stop + BLUR_CHIPS]
        return self.demodulation.has_dropout(around, self.demodulation.ideal_noise)


def receive_pattern(
    samples: ArrayLike,
    samples_per_chip: float,
    expected: ArrayLike | int,
    options: ReceiverSettings | None = None,
    clip_codes: ClipCodes = None,
    equaliser: OwnEqualiser | None = None,
    prbs_bits_per_symbol: int = 1,
) -> PatternReception:
    """Decide the chips in `samples`, which carry the `expected` pattern: its symbols, or the order of a standard PRBS.

    The receiver trains on the first quarter of the record, or 20,000 chips if that is less, and leaves it out.
    """
    options = options or ReceiverSettings()
    stated = _pattern_of(expected, prbs_bits_per_symbol)
    record = Samples(samples, clip_codes)

    # Timing and search.
    spectral = timing.spectral_clock(record, samples_per_chip, stated)
    sampler = timing.blind_sampler(record, spectral, options)
    pattern = formats.identify(stated, sampler)
    sampler = timing.aided_sampler(sampler, pattern)
    header = find_header(sampler, spectral, pattern, options.search)

    # Equaliser, baseline, levels, detection and tracking, as for a frame.
    with equaliser_lock(equaliser):
        demodulation = demodulate(sampler, header.layout, [header.lock], options, equaliser)
        if demodulation is None:
            raise NoLockError(account.OUT_OF_STEP)
        equalised = _read_to_the_end(demodulation, header)

    # The chips that count.
    count = len(equalised.chips)
    if options.search:
        in_step = account.follow(pattern, equalised.chips, equalised.is_dark)
    else:
        in_step = [Stretch(0, count, pattern.from_phase(header.lock.start, count))]
    reception = _reception(equalised, pattern, account.settle(pattern, in_step, count, header.training))
    if not demodulation.spare_feedback_taps.size:
        return reception
    options = options.model_copy(update={"feedback_taps": len(demodulation.spare_feedback_taps)})
    again = partial(
        receive_pattern, samples, samples_per_chip, expected, options, clip_codes, None, prbs_bits_per_symbol
    )
    return replace(reception, _with_feedback=again)


def _pattern_of(expected: ArrayLike | int, prbs_bits_per_symbol: int) -> ListedPattern | PrbsPattern:
    if isinstance(expected, int | np.integer):
        return PrbsPattern(int(expected), BitMapping(prbs_bits_per_symbol))
    return ListedPattern(expected)


def _read_to_the_end(demodulation: Demodulation, header: PatternHeader) -> _Equalised:
    """Equalise the whole record. The training's chips are given as their known levels, so that it is found in step."""
    link = demodulation.link
    sampler = demodulation.sampler
    (payload,) = demodulation.payloads
    margin = max(link.equaliser.future, EDGE_CHIPS)
    room = round((1 + _MOST_CLOCK_OFFSET) * sampler.record.size / sampler.clock.samples_per_chip) + link.layout.chips
    chips = np.empty(room, dtype=np.float32)
    observed = np.empty_like(chips) if link.slicer.feedback.size else chips

    filled = len(link.layout.header)
    chips[:filled] = link.layout.header
    observed[:filled] = link.layout.header
    for piece in chain([payload.read], demodulation.read_on(margin, header.steady_chips)):
        count = min(len(piece.chips), room - filled)
        observed[filled : filled + count] = piece.observed[:count]
        chips[filled : filled + count] = piece.chips[:count]
        filled += count
    # Timing by decisions may have moved the clock meanwhile, and with it the record's last chip.
    filled = min(filled, demodulation.sampler.clock.count(sampler.record.size) - margin - header.lock.start)
    return _Equalised(demodulation, chips[:filled], observed[:filled])


def _reception(equalised: _Equalised, pattern: Pattern, settled: account.Account) -> PatternReception:
    """Decide the counted chips, and gather what is to be said of them."""
    demodulation = equalised.demodulation
    trained = len(demodulation.link.layout.header)
    counted = settled.counted
    parts = [slice(stretch.start - trained, stretch.stop - trained) for stretch in counted]
    chips = _joined(equalised.chips[trained:], parts)
    sent = np.concatenate([stretch.sent for stretch in counted])
    pieces = np.split(chips, range(PIECE_CHIPS, len(chips), PIECE_CHIPS))
    decided = np.concatenate([demodulation.link.slicer.decide(piece).astype(np.uint8) for piece in pieces])
    errors.refuse_chance(sent, decided)

    findings = Findings()
    findings.add(demodulation)
    diagnostics = findings.diagnostics(demodulation.sampler, demodulation.options)
    diagnostics["training_bits"] = trained * pattern.top.bit_length()
    diagnostics["hints"] += pattern_hints(pattern, demodulation.sampler, settled, decided)
    return PatternReception(
        chips=chips,
        sigma=findings.sigma,
        diagnostics=diagnostics,
        clock=timing.clock_as_saved(demodulation.sampler),
        first_payload=FirstPayload.of(demodulation, parts[0].start, len(counted[0])),
        levels=pattern.top + 1,
        mapping=pattern.mapping,
        sent=sent,
        decided=decided,
        relocks=np.cumsum([len(stretch) for stretch in counted[:-1]], dtype=int).tolist(),
        gaps=settled.gaps,
        _counted=parts,
        _observation=demodulation.observation(demodulation.payloads[0], equalised.observed[trained:]),
    )


def _joined(values: NDArray[Any], parts: list[slice]) -> NDArray[Any]:
    if len(parts) == 1:  # The usual case needs no copy.
        return values[parts[0]]
    return np.concatenate([values[part] for part in parts])
