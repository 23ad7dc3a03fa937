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
from ocdma_bench.gui.garbage import collecting_between_events
from ocdma_bench.gui.pauses import short_pauses
from ocdma_bench.gui.tabs.campaign import is_plan
from ocdma_bench.gui.window import Window
from ocdma_bench.interrupts import TERMINATION
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings

_SCREENSHOT_SIZE = (1366, 768)
_SCREENSHOT_AFTER_S = 4.0
"""Long enough for the history to show a line."""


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
    """Raises `KeyboardInterrupt` after a signal, and `SafetyError` if an output may still be on."""
    opening = _read_opening(path, overrides, start)
    with collecting_between_events():
        error = _run_window(opening, start, screenshot, transcript)
    if error is not None:
        raise error


def _read_opening(path: Path | None, overrides: Mapping[str, str], start: bool) -> _Opening:
    if path is not None and not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    bench_file = path.absolute() if path is not None and path.suffix.lower() == ".toml" else None
    recording = path if bench_file is None else None
    plan_file = bench_file if bench_file is not None and is_plan(bench_file) else None
    if plan_file is not None:
        if start:
            raise InputError(f"{path} is a plan. Leave --start out and press Start, or run `ocdma-bench campaign`.")
        bench_file = Path(named) if (named := Plan.load(plan_file).bench) else None
    receiver_changes = {key: value for key, value in overrides.items() if key.lower().startswith("receiver.")}
    return _Opening(load_settings(bench_file, overrides), bench_file, plan_file, recording, receiver_changes)


def _run_window(
    opening: _Opening, start: bool, screenshot: Path | None, transcript: Transcript | None
) -> BaseException | None:
    """Return the error that the program is to end with. Raised here, its traceback would keep the window alive."""
    with ExitStack() as stack:
        window, loop = Window(_preferences(stack, fresh=screenshot is not None), transcript), QEventLoop()
        stack.callback(window.deleteLater)
        window.closed.connect(loop.quit)
        signals = stack.enter_context(_signals_close(window))
        watch_for_suspension()  # The bench is opened on another thread, which cannot set a signal's handler.
        stack.enter_context(short_pauses(window))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: window.session.logged.emit("warning", str(message))
        window.session.open(opening.settings, opening.bench_file)
        if opening.plan_file is not None:
            window.campaign.open_plan(opening.plan_file)
            window.show_tab(window.campaign)
        elif opening.bench_file is not None:
            window.remember_bench(opening.bench_file)
        elif opening.recording is not None:
            window.replay.open(opening.recording, opening.receiver_changes)
        script = _Script(window, start, screenshot)
        window.show()
        QApplication.setQuitOnLastWindowClosed(False)
        loop.exec()
        if not window.finished:  # The desktop is logging out, and has ended the loop.
            window.shut_down()
            window.session.join()
    if still_on := "\n".join(window.session.warnings_at_close):
        if not signals and screenshot is None:
            QMessageBox.critical(None, "An output may still be on", still_on)
        return SafetyError(still_on)
    if signals:
        return KeyboardInterrupt()
    if script.failure:
        return BenchError(script.failure)
    return None


def _preferences(stack: ExitStack, fresh: bool) -> QSettings:
    """A screenshot neither depends on the user's layout nor changes it."""
    if fresh:
        return QSettings(str(Path(stack.enter_context(TemporaryDirectory()), "gui.ini")), QSettings.Format.IniFormat)
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "ocdma-bench", "gui")


@contextmanager
def _signals_close(window: Window) -> Iterator[list[int]]:
    """An exception raised by a handler would be swallowed by Qt, so Ctrl-C and its kin close the window instead."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        QTimer.singleShot(0, window.shut_down)

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, *TERMINATION)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Script:
    """Does what `--start` and `--screenshot` ask, each when the window is ready for it."""

    def __init__(self, window: Window, start: bool, screenshot: Path | None) -> None:
        self.failure = ""
        self._window, self._to_start, self._started, self._screenshot = window, start, False, screenshot
        self._timer = QTimer(window, interval=50)
        self._timer.timeout.connect(self._step)
        self._timer.start()
        window.session.stopped.connect(self._drop_start)
        if screenshot is not None:
            window.resize(*_SCREENSHOT_SIZE)

    def _drop_start(self) -> None:
        """A Stop while the bench is still connecting must not be followed by light."""
        self._to_start = False

    def _step(self) -> None:
        window = self._window
        replaying = window.replay.player.recording is not None
        if problem := window.fault:
            self._end(problem)  # After a fault, nothing starts by itself.
        elif window.session.activity == "connecting" or window.replay.player.seeking:
            return
        elif self._to_start:
            self._to_start, self._started = False, not replaying
            window.show_tab(window.replay if replaying else window.live)
            (window.replay.play if replaying else window.live.start).trigger()
        elif self._screenshot is None:
            self._timer.stop()
        elif self._holds_data():
            for plot in window.monitor.plots:
                plot.refresh()
            saved = window.grab().save(str(self._screenshot))
            self._end("" if saved else f"{self._screenshot} cannot be written. Give a name that ends in .png.")

    def _holds_data(self) -> bool:
        window = self._window
        reading, drawn = window.monitor.reading, window.monitor.has_pictures
        if window.tab is window.replay:
            return drawn and not window.replay.player.scanning and reading is window.replay.player.reading
        return not self._started or (drawn and reading is not None and (reading.elapsed_s or 0) >= _SCREENSHOT_AFTER_S)

    def _end(self, failure: str) -> None:
        self._timer.stop()
        if self._screenshot is not None:
            self.failure = failure
            self._window.shut_down()
