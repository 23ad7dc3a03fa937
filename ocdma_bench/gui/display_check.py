"""Say plainly why Qt cannot open a window. Left alone, it aborts the program with a page about plugins."""

import ctypes
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocdma_bench.errors import BenchError

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

_PACKAGES = (
    "On Debian or Ubuntu: sudo apt install libegl1 libgl1 libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon-x11-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0\n"
    "On Fedora: sudo dnf install mesa-libEGL mesa-libGL libxkbcommon-x11 xcb-util-cursor xcb-util-keysyms xcb-util-wm"
)
_REINSTALL = "Install it again with: pip install --force-reinstall PySide6-Essentials pyqtgraph"
_NO_DISPLAY = (
    "Run it on a desktop, or connect with `ssh -X`. For a screenshot alone, set QT_QPA_PLATFORM=offscreen, or install "
    "xvfb and use xvfb-run. `ocdma-bench measure` needs no display."
)


def explain_load_failure(error: Exception) -> str:
    """Say what to install, given the `error` with which Qt or one of its plugins failed to load."""
    library = re.search(r"lib[\w+.-]+\.so[\d.]*(?=: cannot open)", str(error))
    if library:
        return f"The GUI needs the system library {library[0]}, which is not installed.\n{_PACKAGES}"
    return f"Qt cannot be loaded ({error}). {_REINSTALL}"


def _explain_platform_failure() -> str:
    """Say why Qt's plugin for the desktop did not start. Qt's own message does not name a missing library."""
    from PySide6.QtCore import QLibraryInfo

    wanted = os.environ.get("QT_QPA_PLATFORM", "xcb")
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    if wanted != "xcb" or not plugin.exists():
        return f"Qt cannot start its platform plugin. Unset QT_QPA_PLATFORM if it is set. Otherwise: {_REINSTALL}"
    try:
        ctypes.CDLL(str(plugin))
    except OSError as error:
        return explain_load_failure(error)
    return f"The display '{os.environ.get('DISPLAY', '')}' cannot be opened. {_NO_DISPLAY}"


def _give_up_if_fatal(kind: Any, context: object, message: str) -> None:
    """Handle Qt's messages while it starts: drop its warnings, and turn a fatal one into advice."""
    if kind.name == "QtFatalMsg":
        print(f"Error: {_explain_platform_failure()}", file=sys.stderr, flush=True)
        os._exit(1)  # Qt aborts as soon as this returns.


def start_qt() -> "QApplication":
    """Start Qt if need be, and return the application. Raises a `BenchError` that says what to install."""
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform.startswith("linux") and not has_display:
        raise BenchError(f"There is no display for the GUI. {_NO_DISPLAY}")
    try:
        from PySide6.QtCore import qInstallMessageHandler
        from PySide6.QtWidgets import QApplication

        import pyqtgraph  # noqa: F401  # isort: skip  (It takes whichever Qt binding is already loaded.)
    except ImportError as error:
        raise BenchError(explain_load_failure(error)) from None
    running = QApplication.instance()
    if isinstance(running, QApplication):
        return running
    usual_handler = qInstallMessageHandler(_give_up_if_fatal)
    application = QApplication(["ocdma-bench"])
    qInstallMessageHandler(usual_handler)
    return application
