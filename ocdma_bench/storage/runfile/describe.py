"""What a run file holds, for `inspect`."""

import os
from typing import Any

from ocdma_bench.origins import is_simulated
from ocdma_bench.storage.runfile.reader import RunReader, Segment


def describe_run(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A summary in JSON types. Every checksum is verified on the way."""
    with RunReader(path) as run:
        run.verify()
        segments = [_describe_segment(segment) for segment in run.segments]
        return {
            "format_version": run.format_version,
            **{key: getattr(run, key) for key in ("kind", "note", "created_utc", "versions", "keep", "plan", "source")},
            "simulated": any(is_simulated(segment["origin"]) for segment in segments),
            "captures": sum(segment.count for segment in run.segments),
            "segments": segments,
            "events": run.events,
        }


def _describe_segment(segment: Segment) -> dict[str, Any]:
    info = segment.info
    totals = dict.fromkeys(("samples", "frames", "frames_lost"), 0)
    unproved = 0
    counts = {decoder: {"bits": 0, "errors": 0} for decoder in info.decoders}
    for score in segment.scores():
        for key in totals:
            totals[key] += getattr(score, key)
        for decoder, tally in score.tallies.items():
            counts[decoder]["bits"] += tally.bits
            counts[decoder]["errors"] += tally.errors
            unproved += tally.unproved
    return {
        "number": segment.number,
        "length": info.matrix.shape[0],
        "users": info.matrix.shape[1],
        "format": info.format,
        "bit_rate_bps": info.bit_rate_bps,
        **{
            key: getattr(info, key)
            for key in ("point", "origin", "chip_rate_hz", "receiver_version", "settings", "instruments")
        },
        "captures": segment.count,
        "captures_kept": segment.kept,
        **totals,
        "counts": counts,
        "unproved": unproved,
        "stopped_by": segment.stopped_by,
        "results": segment.results,
    }
