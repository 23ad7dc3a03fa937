"""Make the plan of a capture: the frame to send, the generator's looped waveform, and the scope's set-up.

`plan_capture` plans for the instruments of an open bench, and `plan_from_limits` from their stated limits alone.
`size_of` says how much capturing a count will take. `ensure_whole_frame` corrects the planned set-up on the scope
itself, whose memory may turn out smaller than stated.
"""

import math
from dataclasses import dataclass, replace

from instruments.roles import GeneratorLimits, Scope, ScopeLimits, ScopeSetup
from instruments.roles.scope import AskableScope
from ocdma_bench.bench.capture.planning.frame_length import (
    MAX_RECORD_SAMPLES,
    MIN_SCOPE_SAMPLES_PER_CHIP,
    RECORD_MARGIN,
    FrameSizer,
)
from ocdma_bench.bench.capture.planning.loop import MOST_POINTS, Loop
from ocdma_bench.bench.rig import Rig
from ocdma_bench.bench.safety.scope_input import trigger_of
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.frame import FEWEST_SYMBOLS
from ocdma_bench.text.quantity import format_quantity

_MOST_POINTS_OF_ALL_LANES = 2 * MOST_POINTS
"""A waveform takes about 30 bytes a point while it is made and loaded, so this is 4 GB."""
_RATE_STEP = 0.7
"""A scope whose record is too short is tried again at this fraction of the sample rate."""
_LONG_ENOUGH = 0.995
"""A record of this fraction of the planned length will do, since the plan has a larger margin."""


@dataclass(frozen=True)
class CapturePlan:
    """A plan says what the generator is to play and what the scope is to record."""

    transmitter: Transmitter
    """This transmitter has the length of frame that suits the instruments."""
    loop: Loop
    setup: ScopeSetup
    """The vertical range in this set-up is a placeholder: the true one is found once there is a signal."""
    probe_samples: int
    """A record of this many samples visits every level, and so serves to find the vertical range."""
    least_chips: float
    """This is the length of the shortest record that is sure to hold a whole frame."""


@dataclass(frozen=True)
class Size:
    """The amount of capturing that a count takes."""

    samples: int
    """One capture has this many samples."""
    captures: int
    """The bit budget takes this many captures, if no frame is lost."""


def plan_capture(transmitter: Transmitter, rig: Rig, bits: int | None = None) -> CapturePlan:
    """Plan for the instruments of `rig`, with no record longer than is needed to count `bits`.

    The limits in a profile are only a guess, so the instruments are asked for their true ones before the settings are
    refused. Asking switches no output on, and changes no input's termination.
    """
    _ask_scope_for_limits(transmitter, rig)
    try:
        return plan_from_limits(transmitter, rig.generator.limits, rig.scope.limits, bits)
    except InputError:
        if not hasattr(rig.generator, "ask_limits"):
            raise
        rig.generator.ask_limits(transmitter.settings.generator.lanes)
    return plan_from_limits(transmitter, rig.generator.limits, rig.scope.limits, bits)


