"""A plan says what a campaign measures. It is read from TOML or a dict, and can be saved as TOML.

Its [set] holds the settings that stay fixed, and its [sweep] gives a list or a range of values for each that varies.
Every swept setting is an axis of a grid, except that settings which are zipped move together along one axis. A [search]
varies one more setting at each point of the grid, to find where the BER crosses a target.

A plan knows nothing of the bench. `schedule.Schedule` checks its settings and lists its points.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomlkit
from pydantic import Field, field_validator

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.settings.bench import SECTIONS
from ocdma_bench.settings.files import absolute_path, is_file_name, name_within, with_absolute_path, with_portable_path
from ocdma_bench.settings.section import Section
from ocdma_bench.settings.validation import setting_name, validate
from ocdma_bench.storage.runfile import Keep
from ocdma_bench.text import ranges
from ocdma_bench.text.labels import unit_of
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.quantity import parse_quantity
from ocdma_bench.text.replacing import draft_for
from ocdma_bench.text.toml import read_toml

PLAN_VERSION = 1
Axis = dict[str, list[Any]]
"""An axis holds the settings that move together, each with its values."""
_TOP_KEYS = ("bench", "note", "decoders", "keep", "repeats", "settle_s", "retries", "zip")
"""These keys stand above every [section] of a plan file."""
_DEFAULT_WIDTH_DB = 0.2
_DEFAULT_WIDTHS_IN_RANGE = 50
"""A search that is not in decibels aims for its range divided by this."""


class Stop(Section):
    """The [stop] section says when a point has seen enough."""

    bits: int | None = Field(default=None, ge=1)
    errors: int | None = Field(default=None, ge=1)
    target_ber: float | None = Field(default=None, ge=1e-18, lt=0.5)
    error_free: bool = False


class Search(Section):
    """The [search] section asks where the BER crosses a target. Its numbers are in the unit of `setting`."""

    target_ber: float = Field(ge=1e-18, le=0.1)
    setting: str = "attenuator.attenuation_db"
    low: float
    high: float
    tolerance: float | None = Field(default=None, gt=0)

    @property
    def width(self) -> float:
        """The search ends when its interval is this narrow."""
        if self.tolerance:
            return self.tolerance
        if unit_of(self.setting) in ("dB", "dBm"):
            return _DEFAULT_WIDTH_DB
        return abs(self.high - self.low) / _DEFAULT_WIDTHS_IN_RANGE


class Plan(Section):
    """A `Plan` has the keys of a plan file, which docs/campaigns.md describes."""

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
    def load(cls, path: PathLike) -> Self:
        """Read a plan file. The files that it names are looked for beside it."""
        return cls.from_dict(read_toml(path), path)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], path: PathLike | None = None) -> Self:
        """Return the plan that has these keys of a plan file. Its settings are checked later, against the bench."""
        folder = Path(path).parent if path else Path()
        where = f"{path}: " if path else ""
        with _errors_begin_with(where):
            tidied = _tidied(data, folder)
        plan = validate(cls, tidied, path)
        with _errors_begin_with(where):
            plan._check_axes()
            plan._check_varied()
            plan._check_search()
        return plan

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the plan as TOML, without the keys at their defaults. Files in its folder are named relatively."""
        path = claim_output(path, overwrite, kind="settings")
        data: dict[str, Any] = {"format": PLAN_VERSION} | self.model_dump(mode="json", exclude_defaults=True)
        folder = path.absolute().parent
        if self.bench:
            data["bench"] = name_within(self.bench, folder)
        for key, value in data.get("set", {}).items():
            data["set"][key] = with_portable_path(key, value, folder)
        for key, values in data.get("sweep", {}).items():
            data["sweep"][key] = [with_portable_path(key, value, folder) for value in values]
        with draft_for(path) as draft:
            draft.write_text(tomlkit.dumps(_without_none(data)), encoding="utf-8")

    @property
    def varied(self) -> list[str]:
        """These are the swept settings, and after them the one that is searched."""
        searched = [self.search.setting] if self.search else []
        return [*self.sweep, *searched]

    @property
    def axes(self) -> list[Axis]:
        """The axis that changes most slowly comes first. Zipped settings stand where the first of them does."""
        zipped_with = {key: group for group in self.zip for key in group}
        groups = dict.fromkeys(zipped_with.get(key, (key,)) for key in self.sweep)
        return [{key: self.sweep[key] for key in group} for group in groups]

    def _check_axes(self) -> None:
        """Refuse a `zip` that does not fit the sweep, and a grid of too many points."""
        zipped = [key for group in self.zip for key in group]
        for key in zipped:
            if key not in self.sweep or zipped.count(key) > 1:
                raise InputError(f"zip names {key}. Name settings that are under [sweep], each once.")
        axis_lengths = []
        for axis in self.axes:
            lengths = {len(values) for values in axis.values()}
            if len(lengths) > 1:
                listed = ", ".join(f"{key} has {len(values)}" for key, values in axis.items())
                raise InputError(f"zipped settings need as many values each, but {listed}.")
            axis_lengths.append(lengths.pop())
        ranges.check_point_count(self.repeats * math.prod(axis_lengths))

    def _check_varied(self) -> None:
        """Refuse a plan that varies nothing, or varies what it may not."""
        varied = self.varied
        for key in varied:
            if key == "repeat":
                raise InputError("repeat is not a setting. Write repeats = 3 at the top of the plan.")
            if key in self.set or varied.count(key) > 1:
                raise InputError(f"{key} is given in two of [set], [sweep] and [search]. Keep one.")
            if key.endswith(".address") or key.startswith("limits."):
                raise InputError(f"{key} cannot be swept. Give it in the bench file.")
        if not varied and self.repeats == 1:
            raise InputError('there is nothing to sweep. Add [sweep] and a line like "code.users" = [8, 10, 13].')

    def _check_search(self) -> None:
        if self.search is None:
            return
        if self.stop.errors or self.stop.target_ber or self.stop.error_free:
            raise InputError("a search decides by itself when to stop. Under [stop], keep only bits.")
        if self.search.low == self.search.high:
            raise InputError("search.low equals search.high. Put them on either side of the answer.")


