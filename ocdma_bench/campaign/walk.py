"""Visit the points of a plan in order, sweeping or searching, and gather their results."""

from ocdma_bench.campaign import search as searching
from ocdma_bench.campaign.measuring import Measured, PointMeasurer
from ocdma_bench.campaign.outcome import CampaignResults, Failure, Reporter
from ocdma_bench.campaign.plan import Search
from ocdma_bench.campaign.schedule import PlannedPoint, Schedule

_MOST_UPCOMING = 256
"""Workers are told of at most this many points to come, which is more than any pool runs ahead."""
_LEFT_AFTER_A_STEP = 0.8
"""The number of steps in a search is not known beforehand, so progress takes each to leave this share of the rest."""


class Walk:
    """One pass over the plan, which fills `results`.

    Its decisions follow from the results alone, so that a resumed campaign makes the same ones.
    """

    def __init__(
        self, schedule: Schedule, measurer: PointMeasurer, reporter: Reporter, results: CampaignResults
    ) -> None:
        self._schedule = schedule
        self._measurer = measurer
        self._reporter = reporter
        self._results = results

    def run(self) -> None:
        """Measure every point. The results are marked complete only if that gets to its end."""
        schedule = self._schedule
        if schedule.plan.search is None:
            for first in range(0, len(schedule.points), schedule.curve_points):
                self._sweep(schedule.points[first : first + schedule.curve_points])
        else:
            for point in schedule.points:
                self._search(point, schedule.plan.search)
        self._results.complete = True

    def _sweep(self, curve: list[PlannedPoint]) -> None:
        """Measure the points of one curve. If the plan says so, the first that has no error is its last."""
        for position, point in enumerate(curve):
            self._reporter.enter(point.number, point.values)
            following = self._schedule.points[point.number + 1 : point.number + 1 + _MOST_UPCOMING]
            measured = self._measure(point, upcoming=list(filter(self._measurer.is_new, following)))
            is_error_free = not any(result.errors or result.frames_lost for result in measured.results)
            if measured.failure is not None:
                self._results.failed.append(Failure(point.values, measured.failure))
            elif self._schedule.plan.stop.error_free and is_error_free:
                self._results.skipped += [later.values for later in curve[position + 1 :]]
                return

    def _search(self, swept: PlannedPoint, search: Search) -> None:
        """Step the searched setting until the target BER is found, with the swept settings held at one point."""
        steps: list[searching.SearchStep] = []
        while chosen := searching.next_step(search, steps, self._schedule.plan.stop.bits):
            value, stop = chosen
            number = swept.number * searching.MAX_STEPS + len(steps)
            point = PlannedPoint(number, swept.values | {search.setting: value}, stop)
            left = _LEFT_AFTER_A_STEP ** len(steps)
            self._reporter.enter(swept.number, point.values, span=(1 - left, 1 - left * _LEFT_AFTER_A_STEP))
            measured = self._measure(point, upcoming=[])
            if measured.failure is not None and not measured.no_lock:
                self._results.failed.append(Failure(point.values, measured.failure))
                break
            first_result = measured.results[0] if measured.results else None
            steps.append(searching.SearchStep(value, first_result))
        self._results.sensitivities.append(searching.conclude(search, steps, swept.values))

    def _measure(self, point: PlannedPoint, upcoming: list[PlannedPoint]) -> Measured:
        measured = self._measurer.measure(point, upcoming, self._reporter.on_update)
        self._results.extend(measured.results)
        self._reporter.finished(measured.results)
        return measured
