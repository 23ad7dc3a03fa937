"""Open the window and run it until it has closed with the bench safe."""

import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox

from ocdma_bench.bench.rig import Transcript
from ocdma_bench.bench.safety.suspend import watch_for_suspension
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.errors import BenchError, InputError, SafetyError
from ocdma_bench.gui.event_loop import collecting_between_events, short_pauses
from ocdma_bench.gui.tabs.campaign import is_plan
from ocdma_bench.gui.window import Window
from ocdma_bench.interrupts import TERMINATION
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings

_SCREENSHOT_SIZE = (1366, 768)
_SCREENSHOT_AFTER_S = 4.0
"""A live count runs this long before its screenshot, so that the history shows a line."""
_SCRIPT_STEP_MS = 50


@dataclass(frozen=True)
class _Opening:
    """The window opens with these settings and files."""

    settings: Settings
    bench_file: Path | None
    plan_file: Path | None
    recording: Path | None
    receiver_changes: dict[str, str]


def run(
    path: Path | None,
    overrides: Mapping[str, str],
    start: bool,
    screenshot: Path | None,
    transcript: Transcript | None = None,
) -> None:
    """Do what `ocdma-bench gui` asks. `path` is a bench file, a plan, a run file or a scope file.

    Raises `KeyboardInterrupt` after a signal, and `SafetyError` if an output may still be on.
    """
    opening = _read_opening(path, overrides, start)
    with collecting_between_events():
        error = _run_window(opening, start, screenshot, transcript)
    if error is not None:
        raise error


def _read_opening(path: Path | None, overrides: Mapping[str, str], start: bool) -> _Opening:
    """Tell what kind of file `path` is, and load the settings. Bad input is refused here, before a window opens."""
    if path is not None and not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    bench_file = None
    plan_file = None
    recording = None
    if path is None or path.suffix.lower() != ".toml":
        recording = path
    elif is_plan(path):
        if start:
            raise InputError(f"{path} is a plan. Leave --start out and press Start, or run `ocdma-bench campaign`.")
        plan_file = path.absolute()
        named_bench = Plan.load(plan_file).bench
        bench_file = Path(named_bench) if named_bench else None
    else:
        bench_file = path.absolute()
    receiver_changes = {key: value for key, value in overrides.items() if key.lower().startswith("receiver.")}
    return _Opening(load_settings(bench_file, overrides), bench_file, plan_file, recording, receiver_changes)


def _run_window(
    opening: _Opening, start: bool, screenshot: Path | None, transcript: Transcript | None
) -> BaseException | None:
    """Run the window until it has closed, and return the error that the program is to end with, if any.

    The error is not raised here, because its traceback would keep the window alive.
    """
    with ExitStack() as stack:
        window = Window(_preferences(stack, fresh=screenshot is not None), transcript)
        loop = QEventLoop()
        stack.callback(window.deleteLater)
        window.closed.connect(loop.quit)
        signals = stack.enter_context(_signals_close(window))
        watch_for_suspension()  # The bench is opened on another thread, which cannot set a signal's handler.
        stack.enter_context(short_pauses(window, is_loaded=lambda: window.monitor.has_pictures))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: window.session.logged.emit("warning", str(message))
        _open_files(window, opening)
        script = _Script(window, start, screenshot)
        window.show()
        QApplication.setQuitOnLastWindowClosed(False)
        loop.exec()
        if not window.finished:  # The desktop is logging out, and has ended the loop.
            window.shut_down()
            window.session.join()
    still_on = "\n".join(window.session.warnings_at_close)
    if still_on:
        if not signals and screenshot is None:
            QMessageBox.critical(None, "An output may still be on", still_on)
        return SafetyError(still_on)
    if signals:
        return KeyboardInterrupt()
    if script.failure:
        return BenchError(script.failure)
    return None


def _open_files(window: Window, opening: _Opening) -> None:
    window.session.open(opening.settings, opening.bench_file)
    if opening.plan_file is not None:
        window.campaign.open_plan(opening.plan_file)
        window.show_tab(window.campaign)
    elif opening.bench_file is not None:
        window.remember_bench(opening.bench_file)
    elif opening.recording is not None:
        window.replay.open(opening.recording, opening.receiver_changes)


def _preferences(stack: ExitStack, fresh: bool) -> QSettings:
    """Return the user's preferences, or `fresh` ones for a screenshot, which must not use or change the user's."""
    if fresh:
        folder = stack.enter_context(TemporaryDirectory())
        return QSettings(str(Path(folder, "gui.ini")), QSettings.Format.IniFormat)
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "ocdma-bench", "gui")


@contextmanager
def _signals_close(window: Window) -> Iterator[list[int]]:
    """Make Ctrl-C and the signals that end a program close the window, and yield the list of those received.

    Their handlers cannot raise an exception as usual, because Qt would swallow it.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        QTimer.singleShot(0, window.shut_down)

    usual_handlers = {number: signal.signal(number, handle) for number in (signal.SIGINT, *TERMINATION)}
    try:
        yield received
    finally:
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)


class _Script:
    """A script does what `--start` and `--screenshot` ask, each when the window is ready for it."""

    def __init__(self, window: Window, start: bool, screenshot: Path | None) -> None:
        self.failure = ""
        """This says why no screenshot was saved."""
        self._window = window
        self._screenshot = screenshot
        self._to_start = start
        self._counting = False
        self._timer = QTimer(window, interval=_SCRIPT_STEP_MS)
        self._timer.timeout.connect(self._step)
        self._timer.start()
        window.session.stopped.connect(self._drop_start)
        if screenshot is not None:
            window.resize(*_SCREENSHOT_SIZE)

    def _drop_start(self) -> None:
        """Call the start off, since a Stop while the bench is still connecting must not be followed by light."""
        self._to_start = False

    def _step(self) -> None:
        window = self._window
        if window.fault:
            self._end(window.fault)  # After a fault, nothing starts by itself.
        elif window.session.activity == "connecting" or window.replay.player.seeking:
            return
        elif self._to_start:
            self._start()
        elif self._screenshot is None:
            self._timer.stop()
        elif self._is_ready_for_screenshot():
            self._save_screenshot()

    def _start(self) -> None:
        """Play the recording if one is open, and otherwise start a live count."""
        window = self._window
        self._to_start = False
        if window.replay.player.recording is not None:
            window.show_tab(window.replay)
            window.replay.play.trigger()
        else:
            self._counting = True
            window.show_tab(window.live)
            window.live.start.trigger()

    def _is_ready_for_screenshot(self) -> bool:
        window = self._window
        reading = window.monitor.reading
        is_drawn = window.monitor.has_pictures
        if window.tab is window.replay:
            player = window.replay.player
            return is_drawn and not player.scanning and reading is player.reading
        if not self._counting:
            return True
        return is_drawn and reading is not None and (reading.elapsed_s or 0) >= _SCREENSHOT_AFTER_S

    def _save_screenshot(self) -> None:
        for plot in self._window.monitor.plots:
            plot.refresh()
        saved = self._window.grab().save(str(self._screenshot))
        self._end("" if saved else f"{self._screenshot} cannot be written. Give a name that ends in .png.")

    def _end(self, failure: str) -> None:
        """Do no more. A window that was opened only for a screenshot is closed."""
        self._timer.stop()
        if self._screenshot is not None:
            self.failure = failure
            self._window.shut_down()