def plain_value(value: Any) -> Any:
    """Return `value` in the types that TOML and JSON have: no NumPy types, and lists for all sequences."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    return value


def _without_none(value: Any) -> Any:
    """Return `value` with "auto" for every None. TOML has no None, and in a setting "auto" means the same."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_none(item) for item in value]
    return "auto" if value is None else value


@contextmanager
def _errors_begin_with(where: str) -> Iterator[None]:
    """Put `where` before the message of an `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from None


# Reading a plan as people write it


def _tidied(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return `given` with its names in one spelling, its ranges written out, and its files found in `folder`."""
    data = {setting_name(key): value for key, value in given.items()}
    _refuse_misplaced_keys(data)
    fixed = _by_setting(data, "set")
    data["set"] = {key: with_absolute_path(key, plain_value(value), folder) for key, value in fixed.items()}
    swept = _by_setting(data, "sweep")
    data["sweep"] = {key: _swept_values(key, values, folder) for key, values in swept.items()}
    if isinstance(data.get("bench"), str | os.PathLike):
        data["bench"] = str(absolute_path(data["bench"], folder))
    if isinstance(data.get("zip"), list | tuple):
        data["zip"] = _zip_groups(data["zip"])
    if isinstance(data.get("search"), Mapping):
        data["search"] = _search_in_setting_units(data["search"])
    return data


def _refuse_misplaced_keys(data: Mapping[str, Any]) -> None:
    """Refuse a bench file's section, and a top-level key that was typed below a [section] and so fell into it."""
    for section in data:
        if section in SECTIONS:
            raise InputError(
                f'[{section}] belongs in a bench file. Name that with bench = "bench.toml", '
                f'or write "{section}.KEY" = VALUE under [set].'
            )
    for section, table in data.items():
        if not isinstance(table, Mapping):
            continue
        for key in map(setting_name, table):
            if key in _TOP_KEYS:
                raise InputError(
                    f"{key} stands under [{section}]. Move it to the top of the plan, above every [section]."
                )


def _by_setting(data: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Return [set] or [sweep] by "section.key".

    TOML keeps a quoted "code.users" as one key, but reads code.users without quotes as a table within the table.
    """
    table = data.get(section, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{section} is a section. Write [{section}] once, with its settings on the lines below.")
    entries: list[tuple[Any, Any]] = []
    for key, value in table.items():
        is_inner_table = "." not in str(key) and isinstance(value, Mapping) and "start" not in value
        if is_inner_table:
            entries += [(f"{key}.{inner_key}", item) for inner_key, item in value.items()]
        else:
            entries.append((key, value))
    by_setting: dict[str, Any] = {}
    for key, value in entries:
        if setting_name(key) in by_setting:
            raise InputError(f"{key} is given twice under [{section}]. Keep one.")
        by_setting[setting_name(key)] = value
    return by_setting


def _swept_values(key: str, given: Any, folder: Path) -> list[Any]:
    """Return the values of the list or the range that is `given` for one setting. They are not yet validated."""
    with _errors_begin_with(f"sweep of {key}: "):
        if isinstance(given, str) and ":" in given and not is_file_name(key, given):
            return ranges.parse_range(given, unit_of(key))
        if isinstance(given, Mapping):
            return ranges.table_values({str(name).lower(): value for name, value in given.items()}, unit_of(key))
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"{given!r} is a single value. Put it under [set], or give a list like [6, 8].")
        values = list(islice(given, ranges.MAX_POINTS + 1))  # A Python range may be too long to list.
        if not values:
            raise InputError(f"the list is empty. {ranges.TABLE_FORMS}")
        if len(values) > ranges.MAX_POINTS:
            raise InputError(
                f"the list has more than {ranges.MAX_POINTS:,} points, the most a plan may have. Split it."
            )
    return [with_absolute_path(key, plain_value(value), folder) for value in values]


def _zip_groups(given: list[Any] | tuple[Any, ...]) -> list[list[str]]:
    """Return the groups of zipped settings. One group may be given by itself, as a plain list of names."""
    is_nested = all(isinstance(group, list | tuple) for group in given)
    groups = given if is_nested else [given]
    return [[setting_name(key) for key in group] for group in groups]


def _search_in_setting_units(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return [search] with its ends and its tolerance as numbers, in the unit of the setting that it varies."""
    search = {setting_name(key): value for key, value in given.items()}
    setting = setting_name(search.get("setting", Search.model_fields["setting"].default))
    search["setting"] = setting
    unit = unit_of(setting)
    units = {"low": unit, "high": unit, "tolerance": ranges.unit_of_difference(unit)}
    with _errors_begin_with(f"search: low, high and tolerance are values of {setting}. "):
        for key in units:
            if search.get(key) is not None:
                search[key] = parse_quantity(plain_value(search[key]), units[key])
    return search
