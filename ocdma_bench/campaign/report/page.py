"""Make a report's web page. It needs no other file, and everything that comes from a run file is escaped."""

import base64
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from html import escape
from typing import Any

from ocdma_bench.bench.rig import detector_of
from ocdma_bench.campaign.report.data import RunData
from ocdma_bench.campaign.report.figures import ReportFigure
from ocdma_bench.campaign.report.tables import LimitCrossing
from ocdma_bench.campaign.resume import is_complete
from ocdma_bench.errors import InputError
from ocdma_bench.figures.crossings import Crossing
from ocdma_bench.origins import is_simulated
from ocdma_bench.settings.bench import Settings, flat_settings
from ocdma_bench.statistics.columns import COLUMNS, result_table
from ocdma_bench.statistics.summary import ORIGIN_LABELS
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunReader
from ocdma_bench.text.labels import axis_label, point_as_typed
from ocdma_bench.version import __version__

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.numbers td, .numbers th { text-align: right; white-space: nowrap }
.scroll { overflow-x: auto }
.banner { background: #ffe08a; padding: .6rem 1rem; font-weight: bold }
.note { white-space: pre-wrap }
figure { display: inline-block; vertical-align: top; width: 32rem; max-width: 100%; margin: 1rem 1.5rem 1rem 0 }
figcaption { font-size: 13px }
img { width: 100% }
summary { cursor: pointer; font-weight: bold; margin: .5rem 0 }
"""
_IDENTITY_FIELDS = ("maker", "model", "serial", "firmware", "origin")

Cells = Sequence[Any]
"""The cells of one row of a table."""


def html_page(
    runs: Sequence[RunData], figures: Sequence[tuple[ReportFigure, bytes]], crossings: Sequence[LimitCrossing]
) -> str:
    """Return the whole page. Each of `figures` comes with the contents of its SVG file."""
    names = escape(", ".join(run.file.path.name for run in runs))
    has_several_runs = len(runs) > 1
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{names}</title><style>{_STYLE}</style></head><body><h1>Bit error rates in {names}</h1>",
    ]
    for run in runs:
        parts += _opening(run, lead=f"{run.label}: " if has_several_runs else "")
    parts += [_figure(figure, svg) for figure, svg in figures]
    parts.append("<p>Figures pool any repeats.</p>")
    parts.append(_limits_section(crossings))
    for run in runs:
        if has_several_runs:
            parts.append(f"<h1>{escape(run.label)}</h1>")
        parts += _details(run)
    parts.append("</body></html>")
    return "\n".join(part for part in parts if part)


# The parts of the page


def _opening(run: RunData, lead: str) -> list[str]:
    """Return a run's warnings, note and searches, which stand before the figures. Each starts with `lead`."""
    origins = dict.fromkeys(segment.info.origin for segment in run.file.segments)
    banners = [f"{ORIGIN_LABELS[origin]}." for origin in origins if is_simulated(origin)]
    if not is_complete(run.file):
        banners.append("This run is unfinished. The counts are those so far.")
    parts = [f'<p class="banner">{escape(lead + banner)}</p>' for banner in banners]
    if run.file.note:
        parts.append(f'<p class="note">{escape(lead + run.file.note)}</p>')
    parts += [f"<p><b>{escape(lead + search.summary)}</b></p>" for search in run.sensitivities]
    return parts


def _figure(figure: ReportFigure, svg: bytes) -> str:
    name = escape(figure.stem)
    image = f'<img alt="{name}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
    return f"<figure>{image}<figcaption><i>{name}</i>. {escape(figure.caption)}</figcaption></figure>"


def _limits_section(crossings: Sequence[LimitCrossing]) -> str:
    if not crossings:
        return ""
    headings = ("Limit", "Run", "Curve", "Decoder", "Bit rate", axis_label(crossings[0].axis), "Penalty (dB)", "Remark")
    rows = [
        (
            met.limit,
            met.curve.run,
            met.curve_name,
            met.first_result.decoder,
            COLUMNS["bit_rate_bps"].text(met.first_result.bit_rate_bps),
            _crossing_text(met.crossing),
            _crossing_text(met.penalty),
            met.crossing.remark,
        )
        for met in crossings
    ]
    return _section("At the FEC limits, with 95 % intervals", headings, rows)


def _crossing_text(figure: Crossing) -> str:
    """Return "-17.98 (-18.10 to -17.85)". An end that is not known is a question mark."""
    text = "" if figure.value is None else f"{figure.value:.2f}"
    if figure.low is None and figure.high is None:
        return text
    low, high = ("?" if end is None else f"{end:.2f}" for end in (figure.low, figure.high))
    return f"{text} ({low} to {high})"


def _details(run: RunData) -> list[str]:
    """Return the sections on one run, which stand below the figures."""
    file = run.file
    headings, rows = result_table(run.results)
    empty_points = [(point_as_typed(empty.point), empty.stopped_by) for empty in run.empty]
    hints = dict.fromkeys((point_as_typed(result.point), hint) for result in run.results for hint in result.hints)
    events = [(event["utc"], event["text"]) for event in file.events]
    return [
        f"<h2>Results</h2>{_table(headings, rows, css_class='numbers')}",
        _section("Points with no BER", ("Point", "Why"), empty_points),
        _section("Receiver's hints", ("Point", "Hint"), list(hints), folded=True),
        _section("Provenance", ("Item", "Value"), _provenance(file)),
        _section("Instruments", ("Role", *(name.capitalize() for name in _IDENTITY_FIELDS)), _instruments(file)),
        _section("Plan", ("Key", "Value"), _plan(file), folded=True),
        _section("Settings", ("Setting", "Value"), _settings(file), folded=True),
        _section("Log", ("UTC", "Event"), events, folded=True),
    ]


# The rows of the sections


def _provenance(run: RunReader) -> list[Cells]:
    written_by = f"{run.kind} from {run.source}" if run.source else run.kind
    captures = sum(segment.count for segment in run.segments)
    kept = sum(segment.kept for segment in run.segments)
    is_calibrated = any(segment.info.calibration for segment in run.segments)
    receiver_versions = sorted({segment.info.receiver_version for segment in run.segments})
    return [
        ("Run file", f"{run.path.name}, written by {written_by}"),
        ("Begun (UTC)", run.created_utc),
        ("Captures", f"{captures:,}, of which {kept:,} have their samples stored; all checksums verified"),
        ("Calibrated", "yes" if is_calibrated else "no"),
        ("Receiver", "version " + ", ".join(map(str, receiver_versions))),
        ("Recorded with", ", ".join(f"{name} {version}" for name, version in run.versions.items())),
        ("Report made with", f"ocdma-bench {__version__}"),
    ]


def _instruments(run: RunReader) -> list[Cells]:
    """Return a row for each instrument that any segment used."""
    rows = []
    for segment in run.segments:
        for role, instrument in segment.info.instruments.items():
            rows.append((role, *(instrument["identity"][name] for name in _IDENTITY_FIELDS)))
    return list(dict.fromkeys(rows))


def _plan(run: RunReader) -> list[Cells]:
    """Return the keys of the plan that have a value. Its settings are left to their own section."""
    values: dict[str, Any] = {}
    for key, value in (run.plan or {}).items():
        if key == "settings":
            continue
        if isinstance(value, dict):
            values |= {f"[{key}] {name}": item for name, item in value.items()}
        else:
            values[key] = value
    return [(key, json.dumps(value, ensure_ascii=False)) for key, value in values.items() if value not in (None, [])]


def _settings(run: RunReader) -> list[Cells]:
    """Return each setting, with every value that it took."""
    texts_by_key: dict[str, list[str]] = {}
    for segment in run.segments:
        for key, value in _settings_used(segment.info).items():
            texts_by_key.setdefault(key, []).append("not set" if value is None else str(value))
    return [(key, "; ".join(dict.fromkeys(texts))) for key, texts in texts_by_key.items()]


def _settings_used(info: SegmentInfo) -> dict[str, Any]:
    """Return a segment's settings, with the chip rate and the detector's figures as they turned out."""
    settings = flat_settings(info.settings)
    settings["frame.chip_rate_hz"] = info.chip_rate_hz
    for name, value in _detector_figures(info).items():
        if f"detector.{name}" in settings:
            settings[f"detector.{name}"] = value
    return settings


def _detector_figures(info: SegmentInfo) -> dict[str, Any]:
    """Return the detector's figures. An earlier version stored only the profile's name and the user's own figures."""
    if info.detector:
        return info.detector
    settings = info.settings["detector"]
    try:
        figures = asdict(detector_of(Settings.model_validate({"detector": settings})))
    except InputError:
        return {key: "the profile's, which is no longer there" for key, value in settings.items() if value is None}
    return figures | {"profile": f"{settings['profile']}, as it is today"}


# HTML


def _section(title: str, headings: Sequence[str], rows: Sequence[Cells], folded: bool = False) -> str:
    """Return a table under its title, or nothing if it has no rows. A `folded` one opens on a click."""
    if not rows:
        return ""
    table = _table(headings, rows)
    if folded:
        return f"<details><summary>{title}</summary>{table}</details>"
    return f"<h2>{title}</h2>{table}"


def _table(headings: Sequence[str], rows: Iterable[Cells], css_class: str = "") -> str:
    body = _table_row("th", headings) + "".join(_table_row("td", row) for row in rows)
    return f'<div class="scroll"><table class="{css_class}">\n{body}</table></div>'


def _table_row(tag: str, cells: Cells) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"
