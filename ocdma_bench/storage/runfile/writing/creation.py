"""Making an empty run file, and the lists and texts that a run file is built from."""

import errno
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import checksum, to_json
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import draft_for

_DISK_FULL = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}


class RunWriteError(BenchError):
    """The disk is full or gone. The file holds everything up to the call that failed."""


def create_list(group: h5py.Group, name: str, dtype: Any, *, chunk_rows: int, row_shape: tuple[int, ...] = ()) -> None:
    """Add an empty dataset to which rows can be appended. HDF5 makes room for `chunk_rows` of them at a time."""
    group.create_dataset(name, (0, *row_shape), dtype, maxshape=(None, *row_shape), chunks=(chunk_rows, *row_shape))


def put_json(group: h5py.Group, name: str, value: Any) -> None:
    """Add a dataset that holds `value` as JSON, with its checksum as an attribute."""
    text = to_json(value)
    dataset = group.create_dataset(name, data=np.bytes_(text))
    dataset.attrs["crc32"] = np.uint32(checksum(text, dataset.name))


def create_run_file(path: Path, header: dict[str, Any]) -> None:
    """Make a run file with no segments at `path`, in such a way that it never holds only a part of one."""
    image = _empty_run(header)
    target = claim_output(path, overwrite=False, kind="a run").resolve()
    target.touch(exist_ok=False)  # Of two runs that start at once, only one gets the name.
    try:
        with draft_for(target) as draft:
            draft.write_bytes(image)
    except (OSError, InputError) as error:
        with suppress(OSError):
            target.unlink()
        # A refused rename comes as an InputError, but nothing that the user gave is wrong here.
        refusal = error if isinstance(error, OSError) else error.__cause__
        assert isinstance(refusal, OSError)
        raise write_error(path, refusal) from error


def _empty_run(header: dict[str, Any]) -> bytes:
    """Return the bytes of a run file that has this header and no segments."""
    image = io.BytesIO()
    with layout.open_hdf5(image, "w") as file:
        file.attrs["format"] = np.bytes_(layout.FORMAT)
        file.attrs["format_version"] = layout.FORMAT_VERSION
        seal = np.zeros(1, layout.SEAL)
        seal["crc32"] = layout.row_checksum(seal, "/seal/0")
        file["seal"] = seal
        put_json(file, "header", header)
        create_list(file, "contents", layout.CONTENTS, chunk_rows=64)
        create_list(file, "events", np.uint8, chunk_rows=2048)
        file.create_group("segments")
    return image.getvalue()


def write_error(path: Path, error: OSError, reassurance: str = "") -> RunWriteError:
    """Return the error for a failed write. `reassurance` is a sentence on what is safe, with a space after it."""
    if error.errno in _DISK_FULL:
        return RunWriteError(f"{path}: the disk is full ({error.strerror}). {reassurance}Free some space to go on.")
    return RunWriteError(
        f"{path} cannot be written: {error.strerror or error}. {reassurance}"
        "Check the drive, and that no other program has the file open."
    )
