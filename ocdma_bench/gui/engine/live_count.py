"""The Live tab's count, and its recording.

Any change of a setting, of the stop rule or of the recording ends one count and starts the next, so that no BER mixes
two links. Counts are numbered, and the figures of one are never shown as those of another.
"""

import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.simulated_source import WORKER_MODULE
from ocdma_bench.errors import BenchError
from ocdma_bench.gui.engine.disk import DiskWatch
from ocdma_bench.gui.engine.feed import Feed, Reading
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Notifier, Problem, Worker
from ocdma_bench.measurement.counting import Update
from ocdma_bench.parallel import Pool, open_pool
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import Keep, RunWriter, recording

_SLOW_DECODE_S = 1.0
"""A decoder's progress is shown once no capture has been counted for this long."""


class _SimulationWorkers:
    """The workers of a simulated bench. They last from one count to the next, since a process is slow to start.

    Only the bench's thread uses this.
    """

    def __init__(self) -> None:
        self._pool: Pool | None = None
        self._opened = ExitStack()

    def pool_for(self, bench: Bench) -> Pool | None:
        """Return the pool, which is opened if need be. Real instruments use none."""
        if not bench.settings.simulated:
            return None
        if self._pool is None:
            self._pool = self._opened.enter_context(open_pool(processes=WORKER_MODULE))
        return self._pool

    def close(self) -> None:
        self._pool = None
        self._opened.close()


class LiveCount:
    """Counts on the session's bench until it is stopped. Its public methods are for the GUI thread."""

    def __init__(self, session: Session) -> None:
        self.changed: Notifier[[]] = Notifier(session.post)
        """A recording has begun or ended."""
        self.cleared: Notifier[[]] = Notifier(session.post)
        """The counts and their history have been forgotten."""
        self.cut_short: Notifier[Problem] = Notifier(session.post)
        """A recording has ended that the user did not end."""
        self.stop_rule = StopRule()
        self.writer: RunWriter | None = None
        self.path = Path()
        """The recording will be here once it has ended. Until then, one that replaces a file lies beside it."""
        self.decoded: float | None = None
        """This is the share of a capture that has been decoded, while that is slow enough to be worth showing."""
        self.disk: DiskWatch | None = None
        self._session = session
        self._recording = ExitStack()
        """Closing this ends the run file."""
        self._feed = Feed(session.logged.emit)
        self._number = 0
        """This is the number of the present count."""
        self._last_capture_s = 0.0
        self._workers = _SimulationWorkers()
        self._workers_are_wanted = False
        self._file_thread = Worker("recording", session.post, session.failed.emit)
        session.adopted.connect(self._follow_change)
        session.opened.connect(self._forget_bench)
        session.changed.connect(self._release_idle_workers)

    @property
    def running(self) -> bool:
        return self._session.running == "counting"

    @property
    def reading(self) -> Reading | None:
        """Return a reading of the present count, or None until its first capture. Once it has ended, it is the last."""
        reading = self._feed.prepared if self.running else self._feed.latest
        if reading is None or reading.count != self._number:
            return None
        return reading

    def start(self) -> None:
        """Forget what was counted, and begin."""
        self._clear()
        self._begin()

    def reset(self) -> None:
        """Clear the counts, the history and the latched lamps."""
        self._clear()
        self._restart()

    def stop_at(self, rule: StopRule) -> None:
        """Adopt another stop rule."""
        if rule != self.stop_rule:
            self.stop_rule = rule
            self._restart()

    def record(self, path: Path, note: str, keep: Keep) -> None:
        """Save every count from now on, to replace any file at `path` if a frame is counted. It switches nothing on."""
        opened = ExitStack()

        def create() -> RunWriter | None:
            return opened.enter_context(recording(path, overwrite=True, kind="measure", note=note, keep=keep))

        def begin(writer: RunWriter | None) -> None:
            assert writer is not None  # There is one wherever there is a path.
            self._close_writer()
            self.writer = writer
            self.path = path
            self._recording = opened
            self.disk = DiskWatch(writer.path)
            message = f"Recording to {path}."
            if writer.path != path:
                message += f" Until it ends, it is in {writer.path.name}."
            self._session.logged.emit("info", message)
            self._restart()
            self.changed.emit()

        self._file_thread.submit(create, begin)

    def end_recording(self) -> None:
        """End the run file. A count that is running goes on as a new one."""
        self._close_writer()
        self._restart()

    def close(self) -> None:
        """End any recording, because the window is closing."""
        self._file_thread.join()
        self._close_writer()

    def _close_writer(self) -> None:
        """Have the run file ended on the bench's thread, after the count that is writing to it."""
        writer = self.writer
        if writer is None:
            return
        self.writer = None
        self.disk = None
        self._session.queue(partial(self._end_file, self._recording, writer.path, self.path))
        self.changed.emit()

    def _end_file(self, opened: ExitStack, written: Path, path: Path) -> None:
        opened.close()
        if written != path and written.exists():
            raise BenchError(f"{path} was not replaced. The new recording is in {written}.")
        self._session.logged.emit("info", f"The recording {path} has ended.")

    def _follow_change(self) -> None:
        if self.running:
            self._begin()
        else:
            self._number += 1  # The last count's figures must not stand beside settings that are not theirs.

    def _forget_bench(self) -> None:
        if self.writer is not None:  # One file never holds both measured and simulated counts.
            notice = Problem(f"Connecting has ended the recording {self.path.name}. Press Record to start another.")
            self._session.queue(partial(self.cut_short.emit, notice))
            self._close_writer()
        self._clear()

    def _release_idle_workers(self) -> None:
        """End the worker processes once counting has stopped, since each holds much memory."""
        if self._workers_are_wanted and not self.running:
            self._workers_are_wanted = False
            self._session.queue(self._workers.close)

    def _clear(self) -> None:
        self._feed = Feed(self._session.logged.emit)
        self.cleared.emit()

    def _restart(self) -> None:
        if self.running:
            self._begin()

    def _begin(self) -> None:
        """Begin the next count. Its job is given all that this thread may change meanwhile."""
        self._number += 1
        self.decoded = None
        self._workers_are_wanted = True
        job = partial(
            self._count,
            number=self._number,
            feed=self._feed,
            rule=self.stop_rule,
            decoders=self._session.decoders,
            writer=self.writer,
            disk=self.disk,
        )
        self._session.run_job("counting", job)

    def _count(
        self,
        bench: Bench,
        number: int,
        feed: Feed,
        rule: StopRule,
        decoders: list[str],
        writer: RunWriter | None,
        disk: DiskWatch | None,
    ) -> None:
        """Do one count, on the bench's thread. It never gives up for want of lock: the user may be aligning."""

        def take(update: Update) -> None:
            if feed.latest is None or feed.latest.count != number:
                self._session.report_instruments(update.info.instruments)
            feed.add(number, update)
            self._note_capture()
            if disk is not None:
                disk.look()

        self._note_capture()
        if disk is not None:
            disk.begin_count()
        results = bench.count(
            rule,
            decoder=decoders,
            writer=writer,
            progress=take,
            decoding=self._note_decoding,
            patience=None,
            pool=self._workers.pool_for(bench),
        )
        feed.finish(results)

    def _note_capture(self) -> None:
        self.decoded = None
        self._last_capture_s = time.monotonic()

    def _note_decoding(self, share: float) -> None:
        if time.monotonic() - self._last_capture_s > _SLOW_DECODE_S:
            self.decoded = share
