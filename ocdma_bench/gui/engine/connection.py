"""The GUI's link to the instruments: the open bench, the thread that switches it off, and what its laser last said."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any

from instruments.cancelling import CancelledError
from instruments.errors import InstrumentError
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.rig import Transcript
from ocdma_bench.errors import SafetyError
from ocdma_bench.gui.engine.worker import Post, Problem, Worker
from ocdma_bench.settings.bench import Settings

Instruments = dict[str, dict[str, Any]]
"""This holds the `identity` and the `state` of the instrument in each role, such as "laser"."""


class Laser(Enum):
    """This is what is known of the laser."""

    ON = auto()
    OFF = auto()
    UNKNOWN = auto()
    """There is no bench, or the laser has stopped answering."""
    BY_HAND = auto()
    """The bench has no address for the laser, so nothing here can read it or switch it off."""


class Connection:
    """A connection holds at most one open bench, and is the `Outputs` of the state machine.

    Only the bench's thread opens, closes and reads the bench. Any thread may switch it off. Where the outcome
    is to be reported, the GUI thread calls `confirmed` or `failed`.
    """

    def __init__(
        self,
        post: Post,
        transcript: Transcript | None,
        confirmed: Callable[[Bench], None],
        failed: Callable[[Problem], None],
    ) -> None:
        self.bench: Bench | None = None
        self.laser_said = Laser.UNKNOWN
        """The laser said this when it was last asked, between two jobs."""
        self._transcript = transcript
        self._confirmed = confirmed
        self._switch = Worker("outputs-off", post, failed)

    @property
    def laser(self) -> Laser:
        """Return the laser's state, without asking it."""
        bench = self.bench
        if bench is None:
            return Laser.UNKNOWN
        if bench.rig.laser is None:
            return Laser.BY_HAND
        return Laser.ON if bench.light.emitting else self.laser_said

    def open(self, settings: Settings, fallback_reason: str | None) -> Bench:
        """Connect to the instruments. Nothing is switched on."""
        bench = Bench(settings, transcript=self._transcript)
        bench.fallback_reason = fallback_reason
        self.bench = bench
        return bench

    def close(self) -> str:
        """Switch off and disconnect. Return a warning of what may still be on, which is empty if nothing is."""
        bench = self.bench
        self.bench = None
        self.wait_for_switching()  # That thread would otherwise reach for instruments that have been let go.
        try:
            if bench is not None:
                bench.close()
        except SafetyError as error:
            return str(error)
        return ""

    def switch_off(self) -> None:
        """Switch off on this thread. Raises `SafetyError` if an output may still be on."""
        if self.bench is not None:
            self.bench.outputs_off()

    def switch_off_soon(self) -> None:
        """Have the switching thread switch off, and report no failure: the bench's thread tries too, and reports."""
        bench = self.bench
        if bench is not None:
            self._switch.submit(bench.outputs_off, failed=lambda _: None)

    def switch_off_and_report(self, confirm: bool) -> None:
        """Have the switching thread switch off, and report a failure and, if told to `confirm`, a success."""
        bench = self.bench
        if bench is None:
            return

        def show_success(_: object) -> None:
            if confirm:
                self._confirmed(bench)

        self._switch.submit(bench.outputs_off, show_success)

    def wait_for_switching(self) -> None:
        """Wait until the switching thread has done all that it was asked so far."""
        self._switch.wait()

    def join(self) -> None:
        """Wait for the switching thread to end."""
        self._switch.join()

    def forget_laser_reading(self) -> None:
        """Leave the laser's state to the bench's own record, which is right for as long as a job drives the laser."""
        self.laser_said = Laser.OFF

    def read_laser(self) -> None:
        """Ask the laser whether it is emitting."""
        laser = self.bench.rig.laser if self.bench is not None else None
        said = Laser.UNKNOWN
        if laser is not None:
            with suppress(InstrumentError, CancelledError):
                said = Laser.ON if laser.emitting else Laser.OFF
        self.laser_said = said

    def read_instruments(self) -> Instruments | None:
        """Ask every instrument for its state. Return None if one fails, which the bench's next job will report."""
        self.read_laser()
        if self.bench is not None:
            with suppress(InstrumentError, CancelledError):
                return self.bench.rig.snapshot()
        return None
