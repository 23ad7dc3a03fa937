"""Records that come with no run file, from a scope file or an array, as a part that can be decoded."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.trace import Trace
from ocdma_bench.errors import BenchError, InputError, NoLockError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser, DecoderChoice, segment_info
from ocdma_bench.measurement.patterns import PatternAnalyser, pattern_info
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.storage.records import Capture, utc_now
from ocdma_bench.storage.traces import PEAK_DETECT, is_peak_detect, read_scope_file, read_variable
from ocdma_bench.storage.traces.contents import left_out_text, names_sent
from ocdma_bench.text.quantity import parse_quantity
from ocdma_bench.text.tables import as_levels, read_levels

PathLike = str | os.PathLike[str]
Source = PathLike | Trace | Sequence[Trace] | ArrayLike
"""A file, or samples that are in memory."""


def read_channels(
    source: Source,
    channel: str | int | None,
    raw: str | None,
    sample_rate_hz: float | str | None,
    used: str | None = None,
) -> dict[str, list[Trace]]:
    """The records of each channel. The variable that is `used` as the pattern is not said to be left out."""
    if isinstance(source, str | os.PathLike):
        file = read_scope_file(source, channel, raw=raw, sample_rate_hz=sample_rate_hz)
        unused = {name: why for name, why in file.left_out.items() if name.lower() != str(used).lower()}
        said, true = (left_out_text(each).strip() for each in (file.left_out, unused))
        traces = [
            replace(trace, warnings=tuple(filter(None, (true if text == said else text for text in trace.warnings))))
            for trace in file.traces
        ]
        return replace(file, traces=traces).channels
    if channel is not None or raw is not None:
        raise InputError("`channel` and `raw` are for files. Leave them out for samples that are in memory.")
    rate_hz = None if sample_rate_hz is None else parse_quantity(sample_rate_hz, "Hz")
    if rate_hz is not None and not rate_hz > 0:
        raise InputError(f"sample_rate_hz is {sample_rate_hz}. Give a rate above 0, such as 1e9.")
    given = [source] if isinstance(source, Trace) else source if isinstance(source, list | tuple) else []
    if not (traces := [each for each in given if isinstance(each, Trace)]) or len(traces) < len(given):
        traces = [Trace(_as_samples(source), 1.0, 0.0, 1.0)]
        if rate_hz is None:
            raise InputError("An array carries no time base. Give its rate, such as sample_rate_hz=1e9.")
    traces = [replace(trace, sample_interval_s=1 / rate_hz) if rate_hz else trace for trace in traces]
    return {name: [each for each in traces if each.channel == name] for name in {t.channel: None for t in traces}}


def _as_samples(source: object) -> NDArray[np.number]:
    try:
        samples = np.squeeze(np.asarray(source))
    except ValueError:  # Rows of unequal length.
        samples = np.asarray(None)
    if samples.dtype.kind == "c":
        raise InputError("The samples are complex. Give the detected power, such as abs(field) ** 2, or the real part.")
    if samples.dtype.kind not in "iuf" or not samples.ndim:
        kind = f"array of {source.dtype}" if isinstance(source, np.ndarray) else type(source).__name__
        raise InputError(f"This {kind} is not a recording. Give a file's path, a trace, or an array of samples.")
    if samples.ndim > 1:
        raise InputError(f"The samples have shape {samples.shape}. Give one record, as a 1-D array.")
    for position in np.flatnonzero(~np.isfinite(samples))[:1]:
        raise InputError(f"Sample {position:,} is {samples[position]}. Cut or repair the record.")
    return samples


def read_pattern(source: Source, pattern: PathLike | ArrayLike) -> tuple[NDArray[np.uint8], str | None]:
    """(N,) levels from an array, a file, or a variable of the file `source`; and that variable's name, if so."""
    if not isinstance(pattern, str | os.PathLike):
        return as_levels(pattern, "`pattern`"), None
    if not isinstance(pattern, str) or not isinstance(source, str | os.PathLike) or Path(pattern).is_file():
        return read_levels(pattern), None
    try:
        values = read_variable(source, pattern)
    except InputError as error:
        raise InputError(f"The pattern {pattern} is neither a file nor a variable that can be read. {error}") from None
    return as_levels(values, f"The variable {pattern}"), pattern


