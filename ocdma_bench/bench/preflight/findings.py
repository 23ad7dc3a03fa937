"""Review whether a bench's chip rate, memory, bandwidth and power fit together. No instrument is sent anything.

`review_settings` gives the findings that `check` prints, subject by subject. A measurement goes ahead in spite of a
warning, so `with_conditions` attaches the same warnings to its result, as hints.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Literal

from instruments.errors import InstrumentError
from instruments.roles import Photodetector
from ocdma_bench.bench.capture.planning.plan import CapturePlan, plan_from_limits
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.drive import swings_v
from ocdma_bench.bench.safety.limits import (
    ROUNDING_DB,
    check_limits,
    detector_limit_dbm,
    laser_power_dbm,
    peak_power_dbm,
)
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.errors import BenchError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.scope import MOST_SAMPLES_PER_CHIP
from ocdma_bench.simulation.path import model_hints
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.text.quantity import format_quantity

_LEAST_BANDWIDTH = 0.5
"""The receiver is made for a bandwidth of at least this share of the chip rate."""
_HOPELESS_BANDWIDTH = 0.25
"""A bandwidth below this share of the chip rate fails the check."""
_HIGHEST_AC_CORNER = 1e-3
"""AC coupling bends the baseline if its corner is above this share of the chip rate."""
_MOST_FOLDING = 2.0
"""The detector's bandwidth may be this many times half the sample rate before its folded noise gets a warning."""
_NEEDED_SNR_DB = 16.0
"""A BER of 1e-3 needs about this SNR."""
_BIPOLAR_NEEDED_SNR_DB = 10.0
_BIPOLAR_LEAST_LENGTH = 4
"""The words of a bipolar code of this many chips or more lie twice as far apart, so it needs 6 dB less."""
_SNR_DOUBT_DB = 2.0
"""The estimate of the SNR is rough, so it must fall short by this much to get a warning."""
_STALE_DAYS = 7
_AMPLE_SCOPE_SAMPLES_PER_CHIP = 4
"""Fewer samples than this cost SNR where the detector is wider than half the sample rate."""
_LEAST_PAYLOAD_SHARE = 1 / 3

Status = Literal["ok", "warning", "fail", "skipped"]
Remarks = Iterator[tuple[Status, str]]
"""The review of one subject yields a status and a text for each of its findings. It may also raise, to fail."""


@dataclass(frozen=True)
class Finding:
    """A finding is one line of a check's report. Its subject is an instrument, or a topic such as "bandwidth"."""

    subject: str
    status: Status
    text: str


def review_settings(settings: Settings, rig: Rig | None) -> list[Finding]:
    """Review every subject, whatever is wrong with the others.

    `rig` is None if the generator or the scope did not answer.
    """
    try:
        transmitter = Transmitter(settings)
        detector = detector_of(settings)
    except BenchError as error:
        return [Finding("settings", "fail", str(error))]
    reviews = {
        "detector": _review_detector(settings, detector),
        "timing": _review_timing(transmitter, detector, rig),
        "bandwidth": _review_bandwidth(transmitter, detector, rig),
        "limits": _review_limits(transmitter, rig),
        "power": _review_power(transmitter, detector, rig),
        "calibration": _review_calibration(transmitter),
        "simulation": _review_simulation(transmitter, detector, rig),
    }
    findings = []
    for subject, remarks in reviews.items():
        try:
            for status, text in remarks:
                findings.append(Finding(subject, status, text))
        except (BenchError, InstrumentError) as error:
            findings.append(Finding(subject, "fail", str(error)))
    return findings


def warning_hints(settings: Settings, rig: Rig) -> list[Hint]:
    """Return whatever `check` would warn of or fail, as hints for a result to carry.

    Findings about the simulation are left out, since a result gets those for the rates that were really used.
    """
    hints = []
    for finding in review_settings(settings, rig):
        if finding.subject == "simulation" or finding.status not in ("warning", "fail"):
            continue
        if isinstance(finding.text, Hint):
            hints.append(finding.text)
        else:
            hints.append(Hint(finding.subject, finding.text))
    return hints


