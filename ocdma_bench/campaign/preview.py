"""Check every point of a plan with no light on, and estimate its time and disk.

A `Size` is the number of captures that one point needs, and the samples in each. A rig is the bench's instruments.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from instruments.errors import LimitError
from ocdma_bench.bench.bench import CONNECTION_KEYS
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.capture.planning.plan import Size, size_of
from ocdma_bench.bench.rig import Rig, simulate_rig
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.campaign.schedule import PlannedPoint, Schedule
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.text.labels import point_as_typed

SEARCH_ERRORS = 8000
"""A typical search costs as many bits as would give this many errors at its target."""
_SEARCH_STEPS = 8
"""A typical search measures at this many values."""

# What a run file needs besides samples, for each count and for each capture.
_SEGMENT_BYTES = 40_000
_SCORE_BYTES = 2_000

# Typical instruments: the time to set up a count and to make a capture, the speed of transfer, and a sample's size.
_HARDWARE_POINT_S = 3.0
_HARDWARE_CAPTURE_S = 1.0
_HARDWARE_SAMPLES_PER_S = 2e6
_HARDWARE_SAMPLE_BYTES = 2.0


@dataclass(frozen=True)
class Estimate:
    """An `Estimate` is the cost of a plan if each point uses its whole bit budget."""

    simulated: bool
    points: list[dict[str, Any]]
    captures: int
    disk_bytes: int
    time_s: float
    upper_bound: bool
    """This is true if a stop rule or `keep = "errors"` can make the cost much less."""


def check_points(schedule: Schedule, rig: Rig | None) -> list[Size]:
    """Return the size of each point, or raise at the first that is invalid or beyond a limit. Nothing is switched on.

    Without `rig`, a real bench is checked against its bench file's limits alone.
    """
    connection_keys = [key for key in schedule.varied if key in CONNECTION_KEYS]
    if connection_keys and not schedule.base.simulated:
        raise InputError(f"{connection_keys[0]} cannot change while the bench is open. Make a plan for each value.")
    sizes = []
    always_ignored = dict.fromkeys(schedule.varied, "")  # Each point removes those that have an effect there.
    for point in _extremes(schedule):
        try:
            transmitter = Transmitter(schedule.settings(point.values))
            sizes.append(_checked_size(schedule, transmitter, rig, point.stop))
        except (InputError, LimitError) as error:
            raise type(error)(f"At {point_as_typed(point.values)}: {error}") from None
        ignored_here = _ignored_settings(transmitter.settings, rig)
        always_ignored = {key: reason for key, reason in ignored_here.items() if key in always_ignored}
    if always_ignored:
        key, reason = next(iter(always_ignored.items()))
        raise InputError(f"{key} cannot be swept: {reason}, so every point would be the same. Sweep another setting.")
    return sizes


def _checked_size(schedule: Schedule, transmitter: Transmitter, rig: Rig | None, stop: StopRule) -> Size:
    """Check one point against the limits and the decoders, and return its size."""
    instruments = rig or simulate_rig(transmitter.settings)
    check_limits(transmitter)
    size = size_of(transmitter, instruments, stop.bits)  # This may widen the instruments' limits, so it comes first.
    if rig is not None or schedule.base.simulated:
        check_limits(transmitter, instruments)
    schedule.analyser(transmitter)  # This refuses a decoder that does not serve the point's code.
    return size


def estimate(schedule: Schedule, sizes: list[Size], workers: int = 1) -> Estimate:
    """Return the cost of a plan, from the `sizes` that `check_points` gave.

    A simulated bench is timed on one capture. Real instruments are assumed to be typical.
    """
    plan = schedule.plan
    captures = sum(size.captures for size in sizes)
    samples = sum(size.captures * size.samples for size in sizes)
    counts = len(schedule.points) * (_SEARCH_STEPS if plan.search else 1)
    if schedule.base.simulated:
        sample_s, sample_bytes = _time_one_capture(schedule, sizes[0])
        set_up_samples = counts * max(size.samples for size in sizes)  # Setting up a count costs about one capture.
        time_s = (samples + set_up_samples) * sample_s / workers
    else:
        sample_bytes = _HARDWARE_SAMPLE_BYTES
        time_s = counts * (_HARDWARE_POINT_S + plan.settle_s) + captures * _HARDWARE_CAPTURE_S
        time_s += samples / _HARDWARE_SAMPLES_PER_S
    disk_bytes: float = counts * _SEGMENT_BYTES + captures * _SCORE_BYTES
    if plan.keep != "none":
        disk_bytes += samples * sample_bytes
    may_stop_early = bool(plan.stop.errors or plan.stop.target_ber or plan.stop.error_free)
    return Estimate(
        simulated=schedule.base.simulated,
        points=[point.values for point in schedule.points],
        captures=captures,
        disk_bytes=int(disk_bytes),
        time_s=time_s,
        upper_bound=may_stop_early or plan.keep == "errors",
    )


def _ignored_settings(settings: Settings, rig: Rig | None) -> dict[str, str]:
    """Return the settings that have no effect beside the others, each with the reason."""
    ignored = {}

    def ignore(section: str, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            ignored[f"{section}.{name}"] = reason

    if settings.laser.current_a is not None:
        ignored["laser.power_dbm"] = "the laser is set by laser.current_a"
    elif rig is not None and rig.laser is not None and rig.laser.power_range_dbm is None:
        ignored["laser.power_dbm"] = "this laser's power cannot be set"
    if settings.code.family != "pam":
        ignored["code.levels"] = "only code.family 'pam' has levels"
    if not settings.amplifier.gain_db:
        ignore("amplifier", ("noise_figure_db", "filter_hz"), "amplifier.gain_db is 0")
    modulator = settings.modulator
    if modulator.calibration:
        ignore("modulator", ("vpi_v", "depth", "low_v", "high_v"), "modulator.calibration replaces it")
    of_the_other_kind = (
        ("vpi_v", "depth", "bias_v", "bias_vpi_v") if modulator.kind == "direct" else ("low_v", "high_v")
    )
    ignore("modulator", of_the_other_kind, f"modulator.kind '{modulator.kind}' has no use for it")
    return ignored


def _extremes(schedule: Schedule) -> Iterator[PlannedPoint]:
    """Yield the points of a sweep, or both ends of each search, each with half of its cost."""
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


def _time_one_capture(schedule: Schedule, size: Size) -> tuple[float, float]:
    """Return the seconds and the bytes that each sample of the first point takes on the simulated bench."""
    point = next(_extremes(schedule))
    transmitter = Transmitter(schedule.settings(point.values))
    capturer = simulated_capturer(Request(transmitter, 0, point.stop.bits))
    analyser = schedule.analyser(transmitter)
    analyser.analyse(capturer.capture(0))  # The first one loads the kernels.
    start_s = time.perf_counter()
    capture = capturer.capture(1)
    analyser.analyse(capture)
    return (time.perf_counter() - start_s) / size.samples, capture.trace.codes.nbytes / size.samples
