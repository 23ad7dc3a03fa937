"""The settings that a text table gives with its samples: rate, length, segments, units and acquisition mode.

Each maker has its own name for a setting. The names are listed here as keys: in lower case, with only letters and
digits. Where a file has several of them, the one that is listed first counts.
"""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.checks import PEAK_DETECT, UnreadableError, mode_warnings
from ocdma_bench.storage.traces.time_axis import OFF_SCREEN, StatedTiming
from ocdma_bench.storage.traces.timebase import PlaceOfRow
from ocdma_bench.text.headings import factor_to
from ocdma_bench.text.numbers import plain_number
from ocdma_bench.text.quantity import parse_quantity

_INTERVAL_KEYS = (
    "sampleinterval", "samplinginterval", "sampleperiod", "samplingperiod", "timeinterval", "increment", "xinc", "tinc",
    "dt", "deltax", "hresolution", "signalresolution",
)  # fmt: skip
_RATE_KEYS = ("samplerate", "samplingrate", "samplingfrequency", "fs")
_START_KEYS = ("xorg", "xstart", "hoffset", "t0", "x0", "start")
_SEGMENT_LENGTH_KEYS = ("segmentsize", "pointspersegment")
_LENGTH_KEYS = (*_SEGMENT_LENGTH_KEYS, "signalrecordlength", "recordlength", "memorylength", "blocksize", "points")
_MODE_KEYS = (
    "pointformat", "ptfmt", "type", "tracetype", "acquisitionmode", "acquiremode", "mode", "decimationmode",
    "tracearithmetics",
)  # fmt: skip
_SETTING_IN_ONE_CELL = re.compile(r"([^:=]+)[:=]\s*([^:=]+):?")
_ADC_CODES = "The values are the scope's ADC codes, not volts. The BER does not depend on that."

_MOST_BARE_SETTINGS = 8
"""A header of bare numbers has at most so many."""
_FAR_OUTSIDE = 10
"""A number is no sample if it lies outside the others by so many times their range."""
_LONGEST_INTERVAL_S = 0.1
_LOWEST_RATE_HZ = 1000


