"""Score one capture: receiver, decoders, error counter. The same for hardware, simulation and replay."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import BitArray
from ocdma_bench.coding.decoders.progress import OnFraction, in_short_steps
from ocdma_bench.coding.decoders.registry import (
    Decoder,
    decode_counted,
    decoder_name,
    decoder_that_runs,
    informed,
    make_decoder,
)
from ocdma_bench.coding.soft import equivocation, require_soft_output
from ocdma_bench.errors import BenchError, InputError, NoLockError
from ocdma_bench.link.receive.pattern_receiver import PatternReception
from ocdma_bench.link.receive.receiver import Reception, receive
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.frame import PREAMBLE_CHIPS, FrameFormat
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.settings.validation import validate
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION, Diagnostics
from ocdma_bench.statistics.gains import Gains
from ocdma_bench.statistics.tally import Score, Tally, count_errors
from ocdma_bench.storage.records import Capture, SegmentInfo

DecoderChoice = str | Decoder | Sequence[str | Decoder] | None
"""A decoder's name or object, or several. None is the one in the settings."""
R = TypeVar("R", Reception, PatternReception)

MLSE = "mlse"
OWN_EQUALISER = "own_equaliser"
"""Among a segment's diagnostics, if a user's equaliser took the place of ours."""
_COMPARED_SYMBOLS = 256
_LEAST_AMPLITUDE = 1e-3
"""A user whose light is off can be measured at an amplitude of zero or less, which has no logarithm."""
_UNRELATED = "The frame locks, but its bits are unrelated to those expected."
_UNRELATED_SIGMAS = 5
"""By so much must the match with the payload fall short, for noise not to be the reason."""
_INSERTED = Hint("inserted", "Errors were inserted on purpose, so this is not the link's own BER.")
_UNVERIFIED = Hint(
    "unverified_code", "This matrix is too large to verify as uniquely decodable: errors may be the code's own."
)
_OWN_DECODER_LOCK = Lock()
"""A user's decoder need not be safe to call from two threads at once."""


@dataclass(frozen=True, eq=False)
class Analysis:
    score: Score
    capture: Capture | None = None
    """None where only the score was kept."""
    reception: Reception | PatternReception | None = None
    """None where nothing locked."""
    sent: BitArray | None = None
    """(N, B) the bits that the reception's symbols follow, round and round."""
    decoded: dict[str, BitArray] = field(default_factory=dict)
    """By decoder, (symbols, B)."""


def segment_info(transmitter: Transmitter, chip_rate_hz: float, origin: str) -> SegmentInfo:
    """What a receiver needs to know of `transmitter`."""
    settings, frame, calibration = transmitter.settings, transmitter.frame, transmitter.calibration
    return SegmentInfo(
        settings=settings.to_dict(),
        matrix=transmitter.code.matrix,
        user_numbers=transmitter.user_numbers,
        frame={"version": frame.version, "payload_symbols": frame.payload_symbols},
        chip_rate_hz=chip_rate_hz,
        origin=origin,
        decoders=(settings.receiver.decoder,),
        calibration=calibration.to_dict() if calibration else None,
        receiver_version=RECEIVER_VERSION,
    )


def payload_period(info: SegmentInfo) -> int:
    """Symbols after which what a capture holds repeats: a frame, or a PRBS that is shorter."""
    kind, symbols = info.settings["frame"]["payload"], info.frame["payload_symbols"]
    return min(symbols, (1 << int(kind.removeprefix("prbs"))) - 1) if kind.startswith("prbs") else symbols


def unlocked(capture: Capture, cause: str, frames_lost: int = 1) -> Analysis:
    found = Diagnostics(no_lock="\n".join([cause, *capture.trace.warnings]), hints=[Hint("no_lock", cause)])
    return Analysis(_score(capture, 0, frames_lost, {}, found), capture)


def _score(capture: Capture, frames: int, lost: int, tallies: dict[str, Tally], found: Diagnostics) -> Score:
    found = found | {"hints": [*map(Hint.of, capture.trace.warnings), *found["hints"]]}
    samples, retaken = len(capture.trace.codes), capture.trace.retaken
    return Score(capture.index, capture.utc, samples, frames, lost, tallies, found, capture.power_w, retaken)


