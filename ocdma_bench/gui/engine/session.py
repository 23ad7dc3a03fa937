"""The open bench, as the GUI thread may use it: every call returns at once, and the work is done on a thread."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

from instruments.errors import CancelledError, InstrumentError
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.rig import Transcript
from ocdma_bench.errors import SafetyError
from ocdma_bench.gui.engine.changes import merged
from ocdma_bench.gui.engine.state import Activity, Machine, State
from ocdma_bench.gui.engine.worker import Post, Problem, Signal, Worker
from ocdma_bench.gui.words import point_text
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.receiver import COMPARE, decoders_of

T = TypeVar("T")
_LASER = "laser.enabled"


class Session:
    """The bench does one thing at a time, and its outputs are on only while it does something."""

    def __init__(self, post: Post, transcript: Transcript | None = None) -> None:
        self.post, self.transcript = post, transcript
        self.changed: Signal[[]] = Signal(post)
        """Of the bench, its settings or its activity."""
        self.opened: Signal[[]] = Signal(post)
        """Another bench, or other connections, are about to be opened."""
        self.began: Signal[[]] = Signal(post)
        self.stopped: Signal[[]] = Signal(post)
        """It has been told to stop, even if it was doing nothing."""
        self.adopted: Signal[[]] = Signal(post)
        """A change has passed its checks."""
        self.failed: Signal[Problem] = Signal(post)
        self.logged: Signal[str, str] = Signal(post)
        """A level and a text. A "warning" is of something that the user must see, but that does not stop the bench."""
        self.settings = Settings()
        self.path: Path | None = None
        self.compare: str | None = None
        self.transmitter: Transmitter | None = None
        self.instruments: dict[str, dict[str, Any]] = {}
        """By role, `identity` and `state` as last read."""
        self.found_emitting: bool | None = None
        """What the laser said while the bench was idle. None if it cannot be asked."""
        self.warnings_at_close: list[str] = []
        self._machine, self._faulted = Machine(), Event()
        self._bench: Bench | None = None  # Only the bench's thread opens and closes it.
        self._changes: dict[str, Any] = {}
        # Neither checking a setting nor switching off may wait for what the bench is doing.
        self._worker, self._checker, self._switch = (
            Worker(name, post, self.failed.emit) for name in ("bench", "settings", "outputs-off")
        )

    @property
    def bench(self) -> Bench | None:
        return self._bench if self._machine.connected else None

    @property
    def activity(self) -> Activity | None:
        return self._machine.activity

    @property
    def running(self) -> Activity | None:
        """The activity, unless it has been told to stop."""
        return None if self._machine.cancel.is_set() else self.activity

    @property
    def settled(self) -> bool:
        """Whether every change asked for has been adopted or refused."""
        return not self._checker.busy

    @property
    def decoders(self) -> list[str]:
        return decoders_of(self.settings.receiver.decoder, self.compare)

    def open(
        self,
        settings: Settings,
        path: Path | None,
        *,
        fallback_reason: str | None = None,
        first: Callable[[Event], T] | None = None,
        done: Callable[[T], object] | None = None,
    ) -> None:
        """Close the present bench and connect to the one that `settings` describes. Nothing is switched on.

        `first(cancel)` is called in between, while the instruments are free, and `done` gets its value.
        """
        if (cancel := self._machine.begin(State.CONNECTING, "checking" if first else "connecting")) is None:
            return
        self.settings, self.path, self.compare = settings, path, None
        self.transmitter, self.instruments, self._changes = None, {}, {}
        self._switch_off()  # The job in hand leaves the light on for its successor, and may take long to end.
        self.opened.emit()
        self._announce()

        def job() -> Bench:
            if warning := self._close_bench():
                self.failed.emit(Problem("", warning))
            if first is not None and done is not None:
                with suppress(CancelledError):
                    self.post(partial(done, first(cancel)))
            self._bench = Bench(settings, transcript=self.transcript)
            self._bench.fallback_reason = fallback_reason
            self._read_instruments(self._bench, cancel)
            return self._bench

        def connected(bench: Bench) -> None:
            if cancel is self._machine.cancel:
                self.transmitter = bench.transmitter
            self._end(cancel)

        def failed(problem: Problem) -> None:
            self._end(cancel, connected=False)
            self.failed.emit(problem)

        self._worker.submit(job, connected, failed)

    def change(self, changes: Mapping[str, Any]) -> None:
        """Adopt {"section.key": value} once it has passed the bench's checks. A refusal disturbs nothing."""
        self._changes = merged(self._changes, changes)
        if changes.get(_LASER) is False and self.bench is not None:  # Light goes off first, and is checked later.
            self.settings = self.settings.changed({_LASER: False})
            self._switch_off(report=self.activity is None)
            self._announce_change({_LASER: False})
        if not self._checker.busy:
            self._vet_changes()

    def run(
        self, activity: Activity, job: Callable[[Bench, Event], T], done: Callable[[T], object] | None = None
    ) -> None:
        """Call `job(bench, cancel)` at the present settings, in place of whatever the bench is doing."""
        bench, settings = self.bench, self.settings
        if bench is None or (cancel := self._machine.begin(State.WORKING, activity)) is None:
            return
        if not settings.laser.enabled:  # Only now can the job before it no longer switch on.
            self._switch_off()
        self.instruments = {role: each | {"state": {}} for role, each in self.instruments.items()}
        self._announce()

        def guarded() -> None:
            self._switch.wait()  # Or a Stop just before would switch this job off.
            try:
                if not cancel.is_set() and not self._faulted.is_set():
                    self.found_emitting = False  # While the bench drives it, `bench.light` knows better.
                    bench.change(settings)
                    outcome = job(bench, cancel)
                    if done is not None:
                        self.post(partial(done, outcome))
            except CancelledError:
                pass
            except Exception as error:
                self._recover(bench, cancel, error)
                return
            if cancel is self._machine.cancel:
                bench.outputs_off()
                self._read_instruments(bench, cancel)

        self._worker.submit(guarded)
        self._worker.submit(lambda: cancel, self._end)

    def report_instruments(self, instruments: dict[str, dict[str, Any]], cancel: Event) -> None:
        """From a job, say what the instruments have just reported."""

        def show() -> None:
            if cancel is self._machine.cancel:
                self.instruments = instruments
                self.changed.emit()

        self.post(show)

    def queue(self, job: Callable[[], object]) -> None:
        """Call `job` on the bench's thread, once what that is doing has ended."""
        self._worker.submit(job)

    def stop(self) -> None:
        """The outputs go off at once, whatever the job in hand still has to finish."""
        self._machine.cancel.set()  # First, or a job that is just starting could switch on behind it.
        if self._machine.state is State.WORKING:
            self._switch_off()
        self._cancel()

    def outputs_off(self) -> None:
        """Stop, and switch off without waiting for the acquisition in hand."""
        self._cancel()
        if (bench := self._bench) is not None:
            self._switch.submit(bench.outputs_off, lambda _: self._confirm_off(bench))
        elif self.activity == "checking":
            self.logged.emit("warning", "The check is stopped. See that the outputs are off at the instruments.")
        else:
            self.failed.emit(Problem("No bench is connected, so nothing was switched off. Do it at the instruments."))

    def close(self, done: Callable[[], object]) -> None:
        """Switch off and disconnect. What may still be on is then in `warnings_at_close`."""
        self._machine.begin(State.CLOSING, "closing")
        self._switch_off()
        self._announce()
        self._worker.submit(lambda: self.warnings_at_close.extend(filter(None, [self._close_bench()])))
        self._worker.submit(lambda: None, lambda _: done())

    def join(self) -> None:
        for worker in (self._switch, self._checker, self._worker):
            worker.join()

    def _cancel(self) -> None:
        self._machine.cancel.set()
        self.stopped.emit()
        self.changed.emit()

    def _switch_off(self, report: bool = False) -> None:
        """While the bench has a job, its own thread tries too, and reports."""
        if (bench := self._bench) is not None:
            self._switch.submit(bench.outputs_off, failed=None if report else lambda _: None)

    def _announce_change(self, moved: Mapping[str, Any]) -> None:
        self.queue(partial(self.logged.emit, "info", f"Set {point_text(moved)}."))  # After the last count's result.
        self.adopted.emit()

    def _announce(self) -> None:
        self.began.emit()
        self.changed.emit()

    def _end(self, cancel: Event, connected: bool = True) -> None:
        self._machine.end(cancel, connected)
        self.changed.emit()

    def _confirm_off(self, bench: Bench) -> None:
        by_hand = " The laser is set by hand: it is as you left it." if bench.rig.laser is None else ""
        self.logged.emit("info", f"Outputs are off.{by_hand}")
        if bench is self.bench and self.activity is None:
            self._worker.submit(partial(self._read_instruments, bench, self._machine.cancel))

    def _recover(self, bench: Bench, cancel: Event, error: Exception) -> None:
        self._faulted.set()  # A restart that is already queued must not light a laser that has tripped.
        self.found_emitting, problem = None, Problem.of(error)
        self.post(partial(self._fail, problem))
        if not getattr(error, "__notes__", None):  # With a note, switching off has been tried and has failed.
            bench.outputs_off()
            # An instrument that has just failed would only keep the user waiting again.
            self._read_laser(bench) if problem.instrument else self._read_instruments(bench, cancel)

    def _fail(self, problem: Problem) -> None:
        self._cancel()
        self._faulted.clear()
        self.instruments = {}
        self.failed.emit(problem)

    def _vet_changes(self) -> None:
        changes, self._changes = self._changes, {}
        bench, before = self.bench, self.settings
        if not changes or bench is None:
            return
        compare = changes.pop(COMPARE, self.compare)

        def validate() -> tuple[Settings, Transmitter]:
            settings = before.changed(changes)
            return settings, bench.validate(settings, decoders_of(settings.receiver.decoder, compare))

        def adopt(vetted: tuple[Settings, Transmitter]) -> None:
            settings, transmitter = vetted
            moved = {key: settings.value(key) for key in changes if settings.value(key) != before.value(key)}
            if bench is self.bench and before is not self.settings:  # The laser was switched off meanwhile.
                self._changes = merged(changes | {COMPARE: compare}, self._changes)
            elif bench is self.bench:
                self.transmitter = transmitter
                if (settings.to_dict(), compare) != (before.to_dict(), self.compare):
                    self.settings, self.compare = settings, compare
                    self._announce_change(moved or {"decoders": " and ".join(self.decoders)})
            go_on()

        def refuse(problem: Problem) -> None:
            self.failed.emit(problem)
            go_on()

        def go_on() -> None:
            self._vet_changes()
            self.changed.emit()

        self._checker.submit(validate, adopt, refuse)

    def _read_instruments(self, bench: Bench, cancel: Event) -> None:
        self._read_laser(bench)
        with suppress(InstrumentError, CancelledError):  # The bench's next job will report a fault.
            self.report_instruments(bench.rig.snapshot(), cancel)

    def _read_laser(self, bench: Bench) -> None:
        try:
            self.found_emitting = bench.rig.laser.emitting if bench.rig.laser is not None else None
        except (InstrumentError, CancelledError):
            self.found_emitting = None

    def watch_laser(self) -> None:
        """Someone may switch it on at its own panel. One that has stopped answering is left in peace."""
        if self.bench is not None and not self._worker.busy and self.found_emitting is not None:
            self._worker.submit(partial(self._read_laser, self.bench))

    def _close_bench(self) -> str:
        """Returns what may still be on."""
        bench, self._bench = self._bench, None
        self._switch.wait()  # Or it would reach for instruments that have been let go.
        try:
            if bench is not None:
                bench.close()
        except SafetyError as error:
            return str(error)
        return ""
