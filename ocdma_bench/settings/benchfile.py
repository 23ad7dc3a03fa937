"""Read and write bench files, and make the commented one that `init` writes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.settings.bench import FORMAT_VERSION, SECTIONS, Settings
from ocdma_bench.settings.files import PLAN_SECTIONS, with_portable_path
from ocdma_bench.settings.validation import choices_of
from ocdma_bench.text.decode import read_text
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import draft_for
from ocdma_bench.text.toml import read_toml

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
"""The template shows these values for settings whose default is "auto"."""


def load_settings(path: PathLike | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Return a bench file's settings (without one, the defaults) with `overrides` applied.

    Files that the bench file names are looked for beside it, and those in `overrides` in the working folder.
    """
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"This {type(path).__name__} is no path of a bench file. Give settings as `overrides`.")
    settings = Settings() if path is None else _read_bench_file(path)
    return settings.changed(overrides) if overrides else settings


def _read_bench_file(path: PathLike) -> Settings:
    """Return the settings of a bench file. A run file or a plan given in its place is named as such."""
    if Path(path).suffix.lower() == ".h5":
        raise InputError(f"{path} is not a bench file. Record to a run file with --out, and decode one with replay.")
    table = read_toml(path)
    if PLAN_SECTIONS & table.keys():
        raise InputError(
            f"{path} is a campaign's plan, not a bench file. Run it with `ocdma-bench campaign {path} --out RUN.h5`."
        )
    return Settings.from_table(table, Path(path))


def save_settings(settings: Settings, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the settings that were given explicitly. A file that is replaced keeps its comments."""
    path = claim_output(path, overwrite, kind="settings")
    text = bench_file_text(settings, path.absolute().parent, _existing_document(path))
    with draft_for(path) as draft:
        draft.write_text(text, encoding="utf-8")


def bench_file_text(settings: Settings, folder: Path, document: tomlkit.TOMLDocument | None = None) -> str:
    """Return the text of a bench file that is to lie in `folder`. An existing `document` keeps its comments."""
    if document is None:
        document = tomlkit.document()
    document["format"] = FORMAT_VERSION
    given = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for section in SECTIONS:
        values = given.get(section, {})
        if not values and section not in document:
            continue
        table = document.setdefault(section, tomlkit.table())
        for key in set(table) - set(values):
            del table[key]
        for key, value in values.items():
            value = with_portable_path(f"{section}.{key}", value, folder.absolute())
            if table.get(key) != value:  # An unchanged line stays as it was typed.
                table[key] = value
    return tomlkit.dumps(document)


def _existing_document(path: Path) -> tomlkit.TOMLDocument | None:
    """Return the file at `path` with its comments, or None if there is none that can be edited in place."""
    try:
        document = tomlkit.parse(read_text(path))
        # `read_toml` forgives what is not strict TOML, and tomlkit may read such a file differently.
        reads_alike = document.unwrap() == read_toml(path)
    except (InputError, TOMLKitError):
        return None
    return document if reads_alike else None


def describe_settings() -> dict[str, tuple[str, list[tuple[str, Any, str]]]]:
    """Return, for each section, its summary and the name, default and description of each of its keys."""
    default_settings = Settings()
    sections = {}
    for name in SECTIONS:
        section = getattr(default_settings, name)
        defaults = section.model_dump(mode="json")
        keys = []
        for key, field in type(section).model_fields.items():
            description = field.description
            choices = choices_of(field.annotation)
            if len(choices) > 1:
                description += f" One of {', '.join(map(str, choices))}."
            keys.append((key, defaults[key], description))
        summary = (type(section).__doc__ or "").splitlines()[0]
        sections[name] = (summary, keys)
    return sections


def template() -> str:
    """Return a bench file that explains every setting and changes none."""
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
            assignment = f"{key} = {tomlkit.item(shown).as_string()}"
            lines.append(f"# {assignment:<34} # {description}")
    return "\n".join(lines) + "\n"
