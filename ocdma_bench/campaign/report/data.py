"""Read what a report needs from a run file, finished or not.

A run file holds segments. A segment is the captures of one point, which is one set of values of the swept settings.
A campaign may measure each point several times, and those segments are its repeats.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ocdma_bench.campaign.plan import Search
from ocdma_bench.campaign.schedule import REPEAT
from ocdma_bench.campaign.search import MAX_STEPS, SearchStep, Sensitivity, conclude
from ocdma_bench.figures.curves import Series
from ocdma_bench.measurement.counting import Count, stored_results
from ocdma_bench.measurement.replay.runs import last_attempts, points_of
from ocdma_bench.statistics.point import Point
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader, Segment

_UNFINISHED = "unfinished"


class EmptyPoint(NamedTuple):
    """An `EmptyPoint` has no BER, since no bit was counted there."""

    point: dict[str, Any]
    stopped_by: str


class SampledPoint(NamedTuple):
    """A `SampledPoint` is a segment whose samples were kept, with the result of its first decoder."""

    segment: Segment
    result: Result


@dataclass(frozen=True)
class RunData:
    """`RunData` holds the results of one run file."""

    file: RunReader
    label: str
    results: list[Result]
    """One for each segment and decoder. Outside a campaign, `point` holds the settings that differ between segments."""
    series: Series
    """The same results for figures, with the repeats of each point added together."""
    empty: list[EmptyPoint]
    sampled: list[SampledPoint]
    sensitivities: list[Sensitivity]


@dataclass(frozen=True)
class _Measured:
    """A `_Measured` is one segment with its point and its results. It has no results if no bit was counted."""

    segment: Segment
    point: dict[str, Any]
    results: list[Result]


def read_results(run: RunReader, label: str = "") -> RunData:
    """Return the results of a run as they were counted. `label` is its name in legends and tables."""
    # A point that was lost and measured again stands last in the file, so the plan's order has to be restored.
    segments = sorted(last_attempts(run), key=lambda segment: (segment.tag or {}).get("point", 0))
    points = points_of(segments)
    measured = []
    empty = []
    sampled = []
    for segment in segments:
        point = points[segment.number]
        results = [replace(result, point=point) for result in stored_results(segment, _UNFINISHED)]
        measured.append(_Measured(segment, point, results))
        if not results:
            empty.append(EmptyPoint(point, segment.stopped_by or _UNFINISHED))
        elif segment.kept:
            sampled.append(SampledPoint(segment, results[0]))
    search = (run.plan or {}).get("search")
    return RunData(
        file=run,
        label=label,
        results=[result for count in measured for result in count.results],
        series=_series(label, measured, pool_repeats=not search),
        empty=empty,
        sampled=sampled,
        sensitivities=_sensitivities(Search(**search), segments) if search else [],
    )


def _series(label: str, measured: Sequence[_Measured], pool_repeats: bool) -> Series:
    """Return the results with their codes, and if `pool_repeats` with one result for all the repeats of a point."""
    groups: dict[Hashable, list[_Measured]] = defaultdict(list)
    for count in measured:
        if pool_repeats and REPEAT in count.point:
            # The counts of two versions of the receiver are never added.
            groups[Point(count.point).without([REPEAT]), count.segment.info.receiver_version].append(count)
        else:
            groups[count.segment.number].append(count)
    results = []
    codes = []
    for repeats in groups.values():
        pooled = _pooled(repeats)
        results += pooled
        codes += [repeats[0].segment.info.code] * len(pooled)
    return Series(label, results, codes)


def _pooled(repeats: Sequence[_Measured]) -> list[Result]:
    """Return each decoder's result over all the repeats of one point."""
    first = repeats[0]
    if len(repeats) == 1:
        return first.results
    total = Count(first.segment.info, StopRule())
    for repeat in repeats:
        total.restore(repeat.segment.scores())
    point = _without(first.point, REPEAT)
    return [replace(result, point=point) for result in total.results(_UNFINISHED)]


def _sensitivities(search: Search, segments: Sequence[Segment]) -> list[Sensitivity]:
    """Return what each search of a campaign found, from those of its steps that were finished."""
    segments_by_search = defaultdict(list)
    for segment in segments:
        if segment.stopped_by not in (None, "failed"):
            segments_by_search[segment.tag["point"] // MAX_STEPS].append(segment)
    sensitivities = []
    for searched in segments_by_search.values():
        steps = [
            SearchStep(segment.info.point[search.setting], next(iter(stored_results(segment)), None))
            for segment in searched
        ]
        sensitivities.append(conclude(search, steps, _without(searched[0].info.point, search.setting)))
    return sensitivities


def _without(point: Mapping[str, Any], key: str) -> dict[str, Any]:
    return dict(Point(point).without([key]))
