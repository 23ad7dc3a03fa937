"""`ocdma-bench inspect`: what a run file or a scope file holds."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ocdma_bench.cli import options
from ocdma_bench.errors import InputError
from ocdma_bench.text.labels import point_as_typed, rate_text
from ocdma_bench.text.quantity import format_quantity
from ocdma_bench.text.terminal import printable

if TYPE_CHECKING:
    from instruments.trace import Trace

_MAX_EVENTS = 20
_NOT_ANALOGUE = "not an analogue waveform against time"
_RATE_DIGITS = 6


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A run file or a scope file.")],
    channel: Annotated[str | None, typer.Option(metavar="C", help="Only this channel, by name or number.")] = None,
    raw: Annotated[str | None, typer.Option(metavar="TYPE", help="Read bare samples: int8, int16, float32 ...")] = None,
    sample_rate: Annotated[str | None, typer.Option(metavar="HZ", help="For a file that holds no times.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a run file or a scope file holds."""
    from ocdma_bench.cli.display import print_json
    from ocdma_bench.storage.runfile import describe_run, is_run_file
    from ocdma_bench.storage.traces import read_scope_file

    if raw is None and is_run_file(file):
        if channel is not None or sample_rate is not None:
            raise InputError(f"{file} is a run file, which holds its own channel and rate. Leave those out.")
        summary = {"file": str(file), "format": "ocdma-bench run"} | describe_run(file)
        if not as_json:
            _print_run(summary)
    else:
        contents = read_scope_file(file, channel, raw=raw, sample_rate_hz=sample_rate)
        summary = {
            "file": str(file),
            "format": contents.format,
            "channels": [_describe_channel(traces) for traces in contents.channels.values()],
            "left_out": {**contents.left_out, **dict.fromkeys(contents.not_analogue, _NOT_ANALOGUE)},
        }
        if not as_json:
            _print_scope_file(summary, contents.not_analogue)
    if as_json:
        print_json(summary)


def _say(text: str) -> None:
    print(printable(text))


# Scope files


def _describe_channel(traces: list["Trace"]) -> dict[str, Any]:
    """Return the figures of one channel. It has several `traces` if the scope saved its memory in segments."""
    first = traces[0]
    extremes_v = [
        float(code) * trace.scale_v + trace.offset_v
        for trace in traces
        for code in (trace.codes.min(), trace.codes.max())
    ]
    samples = sum(trace.codes.size for trace in traces)
    return {
        "name": first.channel,
        "segments": len(traces),
        "samples": samples,
        "sample_interval_s": first.sample_interval_s,
        "sample_rate_hz": first.sample_rate_hz,
        "start_s": first.start_s,
        "min_v": min(extremes_v),
        "max_v": max(extremes_v),
        "clipped_fraction": sum(trace.clipped_fraction * trace.codes.size for trace in traces) / samples,
        "warnings": list(dict.fromkeys(warning for trace in traces for warning in trace.warnings)),
    }


def _print_scope_file(summary: dict[str, Any], not_analogue: Iterable[str]) -> None:
    from ocdma_bench.cli.display import print_table, warn

    channels = summary["channels"]
    _say(f"{summary['file']}: {summary['format']}\n")
    print_table(["Channel", "Samples", "Rate", "Duration", "Min V", "Max V"], map(_channel_row, channels))
    for name in not_analogue:
        _say(f"Left out: {name}, which is {_NOT_ANALOGUE}.")
    for warning in dict.fromkeys(warning for channel in channels for warning in channel["warnings"]):
        affected = [channel["name"] for channel in channels if warning in channel["warnings"]]
        warn(f"{', '.join(affected)}: {warning}")
    for channel in channels:
        if channel["clipped_fraction"]:
            warn(f"{channel['name']}: {100 * channel['clipped_fraction']:.2g} % of the samples are clipped.")


def _channel_row(channel: dict[str, Any]) -> list[str]:
    length = channel["samples"] // channel["segments"]
    return [
        channel["name"],
        f"{channel['segments']:,} segments of {length:,}" if channel["segments"] > 1 else f"{length:,}",
        rate_text(channel["sample_rate_hz"], "Sa", _RATE_DIGITS),
        format_quantity(length * channel["sample_interval_s"], "s", 4),
        f"{channel['min_v']:.4g}",
        f"{channel['max_v']:.4g}",
    ]


