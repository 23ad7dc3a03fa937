"""A summary of what a run file holds, which `inspect` prints."""

from typing import Any

from ocdma_bench.aliases import PathLike
from ocdma_bench.origins import is_simulated
from ocdma_bench.storage.runfile.layout import HEADER_KEYS
from ocdma_bench.storage.runfile.reading.reader import RunReader, Segment


def describe_run(path: PathLike) -> dict[str, Any]:
    """Return a summary of a run file, in JSON types. Every checksum is verified on the way."""
    with RunReader(path) as run:
        run.verify()
        segments = [_describe_segment(segment) for segment in run.segments]
        return {
            "format_version": run.format_version,
            **{key: getattr(run, key) for key in HEADER_KEYS},
            "simulated": any(is_simulated(segment["origin"]) for segment in segments),
            "captures": sum(segment.count for segment in run.segments),
            "segments": segments,
            "events": run.events,
        }


def _describe_segment(segment: Segment) -> dict[str, Any]:
    """Return a segment's settings, its stored results, and the sums of its captures' counts."""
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
        "point": info.point,
        "origin": info.origin,
        "chip_rate_hz": info.chip_rate_hz,
        "receiver_version": info.receiver_version,
        "settings": info.settings,
        "instruments": info.instruments,
        "captures": segment.count,
        "captures_kept": segment.kept,
        **totals,
        "counts": counts,
        "unproved": unproved,
        "stopped_by": segment.stopped_by,
        "results": segment.results,
    }
