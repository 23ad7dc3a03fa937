"""Whether a bench's chip rate, memory, bandwidth and power fit together. No instrument is sent anything."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Literal

from instruments.errors import InstrumentError
from instruments.roles import Photodetector
from ocdma_bench.bench.capture.planning.plan import CapturePlan, plan_from_limits
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.drive import swings_v
from ocdma_bench.bench.safety.limits import check_limits, dbm, detector_limit_dbm, laser_power_dbm, peak_power_dbm
from ocdma_bench.errors import BenchError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.path import model_hints
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.text.quantity import format_quantity

_LEAST_BANDWIDTH = 0.5
"""Of the chip rate: what the receiver is made for."""
_HOPELESS_BANDWIDTH = 0.25
_HIGHEST_AC_CORNER = 1e-3
_MOST_FOLDING = 2.0
_NEEDED_SNR_DB, _BIPOLAR_NEEDED_SNR_DB = 16.0, 10.0
"""For a BER of 1e-3. The words of a bipolar code of 4 chips or more lie twice as far apart."""
_SNR_DOUBT_DB = 2.0
_STALE_DAYS = 7
_ROUNDING_DB = 1e-9
_AMPLE_SCOPE_SAMPLES = 4
"""A chip. Fewer cost SNR where the detector is wider than half the sample rate."""
_LEAST_PAYLOAD_SHARE = 1 / 3

Status = Literal["ok", "warning", "fail", "skipped"]
Remarks = Iterator[tuple[Status, str]]
_hz = partial(format_quantity, unit="Hz", digits=3)


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Status
    text: str


def review_settings(settings: Settings, rig: Rig | None) -> list[Finding]:
    """`rig` is None where the generator or the scope did not answer."""
    try:
        transmitter, detector = Transmitter(settings), detector_of(settings)
    except BenchError as error:
        return [Finding("settings", "fail", str(error))]
    checks = {
        "detector": _detector(settings, detector),
        "timing": _timing(transmitter, rig),
        "bandwidth": _bandwidth(transmitter, detector, rig),
        "limits": _limits(transmitter, rig),
        "power": _power(transmitter, detector, rig),
        "calibration": _calibration(transmitter),
        "simulation": _simulation(transmitter, detector, rig),
    }
    findings = []
    for subject, remarks in checks.items():
        try:
            for status, text in remarks:
                findings.append(Finding(subject, status, text))
        except (BenchError, InstrumentError) as error:
            findings.append(Finding(subject, "fail", str(error)))
    return findings


def warning_hints(settings: Settings, rig: Rig) -> list[Hint]:
    """Whatever `check` would warn of, for a result to carry. The simulation gives a result its own hints."""
    findings = [each for each in review_settings(settings, rig) if each.subject != "simulation"]
    doubtful = [each for each in findings if each.status in ("warning", "fail")]
    return [each.text if isinstance(each.text, Hint) else Hint(each.subject, each.text) for each in doubtful]


def with_conditions(info: SegmentInfo, rig: Rig, plan: CapturePlan, power_w: float | None) -> SegmentInfo:
    """Add the detector's figures, the OSNR and the bench's hints to `info`.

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


def _detector(settings: Settings, detector: Photodetector) -> Remarks:
    if settings.detector.is_cable:
        yield "ok", "None: a cable takes the generator's output to the scope."
        return
    coupling = f"AC-coupled at {_hz(detector.ac_corner_hz)}" if detector.ac_corner_hz else "DC-coupled"
    yield "ok", f"{detector.name}: {_hz(detector.bandwidth_hz)}, {coupling}{', inverted' * detector.inverted}"
    if not settings.simulated and settings.detector.profile == "generic" and settings.detector.damage_w is None:
        words = "The generic profile does not know your detector's damage limit. Set detector.profile."
        yield _warning("generic_detector", words)