# Run files. A segment of a run is one count, made at one setting of the bench.


def _print_run(summary: dict[str, Any]) -> None:
    from ocdma_bench.statistics.summary import ORIGIN_LABELS

    segments = summary["segments"]
    _say(f"{summary['file']}: run file from {summary['kind']}, format {summary['format_version']}")
    for origin in dict.fromkeys(segment["origin"] for segment in segments):
        _say(ORIGIN_LABELS[origin])
    for name, value in _run_facts(summary).items():
        if value:
            _say(f"{name + ':':<13}{value}")
    print()
    _print_segments(segments)
    for segment in segments:
        _print_user_snrs(segment)
    unproved = sum(segment["unproved"] for segment in segments)
    if unproved:
        _say(f"Not proved ML: {unproved:,} symbols")
    events = summary["events"]
    for event in events[:_MAX_EVENTS]:
        _say(f"{event['utc']}  {event['text']}")
    if len(events) > _MAX_EVENTS:
        _say(f"... and {len(events) - _MAX_EVENTS:,} more events; --json has them all.")


def _run_facts(summary: dict[str, Any]) -> dict[str, str | None]:
    """Return the lines above the table, by their labels. The instruments are those of the first segment."""
    segments = summary["segments"]
    kept = sum(segment["captures_kept"] for segment in segments)
    facts = {
        "Created": summary["created_utc"],
        "Note": summary["note"],
        "Replay of": summary["source"],
        "Versions": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
        "Receiver": ", ".join(dict.fromkeys(f"version {segment['receiver_version']}" for segment in segments)),
        "Captures": f"{summary['captures']:,}, with the samples of {kept:,}",
    }
    instruments = segments[0]["instruments"] if segments else {}
    for role, instrument in instruments.items():
        identity = [instrument.get("identity", {}).get(key) for key in ("maker", "model", "serial", "firmware")]
        facts[role.replace("_", " ").capitalize()] = ", ".join(filter(None, identity))
    return facts


def _print_segments(segments: list[dict[str, Any]]) -> None:
    """Print a row for each segment and decoder. An unfinished segment has counts but no result, so there is no BER."""
    from ocdma_bench.cli.display import print_table
    from ocdma_bench.statistics.columns import COLUMNS, Column, point_cells

    chip_rate = Column("chip_rate_hz", "Chip rate", to_text=lambda rate_hz: rate_text(rate_hz, "chip", _RATE_DIGITS))
    after_the_rate = ("bit_rate_bps", "frames", "frames_lost", "decoder", "bits", "errors", "stopped_by")
    columns = [COLUMNS["format"], chip_rate, *(COLUMNS[name] for name in after_the_rate)]
    swept = list(dict.fromkeys(key for segment in segments for key in segment["point"]))
    rows = []
    for segment in segments:
        for decoder, counts in segment["counts"].items():
            values = segment | counts | {"decoder": decoder, "stopped_by": segment["stopped_by"] or "unfinished"}
            cells = [column.text(values[column.name]) for column in columns]
            rows.append(point_cells(segment["point"], swept) + cells)
    print_table([*swept, *(column.heading(brief=True) for column in columns)], rows)


def _print_user_snrs(segment: dict[str, Any]) -> None:
    """Print each user's SNR, if the segment is finished and its users differ. All decoders share the SNRs."""
    from ocdma_bench.statistics.summary import snrs_differ

    if not segment["results"]:
        return
    users = segment["results"][0].get("per_user", ())
    snrs_db = {user["user"]: user["snr_db"] for user in users if user.get("snr_db") is not None}
    if not snrs_differ(snrs_db.values()):
        return
    where = f" at {point_as_typed(segment['point'])}" if segment["point"] else ""
    listed = ", ".join(f"{user}: {snr_db:.1f} dB" for user, snr_db in snrs_db.items())
    _say(f"SNR by user{where}: {listed}")
