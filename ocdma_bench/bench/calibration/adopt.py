"""Put a new calibration to use: save it beside the bench file, and name it there."""

import os
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ocdma_bench.errors import InputError
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.text.decode import UNREADABLE, read_text
from ocdma_bench.text.replacing import draft_for


def dated_path(calibration: Calibration, bench_file: Path) -> Path:
    """Return a free name for a calibration beside the bench file, so that earlier calibrations stay."""
    stem = f"{bench_file.stem}-calibration-{datetime.fromisoformat(calibration.created_utc):%Y-%m-%d}"
    path = bench_file.with_name(f"{stem}.json")
    number = 1
    while path.exists():
        number += 1
        path = bench_file.with_name(f"{stem}-{number}.json")
    return path


def changes_for(calibration: Calibration, path: Path) -> dict[str, Any]:
    """Return the settings that make a bench use the calibration saved at `path`, for `Bench.change`."""
    changes: dict[str, Any] = {"modulator.calibration": str(path.absolute())}
    if calibration.bias_v is not None:
        # A bias in the settings would win over the calibrated one, and the curve holds only for that.
        changes["modulator.bias_v"] = None
    return changes


def name_in_bench_file(calibration: Calibration, path: Path, bench_file: Path) -> None:
    """Make the bench file use the calibration saved at `path`, and leave the rest of it as it was typed.

    If the file cannot be edited, it is left unchanged, and an InputError says what to write in it.
    """
    bench_file = bench_file.absolute()
    path = path.absolute()
    if path.is_relative_to(bench_file.parent):
        path = path.relative_to(bench_file.parent)
    name = path.as_posix()
    try:
        _edit(bench_file.resolve(), calibration, name)
    except (InputError, OSError, TOMLKitError) as error:
        remedy = f'Under [modulator], write calibration = "{name}"'
        if calibration.bias_v is not None:
            remedy += " and remove any bias_v"
        raise InputError(f"The calibration is saved, but {bench_file.name} cannot be edited. {remedy}.") from error


def _edit(bench_file: Path, calibration: Calibration, name: str) -> None:
    """Write the calibration's `name` into a bench file that is not a link, unless that would change anything else."""
    if not os.access(bench_file, os.W_OK):  # Renaming a draft over it would not respect that.
        raise InputError(f"{bench_file} is read-only.")
    text = read_text(bench_file)
    if UNREADABLE in text:
        raise InputError(f"{bench_file} has letters in an unknown code page, which would be lost.")
    document = tomlkit.parse(text)
    section = document.setdefault("modulator", tomlkit.table())
    section["calibration"] = name
    if calibration.bias_v is not None:
        section.pop("bias_v", None)

    wanted = load_settings(bench_file).changed(changes_for(calibration, bench_file.parent / name))
    with draft_for(bench_file) as draft:
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")
        if load_settings(draft).to_dict() != wanted.to_dict():
            raise InputError(f"{bench_file} would not give the wanted settings after the edit.")
