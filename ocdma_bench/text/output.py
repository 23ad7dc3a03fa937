"""The check made before any output file is written, and what to say if writing fails all the same."""

import os
from pathlib import Path
from typing import Literal

from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import as_path
from ocdma_bench.text.replacing import held_open, patiently

OutputKind = Literal["settings", "a run"]
_KIND_BY_SUFFIX: dict[str, OutputKind] = {".toml": "settings", ".h5": "a run", ".hdf5": "a run"}


def claim_output(path: str | os.PathLike[str], overwrite: bool, kind: OutputKind | None = None) -> Path:
    """Return `path`, once it is known that a file can be written there without losing one unasked.

    Settings and runs are replaced only by their own `kind`: anything else is a slip of the hand.
    """
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name for the output.")
    existing_kind = _KIND_BY_SUFFIX.get(path.suffix.lower(), kind)
    if path.exists() and existing_kind != kind:
        raise InputError(f"{path} holds {existing_kind}, and this output is something else. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or add --overwrite to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only, or its folder is. Choose another place.")
    if path.is_file():
        _refuse_if_held(path)
    return path


def _refuse_if_held(path: Path) -> None:
    """Refuse a file that another program holds open. Windows would not let it be replaced."""
    try:
        patiently(lambda: path.open("r+b").close())
    except PermissionError:
        raise held_open(path) from None


def explain_os_error(error: OSError) -> str:
    """Return the file, the cause and the next step, for an error that nothing nearer to it has explained."""
    where = f"{error.filename}: " if error.filename else ""
    if isinstance(error, PermissionError):
        advice = "If another program has it open, close it. Otherwise check its permissions."
    else:
        advice = "Check the path, its permissions and the free space."
    return f"{where}{error.strerror or error}. {advice}"
