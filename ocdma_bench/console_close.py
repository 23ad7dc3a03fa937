"""Run a last act when a Windows console is closed, which ends the process without Python's own clean-up."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

_FINAL_EVENTS = (2, 5, 6)
"""These are Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT."""

_acts: list[Callable[[], None]] = []


def _handle(event: int) -> bool:
    """Run the acts if `event` is final. Windows calls this on a thread of its own, and then ends the process."""
    if event in _FINAL_EVENTS:
        for act in tuple(_acts):
            with suppress(Exception):  # No console is left to report to, and the other acts must still run.
                act()
    return False  # Pass the event on, so that Ctrl-C reaches Python.


@cache
def _install() -> object:
    """Register the handler with Windows, once. The callback is returned so that the cache keeps it alive."""
    if sys.platform == "win32":
        import ctypes
        from ctypes.wintypes import BOOL, DWORD

        callback = ctypes.WINFUNCTYPE(BOOL, DWORD)(_handle)
        ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(callback, True)
        return callback
    return None


@contextmanager
def before_console_closes(act: Callable[[], None]) -> Iterator[None]:
    """Call `act`, on another thread, if the console is closed during the block. Other systems send SIGHUP instead."""
    _install()
    _acts.append(act)
    try:
        yield
    finally:
        _acts.remove(act)
