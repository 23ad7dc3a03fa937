"""Quick plans: short frames, a few thousand bits to a capture."""

from ocdma_bench.campaign.plan import Plan
from ocdma_bench.storage.runfile import RunReader

ATTENUATION = "attenuator.attenuation_db"
SHORT_FRAMES = {"frame.payload_symbols": 256, "scope.frames": 1}


def plan(sweep=None, bits=12_000, fixed=None, stop=None, **keys):
    """Return a plan as a dict. By default it has two points, both with errors."""
    sweep = {ATTENUATION: [12, 11]} if sweep is None else sweep
    return {"set": SHORT_FRAMES | (fixed or {}), "sweep": sweep, "stop": {"bits": bits} | (stop or {}), **keys}


def saved(path, **keys):
    """Save `plan(**keys)` as a plan file, and return its path."""
    Plan.from_dict(plan(**keys)).save(path, overwrite=True)
    return path


def counts(results):
    """Return the point, decoder and counts of each result, which may be a `Result` or its JSON."""
    rows = [result if isinstance(result, dict) else result.to_dict() for result in results]
    return [
        (row["point"], row["decoder"], row["bits"], row["frames_lost"], [user["errors"] for user in row["per_user"]])
        for row in rows
    ]


def stored(path):
    """Return every capture's index and tallies, by segment."""
    with RunReader(path) as run:
        run.verify()
        return [[(score.index, score.tallies) for score in segment.scores()] for segment in run.segments]