class SignalAnalyser(ABC, Generic[R]):
    """Holds no state between captures, and can be pickled. Raises `InputError` if a decoder cannot serve the code."""

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        if equaliser is not None and (isinstance(equaliser, type) or not isinstance(equaliser, OwnEqualiser)):
            raise InputError(f"{equaliser!r} is not an equaliser. Give an object with fit and apply methods.")
        self.code, self._equaliser = info.code, equaliser
        self._options = validate(ReceiverSettings, info.settings["receiver"])
        self._decoders = self._by_name(decoder)
        self.built_in = equaliser is None and all(isinstance(each, str) for each in self._decoders.values())
        noted = {key: value for key, value in info.diagnostics.items() if key != OWN_EQUALISER}
        noted |= {} if equaliser is None else {OWN_EQUALISER: True}
        self.info = replace(info, decoders=tuple(self._decoders), receiver_version=RECEIVER_VERSION, diagnostics=noted)
        for each in self._decoders.values():
            self._decoder(each, sigma=0.1)
        if self._options.ngmi:
            require_soft_output(self.code)

    def analyse(self, capture: Capture | Analysis, progress: OnFraction | None = None) -> Analysis:
        """Receive, decode and count one capture. `progress` hears what share has been decoded.

        A stored analysis is given back as it is.
        """
        if isinstance(capture, Analysis):
            return capture

        def watch(done: float, share: float, fraction: float) -> None:
            if progress is not None:
                progress(done + share * fraction)

        tallies, decoded, share = {}, {}, 1 / len(self._decoders)
        with in_short_steps(partial(watch, 0, 0)):
            try:
                reception = self.receive(capture.trace)
            except NoLockError as error:
                return unlocked(capture, str(error), self._frames_in(capture.trace))
            sent = self._sent(capture, reception)
            hints: list[Hint] = self._hints(capture, reception)
            soft = self._equivocation(reception, sent) if self._options.ngmi else ()
        gains = self._gains(capture.trace, reception)
        for position, (name, choice) in enumerate(self._decoders.items()):
            with in_short_steps(partial(watch, position * share, share)):
                decoded[name], unproved = self._decode(choice, reception)
            counted = self._count(reception, sent, decoded[name])
            tallies[name] = replace(counted, unproved=unproved, equivocation=soft, gains=gains)
        found: Diagnostics = reception.diagnostics.copy()
        found["hints"] = [*found["hints"], *hints]
        return Analysis(_score(capture, *self._frames(reception), tallies, found), capture, reception, sent, decoded)

    def name_of(self, choice: str | Decoder) -> str:
        """The label of the decoder that runs for `choice`."""
        return decoder_that_runs(choice, self.code) if isinstance(choice, str) else decoder_name(choice)

    @abstractmethod
    def receive(self, trace: Trace) -> R:
        """Raises `NoLockError`."""

    @abstractmethod
    def _sent(self, capture: Capture, reception: R) -> BitArray: ...

    @abstractmethod
    def _decode(self, choice: str | Decoder, reception: R) -> tuple[BitArray, int]:
        """The bits, and the number of symbols that were not proved."""

    @abstractmethod
    def _count(self, reception: R, sent: BitArray, decoded: BitArray) -> Tally: ...

    @abstractmethod
    def _frames(self, reception: R) -> tuple[int, int]:
        """Counted and lost."""

    @abstractmethod
    def _equivocation(self, reception: R, sent: BitArray) -> tuple[int, ...]: ...

    def _frames_in(self, trace: Trace) -> int:
        """That are lost if `trace` does not lock."""
        return 1

    def _gains(self, trace: Trace, reception: R) -> Gains:
        """Return the gains of the counted frames. A signal without headers has none."""
        return Gains()

    def _hints(self, capture: Capture, reception: R) -> list[Hint]:
        return []

    def _by_name(self, choice: DecoderChoice) -> dict[str, str | Decoder]:
        if isinstance(choice, str):
            choice = choice.split(",")
        asked = list(choice or [self._options.decoder]) if choice is None or isinstance(choice, Sequence) else [choice]
        asked = [each.strip().lower() if isinstance(each, str) else each for each in asked]
        named: dict[str, str | Decoder] = {}
        for each in asked:  # Where two of our names stand for one decoder on this code, it runs once.
            named.setdefault(self.name_of(each), each)
        own = [each for each in asked if not isinstance(each, str)]
        if len(set(map(decoder_name, asked))) < len(asked) or any(
            named[decoder_name(each)] is not each for each in own
        ):
            raise InputError("Two of the decoders have the same name. Give each once, or give your own a `name`.")
        return named

    def _decoder(self, choice: str | Decoder, sigma: float, amplitudes: NDArray[np.float64] | None = None) -> Decoder:
        if not isinstance(choice, str):
            return informed(choice, self.code, sigma, amplitudes)
        retries, budget = self._options.retries, self._options.budget
        return make_decoder(choice, self.code, sigma, retries=retries, budget=budget, amplitudes=amplitudes)

    def _decode_chips(
        self, choice: str | Decoder, sigma: float, amplitudes: NDArray[np.float64] | None, chips: NDArray[np.float32]
    ) -> tuple[BitArray, int]:
        with nullcontext() if isinstance(choice, str) else _OWN_DECODER_LOCK:
            return decode_counted(self._decoder(choice, sigma, amplitudes), chips, self.code.bits_per_symbol)


