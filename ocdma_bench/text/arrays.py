"""NumPy's .npy files, read without unpickling."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError

NPY_MAGIC = b"\x93NUMPY"


def read_npy(path: Path, max_values: int, name: str = "") -> NDArray[Any]:
    """Return the array of real numbers in a .npy file. Messages call the file `name`, or else by its path."""
    name = name or str(path)
    try:
        # Mapping checks the declared shape against the size of the file before any memory is taken.
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # A damaged header fails in NumPy's parser with errors of many types.
        raise InputError(
            f"{name} is cut off, damaged, or holds Python objects, which are never loaded ({error}). "
            "Save an array of numbers with numpy.save."
        ) from None
    dtype = mapped.dtype
    size = mapped.size
    array = np.array(mapped) if dtype.kind in "biuf" and 0 < size <= max_values else None
    del mapped  # Windows cannot delete a mapped file.
    if array is None:
        raise InputError(f"{name} holds {size:,} values of type {dtype}. Save 1 to {max_values:,} real numbers.")
    return array
