"""The open bench, as the GUI thread may use it: every call returns at once, and the work is done on a thread.

A session ties three parts together. `state.Machine` says what may happen and in which order, so that the laser is safe.
`connection.Connection` holds the instruments. `changes.ChangeChecker` checks a new setting, without waiting for what
the bench is doing.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from instruments.cancelling import CancelledError, cancelled_by
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.rig import Transcript
from ocdma_bench.errors import failed_to_switch_off
from ocdma_bench.gui.engine.changes import ChangeChecker, Checked
from ocdma_bench.gui.engine.connection import Connection, Instruments, Laser
from ocdma_bench.gui.engine.state import Activity, Machine, State, Turn
from ocdma_bench.gui.engine.worker import Notifier, Post, Problem, Worker, is_instrument_failure
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.receiver import decoders_of
from ocdma_bench.text.labels import point_text

T = TypeVar("T")
_LASER_ENABLED = "laser.enabled"


class Session:
    """A session's bench does one thing at a time, and its outputs are on only while it does something."""

    def __init__(self, post: Post, transcript: Transcript | None = None) -> None:
        self.post = post
        self.transcript = transcript
        self.changed: Notifier[[]] = Notifier(post)
        """The bench, its settings or its activity has changed."""
        self.opened: Notifier[[]] = Notifier(post)
        """Another bench, or other connections, are about to be opened."""
        self.began: Notifier[[]] = Notifier(post)
        """An activity has begun."""
        self.stopped: Notifier[[]] = Notifier(post)
        """The bench has been told to stop, even if it was doing nothing."""
        self.adopted: Notifier[[]] = Notifier(post)
        """A change of settings has passed its checks."""
        self.failed: Notifier[Problem] = Notifier(post)
        self.logged: Notifier[str, str] = Notifier(post)
        """This gives a level and a text. A "warning" must be seen by the user, but does not stop the bench."""

        self.settings = Settings()
        self.path: Path | None = None
        """This is the bench file, if there is one."""
        self.compare: str | None = None
        """This second decoder is scored on the same captures."""
        self.transmitter: Transmitter | None = None
        self.instruments: Instruments = {}
        """This is what the instruments last said."""
        self.warnings_at_close: list[str] = []

        self._connection = Connection(post, transcript, confirmed=self._confirm_off, failed=self.failed.emit)
        self._machine = Machine(self._connection)
        self._bench_thread = Worker("bench", post, self.failed.emit)
        self._checker = ChangeChecker(
            post,
            present=lambda: (self.settings, self.compare),
            adopt=self._adopt,
            refuse=self.failed.emit,
            finished=self.changed.emit,
        )
        self._turn_in_hand: Turn | None = None
        """The bench's thread is working on this turn, which may be older than the machine's."""

    @property
    def bench(self) -> Bench | None:
        """Return the open bench, or None while there is none or it is being opened or closed."""
        return self._connection.bench if self._machine.connected else None

    @property
    def laser(self) -> Laser:
        """Return what is known of the laser, without asking it."""
        return self._connection.laser if self._machine.connected else Laser.UNKNOWN

    @property
    def activity(self) -> Activity | None:
        """Return what the bench is doing, even if it has been told to stop."""
        turn = self._machine.turn
        return None if turn is None else turn.activity

    @property
    def running(self) -> Activity | None:
        """Return what the bench is doing, unless it has been told to stop."""
        turn = self._machine.turn
        return None if turn is None or turn.cancel.is_set() else turn.activity

    @property
    def is_free(self) -> bool:
        """Return whether something else may begin. Only a live count gives way without being stopped first."""
        return self.activity in (None, "counting")

    @property
    def is_ready(self) -> bool:
        """Return whether a bench is connected, and is free."""
        return self.bench is not None and self.is_free

    @property
    def settled(self) -> bool:
        """Return whether every change that was asked for has been adopted or refused."""
        return not self._checker.busy

    @property
    def decoders(self) -> list[str]:
        return decoders_of(self.settings.receiver.decoder, self.compare)

    # Opening and closing

    def open(
        self,
        settings: Settings,
        path: Path | None,
        *,
        fallback_reason: str | None = None,
        first: Callable[[], T] | None = None,
        done: Callable[[T], object] | None = None,
    ) -> None:
        """Close the present bench and connect to the one that `settings` describes. Nothing is switched on.

        `first` is called in between, while the instruments are free, and `done` gets its value. Stop cancels `first`,
        but not the connecting.
        """
        turn = self._machine.begin_connecting("checking" if first else "connecting")
        if turn is None:
            return
        self.settings = settings
        self.path = path
        self.compare = None
        self.transmitter = None
        self.instruments = {}
        self._checker.use(None)
        self.opened.emit()
        self._announce_turn()

        def connect() -> Bench:
            still_on = self._connection.close()
            if still_on:
                self.failed.emit(Problem("", danger=still_on))
            if first is not None and done is not None:
                with suppress(CancelledError), cancelled_by(turn.cancel):
                    self.post(partial(done, first()))
            bench = self._connection.open(settings, fallback_reason)
            self._turn_in_hand = turn
            self._read_instruments()
            return bench

        def show_connected(bench: Bench) -> None:
            if not turn.superseded:
                self.transmitter = bench.transmitter
                self._checker.use(bench)
            self._end(turn)

        def show_failure(problem: Problem) -> None:
            self._end(turn, connected=False)
            self.failed.emit(problem)

        self._bench_thread.submit(connect, show_connected, show_failure)

    def close(self, done: Callable[[], object]) -> None:
        """Switch off, disconnect, and call `done`. What may still be on is then in `warnings_at_close`."""
        self._machine.begin_closing()
        self._checker.use(None)
        self._announce_turn()

        def disconnect() -> None:
            still_on = self._connection.close()
            if still_on:
                self.warnings_at_close.append(still_on)

        self._bench_thread.submit(disconnect)
        self._bench_thread.then(done)

    def join(self) -> None:
        """Wait for the session's threads to end."""
        self._connection.join()
        self._checker.join()
        self._bench_thread.join()

    # Jobs

    def run_job(self, activity: Activity, job: Callable[[Bench], T], done: Callable[[T], object] | None = None) -> None:
        """Call `job(bench)` at the present settings, in place of whatever the bench is doing.

        `done` gets its value. The job runs in a cancel scope, which Stop or the next job cancels.
        """
        bench = self.bench
        settings = self.settings
        turn = self._machine.begin_work(activity, settings.laser.enabled)
        if turn is None:
            return
        assert bench is not None  # The machine begins no work without one.
        # What the instruments last said of their state will not hold during this job.
        self.instruments = {role: said | {"state": {}} for role, said in self.instruments.items()}
        self._announce_turn()

        def work() -> None:
            self._connection.forget_laser_reading()
            bench.change(settings)
            with cancelled_by(turn.cancel):
                outcome = job(bench)
            if done is not None:
                self.post(partial(done, outcome))

        self._bench_thread.submit(partial(self._carry_out, turn, work))
        self._bench_thread.then(partial(self._end, turn))

    def queue(self, job: Callable[[], object]) -> None:
        """Call `job` on the bench's thread, once what that is doing has ended."""
        self._bench_thread.submit(job)

    def report_instruments(self, instruments: Instruments) -> None:
        """Show what the instruments have just said, unless another turn has begun by then. Only a job may call this."""
        turn = self._turn_in_hand

        def show() -> None:
            if turn is not None and not turn.superseded:
                self.instruments = instruments
                self.changed.emit()

        self.post(show)

    def watch_laser(self) -> None:
        """Ask an idle bench's laser whether it is on, since someone may switch it on at its own panel.

        A laser that has stopped answering is left in peace.
        """
        is_idle = self.bench is not None and not self._bench_thread.busy
        if is_idle and self._connection.laser_said is not Laser.UNKNOWN:
            self._bench_thread.submit(self._connection.read_laser)

    def _carry_out(self, turn: Turn, work: Callable[[], None]) -> None:
        """Do a turn's work, on the bench's thread, and then read the instruments that are worth asking."""
        fault: Exception | None = None

        def report(error: Exception) -> None:
            nonlocal fault
            fault = error
            self._connection.laser_said = Laser.UNKNOWN
            self.post(partial(self._show_fault, Problem.of(error)))

        self._turn_in_hand = turn
        self._machine.carry_out(turn, work, report)
        if fault is None:
            if not turn.superseded:
                self._read_instruments()
        elif failed_to_switch_off(fault):
            return
        elif is_instrument_failure(fault):
            self._connection.read_laser()  # The instrument that has just failed would only keep the user waiting again.
        else:
            self._read_instruments()

    def _read_instruments(self) -> None:
        instruments = self._connection.read_instruments()
        if instruments is not None:
            self.report_instruments(instruments)

    def _show_fault(self, problem: Problem) -> None:
        self._machine.acknowledge_fault()
        self._announce_stop()
        self.instruments = {}
        self.failed.emit(problem)

    def _announce_turn(self) -> None:
        self.began.emit()
        self.changed.emit()

    def _end(self, turn: Turn, connected: bool = True) -> None:
        self._machine.end(turn, connected)
        self.changed.emit()

    # Stopping

    def stop(self) -> None:
        """Stop whatever runs. Its outputs go off at once, whatever the job in hand still has to finish."""
        self._machine.stop()
        self._announce_stop()

    def outputs_off(self) -> None:
        """Stop, switch off even if nothing was running, and tell the user whether that worked."""
        had_a_bench = self._connection.bench is not None
        self._machine.outputs_off()
        self._announce_stop()
        if had_a_bench:
            return
        if self.activity == "checking":
            self.logged.emit("warning", "The check is stopped. See that the outputs are off at the instruments.")
        else:
            self.failed.emit(Problem("No bench is connected, so nothing was switched off. Do it at the instruments."))

    def _confirm_off(self, bench: Bench) -> None:
        text = "Outputs are off."
        if bench.rig.laser is None:
            text += " The laser is set by hand: it is as you left it."
        self.logged.emit("info", text)
        if self._machine.state is State.IDLE:  # A job reads the instruments itself when it ends.
            self.queue(self._read_instruments)

    def _announce_stop(self) -> None:
        self.stopped.emit()
        self.changed.emit()

    # Settings

    def change(self, changes: Mapping[str, Any]) -> None:
        """Adopt {"section.key": value} once it has passed the bench's checks. A refusal disturbs nothing.

        Only disabling the laser does not wait for the checks.
        """
        if changes.get(_LASER_ENABLED) is False and self.bench is not None:
            self._disable_laser()
        self._checker.ask(changes)

    def _disable_laser(self) -> None:
        self.settings = self.settings.changed({_LASER_ENABLED: False})
        self._machine.laser_disabled()
        self._checker.start_over()
        self._announce_change({_LASER_ENABLED: False})

    def _adopt(self, checked: Checked) -> None:
        self.transmitter = checked.transmitter
        if checked.settings.to_dict() == self.settings.to_dict() and checked.compare == self.compare:
            return
        self.settings = checked.settings
        self.compare = checked.compare
        self._announce_change(checked.moved or {"decoders": " and ".join(self.decoders)})

    def _announce_change(self, moved: Mapping[str, Any]) -> None:
        # This line is queued, so that the log has it after the result of the count that the change ends.
        self.queue(partial(self.logged.emit, "info", f"Set {point_text(moved)}."))
        self.adopted.emit()
