"""The Campaign tab: build or load a sweep, watch its curve grow, stop it and resume it.

A sweep's plan is either built in the form or loaded from a file. A point is one combination of the swept settings.
"""

from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QPlainTextEdit, QProgressBar, QSplitter, QStackedWidget, QVBoxLayout, QWidget

from ocdma_bench.bench.bench import Bench
from ocdma_bench.campaign.outcome import CampaignResults, Progress
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.preview import Estimate
from ocdma_bench.campaign.report.write import write_report
from ocdma_bench.campaign.run import dry_run, run_campaign
from ocdma_bench.campaign.schedule import REPEAT
from ocdma_bench.errors import InputError
from ocdma_bench.gui.commands import command_line, overrides_for
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem, Worker
from ocdma_bench.gui.plots.curve import CurvePlot
from ocdma_bench.gui.tabs.base import StartStop, Tab
from ocdma_bench.gui.tabs.sweep_form import SweepForm
from ocdma_bench.gui.widgets.basics import button_for, note, rename, scrolling, tipped
from ocdma_bench.gui.widgets.dialogs import RunFileBox, ask_open, ask_save, may_write
from ocdma_bench.gui.widgets.dock import titled
from ocdma_bench.gui.widgets.editors import ChoiceBox
from ocdma_bench.gui.widgets.form import Form
from ocdma_bench.gui.widgets.log import Log
from ocdma_bench.gui.words import result_sentence
from ocdma_bench.settings.frame import RATE_SETTINGS
from ocdma_bench.statistics.result import Result
from ocdma_bench.text.decode import read_text
from ocdma_bench.text.labels import MEASURED_AXES, duration_text, point_text, size_text
from ocdma_bench.text.toml import read_toml

_PLANS = "Campaign plan (*.toml)"
_DRAW_MS = 300
_LOGGED_AT_ONCE = 20
"""Only the last so many of a batch of points are logged, since a resumed campaign brings thousands at once."""
_BAR_STEPS = 1000
_KEYS_OF_A_PLAN = {"sweep", "search", "repeats"}


def is_plan(path: Path) -> bool:
    """Return whether a file is a plan, and not a bench file or a recording."""
    return path.suffix.lower() == ".toml" and not _KEYS_OF_A_PLAN.isdisjoint(read_toml(path))


