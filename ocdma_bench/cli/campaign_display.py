"""What `campaign` prints."""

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
from ocdma_bench.text.labels import duration_text, point_as_typed, size_text
from ocdma_bench.text.terminal import printable


@contextmanager
def progress_bars() -> Iterator[OnProgress]:
    """A bar for the campaign and one for the point. Where stderr is not a terminal, a line every few seconds."""
    err = display.console(stderr=True)
    columns = BarColumn(16), TextColumn("{task.percentage:3.0f} %"), TextColumn("{task.description}", markup=False)
    bars = Bars(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)
    whole, point = bars.add_task("Checking the plan", total=1), bars.add_task("", total=1)
    meter_doubted = False

    def show(progress: Progress) -> None:
        nonlocal meter_doubted
        if progress.message:
            say(f"Warning: {progress.message}")
            return
        hints = [Hint.of(hint) for result in progress.results for hint in result.hints]
        doubts = [hint for hint in hints if hint.kind == "meter_disagrees"]
        if doubts and not meter_doubted:  # A guard that is blind cannot wait for the end to be told of.
            meter_doubted = True
            say(f"Warning: {doubts[0]}")
        left = "" if progress.seconds_left is None else f", {duration_text(progress.seconds_left)} left"
        place = f"Point {progress.number} of {progress.total}{left}: {point_as_typed(progress.point)}"
        status = display.status_text(progress.results[0]) if progress.results else "No lock"
        bars.update(whole, completed=progress.fraction, description=place)
        bars.update(point, completed=progress.point_fraction, description=status)
        if bars.disable:
            log(f"{place}: {status}")

    with bars, display.running_commentary() as say:
        log = display.occasional_log(say)
        yield show


def print_estimate(cost: Estimate, warnings: list[str], as_json: bool) -> None:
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
    print(f"Time:     {about} {duration_text(cost.time_s)}" + ("" if cost.simulated else ", with typical instruments"))
    print(f"Disk:     {about} {size_text(cost.disk_bytes)}")


def print_outcome(results: CampaignResults, as_json: bool) -> int:
    """Returns the exit status."""
    if as_json:
        display.print_json(_as_json(results))
    else:
        if results:
            display.print_results(results)
        for found in results.sensitivities:
            print(printable(found.summary))
        if results.skipped:
            print(f"Skipped after an error-free point: {len(results.skipped)} of the points.")
    for failure in results.failed:
        print(printable(f"Failed: {point_as_typed(failure.point)}: {failure.cause}"), file=sys.stderr)
    unfound = [found for found in results.sensitivities if found.problem]
    if as_json:
        for found in unfound:
            print(printable(found.summary), file=sys.stderr)
    # A sweep is meant to cross its target, so a point that misses it is no failure.
    lost_lock = not results.sensitivities and any(result.stopped_by == "no_lock" for result in results)
    return int(bool(results.failed or unfound or lost_lock))


def _as_json(results: CampaignResults) -> list[dict[str, Any]]:
    rows = [result.to_dict() for result in results]
    for found in results.sensitivities:
        for row in rows:
            if all(row["point"][key] == value for key, value in found.point.items()):
                row["sensitivity"] = asdict(found)
    for failure in results.failed:
        partial = [row for row in rows if row["point"] == failure.point and row["stopped_by"] == "failed"]
        if not partial:
            partial = [{"point": failure.point, "stopped_by": "failed", "bits": 0, "errors": None, "ber": None}]
            rows += partial
        for row in partial:
            row["failure"] = failure.cause
    return rows
