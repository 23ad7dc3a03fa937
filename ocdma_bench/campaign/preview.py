"""Check every point of a plan with no light on, and estimate its time and disk."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from instruments.errors import LimitError
from ocdma_bench.bench.bench import CONNECTION_KEYS
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.capture.size import Size, size_of
from ocdma_bench.bench.rig import Rig, simulate_rig
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.campaign.points import Point, Schedule, describe
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.stopping import StopRule

SEARCH_ERRORS = 8000
"""A typical search costs as many bits as would give this many errors at its target."""
_SEARCH_STEPS = 8
_SEGMENT_BYTES = 40_000
_SCORE_BYTES = 2_000
_HARDWARE_POINT_S = 3.0
_HARDWARE_CAPTURE_S = 1.0
_HARDWARE_SAMPLES_PER_S = 2e6


@dataclass(frozen=True)
class Estimate:
    """The cost of a plan if each point uses its whole bit budget."""

    simulated: bool
    points: list[dict[str, Any]]
    captures: int
    disk_bytes: int
    time_s: float
    upper_bound: bool
    """A stop rule or `keep = "errors"` can make it much less."""


def check_points(schedule: Schedule, rig: Rig | None) -> list[Size]:
    """Raise at the first point that is invalid or beyond a limit. Nothing is switched on.

    Without `rig`, a real bench is checked against its bench file's limits alone.
    """
    for key in () if schedule.base.simulated else set(schedule.varied) & set(CONNECTION_KEYS):
        raise InputError(f"{key} cannot change while the bench is open. Make a plan for each value.")
    sizes = []
    ignored: dict[str, str] | None = None
    for point in _extremes(schedule):
        try:
            transmitter = Transmitter(schedule.settings(point.values))
            instruments = rig or simulate_rig(transmitter.settings)
            check_limits(transmitter)
            sizes.append(size_of(transmitter, instruments, point.stop.bits))  # This may widen the instruments' limits.
            if rig is not None or schedule.base.simulated:
                check_limits(transmitter, instruments)
            schedule.analyser(transmitter)
        except (InputError, LimitError) as error:
            raise type(error)(f"At {describe(point.values)}: {error}") from None
        here = _ignored(transmitter.settings, rig)
        ignored = {key: why for key, why in here.items() if key in (schedule.varied if ignored is None else ignored)}
    for key, why in (ignored or {}).items():
        raise InputError(f"{key} cannot be swept: {why}, so every point would be the same. Sweep another setting.")
    return sizes


def estimate(schedule: Schedule, sizes: list[Size], workers: int = 1) -> Estimate:
    """`sizes` is from `check_points`. A simulated bench is timed on one capture; real instruments are assumed."""
    plan = schedule.plan
    captures, samples = sum(size.captures for size in sizes), sum(size.captures * size.samples for size in sizes)
    counts = len(schedule.points) * (_SEARCH_STEPS if plan.search else 1)
    if schedule.base.simulated:
        sample_s, sample_bytes = _trial(schedule, sizes[0])
        time_s = (samples + counts * max(size.samples for size in sizes)) * sample_s / workers
    else:
        time_s = counts * (_HARDWARE_POINT_S + plan.settle_s) + captures * _HARDWARE_CAPTURE_S
        time_s, sample_bytes = time_s + samples / _HARDWARE_SAMPLES_PER_S, 2.0
    disk_bytes = counts * _SEGMENT_BYTES + captures * _SCORE_BYTES + samples * sample_bytes * (plan.keep != "none")
    shorter = bool(plan.stop.errors or plan.stop.target_ber or plan.stop.error_free) or plan.keep == "errors"
    points = [point.values for point in schedule.points]
    return Estimate(schedule.base.simulated, points, captures, int(disk_bytes), time_s, shorter)


def _ignored(settings: Settings, rig: Rig | None) -> dict[str, str]:
    """The settings that have no effect beside the others, and why."""
    modulator, ignored = settings.modulator, {}
    if settings.laser.current_a is not None:
        ignored["laser.power_dbm"] = "the laser is set by laser.current_a"
    elif rig is not None and rig.laser is not None and rig.laser.power_range_dbm is None:
        ignored["laser.power_dbm"] = "this laser's power cannot be set"
    if settings.code.family != "pam":
        ignored["code.levels"] = "only code.family 'pam' has levels"
    for name in ("noise_figure_db", "filter_hz") if not settings.amplifier.gain_db else ():
        ignored[f"amplifier.{name}"] = "amplifier.gain_db is 0"
    for name in ("vpi_v", "depth", "low_v", "high_v") if modulator.calibration else ():
        ignored[f"modulator.{name}"] = "modulator.calibration replaces it"
    for name in ("vpi_v", "depth", "bias_v", "bias_vpi_v") if modulator.kind == "direct" else ("low_v", "high_v"):
        ignored[f"modulator.{name}"] = f"modulator.kind '{modulator.kind}' has no use for it"
    return ignored


def _extremes(schedule: Schedule) -> Iterator[Point]:
    """The points of a sweep, or both ends of each search with half of its cost."""
    search = schedule.plan.search
    if search is None:
        yield from schedule.points
        return
    stop = StopRule(math.ceil(SEARCH_ERRORS / 2 / search.target_ber))
    for point in schedule.points:
        for end in (search.low, search.high):
            values = schedule.checked(point.values | {search.setting: end})
            if not isinstance(values[search.setting], float):
                raise InputError(f"search.setting is {search.setting}, which does not vary smoothly. Sweep it instead.")
            yield replace(point, values=values, stop=stop)


def _trial(schedule: Schedule, size: Size) -> tuple[float, float]:
    """Seconds and bytes for each sample of the first point."""
    point = next(_extremes(schedule))
    transmitter = Transmitter(schedule.settings(point.values))
    capturer, analyser = simulated_capturer(Request(transmitter, 0, point.stop.bits)), schedule.analyser(transmitter)
    analyser.analyse(capturer.capture(0))  # The first one loads the kernels.
    start_s = time.perf_counter()
    capture = capturer.capture(1)
    analyser.analyse(capture)
    return (time.perf_counter() - start_s) / size.samples, capture.trace.codes.nbytes / size.samples
