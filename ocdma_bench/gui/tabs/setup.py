"""The Bench tab: edit the bench file, connect, check and calibrate."""

from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QListWidget, QSplitter, QStackedWidget, QVBoxLayout, QWidget

from instruments.cancelling import cancelled_by
from instruments.roles import ROLES
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.calibration.adopt import changes_for, dated_path, name_in_bench_file
from ocdma_bench.bench.calibration.calibrate import CalibrationReport, calibrate
from ocdma_bench.bench.preflight.check import CheckReport, check
from ocdma_bench.gui.commands import command_line, overrides_for
from ocdma_bench.gui.engine.changes import merged
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Worker
from ocdma_bench.gui.plots.transfer import TransferPlot
from ocdma_bench.gui.tabs.base import Tab, button_for
from ocdma_bench.gui.tabs.instruments import InstrumentTable, serial_ports, visa_resources
from ocdma_bench.gui.widgets.dialogs import BENCH_FILES, ask_open, ask_save, confirm
from ocdma_bench.gui.widgets.dock import titled
from ocdma_bench.gui.widgets.form import Form, keys_of, note, scrolling
from ocdma_bench.gui.widgets.log import Log
from ocdma_bench.gui.widgets.tips import tipped
from ocdma_bench.gui.words import label_of
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import anchored, describe_settings, load_settings, save_settings
from ocdma_bench.settings.examples import example_text, examples
from ocdma_bench.text.output import claim_output

_MARKS = {"ok": "\u2714", "warning": "!", "fail": "\u2718", "skipped": "\u2013"}


