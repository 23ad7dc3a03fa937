"""Choose the channel of a scope file to decode: the first that locks, of those that can be a received signal.

A lab often saves what it sent beside what it received. That locks as well, and has no errors, so it must never stand in
for the received signal: not even for one that does not lock.
"""

from dataclasses import dataclass

from instruments.trace import Trace
from ocdma_bench.errors import BenchError, InputError, NoLockError
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.measurement.patterns import PatternAnalyser
from ocdma_bench.notices import Hint
from ocdma_bench.storage.traces import PEAK_DETECT, is_peak_detect
from ocdma_bench.storage.traces.checks import has_warning
from ocdma_bench.storage.traces.contents import holds_only_levels, is_receive_name, is_transmit_name
from ocdma_bench.storage.traces.symbol_rows import COLUMN_OR_ROWS, ROWS_OR_COLUMN

Channels = dict[str, list[Trace]]
"""Channels are the records of each, by its name."""

_NOISELESS_SNR_DB = 60.0
"""A channel that locks with this SNR is taken as computed. An 8-bit scope's rounding alone leaves 59 dB a sample."""
_SAME_RATE = 1e-3
"""A sample rate within this share of the chip rate gives one sample a chip."""
_SENTENCES = {
    "also": " It is on {also} too: choose with --channel.",
    "unlocked": " There is no lock on {unlocked}.",
    "sent": " Named like what was sent, and not tried: {sent}.",
    "unnamed": " Not tried, since another is named like what was received: {unnamed}.",
    "noiseless": " Left out as copies of what was sent, with no noise on them: {noiseless}.",
    "peaks": " Left out as peak-detect records: {peaks}.",
}
"""Each reason for which a channel is not the one decoded has a sentence, which is filled with the channels' names."""


@dataclass(frozen=True)
class ChannelChoice:
    """The channel called `name` is to be decoded, of those that are `offered`."""

    name: str
    offered: tuple[str, ...]
    hints: tuple[Hint, ...] = ()
    refusal: BenchError | None = None
    """This says why no channel can be counted. The first is then named, since its waveform is still worth seeing."""


def choose_channel(channels: Channels, analyser: Analyser | PatternAnalyser) -> ChannelChoice:
    """Choose among the `channels` of a file. Raises `InputError` if all are peak-detect records."""
    channels = _read_one_way(channels, analyser.info.chip_rate_hz)
    peaks = [name for name, traces in channels.items() if is_peak_detect(traces[0])]
    offered = tuple(name for name in channels if name not in peaks)
    if not offered:
        raise InputError(PEAK_DETECT)
    if len(channels) == 1:
        return ChannelChoice(offered[0], offered)

    tried, sent, noiseless = _candidates({name: channels[name] for name in offered})
    tried, unnamed = _prefer_named_as_received(tried)
    locked = tried
    failures: dict[str, BenchError] = {}
    if len(tried) > 1 or unnamed:  # A lone candidate is not tried here, since counting it will tell.
        snrs_db, failures = _try_each({name: channels[name] for name in tried}, analyser)
        computed = [name for name, snr_db in snrs_db.items() if snr_db >= _NOISELESS_SNR_DB]
        if len(computed) < len(tried):  # If all are computed, there is no signal for a copy to stand in for.
            noiseless += computed
        locked = [name for name in snrs_db if name not in noiseless]
    if not locked:
        return ChannelChoice(next(iter(failures)), offered, refusal=_refusal(failures, noiseless, unnamed, channels))

    others = {
        "also": locked[1:],
        "unlocked": list(failures),
        "sent": sent,
        "unnamed": unnamed,
        "noiseless": noiseless,
        "peaks": peaks,
    }
    return ChannelChoice(locked[0], offered, (_channel_hint(locked[0], others, analyser),))


def _channel_hint(chosen: str, others: dict[str, list[str]], analyser: Analyser | PatternAnalyser) -> Hint:
    """Say which channel was `chosen`, and why not the `others`, which are listed under the keys of _SENTENCES."""
    signal = "pattern" if analyser.info.pattern else "frame"
    words = f"The {signal} was decoded from channel {{channel}}."
    words += "".join(_SENTENCES[key] for key, names in others.items() if names)
    return Hint("channel", words, channel=chosen, **{key: ", ".join(names) for key, names in others.items()})


def _read_one_way(channels: Channels, chip_rate_hz: float) -> Channels:
    """Keep one reading of a table that has two: its columns at one sample a chip, and otherwise its joined rows."""
    kept = {}
    for name, traces in channels.items():
        is_one_sample_a_chip = abs(traces[0].sample_rate_hz / chip_rate_hz - 1) < _SAME_RATE
        other_reading = ROWS_OR_COLUMN if is_one_sample_a_chip else COLUMN_OR_ROWS
        if not has_warning(traces[0], other_reading.kind):
            kept[name] = traces
    return kept or channels


def _candidates(channels: Channels) -> tuple[list[str], list[str], list[str]]:
    """Return the channels to try, those that are named like what was sent, and those that hold only exact levels."""
    sent = [name for name in channels if is_transmit_name(name)]
    noiseless = [name for name, traces in channels.items() if name not in sent and holds_only_levels(traces[0].codes)]
    measured = [name for name in channels if name not in sent + noiseless]
    if measured:
        return measured, sent, noiseless
    if noiseless:  # Nothing here was measured, so there is nothing for a copy to stand in for.
        return noiseless, sent, []
    return sent, [], []


def _prefer_named_as_received(names: list[str]) -> tuple[list[str], list[str]]:
    """Return the channels to try, and those that are passed over because another is named like what was received.

    A shaped copy of what was sent can pass for a clean link, so such a name counts for more than the signal's look.
    """
    named = [name for name in names if is_receive_name(name)]
    if not named:
        return names, []
    return named, [name for name in names if name not in named]


def _try_each(
    channels: Channels, analyser: Analyser | PatternAnalyser
) -> tuple[dict[str, float], dict[str, BenchError]]:
    """Return the SNR in dB of each channel that has a record that locks, and why each of the others has none."""
    snrs_db = {}
    failures: dict[str, BenchError] = {}
    for name, traces in channels.items():
        for trace in traces:
            try:
                snrs_db[name] = analyser.receive(trace).diagnostics["snr_db"] or 0.0
            except (NoLockError, InputError) as error:
                failures[name] = error
            else:
                failures.pop(name, None)
                break
    return snrs_db, failures


def _refusal(
    failures: dict[str, BenchError], noiseless: list[str], unnamed: list[str], channels: Channels
) -> BenchError:
    """Return the error that says why none of the channels that were tried can be counted, and which were not tried."""
    if all(isinstance(error, InputError) for error in failures.values()):
        return next(iter(failures.values()))
    lines = ["no lock on any channel."]
    lines += [f"{name}: {error}" for name, error in failures.items()]
    if noiseless:
        lines.append(_SENTENCES["noiseless"].format(noiseless=", ".join(noiseless)).strip())
    if unnamed:
        lines.append(_SENTENCES["unnamed"].format(unnamed=", ".join(unnamed)).strip())
    if noiseless or unnamed:
        lines.append("If one of those is the received signal after all, choose it with --channel.")
    file_warnings = [warning for name in failures for warning in channels[name][0].warnings]
    lines += dict.fromkeys(file_warnings)
    return NoLockError("\n".join(lines))
