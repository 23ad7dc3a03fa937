"""Read samples that come with no run file, from a scope file or an array, and offer them as a part to decode.

A record, or `Trace`, is the samples of one channel from one trigger. A file may hold several, of several channels.
"""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser, Analysis, DecoderChoice, segment_info, unlocked
from ocdma_bench.measurement.decoder_choice import DecoderPair
from ocdma_bench.measurement.patterns import PatternAnalyser, pattern_info
from ocdma_bench.measurement.replay.channels import Channels, choose_channel
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.storage.records import Capture, SegmentInfo, utc_now
from ocdma_bench.storage.traces import ScopeFile, read_scope_file
from ocdma_bench.text.quantity import parse_quantity

Source = PathLike | Trace | Sequence[Trace] | ArrayLike
"""A source is a file, or samples that are in memory."""


def read_channels(
    source: Source,
    channel: str | int | None,
    raw: str | None,
    sample_rate_hz: float | str | None,
    used: str | None = None,
) -> Channels:
    """Return the records of each channel. The variable that is `used` as the pattern is not said to be left out."""
    if isinstance(source, str | os.PathLike):
        file = read_scope_file(source, channel, raw=raw, sample_rate_hz=sample_rate_hz)
        if used is not None:
            file = file.with_variable_used(used)
        return file.channels
    if channel is not None or raw is not None:
        raise InputError("`channel` and `raw` are for files. Leave them out for samples that are in memory.")
    rate_hz = None if sample_rate_hz is None else parse_quantity(sample_rate_hz, "Hz")
    if rate_hz is not None and not rate_hz > 0:
        raise InputError(f"sample_rate_hz is {sample_rate_hz}. Give a rate above 0, such as 1e9.")
    traces = _as_traces(source)
    if not traces:
        traces = [Trace(_as_samples(source), 1.0, 0.0, 1.0)]  # The sample interval is replaced below.
        if rate_hz is None:
            raise InputError("An array carries no time base. Give its rate, such as sample_rate_hz=1e9.")
    if rate_hz:
        traces = [replace(trace, sample_interval_s=1 / rate_hz) for trace in traces]
    return ScopeFile("memory", traces).channels


def _as_traces(source: object) -> list[Trace]:
    """Return `source` as a list if it is one or more traces, and otherwise an empty list."""
    if isinstance(source, Trace):
        return [source]
    if isinstance(source, list | tuple) and all(isinstance(item, Trace) for item in source):
        return list(source)
    return []


def _as_samples(source: object) -> NDArray[np.number]:
    """Return `source` as one record of finite, real samples, or raise an `InputError` that says what it is instead."""
    try:
        samples = np.squeeze(np.asarray(source))
    except ValueError:  # Its rows are of unequal length, and it is refused below.
        samples = np.asarray(None)
    if samples.dtype.kind == "c":
        raise InputError("The samples are complex. Give the detected power, such as abs(field) ** 2, or the real part.")
    if samples.dtype.kind not in "iuf" or not samples.ndim:
        kind = f"array of {source.dtype}" if isinstance(source, np.ndarray) else type(source).__name__
        raise InputError(f"This {kind} is not a recording. Give a file's path, a trace, or an array of samples.")
    if samples.ndim > 1:
        raise InputError(
            f"The samples have shape {samples.shape}. Give one record, as a 1-D array. If each row is one symbol, "
            "ravel() joins them."
        )
    if not np.isfinite(samples).all():
        position = int(np.isfinite(samples).argmin())
        raise InputError(f"Sample {position:,} is {samples[position]}. Cut or repair the record.")
    return samples


class ScopePart(Part):
    """A scope part is the records of the first of `channels` that holds what was `sent`.

    That is a pattern's levels, or the order of a PRBS on `pam` levels. With neither, it is the frame that the command
    `waveform` writes for `settings`. The `hints` are given with every result.
    """

    name = "The record"

    def __init__(
        self,
        channels: Channels,
        settings: Settings,
        decoder: DecoderChoice | DecoderPair = None,
        equaliser: OwnEqualiser | None = None,
        sent: NDArray[np.uint8] | int | None = None,
        pam: int | None = None,
        hints: tuple[Hint, ...] = (),
    ) -> None:
        if isinstance(decoder, DecoderPair):
            decoder = decoder.names(recorded=(), default=settings.receiver.decoder)
        self._analyser: Analyser | PatternAnalyser
        if sent is None:
            transmitter = Transmitter(settings)
            info = segment_info(transmitter, transmitter.settings.frame.chip_rate_hz, "file")
            self._analyser = Analyser(info, decoder, equaliser)
            self._payload = transmitter.payload()
        else:
            self._analyser = PatternAnalyser(pattern_info(settings, sent, pam), decoder, equaliser)
            # The pattern is in the info, but a run file takes a capture with no payload as one that was not kept.
            self._payload = np.zeros((1, self._analyser.code.bits_per_symbol), np.uint8)

        choice = choose_channel(channels, self._analyser)
        self.channels = choice.offered
        self.refusal = choice.refusal
        self._traces = channels[choice.name]
        self.length = len(self._traces)
        self.kept = self.length
        diagnostics = {"channel": choice.name or None}
        self._info = replace(self._analyser.info, hints=(*choice.hints, *hints), diagnostics=diagnostics)

    @property
    def analyser(self) -> Analyser | PatternAnalyser:
        return self._analyser

    @property
    def info(self) -> SegmentInfo:
        return self._info

    def capture(self, index: int) -> Capture:
        return Capture(index, utc_now(), self._traces[index], self._payload)

    def to_count(self, index: int) -> Capture:
        return self.capture(index)

    def analyse_for_viewing(self, index: int) -> Analysis:
        """Return the analysis of a record, or one with no lock if the settings do not suit the record at all.

        The chip rate may be only a guess so far, and the waveform is what helps a user to correct it.
        """
        try:
            return super().analyse_for_viewing(index)
        except InputError as error:
            return unlocked(self.capture(index), str(error))
