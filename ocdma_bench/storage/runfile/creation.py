"""The parts a run file is built from, and how an empty one comes to be on the disk."""

import errno
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ocdma_bench.errors import BenchError
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import checksum, to_json
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import rename

_FULL = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}


class RunWriteError(BenchError):
    """The disk is full or gone. The file holds everything up to the call that failed."""


def create_list(group: h5py.Group, name: str, dtype: Any, chunk: int, *width: int) -> None:
    group.create_dataset(name, (0, *width), dtype, maxshape=(None, *width), chunks=(chunk, *width))


def put_json(group: h5py.Group, name: str, value: Any) -> None:
    text = to_json(value)
    dataset = group.create_dataset(name, data=np.bytes_(text))
    dataset.attrs["crc32"] = np.uint32(checksum(text, dataset.name))


def empty_run(header: dict[str, Any]) -> bytes:
    image = io.BytesIO()
    with layout.open_hdf5(image, "w") as file:
        file.attrs["format"] = np.bytes_(layout.FORMAT)
        file.attrs["format_version"] = layout.FORMAT_VERSION
        seal = np.zeros(1, layout.SEAL)
        seal["crc32"] = layout.row_checksum(seal, "/seal/0")
        file["seal"] = seal
        put_json(file, "header", header)
        create_list(file, "contents", layout.CONTENTS, 64)
        create_list(file, "events", np.uint8, 2048)
        file.create_group("segments")
    return image.getvalue()


def put_in_place(path: Path, image: bytes) -> None:
    """Make a new file of `image`, in such a way that it never holds a part of it."""
    target = claim_output(path, overwrite=False, kind="a run").resolve()
    target.touch(exist_ok=False)  # Of two runs that start at once, only one gets the name.
    partial = target.with_name(f".{target.name}.new")
    try:
        partial.write_bytes(image)
        rename(partial, target)
    except OSError as error:
        for leftover in (partial, target):
            with suppress(OSError):
                leftover.unlink()
        raise write_error(path, error, "") from error


def write_error(path: Path, error: OSError, reassurance: str) -> RunWriteError:
    if error.errno in _FULL:
        return RunWriteError(f"{path}: the disk is full ({error.strerror}). {reassurance}Free some space to go on.")
    return RunWriteError(
        f"{path} cannot be written: {error.strerror or error}. {reassurance}"
        "Check the drive, and that no other program has the file open."
    )
