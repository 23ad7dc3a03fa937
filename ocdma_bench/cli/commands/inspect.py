"""`ocdma-bench inspect`: what a run file or a scope file holds."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ocdma_bench.cli import options
from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import format_quantity
from ocdma_bench.text.terminal import printable

if TYPE_CHECKING:
    from instruments.trace import Trace

_MAX_EVENTS = 20
_NOT_ANALOGUE = "not an analogue waveform against time"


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
        summary, show = {"file": str(file), "format": "ocdma-bench run"} | describe_run(file), _print_run
    else:
        contents = read_scope_file(file, channel, raw=raw, sample_rate_hz=sample_rate)
        channels = list(map(_describe_channel, contents.channels.values()))
        left_out = {**contents.left_out, **dict.fromkeys(contents.not_analogue, _NOT_ANALOGUE)}
        summary = {"file": str(file), "format": contents.format, "channels": channels, "left_out": left_out}
        show = _print_scope_file
    print_json(summary) if as_json else show(summary)


def _describe_channel(segments: list["Trace"]) -> dict[str, Any]:
    first = segments[0]
    ends_v = [
        float(code) * each.scale_v + each.offset_v for each in segments for code in (each.codes.min(), each.codes.max())
    ]
    samples = sum(each.codes.size for each in segments)
    return {
        "name": first.channel,
        "segments": len(segments),
        "samples": samples,
        "sample_interval_s": first.sample_interval_s,
        "sample_rate_hz": first.sample_rate_hz,
        "start_s": first.start_s,
        "min_v": min(ends_v),
        "max_v": max(ends_v),
        "clipped_fraction": sum(each.clipped_fraction * each.codes.size for each in segments) / samples,
        "warnings": list(dict.fromkeys(warning for each in segments for warning in each.warnings)),
    }


def _say(text: str) -> None:
    print(printable(text))


def _print_table(headings: list[str], rows: Iterable[list[str]]) -> None:
    from ocdma_bench.cli.display import console, new_table

    table, out = new_table(*map(printable, headings)), console()
    for row in rows:
        table.add_row(*map(printable, row))
    out.width = max(out.width, out.measure(table, options=out.options.update_width(1000)).maximum)
    out.print(table)


def _print_scope_file(summary: dict[str, Any]) -> None:
    from ocdma_bench.cli.display import warn

    channels = summary["channels"]
    _say(f"{summary['file']}: {summary['format']}\n")
    _print_table(["Channel", "Samples", "Rate", "Duration", "Min V", "Max V"], map(_channel_row, channels))
    for name in (name for name, why in summary["left_out"].items() if why == _NOT_ANALOGUE):
        _say(f"Left out: {name}, which is {_NOT_ANALOGUE}.")
    for warning in dict.fromkeys(warning for channel in channels for warning in channel["warnings"]):
        warn(f"{', '.join(each['name'] for each in channels if warning in each['warnings'])}: {warning}")
    for channel in channels:
        if channel["clipped_fraction"]:
            warn(f"{channel['name']}: {100 * channel['clipped_fraction']:.2g} % of the samples are clipped.")


def _channel_row(channel: dict[str, Any]) -> list[str]:
    length = channel["samples"] // channel["segments"]
    return [
        channel["name"],
        f"{channel['segments']:,} segments of {length:,}" if channel["segments"] > 1 else f"{length:,}",
        format_quantity(channel["sample_rate_hz"], "Sa/s"),
        format_quantity(length * channel["sample_interval_s"], "s", 4),
        f"{channel['min_v']:.4g}",
        f"{channel['max_v']:.4g}",
    ]


def _print_run(summary: dict[str, Any]) -> None:
    from ocdma_bench.statistics.summary import ORIGIN_LABELS

    segments = summary["segments"]
    _say(f"{summary['file']}: run file from {summary['kind']}, format {summary['format_version']}")
    for origin in dict.fromkeys(segment["origin"] for segment in segments):
        _say(ORIGIN_LABELS[origin])
    facts = {
        "Created": summary["created_utc"],
        "Note": summary["note"],
        "Replay of": summary["source"],
        "Versions": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
        "Receiver": ", ".join(dict.fromkeys(f"version {segment['receiver_version']}" for segment in segments)),
        "Captures": f"{summary['captures']:,}, with the samples of {sum(each['captures_kept'] for each in segments):,}",
    }
    for role, instrument in segments[0]["instruments"].items() if segments else ():
        identity = [instrument.get("identity", {}).get(key) for key in ("maker", "model", "serial", "firmware")]
        facts[role.replace("_", " ").capitalize()] = ", ".join(filter(None, identity))
    for name, value in facts.items():
        if value:
            _say(f"{name + ':':<13}{value}")
    swept = list(dict.fromkeys(key for segment in segments for key in segment["point"]))
    print()
    _print_table(
        [*swept, "Code", "Chip rate", "Bit rate", "Frames", "Lost", "Decoder", "Bits", "Errors", "Stopped by"],
        (_segment_row(segment, swept, decoder) for segment in segments for decoder in segment["counts"]),
    )
    for segment in segments:
        _print_user_snrs(segment)
    if unproved := sum(segment["unproved"] for segment in segments):
        _say(f"Not proved ML: {unproved:,} symbols")
    events = summary["events"]
    for event in events[:_MAX_EVENTS]:
        _say(f"{event['utc']}  {event['text']}")
    if len(events) > _MAX_EVENTS:
        _say(f"... and {len(events) - _MAX_EVENTS:,} more events; --json has them all.")


def _print_user_snrs(segment: dict[str, Any]) -> None:
    """Print each user's SNR, if the segment is finished and its users differ. All decoders share the SNRs."""
    from ocdma_bench.statistics.summary import snrs_differ

    if not segment["results"]:
        return
    users = segment["results"][0].get("per_user", ())
    snrs_db = {user["user"]: user["snr_db"] for user in users if user.get("snr_db") is not None}
    if not snrs_differ(snrs_db.values()):
        return
    point = ", ".join(f"{key} = {value}" for key, value in segment["point"].items())
    where = f" at {point}" if point else ""
    listed = ", ".join(f"{user}: {snr_db:.1f} dB" for user, snr_db in snrs_db.items())
    _say(f"SNR by user{where}: {listed}")


def _segment_row(segment: dict[str, Any], swept: list[str], decoder: str) -> list[str]:
    counts = segment["counts"][decoder]
    return [
        *(str(segment["point"].get(key, "")) for key in swept),
        segment["format"],
        format_quantity(segment["chip_rate_hz"], "chip/s"),
        format_quantity(segment["bit_rate_bps"], "bit/s", 4),
        f"{segment['frames']:,}",
        f"{segment['frames_lost']:,}",
        decoder,
        f"{counts['bits']:,}",
        f"{counts['errors']:,}",
        segment["stopped_by"] or "unfinished",
    ]