class ScopePart:
    """The first of `channels` that holds what was `sent`: a pattern's levels, or a PRBS of that order.

    With neither, it is the frame that `waveform` writes for `settings`.
    """

    name, ending, target_ber = "The record", "end_of_file", None

    def __init__(
        self,
        channels: dict[str, list[Trace]],
        settings: Settings,
        decoder: DecoderChoice = None,
        equaliser: OwnEqualiser | None = None,
        sent: NDArray[np.uint8] | int | None = None,
    ) -> None:
        self.analyser: Analyser | PatternAnalyser
        if sent is None:
            transmitter = Transmitter(settings)
            self.analyser = Analyser(
                segment_info(transmitter, transmitter.settings.frame.chip_rate_hz, "file"), decoder, equaliser
            )
            self._payload = transmitter.payload()
        else:  # The pattern is in the info. One row of payload marks a capture in a run file as kept.
            self.analyser = PatternAnalyser(pattern_info(settings, sent), decoder, equaliser)
            self._payload = np.zeros((1, self.analyser.code.bits_per_symbol), np.uint8)
        usable = {name: traces for name, traces in channels.items() if not is_peak_detect(traces[0])}
        if not usable:
            raise InputError(PEAK_DETECT)
        self.channels = tuple(usable)
        self.refusal: BenchError | None = None
        """Why no channel can be counted. The first is then held, since its waveform is still worth seeing."""
        # What was sent always locks, and must not stand in for a received signal that does not.
        tried = {name: traces for name, traces in usable.items() if not names_sent(name)} or usable
        locked = self._locked(tried) if len(tried) > 1 else list(tried)
        chosen = (locked or list(tried))[0]
        self.traces, self.length = usable[chosen], len(usable[chosen])
        hints = self._choice(locked, list(tried), list(channels)) if locked and len(channels) > 1 else ()
        self.info = replace(self.analyser.info, hints=hints, diagnostics={"channel": chosen or None})

    def stored(self, position: int) -> Capture:
        return Capture(position, utc_now(), self.traces[position], self._payload)

    def _locked(self, channels: dict[str, list[Trace]]) -> list[str]:
        locked, failures = [], dict[str, BenchError]()
        for name, traces in channels.items():
            for trace in traces:
                try:
                    self.analyser.receive(trace)
                except (NoLockError, InputError) as error:
                    failures[name] = error
                else:
                    locked.append(name)
                    break
        if not locked and all(isinstance(error, InputError) for error in failures.values()):
            self.refusal = next(iter(failures.values()))
        elif not locked:
            causes = [f"{name}: {error}" for name, error in failures.items()]
            warnings = dict.fromkeys(text for traces in channels.values() for text in traces[0].warnings)
            self.refusal = NoLockError("\n".join(["no lock on any channel.", *causes, *warnings]))
        return locked

    def _choice(self, locked: list[str], tried: list[str], names: list[str]) -> tuple[Hint]:
        """A lab often records the drive beside the detector, and only the user knows which is which."""
        others = {
            "also": (" It is on {also} too: choose with --channel.", locked[1:]),
            "unlocked": (" There is no lock on {unlocked}.", [name for name in tried if name not in locked]),
            "sent": (" Named like what was sent, and not tried: {sent}.", [n for n in self.channels if n not in tried]),
            "peaks": (
                " Left out as peak-detect records: {peaks}.",
                [name for name in names if name not in self.channels],
            ),
        }
        words = f"The {'pattern' if self.analyser.info.pattern else 'frame'} was decoded from channel {{channel}}."
        words += "".join(sentence for sentence, found in others.values() if found)
        return (Hint("channel", words, channel=locked[0], **{key: ", ".join(v) for key, (_, v) in others.items()}),)