def _timing(transmitter: Transmitter, rig: Rig | None) -> Remarks:
    if rig is None:
        yield "skipped", "Needs the generator and the scope."
        return
    settings, scope = transmitter.settings, rig.scope.limits
    generator = rig.generator.limits.for_lanes(settings.generator.lanes)
    plan = plan_from_limits(transmitter, generator, scope)
    frame = plan.transmitter.frame
    loop, setup = plan.loop, plan.setup
    rate_hz = loop.chip_rate_hz
    samples_per_chip = setup.sample_rate_hz / settings.frame.chip_rate_hz
    yield (
        "ok",
        f"{frame.code.users} users on {frame.code.length} chips at {format_quantity(rate_hz, 'Hz')}. A frame of "
        f"{frame.payload_symbols:,} symbols takes {loop.points:,} of the generator's {generator.max_points:,} points, "
        f"at {loop.samples_per_chip:.4g} a chip, and a capture {setup.samples:,} of the scope's "
        f"{scope.max_samples:,} samples, at {samples_per_chip:.3g} a chip. Trigger: {setup.trigger}.",
    )
    detector_hz = min(detector_of(settings).bandwidth_hz, scope.bandwidth_hz)
    folded = 0.0 if settings.detector.is_cable else 2 * detector_hz / setup.sample_rate_hz
    if samples_per_chip < min(_AMPLE_SCOPE_SAMPLES, settings.scope.samples_per_chip) and folded > 1:
        words = "So few samples a chip cost SNR. Lower frame.chip_rate_hz or frame.payload_symbols."
        yield _warning("few_samples", words, samples_per_chip=samples_per_chip)
    if folded > _MOST_FOLDING:
        yield _warning(
            "folded_noise",
            "The detector is far wider than the sample rate, so its noise folds into the signal's band and can cost "
            f"{{loss_db:.0f}} dB of SNR. Fit a low-pass filter of about {_hz(2 * rate_hz)} at the scope, or raise "
            "scope.samples_per_chip to {samples_per_chip}.",
            loss_db=10 * math.log10(folded),
            samples_per_chip=min(200, math.ceil(folded * samples_per_chip)),
        )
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


