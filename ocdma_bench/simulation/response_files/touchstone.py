"""S21 from a two-port Touchstone file, of version 1 or 2."""

import re
from pathlib import Path

import numpy as np

from ocdma_bench.errors import InputError
from ocdma_bench.simulation.response_files.trace import HERTZ, Column, Trace, decibels
from ocdma_bench.text.numbers import plain_number

_COMMENT = re.compile(r"!.*")
_OPTION_LINE = re.compile(r"(?m)^[ \t]*#(.*)")
_OPTION = re.compile(r"[kmg]?hz|[syzhgr]|db|ma|ri|[\d.,e+]+")
_KEYWORD_LINE = re.compile(r"(?m)^[ \t]*\[([^\]\n]+)\](.*)")
_PADDING = "\0\x1a \t\n"
"""Some analysers end a file with the NUL of a C string, or fill its last block with them."""
_TWO_PORT_VALUES = 9
"""A frequency and four pairs of numbers make one point."""
_NOISE_VALUES = 5
"""A line of noise parameters has this many numbers."""
_S21_COLUMN = {"21_12": 3, "12_21": 5}
"""S21 begins in this column, for each order of the data."""


def is_touchstone(path: Path, text: str) -> bool:
    """Return whether the file's name or its option line marks it as Touchstone."""
    # A table may be headed "# Hz dB", so under another name a Touchstone file must give its parameter or impedance.
    return bool(re.fullmatch(r"(?i)\.(s\d+p|ts)", path.suffix) or {"s", "r"} & set(_options(text)))


def read_touchstone(path: Path, text: str) -> Trace:
    """Return S21 from the `text` of the file at `path`."""
    options = _options(text)
    text = _COMMENT.sub("", text).rstrip(_PADDING)
    keywords = {key.lower(): value.strip().lower() for key, value in _KEYWORD_LINE.findall(text)}
    suffix = re.fullmatch(r"(?i)\.s(\d+)p", path.suffix)
    ports = keywords.get("number of ports", suffix[1] if suffix else "2")
    if ports != "2" or set(options) & set("yzhg") or keywords.get("matrix format", "full") != "full":
        raise InputError(f"{path} does not hold the S-parameters of two ports. Save those of your link as .s2p.")

    points = _points(path, text, has_sections="network data" in keywords)
    unit = next((option for option in options if option in HERTZ), "ghz")
    frequencies_hz = points[:, 0] * HERTZ[unit]
    column = _S21_COLUMN.get(keywords.get("two-port data order", ""), _S21_COLUMN["21_12"])
    first, second = points[:, column : column + 2].T
    if "ri" in options:
        return Trace.from_parts(frequencies_hz, first, second)
    return Trace(frequencies_hz, first if "db" in options else decibels(first), np.radians(second))


def _options(text: str) -> list[str]:
    """Return the words of the option line, such as "# Hz S DB R 50", in lower case. Without one there are none."""
    for line in _OPTION_LINE.findall(text):
        words: list[str] = _COMMENT.sub("", line).lower().split()
        if words and all(map(_OPTION.fullmatch, words)):
            return words
    return []


def _points(path: Path, text: str, has_sections: bool) -> Column:
    """Return the network data (N, 9). A point may run over several lines."""
    values: list[float] = []
    in_network_data = not has_sections
    for line_number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if line.lstrip().startswith("["):
            in_network_data = "[network data]" in line.lower()
        elif in_network_data and cells and not cells[0].startswith("#"):
            numbers = [_number(cell, path, line_number) for cell in cells]
            if _begins_noise_data(values, numbers):
                break
            values += numbers
    if len(values) % _TWO_PORT_VALUES or not (np.diff(values[::_TWO_PORT_VALUES]) >= 0).all():
        raise InputError(f"{path} does not hold nine numbers at each of rising frequencies. Save it again as .s2p.")
    return np.reshape(values, (-1, _TWO_PORT_VALUES))


def _begins_noise_data(values: list[float], numbers: list[float]) -> bool:
    """Return whether a line of `numbers` is the first of the noise parameters, whose frequencies start again."""
    if not values or len(values) % _TWO_PORT_VALUES or len(numbers) != _NOISE_VALUES:
        return False
    return numbers[0] <= values[-_TWO_PORT_VALUES]


def _number(cell: str, path: Path, line_number: int) -> float:
    """Return the value of a cell with either decimal mark."""
    plain = plain_number(cell, "," if "," in cell else ".")
    if plain is None:
        raise InputError(f"{path}, line {line_number}: {cell[:40]!r} is not a number. Correct it.")
    return float(plain)
