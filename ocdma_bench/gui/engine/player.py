"""Move through a recording. One thread decodes the capture on show; another adds up the count that it is in."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from threading import Event

import numpy as np
from numpy.typing import NDArray

from instruments.cancelling import CancelledError, cancelled_by
from ocdma_bench.errors import NoLockError
from ocdma_bench.gui.engine.feed import Feed, Reading, tally_of
from ocdma_bench.gui.engine.open_recording import OpenRecording, ReplayRequest, whole_matrix
from ocdma_bench.gui.engine.worker import Post, Problem, Signal, Worker
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.measurement.counting import Count
from ocdma_bench.measurement.replay.file_source import ViewedFileSource
from ocdma_bench.measurement.scheduler import Scheduler
from ocdma_bench.parallel import open_pool
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score
from ocdma_bench.storage.records import SegmentInfo

Place = tuple[int, int]
"""A part of the recording and a capture in it, both from 0."""


def _analyse(recording: OpenRecording, place: Place, stop: Event) -> Analysis:
    part, position = place
    with cancelled_by(stop):
        return recording.parts[part].analyse_for_viewing(position)


def _is_faulty(score: Score) -> bool:
    return bool(score.frames_lost) or any(tally.errors for tally in score.tallies.values())


@dataclass(frozen=True, eq=False)
class View:
    place: Place
    analysis: Analysis
    info: SegmentInfo
    whole_matrix: NDArray[np.uint8]


class Player:
    def __init__(self, post: Post) -> None:
        self.changed: Signal[[]] = Signal(post)
        self.cleared: Signal[[]] = Signal(post)
        self.opened: Signal[OpenRecording] = Signal(post)
        self.failed: Signal[Problem] = Signal(post)
        self.logged: Signal[str, str] = Signal(post)
        self.recording: OpenRecording | None = None
        self.place: Place = (0, 0)
        """Where it has been asked to be. `view` follows."""
        self.view: View | None = None
        self._clean: set[Place] = set()
        self._feed = Feed(self.logged.emit, live=False)
        self._composed: tuple[Reading, View, Reading] | None = None
        self._scanned: tuple[OpenRecording, int] | None = None
        self._stop_scan, self._stop_seeking = Event(), Event()
        self._jumps = 0
        self._seeker, self._scanner = Worker("replay", post, self._fail), Worker("replay-count", post, self._fail)

    @property
    def seeking(self) -> bool:
        return self._seeker.busy

    @property
    def scanning(self) -> bool:
        return self._scanner.busy

    @property
    def reading(self) -> Reading | None:
        """The totals of the whole part so far, with the capture on show."""
        totals, view = self._feed.latest, self.view
        if totals is None or view is None:
            return None
        if self._composed is None or self._composed[:2] != (totals, view):
            recent = tally_of(view.analysis.score, view.info)
            shown = replace(totals, count=self._jumps, analysis=view.analysis, recent=recent)
            self._composed = totals, view, replace(shown, recent_frames_lost=view.analysis.score.frames_lost)
        return self._composed[2]

    def open(self, request: ReplayRequest, keep_place: bool = False) -> None:
        """If it cannot be opened, the present recording stays."""

        def adopt(recording: OpenRecording) -> None:
            self._release()
            self.recording, self.view, self._clean = recording, None, set()
            self.cleared.emit()  # Even its first capture may fail, and the last file's plots must not stand for it.
            for event in () if keep_place else recording.events:
                self.logged.emit("info", event)
            self.seek(*(self.place if keep_place else (0, 0)))
            self.opened.emit(recording)

        def refuse(problem: Problem) -> None:
            self.failed.emit(problem)
            self._follow()

        self._stop_seeking.set()
        self._seeker.submit(partial(OpenRecording, request), adopt, refuse)
        self.changed.emit()

    def seek(self, part: int, position: int) -> None:
        if self.recording is None:
            return
        self._stop_seeking.set()
        part = min(max(part, 0), len(self.recording.lengths) - 1)
        self.place = part, min(max(position, 0), self.recording.lengths[part] - 1)
        self._follow()

    def step(self, direction: int) -> bool:
        """One capture on or back, into the neighbouring part if need be. False at the end."""
        place = next(self._places(self.recording, self.place, direction), None) if self.recording else None
        if place is not None:
            self.seek(*place)
        return place is not None

    def next_errors(self) -> None:
        recording, start, clean = self.recording, self.place, self._clean
        if recording is None:
            return
        self._stop_seeking.set()
        self._stop_seeking = stop = Event()

        def search() -> Place | None:
            with suppress(CancelledError):
                for place in self._places(recording, start, 1):
                    if stop.is_set() or (place not in clean and _is_faulty(_analyse(recording, place, stop).score)):
                        return place
            return None

        def found(place: Place | None) -> None:
            if place is None and not stop.is_set():
                self.logged.emit("info", "No later capture has an error or a lost frame.")
            self.seek(*place) if place is not None and not stop.is_set() else self._follow()

        self._seeker.submit(search, found)
        self.changed.emit()

    def join(self) -> None:
        self._stop_seeking.set()
        self._release()
        self.recording = None
        self._seeker.join()
        self._scanner.join()

    @staticmethod
    def _places(recording: OpenRecording, start: Place, direction: int) -> Iterator[Place]:
        part, position = start
        while True:
            position += direction
            if not 0 <= position < recording.lengths[part]:
                part += direction
                if not 0 <= part < len(recording.lengths):
                    return
                position = 0 if direction > 0 else recording.lengths[part] - 1
            yield part, position

    def _follow(self) -> None:
        """Decode the capture asked for. While one is being decoded, only the latest wish is kept."""
        recording, place = self.recording, self.place
        if recording is not None and not self._seeker.busy and (self.view is None or self.view.place != place):

            def decode() -> View | None:
                info = recording.parts[place[0]].info
                with suppress(CancelledError):
                    return View(place, _analyse(recording, place, stop), info, whole_matrix(info))
                return None

            self._stop_seeking = stop = Event()
            self._seeker.submit(decode, partial(self._show, recording))
        self.changed.emit()

    def _show(self, recording: OpenRecording, view: View | None) -> None:
        if recording is self.recording and view is not None:
            part, position = view.place
            # The eye and the histogram build up only while captures follow one another.
            self._jumps += self.view is None or self.view.place != (part, position - 1)
            self.view = view
            if self._scanned != (recording, part):
                self._scan(recording, part)
        self._follow()

    def _scan(self, recording: OpenRecording, part: int) -> None:
        self._stop_scan.set()
        self._stop_scan = stop = Event()
        self._feed = feed = Feed(self.logged.emit, live=False)
        self._scanned, clean = (recording, part), self._clean
        self.cleared.emit()

        def analyses(scheduler: Scheduler) -> Iterator[Analysis]:
            for position, analysis in enumerate(scheduler.analyses(ViewedFileSource(recording.parts[part]))):
                if not _is_faulty(analysis.score):
                    clean.add((part, position))
                yield analysis

        def scan() -> None:
            # With no lock, the lamp and the log have said so. One worker leaves the other cores to the plots.
            with suppress(NoLockError), cancelled_by(stop), open_pool(1) as pool, closing(Scheduler(pool)) as scheduler:
                count = Count(recording.parts[part].info, StopRule(), patience=None)
                results = count.run(analyses(scheduler), partial(feed.add, part))
                if not stop.is_set():
                    feed.finish(results)

        self._scanner.submit(scan, lambda _: self.changed.emit(), partial(self._fail_scan, stop))

    def _release(self) -> None:
        self._stop_scan.set()
        if self.recording is not None:
            self._scanner.submit(self.recording.close)

    def _fail_scan(self, stop: Event, problem: Problem) -> None:
        if not stop.is_set():
            self._feed = Feed(self.logged.emit, live=False)  # The totals of part of a damaged file are not its BER.
            self._fail(problem)

    def _fail(self, problem: Problem) -> None:
        self.place = self.view.place if self.view is not None else self.place
        self.failed.emit(problem)
        self.changed.emit()
