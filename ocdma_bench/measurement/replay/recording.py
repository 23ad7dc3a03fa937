"""One view of any recording, run file, scope file or array: captures that can be decoded in any order."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, Self, TypedDict, Unpack

from numpy.typing import ArrayLike

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import Analysis, DecoderChoice
from ocdma_bench.measurement.replay.pattern_files import read_pattern
from ocdma_bench.measurement.replay.runs import RunPart, run_parts
from ocdma_bench.measurement.replay.scope_files import ScopePart, Source, read_channels
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.storage.runfile import RunReader, is_run_file

Part = RunPart | ScopePart
"""The `length` captures of one setting, each of them `stored`, with their `info` and their `analyser`."""


class SourceOptions(TypedDict, total=False):
    """How a recording is to be read."""

    equaliser: OwnEqualiser | None
    channel: str | int | None
    pattern: PathLike | ArrayLike | None
    prbs: int | None
    pam: int | None
    raw: str | None
    sample_rate_hz: float | str | None


class Recording:
    """A scope file has one part, and is taken to have been sent with `settings`. A run file uses their `[receiver]`."""

    def __init__(
        self, source: Source, settings: Settings, decoder: DecoderChoice = None, **reading: Unpack[SourceOptions]
    ) -> None:
        self.settings = settings
        equaliser = reading.pop("equaliser", None)
        self.run: RunReader | None = None
        self.parts: Sequence[Part]
        if not isinstance(source, str | os.PathLike) or reading.get("raw") is not None or not is_run_file(source):
            self.parts = [_scope_part(source, settings, decoder, equaliser, reading)]
        elif any(value is not None for value in reading.values()):
            raise InputError(f"{source} is a run file, which holds its own pattern, channel and rate. Leave those out.")
        else:
            self.run = RunReader(source)
            try:
                self.parts = run_parts(self.run, settings, decoder, equaliser)
            except BaseException:
                self.close()
                raise

    @classmethod
    def checked(
        cls,
        source: Source,
        bench: PathLike | None,
        overrides: Mapping[str, Any] | None,
        decoder: DecoderChoice,
        one_decoder: bool = False,
        **reading: Unpack[SourceOptions],
    ) -> Self:
        """From what a user gave. Refuses at once whatever part cannot be decoded as asked."""
        recording = cls(source, load_settings(bench, overrides), decoder, **reading)
        try:
            fixed = [key for key in overrides or () if not key.strip().lower().startswith("receiver.")]
            if recording.run and fixed:
                raise InputError(f"{fixed[0]} was fixed when the run was recorded. Only receiver settings can change.")
            for part in recording.parts:
                if one_decoder and isinstance(part, RunPart):
                    part.use_first_decoder()
                _ = part.analyser
        except BaseException:
            recording.close()
            raise
        return recording

    def analyse(self, part: int, position: int, cancel: Event | None = None) -> Analysis:
        """Analyse a capture for viewing. Where the stored score stands, kept samples are received all the same."""
        stored = self.parts[part].stored(position)
        analyser = self.parts[part].analyser
        if isinstance(stored, Analysis) and stored.capture is not None:
            return replace(analyser.analyse(stored.capture, cancel), score=stored.score)
        return analyser.analyse(stored, cancel)

    def close(self) -> None:
        if self.run is not None:
            self.run.close()


def _scope_part(
    source: Source, settings: Settings, decoder: DecoderChoice, equaliser: OwnEqualiser | None, reading: SourceOptions
) -> ScopePart:
    pattern = reading.get("pattern")
    prbs = reading.get("prbs")
    pam = reading.get("pam")
    if pattern is not None and prbs is not None:
        raise InputError("Both a pattern and a PRBS are given. Give the one that was sent.")
    if pam is not None and prbs is None:
        raise InputError(
            "--pam says how many levels a PRBS was sent on. Give its order too, as in --prbs 15 --pam 4. A pattern "
            "lists its own levels, and needs no --pam."
        )
    read = partial(read_channels, source, reading.get("channel"), reading.get("raw"), reading.get("sample_rate_hz"))
    if pattern is None:
        return ScopePart(read(), settings, decoder, equaliser, prbs, pam)
    sent = read_pattern(source, pattern)
    channels = read(sent.variable)
    received = {name: traces for name, traces in channels.items() if name.lower() != str(sent.variable).lower()}
    if not received:
        raise InputError(
            f"{sent.variable} is the pattern, and cannot also be the received samples. Choose another channel."
        )
    return ScopePart(received, settings, decoder, equaliser, sent.levels, hints=sent.hints)
