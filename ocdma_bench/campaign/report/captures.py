"""Choose the captures whose eye, levels and spectrum a report shows: one for each code."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from ocdma_bench.campaign.report.data import RunData, SampledPoint
from ocdma_bench.errors import BenchError
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.measurement.patterns import PatternAnalyser
from ocdma_bench.storage.runfile import Segment

_MOST_CODES = 6
_QUICKEST_DECODER = "fda"
"""Only the receiver's output is drawn, so the decoder does not matter."""


def chosen_captures(runs: Sequence[RunData], power_dbm: float | None, notices: list[str]) -> list[DecodedCapture]:
    """Return a capture for each code, from the point with the best SNR or else from the one nearest `power_dbm`.

    Anything that the user should know about the choice is added to `notices`.
    """
    points = [point for run in runs for point in run.sampled]
    if power_dbm is not None and all(point.result.power_dbm is None for point in points):
        notices.append("--eye-power is not used: no point has both samples and a power reading.")
        power_dbm = None
    points_by_format = defaultdict(list)
    for point in points:
        points_by_format[point.result.format].append(point)
    if len(points_by_format) > _MOST_CODES:
        notices.append(f"Eyes, levels and spectra are drawn for the first {_MOST_CODES} codes. `ob.plot` draws any.")

    captures = []
    for code_format in list(points_by_format)[:_MOST_CODES]:
        best = max(points_by_format[code_format], key=partial(_merit, power_dbm=power_dbm))
        try:
            captures.append(_first_locked(best.segment))
        except BenchError as error:
            notices.append(f"There is no eye of {code_format}: {error}")
    # The code with the most users comes first, and baselines such as TDMA come last.
    return sorted(captures, key=lambda capture: (capture.code.takes_turns, -capture.code.users))


def _merit(point: SampledPoint, power_dbm: float | None) -> tuple[bool, float]:
    """Return a key that is greater for a better point. Any point from instruments beats one of the simulated bench."""
    result = point.result
    score = -math.inf
    if power_dbm is None and result.snr_db is not None:
        score = result.snr_db
    if power_dbm is not None and result.power_dbm is not None:
        score = -abs(result.power_dbm - power_dbm)
    return result.origin != "simulated", score


def _first_locked(segment: Segment) -> DecodedCapture:
    """Return the first of a segment's stored captures on which the receiver locks."""
    analyser_class = PatternAnalyser if segment.info.pattern else Analyser
    analyser = analyser_class(segment.info, _QUICKEST_DECODER)
    for position, score in enumerate(segment.scores()):
        capture = segment.capture(position) if score.frames else None
        if capture is None:
            continue
        analysis = analyser.analyse(capture)
        if analysis.reception is not None:
            return DecodedCapture.of(analyser.info, analysis)
    raise BenchError("none of the captures that were kept locks.")
