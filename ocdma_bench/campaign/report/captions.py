"""Write the captions of a report's figures. A caption explains only the marks that its figure uses."""

from collections.abc import Sequence

from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.figures.axes import is_code_setting
from ocdma_bench.figures.curves import ORIGIN_WORDS, common_text, joined
from ocdma_bench.figures.models.ber import Curve, Panel, UserPanel
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.origins import is_simulated
from ocdma_bench.text.labels import ShortLabels


def curves_caption(subject: str, panels: Sequence[Panel]) -> str:
    """Return the caption of a figure of curves. It starts with `subject`, such as "Bit error rate against SNR"."""
    curves = [curve for panel in panels for curve in panel.curves]
    if isinstance(panels[0], UserPanel):  # Each of these panels has a decoder of its own.
        facts = "; ".join(panel.title for panel in panels)
    else:
        facts = common_text([result for panel in panels for result in panel.results])
    sentences = [f"{subject} ({facts})." if facts else f"{subject}."]
    lines = [curve for curve in curves if curve.style == "line"]
    if lines:
        points = [curve for curve in curves if curve.style == "points"]
        sentences.append(f"Points: {_sources(points)}. Lines: {_sources(lines)}, up to the last point with errors.")
    if all(is_simulated(origin) for panel in panels for origin in panel.origins):
        sentences.append("All of it is simulated.")
    return " ".join(sentences + _sentences_on_marks(panels))


def capture_caption(subject: str, capture: DecodedCapture) -> str:
    """Return the caption of a figure of one capture, which says where and under what conditions it was taken."""
    settings = {key: value for key, value in capture.point.items() if not is_code_setting(key)}
    facts = [
        f"one {ORIGIN_WORDS[capture.info.origin]} capture of {capture.info.format}",
        ShortLabels([settings]).point_text(settings),
    ]
    if capture.power_w is not None and capture.power_w > 0:
        facts.append(f"{w_to_dbm(capture.power_w):.1f} dBm received")
    snr_db = capture.diagnostics.get("snr_db")
    if snr_db is not None:
        facts.append(f"SNR {snr_db:.1f} dB")
    return f"{subject}: {joined(facts)}."


def _sentences_on_marks(panels: Sequence[Panel]) -> list[str]:
    sentences = []
    if not panels[0].shows_ngmi:
        sentences.append("Bars are 95 % confidence intervals.")
    if any(panel.has_bounds for panel in panels):
        sentences.append("An open triangle is the 95 % upper bound of a point with no errors.")
    if any(panel.has_lost_frames for panel in panels):
        sentences.append("A ringed point lost frames, which are not counted.")
    if any(panel.has_white_noise for panel in panels):
        sentences.append("Dashed lines are for white noise at the measured SNR.")
    if any(panel.marks for panel in panels):
        sentences.append("A star is the sensitivity that a search found, between its two deciding points.")
    if panels[0].limits:
        limits = [f"{name} at {_ber_text(ber)}" for name, ber in panels[0].limits.items()]
        sentences.append(f"Dotted lines: {', '.join(limits)}.")
    return sentences


def _ber_text(ber: float) -> str:
    """Return "3.8e-3", as a paper would write it."""
    return f"{ber:.1e}".replace("e-0", "e-")


def _sources(curves: Sequence[Curve]) -> str:
    """Name the runs of `curves`. Whatever a run is called, the caption says if it was measured or simulated."""
    names = []
    for curve in curves:
        origin = ORIGIN_WORDS[curve.whole_results[0].origin]
        is_said_already = origin in curve.source.lower()
        names.append(curve.source if is_said_already else f"{curve.source} ({origin})")
    return joined(names)
