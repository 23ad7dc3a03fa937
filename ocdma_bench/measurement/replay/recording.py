"""Open any recording as a list of parts, whose captures can be decoded in any order.

A recording is a run file, a file that a scope saved, or samples in memory. `part.py` says what a part offers.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, TypedDict, Unpack

from numpy.typing import ArrayLike

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import DecoderChoice
from ocdma_bench.measurement.decoder_choice import DecoderPair
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.measurement.replay.pattern_files import read_pattern
from ocdma_bench.measurement.replay.runs import run_parts
from ocdma_bench.measurement.replay.scope_files import ScopePart, Source, read_channels
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.storage.runfile import RunReader, is_run_file


class SourceOptions(TypedDict, total=False):
    """These options say how a recording is to be read. `replay` describes them."""

    equaliser: OwnEqualiser | None
    channel: str | int | None
    pattern: PathLike | ArrayLike | None
    prbs: int | None
    pam: int | None
    raw: str | None
    sample_rate_hz: float | str | None


class Recording:
    """A recording holds its `parts`, and the open `run` file if they come from one. Close it after use.

    A scope file is taken to have been sent with `settings`. A run file holds its own settings, and takes from
    `settings` only the receiver settings that were given explicitly.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        decoder: DecoderChoice | DecoderPair = None,
        **reading: Unpack[SourceOptions],
    ) -> None:
        self.settings = settings
        self.run: RunReader | None = None
        self.parts: Sequence[Part]
        equaliser = reading.pop("equaliser", None)
        if not isinstance(source, str | os.PathLike) or reading.get("raw") is not None or not is_run_file(source):
            self.parts = [_scope_part(source, settings, decoder, equaliser, reading)]
            return
        if any(value is not None for value in reading.values()):
            raise InputError(f"{source} is a run file, which holds its own pattern, channel and rate. Leave those out.")
        self.run = RunReader(source)
        with self.closed_on_error():
            self.parts = run_parts(self.run, settings, decoder, equaliser)

    @classmethod
    def checked(
        cls,
        source: Source,
        bench: PathLike | None,
        overrides: Mapping[str, Any] | None,
        decoder: DecoderChoice | DecoderPair,
        **reading: Unpack[SourceOptions],
    ) -> Self:
        """Open `source` with the arguments that a user gave, and refuse at once any part that cannot be so decoded."""
        recording = cls(source, load_settings(bench, overrides), decoder, **reading)
        with recording.closed_on_error():
            fixed = [key for key in overrides or () if not key.strip().lower().startswith("receiver.")]
            if recording.run and fixed:
                raise InputError(f"{fixed[0]} was fixed when the run was recorded. Only receiver settings can change.")
            for part in recording.parts:
                part.validate()
        return recording

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        """Close the recording if the block raises, and otherwise leave it open."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self.run is not None:
            self.run.close()


def _scope_part(
    source: Source,
    settings: Settings,
    decoder: DecoderChoice | DecoderPair,
    equaliser: OwnEqualiser | None,
    reading: SourceOptions,
) -> ScopePart:
    """Read the samples, and the pattern if one is given, and return them as a part."""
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
