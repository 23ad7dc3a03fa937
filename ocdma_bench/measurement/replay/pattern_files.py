"""Read the pattern that was sent, for a signal that has no frame.

A pattern is one value for each symbol. It comes from an array, a text file, a file of variables, or a variable of the
sample file. Its distinct values are numbered from 0 as levels, and values that are nearly equal make one level.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import PathLike
from ocdma_bench.coding.code import number_array
from ocdma_bench.errors import InputError
from ocdma_bench.measurement.replay.scope_files import Source
from ocdma_bench.notices import Hint
from ocdma_bench.storage.traces import read_variable, read_vectors
from ocdma_bench.text.decode import MAX_TEXT_BYTES, existing_file
from ocdma_bench.text.symbols import MAX_LEVELS, as_levels, read_levels, read_matrix

_NEAR_SHARE_OF_RANGE = 0.03
"""Values within this share of the pattern's range may be one level. Those of PAM-16 lie 0.067 of it apart."""
_NEAR_SHARE_OF_STEP = 0.25
"""They must also lie within this share of the widest step, so that unevenly spaced levels stay apart."""
_LEAST_SHARE = 0.1
"""Each level that they make must have this part of an even share of the symbols, or a stray value made the range."""
_MERGED = (
    "The pattern's {distinct} values lie in {levels} close groups, which are counted as {levels} levels. If each is a "
    "level of its own, number them 0, 1, 2 and so on."
)


@dataclass(frozen=True, eq=False)
class SentPattern:
    """This holds the (N,) `levels` of a pattern, numbered from 0, and the `hints` that say how its values were read."""

    levels: NDArray[np.uint8]
    hints: tuple[Hint, ...] = ()
    variable: str | None = None
    """This variable of the sample file holds the pattern, if one does."""


def read_pattern(source: Source, pattern: PathLike | ArrayLike) -> SentPattern:
    """Read `pattern`: an array, a file, FILE:VARIABLE, or the name of a variable of the file `source`."""
    if not isinstance(pattern, str | os.PathLike):
        return _from_values(pattern, "`pattern`")
    if Path(pattern).is_file():
        return _from_file(Path(pattern))
    file, _, variable = os.fspath(pattern).rpartition(":")
    if file and Path(file).is_file():
        return _from_values(read_variable(file, variable), f"The variable {variable}")
    if not isinstance(pattern, str) or not isinstance(source, str | os.PathLike):
        return _from_file(Path(pattern))
    try:
        values = read_variable(source, pattern)
    except InputError as error:
        raise InputError(f"The pattern {pattern} is neither a file nor a variable that can be read. {error}") from None
    return replace(_from_values(values, f"The variable {pattern}"), variable=pattern)


def _from_file(path: Path) -> SentPattern:
    """Read a text file, or the only variable of a file that can be a pattern."""
    vectors = read_vectors(existing_file(path, MAX_TEXT_BYTES))
    if vectors is None:
        return _from_text(path)
    if len(vectors) == 1:
        (values,) = vectors.values()
        return _from_values(values, str(path))

    patterns = {}
    for name, values in vectors.items():
        with suppress(InputError):
            patterns[name] = _from_values(values, name)
    if not patterns:
        raise InputError(
            f"{path} holds no pattern. Save one row or column of 2 to {MAX_LEVELS} distinct values, a symbol each."
        )
    first_name, first = next(iter(patterns.items()))
    if len(patterns) > 1:
        raise InputError(
            f"{path} holds several vectors that could be the pattern: {', '.join(patterns)}. Name the one that was "
            f"sent, as in {path}:{first_name}."
        )
    return first


def _from_text(path: Path) -> SentPattern:
    levels = read_levels(path)
    if levels.max() > 1:
        # Levels are only ranks, and cannot show which values are nearly equal. So a plain table is read by value too.
        with suppress(InputError):
            by_value = _from_values(read_matrix(path).ravel(), str(path))
            if by_value.hints and len(by_value.levels) == len(levels):
                return by_value
    return SentPattern(levels)


def _from_values(values: ArrayLike, name: str) -> SentPattern:
    """Number the `values` as levels, with those that are nearly equal as one. Messages call them `name`."""
    array = np.squeeze(number_array(values, name))
    groups = _close_groups(array)
    if groups is None:
        return SentPattern(as_levels(array, name))
    levels = as_levels(groups, name)
    with suppress(InputError):
        if np.array_equal(levels, as_levels(array, name)):  # They differ only by rounding.
            return SentPattern(levels)
    hint = Hint("merged_levels", _MERGED, distinct=len(np.unique(array)), levels=int(levels.max()) + 1)
    return SentPattern(levels, (hint,))


def _close_groups(array: NDArray[Any]) -> NDArray[np.intp] | None:
    """Return the (N,) group of each value, if nearly equal values make a few groups; otherwise None."""
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return None
    distinct = np.unique(array).astype(np.float64)
    if len(distinct) <= 2:
        return None
    steps = np.diff(distinct)
    near = min(_NEAR_SHARE_OF_RANGE * steps.sum(), _NEAR_SHARE_OF_STEP * steps.max())
    # A group ends at each step that is wider than `near`. These are the lowest and the highest value of each group.
    lowest = distinct[np.append(True, steps > near)]
    highest = distinct[np.append(steps > near, True)]
    nothing_merges = len(lowest) == len(distinct)
    if nothing_merges or len(lowest) > MAX_LEVELS or np.max(highest - lowest) > near:
        return None
    groups = np.searchsorted(lowest, array, side="right") - 1
    if np.bincount(groups).min() < _LEAST_SHARE * len(array) / len(lowest):
        return None
    return groups