def _bandwidths_hz(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> dict[str, float]:
    settings, parts = transmitter.settings, {"detector": detector.bandwidth_hz}
    if rig is not None:
        parts |= {"generator": rig.generator.limits.bandwidth_hz, "scope": rig.scope.limits.bandwidth_hz}
        if smoothing := rig.generator.limits.smoothing:
            with suppress(BenchError):  # The timing has its own finding.
                rate_hz = plan_from_limits(transmitter, rig.generator.limits, rig.scope.limits).loop.sample_rate_hz
                if rate_hz > smoothing.off_up_to_hz:
                    parts[f"generator's filter, which is on above {_hz(smoothing.off_up_to_hz)} of samples"] = (
                        smoothing.share * rate_hz
                    )
    if settings.simulated and settings.simulation.generator_bandwidth_hz:
        parts["generator"] = settings.simulation.generator_bandwidth_hz
    return parts


def _bandwidth(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    settings, parts = transmitter.settings, _bandwidths_hz(transmitter, detector, rig)
    rate_hz = settings.frame.chip_rate_hz
    total_hz = sum(part_hz**-2 for part_hz in parts.values()) ** -0.5
    slowest = min(parts, key=parts.__getitem__)
    text = f"about {_hz(total_hz)}, {total_hz / rate_hz:.2g} times the chip rate, set mainly by the {slowest}."
    if total_hz >= _LEAST_BANDWIDTH * rate_hz:
        yield "ok", text[0].upper() + text[1:]
    else:
        words = f"The bandwidth is {text} Lower frame.chip_rate_hz to {_hz(total_hz / _LEAST_BANDWIDTH)} or less."
        hint = Hint("narrow_band", words, bandwidth_hz=total_hz, part=slowest)
        yield "fail" if total_hz < _HOPELESS_BANDWIDTH * rate_hz else "warning", hint
    corners_hz = {"detector": detector.ac_corner_hz, "driver amplifier": settings.driver_amplifier.ac_corner_hz}
    part, corner_hz = max(corners_hz.items(), key=lambda item: item[1])
    if corner_hz > _HIGHEST_AC_CORNER * rate_hz:
        words = "The {part}'s AC coupling will bend the baseline. Raise the chip rate to "
        yield _warning("ac_coupling", f"{words}{_hz(corner_hz / _HIGHEST_AC_CORNER)}.", part=part, corner_hz=corner_hz)


def _limits(transmitter: Transmitter, rig: Rig | None) -> Remarks:
    check_limits(transmitter, rig)
    settings = transmitter.settings
    swings = swings_v(transmitter, rig.generator.limits if rig else None)
    at_modulator, at_generator = (f"{low_v:.3g} to {high_v:.3g} V" for low_v, high_v in swings)
    drive = at_modulator if at_generator == at_modulator else f"{at_modulator}, from {at_generator} at the generator"
    yield "ok", f"The drive ({drive}), the bias, the laser's settings and the scope's inputs are within the limits."
    if rig and rig.laser and settings.laser.current_a is not None and settings.limits.laser_current_a is None:
        words = "Only the controller's own limit guards the laser's current. Set limits.laser_current_a."
        yield _warning("no_current_limit", words)


def _power(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    settings = transmitter.settings
    if settings.detector.is_cable:
        yield "skipped", "There is no light."
        return
    peak_dbm, limit_dbm = peak_power_dbm(settings, rig), detector_limit_dbm(settings, detector)
    saturation_dbm = dbm(detector.saturation_w)
    text = (
        f"With no loss but the attenuator's, {peak_dbm:.1f} dBm reaches the detector, which saturates at "
        f"{saturation_dbm:.1f} dBm and is allowed {limit_dbm:.1f} dBm."
    )
    advice = "raise attenuator.attenuation_db."
    if laser_power_dbm(settings, rig) > settings.laser.power_dbm:
        text += " This laser's power is not set from here, so limits.laser_power_dbm stands for it."
        advice = "lower that to the truth, or raise attenuator.attenuation_db."
    # Only a simulated path tells its loss.
    loss_db = -10 * math.log10(rig.optics.path.gain / settings.amplifier.gain) if rig and rig.optics else 0.0
    if peak_dbm > limit_dbm + _ROUNDING_DB:
        yield "fail", Hint("much_light", f"{text} To protect it, {advice}", peak_dbm=peak_dbm)
    elif peak_dbm - loss_db > saturation_dbm + _ROUNDING_DB:
        words = f"{text} Unless the path loses {{excess_db:.1f}} dB more, {advice}"
        yield _warning("much_light", words, peak_dbm=peak_dbm, excess_db=peak_dbm - saturation_dbm)
    else:
        yield "ok", text
    noise_w = detector.noise_w_per_rthz * math.sqrt(settings.frame.chip_rate_hz / 2)
    snr_db = 2 * (peak_dbm - dbm(noise_w * transmitter.top_level * len(transmitter.lanes)))
    far_apart = transmitter.code.family == "bipolar" and transmitter.code.length >= 4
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


def _calibration(transmitter: Transmitter) -> Remarks:
    calibration, modulator = transmitter.calibration, transmitter.settings.modulator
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
    if None not in (modulator.bias_v, calibration.bias_v) and modulator.bias_v != calibration.bias_v:
        words = "modulator.bias_v overrides the calibrated {bias_v} V. Remove it."
        yield _warning("bias_overridden", words, bias_v=calibration.bias_v)


def _simulation(transmitter: Transmitter, detector: Photodetector, rig: Rig | None) -> Remarks:
    if rig is not None and rig.origin != "hardware":
        with suppress(BenchError):  # The timing has its own finding.
            loop = plan_from_limits(transmitter, rig.generator.limits, rig.scope.limits, bits=1).loop
            for hint in model_hints(
                transmitter.settings, detector, loop.chip_rate_hz, loop.sample_rate_hz, loop.points
            ):
                yield "warning", hint
