"""Panels with a title bar that holds their plot's menu: docks, which can be moved, and fixed ones that look alike."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QHBoxLayout, QLabel, QMenu, QToolButton, QVBoxLayout, QWidget

from ocdma_bench.gui.widgets.basics import tipped


def _title_bar(title: str, tip: str, menu: QMenu | None, close: Callable[[], object] | None = None) -> QWidget:
    """Return a title bar, with a button for the `menu` and one to `close` the panel where those are given."""
    bar = tipped(QWidget(), f"<p>{tip}</p>")
    bar.setMinimumHeight(bar.fontMetrics().height() + 5)
    row = QHBoxLayout(bar)
    row.setContentsMargins(6, 0, 0, 0)
    row.setSpacing(0)
    label = QLabel(f"<b>{title}</b>")
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)  # The dock is dragged by its title.
    row.addWidget(label, 1)
    if menu is not None:
        button = _small_button("\u2261", "Export and options")
        button.clicked.connect(lambda: menu.popup(button.mapToGlobal(button.rect().bottomLeft())))
        row.addWidget(button)
    if close is not None:
        close_button = _small_button("\u00d7", "Close. The View menu brings it back.")
        close_button.clicked.connect(close)
        row.addWidget(close_button)
    return bar


def _small_button(text: str, tip: str) -> QToolButton:
    button = tipped(QToolButton(autoRaise=True), tip)
    button.setText(text)
    button.setAccessibleName(tip)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    button.setFixedSize(button.fontMetrics().height() + 8, button.fontMetrics().height() + 5)
    return button


def titled(content: QWidget, title: str, tip: str, menu: QMenu | None = None) -> QWidget:
    """Return `content` in a fixed panel that looks like a dock."""
    panel = QWidget()
    column = QVBoxLayout(panel)
    column.setContentsMargins(0, 0, 0, 0)
    column.setSpacing(0)
    column.addWidget(_title_bar(title, tip, menu))
    column.addWidget(content, 1)
    return panel


class Dock(QDockWidget):
    """A dock is a panel that the user can move, stack, float or close. A saved layout knows it by its `title`."""

    def __init__(self, title: str, tip: str, content: QWidget, menu: QMenu | None = None) -> None:
        super().__init__(title)
        self.setObjectName(title)
        self.setTitleBarWidget(_title_bar(title, tip, menu, self.close))
        self.setWidget(content)
