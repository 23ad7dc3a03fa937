"""Visit the points of a plan in order, and keep the caller informed."""

import time
import warnings
from dataclasses import replace

from ocdma_bench.campaign import search as searching
from ocdma_bench.campaign.measuring import Measured, PointMeasurer
from ocdma_bench.campaign.outcome import CampaignResults, Failure, OnProgress, Progress
from ocdma_bench.campaign.plan import Search
from ocdma_bench.campaign.points import Point, Schedule
from ocdma_bench.measurement.counting import Update
from ocdma_bench.statistics.result import Result

_UPCOMING = 256


class Reporter:
    """Turns places in the plan into `Progress`."""

    def __init__(self, total: int, callback: OnProgress | None) -> None:
        self._total, self._callback = total, callback
        self._last = Progress(1, total, {}, [], False, 0.0, 0.0, None)
        self._began: tuple[float, float] | None = None
        """Time and fraction at the first capture of this sitting."""
        self._span = 0.0, 1.0
        self.on_update = self._captured if callback else None

    def enter(self, number: int, point: Point, span: tuple[float, float] = (0.0, 1.0)) -> None:
        """`span` is the part of plan entry `number` (from 0) that `point` stands for."""
        self._span = span
        self._last = replace(self._last, number=number + 1, point=point.values, results=[], point_done=False)

    def _captured(self, update: Update) -> None:
        self._send(update.results, update.fraction_done or 0.0, False)
        self._began = self._began or (time.monotonic(), self._last.fraction)

    def finished(self, results: list[Result]) -> None:
        self._send(results, 1.0, True)

    def say(self, message: str) -> None:
        if self._callback is not None:
            self._callback(replace(self._last, message=message, point_done=False))

    def warn(self, message: str) -> None:
        """For what even a caller who follows no progress must hear."""
        if self._callback is None:
            warnings.warn(message, stacklevel=2)
        self.say(message)

    def _send(self, results: list[Result], point_fraction: float, done: bool) -> None:
        start, end = self._span
        fraction = (self._last.number - 1 + start + (end - start) * point_fraction) / self._total
        left_s = None
        if self._began is not None and fraction > self._began[1]:
            left_s = (time.monotonic() - self._began[0]) * (1 - fraction) / (fraction - self._began[1])
        self._last = Progress(
            self._last.number, self._total, self._last.point, results, done, point_fraction, fraction, left_s
        )
        if self._callback is not None:
            self._callback(self._last)


class Walk:
    """Its decisions follow from the results alone, so that a resumed campaign makes the same ones."""

    def __init__(self, schedule: Schedule, meter: PointMeasurer, reporter: Reporter, results: CampaignResults) -> None:
        self._schedule, self._meter, self._reporter, self._results = schedule, meter, reporter, results

    def run(self) -> None:
        schedule = self._schedule
        for first in range(0, len(schedule.points), schedule.curve_points):
            curve = schedule.points[first : first + schedule.curve_points]
            if schedule.plan.search is None:
                self._sweep(curve)
            else:
                for point in curve:
                    self._search(point, schedule.plan.search)
        self._results.complete = True

    def _sweep(self, curve: list[Point]) -> None:
        for position, point in enumerate(curve):
            self._reporter.enter(point.number, point)
            following = self._schedule.points[point.number + 1 : point.number + 1 + _UPCOMING]
            measured = self._measure(point, list(filter(self._meter.is_new, following)))
            if measured.failure is not None:
                self._results.failed.append(Failure(point.values, measured.failure))
            elif self._schedule.plan.stop.error_free and not any(r.errors or r.frames_lost for r in measured.results):
                self._results.skipped += [later.values for later in curve[position + 1 :]]
                return

    def _search(self, curve: Point, search: Search) -> None:
        steps: list[searching.SearchStep] = []
        while chosen := searching.next_step(search, steps, self._schedule.plan.stop.bits):
            value, stop = chosen
            point = Point(curve.number * searching.MAX_STEPS + len(steps), curve.values | {search.setting: value}, stop)
            # The number of steps is not known beforehand, so each takes a share of what is left.
            self._reporter.enter(curve.number, point, (1 - 0.8 ** len(steps), 1 - 0.8 ** (len(steps) + 1)))
            measured = self._measure(point, [])
            if measured.failure is not None and not measured.no_lock:
                self._results.failed.append(Failure(point.values, measured.failure))
                break
            steps.append(searching.SearchStep(value, next(iter(measured.results), None)))
        self._results.sensitivities.append(searching.conclude(search, steps, curve.values))

    def _measure(self, point: Point, upcoming: list[Point]) -> Measured:
        measured = self._meter.measure(point, upcoming, self._reporter.on_update)
        self._results.extend(measured.results)
        self._reporter.finished(measured.results)
        return measured
