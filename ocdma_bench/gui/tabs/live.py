"""The Live tab: count errors, and change the link while it runs."""

from ocdma_bench.gui import theme
from ocdma_bench.gui.commands import command_line, overrides_for
from ocdma_bench.gui.engine.live_count import LiveCount
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem
from ocdma_bench.gui.tabs.base import StartStop, Tab
from ocdma_bench.gui.tabs.controls import Controls
from ocdma_bench.gui.tabs.monitor import Monitor
from ocdma_bench.gui.widgets.basics import button_for, make_action, rename
from ocdma_bench.gui.widgets.dialogs import RecordDialog
from ocdma_bench.gui.widgets.editors import finish_typing


class LiveTab(Tab):
    """The Live tab has the controls on the left, and on the right a monitor of what its `counter` counts."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        counter = LiveCount(session)
        self.counter = counter
        self._starting = False
        """Start has been pressed, and waits until the settings that were typed have been checked."""
        self.start = make_action(self, "Start", "Switch on and count.", self._start, "F5")
        switch = StartStop(self, session, self.start, stop_key="F7")
        self.stop = switch.stop
        self.reset = self.action("Reset", "Clear the counts, history and latched lamps.", counter.reset, "F6")
        self.record = self.action("Record\u2026", "Save captures to a run file.", self._toggle_record, "Ctrl+R")
        self.insert_error = self.action(
            "Insert error", "Invert one bit of the chosen user at the transmitter.", self._insert_error, "Ctrl+E"
        )
        self.record_button = button_for(self.record)
        self.controls = Controls(session, self.insert_error)
        self.monitor = Monitor(lambda: (counter.reading, counter.running), live=True)
        self.plots = self.monitor.plots
        buttons = {switch.start_button: 4, switch.stop_button: 4, button_for(self.reset): 3, self.record_button: 4}
        self.arrange(buttons, self.controls, self.monitor)
        self.monitor.show_target(self.controls.target.value)
        self._connect()

    def command(self) -> str:
        """Return the `measure` command, followed by a `replay` if two decoders are being compared."""
        session = self._session
        rule = self.counter.stop_rule
        reading = self.counter.reading
        limits = {"bits": rule.bits, "errors": rule.errors, "target-ber": rule.target_ber}
        if not any(limits.values()) and reading is not None:
            limits["bits"] = reading.total.bits or None
        overrides = overrides_for(session.settings, session.path)
        decoders = session.decoders
        if len(decoders) == 1:
            return command_line("measure", session.path, options=limits, overrides=overrides)
        measure = command_line("measure", session.path, options=limits | {"out": "run.h5"}, overrides=overrides)
        replay = command_line("replay", "run.h5", options={"decoder": ",".join(decoders)})
        return f"{measure}\n{replay}"

    def join(self) -> None:
        self.monitor.join()

    def _connect(self) -> None:
        session = self._session
        counter = self.counter
        self.controls.target.accepted.connect(self.monitor.show_target)
        self.controls.rule_changed.connect(counter.stop_at)
        self.monitor.code.user_clicked.connect(self._toggle_user)
        self.monitor.failed.connect(self.failed)
        counter.cleared.connect(self.monitor.clear)
        counter.cut_short.connect(self.failed.emit)
        counter.changed.connect(self._show)
        session.changed.connect(self._show)
        session.changed.connect(self._start_once_settled)
        for signal in (session.failed, session.stopped, session.began):
            signal.connect(self._drop_start)
        session.logged.connect(self.monitor.log.write)

    def _show(self) -> None:
        session = self._session
        running = self.counter.running
        recording = self.counter.writer is not None
        self.start.setEnabled(session.is_ready and not running and not self._starting)
        self.record.setEnabled(session.is_ready or recording)
        self.insert_error.setEnabled(running)
        rename(self.record, "End record" if recording else "Record\u2026")
        self.record_button.setStyleSheet(theme.button_style("other") if recording else "")
        transmitter = session.transmitter
        if transmitter is not None and session.bench is not None:
            self.monitor.code.origin = session.bench.rig.origin
            self.monitor.code.show_code(transmitter.whole_code.matrix, transmitter.user_numbers)

    def _start(self) -> None:
        self._starting = True
        finish_typing(self)
        self._start_once_settled()
        self._show()

    def _start_once_settled(self) -> None:
        """Start once the settings on show have been adopted. If one of them is refused, the light stays off."""
        if self._starting and self._session.settled:
            self._starting = False
            self.counter.start()

    def _drop_start(self, *_: object) -> None:
        self._starting = False
        self._show()

    def _toggle_record(self) -> None:
        if self.counter.writer is not None:
            self.counter.end_recording()
            return
        for earlier in self.findChildren(RecordDialog):
            earlier.reject()
        dialog = RecordDialog(self)
        dialog.finished.connect(dialog.deleteLater)
        dialog.accepted.connect(
            lambda: self.counter.record(dialog.file.path, dialog.note.toPlainText(), dialog.keep.currentData())
        )
        dialog.show()  # It is not modal, so that Outputs off stays within reach.

    def _insert_error(self) -> None:
        if self._session.bench is not None:
            self._session.bench.insert_errors(self.controls.error_user.value())

    def _toggle_user(self, user: int) -> None:
        """Switch `user` off if it is on, and on if it is off."""
        transmitter = self._session.transmitter
        if transmitter is None or not self._session.is_ready:
            return
        active = sorted(set(transmitter.user_numbers) ^ {user})
        if not active:
            self.failed.emit(Problem("One user must stay on. Switch another on first."))
        else:
            self._session.change({"code.active": None if len(active) == transmitter.whole_code.users else active})
