"""Boil the stream of counted captures down to what the panel shows, in bounded memory.

The counting thread adds an update for each capture, but the GUI thread takes a `Reading` only a few times a second. So
whatever is costly in a reading is left until it is asked for, and the counting thread prepares one now and then.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from ocdma_bench.bench.capture.ranging import CLIPPED_FRACTION
from ocdma_bench.figures.models.history import HistoryPoint
from ocdma_bench.gui.words import result_sentence
from ocdma_bench.lazy import LazyField
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.measurement.counting import Update
from ocdma_bench.notices import Notice
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.tally import Score, Tally
from ocdma_bench.storage.records import SegmentInfo

MAX_POINTS = 400
"""The history has at most this many points."""
RECENT_S = 1.0
"""The current BER is that of the captures which ended this recently."""
_POINTS_AFTER_JOINING = MAX_POINTS * 3 // 4
"""Points of different counts are never joined, so a history of many short counts must drop its oldest instead."""
_FIRST_STEP_S = 0.25
"""At first, a point of a live history holds the captures of this long."""
_WARNING_KINDS = {"meter_disagrees"}
"""These events say that a guard is not working."""
_REPEAT_S = 30.0
"""An event of one kind is logged at most this often."""
_PREPARE_EVERY_S = 0.25
"""A reading is prepared this often, which is a little more often than the panel looks."""

Log = Callable[[str, str], None]
"""A log takes a level and a text."""


class History:
    """BER over time, in points `step` long. As it fills, neighbours are joined, so that a whole day stays in view."""

    def __init__(self, step: float) -> None:
        self.points: list[HistoryPoint] = []
        self._step = step

    def add(self, point: HistoryPoint) -> None:
        last = self.points[-1] if self.points else None
        if last is not None and last.count == point.count and point.end - last.start < self._step:
            self.points[-1] = last + point
        else:
            self.points.append(point)
        if len(self.points) > MAX_POINTS:
            self._join_pairs()

    def _join_pairs(self) -> None:
        self._step *= 2
        joined = []
        for _, of_one_count in groupby(self.points, lambda point: point.count):
            points = list(of_one_count)
            joined += [first + second for first, second in zip(points[::2], points[1::2], strict=False)]
            if len(points) % 2:
                joined.append(points[-1])
        self.points = joined[-_POINTS_AFTER_JOINING:]


@dataclass(frozen=True, eq=False)
class Reading:
    """A reading is all that the panel shows at one moment. Its tallies are the first decoder's."""

    count: int
    """This is the number of the count. Nothing of one count is added to another."""
    info: SegmentInfo
    analysis: Analysis
    """The plots draw this capture. It is the latest that came with its samples and chips, if any has."""
    recent_scores: tuple[Score, ...]
    """These are of the last `RECENT_S`, or in a replay of one capture. The lamps show the last of them."""
    total: Tally
    history: tuple[HistoryPoint, ...]
    elapsed_s: float | None
    lock_losses: int
    clippings: int
    """These two count captures since the last reset, whatever the count."""
    results: LazyField[list[Result]] = LazyField()

    @property
    def score(self) -> Score:
        """Return the score of the latest capture."""
        return self.recent_scores[-1]

    @cached_property
    def recent(self) -> Tally:
        """Return the tally of the recent captures."""
        return sum((tally_of(score, self.info) for score in self.recent_scores), Tally.empty(self.total.users))

    @property
    def recent_frames_lost(self) -> int:
        return sum(score.frames_lost for score in self.recent_scores)


def is_clipped(score: Score) -> bool:
    """Return whether so many samples lay at the edge of the scope's screen that it matters."""
    return bool((score.diagnostics.get("clipped_fraction") or 0) > CLIPPED_FRACTION)


def tally_of(score: Score, info: SegmentInfo) -> Tally:
    """Return the first decoder's tally of a capture, which is empty if nothing locked."""
    return score.tallies.get(info.decoders[0]) or Tally.empty(len(info.user_numbers))


