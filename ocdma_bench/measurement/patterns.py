"""Score a known pattern of 2 to 16 levels that has no code and no frame: the first check of any link."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.coding.decoders.registry import Decoder
from ocdma_bench.coding.soft import equivocation
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.pattern_receiver import PatternReception, receive_pattern
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.payload import prbs_tap
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import MLSE, Bits, DecoderChoice, SignalAnalyser, segment_info
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.tally import CLUSTER_SYMBOLS, Tally, count_errors
from ocdma_bench.storage.records import Capture, SegmentInfo

THRESHOLD = "threshold"
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_LEAST_CLUSTERS = 8
"""A short pattern is cut into this many, since the scatter of two or three would make the interval uselessly wide."""


def pattern_info(settings: Settings, sent: NDArray[np.uint8] | int) -> SegmentInfo:
    """Of `sent`, (N,) levels from 0 or the order of a PRBS, at the rate and with the receiver of `settings`."""
    if isinstance(sent, np.ndarray):
        listed = _DIGITS[sent].tobytes().decode()
        period = (listed * 2).find(listed, 1)  # Repeats within the file are no fresh evidence.
        if period == 1:
            raise InputError("Every symbol of the pattern is the same. Give the one that was sent, of 2 to 16 levels.")
        levels, pattern = int(sent.max()) + 1, {"symbols": listed[:period]}
    elif isinstance(sent, Integral) and prbs_tap(int(sent)):
        levels, period, pattern = 2, 2 ** int(sent) - 1, {"prbs": int(sent)}
    else:
        raise InputError(f"prbs is {sent!r}. Give the order of the sequence as a number, such as 7.")
    bit_rate_bps = settings.frame.bit_rate_bps
    rate_hz = bit_rate_bps / float(np.log2(levels)) if bit_rate_bps else settings.frame.chip_rate_hz
    code = {"code.family": "pam", "code.levels": 1 << (levels - 1).bit_length()}
    plain = Settings(receiver=settings.receiver).changed(code | {"code.length": 1, "frame.chip_rate_hz": rate_hz})
    info = segment_info(Transmitter(plain), rate_hz, "file")
    return replace(info, frame=info.frame | {"payload_symbols": period}, pattern={"levels": levels, **pattern})


def gray_bits(levels: NDArray[np.uint8], bits: int) -> Bits:
    """(N, bits) with the most significant first. Neighbouring levels differ in one bit."""
    return np.unpackbits((levels ^ levels >> 1).astype(np.uint8)[:, None], axis=1)[:, 8 - bits :]


class PatternAnalyser(SignalAnalyser[PatternReception]):
    """Each stretch of a record that stays in step with the pattern counts as a frame."""

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        super().__init__(info, decoder, equaliser)
        pattern = info.pattern or {}
        self._expected = pattern.get("prbs") or np.searchsorted(
            _DIGITS, np.frombuffer(pattern["symbols"].encode(), "u1")
        )
        if self._options.ngmi and pattern["levels"] != 2**self.code.bits_per_symbol:
            raise InputError(
                f"The NGMI needs 2, 4, 8 or 16 levels, and the pattern has {pattern['levels']}. Leave it out."
            )

    def name_of(self, choice: str | Decoder) -> str:
        name = super().name_of(choice)
        return THRESHOLD if isinstance(choice, str) and choice != MLSE else name

    def receive(self, trace: Trace) -> PatternReception:
        per_chip = trace.sample_rate_hz / self.info.chip_rate_hz
        return receive_pattern(trace.codes, per_chip, self._expected, self._options, trace.clip_codes, self._equaliser)

    def _sent(self, capture: Capture, reception: PatternReception) -> Bits:
        return gray_bits(reception.sent, self.code.bits_per_symbol)

    def _decode(self, choice: str | Decoder, reception: PatternReception) -> tuple[Bits, int]:
        if not isinstance(choice, str):
            return self._decode_chips(choice, reception.sigma, None, reception.chips[:, None])
        return gray_bits(reception.mlse() if choice == MLSE else reception.decided, self.code.bits_per_symbol), 0

    def _count(self, reception: PatternReception, sent: Bits, decoded: Bits) -> Tally:
        period = self.info.frame["payload_symbols"]
        cluster, tally = min(max(period // _LEAST_CLUSTERS, 1), CLUSTER_SYMBOLS), Tally.empty(1)
        for expected, bits in zip(np.split(sent, reception.relocks), np.split(decoded, reception.relocks), strict=True):
            tally += count_errors(expected[:period], bits, users=1, cluster_symbols=cluster)
        return tally

    def _frames(self, reception: PatternReception) -> tuple[int, int]:
        return len(reception.relocks) + 1, reception.gaps

    def _equivocation(self, reception: PatternReception, sent: Bits) -> tuple[int, ...]:
        return equivocation(self.code, reception.chips[:, None], sent, reception.sigma, None)
