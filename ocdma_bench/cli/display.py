"""What the commands print. Results go to stdout, progress and warnings to stderr."""

import json
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ocdma_bench.cli.options import INTERRUPTED_STATUS, json_stream
from ocdma_bench.notices import Hint
from ocdma_bench.parallel.relay import Relay
from ocdma_bench.statistics import summary
from ocdma_bench.statistics.columns import result_table
from ocdma_bench.statistics.point import Point
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.summary import ORIGIN_LABELS as ORIGIN_LABELS
from ocdma_bench.text.labels import point_as_typed
from ocdma_bench.text.terminal import printable

if TYPE_CHECKING:
    from ocdma_bench.measurement.counting import Update

_LOG_INTERVAL_S = 5.0
_REDRAW_S = 0.1
"""A progress bar is redrawn at most this often. Captures can come far more often."""
_SLOW_CAPTURE_S = 1.0
"""Progress within a capture is shown only once that capture has taken this long."""
_WIDEST_TABLE = 1000
_CUT_SHORT = ("interrupted", "cancelled")


# Printing


class _PlainConsole(Console):
    """This console writes out control characters, in place of passing them to the terminal."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


def console(stderr: bool = False) -> Console:
    """Return a console on which text stays text: names and notes are never read as markup or as escape codes."""
    return _PlainConsole(stderr=stderr, markup=False, highlight=False, emoji=False)


def warn(message: str) -> None:
    """Print a warning to stderr."""
    print(f"Warning: {printable(message)}", file=sys.stderr)


def print_json(data: Any) -> None:
    """Print `data` to the stdout that `--json` has reserved."""
    print(json.dumps(data, indent=2, allow_nan=False), file=json_stream())


def _new_table(*columns: str) -> Table:
    """Return an empty table of numbers with these headings."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in columns:
        table.add_column(column, justify="right", overflow="fold")
    return table


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table. If it is wider than the terminal, it runs on rather than fold its numbers."""
    table = _new_table(*map(printable, headings))
    for row in rows:
        table.add_row(*map(printable, row))
    out = console()
    natural_width = out.measure(table, options=out.options.update_width(_WIDEST_TABLE)).maximum
    out.width = max(out.width, natural_width)
    out.print(table)


# Results


def _print_origins(out: Console, results: Sequence[Result]) -> None:
    """Say where the results come from, so that a simulation is never taken for a measurement."""
    for origin, simulated in {result.origin: result.simulated for result in results}.items():
        out.print(ORIGIN_LABELS[origin], style="bold yellow" if simulated else "bold")


def print_result(result: Result) -> None:
    """Print one result in full."""
    out = console()
    _print_origins(out, [result])
    out.print(f"{summary.title(result)}\n")
    (headings, *users, total), note = summary.user_table(result)
    table = _new_table(*headings)
    for row in users:
        table.add_row(*row)
    table.add_row(*total, style="bold")
    out.print(table)
    out.print(f"{note}\n" if note else "")
    for name, value in summary.facts(result):
        out.print(f"{name + ':':<16}{value}", soft_wrap=True)
    _print_hints(out, result.hints)


def print_results(results: Sequence[Result]) -> None:
    """Print several results as a table, with a row for each."""
    out = console()
    _print_origins(out, results)
    for channel in dict.fromkeys(result.channel for result in results if result.channel):
        out.print(f"Channel {channel}")
    if any(result.estimator == "importance" for result in results):
        out.print(f"By {summary.IMPORTANCE_NOTE}.", soft_wrap=True)
    print_table(*result_table(results, brief=True))
    _print_hints(out, _hints_of_several(results))


def _hints_of_several(results: Sequence[Result]) -> Iterator[str]:
    """Yield each kind of hint once, as it stands at the last point that has it.

    The exception is a hint that gives an older run's stored counts, which is wanted at every point.
    """
    hints_by_kind: dict[tuple[str, Point | None], dict[Point, Hint]] = defaultdict(dict)
    for result in results:
        point = Point(result.point)
        for hint in map(Hint.of, result.hints):
            kept_apart_by = point if "stored" in hint.values else None
            hints_by_kind[hint.kind, kept_apart_by][point] = hint
    point_count = len({Point(result.point) for result in results})
    for hints in hints_by_kind.values():
        *others, (point, hint) = hints.items()
        is_alike_everywhere = len(hints) == point_count and len(set(hints.values())) == 1
        if is_alike_everywhere:
            yield hint
        else:
            more = f" (and {len(others)} more, which --json gives)" if others else ""
            yield f"At {point_as_typed(point)}{more}: {hint}"


def _print_hints(out: Console, hints: Iterable[str]) -> None:
    for hint in hints:
        out.print(f"Hint: {hint}", style="yellow", soft_wrap=True)


def report(results: Result | Sequence[Result], as_json: bool) -> int:
    """Print the outcome of a command, and return its exit status."""
    if isinstance(results, Result):
        if as_json:
            print_json(results.to_dict())
        else:
            print_result(results)
        return _exit_status([results])
    if as_json:
        print_json([result.to_dict() for result in results])
    else:
        print_results(results)
    return _exit_status(results)


def _exit_status(results: Sequence[Result]) -> int:
    """Return 0 if every count ran to its end, kept its lock, and met any target."""
    if any(result.stopped_by in _CUT_SHORT for result in results):
        return INTERRUPTED_STATUS
    missed_target = any(result.verdict in ("fail", "undecided") for result in results)
    lost_lock = any(result.stopped_by == "no_lock" for result in results)
    return 1 if missed_target or lost_lock else 0


# Progress


def status_text(result: Result) -> str:
    """Return the counts so far, for a progress line."""
    label = f"[{result.origin}] " if result.simulated else ""
    lost = f", {result.frames_lost:,} frames lost" if result.frames_lost else ""
    return f"{label}BER {summary.format_ber(result)}, {result.errors:,} errors in {result.bits:.3g} bits{lost}"


@contextmanager
def running_commentary() -> Iterator[Callable[[str], None]]:
    """Give a function that prints a line to stderr, and never waits for a paused terminal. Warnings go the same way.

    The end of the block does wait, so the light must be off by then.
    """
    show_warning = warnings.showwarning
    with Relay(lambda line: print(printable(line), file=sys.stderr), "log") as say:
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        try:
            yield say
        finally:
            warnings.showwarning = show_warning


def now_and_then(interval_s: float = _REDRAW_S, first_after_s: float = 0.0) -> Callable[[], bool]:
    """Return a function that is true at most once in `interval_s`, which by default paces a progress bar."""
    due_s = time.monotonic() + first_after_s

    def is_due() -> bool:
        nonlocal due_s
        if time.monotonic() < due_s:
            return False
        due_s = time.monotonic() + interval_s
        return True

    return is_due


def occasional_log(say: Callable[[str], None]) -> Callable[[str], None]:
    """Return a function that passes on a line every few seconds, and drops those between."""
    is_due = now_and_then(_LOG_INTERVAL_S, first_after_s=_LOG_INTERVAL_S)

    def log(text: str) -> None:
        if is_due():
            say(text)

    return log


@contextmanager
def progress_line(text: str = "Starting") -> Iterator[Callable[..., None]]:
    """Give `show(text, fraction)`: a live line with a bar, or where stderr is no terminal, a line now and then.

    `show` never waits for the terminal, but the start and the end of the block do.
    """
    with _progress_line_and_commentary(text) as (show, _):
        yield show


@contextmanager
def _progress_line_and_commentary(text: str) -> Iterator[tuple[Callable[..., None], Callable[[str], None]]]:
    """Give the `show` of `progress_line`, and a function that prints a line above the bar."""
    err = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)
    task = bar.add_task(printable(text), total=None)

    def show(text: str, fraction: float | None = None) -> None:
        bar.update(
            task, description=printable(text), total=None if fraction is None else 1.0, completed=fraction or 0.0
        )
        if bar.disable:
            log(text if fraction is None else f"{text} ({fraction:.0%})")

    with bar, running_commentary() as say:
        log = occasional_log(say)
        yield show, say


@contextmanager
def counting(text: str, as_json: bool, *, live: bool = False) -> Iterator[dict[str, Any]]:
    """Show the progress of a count, with its events above it. Give the count's `progress` and `decoding` arguments.

    Ctrl-C prints what had been counted. So does a failure of a `live` count, which cannot be had again.
    """
    latest: Update | None = None
    fraction_done = None
    updated_s = time.monotonic()
    is_due = now_and_then()

    def on_update(update: "Update") -> None:
        nonlocal latest, text, fraction_done, updated_s
        latest = update
        if update.analysis.capture is not None:
            for event in update.analysis.capture.events:
                say(f"Warning: {event}")
        fraction_done = update.fraction_done
        updated_s = time.monotonic()
        if is_due():
            text = status_text(update.results[0]) if update.results else "No lock yet"
            show(text, fraction_done)

    def on_decoding(fraction: float) -> None:
        if fraction and time.monotonic() - updated_s > _SLOW_CAPTURE_S:
            show(f"{text}; decoding a capture, {fraction:.0%}", fraction_done)

    try:
        with _progress_line_and_commentary(text) as (show, say):
            yield {"progress": on_update, "decoding": on_decoding}
    except (KeyboardInterrupt, Exception) as error:
        ending = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        so_far = latest.results if latest else []
        # After a second Ctrl-C, the interrupt that carried the results has been replaced.
        results = getattr(error, "results", None) or [replace(result, stopped_by=ending) for result in so_far]
        if results and (live or ending == "interrupted"):
            with suppress(OSError):  # A closed pipe must not hide the error.
                report(results[0] if len(results) == 1 else results, as_json)
        raise
