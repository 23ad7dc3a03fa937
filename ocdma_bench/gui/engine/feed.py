"""Boil the stream of captures down to what the panel shows, in bounded memory."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from ocdma_bench.bench.capture.ranging import CLIPPED_FRACTION
from ocdma_bench.gui.words import result_sentence
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.measurement.counting import Update
from ocdma_bench.notices import Notice
from ocdma_bench.statistics.intervals import pooled_interval
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.tally import Score, Tally
from ocdma_bench.storage.records import SegmentInfo

MAX_POINTS = 400
RECENT_S = 1.0
"""The current BER is that of the captures which ended this recently."""
_WARNING_KINDS = {"meter_disagrees"}
"""Events which say that a guard is not working."""
_REPEAT_S = 30.0

Log = Callable[[str, str], None]


@dataclass(frozen=True)
class HistoryPoint:
    """Neighbouring captures of one count."""

    count: int
    start: float
    end: float
    """Seconds since the start, or in a replay the capture's number."""
    tally: Tally
    frames_lost: int
    accumulated: tuple[float, ...]
    """By decoder, the BER of the whole count up to here."""
    decoders: tuple[str, ...] = ()

    @cached_property
    def shown_ber(self) -> float:
        """With no error, the upper end of the 95 % interval."""
        errors, bits = self.tally.errors, self.tally.bits
        return errors / bits if errors else pooled_interval(self.tally)[1] if bits else math.nan

    def __add__(self, later: "HistoryPoint") -> "HistoryPoint":
        lost = self.frames_lost + later.frames_lost
        return replace(later, start=self.start, tally=self.tally + later.tally, frames_lost=lost)


class History:
    """BER over time. As it fills, neighbouring points are joined, so that a whole day stays in view."""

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
            self._step *= 2
            counts = (list(points) for _, points in groupby(self.points, lambda each: each.count))
            pairs = (points[n : n + 2] for points in counts for n in range(0, len(points), 2))
            self.points = [sum(pair[1:], pair[0]) for pair in pairs][-MAX_POINTS * 3 // 4 :]


@dataclass(frozen=True, eq=False)
class Reading:
    """All that the panel shows at one moment. Tallies are the first decoder's."""

    count: int
    """Which count this is. Nothing of one is added to another."""
    info: SegmentInfo
    analysis: Analysis
    results: list[Result]
    total: Tally
    recent: Tally
    recent_frames_lost: int
    history: tuple[HistoryPoint, ...]
    elapsed_s: float | None
    lock_losses: int
    clippings: int
    """These two count captures since the last reset, whatever the count."""


def is_clipped(score: Score) -> bool:
    return bool((score.diagnostics.get("clipped_fraction") or 0) > CLIPPED_FRACTION)


def tally_of(score: Score, info: SegmentInfo) -> Tally:
    return score.tallies.get(info.decoders[0]) or Tally.empty(len(info.user_numbers))


class Feed:
    """One thread adds updates; any thread may take `latest`, which is never changed in place."""

    def __init__(self, log: Log, *, live: bool = True) -> None:
        self.latest: Reading | None = None
        self._log, self._live = log, live
        self._history = History(0.25 if live else 1)
        self._recent: deque[tuple[float, Tally, int]] = deque()
        self._logged_s: dict[tuple[str, str], float] = {}
        self._first_s: float | None = None
        self._begun_s = 0.0
        self._lock_losses = self._clippings = 0

    def add(self, count: int, update: Update) -> None:
        now_s, score, before = time.monotonic(), update.analysis.score, self.latest
        total = tally = tally_of(score, update.info)
        if before is not None and before.count == count:
            total = before.total + tally
        else:
            self._begun_s, self._first_s = now_s, self._first_s or now_s
            self._recent.clear()
            self._logged_s.clear()
        self._recent.append((now_s, tally, score.frames_lost))
        while self._recent[0][0] < now_s - RECENT_S:
            self._recent.popleft()
        self._lock_losses += bool(score.frames_lost or not score.frames)
        self._clippings += is_clipped(score)
        at = now_s - (self._first_s or now_s) if self._live else (before.history[-1].end if before else 0) + 1
        accumulated = tuple(result.ber for result in update.results)
        decoders = tuple(update.info.decoders)
        self._history.add(HistoryPoint(count, at, at, tally, score.frames_lost, accumulated, decoders))
        self._log_news(update)
        self.latest = Reading(
            count=count,
            info=update.info,
            analysis=update.analysis,
            results=update.results,
            total=total,
            recent=sum((each for _, each, _ in self._recent), Tally.empty(tally.users)) if self._live else tally,
            recent_frames_lost=sum(lost for *_, lost in self._recent) if self._live else score.frames_lost,
            history=tuple(self._history.points),
            elapsed_s=now_s - self._begun_s if self._live else None,
            lock_losses=self._lock_losses,
            clippings=self._clippings,
        )

    def finish(self, results: list[Result]) -> None:
        """Log a count's results, and the hints that only its end gives."""
        for result in results:
            self._log_new("hint", result.hints)
        for result in results:
            self._log("result", result_sentence(result))

    def _log_news(self, update: Update) -> None:
        analysis = update.analysis
        if analysis.capture:
            for event in analysis.capture.events:
                level = "warning" if Notice.of(event).kind in _WARNING_KINDS else "info"
                self._log_new(level, [event], _REPEAT_S)
        of_count = update.results[0].hints if update.results else ()
        self._log_new("hint", (*update.info.hints, *analysis.score.diagnostics.get("hints", ()), *of_count))

    def _log_new(self, level: str, texts: Iterable[str], pause_s: float = math.inf) -> None:
        """A kind is logged once in a count or after each pause, whatever its figures; an inserted error always."""
        now_s = time.monotonic()
        for text in texts:
            kind = Notice.of(text).kind
            if (level, kind) == ("info", "inserted") or now_s - self._logged_s.get((level, kind), -math.inf) >= pause_s:
                self._logged_s[level, kind] = now_s
                self._log(level, text)
