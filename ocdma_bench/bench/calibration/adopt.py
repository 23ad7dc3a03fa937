"""Put a new calibration to use: save it beside the bench file, and name it there."""

import os
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ocdma_bench.errors import InputError
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.text.decode import UNREADABLE, read_text
from ocdma_bench.text.replacing import copy_permissions, rename


def dated_path(calibration: Calibration, bench_file: Path) -> Path:
    """A free name beside the bench file, so that earlier calibrations stay."""
    stem = f"{bench_file.stem}-calibration-{datetime.fromisoformat(calibration.created_utc):%Y-%m-%d}"
    paths = (bench_file.with_name(f"{stem}{f'-{n}' if n > 1 else ''}.json") for n in count(1))
    return next(path for path in paths if not path.exists())


def changes_for(calibration: Calibration, path: Path) -> dict[str, Any]:
    """The settings that make a bench use the calibration saved at `path`, for `Bench.change`."""
    # A bias in the settings would win over the calibrated one, and the curve holds only for that.
    bias = {} if calibration.bias_v is None else {"modulator.bias_v": None}
    return {"modulator.calibration": str(path.absolute()), **bias}


def name_in_bench_file(calibration: Calibration, path: Path, bench_file: Path) -> None:
    """Make `changes_for` in the bench file and leave the rest as typed. Raises `InputError` if it cannot be edited."""
    bench_file, path = bench_file.absolute(), path.absolute()
    name = (path.relative_to(bench_file.parent) if path.is_relative_to(bench_file.parent) else path).as_posix()
    draft = bench_file.with_name(f"{bench_file.name}.{os.getpid()}.tmp")
    try:
        text = read_text(bench_file)
        document = tomlkit.parse(text)
        section = document.setdefault("modulator", tomlkit.table())
        section["calibration"] = name
        if calibration.bias_v is not None:
            section.pop("bias_v", None)
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")
        wanted = load_settings(bench_file).changed(changes_for(calibration, path))
        if load_settings(draft).to_dict() == wanted.to_dict() and UNREADABLE not in text:
            if os.access(bench_file, os.W_OK):
                copy_permissions(bench_file, draft)
                rename(draft, bench_file.resolve())
                return
            raise PermissionError
    except (InputError, OSError, TOMLKitError):
        pass
    finally:
        draft.unlink(missing_ok=True)
    raise InputError(
        f'The calibration is saved, but {bench_file.name} cannot be edited. Under [modulator], write calibration = "'
        f'{name}"{"" if calibration.bias_v is None else " and remove any bias_v"}.'
    )
