"""The parts of the menu bar, which also carries every shortcut."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QMessageBox, QWidget

from ocdma_bench.gui import theme
from ocdma_bench.gui.widgets.basics import make_action
from ocdma_bench.version import __version__

Entries = Sequence[QAction | QMenu | tuple[str, Callable[[], object]] | None]
"""An entry of a menu is an action, a submenu, a text with a function to call, or None for a separator."""


def fill(menu: QMenu, entries: Entries) -> None:
    """Replace what `menu` holds by `entries`."""
    menu.clear()
    for entry in entries:
        if isinstance(entry, QMenu):
            menu.addMenu(entry)
        elif isinstance(entry, tuple):
            menu.addAction(*entry)
        elif entry is None:
            menu.addSeparator()
        else:
            menu.addAction(entry)
    if not entries:
        menu.addAction("None yet").setEnabled(False)


def listing(window: QWidget, title: str, entries: Callable[[], Entries]) -> QMenu:
    """Return a menu that is filled with `entries()` each time it opens."""
    menu = QMenu(title, window)
    menu.aboutToShow.connect(lambda: fill(menu, entries()))
    return menu


def files(names: Sequence[str], open_path: Callable[[Path], object]) -> Entries:
    """Return an entry that opens each file. An ampersand is doubled, or Qt would take it to mark a shortcut."""
    return [(name.replace("&", "&&"), partial(open_path, Path(name))) for name in names]


def view_actions(window: QWidget, use_theme: Callable[[theme.Theme], object]) -> Entries:
    """Return the entries that choose the theme and fill the screen."""

    def toggle_full_screen() -> None:
        if window.isFullScreen():
            window.showNormal()
        else:
            window.showFullScreen()

    group = QActionGroup(window)
    for name, colours in theme.THEMES.items():
        action = make_action(window, f"{name.capitalize()} theme", "Use it.", partial(use_theme, colours))
        action.setCheckable(True)
        action.setChecked(colours is theme.current())
        group.addAction(action)
    return [*group.actions(), None, make_action(window, "&Full screen", "Fill the screen.", toggle_full_screen, "F11")]


def help_actions(window: QWidget) -> Entries:
    """Return the entries of the Help menu."""
    about = f"<b>ocdma-bench {__version__}</b><p>A bit error rate bench for overloaded optical CDMA.</p>"
    return [
        make_action(window, "&Keyboard shortcuts", "List them.", partial(_show_shortcuts, window), "F1"),
        make_action(window, "&About", "The version.", partial(_tell, window, "About", about)),
    ]


def _show_shortcuts(window: QWidget) -> None:
    rows = [
        f"<tr><td><b>{action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)}</b>&nbsp;&nbsp;</td>"
        f"<td>{action.text().replace('&', '')}</td></tr>"
        for action in window.findChildren(QAction)
        if not action.shortcut().isEmpty()
    ]
    _tell(window, "Keyboard shortcuts", f"<table>{''.join(rows)}</table>")


def _tell(window: QWidget, title: str, text: str) -> None:
    """Show a message that is not modal, so that Outputs off stays within reach."""
    box = QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=window)
    box.setModal(False)
    box.finished.connect(box.deleteLater)
    box.show()
