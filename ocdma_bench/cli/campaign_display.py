"""What `campaign` prints: its progress, the estimate of a dry run, and its outcome."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bars

from ocdma_bench.campaign.outcome import CampaignResults, OnProgress, Progress
from ocdma_bench.campaign.preview import Estimate
from ocdma_bench.cli import display
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.point import Point
from ocdma_bench.text.labels import duration_text, point_as_typed, size_text
from ocdma_bench.text.terminal import printable


@contextmanager
def progress_bars() -> Iterator[OnProgress]:
    """Show a bar for the campaign and one for the point, and give the `progress` function that moves them.

    Where stderr is not a terminal, there is a line every few seconds instead.
    """
    err = display.console(stderr=True)
    columns = BarColumn(16), TextColumn("{task.percentage:3.0f} %"), TextColumn("{task.description}", markup=False)
    bars = Bars(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)
    campaign_bar = bars.add_task("Checking the plan", total=1)
    point_bar = bars.add_task("", total=1)
    meter_doubted = False
    is_due = display.now_and_then()

    def show(progress: Progress) -> None:
        nonlocal meter_doubted
        if progress.message:
            say(f"Warning: {progress.message}")
            return
        if not (progress.point_done or is_due()):
            return
        hints = [Hint.of(hint) for result in progress.results for hint in result.hints]
        doubts = [hint for hint in hints if hint.kind == "meter_disagrees"]
        # Other hints wait for the end. This one means that the power meter may not be guarding the detector.
        if doubts and not meter_doubted:
            meter_doubted = True
            say(f"Warning: {doubts[0]}")
        left = "" if progress.seconds_left is None else f", {duration_text(progress.seconds_left)} left"
        place = f"Point {progress.number} of {progress.total}{left}: {point_as_typed(progress.point)}"
        status = display.status_text(progress.results[0]) if progress.results else "No lock"
        bars.update(campaign_bar, completed=progress.fraction, description=place)
        bars.update(point_bar, completed=progress.point_fraction, description=status)
        if bars.disable:
            log(f"{place}: {status}")

    with bars, display.running_commentary() as say:
        log = display.occasional_log(say)
        yield show


def print_estimate(cost: Estimate, warnings: list[str], as_json: bool) -> None:
    """Print what a dry run found."""
    for warning in warnings:
        display.warn(warning)
    if as_json:
        display.print_json(asdict(cost) | {"warnings": warnings})
        return
    about = "at most about" if cost.upper_bound else "about"
    if cost.simulated:
        print(display.ORIGIN_LABELS["simulated"])
    print(f"Dry run: {len(cost.points):,} points, all within the limits. No light was switched on.")
    print(f"Captures: {about} {cost.captures:,}")
    assumption = "" if cost.simulated else ", with typical instruments"
    print(f"Time:     {about} {duration_text(cost.time_s)}{assumption}")
    print(f"Disk:     {about} {size_text(cost.disk_bytes)}")


def print_outcome(results: CampaignResults, as_json: bool) -> int:
    """Print the results, sensitivities and failures of a campaign, and return the exit status."""
    if as_json:
        display.print_json(_as_json(results))
    else:
        _print_as_text(results)
    for failure in results.failed:
        print(printable(f"Failed: {point_as_typed(failure.point)}: {failure.cause}"), file=sys.stderr)
    not_found = [sensitivity for sensitivity in results.sensitivities if sensitivity.problem]
    if as_json:
        for sensitivity in not_found:
            print(printable(sensitivity.summary), file=sys.stderr)
    # A sweep is meant to cross its target, so a point that misses it is no failure. A search may even lose its lock.
    lost_lock = not results.sensitivities and any(result.stopped_by == "no_lock" for result in results)
    return 1 if results.failed or not_found or lost_lock else 0


def _print_as_text(results: CampaignResults) -> None:
    if results:
        display.print_results(results)
    for sensitivity in results.sensitivities:
        print(printable(sensitivity.summary))
    if results.skipped:
        print(f"Skipped after an error-free point: {len(results.skipped)} of the points.")


def _as_json(results: CampaignResults) -> list[dict[str, Any]]:
    """Return a row for each result, with its search's sensitivity or its failure. A failure with no count gets one."""
    rows = [result.to_dict() for result in results]
    for sensitivity in results.sensitivities:
        for row in rows:
            if Point(row["point"]).only(sensitivity.point) == sensitivity.point:
                row["sensitivity"] = asdict(sensitivity)
    for failure in results.failed:
        failed_rows = [row for row in rows if row["point"] == failure.point and row["stopped_by"] == "failed"]
        if not failed_rows:
            failed_rows = [{"point": failure.point, "stopped_by": "failed", "bits": 0, "errors": None, "ber": None}]
            rows += failed_rows
        for row in failed_rows:
            row["failure"] = failure.cause
    return rows
