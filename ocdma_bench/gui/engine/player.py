"""Move through a recording, for the Replay tab.

A part of a recording is the captures of one setting, which make one count. Two threads do the work. The seeker opens
files and decodes the capture on show. The scanner adds up the whole part that this capture is in.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from threading import Event

import numpy as np
from numpy.typing import NDArray

from instruments.cancelling import CancelledError, cancelled_by, check_cancelled
from ocdma_bench.errors import NoLockError
from ocdma_bench.gui.engine.feed import Feed, Reading
from ocdma_bench.gui.engine.open_recording import OpenRecording, ReplayRequest, whole_matrix
from ocdma_bench.gui.engine.worker import Notifier, Post, Problem, Worker
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.measurement.counting import Count
from ocdma_bench.measurement.replay.file_source import ViewedFileSource
from ocdma_bench.measurement.scheduler import Scheduler
from ocdma_bench.parallel import open_pool
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score
from ocdma_bench.storage.records import SegmentInfo

Place = tuple[int, int]
"""A place is a part of the recording and a capture in it, both counted from 0."""


def _analyse(recording: OpenRecording, place: Place) -> Analysis:
    part, position = place
    return recording.parts[part].analyse_for_viewing(position)


def _is_faulty(score: Score) -> bool:
    return bool(score.frames_lost) or any(tally.errors for tally in score.tallies.values())


def _places_after(recording: OpenRecording, start: Place, direction: int) -> Iterator[Place]:
    """Yield every place from `start` on, which is left out. `direction` is 1 to go forward, and -1 to go back."""
    part, position = start
    while True:
        position += direction
        if not 0 <= position < recording.lengths[part]:
            part += direction
            if not 0 <= part < len(recording.lengths):
                return
            position = 0 if direction > 0 else recording.lengths[part] - 1
        yield part, position


@dataclass(frozen=True, eq=False)
class View:
    """A view is the capture on show, decoded, with the description and the code matrix of its part."""

    place: Place
    analysis: Analysis
    info: SegmentInfo
    whole_matrix: NDArray[np.uint8]


class Player:
    """A player is used from the GUI thread. Every call returns at once, and `changed` says when there is news."""

    def __init__(self, post: Post) -> None:
        self.changed: Notifier[[]] = Notifier(post)
        self.cleared: Notifier[[]] = Notifier(post)
        """The figures and plots on show are no longer those of the part that the player is in."""
        self.opened: Notifier[OpenRecording] = Notifier(post)
        self.failed: Notifier[Problem] = Notifier(post)
        self.logged: Notifier[str, str] = Notifier(post)
        self.recording: OpenRecording | None = None
        self.place: Place = (0, 0)
        """The player has been asked to be here. `view` follows once the capture is decoded."""
        self.view: View | None = None

        self._seeker = Worker("replay", post, self._fail)
        self._stop_seeking = Event()
        self._jumps = 0
        """This counts the moves to any capture but the next. The eye and the histogram start afresh at each."""

        self._scanner = Worker("replay-count", post, self._fail)
        self._stop_scan = Event()
        self._scanned_part: int | None = None
        self._feed = Feed(self.logged.emit, live=False)
        self._clean: set[Place] = set()
        """The scanner has found no error and no lost frame in these captures."""
        self._last_reading: tuple[Reading, View, Reading] | None = None
        """These are the totals and the view from which `reading` was last made, and that reading."""

    @property
    def seeking(self) -> bool:
        return self._seeker.busy

    @property
    def scanning(self) -> bool:
        return self._scanner.busy

    @property
    def reading(self) -> Reading | None:
        """Return the part's totals so far, with the capture on show. It is the same object until either changes."""
        totals = self._feed.latest
        view = self.view
        if totals is None or view is None:
            return None
        if self._last_reading is not None:
            last_totals, last_view, reading = self._last_reading
            if last_totals is totals and last_view is view:
                return reading
        reading = replace(totals, count=self._jumps, analysis=view.analysis, recent_scores=(view.analysis.score,))
        self._last_reading = (totals, view, reading)
        return reading

    def open(self, request: ReplayRequest, keep_place: bool = False) -> None:
        """Open a recording, at its start unless told to `keep_place`. If it is refused, the present one stays."""

        def adopt(recording: OpenRecording) -> None:
            self._release()
            self.recording = recording
            self.view = None
            self._scanned_part = None
            self._clean = set()
            self.cleared.emit()  # Even its first capture may fail, and the last file's plots must not stand for it.
            if keep_place:
                self.seek(*self.place)
            else:
                for event in recording.events:
                    self.logged.emit("info", event)
                self.seek(0, 0)
            self.opened.emit(recording)

        def refuse(problem: Problem) -> None:
            self.failed.emit(problem)
            self._follow()

        self._stop_seeking.set()
        self._seeker.submit(partial(OpenRecording, request), adopt, refuse)
        self.changed.emit()

    def seek(self, part: int, position: int) -> None:
        """Go to a capture, or to the nearest one that exists."""
        if self.recording is None:
            return
        self._stop_seeking.set()
        lengths = self.recording.lengths
        part = min(max(part, 0), len(lengths) - 1)
        position = min(max(position, 0), lengths[part] - 1)
        self.place = (part, position)
        self._follow()

    def step(self, direction: int) -> bool:
        """Go one capture on (1) or back (-1), into the neighbouring part if need be. Return False at the end."""
        if self.recording is None:
            return False
        place = next(_places_after(self.recording, self.place, direction), None)
        if place is None:
            return False
        self.seek(*place)
        return True

    def next_errors(self) -> None:
        """Go to the next capture that has an error or a lost frame."""
        recording = self.recording
        if recording is None:
            return
        start = self.place
        clean = self._clean
        self._stop_seeking.set()
        stop = Event()
        self._stop_seeking = stop

        def search() -> Place | None:
            with suppress(CancelledError), cancelled_by(stop):
                for place in _places_after(recording, start, 1):
                    check_cancelled()
                    if place not in clean and _is_faulty(_analyse(recording, place).score):
                        return place
            return None

        def go_there(place: Place | None) -> None:
            if stop.is_set():
                self._follow()
            elif place is None:
                self.logged.emit("info", "No later capture has an error or a lost frame.")
                self._follow()
            else:
                self.seek(*place)

        self._seeker.submit(search, go_there)
        self.changed.emit()

    def join(self) -> None:
        """Close the recording, and wait for both threads to end."""
        self._stop_seeking.set()
        self._release()
        self.recording = None
        self._seeker.join()
        self._scanner.join()

    def _follow(self) -> None:
        """Decode the capture that was asked for. While one is being decoded, only the latest wish is kept."""
        is_on_show = self.view is not None and self.view.place == self.place
        if self.recording is not None and not self._seeker.busy and not is_on_show:
            self._stop_seeking = Event()
            decode = partial(_decode, self.recording, self.place, self._stop_seeking)
            self._seeker.submit(decode, partial(self._show, self.recording))
        self.changed.emit()

    def _show(self, recording: OpenRecording, view: View | None) -> None:
        if recording is self.recording and view is not None:
            part, position = view.place
            is_next_capture = self.view is not None and self.view.place == (part, position - 1)
            if not is_next_capture:
                self._jumps += 1
            self.view = view
            if part != self._scanned_part:
                self._scan(recording, part)
        self._follow()

    def _scan(self, recording: OpenRecording, part: int) -> None:
        """Begin to add up `part`, in place of any other."""
        self._stop_scan.set()
        stop = Event()
        feed = Feed(self.logged.emit, live=False)
        clean = self._clean
        self._stop_scan = stop
        self._feed = feed
        self._scanned_part = part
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
        """Stop the scan, and have the scanner close the recording once it no longer reads from it."""
        self._stop_scan.set()
        if self.recording is not None:
            self._scanner.submit(self.recording.close)

    def _fail_scan(self, stop: Event, problem: Problem) -> None:
        if not stop.is_set():
            self._feed = Feed(self.logged.emit, live=False)  # The totals of part of a damaged file are not its BER.
            self._fail(problem)

    def _fail(self, problem: Problem) -> None:
        """Report `problem`, and stay at the capture on show."""
        if self.view is not None:
            self.place = self.view.place
        self.failed.emit(problem)
        self.changed.emit()


def _decode(recording: OpenRecording, place: Place, stop: Event) -> View | None:
    """Return the view of the capture at `place`, or None if `stop` is set before it has been decoded."""
    part, _ = place
    info = recording.parts[part].info
    with suppress(CancelledError), cancelled_by(stop):
        return View(place, _analyse(recording, place), info, whole_matrix(info))
    return None
