"""What the tabs have in common: what the window asks of each, their layout, and the Start and Stop buttons."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QLayout, QSizePolicy, QToolButton, QWidget

from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem
from ocdma_bench.gui.plots.base import Plot
from ocdma_bench.gui.widgets.basics import button_for, make_action
from ocdma_bench.gui.widgets.editors import finish_typing

_SIDE_CHARACTERS = 46
"""The column of controls is as wide as this many digits."""


class Tab(QWidget):
    """A tab is one page of the window. The window shows what it emits as `failed`, and exports its `plots`."""

    failed = Signal(Problem)
    plots: Sequence[Plot] = ()

    def command(self) -> str:
        """Return the command line for what the tab shows. Raises `InputError` if there is none."""
        raise NotImplementedError

    def join(self) -> None:
        """Wait for the tab's own threads to end."""
        raise NotImplementedError

    def action(self, text: str, tip: str, act: Callable[[], object], shortcut: str = "") -> QAction:
        """Return an action that first takes in what is still being typed, and calls `act` unless that is refused."""

        def run() -> None:
            if self._take_in_typing() and action.isEnabled():
                self.attempt(act)

        action = make_action(self, text, tip, run, shortcut)
        return action

    def arrange(self, buttons: dict[QToolButton, int], side: QWidget, main: QWidget, *foot: QLayout) -> None:
        """Lay the tab out in two columns.

        On the left are large `buttons`, each with its share of the width, over the controls of `side`. On the right is
        `main`, over the rows of `foot`.
        """
        row = QHBoxLayout()
        for button, share in buttons.items():
            button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            button.setMinimumHeight(3 * self.fontMetrics().height())
            row.addWidget(button, share)
        side.setFixedWidth(_SIDE_CHARACTERS * self.fontMetrics().horizontalAdvance("8"))
        grid = QGridLayout(self)
        grid.setContentsMargins(6, 6, 6, 2)
        grid.addLayout(row, 0, 0)
        grid.addWidget(side, 1, 0, 1 + len(foot), 1)
        grid.addWidget(main, 0, 1, 2, 1)
        for number, layout in enumerate(foot, 2):
            grid.addLayout(layout, number, 1)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(1, 1)

    def attempt(self, act: Callable[..., object], *arguments: object) -> None:
        """Call `act`, and show the user any error."""
        try:
            act(*arguments)
        except Exception as error:  # Qt would print it to a console that nobody is watching.
            self.failed.emit(Problem.of(error))

    def _take_in_typing(self) -> bool:
        """Finish what is being typed on this tab, and return whether none of it was refused at once."""
        refusals = []

        def note_refusal(problem: Problem) -> None:
            refusals.append(problem)

        self.failed.connect(note_refusal)
        finish_typing(self)
        self.failed.disconnect(note_refusal)
        return not refusals


class StartStop:
    """These are the Start and Stop buttons of a tab that switches the light on. Neither ever changes its meaning.

    One button for both would start again at a second click, or at a click just after the run had ended by itself.
    Stop is never disabled, since the keyboard's focus would then move on to a button that starts.
    """

    def __init__(self, tab: QWidget, session: Session, start: QAction, stop_key: str = "") -> None:
        self._session = session
        self.stop = make_action(tab, "Stop", "Stop whatever runs, and switch off.", session.stop, stop_key)
        self.start_button = button_for(start)
        self.stop_button = button_for(self.stop)
        self.start_button.setStyleSheet(theme.large_button_style("good"))
        # The size is set in the font, since a style sheet would keep the colours of one theme.
        font = self.stop_button.font()
        font.setPointSize(theme.LARGE_POINTS)
        self.stop_button.setFont(font)
        self._show()
        session.changed.connect(self._show)

    def _show(self) -> None:
        working = self._session.running not in (None, "connecting", "closing")
        self.stop_button.setStyleSheet(theme.large_button_style("info") if working else "")
