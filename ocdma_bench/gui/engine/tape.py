"""A recording, opened as the Replay tab's form asks. Not for the GUI thread."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.campaign.report.data import read_results
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import code_of
from ocdma_bench.measurement.analysis import Analysis, unlocked
from ocdma_bench.measurement.replay.recording import Recording
from ocdma_bench.measurement.replay.runs import RunPart
from ocdma_bench.measurement.replay.scope_files import ScopePart
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.code import CodeSettings
from ocdma_bench.settings.receiver import COMPARE, decoders_of
from ocdma_bench.settings.validation import validate
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import is_run_file
from ocdma_bench.text.quantity import format_quantity

CHANNEL = "channel"
SAMPLE_RATE = "sample-rate"
PATTERN = "pattern"
PAM = "pam"
"""These options of `replay` stand beside the settings' keys in a request's changes."""


@dataclass(frozen=True)
class ReplayRequest:
    """A file, and how to decode it."""

    path: Path
    bench: Settings
    """What a scope file is taken to have been sent with."""
    changes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, Any]:
        """These are the options of `replay` that a scope file is to be read with."""
        given = {name: self.changes[name] for name in (CHANNEL, SAMPLE_RATE, PATTERN) if self.changes.get(name)}
        if prbs := re.fullmatch(r"(?i)prbs\W?(\d+)", given.get(PATTERN, "").strip()):
            given |= {PATTERN: None, "prbs": int(prbs[1]), PAM: self.changes.get(PAM)}
        return given


class Tape:
    """The parts of a recording that hold captures, and what to say of it."""

    def __init__(self, request: ReplayRequest) -> None:
        self.request, self.of_scope = request, not is_run_file(request.path)
        self._recording = _scope_file(request) if self.of_scope else _run_file(request)
        self.settings, self.close = self._recording.settings, self._recording.close
        self.parts = self._recording.parts = [part for part in self._recording.parts if part.length]
        self.campaign: list[Result] = []
        """As stored, if the run is a campaign's."""
        self.lengths, self.events = [part.length for part in self.parts], list[str]()
        try:
            if not self.parts:
                raise InputError(f"{request.path} holds no capture yet. Open it again once it does.")
            _ = self.parts[0].analyser  # Refuses decoders that cannot serve.
            if (run := self._recording.run) is not None and run.kind == "campaign" and not request.changes:
                self.campaign = read_results(run).results
        except BaseException:
            self.close()
            raise
        if isinstance(part := self.parts[0], ScopePart):
            trace = part.traces[0]
            rate = format_quantity(trace.sample_rate_hz, "Hz", 4).replace("Hz", "Sa/s")
            self.facts = f"{len(trace.codes):,} samples at {rate}, channel {trace.channel or 1}."
        elif (run := self._recording.run) is not None:
            made = run.created_utc[:16].replace("T", " ")
            self.facts = f"Recorded {made} UTC, {sum(self.lengths):,} captures.\n{run.note}".strip()
            self.events = [f"At {each['utc'][11:19]} UTC in the run: {each['text']}" for each in run.events[-100:]]

    @property
    def channels(self) -> tuple[str, ...]:
        return part.channels if isinstance(part := self.parts[0], ScopePart) else ()

    def analyse(self, part: int, position: int, cancel: Event) -> Analysis:
        try:
            return self._recording.analyse(part, position, cancel)
        except InputError as error:  # The chip rate, which is only a guess so far, may not suit a scope file.
            if not isinstance(scope := self.parts[part], ScopePart):
                raise
            return unlocked(scope.stored(position), str(error))


def _scope_file(request: ReplayRequest) -> Recording:
    settings = request.bench.changed({key: value for key, value in request.changes.items() if "." in key})
    options = {name.replace(SAMPLE_RATE, "sample_rate_hz"): value for name, value in request.options.items()}
    chosen = PATTERN not in options or {"receiver.decoder", COMPARE} & set(request.changes)
    decoders = decoders_of(settings.receiver.decoder, request.changes.get(COMPARE)) if chosen else None
    return Recording(request.path, settings, decoders, **options)


def _run_file(request: ReplayRequest) -> Recording:
    # The decoders are passed by name, so that a run which kept only its counts can still show either of two.
    changes = dict(request.changes)
    first = changes.pop("receiver.decoder", None)
    recording = Recording(request.path, Settings().changed({key: v for key, v in changes.items() if "." in key}))
    for part in recording.parts:
        if isinstance(part, RunPart) and not part.segment.info.pattern:
            ran = [*(name for name in part.segment.info.decoders if name in DECODER_NAMES), None, None]
            part.decoder = decoders_of(first or ran[0] or DECODER_NAMES[0], changes.get(COMPARE, ran[1]))
    return recording


def whole_matrix(info: SegmentInfo) -> NDArray[np.uint8]:
    """(L, K) with the users who were off too. Of a user's own code only the active columns are stored."""
    code = info.settings["code"]
    if code["file"] is None:
        return code_of(validate(CodeSettings, code)).matrix.astype(np.uint8)
    matrix = np.zeros((len(info.matrix), max(info.user_numbers)), dtype=np.uint8)
    matrix[:, np.array(info.user_numbers) - 1] = info.matrix
    return matrix
