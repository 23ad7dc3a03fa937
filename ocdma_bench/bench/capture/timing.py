"""Fit a frame to what the generator and the scope can do."""

import math
from dataclasses import dataclass

from instruments.roles import GeneratorLimits, ScopeLimits, ScopeSetup
from instruments.roles.scope import AskableScope
from ocdma_bench.bench.capture.frame_length import FEWEST_SCOPE_SAMPLES, MAX_RECORD_SAMPLES, RECORD_MARGIN, FrameSizer
from ocdma_bench.bench.capture.loop import MOST_POINTS, Loop
from ocdma_bench.bench.rig import Rig
from ocdma_bench.bench.safety.scope_input import trigger_of
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.frame import FEWEST_SYMBOLS

_MOST_POINTS_OF_ALL_LANES = 2 * MOST_POINTS
"""A waveform takes about 30 bytes a point while it is made and loaded, so this is 4 GB."""


@dataclass(frozen=True)
class CapturePlan:
    transmitter: Transmitter
    """It has the frame that suits the instruments."""
    loop: Loop
    setup: ScopeSetup
    """Its vertical range is still to be found."""
    probe_samples: int
    """A record that visits every level, for finding that range."""
    least_chips: float
    """The shortest record that is sure to hold a whole frame."""


def _check_outputs(transmitter: Transmitter, limits: GeneratorLimits) -> None:
    settings = transmitter.settings.generator
    if settings.lanes > limits.outputs:
        raise InputError(
            f"generator.lanes is {settings.lanes}, but the generator has {limits.outputs} outputs. Lower it."
        )
    if limits.on_off and transmitter.code.peaks.max() > 1:
        raise InputError(f"This generator's outputs are only on or off, so it cannot send {transmitter.code.title}.")
    if limits.on_off and transmitter.top_level > 1:
        raise InputError(
            "This generator's outputs are only on or off, so each user needs a lane. Set generator.lanes to the "
            f"number of users ({transmitter.whole_code.users} now, at most {limits.outputs})."
        )
    if limits.on_off and (settings.pulse != "rectangular" or (settings.samples_per_chip or 1) % 1):
        raise InputError(
            "This generator's outputs are only on or off, so it cannot shape pulses. Remove generator.pulse and "
            "generator.samples_per_chip."
        )


def _check_size(transmitter: Transmitter, loop: Loop) -> None:
    lanes = transmitter.settings.generator.lanes
    if lanes * loop.points > _MOST_POINTS_OF_ALL_LANES:
        raise InputError(
            f"{lanes:,} lanes of {loop.points:,} points each are over the limit of {_MOST_POINTS_OF_ALL_LANES:,} "
            f"points in all. Lower generator.lanes to {_MOST_POINTS_OF_ALL_LANES // loop.points:,}, or lower "
            f"frame.payload_symbols (now {transmitter.frame.payload_symbols:,}) or generator.samples_per_chip."
        )


def plan_capture(transmitter: Transmitter, rig: Rig, bits: int | None = None) -> CapturePlan:
    """Plan for the instruments of `rig`. They are asked for their true limits before a profile's guess refuses.

    Asking switches no output on, and changes no input's termination.
    """
    _ask_scope(transmitter, rig)
    try:
        return plan_timing(transmitter, rig.generator.limits, rig.scope.limits, bits)
    except InputError:
        if not hasattr(rig.generator, "ask_limits"):
            raise
        rig.generator.ask_limits(transmitter.settings.generator.lanes)
    return plan_timing(transmitter, rig.generator.limits, rig.scope.limits, bits)


def _ask_scope(transmitter: Transmitter, rig: Rig) -> None:
    """Ask for each of channel, rate and depth that the least usable record needs and the scope's limits deny."""
    scope = rig.scope
    if not isinstance(scope, AskableScope):
        return
    settings = transmitter.settings
    channel = settings.scope.channel
    trigger = settings.scope.trigger or ""
    highest_channel = max(channel, int(trigger[2:]) if trigger.startswith("ch") else 0)
    if highest_channel > scope.limits.channels:
        scope.ask_channels(highest_channel)
    if channel > scope.limits.channels:
        return
    sizer = FrameSizer(transmitter, rig.generator.limits, scope.limits)
    if FEWEST_SCOPE_SAMPLES * sizer.rate_hz > scope.limits.max_sample_rate_hz:
        scope.ask_rate(channel, settings.scope.samples_per_chip * sizer.rate_hz)
    chips = sizer.record_chips(settings.frame.payload_symbols or FEWEST_SYMBOLS)
    least_samples = math.ceil(FEWEST_SCOPE_SAMPLES * chips)
    wanted_samples = min(math.ceil(settings.scope.samples_per_chip * chips), MAX_RECORD_SAMPLES)
    for samples in (wanted_samples, least_samples):
        if scope.limits.max_samples < least_samples <= MAX_RECORD_SAMPLES:
            scope.ask_depth(channel, samples)


def plan_timing(
    transmitter: Transmitter, generator: GeneratorLimits, scope: ScopeLimits, bits: int | None = None
) -> CapturePlan:
    """Plan from limits alone, with no record longer than `bits` call for.

    It raises `InputError` where the chip rate or the memory does not fit.
    """
    _check_outputs(transmitter, generator)
    settings = transmitter.settings
    if scope.only_50_ohm and settings.scope.impedance_ohm != 50:
        raise InputError("This scope has only 50 ohm inputs. Set scope.impedance_ohm = 50.")
    sizer = FrameSizer(transmitter, generator.for_lanes(settings.generator.lanes), scope)
    symbols, loop = sizer.choose(bits)
    if symbols != transmitter.frame.payload_symbols:
        transmitter = transmitter.with_symbols(symbols)
    _check_size(transmitter, loop)
    least_chips = sizer.record_chips(symbols)
    samples_per_chip = min(sizer.scope_ratio, sizer.memory / least_chips)
    count = 1 if generator.one_shot else settings.scope.frames
    if bits is not None:
        count = min(count, math.ceil(bits / (symbols * transmitter.code.bits_per_symbol)))
    samples = min(sizer.memory, math.ceil(sizer.record_chips(symbols, count) * samples_per_chip))
    setup = ScopeSetup(
        sample_rate_hz=samples_per_chip * sizer.rate_hz,
        samples=samples,
        low_v=-1.0,
        high_v=1.0,
        channel=settings.scope.channel,
        impedance_ohm=settings.scope.impedance_ohm if scope.has_50_ohm else 1e6,
        trigger=trigger_of(settings, generator, scope),
        trigger_level_v=settings.scope.trigger_level_v,
    )
    probe_samples = min(samples, math.ceil(transmitter.frame.chips * RECORD_MARGIN * samples_per_chip))
    return CapturePlan(transmitter, loop, setup, probe_samples, least_chips)
