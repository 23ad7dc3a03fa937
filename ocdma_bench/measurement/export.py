"""Results and captures for other programs: pandas and MATLAB."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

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
    """A row for each result, or for each of its users, with the columns of a report's CSV."""
    listed = list(results) if isinstance(results, Iterable) and not isinstance(results, str | Mapping) else [results]
    checked = [each for each in listed if isinstance(each, Result)]
    for kind in (type(each).__name__ for each in listed if not isinstance(each, Result)):
        raise InputError(f"This {kind} is not a result. Give what measure, replay, simulate or run_campaign returned.")
    try:
        import pandas
    except ImportError:
        raise BenchError("to_dataframe needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame((user_rows if per_user else result_rows)(checked))


def write_mat(path: str | os.PathLike[str], variables: Iterable[tuple[str, Any]], overwrite: bool) -> None:
    """A version 5 file, written one variable at a time. It takes its name only once it is whole."""
    from scipy.io import savemat

    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".mat":
        raise InputError(f"{path} is not the name of a MATLAB file. Give one that ends in .mat.")
    path = claim_output(path, overwrite)
    with draft_for(path) as draft, draft.open("wb") as file:
        for name, value in variables:
            fields = value.values() if isinstance(value, Mapping) else ()
            if sum(getattr(each, "nbytes", 0) for each in fields) >= _MAT_VARIABLE_BYTES:
                raise InputError(f"{name} is over the 2 GB that MATLAB can load at once. Use ob.open_run instead.")
            savemat(file, {name: _for_matlab(value)}, long_field_names=True, oned_as="column")


def _for_matlab(value: Any) -> Any:
    """Numbers become doubles, since MATLAB's arithmetic on integers rounds; None becomes an empty matrix."""
    if isinstance(value, Mapping):
        return {re.sub(r"\W", "_", key)[:_MAT_NAME_CHARACTERS]: _for_matlab(each) for key, each in value.items()} or []
    if isinstance(value, list | tuple) and any(isinstance(each, Mapping | str) for each in value):
        return np.fromiter(map(_for_matlab, value), object)
    if isinstance(value, str):
        return str(value)
    return value if isinstance(value, np.ndarray | bool) else np.array([] if value is None else value, dtype=float)