class SetupTab(Tab):
    """Edits wait here until they are applied, since a bench's addresses and limits make sense only together."""

    opened_file = Signal(Path)
    _progressed = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._edits: dict[str, Any] = {}
        self._checked: CheckReport | None = None
        self._sweep: tuple[tuple[float, float], ...] = ()
        self.unsaved = False
        self.open_file = self.action("Open bench\u2026", "Open a bench file and connect.", self._ask_open, "Ctrl+O")
        self.save = self.action("Save", "Save the settings, with those of the Live tab.", self._save, "Ctrl+S")
        self.save_as = self.action("Save as\u2026", "Save to another file.", partial(self._save, True), "Ctrl+Shift+S")
        self.simulate = self.action("Simulated bench", "Go back to the built-in bench.", partial(self.open, None))
        self.examples = [
            self.action(f"{title}\u2026", "Save this example as a bench file.", partial(self.open_example, name))
            for name, title in examples().items()
        ]
        self.search = self.action(
            "Find instruments",
            "List serial ports, and search for VISA instruments on USB, GPIB and the network.",
            self._search,
        )
        self.apply = self.action(
            "Apply and connect", "Stop, and open the bench again with these settings.", self._apply
        )
        self.check = self.action(
            "Check", "Stop, test each instrument, and rehearse a measurement with no light.", self._check
        )
        self.calibrate = self.action(
            "Calibrate", "Switch the light on, and measure the bias and the curve.", self._calibrate
        )
        self.forms = {section: Form() for section in describe_settings()}
        self.table = InstrumentTable(self.forms["generator"])
        self.report = Log("What Check and Calibrate find appears here.")
        self.transfer, self.status = TransferPlot(), note()
        self.plots = [self.transfer]
        self._finder = Worker("addresses", session.post, self.failed.emit)
        self._lay_out()
        for form in self.forms.values():
            form.edited.connect(partial(self.attempt, self._edit))
        self._progressed.connect(self.status.setText)
        session.changed.connect(self._show)
        session.opened.connect(self._forget)

    @property
    def draft(self) -> Settings:
        return self._session.settings.changed(self._edits)

    def open(self, path: Path | None) -> None:
        settings = load_settings(path)
        if not self.unsaved or confirm(self, "Unsaved changes", "Discard the changes made on the Bench tab?"):
            self.unsaved = False
            self._session.open(settings, path and path.absolute())
            if path is not None:
                self.opened_file.emit(path.absolute())

    def open_example(self, name: str) -> None:
        """It is saved first, since its comments say how to make it one's own."""
        if (path := ask_save(self, "Save the example, and open it", f"{name}.toml", BENCH_FILES)) is not None:
            claim_output(path, overwrite=True, kind="settings").write_text(example_text(name), encoding="utf-8")
            self.open(path)

    def command(self) -> str:
        return command_line(
            "check", self._session.path, "--trial", overrides=overrides_for(self.draft, self._session.path)
        )

    def join(self) -> None:
        self._finder.join()

    def showEvent(self, event: QShowEvent) -> None:
        self._show()
        if self.table.found is None:
            self._finder.submit(serial_ports, self.table.suggest)

    def _lay_out(self) -> None:
        self.sections, pages = tipped(QListWidget(), "The sections of the bench file."), QStackedWidget()
        for section, (summary, _) in describe_settings().items():
            form = self.forms[section]
            form.add_wide(note(summary.replace("`", ""), wrap=True))
            form.add_settings(
                k for k in keys_of(section) if section not in ROLES or not k.endswith((".address", ".profile"))
            )
            self.sections.addItem("VISA" if section == "visa" else label_of(section))
            pages.addWidget(scrolling(form))
        self.sections.setFixedWidth(self.sections.sizeHintForColumn(0) + 36)
        self.sections.currentRowChanged.connect(pages.setCurrentIndex)
        self.sections.setSpacing(3)
        self.sections.setCurrentRow(0)
        settings, buttons, lower = QWidget(), QHBoxLayout(), QSplitter(Qt.Orientation.Horizontal)
        side_by_side = QGridLayout(settings)
        side_by_side.setContentsMargins(0, 0, 0, 0)
        side_by_side.addWidget(self.sections, 0, 0)
        side_by_side.addWidget(pages, 0, 1)
        for action in (self.open_file, self.save, self.save_as, self.simulate):
            buttons.addWidget(button_for(action))
        self.status.setMinimumWidth(60)
        self.status.setIndent(8)
        buttons.addWidget(self.status, 1)
        for action in (self.search, self.apply, self.check, self.calibrate):
            buttons.addWidget(button_for(action))
        lower.setChildrenCollapsible(False)
        lower.addWidget(titled(settings, "Settings", "Every key of the bench file."))
        lower.addWidget(titled(self.report, "Findings", "What Check and Calibrate found."))
        lower.addWidget(titled(self.transfer, self.transfer.title, self.transfer.explanation, self.transfer.menu))
        lower.setSizes([3500, 3500, 3000])
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 2)
        column.addLayout(buttons)
        column.addWidget(self.table)
        column.addWidget(lower, 1)

    def _show(self) -> None:
        session = self._session
        free = session.activity in (None, "counting")
        for action in (self.open_file, self.simulate, *self.examples, self.apply, self.check):
            action.setEnabled(free)
        self.calibrate.setEnabled(free and session.bench is not None and not self._edits)
        if not self.isVisible():
            return
        draft, checked = self.draft, self._checked
        for form in self.forms.values():
            form.show_settings(draft)
        self.table.show_addresses(draft)
        failed = [finding for finding in checked.findings if finding.status == "fail"] if checked else []
        faults = {finding.subject.replace(" ", "_"): finding.text for finding in failed}
        self.table.show_instruments(
            session.settings, session.instruments or (checked.instruments if checked else {}), faults
        )
        if session.transmitter is not None and session.bench is not None:
            self.transfer.origin = session.bench.rig.origin
            self.transfer.show_curve(session.transmitter, self._sweep)
        if session.activity != "calibrating":
            self.status.setText("Changed: press Apply and connect." if self._edits else "")

    def _forget(self) -> None:
        self._edits, self._checked, self._sweep = {}, None, ()

    def _edit(self, changes: dict[str, Any]) -> None:
        try:
            if self.draft.changed(changes).to_dict() != self.draft.to_dict():
                self._edits = merged(self._edits, changes)
                self.unsaved = True
        finally:
            self._show()

    def _ask_open(self) -> None:
        if (path := ask_open(self, "Open a bench file", BENCH_FILES)) is not None:
            self.open(path)

    def _save(self, ask: bool = False) -> None:
        path = self._session.path
        if ask or path is None:
            path = ask_save(self, "Save the bench file", str(path or "bench.toml"), BENCH_FILES)
        if path is not None:
            save_settings(self.draft, path, overwrite=True)
            self.unsaved, self._session.path = False, path.absolute()
            self.report.write("info", f"Saved {path}.")
            self.opened_file.emit(path.absolute())
            self._session.changed.emit()

    def _apply(self) -> None:
        self._session.open(self._anchored_draft(), self._session.path)

    def _check(self) -> None:
        draft = self._anchored_draft()

        def rehearse(cancel: Event) -> CheckReport:
            with cancelled_by(cancel):
                return check(draft, transcript=self._session.transcript, trial=True)

        self.report.clear()
        self._session.open(draft, self._session.path, first=rehearse, done=self._show_findings)

    def _anchored_draft(self) -> Settings:
        """Files named here are looked for as if they had been named in the bench file."""
        folder = self._session.path.parent if self._session.path else Path.cwd()
        return anchored(self.draft, folder)

    def _show_findings(self, report: CheckReport) -> None:
        self._checked = report
        for finding in report.findings:
            self.report.add_line(f"{_MARKS[finding.status]} {finding.subject.capitalize()}:", finding.text)
        self.report.add_line(report.verdict, "")

    def _search(self) -> None:
        def found(addresses: list[str]) -> None:
            self.table.suggest(addresses)
            self.report.write("info", f"Found: {', '.join(addresses) or 'nothing'}. Each address box lists them.")

        library = self.draft.visa.library
        self.report.write("info", "Searching\u2026")
        self._finder.submit(lambda: serial_ports() + visa_resources(library), found)

    def _calibrate(self) -> None:
        def measure(bench: Bench, cancel: Event) -> CalibrationReport:
            with cancelled_by(cancel):
                return calibrate(bench, lambda text, fraction: self._progressed.emit(f"{text} ({fraction:.0%})"))

        self._session.run("calibrating", measure, partial(self.attempt, self._adopt_calibration))

    def _adopt_calibration(self, report: CalibrationReport) -> None:
        calibration, bench_file = report.calibration, self._session.path
        figures = {"V\u03c0": calibration.vpi_v, "bias": calibration.bias_v}
        found = [f"{name} {volts:.3f} V" for name, volts in figures.items() if volts is not None]
        self.report.write("result", ", ".join([*found, f"level error {report.level_error:.1%} of a step."]))
        for hint in (*report.events, *report.hints):
            self.report.write("hint", hint)
        self._sweep = report.sweep
        path: Path | None = dated_path(calibration, bench_file or Path("bench.toml"))
        if bench_file is None:
            path = ask_save(self, "Save the calibration, to use it", str(path), "Calibration (*.json)")
        if path is None:
            self.report.write("info", "The calibration was not saved, so it is not in use.")
            return
        calibration.save(path, overwrite=True)
        self._session.change(changes_for(calibration, path))
        self.report.write("info", f"The calibration is in use, and saved as {path}.")
        if bench_file is not None:
            name_in_bench_file(calibration, path, bench_file)