class HeaderFields:
    """These are the settings in some `rows` of cells, which are looked up by key. Numbers have this `decimal` mark."""

    def __init__(self, rows: Iterable[Sequence[str]], decimal: str) -> None:
        self._values: dict[str, str] = {}
        self._units: dict[str, str] = {}
        self._rows: dict[str, list[str]] = {}
        """This gives all the values of a row, such as one for each channel, by the key that starts the row."""
        self._decimal = decimal
        row_above: Sequence[str] = ()
        for row in rows:
            if _names_values_below(row_above):
                for name, value in zip(row_above, row, strict=False):
                    self._add(name, value)
            for cell in row:
                if setting := _SETTING_IN_ONE_CELL.fullmatch(cell):
                    self._add(setting[1], setting[2])
            if row and not _names_values_below(row):
                self._rows.setdefault(_key(row[0]), [cell for cell in row[1:] if cell])
                for at in range(0, len(row) - 1, 2):
                    self._add(*row[at : at + 3])
            row_above = row

    def _add(self, name: str, value: str, next_cell: str = "") -> None:
        """Keep a setting, unless it is known already. Its unit may be in brackets in its name, or in the next cell."""
        bare_name, _, unit = name.replace("[", "(").partition("(")
        unit = unit.strip(")]: \t")
        has_known_unit = unit and (factor_to("s", unit) or factor_to("Hz", unit))
        key = _key(bare_name if has_known_unit else name)
        if value and key not in self._values:
            self._values[key] = value.strip()
            self._units[key] = unit or next_cell

    def text(self, *keys: str) -> str:
        """Return the value of the first of these settings that the file has, which is empty if it has none."""
        return next((self._values[key] for key in keys if key in self._values), "")

    def number(self, keys: Sequence[str], unit: str = "") -> float | None:
        """Return the value in `unit` of the first of these settings that is a number, or None if none is."""
        for key in keys:
            text = self.text(key).rpartition(":")[2].strip()  # Siglent writes "Analog:14000".
            plain = plain_number(text, self._decimal)
            factor = factor_to(unit, self._units[key]) if plain and unit else None
            try:
                return parse_quantity(plain or text, unit) * (factor or 1)
            except InputError:
                continue
        return None

    @cached_property
    def stated(self) -> StatedTiming:
        """This is what the settings say about the time axis."""
        # A bare "Resolution" or "Delta" may be anything, except in Rohde & Schwarz's and LeCroy WaveJet's headers.
        interval_keys = list(_INTERVAL_KEYS)
        if self.text("xstart"):
            interval_keys.append("resolution")
        elif self.text("triggeraddress"):
            interval_keys.append("delta")
        interval_s = self.number(interval_keys, "s")
        if not interval_s or interval_s < 0:
            rate_hz = self.number(_RATE_KEYS, "Hz")
            interval_s = 1 / rate_hz if rate_hz and rate_hz > 0 else None
        samples = self.number(_LENGTH_KEYS)
        return StatedTiming(interval_s, self.number(_START_KEYS, "s") or 0.0, int(samples) if samples else None)

    def segments(self, rows: int) -> tuple[int, int]:
        """Return the count and the length of the separately triggered records in a table of so many `rows`.

        The length of a single record is 0 if the settings do not give it.
        """
        length = self.stated.samples or 0
        announced = self.number(["fastframecount", "numberofacquisitions"])
        if self.text(*_SEGMENT_LENGTH_KEYS) and length > 1:
            announced = self.number(["segments"]) or math.ceil(rows / length)
        count = max(int(announced or 1), 1)
        if count == 1:
            return 1, length
        # Rohde & Schwarz may keep the samples that settle its filters.
        if count * (self.number(["signalhardwarerecordlength"]) or 0) == rows:
            return count, rows // count
        if length < 2 or count * length < rows:
            raise UnreadableError(
                f"its {rows:,} rows do not fit the {count:,} segments of {length:,} that its header announces",
                "Save one record, or the segments without time stamps.",
            )
        return count, length

    @property
    def volts_factor(self) -> float | None:
        """This is the unit of the samples in volts, if the settings give it."""
        if "uv" in self.text("voltbase").lower():  # Hantek's samples are in mV where its scale is in uV.
            return 1e-3
        return factor_to("V", self.text("verticalunits", "yunits"))

    @property
    def sources(self) -> list[str]:
        """These are the names of the channels, in the order of their columns."""
        for key in ("source", "sourcename", "tracename"):
            if self._rows.get(key):
                return self._rows[key]
        # Some Siglent models name them only in passing, as in "Vertical Scale,CH2: 0.05".
        if in_passing := re.findall(r"(?i)\b(CH?\d):", " ".join(self._rows.get("verticalscale", ()))):
            return in_passing
        return [self.text("source")] if self.text("source") else []

    @property
    def warnings(self) -> tuple[str, ...]:
        """These are the warnings that the acquisition mode and the format of the values call for."""
        warnings = mode_warnings(" ".join(self.text(key) for key in _MODE_KEYS))
        if (self.number(["interleavedtracecount"]) or 1) > 1:  # Rohde & Schwarz interleaves minima and maxima.
            warnings = (PEAK_DETECT,)
        has_rohde_schwarz_codes = "int" in self.text("signalformat").lower()
        has_gw_instek_codes = self.text("mode").lower() == "fast"
        if has_rohde_schwarz_codes or has_gw_instek_codes:
            warnings = (*warnings, _ADC_CODES)
        return warnings


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _names_values_below(row: Sequence[str]) -> bool:
    """Tell whether a row is like Rigol's "X,CH1,Start,Increment", whose values are in the next row."""
    return "increment" in map(_key, row[2:])


def bare_header(values: Float64Array, place: PlaceOfRow) -> tuple[int, StatedTiming]:
    """Return how many of the (N,) `values` of a lone column are a header of bare numbers, and what they say.

    Nothing but its values tells such a header from the samples. One of an unknown layout is refused.
    """
    if values.size > _MOST_BARE_SETTINGS:
        # Tektronix's Mathcad format has these four, and in some models the start time as a fifth.
        length, interval_s, trigger_sample, trigger_fraction = values[:4].tolist()
        if values.size - length in (4, 5) and 0 < interval_s < _LONGEST_INTERVAL_S:
            start_s = -(trigger_sample + trigger_fraction) * interval_s
            return int(values.size - length), StatedTiming(interval_s, start_s)
        # LeCroy has these three.
        start_s, length, rate_hz = values[:3].tolist()
        if values.size - length == 3 and rate_hz >= _LOWEST_RATE_HZ and abs(start_s) < 1:
            return 3, StatedTiming(1 / rate_hz, start_s)
    _refuse_unknown_bare_header(values, place)
    return 0, StatedTiming()


def _refuse_unknown_bare_header(values: Float64Array, place: PlaceOfRow) -> None:
    head = values[:_MOST_BARE_SETTINGS]
    rest = values[_MOST_BARE_SETTINGS:]
    if rest.size <= 2 * _MOST_BARE_SETTINGS:
        return
    span = np.ptp(rest)
    if not 0 < span < OFF_SCREEN:
        return
    is_far_outside = (np.abs(head - rest[0]) > (_FAR_OUTSIDE + 1) * span) & (np.abs(head) < OFF_SCREEN)
    if is_far_outside.any():
        row = int(is_far_outside.argmax())
        raise UnreadableError(
            f"{head[row]:g} lies far outside the samples, so the first numbers look like a header",
            "Delete them, or start each with #, and give the rate with --sample-rate.",
            place(row),
        )
