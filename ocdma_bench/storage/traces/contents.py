"""What a reader of scope files is asked for and what it gives back, and what a channel's name says about it.

A lab often saves what it sent beside what it received. That must never be decoded by mistake, since it has no errors.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.notices import Hint
from ocdma_bench.storage.traces.checks import UnreadableError

_ENVELOPE_NAME = re.compile(r"(?i)peak.?det|glitch|envelope|\b(min|max)(imum)?\b")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
"""This matches each word of a name such as txWave or TX_signal."""
_SENT_WORD = re.compile(r"(?i)tx\w*|sent|transmit\w*|ideal|awg")
_SENT_NAME = re.compile(r"(?i)data_?in")
"""MATLAB's examples give this name to what is sent."""
_RECEIVED_NAME = re.compile(r"(?i)(rx|received)_?(data|sig|signal|samples|wave|waveform)?")
_CHANNEL_ID = re.compile(r"(?i)(?:^|\b(?:channel|chan|ch|c)[ _]?)(\d+|[a-h])(?:\b|(?<=\d)(?=_|wfm))")
_LEFT_OUT_KIND = "left_out_of_file"
_MOST_LISTED = 8
_JUDGED_SAMPLES = 20_000
_MOST_EXACT_VALUES = 32
"""Symbols take at most so many values: 16 levels, each of which may be written in two ways."""
_RARE_SHARE = 0.1
"""A value with less than this part of an even share is the tail of some noise."""


@dataclass(frozen=True)
class ScopeFile:
    """This is what was read from a file. A segment is one of several separately triggered records of a channel."""

    format: str
    traces: list[Trace]
    """These come channel by channel. The segments of a channel share its name and keep their order."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """This names what could be a signal but was not read, and says why. Every trace warns of it."""
    not_analogue: Sequence[str] = ()
    """These are the names of logic lines and spectra, which are never read."""

    @property
    def channels(self) -> dict[str, list[Trace]]:
        """This gives the segments of each channel, by its name."""
        names = dict.fromkeys(trace.channel for trace in self.traces)
        return {name: [trace for trace in self.traces if trace.channel == name] for name in names}

    def with_variable_used(self, name: str) -> "ScopeFile":
        """Return the file without any mention that `name` was left out, for a caller that has read it separately."""
        left_out = {other: why for other, why in self.left_out.items() if other.lower() != name.lower()}
        traces = []
        for trace in self.traces:
            warnings: list[str] = []
            for warning in trace.warnings:
                is_about_left_out = Hint.of(warning).kind == _LEFT_OUT_KIND
                warnings += left_out_warnings(left_out) if is_about_left_out else [warning]
            traces.append(replace(trace, warnings=tuple(warnings)))
        return replace(self, traces=traces, left_out=left_out)


@dataclass(frozen=True)
class ReadOptions:
    """These say which channels a reader is to read, and at what rate."""

    channel: str | int | None = None
    """This is a channel's name or number. With None, all are read."""
    first_only: bool = False
    """If no channel is named, this asks for only the first."""
    sample_rate_hz: float | None = None
    """This takes the place of any rate that the file gives."""

    def pick(self, names: Sequence[str], left_out: Mapping[str, str] | None = None) -> list[str]:
        """Return the wanted ones among a file's channel `names`. Those that are named like what was sent come last.

        `left_out` says why other variables or columns of the file could not be read.
        """
        names = list(dict.fromkeys(names))
        if self.channel is not None:
            matches = _channels_called(str(self.channel), names)
            if not matches:
                remedy = after_left_out(left_out or {}, f"Choose from: {', '.join(names)}.")
                raise UnreadableError(f"it has no channel '{self.channel}'", remedy)
            return matches[:1]
        if left_out and all(map(is_transmit_name, names)):
            remedy = "Save the received signal as a vector of real numbers, or name the channel to read."
            raise UnreadableError(
                f"only {', '.join(names)} can be read, which is named like what was sent",
                after_left_out(left_out, remedy),
            )
        names.sort(key=is_transmit_name)
        return names[:1] if self.first_only else names


def _channels_called(wanted: str, names: list[str]) -> list[str]:
    """Return the `names` that a user may mean, best first: by the name itself, by its number, or by its position."""
    wanted = wanted.strip().lower()
    if same_name := [name for name in names if name.lower() == wanted]:
        return same_name
    wanted_id = _channel_id(wanted)
    same_id = [name for name in names if _channel_id(name) == wanted_id]
    if wanted_id and same_id:
        return sorted(same_id, key=is_envelope_name)
    if wanted.isdecimal() and not any(_channel_id(name).isdecimal() for name in names):
        return names[int(wanted) - 1 : int(wanted)]
    return []


def _channel_id(name: str) -> str:
    """Return the "2" of CH2, C2 and Channel 2, or the "b" of Channel B. It is empty if there is none."""
    match = _CHANNEL_ID.search(name)
    return match[1].lower() if match else ""


def left_out_warnings(left_out: Mapping[str, str]) -> list[str]:
    """Return a warning that lists the skipped variables or columns, or no warning if there are none."""
    if not left_out:
        return []
    entries = [f"{name} ({why})" for name, why in left_out.items()]
    listing = ", ".join(entries[:_MOST_LISTED])
    if len(entries) > _MOST_LISTED:
        listing += f" and {len(entries) - _MOST_LISTED:,} more"
    return [Hint(_LEFT_OUT_KIND, "Left out of the file: {listing}.", listing=listing)]


def after_left_out(left_out: Mapping[str, str], remedy: str) -> str:
    """Return the `remedy` of a refusal, after a sentence on what was left out, if anything was."""
    return " ".join([*left_out_warnings(left_out), remedy])


def is_receive_name(name: str) -> bool:
    """Tell whether a channel is named like what was received, such as rx or received_signal."""
    return bool(_RECEIVED_NAME.fullmatch(name))


def is_transmit_name(name: str) -> bool:
    """Tell whether a channel is named like what was sent, such as txWave, and not also like what was received."""
    if _SENT_NAME.fullmatch(name):
        return True
    has_sent_word = any(_SENT_WORD.fullmatch(word) for word in _WORD.findall(name))
    return has_sent_word and not re.search(r"(?i)rx|rec(ei)?v", name)


def is_envelope_name(name: str) -> bool:
    """Tell whether a channel is named like a peak-detect record of minima and maxima."""
    return bool(_ENVELOPE_NAME.search(name))


def holds_only_levels(samples: NDArray[Any]) -> bool:
    """Tell whether (N,) `samples` take a few values, none of them rare: symbols, with no noise to give them tails."""
    _, counts = np.unique(samples[:_JUDGED_SAMPLES], return_counts=True)
    return 2 <= len(counts) <= _MOST_EXACT_VALUES and counts.min() > _RARE_SHARE * counts.mean()