def plan_from_limits(
    transmitter: Transmitter, generator: GeneratorLimits, scope: ScopeLimits, bits: int | None = None
) -> CapturePlan:
    """Plan without touching an instrument, with no record longer than is needed to count `bits`.

    It raises `InputError` if the settings are beyond the instruments' outputs, rates or memory.
    """
    _check_outputs(transmitter, generator)
    settings = transmitter.settings
    if scope.only_50_ohm and settings.scope.impedance_ohm != 50:
        raise InputError("This scope has only 50 ohm inputs. Set scope.impedance_ohm = 50.")

    sizer = FrameSizer(transmitter, generator.for_lanes(settings.generator.lanes), scope)
    symbols, loop = sizer.choose(bits)
    if symbols != transmitter.frame.payload_symbols:
        transmitter = transmitter.with_symbols(symbols)
    _check_pc_memory(transmitter, loop)

    least_chips = sizer.record_chips(symbols)
    samples_per_chip = min(sizer.scope_samples_per_chip, sizer.most_record_samples / least_chips)
    frames = 1 if generator.one_shot else settings.scope.frames
    if bits is not None:
        frames = min(frames, math.ceil(bits / (symbols * transmitter.code.bits_per_symbol)))
    samples = min(sizer.most_record_samples, math.ceil(sizer.record_chips(symbols, frames) * samples_per_chip))
    setup = ScopeSetup(
        sample_rate_hz=samples_per_chip * sizer.chip_rate_hz,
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


def size_of(transmitter: Transmitter, rig: Rig, bits: int | None) -> Size:
    """Work out how much capturing it takes to count `bits`. With no number of bits, the answer is for one capture."""
    plan = plan_capture(transmitter, rig, bits)
    frame = plan.transmitter.frame
    record_chips = plan.setup.samples / plan.setup.sample_rate_hz * plan.transmitter.settings.frame.chip_rate_hz
    whole_frames = max(1, int(record_chips / frame.chips) - 1)
    capture_bits = whole_frames * frame.payload_symbols * plan.transmitter.code.bits_per_symbol
    return Size(plan.setup.samples, math.ceil((bits or capture_bits) / capture_bits))


def ensure_whole_frame(scope: Scope, setup: ScopeSetup, least_chips: float, chip_rate_hz: float) -> ScopeSetup:
    """Configure `scope` and return `setup`, with its rate lowered if the scope cannot otherwise record `least_chips`.

    A second channel, a missing option and the steps of the timebase all shorten a record, and only the scope knows.
    """
    least_s = least_chips / chip_rate_hz
    lowest_rate_hz = MIN_SCOPE_SAMPLES_PER_CHIP * chip_rate_hz
    while True:
        granted = scope.configure(setup)
        record_s = granted.samples / granted.sample_rate_hz
        if record_s >= least_s * _LONG_ENOUGH:
            return setup
        if setup.sample_rate_hz <= lowest_rate_hz:
            raise InputError(
                f"The scope ({scope.identity.model}) records only {granted.samples:,} samples at "
                f"{format_quantity(granted.sample_rate_hz, 'Hz', 3)}, which is {record_s * chip_rate_hz:,.0f} chips, "
                f"and a frame needs {least_chips:,.0f}. Lower frame.payload_symbols."
            )
        rate_hz = max(lowest_rate_hz, _RATE_STEP * setup.sample_rate_hz)
        setup = replace(setup, sample_rate_hz=rate_hz, samples=math.ceil(least_s * rate_hz))


def _ask_scope_for_limits(transmitter: Transmitter, rig: Rig) -> None:
    """Ask the scope for its true channels, rate or depth, wherever its stated limits deny the least usable record.

    Each answer updates `scope.limits`.
    """
    scope = rig.scope
    if not isinstance(scope, AskableScope):
        return
    settings = transmitter.settings
    channel = settings.scope.channel
    trigger = settings.scope.trigger or ""
    trigger_channel = int(trigger.removeprefix("ch")) if trigger.startswith("ch") else 0
    highest_channel = max(channel, trigger_channel)
    if highest_channel > scope.limits.channels:
        scope.ask_channels(highest_channel)
    if channel > scope.limits.channels:
        return

    chip_rate_hz = settings.frame.chip_rate_hz
    if MIN_SCOPE_SAMPLES_PER_CHIP * chip_rate_hz > scope.limits.max_sample_rate_hz:
        scope.ask_rate(channel, settings.scope.samples_per_chip * chip_rate_hz)

    sizer = FrameSizer(transmitter, rig.generator.limits, scope.limits)
    chips = sizer.record_chips(settings.frame.payload_symbols or FEWEST_SYMBOLS)
    least_samples = math.ceil(MIN_SCOPE_SAMPLES_PER_CHIP * chips)
    wanted_samples = min(math.ceil(settings.scope.samples_per_chip * chips), MAX_RECORD_SAMPLES)
    # Ask for the depth that is wanted, and then, if the scope still seems too shallow, for the least that will do.
    for samples in (wanted_samples, least_samples):
        if scope.limits.max_samples < least_samples <= MAX_RECORD_SAMPLES:
            scope.ask_depth(channel, samples)


def _check_outputs(transmitter: Transmitter, limits: GeneratorLimits) -> None:
    """Refuse more lanes than the generator has outputs, and what outputs that are only on or off cannot send."""
    settings = transmitter.settings.generator
    if settings.lanes > limits.outputs:
        raise InputError(
            f"generator.lanes is {settings.lanes}, but the generator has {limits.outputs} outputs. Lower it."
        )
    if not limits.on_off:
        return
    if transmitter.code.peaks.max() > 1:
        raise InputError(f"This generator's outputs are only on or off, so it cannot send {transmitter.code.title}.")
    if transmitter.top_level > 1:
        raise InputError(
            "This generator's outputs are only on or off, so each user needs a lane. Set generator.lanes to the "
            f"number of users ({transmitter.whole_code.users} now, at most {limits.outputs})."
        )
    fractional_samples = settings.samples_per_chip is not None and settings.samples_per_chip % 1 != 0
    if settings.pulse != "rectangular" or fractional_samples:
        raise InputError(
            "This generator's outputs are only on or off, so it cannot shape pulses. Remove generator.pulse and "
            "generator.samples_per_chip."
        )


def _check_pc_memory(transmitter: Transmitter, loop: Loop) -> None:
    """Refuse waveforms that, over all the lanes, would fill the memory of the PC that computes them."""
    lanes = transmitter.settings.generator.lanes
    if lanes * loop.points > _MOST_POINTS_OF_ALL_LANES:
        raise InputError(
            f"{lanes:,} lanes of {loop.points:,} points each are over the limit of {_MOST_POINTS_OF_ALL_LANES:,} "
            f"points in all. Lower generator.lanes to {_MOST_POINTS_OF_ALL_LANES // loop.points:,}, or lower "
            f"frame.payload_symbols (now {transmitter.frame.payload_symbols:,}) or generator.samples_per_chip."
        )
