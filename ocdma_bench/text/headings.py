"""The headings of a table's columns: the rows in which they stand, and the name and the unit that each gives."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ocdma_bench.text.cells import cell_at
from ocdma_bench.text.numbers import tidy
from ocdma_bench.text.quantity import unit_factor

_LONGEST_HEADING = 200
_UNIT_IN_BRACKETS = re.compile(r"(.*?) *[(\[]([^()\[\]]*)[)\]]")
_BARE_UNIT_FORMS = (
    re.compile(r"(?i)(?:(.*) )?in (\S+)"),  # Time in ms
    re.compile(r"(.*?) ?[_/] ?(\w{1,7})"),  # time_ms, or Time / ms
    re.compile(r"(?i)(CH\d)(m?V)"),  # CH1V
    re.compile(r"(?i)(.+) ([mu\u03bc]?V)"),  # Signal mV
    re.compile(r"(?i)(time|zeit|t(?= )) ?(\w{1,12})"),  # Time us, or TimeNs
)
"""Each of these gives a name, and then a word that is taken for its unit only if it is a known one."""
_TIME_NAME = re.compile(
    r"(?i)t|x|x.?(axis|value)|(relative )?time\w*( ?(axis|stamp|tags?))?|zeit|temps|tiempo|tempo|时间|時間"
)
_COUNTER_NAME = re.compile(r"(?i)sequence|index|samples?( ?(no\.?|number|index))?|points?|n|no\.?|#|id|row")
_LONG_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_SHORT_UNIT = re.compile(r"[(\[]?\D{0,3}[)\]]?")
_ONLY_MARKS = re.compile(r"[-\u2014=_~*#?.:+|()\[\] ]*")


def factor_to(unit: str, written: str) -> float | None:
    """Return how many `unit` make one `written`, such as "ms" or "milliseconds", or None for another kind of unit."""
    for long, short in _LONG_PREFIXES.items():
        written = re.sub(f"(?i)^{long} ?", short, written)
    return unit_factor(written, unit)


def is_unit(text: str) -> bool:
    """Tell whether `text` is a unit that a scope writes. Rigol gives "Sequence" as the unit of its row numbers."""
    return any(factor_to(unit, text) for unit in ("s", "V", "A", "W")) or text.lower() == "sequence"


def without_rules(rows: Sequence[list[str]]) -> list[list[str]]:
    """Return the rows that say something. A rule, such as "-,-" or "=====", must not hide the headings above it."""
    return [row for row in rows if not _ONLY_MARKS.fullmatch(tidy("".join(row)))]


class Heading(NamedTuple):
    """A heading gives the name and the unit of a column. Either may be empty."""

    name: str = ""
    unit: str = ""

    @classmethod
    def parse(cls, text: str) -> "Heading":
        """Return ("Time", "ms") for "Time (ms)", "Time in ms" or "Time_ms"."""
        text = tidy(text[:_LONGEST_HEADING]).lstrip("#% ")
        for form in (_UNIT_IN_BRACKETS, *_BARE_UNIT_FORMS):
            match = form.fullmatch(text)
            if not match:
                continue
            name = match[1] or ""
            unit = match[2].strip()
            if name.lower() == "time tags":  # Infiniium puts a channel's name in the brackets.
                return cls(name)
            if form is _UNIT_IN_BRACKETS or is_unit(unit):
                return cls(name, unit)
            break
        return cls(text)

    @property
    def is_blank(self) -> bool:
        return not self.name and not self.unit

    @property
    def name_is_time_unit(self) -> bool:
        """This tells whether the name is itself a unit of time, such as "Second". A lone "s" may be any signal."""
        return len(self.name) > 1 and bool(factor_to("s", self.name))

    @property
    def states_time_unit(self) -> bool:
        return bool(factor_to("s", self.unit)) or self.name_is_time_unit

    @property
    def names_time(self) -> bool:
        """This tells whether the column is one of times, by its name or by its unit."""
        return bool(_TIME_NAME.fullmatch(self.name)) or self.states_time_unit

    @property
    def names_counter(self) -> bool:
        """This tells whether the column is named like one that numbers the rows."""
        return bool(_COUNTER_NAME.fullmatch(self.unit) or _COUNTER_NAME.fullmatch(self.name))


class HeadingRows:
    """These are the last two of the rows `above` a table's numbers, in which the headings of its `columns` may stand.

    The lower row holds the names, or else the units of the names in the upper row. A missing row is an empty list.
    """

    def __init__(self, above: Sequence[list[str]], columns: list[int]) -> None:
        self.columns = columns
        self.upper_cells = above[-2] if len(above) > 1 else []
        self.lower_cells = above[-1] if above else []

    @cached_property
    def upper(self) -> list[Heading]:
        """This is the upper row, read as a heading for each column."""
        return [Heading.parse(cell_at(self.upper_cells, column)) for column in self.columns]

    @cached_property
    def lower(self) -> list[Heading]:
        """This is the lower row, read as a heading for each column."""
        return [Heading.parse(cell_at(self.lower_cells, column)) for column in self.columns]

    @property
    def units(self) -> list[str]:
        """This is the lower row, read as a unit for each column, whether or not they stand in brackets."""
        return [heading.name or heading.unit for heading in self.lower]

    def names_with_units(self) -> list[Heading]:
        """Return the names of the upper row with the units of the lower. Where that has none, a name keeps its own."""
        return [Heading(upper.name, unit or upper.unit) for upper, unit in zip(self.upper, self.units, strict=True)]

    def as_text(self) -> list[str]:
        """Return each column's heading as it was written, for a table whose units may be of any kind.

        A lower row of short words, such as "MHz" and "dB", is taken for units, and joined to the names above it.
        """
        lower = [cell_at(self.lower_cells, column) for column in self.columns]
        if not all(_SHORT_UNIT.fullmatch(cell) for cell in lower):
            return [cell.strip() for cell in lower]
        upper = [cell_at(self.upper_cells, column) for column in self.columns]
        return [f"{name} {unit}".strip() for name, unit in zip(upper, lower, strict=True)]