def with_conditions(info: SegmentInfo, rig: Rig, plan: CapturePlan, power_w: float | None) -> SegmentInfo:
    """Add to `info` what captures cannot show of their bench: the detector's figures, the OSNR and the bench's hints.

    The hints say what the instruments could not confirm, what `check` would warn of, and what is beyond the simulation.
    """
    settings = plan.transmitter.settings
    loop = plan.loop
    detector = detector_of(settings)
    hints = [*rig.state_unconfirmed(), *warning_hints(settings, rig)]
    if rig.origin != "hardware":
        hints += model_hints(settings, detector, info.chip_rate_hz, loop.sample_rate_hz, loop.points)
    osnr_db = None if power_w is None else settings.amplifier.osnr_db(power_w, settings.laser.wavelength_nm)
    diagnostics = {} if osnr_db is None else {"osnr_db": osnr_db}
    return replace(info, hints=tuple(hints), diagnostics=diagnostics, detector=asdict(detector))


def _warning(kind: str, words: str, **values: object) -> tuple[Status, Hint]:
    return "warning", Hint(kind, words, **values)


def _hz(frequency_hz: float) -> str:
    return format_quantity(frequency_hz, "Hz", 3)


def _review_detector(settings: Settings, detector: Photodetector) -> Remarks:
    """Describe the detector, and warn if a real one has no damage limit of its own."""
    if settings.detector.is_cable:
        yield "ok", "None: a cable takes the generator's output to the scope."
        return
    coupling = f"AC-coupled at {_hz(detector.ac_corner_hz)}" if detector.ac_corner_hz else "DC-coupled"
    polarity = ", inverted" if detector.inverted else ""
    yield "ok", f"{detector.name}: {_hz(detector.bandwidth_hz)}, {coupling}{polarity}"
    if not settings.simulated and settings.detector.profile == "generic" and settings.detector.damage_w is None:
        words = "The generic profile does not know your detector's damage limit. Set detector.profile."
        yield _warning("generic_detector", words)


