"""A plan says what a campaign measures. It is read from TOML or a dict, and can be saved as TOML."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import tomlkit
from pydantic import Field, field_validator

from ocdma_bench.campaign.axes import axis_values, plain
from ocdma_bench.errors import InputError
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.section import Section
from ocdma_bench.settings.validation import validate
from ocdma_bench.storage.runfile import Keep
from ocdma_bench.text.labels import unit_of
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.quantity import parse_quantity
from ocdma_bench.text.ranges import check_point_count
from ocdma_bench.text.toml import read_toml

PLAN_VERSION = 1
_TOP_KEYS = ("bench", "note", "decoders", "keep", "repeats", "settle_s", "retries", "zip")
FILE_KEYS = (".file", "_file", ".calibration")
"""Endings of the settings that name a file. A profile may, too."""
Axis = dict[str, list[Any]]
"""Settings that move together, each with its values."""


class Stop(Section):
    """When a point has seen enough."""

    bits: int | None = Field(default=None, ge=1)
    errors: int | None = Field(default=None, ge=1)
    target_ber: float | None = Field(default=None, ge=1e-18, lt=0.5)
    error_free: bool = False


class Search(Section):
    """Find where the BER crosses a target. The numbers are in the unit of `setting`."""

    target_ber: float = Field(ge=1e-18, le=0.1)
    setting: str = "attenuator.attenuation_db"
    low: float
    high: float
    tolerance: float | None = Field(default=None, gt=0)

    @property
    def width(self) -> float:
        """The interval to aim for."""
        in_db = unit_of(self.setting) in ("dB", "dBm")
        return self.tolerance or (0.2 if in_db else abs(self.high - self.low) / 50)


class Plan(Section):
    """The keys of a plan file, which docs/campaigns.md describes."""

    format: int = Field(PLAN_VERSION, ge=1)
    bench: str | None = None
    note: str = ""
    decoders: tuple[str, ...] = ()
    keep: Keep = "all"
    repeats: int = Field(1, ge=1)
    settle_s: float = Field(0.0, ge=0, le=86400)
    retries: int = Field(2, ge=0, le=100)
    zip: tuple[tuple[str, ...], ...] = ()
    set: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)
    stop: Stop = Stop()
    search: Search | None = None

    @field_validator("format")
    @classmethod
    def _not_newer(cls, version: int) -> int:
        if version > PLAN_VERSION:
            raise ValueError(f"version {version} comes from a newer ocdma-bench. Upgrade to open it.")
        return version

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a plan file. The files it names are looked for beside it."""
        return cls.from_dict(read_toml(path), path)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], path: str | os.PathLike[str] | None = None) -> Self:
        """A plan from the keys of a plan file. Its settings are checked later, against the bench."""
        folder = Path(path).parent if path else Path()
        where = f"{path}: " if path else ""
        try:
            tidied = _tidied(data, folder)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        plan = validate(cls, tidied, path)
        try:
            plan._check()
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        return plan

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        path = claim_output(path, overwrite, kind="settings")
        data = {"format": PLAN_VERSION} | self.model_dump(mode="json", exclude_defaults=True)
        folder = path.absolute().parent
        if self.bench and Path(self.bench).is_relative_to(folder):
            data["bench"] = Path(self.bench).relative_to(folder).as_posix()
        path.write_text(tomlkit.dumps(_without_none(data)), encoding="utf-8")

    @property
    def axes(self) -> list[Axis]:
        """Slowest first. Zipped settings stand where the first of them does."""
        groups = {key: group for group in self.zip for key in group}
        return [
            {key: self.sweep[key] for key in group}
            for group in dict.fromkeys(groups.get(key, (key,)) for key in self.sweep)
        ]

    def _check(self) -> None:
        zipped = [key for group in self.zip for key in group]
        for key in zipped:
            if key not in self.sweep or zipped.count(key) > 1:
                raise InputError(f"zip names {key}. Name settings that are under [sweep], each once.")
        for axis in self.axes:
            if len({len(values) for values in axis.values()}) > 1:
                lengths = ", ".join(f"{key} has {len(values)}" for key, values in axis.items())
                raise InputError(f"zipped settings need as many values each, but {lengths}.")
        check_point_count(self.repeats * math.prod(len(next(iter(axis.values()))) for axis in self.axes))
        varied = [*self.sweep, *([self.search.setting] if self.search else [])]
        for key in varied:
            if key == "repeat":
                raise InputError("repeat is not a setting. Write repeats = 3 at the top of the plan.")
            if key in self.set or varied.count(key) > 1:
                raise InputError(f"{key} is given in two of [set], [sweep] and [search]. Keep one.")
            if key.endswith(".address") or key.startswith("limits."):
                raise InputError(f"{key} cannot be swept. Give it in the bench file.")
        if not varied and self.repeats == 1:
            raise InputError('there is nothing to sweep. Add [sweep] and a line like "code.users" = [8, 10, 13].')
        if self.search and (self.stop.errors or self.stop.target_ber or self.stop.error_free):
            raise InputError("a search decides by itself when to stop. Under [stop], keep only bits.")
        if self.search and self.search.low == self.search.high:
            raise InputError("search.low equals search.high. Put them on either side of the answer.")


