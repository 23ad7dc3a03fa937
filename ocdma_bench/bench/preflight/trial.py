"""Rehearse a measurement with no light, in order to try every command that a real one would send.

The very same code runs as in a measurement, but it is given stand-ins for the instruments. A stand-in passes each
command on to its instrument, with a harmless value in place of any that would let light out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InstrumentError
from instruments.roles import Generator
from ocdma_bench.bench.capture.capturer import Request, start_capturer
from ocdma_bench.bench.preflight.findings import Finding
from ocdma_bench.bench.rig import Rig
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.errors import BenchError, SafetyError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.notices import RunEvent
from ocdma_bench.settings.bench import Settings

_CAPTURES = 2
"""A trial takes this many captures. The second shows that the instruments can be loaded and armed again."""

Substitute = Callable[[Any, Any], Any]
"""A substitute takes the value that is asked for and the instrument's present one, and returns the one to send."""


class _StandIn:
    """A stand-in sends its instrument harmless values for some settings, and reports them as they were asked for.

    The instrument is still set and read each time, so that its commands are tried.
    """

    def __init__(self, instrument: object, **substitutes: Substitute) -> None:
        vars(self).update(_instrument=instrument, _substitutes=substitutes, _asked={})

    def __getattr__(self, name: str) -> Any:
        return self._asked.get(name, getattr(self._instrument, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._substitutes:
            self._asked[name] = value
            value = self._substitutes[name](value, getattr(self._instrument, name))
        setattr(self._instrument, name, value)


class _SilentGenerator(_StandIn):
    """This stand-in loads a true waveform only while the outputs are off. It plays 0 V, as they give when off."""

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        generator: Generator = self._instrument
        if not generator.output_enabled:
            generator.load(volts, sample_rate_hz)
        return generator.load(np.zeros_like(volts), sample_rate_hz)


def rehearse(settings: Settings, rig: Rig) -> list[Finding]:
    """Switch everything off, ask the instruments all that `measure` would, and switch everything off again."""
    outputs = LightControl(rig)
    findings: list[Finding] = []
    try:
        outputs.switch_off()
        remarks = _take_records(Transmitter(settings), _darkened(rig))
        done = f"The instruments were set, loaded and read back, and gave {_CAPTURES} whole records with no light."
        if rig.laser is not None:
            done += " Only switching the laser on could not be tried."
        findings.append(Finding("trial", "ok", done))
        findings += [Finding("trial", "warning", remark) for remark in remarks]
    except (InstrumentError, BenchError) as error:
        findings.append(Finding("trial", "fail", str(error)))
    finally:
        try:
            outputs.switch_off()
        except SafetyError as warning:
            if not findings:  # It was interrupted, and there will be no report to say this.
                raise
            findings.append(Finding("trial", "fail", str(warning)))
    return list(dict.fromkeys(findings))  # Both captures may have given the same warning.


def _take_records(transmitter: Transmitter, rig: Rig) -> list[str]:
    """Start as a measurement does, and take some captures. Return the warnings and retries that came with them."""
    capturer = start_capturer(LightControl(rig), Request(transmitter))
    remarks: list[str] = []
    for index in range(_CAPTURES):
        capture = capturer.capture(index)
        remarks += capture.trace.warnings
        # With no signal, the scope's range wanders for no fault of its own.
        remarks += [event for event in capture.events if RunEvent.of(event).kind != "ranged"]
    return remarks


def _darkened(rig: Rig) -> Rig:
    """Return a rig with stand-ins for those instruments of `rig` that could let light out."""
    stand_ins: dict[str, Any] = {"generator": _SilentGenerator(rig.generator)}
    if rig.laser is not None:
        stand_ins["laser"] = _StandIn(rig.laser, emitting=_off)
        return replace(rig, **stand_ins)
    # A laser that is set by hand may be on, so nothing may let more of its light through.
    if rig.modulator is not None:
        stand_ins["modulator"] = _StandIn(rig.modulator, bias_v=_unchanged)
    if rig.attenuator is not None:
        most_db = rig.attenuator.attenuation_range_db.high

        def never_lowered(asked_db: float, present_db: float) -> float:
            return min(max(asked_db, present_db), most_db)

        stand_ins["attenuator"] = _StandIn(rig.attenuator, shutter_open=_off, attenuation_db=never_lowered)
    return replace(rig, **stand_ins)


def _off(asked: bool, present: bool) -> bool:
    return False


def _unchanged(asked: float, present: float) -> float:
    return present
