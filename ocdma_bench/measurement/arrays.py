"""Captures as arrays, one at a time, so that a run of any size can be walked through in a notebook.

The way in is `open_run`. It gives a `Run`, which yields a `DecodedCapture` for each record. A segment of a run is the
captures of one setting.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import BitArray, PathLike
from ocdma_bench.coding.code import whole_number
from ocdma_bench.coding.decoders.registry import Decoder
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.pattern_receiver import PatternReception
from ocdma_bench.link.receive.receiver import Reception
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.measurement.decoder_choice import DecoderPair, require_one_decoder
from ocdma_bench.measurement.export import write_mat
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.measurement.replay.recording import Recording, SourceOptions
from ocdma_bench.measurement.replay.scope_files import Source
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.export import result_rows
from ocdma_bench.storage.records import Capture, SegmentInfo
from ocdma_bench.text.labels import counted


class DecodedCapture:
    """A decoded capture is one record, and what the receiver makes of it. It is decoded when that is first asked for.

    N is the number of symbols that count: 0 if nothing locked. K is the number of bits in a symbol, one for each user
    except in PAM. L is the number of chips in a symbol.
    """

    def __init__(self, info: SegmentInfo, capture: Capture, analyse: Callable[[], Analysis], segment: int = 0) -> None:
        self.info = info
        self.segment = segment
        self._analyse = analyse
        self.index = capture.index
        self.utc = capture.utc
        self.trace = capture.trace
        self.power_w = capture.power_w
        self.code = info.code
        self.point = info.point
        self.chip_rate_hz = info.chip_rate_hz
        self.sample_rate_hz = capture.trace.sample_rate_hz
        self.decoder = info.decoders[0]

    @classmethod
    def of(cls, info: SegmentInfo, analysis: Analysis) -> Self:
        """Wrap an analysis that still holds its capture."""
        assert analysis.capture is not None
        return cls(info, analysis.capture, lambda: analysis)

    @cached_property
    def analysis(self) -> Analysis:
        return self._analyse()

    @property
    def volts(self) -> NDArray[np.float64]:
        """Return the (samples,) record in volts."""
        return self.trace.volts

    @property
    def reception(self) -> Reception | PatternReception | None:
        """Return the receiver's own account of the record, or None if nothing locked."""
        return self.analysis.reception

    @property
    def frames(self) -> int:
        return self.analysis.score.frames

    @property
    def frames_lost(self) -> int:
        return self.analysis.score.frames_lost

    @property
    def diagnostics(self) -> Diagnostics:
        return self.analysis.score.diagnostics

    @property
    def chips(self) -> NDArray[np.float32]:
        """Return the (N, L) chips after the equaliser, in steps between levels."""
        chips = np.empty(0, np.float32) if self.reception is None else self.reception.chips
        return chips.reshape(-1, self.code.length)

    @cached_property
    def sent_bits(self) -> BitArray:
        """Return the (N, K) bits that were sent."""
        decoded = self.decoded_bits
        sent = self.analysis.sent
        if sent is None:  # Nothing locked, so there are no rows.
            return decoded
        return np.resize(sent, decoded.shape)  # What was sent repeats, round and round.

    @property
    def decoded_bits(self) -> BitArray:
        """Return the (N, K) bits that the decoder gave."""
        return self.analysis.decoded.get(self.decoder, np.empty((0, self.code.bits_per_symbol), np.uint8))

    @property
    def error_positions(self) -> NDArray[np.intp]:
        """Return the row and the column of each wrong bit, as an (errors, 2) array."""
        return np.argwhere(self.sent_bits != self.decoded_bits)

    def __repr__(self) -> str:
        samples = len(self.trace.codes)
        return f"<Capture {self.index} of segment {self.segment}: {samples:,} samples, {self.info.format}>"


