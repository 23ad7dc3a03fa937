"""Score one capture: the receiver, then the decoders, then the error counter.

This is the same for hardware, simulation and replay. `Analyser` does it for the bench's own frames, and `patterns.py`
for a bare pattern such as a PRBS.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from typing import Generic, TypeVar

import numpy as np

from instruments.trace import Trace
from ocdma_bench.aliases import BitArray, Float32Array, Float64Array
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
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, require_equaliser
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
"""A choice is a decoder's name or object, or several. None stands for the decoder in the settings."""
R = TypeVar("R", Reception, PatternReception)

MLSE = "mlse"
OWN_EQUALISER = "own_equaliser"
"""A segment's diagnostics have this key if a user's equaliser took the place of ours."""

_TRIAL_SIGMA = 0.1
"""Each decoder is made once with this noise, to see whether it can serve the code."""
_LEAST_AMPLITUDE = 1e-3
"""A user whose light is off can be measured at an amplitude of zero or less, which has no logarithm."""
_COMPARED_SYMBOLS = 256
"""This many symbols of each frame are compared with the payload, to see whether it is the payload at all."""
_UNRELATED_SIGMAS = 5
"""The match with the payload must fall short by this many standard deviations, for noise not to be the reason."""
_UNRELATED = "The frame locks, but its bits are unrelated to those expected."
_INSERTED = Hint("inserted", "Errors were inserted on purpose, so this is not the link's own BER.")
_UNVERIFIED = Hint(
    "unverified_code", "This matrix is too large to verify as uniquely decodable: errors may be the code's own."
)
_OWN_DECODER_LOCK = Lock()
"""A user's decoder need not be safe to call from two threads at once."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that is known of one capture. Only the score is always there."""

    score: Score
    capture: Capture | None = None
    """This is None where the samples were not kept."""
    reception: Reception | PatternReception | None = None
    """This is None where nothing locked, or where only the score and the samples were kept."""
    sent: BitArray | None = None
    """These are the bits that were sent, (N, bits of a symbol). The reception's symbols follow them round and round."""
    decoded: dict[str, BitArray] = field(default_factory=dict)
    """These are the bits that each decoder gave, (symbols, bits of a symbol)."""

    @property
    def is_whole(self) -> bool:
        """Whether it holds all that the receiver made of the capture, as plots need."""
        return self.capture is not None and (self.reception is not None or not self.score.frames)


def segment_info(transmitter: Transmitter, chip_rate_hz: float, origin: str) -> SegmentInfo:
    """Return what a receiver needs to know of `transmitter`."""
    settings = transmitter.settings
    calibration = transmitter.calibration
    return SegmentInfo(
        settings=settings.to_dict(),
        matrix=transmitter.code.matrix,
        user_numbers=transmitter.user_numbers,
        frame={"version": transmitter.frame.version, "payload_symbols": transmitter.frame.payload_symbols},
        chip_rate_hz=chip_rate_hz,
        origin=origin,
        decoders=(settings.receiver.decoder,),
        calibration=calibration.to_dict() if calibration else None,
        receiver_version=RECEIVER_VERSION,
    )


def payload_period(info: SegmentInfo) -> int:
    """Return the number of symbols after which a capture's payload repeats: a frame, or a PRBS that is shorter."""
    payload = info.settings["frame"]["payload"]
    frame_symbols = info.frame["payload_symbols"]
    if not payload.startswith("prbs"):
        return frame_symbols
    order = int(payload.removeprefix("prbs"))
    return min(frame_symbols, 2**order - 1)


def unlocked(capture: Capture, cause: str, frames_lost: int = 1) -> Analysis:
    """Return the analysis of a capture in which the receiver found nothing, because of `cause`."""
    diagnostics = Diagnostics(no_lock="\n".join([cause, *capture.trace.warnings]), hints=[Hint("no_lock", cause)])
    return Analysis(_score(capture, 0, frames_lost, {}, diagnostics), capture)


