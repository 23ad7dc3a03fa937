"""Reading HDF5 without leaving the file: links, external storage and virtual datasets are refused."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ocdma_bench.storage.traces.checks import UnreadableError, check_samples, check_unpacked, damaged


def open_file(path: Path) -> h5py.File:
    """Open a file to read it, even if the program that wrote it still holds its lock."""
    return h5py.File(path, "r", locking=False)


def members(group: Any) -> dict[str, Any]:
    """Return the groups and datasets that `group` holds, by name."""
    by_name = {}
    for name in group:
        if not isinstance(name, str):  # h5py gives bytes for a name that is not UTF-8.
            raise damaged("a name in it is not text")
        if group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise _link_refusal(f"'{name}' in it is a link")
        member = group[name]
        if is_dataset(member) and (member.is_virtual or member.external):
            raise _link_refusal(f"'{name}' in it is a link to data in other files")
        by_name[name] = member
    return by_name


def _link_refusal(link: str) -> UnreadableError:
    return UnreadableError(f"{link}, and links are not followed", "Save the samples in the file.")


def scalar_attributes(member: Any) -> dict[str, NDArray[Any]]:
    """Return those attributes of a group or dataset that are single numbers, by name."""
    attributes = {name: np.asarray(value) for name, value in member.attrs.items() if isinstance(name, str)}
    return {name: value for name, value in attributes.items() if value.dtype.kind in "iuf" and value.size == 1}


def is_group(member: Any) -> bool:
    return isinstance(member, h5py.Group)


def is_dataset(member: Any) -> bool:
    return isinstance(member, h5py.Dataset)


def holds_numbers(member: Any) -> bool:
    return is_dataset(member) and member.dtype.kind in "biuf" and bool(member.size)


def holds_text(dataset: Any) -> bool:
    return h5py.check_string_dtype(dataset.dtype) is not None


def numbers(dataset: Any) -> NDArray[Any]:
    """Return the values of a dataset in this PC's byte order, once its size is known to be within the limits."""
    if not holds_numbers(dataset):
        raise UnreadableError(f"'{dataset.name}' in it holds no numbers", "Save the waveform again.")
    check_samples(dataset.size)
    check_unpacked(dataset.nbytes, dataset.id.get_storage_size())
    return dataset[...].astype(dataset.dtype.newbyteorder("="), copy=False)