class Run:
    """A run is a recording, as `open_run` gives it. Use it in a `with` block, or `close` it."""

    def __init__(self, recording: Recording, source: Path | None) -> None:
        self._recording = recording
        self._source = source
        self._closed = False
        self.note = recording.run.note if recording.run else ""
        self.points = [part.info.point for part in recording.parts]
        """This lists, for each segment, the settings that set it apart from the others."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._recording.close()
        self._closed = True

    @property
    def results(self) -> list[Result]:
        """Return the results as a run file stores them, with no decoding. A scope file has none."""
        return [result for part in self._open_parts() for result in part.stored_results()]

    def captures(self, segment: int | None = None) -> Iterator[DecodedCapture]:
        """Yield the captures of one segment, numbered as in `points`, or of all. Each is read when reached."""
        parts = dict(enumerate(self._open_parts()))
        if segment is not None and (not isinstance(segment, int | np.integer) or segment not in parts):
            raise InputError(f"There is no segment {segment!r}. Choose from 0 to {len(parts) - 1}.")
        if segment is not None:
            parts = {segment: parts[segment]}
        return self._first_captures(None, parts)

    def save_mat(self, path: PathLike, *, captures: int | None = None, overwrite: bool = False) -> int:
        """Write `info`, and the structures `capture_1`, `capture_2` and so on. Return how many of those there are.

        `captures` limits them to the first few of each segment.
        """
        limit = None if captures is None else whole_number(captures, "captures", 1, 2**62)
        if self._source and isinstance(path, str | os.PathLike) and Path(path).exists() and self._source.samefile(path):
            raise InputError(f"{path} is the file being read. Choose another name for the output.")
        parts = dict(enumerate(self._open_parts()))
        if not any(part.kept for part in parts.values()):
            raise InputError("The run holds no samples to export. Record it again, keeping its captures.")
        chosen = self._first_captures(limit, parts)
        saved = 0

        def variables() -> Iterator[tuple[str, Any]]:
            nonlocal saved
            for capture in chosen:
                saved += 1
                yield f"capture_{saved}", _matlab_fields(capture)
            yield "info", {"captures": saved, "note": self.note, "results": result_rows(self.results)}

        write_mat(path, variables(), overwrite)
        return saved

    def _first_captures(self, limit: int | None, parts: dict[int, Part]) -> Iterator[DecodedCapture]:
        """Yield up to `limit` captures of each part, after warning of how they may differ from those counted."""
        missing = sum(part.length - part.kept for part in parts.values())
        if missing:
            warnings.warn(f"The samples of {missing:,} captures were not kept, so those are left out.", stacklevel=3)
        if any(part.counted_by_other_receiver for part in parts.values()):
            warnings.warn("Another receiver counted this run, so its stored counts may differ.", stacklevel=3)
        return chain.from_iterable(islice(self._captures(number, part), limit) for number, part in parts.items())

    def _captures(self, number: int, part: Part) -> Iterator[DecodedCapture]:
        info = replace(part.info, decoders=part.analyser.info.decoders)
        for position in range(part.length):
            self._require_open()
            capture = part.capture(position)
            if capture is not None:
                yield DecodedCapture(info, capture, partial(part.analyser.analyse, capture), number)

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("The run is closed. Read its captures within the `with` block.")

    def _open_parts(self) -> Sequence[Part]:
        self._require_open()
        return self._recording.parts

    def __repr__(self) -> str:
        parts = self._recording.parts
        return f"<Run: {counted(sum(part.length for part in parts), 'capture')} in {len(parts):,} segment(s)>"


def _matlab_fields(capture: DecodedCapture) -> dict[str, Any]:
    """Return the fields of a capture's structure in a MAT file. Positions are numbered from 1, as MATLAB does."""
    same = ("utc", "point", "sample_rate_hz", "chip_rate_hz", "power_w", "decoder", "frames", "frames_lost", "chips")
    return {name: getattr(capture, name) for name in same} | {
        "segment": capture.segment + 1,
        "origin": capture.info.origin,
        "channel": capture.trace.channel,
        "matrix": capture.code.matrix.astype(float),
        "user_numbers": capture.info.user_numbers,
        "volts": capture.volts.astype(np.float32),
        "sent_bits": capture.sent_bits.astype(bool),
        "decoded_bits": capture.decoded_bits.astype(bool),
        "error_positions": capture.error_positions + 1.0,
        "snr_db": capture.diagnostics.get("snr_db"),
        "hints": [*capture.info.hints, *capture.diagnostics.get("hints", ())],
    }


def open_run(
    path: Source,
    *,
    decoder: str | Decoder | None = None,
    equaliser: OwnEqualiser | None = None,
    bench: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    channel: str | int | None = None,
    pattern: PathLike | ArrayLike | None = None,
    prbs: int | None = None,
    pam: int | None = None,
    raw: str | None = None,
    sample_rate_hz: float | str | None = None,
) -> Run:
    """Open whatever `replay` takes, with its options, to have the captures as arrays.

    By default the bits are those of the first built-in decoder that the run used.
    """
    require_one_decoder(decoder, "open_run", "Open the run once for each.")
    reading = SourceOptions(
        equaliser=equaliser,
        channel=channel,
        pattern=pattern,
        prbs=prbs,
        pam=pam,
        raw=raw,
        sample_rate_hz=sample_rate_hz,
    )
    choice = DecoderPair() if decoder is None else decoder
    recording = Recording.checked(path, bench, overrides, choice, **reading)
    for part in recording.parts:
        if part.refusal:
            channel = part.info.diagnostics["channel"]
            warnings.warn(f"{part.refusal}\nThe captures are those of channel {channel}.", stacklevel=2)
    return Run(recording, Path(path) if isinstance(path, str | os.PathLike) else None)