class CampaignTab(Tab):
    """The Campaign tab runs sweeps on the `session`'s bench, and writes their reports on the `figures` thread."""

    bench_wanted = Signal(Path)
    """This is emitted with the bench file of a plan that was loaded, unless that bench is open."""

    def __init__(self, session: Session, figures: Worker) -> None:
        super().__init__()
        self._session = session
        self._figures = figures
        self._loaded: Path | None = None
        """This plan file is in use. With None, the form is."""
        self._saved: tuple[Plan, Path] | None = None
        """This plan from the form was last saved, and to this file."""
        self.results: list[Result] = []
        # The bench's thread appends to these, and the timer takes from them. News is a finished point or a message.
        self._latest: deque[Progress] = deque(maxlen=1)
        self._news: deque[Progress] = deque()
        self.start = self.action("Start", "Switch on and run the sweep.", lambda: self._run(resume=False))
        self._switch = StartStop(self, session, self.start)
        self.resume = self.action("Resume", "Go on from what is in the run file.", lambda: self._run(resume=True))
        self.dry_run = self.action(
            "Dry run", "Check every point and estimate the cost, with no light on.", self._dry_run
        )
        self.report = self.action("Report\u2026", "Write the run file's figures and tables to a folder.", self._report)
        self.load = self.action("Load plan\u2026", "Run a plan file as it is.", self._ask_plan)
        self.save = self.action("Save plan\u2026", "Save the sweep as a plan file.", self._save_or_build)
        self.form = SweepForm()
        self.file = RunFileBox("campaign")
        self.curve = CurvePlot()
        self.log = Log("Each point is listed here when it is finished.")
        self.plots = [self.curve]
        self.status = note("Not started.")
        self.bar = tipped(QProgressBar(maximum=_BAR_STEPS, value=0), "How much of the campaign is done.")
        self._plan_text = tipped(
            QPlainTextEdit(readOnly=True), "The plan file. Edit it in any editor: it is read again at Start."
        )
        self._pages = QStackedWidget()
        self._planner = Worker("dry-run", session.post, partial(self._refuse, "The plan is refused."))
        self._lay_out()
        self._timer = QTimer(self, interval=_DRAW_MS)
        self._timer.timeout.connect(self._draw)
        session.changed.connect(self._show)
        session.opened.connect(self._clear)

    def open_plan(self, path: Path) -> None:
        """Use the plan in `path` in place of the form, and suggest a run file beside it."""
        plan = Plan.load(path)
        self._loaded = path.absolute()
        self._plan_text.setPlainText(f"# {path.name}\n{read_text(path)}")
        self.file.text.setText(str(self._loaded.with_name(f"{path.stem.removesuffix('-plan')}.h5")))
        if plan.bench and not self._is_open(plan.bench):
            self.bench_wanted.emit(Path(plan.bench))
        self._show()

    def show_run(self, path: Path, results: list[Result]) -> None:
        """Show the curves of a campaign's run file, against the setting that changes fastest."""
        self._clear()
        self.results = results
        keys = [key for key in results[0].point if key != REPEAT]
        self.file.text.setText(str(path))
        self.curve.begin(keys[-1] if keys else REPEAT, ())
        self.curve.show_results(results)
        self.status.setText(f"As stored in {path.name}. The Replay tab has its captures.")

    def command(self) -> str:
        plan = self._plan()
        out = self.file.path
        path = self._loaded or self._file_that_holds(plan) or self._save()
        if path is None:
            raise InputError("The command needs a plan file. Save the plan first.")
        resume = "--resume" if out.exists() else None
        return command_line("campaign", path, "--out", out, resume, overrides=self._left_to_bench(plan))

    def join(self) -> None:
        self._planner.join()

    def _lay_out(self) -> None:
        views = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        views.addWidget(titled(self.curve, self.curve.title, self.curve.explanation, self.curve.menu))
        views.addWidget(titled(self.log, "Points", "Finished points, retries and failures."))
        views.setSizes([4000, 1300])
        self.status.setMinimumWidth(100)
        progress = QHBoxLayout()
        progress.addWidget(self.bar, 1)
        progress.addWidget(self.status, 3)
        progress.addWidget(button_for(self.report))
        buttons = {
            self._switch.start_button: 1,
            self._switch.stop_button: 1,
            button_for(self.resume): 1,
            button_for(self.dry_run): 1,
        }
        self.arrange(buttons, self._side_panel(), views, progress)

    def _side_panel(self) -> QWidget:
        """Return the form or the plan's text, over the rows that serve for both."""
        self._form_page = scrolling(self.form)
        self._pages.addWidget(self._form_page)
        self._pages.addWidget(self._plan_text)
        measured = [(axis.label, name) for name, axis in MEASURED_AXES.items()]
        against = ChoiceBox([("the swept setting", None), *measured])
        against.edited.connect(self.curve.plot_against)
        shared = Form()
        shared.add_row("Run file", self.file)
        shared.add_row("Plot against", against)
        shared.add_row("Plan file", button_for(self.load), button_for(self.save))
        panel = QWidget()
        column = QVBoxLayout(panel)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._pages, 1)
        column.addWidget(shared)
        return panel

    def _show(self) -> None:
        session = self._session
        for control in (self.start, self.resume, self.dry_run):
            control.setEnabled(session.is_ready)
        for editable in (self._pages, self.file, self.load, self.save):
            editable.setEnabled(session.activity != "sweeping")
        rename(self.save, "Build a sweep" if self._loaded else "Save plan\u2026")
        self._pages.setCurrentWidget(self._plan_text if self._loaded else self._form_page)
        if session.activity != "sweeping" and self._timer.isActive():  # The sweep has ended without finishing.
            self._timer.stop()
            self._draw()
            self.status.setText(
                "Stopped. Resume goes on from the run file." if self.file.path.exists() else "Not started."
            )

    def _clear(self) -> None:
        self.results = []
        self.curve.show_results(())
        self.log.clear()
        self.bar.setValue(0)
        self.status.setText("Not started.")

    def _is_open(self, bench_file: str) -> bool:
        return self._session.path is not None and self._session.path.resolve() == Path(bench_file).resolve()

    def _file_that_holds(self, plan: Plan) -> Path | None:
        """Return the file to which `plan` was saved, if it was and the file is still there."""
        if self._saved is None:
            return None
        saved_plan, path = self._saved
        return path if saved_plan == plan and path.exists() else None

    def _plan(self) -> Plan:
        """Return the plan on show. Raises `InputError` if it is invalid, or is for a bench that is not open."""
        plan = Plan.load(self._loaded) if self._loaded else self.form.plan(self._session)
        if plan.bench and not self._is_open(plan.bench):
            raise InputError(f"This plan is for the bench in {plan.bench}. Open that bench first.")
        return plan

    def _left_to_bench(self, plan: Plan) -> dict[str, Any]:
        """Return the bench's present settings that `plan` does not decide. One with a bench file decides them all."""
        if plan.bench:
            return {}
        decided = {*plan.set, *plan.sweep}
        if plan.search:
            decided.add(plan.search.setting)
        if plan.decoders:
            decided.add("receiver.decoder")
        if decided & RATE_SETTINGS:  # The chip rate decides the bit rate, and the reverse.
            decided |= RATE_SETTINGS
        present = overrides_for(self._session.settings, None)
        return {key: value for key, value in present.items() if key not in decided}

    def _ask_plan(self) -> None:
        path = ask_open(self, "Load a plan", _PLANS)
        if path is not None:
            self.open_plan(path)

    def _save_or_build(self) -> None:
        """Save the form's plan or, while a plan file is loaded, go back to the form. One button does both."""
        if self._loaded is None:
            self._save()
        else:
            self._loaded = None
        self._show()

    def _save(self) -> Path | None:
        plan = self._plan()
        path = ask_save(self, "Save the plan", "plan.toml", _PLANS)
        if path is not None:
            plan.save(path, overwrite=True)
            self._saved = plan, path.absolute()
        return path

    def _run(self, resume: bool) -> None:
        plan = self._plan()
        out = self.file.path
        # A built plan is saved beside its run, so that the run can be resumed after a crash.
        plan_file = None if self._loaded or resume else out.with_name(f"{out.stem}-plan.toml")
        to_write = [out] if plan_file is None else [out, plan_file]
        if resume and not out.is_file():
            raise InputError(f"There is no {out} to resume. Choose its run file, or press Start.")
        if not resume and not may_write(self, *to_write):
            return
        if plan_file is not None:
            self._saved = plan, plan_file

        def take(progress: Progress) -> None:
            nonlocal plan_file
            if plan_file is not None:  # Only the first progress shows that the plan was not refused.
                plan.save(plan_file, overwrite=True)
                plan_file = None
            self._take(progress)

        def sweep(bench: Bench) -> CampaignResults:
            return run_campaign(plan, out, resume=resume, overwrite=not resume, progress=take, bench=bench)

        self._clear()
        self._begin_curve(plan)
        self.status.setText("Checking the plan\u2026")
        self._session.run_job("sweeping", sweep, self._finish)
        self._timer.start()

    def _begin_curve(self, plan: Plan) -> None:
        """Give the plot its axis: the setting that changes fastest, from its first planned value to its last."""
        swept = plan.search.setting if plan.search else next(reversed(plan.sweep), REPEAT)
        planned = plan.sweep.get(swept, [])
        # A plan may give a value as text with a unit, which the settings turn into a number.
        ends = [self._session.settings.changed({swept: value}).value(swept) for value in planned[:1] + planned[-1:]]
        self.curve.begin(swept, ends)

    def _report(self) -> None:
        run = self.file.path
        if not run.is_file():
            raise InputError(f"There is no {run} to report on. Run a sweep, or open its run file.")
        folder = ask_save(self, "The report's folder", str(run.with_name(f"{run.stem}-report")), "Folder (*)")
        if folder is None:
            return

        def show_written(outcome: tuple[list[Path], list[str]]) -> None:
            _files, notices = outcome
            for notice in notices:
                self.log.write("hint", notice)
            self.status.setText(f"The report is in {folder}: open report.html.")

        self.status.setText("Writing the report\u2026")
        job = partial(write_report, [run], folder, overwrite=True)
        self._figures.submit(job, show_written, partial(self._refuse, "No report was written."))

    def _dry_run(self) -> None:
        plan = self._plan()
        out = self.file.path
        self.status.setText("Checking the plan\u2026")
        # These are passed because an idle bench has not yet been told of the Live tab's changes.
        overrides = self._left_to_bench(plan)
        job = partial(dry_run, plan, out, overrides=overrides, bench=self._session.bench)
        self._planner.submit(job, self._show_estimate)

    def _refuse(self, status: str, problem: Problem) -> None:
        self.status.setText(status)
        self.failed.emit(problem)

    def _show_estimate(self, outcome: tuple[Estimate, list[str]]) -> None:
        cost, warnings = outcome
        about = "at most about" if cost.upper_bound else "about"
        self.status.setText(
            f"All {len(cost.points):,} points are within the limits: {about} {duration_text(cost.time_s)} "
            f"and {size_text(cost.disk_bytes)}."
        )
        for warning in warnings:
            self.log.write("hint", warning)

    def _take(self, progress: Progress) -> None:
        """Keep the sweep's progress until it is drawn. This is called on the bench's thread."""
        self._latest.append(progress)
        if progress.point_done or progress.message:
            self._news.append(progress)

    def _draw(self) -> None:
        if not self._latest:
            return
        progress = self._latest.pop()
        self._take_news()
        unfinished = [
            result for result in progress.results if not self.results or result.point != self.results[-1].point
        ]
        self.curve.show_results(self.results + unfinished)
        self._timer.setInterval(_DRAW_MS + len(self.results))  # Long curves are slow to draw, and change little.
        self.bar.setValue(int(_BAR_STEPS * progress.fraction))
        left = "" if progress.seconds_left is None else f", {duration_text(progress.seconds_left)} left"
        self.status.setText(f"Point {progress.number} of {progress.total}{left}: {point_text(progress.point)}")

    def _take_news(self) -> None:
        """Add the finished points to the results, and log them and any messages."""
        while self._news:
            news = self._news.popleft()
            if news.point_done:
                self.results += news.results
            if news.message:
                self.log.write("hint", news.message)
            elif len(self._news) < _LOGGED_AT_ONCE:
                for result in news.results:
                    self.log.add_line(f"{point_text(news.point)}:", result_sentence(result))

    def _finish(self, results: CampaignResults) -> None:
        self._draw()
        for failure in results.failed:
            self.log.write("error", f"{point_text(failure.point)}: {failure.cause}")
        for sensitivity in results.sensitivities:
            self.log.write("result", sensitivity.summary)
        if results.complete:
            self._timer.stop()
            self.bar.setValue(self.bar.maximum())
            failed = f", but {len(results.failed)} of the points failed" if results.failed else ""
            self.status.setText(f"Finished{failed}. The run is in {self.file.path.name}.")
