"""The states of the GUI's bench, and the order of events that keeps its laser safe.

The bench does one activity at a time, and each activity has a `Turn`. The GUI thread begins and stops turns, and never
waits. Their jobs run one after another on the bench's thread, where one may be stuck for long in a scope or a decoder.
So a third thread does nothing but switch the outputs off.

These rules order the three threads. `tests/gui/test_state.py` has a test for each.

1. A job that ends switches the outputs off, unless another turn has taken over. So a change of setting goes from one
   count to the next with the light on. The old turn is marked as superseded before it is cancelled, or its job could
   wake in between and switch off.
2. Stop switches off at once, without waiting for the job. It cancels first, or a job that is just starting could switch
   on again behind it.
3. A turn that wants no light switches off at once too, since the job before it would leave the light on by rule 1. Such
   turns are connecting, closing, and work with the laser disabled. They also cancel first.
4. A job waits for every switching off that was asked for before it. A late one would otherwise darken the job.
5. A job whose turn was cancelled while it waited does not start.
6. A job that fails cancels whatever is queued behind it, and no work begins until the GUI thread has heard of the
   fault. Otherwise a restart could light a laser that has just tripped. The outputs go off, whatever has taken over.
7. Outputs off, and disabling the laser, switch off at once in any state. A failure to do so is always reported, either
   by the job that is ending or by the switching thread.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from threading import Event, Lock
from typing import Literal, Protocol

from instruments.cancelling import CancelledError
from ocdma_bench.errors import failed_to_switch_off

Activity = Literal["connecting", "counting", "checking", "calibrating", "sweeping", "closing"]


class State(Enum):
    """The bench is in one of these states."""

    DISCONNECTED = auto()
    CONNECTING = auto()
    IDLE = auto()
    WORKING = auto()
    FAULTED = auto()
    """A job has failed, and the GUI thread has not heard of it yet."""
    CLOSING = auto()


_MAY_BEGIN_FROM = {
    State.CONNECTING: set(State) - {State.CLOSING},
    State.WORKING: {State.IDLE, State.WORKING},
    State.CLOSING: set(State),
}
_HAS_A_JOB = {State.WORKING, State.FAULTED}


@dataclass(eq=False)
class Turn:
    """A turn is one activity's hold on the bench."""

    activity: Activity
    cancel: Event = field(default_factory=Event)
    superseded: bool = False
    """Another turn has begun since, and the bench and its light are now that one's."""


class Outputs(Protocol):
    """The machine switches the laser, the shutter and the generator off through these calls."""

    def switch_off_soon(self) -> None:
        """Have the switching thread switch off, and return at once. It reports no failure."""

    def switch_off_and_report(self, confirm: bool) -> None:
        """Do the same, but report a failure to the user and, if told to `confirm`, a success too."""

    def wait_for_switching(self) -> None:
        """Wait until that thread has done all that it was asked so far."""

    def switch_off(self) -> None:
        """Switch off on this thread. Raises `SafetyError` if an output may still be on."""


class Machine:
    """The machine holds the bench's state. `carry_out` is for the bench's thread, and all else for the GUI thread."""

    def __init__(self, outputs: Outputs) -> None:
        self.state = State.DISCONNECTED
        self._latest: Turn | None = None
        self._outputs = outputs
        self._lock = Lock()

    @property
    def connected(self) -> bool:
        return self.state is State.IDLE or self.state in _HAS_A_JOB

    @property
    def turn(self) -> Turn | None:
        """Return the latest turn, or None once that has ended."""
        return None if self.state in (State.IDLE, State.DISCONNECTED) else self._latest

    def begin_connecting(self, activity: Activity) -> Turn | None:
        """Begin to open another bench. Return None, and change nothing, if the window is closing."""
        return self._begin(State.CONNECTING, activity, wants_light=False)

    def begin_work(self, activity: Activity, laser_enabled: bool) -> Turn | None:
        """Begin a turn for `carry_out`. Return None, and change nothing, with no bench or just after a fault."""
        return self._begin(State.WORKING, activity, wants_light=laser_enabled)

    def begin_closing(self) -> None:
        """Begin the last turn. Nothing can follow it."""
        self._begin(State.CLOSING, "closing", wants_light=False)

    def end(self, turn: Turn, connected: bool = True) -> None:
        """Note that `turn` is over. That changes nothing if another has begun since."""
        with self._lock:
            if not turn.superseded:
                self.state = State.IDLE if connected else State.DISCONNECTED

    def stop(self) -> None:
        """Cancel the present turn and, if the bench has a job, switch off without waiting for it (rule 2)."""
        self._cancel()
        if self.state in _HAS_A_JOB:
            self._outputs.switch_off_soon()

    def outputs_off(self) -> None:
        """Cancel the present turn, and switch off even if there is none (rules 2 and 7)."""
        self._cancel()
        self._outputs.switch_off_and_report(confirm=True)

    def laser_disabled(self) -> None:
        """Switch off because the laser has been disabled (rule 7). The turn stays, so that a count can go on dark."""
        if self.state in _HAS_A_JOB:
            self._outputs.switch_off_soon()
        else:
            self._outputs.switch_off_and_report(confirm=False)

    def acknowledge_fault(self) -> None:
        """Note that the user is being told of a fault, so that work may begin again (rule 6)."""
        with self._lock:
            if self.state is State.FAULTED:
                self.state = State.WORKING  # The cancelled turn is still to end.

    def carry_out(self, turn: Turn, job: Callable[[], object], report: Callable[[Exception], object]) -> None:
        """Call the `job` of `turn`, and leave the outputs as the rules say.

        If the job fails, its error is given to `report`, which must see that the GUI thread calls `acknowledge_fault`.
        Raises `SafetyError` if an output cannot be switched off.
        """
        self._outputs.wait_for_switching()  # Rule 4.
        try:
            if not turn.cancel.is_set():  # Rule 5.
                job()
        except CancelledError:
            pass
        except Exception as error:
            self._note_fault()  # Rule 6.
            report(error)
            if not failed_to_switch_off(error):
                self._outputs.switch_off()
            return
        if not turn.superseded:  # Rule 1.
            self._outputs.switch_off()

    def _begin(self, state: State, activity: Activity, wants_light: bool) -> Turn | None:
        turn = Turn(activity)
        with self._lock:
            if self.state not in _MAY_BEGIN_FROM[state]:
                return None
            if self._latest is not None:
                self._latest.superseded = True  # Rule 1.
                self._latest.cancel.set()
            self._latest = turn
            self.state = state
        if not wants_light:  # Rule 3.
            self._outputs.switch_off_soon()
        return turn

    def _cancel(self) -> None:
        if self._latest is not None:
            self._latest.cancel.set()

    def _note_fault(self) -> None:
        with self._lock:
            if self.state is State.WORKING:
                self.state = State.FAULTED
            self._cancel()