class Analyser(SignalAnalyser[Reception]):
    """Of framed signals."""

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        if info.frame["version"] != FrameFormat.version:
            raise InputError(f"Frame version {info.frame['version']} needs a newer ocdma-bench. Upgrade to decode it.")
        super().__init__(info, decoder, equaliser)
        self.frame = FrameFormat(self.code, info.frame["payload_symbols"])
        training = self.frame.known.header[PREAMBLE_CHIPS:]
        self._training_energy = len(training) * float(training.var())

    def receive(self, trace: Trace) -> Reception:
        samples_per_chip = trace.sample_rate_hz / self.info.chip_rate_hz
        return receive(trace.codes, samples_per_chip, self.frame, self._options, trace.clip_codes, self._equaliser)

    def _sent(self, capture: Capture, reception: Reception) -> BitArray:
        return capture.payload

    def _decode(self, choice: str | Decoder, reception: Reception) -> tuple[BitArray, int]:
        decode = partial(self._decode_chips, choice, reception.sigma, reception.amplitudes)
        return reception.mlse(decode) if isinstance(choice, str) and choice == MLSE else decode(reception.chips)

    def _count(self, reception: Reception, sent: BitArray, decoded: BitArray) -> Tally:
        return count_errors(sent, decoded, users=self.code.users, period=payload_period(self.info))

    def _frames(self, reception: Reception) -> tuple[int, int]:
        return reception.frames, reception.frames_lost

    def _equivocation(self, reception: Reception, sent: BitArray) -> tuple[int, ...]:
        return equivocation(self.code, reception.chips, sent, reception.sigma, reception.amplitudes)

    def _frames_in(self, trace: Trace) -> int:
        chips = len(trace.codes) / (trace.sample_rate_hz / self.info.chip_rate_hz)
        return max(1, int(chips / self.frame.chips) - 1)

    def _gains(self, trace: Trace, reception: Reception) -> Gains:
        weakest = 1.0
        if reception.amplitudes is not None:
            weakest = max(float(reception.amplitudes.min()), _LEAST_AMPLITUDE)
        return Gains.of_capture(
            gains_v=reception.frame_gains * abs(trace.scale_v),
            sigma=reception.sigma,
            training_energy=self._training_energy,
            samples_per_chip=trace.sample_rate_hz / self.info.chip_rate_hz,
            weakest_amplitude=weakest,
        )

    def _hints(self, capture: Capture, reception: Reception) -> list[Hint]:
        hints = [_INSERTED] * any(RunEvent.of(event).kind == "inserted" for event in capture.events)
        hints += [_UNVERIFIED] * (self.code.proof is None)
        if self._unrelated(capture.payload, reception):
            if self.info.origin == "file":  # Nothing but the user's word says what this file's payload was.
                raise BenchError(f"{_UNRELATED} Give the frame.seed and frame.payload that the waveform was made with.")
            hints.append(Hint("unrelated", f"{_UNRELATED} Check that the generator takes each new waveform."))
        return hints

    def _unrelated(self, payload: BitArray, reception: Reception) -> bool:
        """Whether the chips show no trace of `payload`. A poor decoder cannot cause this; the count stands."""
        sent = self.code.spread(payload[:_COMPARED_SYMBOLS]).astype(np.float32)
        sent -= sent.mean(axis=0)
        frames = reception.chips.reshape(reception.frames, *reception.chips[: len(payload)].shape)[:, : len(sent)]
        energy = float(np.einsum("nl,nl->", sent, sent))
        best_match = float(np.einsum("fnl,nl->f", frames, sent).max())
        return best_match < energy / 2 and energy**0.5 / 2 > _UNRELATED_SIGMAS * reception.sigma


@dataclass(frozen=True, eq=False)
class Scoring:
    """How the captures of a measurement are to be scored."""

    decoders: DecoderChoice = None
    equaliser: OwnEqualiser | None = None
    decoding: OnFraction | None = None
    """This is called, from another thread, with the share of a long decode that is done."""

    def analyser(self, info: SegmentInfo) -> Analyser:
        return Analyser(info, self.decoders, self.equaliser)