def _review_timing(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    """Describe the capture that would be planned, and warn of what is poor about it."""
    if rig is None:
        yield "skipped", "Needs the generator and the scope."
        return
    settings = transmitter.settings
    scope = rig.scope.limits
    generator = rig.generator.limits.for_lanes(settings.generator.lanes)
    plan = plan_from_limits(transmitter, generator, scope)
    frame = plan.transmitter.frame
    loop = plan.loop
    setup = plan.setup
    samples_per_chip = setup.sample_rate_hz / settings.frame.chip_rate_hz
    description = (
        f"{frame.code.users} users on {frame.code.length} chips at {format_quantity(loop.chip_rate_hz, 'Hz')}. A frame "
        f"of {frame.payload_symbols:,} symbols takes {loop.points:,} of the generator's {generator.max_points:,} "
        f"points, at {loop.samples_per_chip:.4g} a chip, and a capture {setup.samples:,} of the scope's "
        f"{scope.max_samples:,} samples, at {samples_per_chip:.3g} a chip. Trigger: {setup.trigger}."
    )
    yield "ok", description
    if not settings.detector.is_cable:
        yield from _review_folding(plan, samples_per_chip, min(detector.bandwidth_hz, scope.bandwidth_hz))
    payload_share = (frame.payload_stop - frame.payload_start) / frame.chips
    if payload_share < _LEAST_PAYLOAD_SHARE and settings.frame.payload_symbols is None:
        words = "Memory leaves only {share:.0%} of a frame for payload, so counting is slow. Raise frame.chip_rate_hz."
        yield _warning("short_frame", words, share=payload_share)
    if settings.scope.impedance_ohm != setup.impedance_ohm:
        words = (
            "This scope has no 50 ohm input. Fit a feed-through terminator, or the cable will ring and the input will "
            "get twice the voltage that was checked."
        )
        yield _warning("no_termination", words)
    if setup.trigger != "free" and generator.sync_v is None:
        words = "This generator is set to send no sync pulse, and the receiver needs none. Remove scope.trigger."
        yield _warning("no_sync", words)


def _review_folding(plan: CapturePlan, samples_per_chip: float, noise_bandwidth_hz: float) -> Remarks:
    """Warn if the detector's noise reaches beyond half the scope's sample rate, and so folds into the signal's band."""
    folding = 2 * noise_bandwidth_hz / plan.setup.sample_rate_hz
    enough_samples = min(_AMPLE_SCOPE_SAMPLES_PER_CHIP, plan.transmitter.settings.scope.samples_per_chip)
    if samples_per_chip < enough_samples and folding > 1:
        words = "So few samples a chip cost SNR. Lower frame.chip_rate_hz or frame.payload_symbols."
        yield _warning("few_samples", words, samples_per_chip=samples_per_chip)
    if folding > _MOST_FOLDING:
        yield _warning(
            "folded_noise",
            "The detector is far wider than the sample rate, so its noise folds into the signal's band and can cost "
            f"{{loss_db:.0f}} dB of SNR. Fit a low-pass filter of about {_hz(2 * plan.loop.chip_rate_hz)} at the "
            "scope, or raise scope.samples_per_chip to {samples_per_chip}.",
            loss_db=10 * math.log10(folding),
            samples_per_chip=min(MOST_SAMPLES_PER_CHIP, math.ceil(folding * samples_per_chip)),
        )


def _review_bandwidth(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    """Hold both ends of the link's pass band against the chip rate."""
    settings = transmitter.settings
    chip_rate_hz = settings.frame.chip_rate_hz
    parts_hz = _bandwidths_hz(transmitter, detector, rig)
    total_hz = sum(part_hz**-2 for part_hz in parts_hz.values()) ** -0.5
    slowest = min(parts_hz, key=lambda part: parts_hz[part])
    figure = f"{_hz(total_hz)}, {total_hz / chip_rate_hz:.2g} times the chip rate, set mainly by the {slowest}"
    if total_hz >= _LEAST_BANDWIDTH * chip_rate_hz:
        yield "ok", f"About {figure}."
    else:
        fastest_hz = total_hz / _LEAST_BANDWIDTH
        words = f"The bandwidth is about {figure}. Lower frame.chip_rate_hz to {_hz(fastest_hz)} or less."
        status: Status = "fail" if total_hz < _HOPELESS_BANDWIDTH * chip_rate_hz else "warning"
        yield status, Hint("narrow_band", words, bandwidth_hz=total_hz, part=slowest)

    corners_hz = {"detector": detector.ac_corner_hz, "driver amplifier": settings.driver_amplifier.ac_corner_hz}
    part, corner_hz = max(corners_hz.items(), key=lambda item: item[1])
    if corner_hz > _HIGHEST_AC_CORNER * chip_rate_hz:
        slowest_hz = corner_hz / _HIGHEST_AC_CORNER
        words = f"The {part}'s AC coupling will bend the baseline. Raise the chip rate to {_hz(slowest_hz)}."
        yield _warning("ac_coupling", words, part=part, corner_hz=corner_hz)


def _bandwidths_hz(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> dict[str, float]:
    """Return the bandwidth of each part of the link that states one, by the name that the user is to read."""
    settings = transmitter.settings
    parts_hz = {"detector": detector.bandwidth_hz}
    if rig is not None:
        parts_hz["generator"] = rig.generator.limits.bandwidth_hz
        parts_hz["scope"] = rig.scope.limits.bandwidth_hz
        smoothing = rig.generator.limits.smoothing
        if smoothing is not None:
            plan = _plan_if_possible(transmitter, rig)
            if plan is not None and plan.loop.sample_rate_hz > smoothing.off_up_to_hz:
                name = f"generator's filter, which is on above {_hz(smoothing.off_up_to_hz)} of samples"
                parts_hz[name] = smoothing.share * plan.loop.sample_rate_hz
    if settings.simulated and settings.simulation.generator_bandwidth_hz:
        parts_hz["generator"] = settings.simulation.generator_bandwidth_hz
    return parts_hz


def _plan_if_possible(transmitter: Transmitter, rig: Rig, bits: int | None = None) -> CapturePlan | None:
    """Return the plan of a capture, or None if there can be none. The review of the timing then says why."""
    try:
        return plan_from_limits(transmitter, rig.generator.limits, rig.scope.limits, bits)
    except BenchError:
        return None


def _review_limits(transmitter: Transmitter, rig: Rig | None) -> Remarks:
    """Run the safety checks that a measurement would, and warn of a laser current that the bench file leaves free."""
    check_limits(transmitter, rig)
    settings = transmitter.settings
    swings = swings_v(transmitter, rig.generator.limits if rig else None)
    at_modulator, at_generator = (f"{low_v:.3g} to {high_v:.3g} V" for low_v, high_v in swings)
    drive = at_modulator
    if at_generator != at_modulator:
        drive += f", from {at_generator} at the generator"
    yield "ok", f"The drive ({drive}), the bias, the laser's settings and the scope's inputs are within the limits."
    if rig and rig.laser and settings.laser.current_a is not None and settings.limits.laser_current_a is None:
        words = "Only the controller's own limit guards the laser's current. Set limits.laser_current_a."
        yield _warning("no_current_limit", words)


def _review_power(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    """Say whether the detector could get too much light, or is sure to get too little."""
    settings = transmitter.settings
    if settings.detector.is_cable:
        yield "skipped", "There is no light."
        return
    peak_dbm = peak_power_dbm(settings, rig)
    yield _judge_peak_power(settings, detector, rig, peak_dbm)

    noise_w = detector.noise_w_per_rthz * math.sqrt(settings.frame.chip_rate_hz / 2)
    # The peak is shared among the steps of all lanes, and an optical decibel is two electrical ones.
    snr_db = 2 * (peak_dbm - w_to_dbm(noise_w * transmitter.top_level * len(transmitter.lanes)))
    far_apart = transmitter.code.family == "bipolar" and transmitter.code.length >= _BIPOLAR_LEAST_LENGTH
    needed_db = _BIPOLAR_NEEDED_SNR_DB if far_apart else _NEEDED_SNR_DB
    if snr_db < needed_db - _SNR_DOUBT_DB:
        yield _warning(
            "little_light",
            "Even with no loss, the detector's noise leaves an SNR of {snr_db:.1f} dB; a BER of 1e-3 needs about "
            "{needed_db:.0f}. Lower attenuator.attenuation_db or frame.chip_rate_hz.",
            snr_db=snr_db,
            needed_db=needed_db,
        )
    if not settings.laser.enabled:
        yield _warning("laser_disabled", "laser.enabled is false, so a measurement will be dark.")


def _judge_peak_power(
    settings: Settings, detector: Photodetector, rig: Rig | None, peak_dbm: float
) -> tuple[Status, str]:
    """Fail a peak power that could damage the detector, and warn of one that could saturate it."""
    limit_dbm = detector_limit_dbm(settings, detector)
    saturation_dbm = w_to_dbm(detector.saturation_w)
    text = (
        f"With no loss but the attenuator's, {peak_dbm:.1f} dBm reaches the detector, which saturates at "
        f"{saturation_dbm:.1f} dBm and is allowed {limit_dbm:.1f} dBm."
    )
    advice = "raise attenuator.attenuation_db."
    if laser_power_dbm(settings, rig) > settings.laser.power_dbm:
        text += " This laser's power is not set from here, so limits.laser_power_dbm stands for it."
        advice = "lower that to the truth, or raise attenuator.attenuation_db."
    if peak_dbm > limit_dbm + ROUNDING_DB:
        return "fail", Hint("much_light", f"{text} To protect it, {advice}", peak_dbm=peak_dbm)
    loss_db = 0.0
    if rig and rig.optics:  # Only a simulated path tells its loss.
        loss_db = -10 * math.log10(rig.optics.path.gain / settings.amplifier.gain)
    if peak_dbm - loss_db > saturation_dbm + ROUNDING_DB:
        words = f"{text} Unless the path loses {{excess_db:.1f}} dB more, {advice}"
        return _warning("much_light", words, peak_dbm=peak_dbm, excess_db=peak_dbm - saturation_dbm)
    return "ok", text


def _review_calibration(transmitter: Transmitter) -> Remarks:
    """Say which calibration is in use, and warn if its bias may no longer hold."""
    calibration = transmitter.calibration
    if calibration is None and transmitter.settings.detector.is_cable:
        yield "skipped", "A cable needs none."
        return
    if calibration is None:
        yield "skipped", "None: the drive follows the nominal curve. `ocdma-bench calibrate` measures the true one."
        return
    days = (datetime.now(UTC) - datetime.fromisoformat(calibration.created_utc)).days
    yield "ok", f"Made {calibration.created_utc} ({calibration.origin})."
    if days >= _STALE_DAYS and calibration.modulation == "mach-zehnder":
        words = "The calibration is {days} days old, and a modulator's bias drifts. Calibrate again."
        yield _warning("old_calibration", words, days=days)
    bias_v = transmitter.settings.modulator.bias_v
    if bias_v is not None and calibration.bias_v is not None and bias_v != calibration.bias_v:
        words = "modulator.bias_v overrides the calibrated {bias_v} V. Remove it."
        yield _warning("bias_overridden", words, bias_v=calibration.bias_v)


def _review_simulation(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    """Warn of each setting that takes a simulated link out of the range in which its model holds."""
    if rig is None or rig.origin == "hardware":
        return
    plan = _plan_if_possible(transmitter, rig, bits=1)
    if plan is None:
        return
    loop = plan.loop
    for hint in model_hints(transmitter.settings, detector, loop.chip_rate_hz, loop.sample_rate_hz, loop.points):
        yield "warning", hint
