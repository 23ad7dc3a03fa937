"""Open a run file or a scope file as the Replay tab's form asks, and describe it for that tab.

This reads the disk and decodes, so it is never called on the GUI thread.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.campaign.report.data import read_results
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import code_of
from ocdma_bench.measurement.decoder_choice import DecoderPair
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.measurement.replay.recording import Recording
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.code import CodeSettings
from ocdma_bench.settings.receiver import COMPARE
from ocdma_bench.settings.validation import validate
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunReader, is_run_file
from ocdma_bench.text.labels import counted, rate_text

# These options of the command `replay` stand beside the settings' keys in a request's changes.
CHANNEL = "channel"
SAMPLE_RATE = "sample-rate"
PATTERN = "pattern"
PAM = "pam"

_DECODER = "receiver.decoder"
_PRBS_NAME = re.compile(r"prbs\W?(\d+)", re.IGNORECASE)
_MOST_EVENTS = 100
"""The tab's log is given this many of a run's last events."""


@dataclass(frozen=True)
class ReplayRequest:
    """A request names a file, and says how to decode it."""

    path: Path
    bench: Settings
    """A scope file is taken to have been sent with these settings."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """This is what the user has edited in the form: settings, the decoder to compare with, and the options above."""

    @property
    def options(self) -> dict[str, Any]:
        """Return the options of the command `replay` with which a scope file is to be read."""
        given = {name: self.changes[name] for name in (CHANNEL, SAMPLE_RATE, PATTERN) if self.changes.get(name)}
        prbs = _PRBS_NAME.fullmatch(given.get(PATTERN, "").strip())
        if prbs:
            given |= {PATTERN: None, "prbs": int(prbs[1]), PAM: self.changes.get(PAM)}
        return given

    def open(self) -> Recording:
        """Open the file with the changes applied."""
        settings = {key: value for key, value in self.changes.items() if "." in key}
        decoders = DecoderPair(
            first=self.changes.get(_DECODER),
            second=self.changes.get(COMPARE),
            second_as_recorded=COMPARE not in self.changes,
        )
        if is_run_file(self.path):
            # A run that kept only its counts refuses any changed setting, but can still show either of its decoders.
            settings.pop(_DECODER, None)
            return Recording(self.path, Settings().changed(settings), decoders)
        options = self.options
        if SAMPLE_RATE in options:
            options["sample_rate_hz"] = options.pop(SAMPLE_RATE)
        return Recording(self.path, self.bench.changed(settings), decoders, **options)


class OpenRecording:
    """An open recording holds the parts that have captures, and what the Replay tab says about the file.

    A part is the captures of one setting. Raises `InputError` if there is none, or if the decoders cannot serve.
    """

    def __init__(self, request: ReplayRequest) -> None:
        self.request = request
        self._recording = request.open()
        run = self._recording.run
        self.settings = self._recording.settings
        self.is_scope_file = run is None
        self.parts = [part for part in self._recording.parts if part.length]
        self.lengths = [part.length for part in self.parts]
        self.campaign: list[Result] = []
        """These are the stored results, if the run is a campaign's and is not being decoded in another way."""
        self.events: list[str] = []
        """These are the last lines of a run's log."""
        with self._recording.closed_on_error():
            if not self.parts:
                raise InputError(f"{request.path} holds no capture yet. Open it again once it does.")
            self.parts[0].validate()
            self.channels = self.parts[0].channels
            if run is None:
                self.facts = _scope_file_facts(self.parts[0])
            else:
                self.facts = _run_facts(run, sum(self.lengths))
                self.events = [_event_text(event) for event in run.events[-_MOST_EVENTS:]]
                if run.kind == "campaign" and not request.changes:
                    self.campaign = read_results(run).results

    def close(self) -> None:
        self._recording.close()


def _scope_file_facts(part: Part) -> str:
    capture = part.capture(0)
    assert capture is not None  # A scope file holds the samples of all its records.
    trace = capture.trace
    rate = rate_text(trace.sample_rate_hz, "Sa")
    return f"{len(trace.codes):,} samples at {rate}, channel {trace.channel or 1}."


def _run_facts(run: RunReader, captures: int) -> str:
    date_and_minute = run.created_utc[:16].replace("T", " ")
    return f"Recorded {date_and_minute} UTC, {counted(captures, 'capture')}.\n{run.note}".strip()


def _event_text(event: Mapping[str, Any]) -> str:
    time_of_day = event["utc"][11:19]
    return f"At {time_of_day} UTC in the run: {event['text']}"


def whole_matrix(info: SegmentInfo) -> NDArray[np.uint8]:
    """Return the (L, K) code matrix, with the columns of the users who were off too.

    A run stores only the active columns of a code from a user's file, so the others are zero there.
    """
    code = info.settings["code"]
    if code["file"] is None:
        return code_of(validate(CodeSettings, code)).matrix.astype(np.uint8)
    matrix = np.zeros((len(info.matrix), max(info.user_numbers)), dtype=np.uint8)
    matrix[:, np.array(info.user_numbers) - 1] = info.matrix
    return matrix
