"""The main window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QDialog, QLabel, QStackedWidget, QVBoxLayout, QWidget

from ocdma_bench.bench.rig import Transcript
from ocdma_bench.figures.sheet import Draw, export
from ocdma_bench.gui import menus, theme
from ocdma_bench.gui.engine.open_recording import OpenRecording
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem, Worker
from ocdma_bench.gui.header import Header, status_text
from ocdma_bench.gui.posting import Poster
from ocdma_bench.gui.tabs.base import Tab, make_action
from ocdma_bench.gui.tabs.campaign import CampaignTab, is_plan
from ocdma_bench.gui.tabs.live import LiveTab
from ocdma_bench.gui.tabs.monitor import Monitor
from ocdma_bench.gui.tabs.replay import ReplayTab
from ocdma_bench.gui.tabs.setup import SetupTab
from ocdma_bench.gui.widgets.alert import Alert
from ocdma_bench.gui.widgets.dialogs import confirm
from ocdma_bench.gui.widgets.host import Host

_POLL_MS, _WATCH_LASER_MS, _MESSAGE_MS = 200, 1000, 6000
_RECENT_BENCHES = 8
_FRAME = QSize(16, 40)


class Window(Host):
    closed = Signal()
    """The bench is closed, and every thread has ended."""

    def __init__(self, preferences: QSettings, transcript: Transcript | None = None) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self._preferences = preferences
        theme.apply(theme.THEMES.get(str(preferences.value("theme")), theme.DARK))
        self.session = session = Session(Poster(self), transcript)
        self.figures = Worker("figures", session.post, self._report)  # One, since matplotlib's style is global.
        self.live, self.replay = LiveTab(session), ReplayTab(session)
        self.setup, self.campaign = SetupTab(session), CampaignTab(session, self.figures)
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
        self.header, self.status = Header(self.outputs_off), QLabel(textFormat=Qt.TextFormat.PlainText)
        self.danger, self.alert = Alert("bad", "I have made it safe"), Alert("warning", "Dismiss")
        self._pages = QStackedWidget()
        self._closing = self.finished = False
        self._warning = ""
        self._lay_out()
        self._add_menus()
        self._connect()
        self._restore()
        self.use_theme(theme.current())

    @property
    def tab(self) -> Tab:
        return list(self.tabs.values())[self._pages.currentIndex()]

    @property
    def monitor(self) -> Monitor:
        return self.replay.monitor if self.tab is self.replay else self.live.monitor

    @property
    def recent_benches(self) -> list[str]:
        return str(self._preferences.value("recent_benches", "")).splitlines()

    @property
    def fault(self) -> str:
        """This is the failure or refusal that the bars show. It is empty if they show nothing, or only a warning."""
        alert = "" if self.alert.text == self._warning else self.alert.text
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
        names = list(dict.fromkeys([str(path), *self.recent_benches]))[:_RECENT_BENCHES]
        self._preferences.setValue("recent_benches", "\n".join(names))

    def shut_down(self) -> None:
        """Switch off and close, with no questions."""
        if not self._closing:
            self._closing = True
            self.session.close(self._finish_closing)  # First, since the preferences may be on a slow drive.
            self._remember()
            for dialog in self.findChildren(QDialog):
                dialog.reject()
            self._hold_still()
            self.live.counter.close()

    def closeEvent(self, event: QCloseEvent) -> None:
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
        self.open_path(next(Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()))

    def _hold_still(self) -> None:
        """While a question waits, and while closing, only Outputs off can be used."""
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
        live, replay, setup = self.live, self.replay, self.setup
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
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._show_state)
        self._timer.start()
        watch = QTimer(self, interval=_WATCH_LASER_MS)
        watch.timeout.connect(session.watch_laser)
        watch.start()

    def _restore(self) -> None:
        preferences = self._preferences
        self.resize((self.screen().availableSize() - _FRAME).boundedTo(QSize(1600, 900)))
        if isinstance(geometry := preferences.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        self.live.monitor.restore_layout(preferences.value("live_layout"))
        self.replay.monitor.restore_layout(preferences.value("replay_layout"))
        for target in (self.live.controls.target, self.replay.target):
            target.set_target(str(preferences.value("target_ber", target.value)))

    def _remember(self) -> None:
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
        if recording.campaign and self.session.activity != "sweeping":
            self.campaign.show_run(recording.request.path, recording.campaign)
            self.show_tab(self.campaign)

    def _export(self, path: Path, draw: Draw) -> None:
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
            self._warning = self.alert.text

    def _report(self, problem: Problem) -> None:
        log = (self.replay if self.sender() is self.replay else self.live).monitor.log
        log.write("error", f"{problem.danger}\n{problem.text}".strip())
        if problem.text:
            self.alert.say(problem.text)
        if problem.danger:
            # Each output is named once, until the user has dealt with it. The log has the causes.
            lines = [*self.danger.text.splitlines(), *problem.danger.splitlines()]
            self.danger.say("\n".join(dict.fromkeys(line.partition(" Cause:")[0] for line in lines)))
            QApplication.alert(self)
            QApplication.beep()

    def _report_bench(self, problem: Problem) -> None:
        self._report(problem)
        session = self.session
        if problem.text and (problem.instrument or session.bench is None):
            offers: dict[str, Callable[[], object]] = {"Connect again": self.setup.apply.trigger}
            if not session.settings.simulated:
                offers["Use the simulated bench"] = partial(self._stand_in, problem)
            offers["Bench set-up"] = partial(self.show_tab, self.setup)
            self.alert.say(problem.text, offers)

    def _stand_in(self, problem: Problem) -> None:
        # It has no file, so that saving it cannot wipe the addresses from the real bench's.
        reason = f"{problem.text} Going on with the SIMULATED bench."
        self.session.open(self.session.settings.without_instruments(), None, fallback_reason=reason)

    def _show_state(self) -> None:
        session, counter, view = self.session, self.live.counter, self.replay.player.view
        if self.tab is self.replay:
            self.header.show_replay(view.info.origin if view else None)
        else:
            self.header.show_bench(session, self.campaign.curve.origin if self.tab is self.campaign else "")
        self.header.show_laser(session, in_doubt=bool(self.danger.text))
        self.status.setText(status_text(session, counter))
        name = session.path.name if session.path else "simulated bench" if session.settings.simulated else "new bench"
        self.setWindowTitle(f"{name}{' (changed)' * self.setup.unsaved} \u2013 ocdma-bench")
