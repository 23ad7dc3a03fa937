"""Read and write bench files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ocdma_bench.errors import InputError
from ocdma_bench.settings.bench import FORMAT_VERSION, Settings
from ocdma_bench.settings.magnitudes import check_magnitude
from ocdma_bench.settings.validation import choices_of, validate
from ocdma_bench.text.decode import read_text
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import draft_for
from ocdma_bench.text.toml import read_toml

_FILE_KEYS = ("file", "calibration", "response_file")
_PLAN_KEYS = {"sweep", "search", "stop", "set", "zip"}
_BENCH_KEYS = {"address", "profile"}
"""A bench file's sections have these keys, and a profile's never do."""
_EXAMPLES: dict[str, Any] = {
    "generator.address": "TCPIP::generator.example::5025::SOCKET",
    "scope.address": "TCPIP::scope.example::5025::SOCKET",
    "laser.address": "USB0::0x1313::0x804F::M00000000::INSTR",
    "modulator.address": "COM3",
    "attenuator.address": "GPIB0::28::INSTR",
    "power_meter.address": "USB0::0x1313::0x8078::P0000000::INSTR",
    "code.file": "code.txt",
    "code.active": [1, 2, 3],
    "modulator.calibration": "calibration.json",
    "simulation.response_file": "s21.s2p",
}


def _may_be_profile(path: Path) -> bool:
    """Whether there is a file at `path` that is no bench file or plan. Those are often named after an instrument."""
    if not path.is_file():
        return False
    try:
        table = read_toml(path)
    except InputError:
        return True  # Its fault is reported when it is read as a profile.
    names_instruments = any(isinstance(section, dict) and _BENCH_KEYS & section.keys() for section in table.values())
    return not (names_instruments or _PLAN_KEYS & table.keys())


def _named_files(settings: Settings, folder: Path) -> dict[str, str]:
    """The settings that name a file, by "section.key". A profile is a file if one of that name is in `folder`."""
    named = {}
    for section, values in settings.model_dump(exclude_unset=True, exclude_none=True, exclude={"format"}).items():
        for key, value in values.items():
            if key in _FILE_KEYS or (key == "profile" and value.lower().endswith(".toml")):
                named[f"{section}.{key}"] = value
            elif key == "profile" and _may_be_profile(folder / f"{value}.toml"):
                named[f"{section}.{key}"] = f"{value}.toml"
    return named


def anchored(settings: Settings, folder: Path) -> Settings:
    """`settings` with the files that they name looked for in `folder`."""
    named = _named_files(settings, folder)
    return settings.changed({key: str((folder / Path(name).expanduser()).absolute()) for key, name in named.items()})


def load_settings(path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """A bench file's settings (without one, the defaults) with `overrides` applied.

    Files that the bench file names are looked for beside it, and those in `overrides` in the working folder.
    """
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"This {type(path).__name__} is no path of a bench file. Give settings as `overrides`.")
    if path is not None and Path(path).suffix.lower() == ".h5":
        raise InputError(f"{path} is not a bench file. Record to a run file with --out, and decode one with replay.")
    settings = Settings() if path is None else _read_bench_file(path)
    return anchored(settings.changed(overrides), Path.cwd()) if overrides else settings


def _read_bench_file(path: str | os.PathLike[str]) -> Settings:
    table = read_toml(path)
    if _PLAN_KEYS & table.keys():
        raise InputError(
            f"{path} is a campaign's plan, not a bench file. Run it with `ocdma-bench campaign {path} --out RUN.h5`."
        )
    settings = validate(Settings, table, path)
    for section, values in list(settings)[1:]:
        for name, value in values:
            check_magnitude(f"{section}.{name}", value)
    return anchored(settings, Path(path).parent)


def _existing_document(path: Path) -> tomlkit.TOMLDocument:
    """The file at `path` with its comments, or an empty one if it cannot be edited in place."""
    try:
        document = tomlkit.parse(read_text(path))
        if document.unwrap() == read_toml(path):
            return document
    except (InputError, TOMLKitError):
        pass
    return tomlkit.document()


def save_settings(settings: Settings, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the settings that were given explicitly. A file that is replaced keeps its comments."""
    path = claim_output(path, overwrite, kind="settings")
    folder = path.absolute().parent
    inside = {key: name for key, name in _named_files(settings, folder).items() if Path(name).is_relative_to(folder)}
    settings = settings.changed({key: Path(name).relative_to(folder).as_posix() for key, name in inside.items()})
    data = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    document = _existing_document(path)
    document["format"] = FORMAT_VERSION
    for section in list(Settings.model_fields)[1:]:
        values = data.get(section, {})
        if not values and section not in document:
            continue
        table = document.setdefault(section, tomlkit.table())
        for key in set(table) - set(values):
            del table[key]
        table.update({key: value for key, value in values.items() if table.get(key) != value})
    with draft_for(path) as draft:
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")


def describe_settings() -> dict[str, tuple[str, list[tuple[str, Any, str]]]]:
    """By section: its summary, and each key's name, default and description."""
    sections = {}
    for name, section in list(Settings())[1:]:
        keys = []
        for key, field in type(section).model_fields.items():
            choices = choices_of(field.annotation)
            listed = f" One of {', '.join(map(str, choices))}." if len(choices) > 1 else ""
            keys.append((key, section.model_dump(mode="json")[key], f"{field.description}{listed}"))
        sections[name] = (type(section).__doc__ or "").splitlines()[0], keys
    return sections


def template() -> str:
    """A bench file that explains every setting and changes none."""
    lines = [
        "# A bench file for ocdma-bench. As it stands, it describes the simulated bench.",
        "# For real instruments, give [generator] and [scope] addresses, then run `ocdma-bench check --trial` on it.",
        '# To change a setting, remove the "# " before it. Numbers may carry units: "5 MHz", "-3 dBm".',
        f"format = {FORMAT_VERSION}",
    ]
    for section, (summary, keys) in describe_settings().items():
        lines += ["", f"[{section}]", f"# {summary}"]
        for key, default, description in keys:
            shown = _EXAMPLES.get(f"{section}.{key}", "auto") if default is None else default
            lines.append(f"# {f'{key} = {tomlkit.item(shown).as_string()}':<34} # {description}")
    return "\n".join(lines) + "\n"
