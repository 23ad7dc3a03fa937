"""The main window: the four tabs, the menus, and the two bars that report problems.

The yellow bar (`alert`) gives a warning, or says what was refused or has failed. The red one (`danger`) says that an
output may still be on, and stays until the user acknowledges it.
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QDialog, QLabel, QStackedWidget, QVBoxLayout, QWidget

from ocdma_bench.bench.rig import Transcript
from ocdma_bench.figures.drawing.sheet import Draw, export
from ocdma_bench.gui import menus, theme
from ocdma_bench.gui.engine.open_recording import OpenRecording
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem, Worker
from ocdma_bench.gui.event_loop import Poster
from ocdma_bench.gui.header import Header, status_text
from ocdma_bench.gui.tabs.base import Tab
from ocdma_bench.gui.tabs.campaign import CampaignTab, is_plan
from ocdma_bench.gui.tabs.live import LiveTab
from ocdma_bench.gui.tabs.monitor import Monitor
from ocdma_bench.gui.tabs.replay import ReplayTab
from ocdma_bench.gui.tabs.setup import SetupTab
from ocdma_bench.gui.widgets.alert import Alert
from ocdma_bench.gui.widgets.basics import make_action
from ocdma_bench.gui.widgets.dialogs import confirm
from ocdma_bench.gui.widgets.host import Host
from ocdma_bench.jit import when_compiling

_REFRESH_MS = 200
_WATCH_LASER_MS = 1000
_MESSAGE_MS = 6000
_COMPILING = "Compiling inner loops that have not been used before. This takes some seconds, once for each."
_COMPILING_MS = 3000
"""The message is renewed for each kernel, and one takes less than this to compile."""
_RECENT_BENCHES = 8
_FIRST_SIZE = QSize(1600, 900)
_WINDOW_FRAME = QSize(16, 40)
"""The desktop's borders and title bar take about this much of the screen."""


