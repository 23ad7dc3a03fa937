"""The results in a run file, finished or not."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from ocdma_bench.campaign.plan import Search
from ocdma_bench.campaign.points import REPEAT
from ocdma_bench.campaign.search import MAX_STEPS, SearchStep, Sensitivity, conclude
from ocdma_bench.figures.curves import Series
from ocdma_bench.measurement.counting import Count, stored_results
from ocdma_bench.measurement.replay.runs import last_attempts, points_of
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader, Segment

UNFINISHED = "unfinished"


@dataclass(frozen=True)
class RunData:
    file: RunReader
    label: str
    results: list[Result]
    """By segment and decoder. Outside a campaign, `point` holds the settings that differ between segments."""
    series: Series
    """The same with repeats added together."""
    empty: list[tuple[dict[str, Any], str]]
    """The points that have no BER, and why."""
    sampled: list[tuple[Segment, Result]]
    """The segments that kept samples, each with its first result."""
    sensitivities: list[Sensitivity]


def read_results(run: RunReader, label: str = "") -> RunData:
    # A point that was lost and measured again stands last in the file.
    segments = sorted(last_attempts(run), key=lambda segment: (segment.tag or {}).get("point", 0))
    points = points_of(segments)
    results = {s.number: [replace(r, point=points[s.number]) for r in stored_results(s, UNFINISHED)] for s in segments}
    repeats: dict[str, list[Segment]] = defaultdict(list)
    for segment in segments:
        point = points[segment.number]
        poolable = REPEAT in point and not (run.plan or {}).get("search")
        # Counts of two receivers are never added.
        key = repr((_without(point, REPEAT), segment.info.receiver_version)) if poolable else str(segment.number)
        repeats[key].append(segment)
    pooled, codes = [], []
    for first, *others in repeats.values():
        point = _without(points[first.number], REPEAT)
        found = [replace(r, point=point) for r in _pooled([first, *others])] if others else results[first.number]
        pooled += found
        codes += [first.info.code] * len(found)
    return RunData(
        run,
        label,
        [result for found in results.values() for result in found],
        Series(label, pooled, codes),
        [(points[s.number], s.stopped_by or UNFINISHED) for s in segments if not results[s.number]],
        [(s, results[s.number][0]) for s in segments if s.kept and results[s.number]],
        _sensitivities(run, segments),
    )


def _without(point: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in point.items() if name != key}


def _pooled(segments: list[Segment]) -> list[Result]:
    count = Count(segments[0].info, StopRule())
    for segment in segments:
        for score in segment.scores():
            count.restore([score])
    return count.results(UNFINISHED)


def _sensitivities(run: RunReader, segments: list[Segment]) -> list[Sensitivity]:
    if not (run.plan or {}).get("search"):
        return []
    search = Search(**(run.plan or {})["search"])
    searches: dict[int, list[Segment]] = defaultdict(list)
    for segment in segments:
        if segment.stopped_by not in (None, "failed"):
            searches[segment.tag["point"] // MAX_STEPS].append(segment)
    return [
        conclude(
            search,
            [SearchStep(step.info.point[search.setting], next(iter(stored_results(step)), None)) for step in steps],
            _without(steps[0].info.point, search.setting),
        )
        for steps in searches.values()
    ]
