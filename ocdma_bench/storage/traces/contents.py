"""What a reader is asked for and what it gives back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.messages import AVERAGED, PEAK_DETECT

_ENVELOPE_NAME = re.compile(r"(?i)peak.?det|glitch|envelope|\b(min|max)(imum)?\b")
_SENT_WORD = re.compile(r"(?i)tx\w*|sent|transmit\w*|ideal|awg")
_SENT_NAME = re.compile(r"(?i)data_?in")
"""MATLAB's examples give this name to what is sent."""
_RECEIVED_NAME = re.compile(r"(?i)(rx|received)_?(data|sig|signal|samples|wave|waveform)?")
_MAX_NAMED = 8
_JUDGED_SAMPLES = 20_000
_MOST_EXACT_VALUES = 32
"""Symbols take at most so many values: 16 levels, each of which may be written in two ways."""
_RARE_SHARE = 0.1
"""A value with less than this part of an even share is the tail of some noise."""
_CHANNEL_ID = re.compile(r"(?i)(?:^|\b(?:channel|chan|ch|c)[ _]?)(\d+|[a-h])(?:\b|(?<=\d)(?=_|wfm))")


@dataclass(frozen=True)
class ScopeFile:
    format: str
    traces: list[Trace]
    """Channel by channel. The segments of a channel share its name and keep their order."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """What could be a signal but was not read, by name, and why. Every trace warns of it."""
    not_analogue: Sequence[str] = ()
    """The names of logic lines and spectra, which are never read."""

    @property
    def channels(self) -> dict[str, list[Trace]]:
        """The segments of each channel, by its name."""
        names = dict.fromkeys(trace.channel for trace in self.traces)
        return {name: [trace for trace in self.traces if trace.channel == name] for name in names}


@dataclass(frozen=True)
class ReadOptions:
    channel: str | int | None = None
    first_only: bool = False
    sample_rate_hz: float | None = None

    def pick(self, names: Sequence[str], left_out: Mapping[str, str] | None = None) -> list[str]:
        """The wanted ones among a file's channel names. Those named like what was sent come last."""
        names = list(dict.fromkeys(names))
        if self.channel is None:
            if left_out and all(map(is_transmit_name, names)):
                raise InputError(
                    f"only {', '.join(names)} can be read, which is named like what was sent. {left_out_text(left_out)}"
                    "Save the received signal as a vector of real numbers, or name the channel to read."
                )
            names.sort(key=is_transmit_name)
            return names[:1] if self.first_only else names
        wanted = str(self.channel).strip().lower()
        matches = [name for name in names if name.lower() == wanted]
        if not matches and _channel_id(wanted):
            matches = sorted((name for name in names if _channel_id(name) == _channel_id(wanted)), key=names_envelope)
        if not matches and wanted.isdecimal() and not any(_channel_id(name).isdecimal() for name in names):
            matches = names[int(wanted) - 1 : int(wanted)]
        if not matches:
            raise InputError(
                f"it has no channel '{self.channel}'. {left_out_text(left_out or {})}Choose from: {', '.join(names)}."
            )
        return matches[:1]


def left_out_text(left_out: Mapping[str, str]) -> str:
    """Return a sentence that lists the skipped variables, with a space after it. It is empty if there are none."""
    named = [f"{name} ({why})" for name, why in left_out.items()]
    more = f" and {len(named) - _MAX_NAMED:,} more" if len(named) > _MAX_NAMED else ""
    return f"Left out of the file: {', '.join(named[:_MAX_NAMED])}{more}. " if named else ""


def is_receive_name(name: str) -> bool:
    return bool(_RECEIVED_NAME.fullmatch(name))


def is_transmit_name(name: str) -> bool:
    if _SENT_NAME.fullmatch(name):
        return True
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return any(_SENT_WORD.fullmatch(word) for word in words) and not re.search(r"(?i)rx|rec(ei)?v", name)


def holds_only_levels(samples: NDArray[Any]) -> bool:
    """Tell whether (N,) `samples` take a few values, none of them rare: symbols, with no noise to give them tails."""
    _, counts = np.unique(samples[:_JUDGED_SAMPLES], return_counts=True)
    return 2 <= len(counts) <= _MOST_EXACT_VALUES and counts.min() > _RARE_SHARE * counts.mean()


def _channel_id(name: str) -> str:
    """The 2 in CH2, C2 and Channel 2."""
    found = _CHANNEL_ID.search(name)
    return found[1].lower() if found else ""


def c_string(field: bytes | memoryview) -> str:
    """The text of a fixed-width field, up to its first zero byte."""
    return bytes(field).partition(b"\0")[0].decode("latin-1").strip()


def as_written(single: float) -> float:
    """A number that a scope holds in single precision, as the decimal it stands for: 1e-09, not 9.9999997e-10."""
    return float(str(np.float32(single)))


def names_envelope(name: str) -> bool:
    return bool(_ENVELOPE_NAME.search(name))


def mode_warnings(mode: str) -> tuple[str, ...]:
    """The warning that a scope's name for its acquisition mode calls for."""
    if re.search(r"(?i)\benv|envelope|peak|pk.?det|pdetect|min.?max", mode):
        return (PEAK_DETECT,)
    return (AVERAGED,) if re.search(r"(?i)average", mode) else ()


def is_peak_detect(trace: Trace) -> bool:
    return PEAK_DETECT in trace.warnings


def adc_limits(dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """The clip codes of an ADC that fills `dtype`. Scopes put 8-bit codes in the top byte of a wider word."""
    if dtype.kind not in "iu" or dtype.itemsize > 2:
        return None
    limits = np.iinfo(dtype)
    return limits.min, limits.max - (255 if dtype.itemsize == 2 else 0)
