"""The Bench tab: edit the bench file, connect, check and calibrate."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QListWidget, QSplitter, QStackedWidget, QVBoxLayout, QWidget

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
from ocdma_bench.gui.tabs.base import Tab
from ocdma_bench.gui.tabs.instruments import InstrumentTable, serial_ports, visa_resources
from ocdma_bench.gui.widgets.basics import button_for, note, scrolling, tipped
from ocdma_bench.gui.widgets.dialogs import BENCH_FILES, ask_open, ask_save, confirm
from ocdma_bench.gui.widgets.dock import titled
from ocdma_bench.gui.widgets.form import Form, keys_of
from ocdma_bench.gui.widgets.log import Log
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import describe_settings, load_settings, save_settings
from ocdma_bench.settings.examples import example_text, examples
from ocdma_bench.settings.files import named_file
from ocdma_bench.text.labels import label_of
from ocdma_bench.text.output import claim_output

_MARKS = {"ok": "\u2714", "warning": "!", "fail": "\u2718", "skipped": "\u2013"}
"""A finding of Check is marked so, by its status."""


class SetupTab(Tab):
    """The Bench tab holds its edits until they are applied, since addresses and limits make sense only together."""

    opened_file = Signal(Path)
    _progressed = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._edits: dict[str, Any] = {}
        self._checked: CheckReport | None = None
        self._sweep: tuple[tuple[float, float], ...] = ()
        """These are the points of the transfer curve that the last calibration measured."""
        self.unsaved = False
        """Something has been edited here since the bench file was opened or saved."""
        self.open_file = self.action("Open bench\u2026", "Open a bench file and connect.", self._ask_open, "Ctrl+O")
        self.save = self.action("Save", "Save the settings, with those of the Live tab.", self._save, "Ctrl+S")
        self.save_as = self.action(
            "Save as\u2026", "Save to another file.", partial(self._save, ask=True), "Ctrl+Shift+S"
        )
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
        self.transfer = TransferPlot()
        self.status = note()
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
        """Return the bench's settings with the edits that are still to be applied."""
        return self._session.settings.changed(self._edits, self._folder)

    @property
    def _folder(self) -> Path:
        """Return where a file that is named on this tab is looked for, which is as if the bench file had named it."""
        return self._session.path.parent if self._session.path else Path.cwd()

    def open(self, path: Path | None) -> None:
        """Connect to the bench in the file `path`, or with None to the simulated one."""
        settings = load_settings(path)
        if self.unsaved and not confirm(self, "Unsaved changes", "Discard the changes made on the Bench tab?"):
            return
        self.unsaved = False
        if path is None:
            self._session.open(settings, None)
        else:
            self._session.open(settings, path.absolute())
            self.opened_file.emit(path.absolute())

    def open_example(self, name: str) -> None:
        """Save an example bench and open it. It is saved first, since its comments say how to make it one's own."""
        path = ask_save(self, "Save the example, and open it", f"{name}.toml", BENCH_FILES)
        if path is not None:
            claim_output(path, overwrite=True, kind="settings").write_text(example_text(name), encoding="utf-8")
            self.open(path)

    def command(self) -> str:
        path = self._session.path
        return command_line("check", path, "--trial", overrides=overrides_for(self.draft, path))

    def join(self) -> None:
        self._finder.join()

    def showEvent(self, event: QShowEvent) -> None:
        self._show()
        if self.table.found is None:
            self._finder.submit(serial_ports, self.table.suggest)

    def _lay_out(self) -> None:
        buttons = QHBoxLayout()
        for action in (self.open_file, self.save, self.save_as, self.simulate):
            buttons.addWidget(button_for(action))
        self.status.setMinimumWidth(60)
        self.status.setIndent(8)
        buttons.addWidget(self.status, 1)
        for action in (self.search, self.apply, self.check, self.calibrate):
            buttons.addWidget(button_for(action))

        panels = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        panels.addWidget(titled(self._settings_panel(), "Settings", "Every key of the bench file."))
        panels.addWidget(titled(self.report, "Findings", "What Check and Calibrate found."))
        panels.addWidget(titled(self.transfer, self.transfer.title, self.transfer.explanation, self.transfer.menu))
        panels.setSizes([3500, 3500, 3000])

        column = QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 2)
        column.addLayout(buttons)
        column.addWidget(self.table)
        column.addWidget(panels, 1)

    def _settings_panel(self) -> QWidget:
        """Return a list of the bench file's sections, beside the form of the one that is chosen."""
        self.sections = tipped(QListWidget(), "The sections of the bench file.")
        pages = QStackedWidget()
        for section, (summary, _) in describe_settings().items():
            keys = keys_of(section)
            if section in ROLES:  # The table of instruments has these two.
                keys = [key for key in keys if not key.endswith((".address", ".profile"))]
            form = self.forms[section]
            form.add_wide(note(summary.replace("`", ""), wrap=True))
            form.add_settings(keys)
            self.sections.addItem("VISA" if section == "visa" else label_of(section))
            pages.addWidget(scrolling(form))
        self.sections.setFixedWidth(self.sections.sizeHintForColumn(0) + 36)
        self.sections.currentRowChanged.connect(pages.setCurrentIndex)
        self.sections.setSpacing(3)
        self.sections.setCurrentRow(0)

        panel = QWidget()
        side_by_side = QGridLayout(panel)
        side_by_side.setContentsMargins(0, 0, 0, 0)
        side_by_side.addWidget(self.sections, 0, 0)
        side_by_side.addWidget(pages, 0, 1)
        return panel

    def _show(self) -> None:
        session = self._session
        for action in (self.open_file, self.simulate, *self.examples, self.apply, self.check):
            action.setEnabled(session.is_free)
        self.calibrate.setEnabled(session.is_ready and not self._edits)
        if not self.isVisible():
            return  # The actions are in the menus too, but the rest can wait until the tab is shown.
        draft = self.draft
        for form in self.forms.values():
            form.show_settings(draft)
        self.table.show_addresses(draft)
        self._show_instruments()
        if session.transmitter is not None and session.bench is not None:
            self.transfer.origin = session.bench.rig.origin
            self.transfer.show_curve(session.transmitter, self._sweep)
        if session.activity != "calibrating":
            self.status.setText("Changed: press Apply and connect." if self._edits else "")

    def _show_instruments(self) -> None:
        """Show what the open bench's instruments last said, or else what they said to Check, and Check's faults."""
        answered = self._session.instruments
        faults = {}
        if self._checked is not None:
            answered = answered or self._checked.instruments
            failed = [finding for finding in self._checked.findings if finding.status == "fail"]
            faults = {finding.subject.replace(" ", "_"): finding.text for finding in failed}
        self.table.show_instruments(self._session.settings, answered, faults)

    def _forget(self) -> None:
        """Drop what belonged to the last bench."""
        self._edits = {}
        self._checked = None
        self._sweep = ()

    def _edit(self, changes: dict[str, Any]) -> None:
        """Add `changes` to the edits. If they are refused, the editors go back to the values that they had."""
        try:
            edited = self.draft.changed(changes, self._folder)
            if edited.to_dict() != self.draft.to_dict():
                # A file is kept by its absolute path, since Save as may move the bench file to another folder.
                files = {key: edited.value(key) for key in changes if named_file(key, edited.value(key), self._folder)}
                self._edits = merged(self._edits, changes | files)
                self.unsaved = True
        finally:
            self._show()

    def _ask_open(self) -> None:
        path = ask_open(self, "Open a bench file", BENCH_FILES)
        if path is not None:
            self.open(path)

    def _save(self, ask: bool = False) -> None:
        path = self._session.path
        if ask or path is None:
            path = ask_save(self, "Save the bench file", str(path or "bench.toml"), BENCH_FILES)
        if path is not None:
            save_settings(self.draft, path, overwrite=True)
            self.unsaved = False
            self._session.path = path.absolute()
            self.report.write("info", f"Saved {path}.")
            self.opened_file.emit(path.absolute())
            self._session.changed.emit()

    def _apply(self) -> None:
        self._session.open(self.draft, self._session.path)

    def _check(self) -> None:
        draft = self.draft
        rehearse = partial(check, draft, transcript=self._session.transcript, trial=True)
        self.report.clear()
        self._session.open(draft, self._session.path, first=rehearse, done=self._show_findings)

    def _show_findings(self, report: CheckReport) -> None:
        self._checked = report
        for finding in report.findings:
            self.report.add_line(f"{_MARKS[finding.status]} {finding.subject.capitalize()}:", finding.text)
        self.report.add_line(report.verdict, "")

    def _search(self) -> None:
        def show_addresses(addresses: list[str]) -> None:
            self.table.suggest(addresses)
            self.report.write("info", f"Found: {', '.join(addresses) or 'nothing'}. Each address box lists them.")

        library = self.draft.visa.library
        self.report.write("info", "Searching\u2026")
        self._finder.submit(lambda: serial_ports() + visa_resources(library), show_addresses)

    def _calibrate(self) -> None:
        def show_progress(text: str, fraction: float) -> None:
            self._progressed.emit(f"{text} ({fraction:.0%})")

        def measure(bench: Bench) -> CalibrationReport:
            return calibrate(bench, show_progress)

        self._session.run_job("calibrating", measure, partial(self.attempt, self._adopt_calibration))

    def _adopt_calibration(self, report: CalibrationReport) -> None:
        """Show what was measured, save it, put it to use, and name it in the bench file."""
        calibration = report.calibration
        bench_file = self._session.path
        figures = {"V\u03c0": calibration.vpi_v, "bias": calibration.bias_v}
        measured = [f"{name} {volts:.3f} V" for name, volts in figures.items() if volts is not None]
        self.report.write("result", ", ".join([*measured, f"level error {report.level_error:.1%} of a step."]))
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
