"""Score a known pattern of 2 to 16 levels that has no code and no frame: the first check of any link.

A pattern is either listed symbol by symbol, or is a standard PRBS whose bits are taken one or more to a symbol. Its
period is the number of symbols after which it repeats.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import BitArray
from ocdma_bench.coding.decoders.registry import Decoder
from ocdma_bench.coding.soft import equivocation
from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.link.receive.pattern_receiver import PatternReception, receive_pattern
from ocdma_bench.link.receive.stage3_search.no_lock import WRONG_RATE
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.payload import prbs_tap
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import MLSE, DecoderChoice, SignalAnalyser, segment_info
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.tally import CLUSTER_SYMBOLS, Tally, count_errors
from ocdma_bench.storage.records import Capture, SegmentInfo

THRESHOLD = "threshold"
PRBS_LEVELS = (2, 4, 8, 16)
"""A PRBS can be sent on so many levels."""
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
"""A run file stores a listed pattern as text, with one of these characters for each symbol."""
_LEAST_CLUSTERS = 8
"""The BER's interval comes from the scatter between clusters of symbols, and a short pattern is cut into this many.

The scatter of two or three would make the interval uselessly wide.
"""
_GRAY_NGMI = Hint("gray_ngmi", "The NGMI is what these levels would give with Gray coding.")


def pattern_info(settings: Settings, sent: NDArray[np.uint8] | int, pam: int | None = None) -> SegmentInfo:
    """Describe what was `sent`: (N,) levels from 0, or the order of a PRBS on `pam` levels.

    The rate and the receiver are those of `settings`.
    """
    pattern, period = _listed(sent) if isinstance(sent, np.ndarray) else _standard(sent, pam)
    levels = pattern["levels"]
    bit_rate_bps = settings.frame.bit_rate_bps
    rate_hz = bit_rate_bps / float(np.log2(levels)) if bit_rate_bps else settings.frame.chip_rate_hz
    # The pattern is described as PAM, with one chip a symbol, on the next power of two of levels.
    pam_levels = 1 << (levels - 1).bit_length()
    as_pam = {"code.family": "pam", "code.levels": pam_levels, "code.length": 1, "frame.chip_rate_hz": rate_hz}
    plain = Settings(receiver=settings.receiver).changed(as_pam)
    info = segment_info(Transmitter(plain), rate_hz, "file")
    return replace(info, frame=info.frame | {"payload_symbols": period}, pattern=pattern)


def _listed(levels: NDArray[np.uint8]) -> tuple[dict[str, Any], int]:
    """Return what a run file stores of a pattern of (N,) `levels`, and its period."""
    digits = _DIGITS[levels].tobytes().decode()
    # Repeats within the file are no fresh evidence. The period is the least shift that maps the pattern onto itself.
    period = (digits * 2).find(digits, 1)
    if period == 1:
        raise InputError("Every symbol of the pattern is the same. Give the one that was sent, of 2 to 16 levels.")
    return {"levels": int(levels.max()) + 1, "symbols": digits[:period]}, period


def _levels_of(digits: str) -> NDArray[np.intp]:
    """Return the (N,) levels of a pattern that a run file stores as text."""
    return np.searchsorted(_DIGITS, np.frombuffer(digits.encode(), np.uint8))


def _standard(order: object, pam: object) -> tuple[dict[str, Any], int]:
    """Return what a run file stores of a PRBS, and its period, which is as many symbols as it is bits."""
    if not isinstance(order, Integral):
        raise InputError(f"prbs is {order!r}. Give the order of the sequence as a number, such as 7.")
    prbs_tap(int(order))  # This refuses an order that is not standard.
    levels = 2 if pam is None else pam
    if not isinstance(levels, Integral) or int(levels) not in PRBS_LEVELS:
        raise InputError(f"pam is {pam!r}. Give the number of levels that the PRBS was sent on: 2, 4, 8 or 16.")
    return {"levels": int(levels), "prbs": int(order)}, 2 ** int(order) - 1


def gray_bits(levels: NDArray[np.uint8], bits: int) -> BitArray:
    """Return the (N, bits) Gray labels of (N,) levels, with the most significant bit first."""
    return BitMapping(bits).bits(levels)


class PatternAnalyser(SignalAnalyser[PatternReception]):
    """This analyser scores captures of a pattern. Each stretch that stays in step with it counts as a frame."""

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        super().__init__(info, decoder, equaliser)
        pattern = info.pattern or {}
        self._expected = pattern.get("prbs") or _levels_of(pattern["symbols"])
        """This is the order of the PRBS, or the (N,) levels of a listed pattern."""
        if self._options.ngmi and pattern["levels"] != 2**self.code.bits_per_symbol:
            raise InputError(
                f"The NGMI needs 2, 4, 8 or 16 levels, and the pattern has {pattern['levels']}. Leave it out."
            )

    def name_of(self, choice: str | Decoder) -> str:
        """Return a decoder's name. With no code to decode, every built-in one but MLSE is a plain threshold."""
        name = super().name_of(choice)
        return THRESHOLD if isinstance(choice, str) and choice != MLSE else name

    def receive(self, trace: Trace) -> PatternReception:
        try:
            return receive_pattern(
                trace.codes,
                trace.sample_rate_hz / self.info.chip_rate_hz,
                self._expected,
                self._options,
                trace.clip_codes,
                self._equaliser,
                self.code.bits_per_symbol,
            )
        except NoLockError as error:
            cause = Hint.of(error.args[0])
            if cause.kind != WRONG_RATE:
                raise
            rate_hz = trace.sample_rate_hz / cause.values["samples_per_chip"]
            raise NoLockError(f"{cause} At this sample rate, give --set frame.chip_rate_hz={rate_hz:.5g}") from None

    def _sent(self, capture: Capture, reception: PatternReception) -> BitArray:
        return reception.mapping.bits(reception.sent)

    def _decode(self, choice: str | Decoder, reception: PatternReception) -> tuple[BitArray, int]:
        if isinstance(choice, str):
            return reception.mapping.bits(reception.mlse() if choice == MLSE else reception.decided), 0
        # A user's decoder answers with the Gray labels of the code that it was given.
        labels, unproved = self._decode_chips(choice, reception.sigma, None, reception.chips[:, None])
        levels = BitMapping(self.code.bits_per_symbol).levels(labels)
        return reception.mapping.bits(levels), unproved

    def _hints(self, capture: Capture, reception: PatternReception) -> list[Hint]:
        return [_GRAY_NGMI] if self._options.ngmi and not reception.mapping.gray else []

    def _count(self, reception: PatternReception, sent: BitArray, decoded: BitArray) -> Tally:
        period = self.info.frame["payload_symbols"]
        cluster = min(max(period // _LEAST_CLUSTERS, 1), CLUSTER_SYMBOLS)
        tally = Tally.empty(1)
        sent_stretches = np.split(sent, reception.relocks)
        decoded_stretches = np.split(decoded, reception.relocks)
        for expected, bits in zip(sent_stretches, decoded_stretches, strict=True):
            tally += count_errors(expected[:period], bits, users=1, cluster_symbols=cluster)
        return tally

    def _frames(self, reception: PatternReception) -> tuple[int, int]:
        return len(reception.relocks) + 1, reception.gaps

    def _equivocation(self, reception: PatternReception, sent: BitArray) -> tuple[int, ...]:
        labels = gray_bits(reception.sent, self.code.bits_per_symbol)
        return equivocation(self.code, reception.chips[:, None], labels, reception.sigma, None)
