"""Results and captures for other programs: pandas and MATLAB."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.export import result_rows, user_rows
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import draft_for

if TYPE_CHECKING:
    import pandas  # type: ignore[import-untyped, unused-ignore]

_MAT_NAME_CHARACTERS = 63
_MAT_VARIABLE_BYTES = 2**31
"""MATLAB reads no larger variable from a file of this version."""


def to_dataframe(results: Result | Iterable[Result], *, per_user: bool = False) -> "pandas.DataFrame":
    """Return a table with a row for each result, or for each of its users, and the columns of a report's CSV."""
    checked = _as_results(results)
    try:
        import pandas
    except ImportError:
        raise BenchError("to_dataframe needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(user_rows(checked) if per_user else result_rows(checked))


def _as_results(given: object) -> list[Result]:
    """Return one result or several as a list, and raise InputError for anything else."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    results = []
    for item in items:
        if not isinstance(item, Result):
            raise InputError(
                f"This {type(item).__name__} is not a result. Give what measure, replay, simulate or run_campaign "
                "returned."
            )
        results.append(item)
    return results


def write_mat(path: PathLike, variables: Iterable[tuple[str, Any]], overwrite: bool) -> None:
    """Write a MATLAB file of version 5, one variable at a time. It takes its name only once it is whole."""
    from scipy.io import savemat

    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".mat":
        raise InputError(f"{path} is not the name of a MATLAB file. Give one that ends in .mat.")
    path = claim_output(path, overwrite)
    with draft_for(path) as draft, draft.open("wb") as file:
        for name, value in variables:
            fields = value.values() if isinstance(value, Mapping) else ()
            if sum(getattr(field, "nbytes", 0) for field in fields) >= _MAT_VARIABLE_BYTES:
                raise InputError(f"{name} is over the 2 GB that MATLAB can load at once. Use ob.open_run instead.")
            savemat(file, {name: _for_matlab(value)}, long_field_names=True, oned_as="column")


def _for_matlab(value: Any) -> Any:
    """Return `value` in the types that `savemat` writes as a structure, a cell array, a string or a matrix."""
    if value is None:
        return np.array([], dtype=float)
    if isinstance(value, Mapping):
        fields = {_field_name(key): _for_matlab(field) for key, field in value.items()}
        return fields or []
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping | str) for item in value):
        return np.fromiter(map(_for_matlab, value), object)
    if isinstance(value, str):
        return str(value)  # A hint is a subclass of str, whose attributes savemat would write instead.
    if isinstance(value, np.ndarray | bool):
        return value
    return np.array(value, dtype=float)  # MATLAB's arithmetic on integers rounds, so all numbers become doubles.


def _field_name(key: str) -> str:
    return re.sub(r"\W", "_", key)[:_MAT_NAME_CHARACTERS]
