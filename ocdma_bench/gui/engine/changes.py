"""Check changes of settings away from the GUI thread, one batch at a time.

A change is {"section.key": value}. It may also name a second decoder, under the key `COMPARE`. Changes that are made
while a check is under way wait, and are then checked together.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ocdma_bench.bench.bench import Bench
from ocdma_bench.gui.engine.worker import Post, Problem, Worker
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.frame import RATE_SETTINGS
from ocdma_bench.settings.receiver import COMPARE, decoders_of


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return one change that does what these two do in turn. A later chip rate replaces a bit rate, and the reverse."""
    kept = dict(earlier)
    if any(later.get(key) for key in RATE_SETTINGS):
        kept = {key: value for key, value in earlier.items() if key not in RATE_SETTINGS}
    return kept | dict(later)


@dataclass(frozen=True)
class Checked:
    """These settings have passed the bench's checks."""

    settings: Settings
    compare: str | None
    transmitter: Transmitter
    moved: dict[str, Any]
    """These are the new values of the settings that were asked for, less those that had that value already."""


class ChangeChecker:
    """The checker tells `adopt` of each batch that passes and `refuse` of each that fails, and then calls `finished`.

    `present` gives the settings in use and the second decoder, to which a batch is applied. All four are called on the
    GUI thread.
    """

    def __init__(
        self,
        post: Post,
        present: Callable[[], tuple[Settings, str | None]],
        adopt: Callable[[Checked], None],
        refuse: Callable[[Problem], None],
        finished: Callable[[], None],
    ) -> None:
        self._present = present
        self._adopt = adopt
        self._refuse = refuse
        self._finished = finished
        self._worker = Worker("settings", post, self._show_refusal)
        self._bench: Bench | None = None
        self._waiting: dict[str, Any] = {}
        self._in_hand: dict[str, Any] = {}
        """This batch is being checked. It is emptied if the outcome is no longer wanted."""

    @property
    def busy(self) -> bool:
        """Return whether a batch is still to be adopted or refused."""
        return self._worker.busy

    def use(self, bench: Bench | None) -> None:
        """Drop all earlier changes, and check later ones against `bench`. With None, those are dropped too."""
        self._bench = bench
        self._waiting = {}
        self._in_hand = {}

    def ask(self, changes: Mapping[str, Any]) -> None:
        """Have `changes` checked, after any that came before."""
        self._waiting = merged(self._waiting, changes)
        if not self.busy:
            self._check_waiting()

    def start_over(self) -> None:
        """Check the batch in hand again, together with those that wait, because the settings have changed under it.

        Its outcome would otherwise put the old settings back, and with them a laser that has just been disabled.
        """
        self._waiting = merged(self._in_hand, self._waiting)
        self._in_hand = {}

    def join(self) -> None:
        """Wait for the checking thread to end."""
        self._worker.join()

    def _check_waiting(self) -> None:
        batch = self._waiting
        self._waiting = {}
        if batch and self._bench is not None:
            self._in_hand = batch
            self._worker.submit(partial(_check, self._bench, *self._present(), batch), self._show_checked)

    def _show_checked(self, checked: Checked) -> None:
        if self._in_hand:
            self._adopt(checked)
        self._go_on()

    def _show_refusal(self, problem: Problem) -> None:
        if self._in_hand:
            self._refuse(problem)
        self._go_on()

    def _go_on(self) -> None:
        self._in_hand = {}
        self._check_waiting()
        self._finished()


def _check(bench: Bench, before: Settings, compare: str | None, batch: Mapping[str, Any]) -> Checked:
    changes = dict(batch)
    compare = changes.pop(COMPARE, compare)
    settings = before.changed(changes)
    transmitter = bench.validate(settings, decoders_of(settings.receiver.decoder, compare))
    moved = {key: settings.value(key) for key in changes if settings.value(key) != before.value(key)}
    return Checked(settings, compare, transmitter, moved)
