"""Make the small things that every tab needs: tooltips, notes, scrolling areas, actions and their buttons."""

from collections.abc import Callable
from typing import TypeVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence, QPalette
from PySide6.QtWidgets import QFrame, QLabel, QScrollArea, QSizePolicy, QToolButton, QWidget

W = TypeVar("W", bound=QWidget)


def tipped(widget: W, tip: str) -> W:
    """Give `widget` a tooltip that wraps, and return the widget."""
    if tip and not tip.startswith("<p>"):
        tip = f"<p>{tip}</p>"  # Qt wraps a tooltip only if it is rich text.
    widget.setToolTip(tip)
    return widget


def note(text: str = "", wrap: bool = False) -> QLabel:
    """Return a label in a quiet colour, whose text is never read as markup."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    label.setForegroundRole(QPalette.ColorRole.PlaceholderText)
    return label


def scrolling(widget: QWidget) -> QScrollArea:
    """Return an area with no frame that holds `widget`, and scrolls if that does not fit."""
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


def make_action(owner: QWidget, text: str, tip: str, act: Callable[[], object], shortcut: str = "") -> QAction:
    """Return an action that calls `act`. Its tooltip names its shortcut, which does not repeat when held down."""
    keys = QKeySequence(shortcut)
    if shortcut:
        tip += f" ({keys.toString(QKeySequence.SequenceFormat.NativeText)})"
    action = QAction(text, owner, toolTip=f"<p>{tip}</p>", shortcut=keys, autoRepeat=False)
    action.triggered.connect(lambda: act())  # Connected directly, `act` might be given the `checked` flag.
    return action


def button_for(action: QAction) -> QToolButton:
    """Return a button that triggers `action`, and follows its text and whether it is enabled."""
    button = QToolButton(toolButtonStyle=Qt.ToolButtonStyle.ToolButtonTextOnly)
    button.setDefaultAction(action)
    action.setIconText(action.text())
    button.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    button.setMinimumSize(button.sizeHint().width() + 10, button.fontMetrics().height() + 12)
    return button


def rename(action: QAction, text: str) -> None:
    """Change the text of `action`, both in menus and on its button."""
    action.setText(text)
    action.setIconText(text)
