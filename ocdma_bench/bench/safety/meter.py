"""Compare the power meter's reading with the light that the detector's signal shows.

A meter that sees other light than the detector guards nothing, and gives the result a wrong received power.
"""

import math
from dataclasses import replace

import numpy as np

from instruments.roles import Photodetector
from instruments.trace import Trace
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.link.receive.receiver import Reception
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.notices import Hint, RunEvent

TOLERANCE_DB = 6.0
"""The two may differ by this much, which data sheets and connectors can explain."""
IN_A_ROW = 3
"""This many captures in a row must disagree. Fewer may do so by chance in fading light, as the meter is read later."""
GROSS_DB = 20.0
"""If the two differ by this much, one capture is enough."""
_SATURATING = 0.5
"""From this share of its saturation power on, a detector may show less light than there is."""
_NO_LIGHT_DBM = -120.0
"""A lower reading counts as this one, and is reported as no light."""
_KIND = "meter_disagrees"
_WORDS = (
    "The power meter reads {reading}, but the detector's signal shows {bound} {signal_dbm:.1f} dBm. The received power "
    "may be wrong{danger}. Check the meter's fibre, port and wavelength, power_meter.offset_db, detector.profile and "
    "scope.impedance_ohm."
)


class MeterCheck:
    """A check follows the captures of one count, and reports a disagreement once. It never changes their counts."""

    def __init__(self, detector: Photodetector, load_ohm: float, before: "MeterCheck | None" = None) -> None:
        """Go on from the check `before` this one, since the points of a campaign may have only one capture each."""
        self._detector = detector
        self._volts_per_watt = abs(detector.volts_per_watt(load_ohm))
        self._in_a_row: int = before._in_a_row if before else 0
        self._reported = False

    def checked(self, analysis: Analysis) -> Analysis:
        """Return `analysis`, with a hint and an event added if it is the first to show that the two disagree."""
        capture = analysis.capture
        reception = analysis.reception
        if self._reported or capture is None or capture.power_w is None or not isinstance(reception, Reception):
            return analysis
        least_dbm, most_dbm = self._bounds_dbm(capture.trace, reception)
        meter_dbm = max(w_to_dbm(capture.power_w), _NO_LIGHT_DBM)
        excess_db = max(least_dbm - meter_dbm, meter_dbm - most_dbm)
        self._in_a_row = self._in_a_row + 1 if excess_db > TOLERANCE_DB else 0
        if self._in_a_row < IN_A_ROW and excess_db < GROSS_DB:
            return analysis
        self._reported = True
        hint = _hint(meter_dbm, least_dbm, most_dbm)
        # As a warning of the trace, it is stored with the samples, and so reaches a replay too.
        trace = replace(capture.trace, warnings=(*capture.trace.warnings, hint))
        capture = replace(capture, trace=trace, events=(*capture.events, RunEvent(_KIND, hint)))
        diagnostics = analysis.score.diagnostics.copy()
        diagnostics["hints"] = [*diagnostics["hints"], hint]
        return replace(analysis, score=replace(analysis.score, diagnostics=diagnostics), capture=capture)

    def _bounds_dbm(self, trace: Trace, reception: Reception) -> tuple[float, float]:
        """Return the least and the most mean power that can have given this record.

        The lowest level is at best dark, so the mean level bounds the power from below, whatever the coupling and the
        offset. Steady light shows only behind DC coupling and short of saturation; otherwise there is no upper bound.
        """
        step_v = float(np.mean(reception.frame_gains)) * trace.scale_v
        least_w = abs(step_v) * float(reception.chips.mean()) / self._volts_per_watt
        mean_v = float(trace.codes.mean()) * trace.scale_v + trace.offset_v
        most_w = max(least_w, abs(mean_v) / self._volts_per_watt)
        if self._detector.ac_corner_hz or most_w > _SATURATING * self._detector.saturation_w:
            most_w = math.inf
        return w_to_dbm(least_w), w_to_dbm(most_w)


def _hint(meter_dbm: float, least_dbm: float, most_dbm: float) -> Hint:
    """Word the disagreement. It is a danger only if the meter reads less light than the detector gets."""
    reading = f"{meter_dbm:.1f} dBm" if meter_dbm > _NO_LIGHT_DBM else "no light"
    if meter_dbm < least_dbm:
        danger = ", and the meter cannot guard the detector"
        words = _WORDS.format(reading=reading, bound="at least", signal_dbm=least_dbm, danger=danger)
        return Hint(_KIND, words, meter_dbm=meter_dbm, signal_dbm=least_dbm)
    words = _WORDS.format(reading=reading, bound="only", signal_dbm=most_dbm, danger="")
    return Hint(_KIND, words, meter_dbm=meter_dbm, signal_dbm=most_dbm)