def _score(capture: Capture, frames: int, lost: int, tallies: dict[str, Tally], diagnostics: Diagnostics) -> Score:
    """Return the score of `capture`. The scope's warnings lead its hints."""
    trace = capture.trace
    diagnostics = diagnostics | {"hints": [*map(Hint.of, trace.warnings), *diagnostics["hints"]]}
    samples = len(trace.codes)
    return Score(
        capture.index, capture.utc, samples, frames, lost, tallies, diagnostics, capture.power_w, trace.retaken
    )


def _as_share(progress: OnFraction | None, position: int, parts: int) -> OnFraction | None:
    """Return a function that reports the progress of one of `parts` equal parts as that of the whole."""
    if progress is None:
        return None
    return lambda fraction: progress((position + fraction) / parts)


def _as_list(choice: DecoderChoice, default: str) -> list[str | Decoder]:
    """Return the decoders that `choice` names, with names in lower case."""
    decoders: Sequence[str | Decoder]
    if isinstance(choice, str):
        decoders = choice.split(",")
    elif choice is None or isinstance(choice, Sequence):
        decoders = choice or [default]
    else:
        decoders = [choice]
    return [decoder.strip().lower() if isinstance(decoder, str) else decoder for decoder in decoders]


class SignalAnalyser(ABC, Generic[R]):
    """The steps that every kind of signal shares. `R` is what the receiver makes of that kind.

    An analyser holds no state between captures, and can be pickled. Making one raises `InputError` if a decoder cannot
    serve the code.
    """

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        diagnostics = {key: value for key, value in info.diagnostics.items() if key != OWN_EQUALISER}
        if equaliser is not None:
            require_equaliser(equaliser)
            diagnostics[OWN_EQUALISER] = True
        self.code = info.code
        self._equaliser = equaliser
        self._options = validate(ReceiverSettings, info.settings["receiver"])
        self._decoders = self._by_name(decoder)
        self.built_in = equaliser is None and all(isinstance(choice, str) for choice in self._decoders.values())
        """Whether no part is the user's own."""
        self.info = replace(
            info, decoders=tuple(self._decoders), receiver_version=RECEIVER_VERSION, diagnostics=diagnostics
        )
        for choice in self._decoders.values():
            self._decoder(choice, _TRIAL_SIGMA)
        if self._options.ngmi:
            require_soft_output(self.code)

    def analyse(self, capture: Capture | Analysis, progress: OnFraction | None = None) -> Analysis:
        """Receive, decode and count one capture. `progress` hears what share has been decoded.

        A stored analysis is given back as it is.
        """
        if isinstance(capture, Analysis):
            return capture
        # The steps before decoding report that they are alive, and no more.
        with in_short_steps(progress and (lambda _: progress(0.0))):
            try:
                reception = self.receive(capture.trace)
            except NoLockError as error:
                return unlocked(capture, str(error), self._frames_in(capture.trace))
            sent = self._sent(capture, reception)
            hints: list[Hint] = self._hints(capture, reception)
            soft = self._equivocation(reception, sent) if self._options.ngmi else ()
        gains = self._gains(capture.trace, reception)
        tallies = {}
        decoded = {}
        for position, (name, choice) in enumerate(self._decoders.items()):
            with in_short_steps(_as_share(progress, position, len(self._decoders))):
                decoded[name], unproved = self._decode(choice, reception)
            tally = self._count(reception, sent, decoded[name])
            tallies[name] = replace(tally, unproved=unproved, equivocation=soft, gains=gains)
        diagnostics: Diagnostics = reception.diagnostics.copy()
        diagnostics["hints"] = [*diagnostics["hints"], *hints]
        frames, frames_lost = self._frames(reception)
        return Analysis(_score(capture, frames, frames_lost, tallies, diagnostics), capture, reception, sent, decoded)

    def name_of(self, choice: str | Decoder) -> str:
        """Return the label of the decoder that runs for `choice`."""
        if isinstance(choice, str):
            return decoder_that_runs(choice, self.code)
        return decoder_name(choice)

    @abstractmethod
    def receive(self, trace: Trace) -> R:
        """Turn samples into chips. Raises `NoLockError` if they hold no signal that the receiver can find."""

    @abstractmethod
    def _sent(self, capture: Capture, reception: R) -> BitArray:
        """Return the bits that were sent, as in `Analysis.sent`."""

    @abstractmethod
    def _decode(self, choice: str | Decoder, reception: R) -> tuple[BitArray, int]:
        """Return the decoded bits, and the number of symbols that the decoder could not prove to be the likeliest."""

    @abstractmethod
    def _count(self, reception: R, sent: BitArray, decoded: BitArray) -> Tally:
        """Count the errors of one decoder."""

    @abstractmethod
    def _frames(self, reception: R) -> tuple[int, int]:
        """Return the number of frames that were counted, and the number that were lost."""

    @abstractmethod
    def _equivocation(self, reception: R, sent: BitArray) -> tuple[int, ...]:
        """Return the information that the noise has cost each bit of a symbol, from which the NGMI follows."""

    def _frames_in(self, trace: Trace) -> int:
        """Return the number of frames that are lost if `trace` does not lock."""
        return 1

    def _gains(self, trace: Trace, reception: R) -> Gains:
        """Return the gains of the counted frames. A signal without headers has none."""
        return Gains()

    def _hints(self, capture: Capture, reception: R) -> list[Hint]:
        """Return the hints that need more than the receiver knows."""
        return []

    def _by_name(self, choice: DecoderChoice) -> dict[str, str | Decoder]:
        """Return the decoders by label. Where two of our names stand for one decoder on this code, it runs once."""
        asked = _as_list(choice, self._options.decoder)
        by_name: dict[str, str | Decoder] = {}
        for decoder in asked:
            by_name.setdefault(self.name_of(decoder), decoder)
        name_is_repeated = len(set(map(decoder_name, asked))) < len(asked)
        users_decoders = [decoder for decoder in asked if not isinstance(decoder, str)]
        ours_hides_theirs = any(by_name[decoder_name(decoder)] is not decoder for decoder in users_decoders)
        if name_is_repeated or ours_hides_theirs:
            raise InputError("Two of the decoders have the same name. Give each once, or give your own a `name`.")
        return by_name

    def _decoder(self, choice: str | Decoder, sigma: float, amplitudes: Float64Array | None = None) -> Decoder:
        """Return the decoder for a capture with this noise per chip, and these amplitudes of the users."""
        if not isinstance(choice, str):
            return informed(choice, self.code, sigma, amplitudes)
        options = self._options
        return make_decoder(
            choice, self.code, sigma, retries=options.retries, budget=options.budget, amplitudes=amplitudes
        )

    def _decode_chips(
        self, choice: str | Decoder, sigma: float, amplitudes: Float64Array | None, chips: Float32Array
    ) -> tuple[BitArray, int]:
        """Decode `chips`, (symbols, chips of a symbol). The return value is that of `_decode`."""
        turn = nullcontext() if isinstance(choice, str) else _OWN_DECODER_LOCK
        with turn:
            return decode_counted(self._decoder(choice, sigma, amplitudes), chips, self.code.bits_per_symbol)