def setting_name(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def _tidied(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`given` with setting names in one spelling, ranges written out, and paths made absolute."""
    data = {setting_name(key): value for key, value in given.items()}
    for section in set(data) & set(Settings.model_fields) - {"format"}:
        raise InputError(
            f'[{section}] belongs in a bench file. Name that with bench = "bench.toml", '
            f'or write "{section}.KEY" = VALUE under [set].'
        )
    for section, table in data.items():
        for key in {*map(setting_name, table)} & set(_TOP_KEYS) if isinstance(table, Mapping) else ():
            raise InputError(f"{key} stands under [{section}]. Move it to the top of the plan, above every [section].")
    data["set"] = {key: _anchored(key, plain(value), folder) for key, value in _by_setting(data, "set").items()}
    data["sweep"] = {
        key: [_anchored(key, value, folder) for value in axis_values(key, values)]
        for key, values in _by_setting(data, "sweep").items()
    }
    if isinstance(data.get("bench"), str | os.PathLike):
        data["bench"] = str((folder / Path(data["bench"]).expanduser()).absolute())
    if isinstance(groups := data.get("zip"), list | tuple):
        nested = all(isinstance(group, list | tuple) for group in groups)
        data["zip"] = [[setting_name(key) for key in group] for group in (groups if nested else [groups])]
    if isinstance(data.get("search"), Mapping):
        data["search"] = _in_setting_units({setting_name(key): value for key, value in data["search"].items()})
    return data


def _by_setting(data: Mapping[str, Any], section: str) -> dict[str, Any]:
    """A section by "section.key", whether its keys were quoted or not."""
    table = data.get(section, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{section} is a section. Write [{section}] once, with its settings on the lines below.")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = "." not in str(key) and isinstance(value, Mapping) and "start" not in value
        for name, item in ((f"{key}.{inner}", item) for inner, item in value.items()) if nested else [(key, value)]:
            if setting_name(name) in flat:
                raise InputError(f"{name} is given twice under [{section}]. Keep one.")
            flat[setting_name(name)] = item
    return flat


def names_a_file(key: str, value: Any) -> bool:
    """Return whether the setting `key` with this value is the name of a file."""
    if not isinstance(value, str | os.PathLike) or str(value).lower() in ("", "none", "auto"):
        return False
    return key.endswith(FILE_KEYS) or (key.endswith(".profile") and str(value).lower().endswith(".toml"))


def _anchored(key: str, value: Any, folder: Path) -> Any:
    return str((folder / Path(value).expanduser()).absolute()) if names_a_file(key, value) else value


def _in_setting_units(search: dict[str, Any]) -> dict[str, Any]:
    setting = setting_name(search.get("setting", Search.model_fields["setting"].default))
    unit = unit_of(setting)
    units = {"low": unit, "high": unit, "tolerance": "dB" if unit == "dBm" else unit}
    try:
        numbers = {key: parse_quantity(plain(search[key]), units[key]) for key in units if search.get(key) is not None}
    except InputError as error:
        raise InputError(f"search: low, high and tolerance are values of {setting}. {error}") from None
    return search | numbers | {"setting": setting}


def _without_none(value: Any) -> Any:
    """TOML has no None; in a setting, "auto" means the same."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_none(item) for item in value]
    return "auto" if value is None else value