class Window(Host):
    """The window keeps its layout and theme in `preferences`. Call `session.open` to connect it to a bench."""

    closed = Signal()
    """This is emitted once the bench is closed and every thread has ended."""

    def __init__(self, preferences: QSettings, transcript: Transcript | None = None) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self._preferences = preferences
        theme.apply(theme.THEMES.get(str(preferences.value("theme")), theme.DARK))
        session = Session(Poster(self), transcript)
        self.session = session
        # One thread draws every exported figure, since matplotlib's style is global.
        self.figures = Worker("figures", session.post, self._report)
        self.live = LiveTab(session)
        self.replay = ReplayTab(session)
        self.setup = SetupTab(session)
        self.campaign = CampaignTab(session, self.figures)
        self.tabs: dict[str, Tab] = {
            "Live": self.live,
            "Replay": self.replay,
            "Bench": self.setup,
            "Campaign": self.campaign,
        }
        self.outputs_off = make_action(
            self,
            "Outputs off",
            "Stop, and switch the laser, shutter and generator off at once.",
            session.outputs_off,
            "F12",
        )
        self.outputs_off.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self.copy_command = make_action(
            self, "&Copy as command", "Copy the command line for this tab.", self._copy, "Ctrl+Shift+C"
        )
        self.header = Header(self.outputs_off)
        self.status = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.danger = Alert("bad", "I have made it safe")
        self.alert = Alert("warning", "Dismiss")
        self._pages = QStackedWidget()
        self.finished = False
        self._closing = False
        self._last_warning = ""
        self._until_closing = ExitStack()
        show_compiling = partial(self.statusBar().showMessage, _COMPILING, _COMPILING_MS)
        self._until_closing.enter_context(when_compiling(partial(session.post, show_compiling)))
        self._lay_out()
        self._add_menus()
        self._connect()
        self._restore_preferences()
        self.use_theme(theme.current())

    @property
    def tab(self) -> Tab:
        """Return the tab on show."""
        return list(self.tabs.values())[self._pages.currentIndex()]

    @property
    def monitor(self) -> Monitor:
        """Return the readout and plots of the Replay tab while that is on show, and otherwise the Live tab's."""
        return self.replay.monitor if self.tab is self.replay else self.live.monitor

    @property
    def recent_benches(self) -> list[str]:
        return str(self._preferences.value("recent_benches", "")).splitlines()

    @property
    def fault(self) -> str:
        """Return the failure or refusal that the bars show. It is empty if they show nothing, or only a warning."""
        alert = "" if self.alert.text == self._last_warning else self.alert.text
        return self.danger.text or alert

    def show_tab(self, tab: Tab) -> None:
        self.header.tabs.setCurrentIndex(list(self.tabs.values()).index(tab))

    def open_path(self, path: Path) -> None:
        """Open a bench file, a plan, a run file or a scope file."""
        self.tab.attempt(self._open_path, path)

    def use_theme(self, colours: theme.Theme) -> None:
        theme.apply(colours)
        self.header.restyle()
        self._preferences.setValue("theme", colours.name)
        for tab in self.tabs.values():
            for plot in tab.plots:
                plot.restyle()

    def remember_bench(self, path: Path) -> None:
        """Put `path` first among the recent benches."""
        names = list(dict.fromkeys([str(path), *self.recent_benches]))[:_RECENT_BENCHES]
        self._preferences.setValue("recent_benches", "\n".join(names))

    def shut_down(self) -> None:
        """Switch off and close, with no questions."""
        if self._closing:
            return
        self._closing = True
        # The light goes off before the preferences are saved, since those may be on a slow drive.
        self.session.close(self._finish_closing)
        self._until_closing.close()
        self._save_preferences()
        for dialog in self.findChildren(QDialog):
            dialog.reject()
        self._hold_still()
        self.live.counter.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        """Begin to shut down. The window stays until the bench is safe, and is then closed again."""
        event.setAccepted(self.finished)
        if self._closing:
            return
        if self.setup.unsaved:
            if self.session.bench is not None:
                self.session.outputs_off()  # The question may never be answered.
            if not confirm(self, "Unsaved changes", "Quit, and lose the changes made on the Bench tab?"):
                return
        self.shut_down()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        files = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        self.open_path(Path(files[0]))

    def _hold_still(self) -> None:
        """Disable all but Outputs off while a question waits or the window is closing, and enable it otherwise."""
        free = not (self.asking or self._closing)
        for widget in (self._pages, self.menuBar(), self.header.tabs, self.alert):
            widget.setEnabled(free)
        self.setAcceptDrops(free)

    def _lay_out(self) -> None:
        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        for widget in (self.header, self.danger, self.alert):
            column.addWidget(widget)
        column.addWidget(self._pages, 1)
        for name, tab in self.tabs.items():
            self.header.tabs.addTab(name)
            self._pages.addWidget(tab)
        self.setCentralWidget(body)
        self.status.setMinimumWidth(100)
        self.status.setIndent(6)
        self.statusBar().addWidget(self.status, 1)

    def _add_menus(self) -> None:
        live = self.live
        replay = self.replay
        setup = self.setup
        recent = menus.listing(self, "&Recent benches", lambda: menus.files(self.recent_benches, self.open_path))
        examples = menus.listing(self, "E&xample benches", lambda: setup.examples)
        plots = menus.listing(self, "&Export plot", lambda: [plot.menu for plot in self.tab.plots])
        panels = menus.listing(self, "&Panels", lambda: [dock.toggleViewAction() for dock in self.monitor.docks])
        quit_ = make_action(self, "&Quit", "Switch off and leave.", self.close, "Ctrl+Q")
        reset = make_action(self, "&Reset the layout", "Put every panel back.", lambda: self.monitor.reset_layout())
        pages = [
            make_action(self, f"{name} tab", "Show it.", partial(self.show_tab, tab), f"Ctrl+{number}")
            for number, (name, tab) in enumerate(self.tabs.items(), 1)
        ]
        bar: dict[str, menus.Entries] = {
            "&File": [
                setup.open_file, recent, examples, setup.simulate, setup.save, setup.save_as, None,
                replay.open_file, None, plots, self.copy_command, None, quit_,
            ],
            "&Measure": [live.start, live.stop, live.reset, live.insert_error, live.record, None, self.outputs_off],
            "Re&play": [replay.play, replay.back, replay.forward, replay.next_errors],
            "&View": [*pages, None, panels, reset, None, *menus.view_actions(self, self.use_theme)],
            "&Help": menus.help_actions(self),
        }  # fmt: skip
        for title, entries in bar.items():
            menus.fill(self.menuBar().addMenu(title), entries)

    def _connect(self) -> None:
        session = self.session
        self.header.tabs.currentChanged.connect(self._pages.setCurrentIndex)
        self.asking_changed.connect(self._hold_still)
        session.failed.connect(self._report_bench)
        session.logged.connect(self._show_warning)
        for tab in self.tabs.values():
            tab.failed.connect(self._report)
            for plot in tab.plots:
                plot.failed.connect(self._report)
                plot.exporting.connect(self._export)
        self._pages.currentChanged.connect(self._show_state)
        for signal in (session.changed, self.replay.player.changed):
            signal.connect(self._show_state)
        for signal in (session.adopted, session.began, self.replay.player.cleared):
            signal.connect(self.alert.hide)
        self.setup.opened_file.connect(self.remember_bench)
        self.campaign.bench_wanted.connect(self.open_path)
        self.replay.opening.connect(partial(self.show_tab, self.replay))
        self.replay.player.opened.connect(self._show_curves)
        self.live.start.triggered.connect(lambda: self.show_tab(self.live))
        self._timer = QTimer(self, interval=_REFRESH_MS)
        self._timer.timeout.connect(self._show_state)
        self._timer.start()
        watch = QTimer(self, interval=_WATCH_LASER_MS)
        watch.timeout.connect(session.watch_laser)
        watch.start()

    def _restore_preferences(self) -> None:
        preferences = self._preferences
        self.resize((self.screen().availableSize() - _WINDOW_FRAME).boundedTo(_FIRST_SIZE))
        geometry = preferences.value("geometry")
        if isinstance(geometry, QByteArray):
            self.restoreGeometry(geometry)
        self.live.monitor.restore_layout(preferences.value("live_layout"))
        self.replay.monitor.restore_layout(preferences.value("replay_layout"))
        for target in (self.live.controls.target, self.replay.target):
            target.set_target(str(preferences.value("target_ber", target.value)))

    def _save_preferences(self) -> None:
        preferences = self._preferences
        preferences.setValue("geometry", self.saveGeometry())
        preferences.setValue("live_layout", self.live.monitor.save_layout())
        preferences.setValue("replay_layout", self.replay.monitor.save_layout())
        preferences.setValue("target_ber", repr(self.live.controls.target.value))
        preferences.sync()

    def _finish_closing(self) -> None:
        self._timer.stop()
        self.session.join()
        self.figures.join()
        for tab in self.tabs.values():
            tab.join()
        self.finished = True
        self.close()
        self.closed.emit()

    def _open_path(self, path: Path) -> None:
        if path.suffix.lower() != ".toml":
            self.replay.open(path)
        elif not self.setup.open_file.isEnabled():
            self._report(Problem(f"The bench is {self.session.activity}. Stop that before opening {path.name}."))
        elif is_plan(path):
            self.campaign.open_plan(path)
            self.show_tab(self.campaign)
        else:
            self.setup.open(path)

    def _show_curves(self, recording: OpenRecording) -> None:
        """Show the curves of a campaign's run file, unless a sweep is drawing its own."""
        if recording.campaign and self.session.activity != "sweeping":
            self.campaign.show_run(recording.request.path, recording.campaign)
            self.show_tab(self.campaign)

    def _export(self, path: Path, draw: Draw) -> None:
        """Save a plot's figure on the figures' thread, and say when that is done."""
        saved = partial(self.statusBar().showMessage, f"Saved {path}.", _MESSAGE_MS)
        self.figures.submit(partial(export, path, draw), lambda _: saved())

    def _copy(self) -> None:
        def copy() -> None:
            command = self.tab.command()
            QApplication.clipboard().setText(command)
            self.statusBar().showMessage(f"Copied: {' ; '.join(command.splitlines())}", _MESSAGE_MS)

        self.tab.attempt(copy)

    def _show_warning(self, level: str, text: str) -> None:
        if level == "warning" and not self.fault:  # The log has it in any case.
            self.alert.say(text)
            self._last_warning = self.alert.text

    def _report(self, problem: Problem) -> None:
        """Write `problem` in the log, and show it in the yellow bar, the red one, or both."""
        tab = self.replay if self.sender() is self.replay else self.live
        tab.monitor.log.write("error", f"{problem.danger}\n{problem.text}".strip())
        if problem.text:
            self.alert.say(problem.text)
        if problem.danger:
            # Each output is named once, until the user has dealt with it. The log has the causes.
            lines = [*self.danger.text.splitlines(), *problem.danger.splitlines()]
            without_causes = [line.partition(" Cause:")[0] for line in lines]
            self.danger.say("\n".join(dict.fromkeys(without_causes)))
            QApplication.alert(self)
            QApplication.beep()

    def _report_bench(self, problem: Problem) -> None:
        """Report a problem of the bench, with buttons for the ways on if an instrument is missing or has failed."""
        self._report(problem)
        session = self.session
        if problem.text and (problem.instrument or session.bench is None):
            offers: dict[str, Callable[[], object]] = {"Connect again": self.setup.apply.trigger}
            if not session.settings.simulated:
                offers["Use the simulated bench"] = partial(self._use_simulated_bench, problem)
            offers["Bench set-up"] = partial(self.show_tab, self.setup)
            self.alert.say(problem.text, offers)

    def _use_simulated_bench(self, problem: Problem) -> None:
        # It is opened with no file, so that saving it cannot wipe the addresses from the real bench's file.
        reason = f"{problem.text} Going on with the SIMULATED bench."
        self.session.open(self.session.settings.without_instruments(), None, fallback_reason=reason)

    def _show_state(self) -> None:
        """Bring the header, the status bar and the title up to date."""
        session = self.session
        if self.tab is self.replay:
            view = self.replay.player.view
            self.header.show_replay(view.info.origin if view else None)
        else:
            self.header.show_bench(session, self.campaign.curve.origin if self.tab is self.campaign else "")
        self.header.show_laser(session, in_doubt=bool(self.danger.text))
        self.status.setText(status_text(session, self.live.counter))
        self.setWindowTitle(f"{self._bench_name()} \u2013 ocdma-bench")

    def _bench_name(self) -> str:
        if self.session.path is not None:
            name = self.session.path.name
        elif self.session.settings.simulated:
            name = "simulated bench"
        else:
            name = "new bench"
        return f"{name} (changed)" if self.setup.unsaved else name