class Analyser(SignalAnalyser[Reception]):
    """The analyser of the bench's own framed signals."""

    def __init__(self, info: SegmentInfo, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None) -> None:
        if info.frame["version"] != FrameFormat.version:
            raise InputError(f"Frame version {info.frame['version']} needs a newer ocdma-bench. Upgrade to decode it.")
        super().__init__(info, decoder, equaliser)
        self.frame = FrameFormat(self.code, info.frame["payload_symbols"])
        training = self.frame.known.header[PREAMBLE_CHIPS:]
        self._training_energy = len(training) * float(training.var())

    def receive(self, trace: Trace) -> Reception:
        samples_per_chip = self._samples_per_chip(trace)
        return receive(trace.codes, samples_per_chip, self.frame, self._options, trace.clip_codes, self._equaliser)

    def _samples_per_chip(self, trace: Trace) -> float:
        return trace.sample_rate_hz / self.info.chip_rate_hz

    def _sent(self, capture: Capture, reception: Reception) -> BitArray:
        return capture.payload

    def _decode(self, choice: str | Decoder, reception: Reception) -> tuple[BitArray, int]:
        decode = partial(self._decode_chips, choice, reception.sigma, reception.amplitudes)
        if isinstance(choice, str) and choice == MLSE:
            return reception.mlse(decode)
        return decode(reception.chips)

    def _count(self, reception: Reception, sent: BitArray, decoded: BitArray) -> Tally:
        return count_errors(sent, decoded, users=self.code.users, period=payload_period(self.info))

    def _frames(self, reception: Reception) -> tuple[int, int]:
        return reception.frames, reception.frames_lost

    def _equivocation(self, reception: Reception, sent: BitArray) -> tuple[int, ...]:
        return equivocation(self.code, reception.chips, sent, reception.sigma, reception.amplitudes)

    def _frames_in(self, trace: Trace) -> int:
        chips = len(trace.codes) / self._samples_per_chip(trace)
        return max(1, int(chips / self.frame.chips) - 1)  # A record begins anywhere, and so cuts one frame in two.

    def _gains(self, trace: Trace, reception: Reception) -> Gains:
        weakest = 1.0
        if reception.amplitudes is not None:
            weakest = max(float(reception.amplitudes.min()), _LEAST_AMPLITUDE)
        return Gains.of_capture(
            gains_v=reception.frame_gains * abs(trace.scale_v),
            sigma=reception.sigma,
            training_energy=self._training_energy,
            samples_per_chip=self._samples_per_chip(trace),
            weakest_amplitude=weakest,
        )

    def _hints(self, capture: Capture, reception: Reception) -> list[Hint]:
        hints = []
        if any(RunEvent.of(event).kind == "inserted" for event in capture.events):
            hints.append(_INSERTED)
        if self.code.proof is None:
            hints.append(_UNVERIFIED)
        if self._is_unrelated(capture.payload, reception):
            if self.info.origin == "file":  # Nothing but the user's word says what this file's payload was.
                raise BenchError(f"{_UNRELATED} Give the frame.seed and frame.payload that the waveform was made with.")
            hints.append(Hint("unrelated", f"{_UNRELATED} Check that the generator takes each new waveform."))
        return hints

    def _is_unrelated(self, payload: BitArray, reception: Reception) -> bool:
        """Return whether no frame's chips show a trace of `payload`. A poor decoder cannot cause this.

        The chips are correlated with those expected. The right payload gives their energy, and any other gives zero.
        """
        expected = self.code.spread(payload[:_COMPARED_SYMBOLS]).astype(np.float32)
        expected -= expected.mean(axis=0)
        frames = reception.chips.reshape(reception.frames, *reception.chips[: len(payload)].shape)
        energy = float(np.einsum("nl,nl->", expected, expected))
        best_match = float(np.einsum("fnl,nl->f", frames[:, : len(expected)], expected).max())
        is_beyond_noise = energy**0.5 / 2 > _UNRELATED_SIGMAS * reception.sigma
        return best_match < energy / 2 and is_beyond_noise


@dataclass(frozen=True, eq=False)
class Scoring:
    """How the captures of a measurement are to be scored."""

    decoders: DecoderChoice = None
    equaliser: OwnEqualiser | None = None
    decoding: OnFraction | None = None
    """This is called, from another thread, with the share of a long decode that is done."""

    @property
    def is_built_in(self) -> bool:
        """Whether no part is the user's own."""
        decoders = _as_list(self.decoders, default="")
        return self.equaliser is None and all(isinstance(decoder, str) for decoder in decoders)

    def analyser(self, info: SegmentInfo) -> Analyser:
        return Analyser(info, self.decoders, self.equaliser)