class Feed:
    """One thread adds updates, and any thread may take `latest` or `prepared`, which never change in place.

    A `live` feed goes by the clock. That of a replay goes by the number of the capture.
    """

    def __init__(self, log: Log, *, live: bool = True) -> None:
        self.latest: Reading | None = None
        self.prepared: Reading | None = None
        """This is a recent reading that has nothing left to work out, and so does not hold the GUI thread up."""
        self._log = log
        self._live = live
        self._history = History(_FIRST_STEP_S if live else 1)
        self._recent: deque[tuple[float, Score]] = deque()
        """These are the recent scores, each with the time when it came."""
        self._logged_s: dict[tuple[str, str], float] = {}
        """By level and kind, this is when each notice was last logged."""
        self._prepare_at_s = 0.0
        self._captures = 0
        self._first_capture_s = 0.0
        self._count_began_s = 0.0
        self._lock_losses = 0
        self._clippings = 0

    def add(self, count: int, update: Update) -> None:
        """Take in the next capture of count number `count`, and log what is new in it."""
        now_s = time.monotonic()
        score = update.analysis.score
        total = tally_of(score, update.info)
        drawn = update.analysis
        before = self.latest
        if before is not None and before.count == count:
            total = before.total + total
            if not drawn.is_whole:
                drawn = before.analysis
        else:
            self._begin_count(now_s)
        self._note_score(score, now_s)
        self._history.add(self._history_point(count, update, now_s))
        self._log_news(update)
        self.latest = Reading(
            count=count,
            info=update.info,
            analysis=drawn,
            recent_scores=tuple(recent for _, recent in self._recent) if self._live else (score,),
            results=lambda: update.results,
            total=total,
            history=tuple(self._history.points),
            elapsed_s=now_s - self._count_began_s if self._live else None,
            lock_losses=self._lock_losses,
            clippings=self._clippings,
        )
        if now_s >= self._prepare_at_s:
            self._prepare_at_s = now_s + _PREPARE_EVERY_S
            self._prepare(self.latest)

    def finish(self, results: list[Result]) -> None:
        """Log a count's results, and the hints that only its end gives."""
        for result in results:
            self._log_new("hint", result.hints)
        for result in results:
            self._log("result", result_sentence(result))

    def _prepare(self, reading: Reading) -> None:
        """Work out all that is costly in `reading`, and log the hints of the count as a whole."""
        if reading.results:
            self._log_new("hint", reading.results[0].hints)
        _ = reading.recent
        self.prepared = reading

    def _begin_count(self, now_s: float) -> None:
        if not self._captures:
            self._first_capture_s = now_s
        self._count_began_s = now_s
        self._recent.clear()
        self._logged_s.clear()
        self._prepare_at_s = now_s

    def _note_score(self, score: Score, now_s: float) -> None:
        self._captures += 1
        self._recent.append((now_s, score))
        while self._recent[0][0] < now_s - RECENT_S:
            self._recent.popleft()
        if score.frames_lost or not score.frames:
            self._lock_losses += 1
        if is_clipped(score):
            self._clippings += 1

    def _history_point(self, count: int, update: Update, now_s: float) -> HistoryPoint:
        score = update.analysis.score
        place = now_s - self._first_capture_s if self._live else self._captures
        return HistoryPoint(
            count=count,
            start=place,
            end=place,
            tally=tally_of(score, update.info),
            frames_lost=score.frames_lost,
            accumulated=tuple(tally.errors / tally.bits for tally in update.totals.tallies.values() if tally.bits),
            decoders=tuple(update.info.decoders),
        )

    def _log_news(self, update: Update) -> None:
        analysis = update.analysis
        if analysis.capture is not None:
            for event in analysis.capture.events:
                self._log_event(event)
        self._log_new("hint", update.info.hints)
        self._log_new("hint", analysis.score.diagnostics.get("hints", ()))

    def _log_event(self, event: str) -> None:
        kind = Notice.of(event).kind
        if kind == "inserted":  # The user asked for each of these, and waits to see it.
            self._log("info", event)
        else:
            self._log_new("warning" if kind in _WARNING_KINDS else "info", [event], _REPEAT_S)

    def _log_new(self, level: str, notices: Iterable[str], pause_s: float = math.inf) -> None:
        """Log a notice of each kind once in a count, or again after `pause_s`, whatever its figures."""
        now_s = time.monotonic()
        for notice in notices:
            key = (level, Notice.of(notice).kind)
            if key not in self._logged_s or now_s - self._logged_s[key] >= pause_s:
                self._logged_s[key] = now_s
                self._log(level, notice)
