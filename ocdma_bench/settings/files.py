"""Which settings name a file, and which file they name.

A relative name is made absolute at the moment when it is given, by `Settings.from_table` or `Settings.changed`. From
then on it means the same file whatever the working folder, in a worker process, and when a campaign is resumed.

A `profile` names either a built-in profile or the user's own file. It is a file if it ends in ".toml", or if adding
".toml" gives the name of a profile that lies in the folder.
"""

import os
from pathlib import Path
from typing import Any

from ocdma_bench.errors import InputError
from ocdma_bench.settings.validation import WORDS_FOR_NONE
from ocdma_bench.text.toml import read_toml

PLAN_SECTIONS = {"sweep", "search", "stop", "set", "zip"}
"""A TOML file that has one of these at its top is a campaign's plan."""
_FILE_SETTINGS = ("code.file", "modulator.calibration", "simulation.response_file")
_INSTRUMENT_KEYS = {"address", "profile"}
"""A bench file's sections have these keys, and a profile's never do."""


def is_file_name(key: str, value: Any) -> bool:
    """Return whether `value` names a file for the setting `key`, whatever files exist. A bare profile name does not."""
    if not isinstance(value, str | os.PathLike) or str(value).lower() in WORDS_FOR_NONE:
        return False
    if key.endswith(".profile"):
        return str(value).lower().endswith(".toml")
    return key in _FILE_SETTINGS


def named_file(key: str, value: Any, folder: Path = Path()) -> Path | None:
    """Return the absolute path of the file that the setting `key` names, or None if `value` does not name one.

    A relative name is looked for in `folder`, which by default is the working folder. The file need not exist.
    """
    if is_file_name(key, value):
        return absolute_path(value, folder)
    is_profile_name = key.endswith(".profile") and isinstance(value, str) and value.lower() not in WORDS_FOR_NONE
    if is_profile_name and _may_be_profile(folder / f"{value}.toml"):
        return absolute_path(f"{value}.toml", folder)
    return None


def with_absolute_path(key: str, value: Any, folder: Path) -> Any:
    """Return the value of the setting `key`, made absolute if it names a file in `folder`."""
    path = named_file(key, value, folder)
    return value if path is None else str(path)


def with_portable_path(key: str, value: Any, folder: Path) -> Any:
    """Return the value of the setting `key` as a file in `folder` should store it. This undoes `with_absolute_path`."""
    return name_within(value, folder) if is_file_name(key, value) else value


def absolute_path(name: str | os.PathLike[str], folder: Path) -> Path:
    """Return the path of the file `name`, which may be relative to `folder` or begin with "~"."""
    # `Path.expanduser` would raise for a name such as "~draft.csv", which is nobody's home folder.
    return (folder / os.path.expanduser(name)).absolute()  # noqa: PTH111


def name_within(path: str, folder: Path) -> str:
    """Return `path` relative to `folder` if it lies there, so that the folder can be moved, and otherwise as it is."""
    if Path(path).is_relative_to(folder):
        return Path(path).relative_to(folder).as_posix()
    return path


def _may_be_profile(path: Path) -> bool:
    """Return whether there is a file at `path` that is no bench file or plan, which are often named after a model."""
    if not path.is_file():
        return False
    try:
        table = read_toml(path)
    except InputError:
        return True  # Its fault is reported when it is read as a profile.
    sections = [section for section in table.values() if isinstance(section, dict)]
    is_bench_file = any(_INSTRUMENT_KEYS & section.keys() for section in sections)
    is_plan = bool(PLAN_SECTIONS & table.keys())
    return not (is_bench_file or is_plan)
