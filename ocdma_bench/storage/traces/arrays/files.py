"""The variables of a NumPy, MATLAB or plain HDF5 file. Nothing in a file is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ocdma_bench.storage.traces import hdf5
from ocdma_bench.storage.traces.arrays import matlab
from ocdma_bench.storage.traces.arrays.matlab import COMPLEX, MAX_DEPTH, Variable
from ocdma_bench.storage.traces.checks import MAX_SAMPLES, check_samples, check_unpacked, damaged, parsing_binary
from ocdma_bench.text.arrays import NPY_MAGIC, read_npy
from ocdma_bench.text.decode import first_bytes

_HDF5_MAGIC = b"\x89HDF"
_MATLAB_HEADER_BYTES = 512
"""A MATLAB -v7.3 file is HDF5 after a header of this size."""


@parsing_binary()
def read_variables(path: Path) -> tuple[str, dict[str, Variable]]:
    """Return the name of the file's format, and its variables.

    A field is named "structure.field", and an entry "cell{2}". The one array of a .npy file has an empty name.
    """
    head = first_bytes(path)
    if head.startswith(NPY_MAGIC):
        return "NumPy array", {"": read_npy(path, MAX_SAMPLES, name="it")}
    if head.startswith(b"PK"):
        return "NumPy archive", _archived_variables(path)
    if head.startswith(_HDF5_MAGIC) or head.startswith(_HDF5_MAGIC, _MATLAB_HEADER_BYTES):
        with hdf5.open_file(path) as file:
            return "MATLAB" if file.userblock_size else "HDF5", _hdf5_variables(file)
    return "MATLAB", matlab.read_variables(path.read_bytes())


def _archived_variables(path: Path) -> dict[str, Variable]:
    """Return the variables of a .npz file. Text is passed over."""
    variables: dict[str, Variable] = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        members = archive.zip.infolist()
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        for member in members:
            name = member.filename.removesuffix(".npy")
            dtype = _checked_type(archive.zip, member)
            if dtype.kind in "biuf":
                variables[name] = archive[member.filename]
            elif dtype.kind not in "SU":
                variables[name] = _why_unreadable(dtype)
    return variables


def _checked_type(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.dtype[Any]:
    """Return the type of an archived array, once its shape is known to agree with its size.

    NumPy trusts the shape. A larger one would take the memory first, and a smaller one would give a part of the array,
    whose checksum is not verified.
    """
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.kind in "biuf" and math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise damaged(f"the shape of {member.filename} does not match its size")
    return dtype


def _hdf5_variables(file: Any) -> dict[str, Variable]:
    """Return the datasets of an open HDF5 file, and those of its attributes that are single numbers."""
    datasets = dict(_datasets(file, ""))
    check_samples(sum(dataset.size for dataset in datasets.values() if not isinstance(dataset, str)))
    variables: dict[str, Variable] = dict(hdf5.scalar_attributes(file))
    for name, dataset in datasets.items():
        variables[name] = dataset if isinstance(dataset, str) else hdf5.numbers(dataset)
    return variables


def _datasets(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each dataset of numbers with its name, and for any other dataset, words for what it is.

    Text, empty datasets, and MATLAB's own groups are passed over.
    """
    for key, member in hdf5.members(group).items():
        name = prefix + key
        if key.startswith("#") or member.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in member.attrs:
            continue
        if hdf5.is_group(member) and name.count(".") >= MAX_DEPTH:
            yield name, "nested too deeply"
        elif hdf5.is_group(member):
            yield from _datasets(member, f"{name}.")
        elif hdf5.holds_numbers(member):
            yield name, member
        elif hdf5.is_dataset(member) and member.size and not hdf5.holds_text(member):
            yield name, _why_unreadable(member.dtype)


def _why_unreadable(dtype: np.dtype[Any]) -> str:
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        return COMPLEX
    return "a cell array or objects" if dtype.kind == "O" else "not an array of plain numbers"
