"""Firmware profiles: which drivers serve an instrument, with what limits, timings and quirks."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from instruments.errors import InstrumentError, LimitError
from instruments.roles import ROLES

FORMAT = 1

Table = Mapping[str, Any]
Model = TypeVar("Model", bound=BaseModel)


class ProfileError(LimitError):
    """A profile is missing, or holds something that cannot be used. Nothing was set."""


class ProfileTable(BaseModel):
    """The base of everything that is read from a profile."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class TimingTable(ProfileTable):
    poll_s: float = Field(0.02, gt=0)
    settle_s: float = Field(2.0, ge=0)
    read_back_s: float = Field(0.3, ge=0)
    first_reply_s: float = Field(0.0, ge=0)
    retry_pause_s: float = Field(0.5, ge=0)
    attempts: int = Field(3, ge=1, le=10)


_sections: dict[str, Any] = dict.fromkeys(("timing", *ROLES), (dict[str, Any], {}))
_Tables: Any = create_model("_Tables", __base__=ProfileTable, **_sections)


class _Variant(_Tables):
    models: list[re.Pattern[str]] = Field([])
    firmware_from: str = ""
    firmware_below: str = ""

    def applies(self, model: str, firmware: str) -> bool:
        fits = not self.models or _any_match(self.models, model)
        return fits and _within(firmware, self.firmware_from, self.firmware_below)


class _File(_Variant):
    format: int = Field(FORMAT, ge=1, le=FORMAT)
    based_on: str = ""
    description: str = ""
    examples: list[str] = Field([])
    makers: list[str] = Field([])
    not_makers: list[str] = Field([])
    baud_rate: int | None = Field(None, gt=0)
    line_ending: Literal["\n", "\r\n"] | None = None
    model_query: str = ""
    firmware_query: str = ""
    variant: list[_Variant] = Field([])


class _PackagedFile(_File):
    """This marks a profile as one of ours, and not the user's."""


def version_of(firmware: str) -> tuple[int, ...]:
    """Return the numbers of a firmware field.

    Tektronix puts its command set's version first, and the firmware after FV:.
    """
    return tuple(int(number) for number in re.findall(r"\d+", firmware.rpartition("FV:")[2]))


def _within(firmware: str, first: str | None, below: str | None) -> bool:
    version = version_of(firmware)
    return version >= version_of(first or "") and not (below and version >= version_of(below))


def _any_match(patterns: Iterable[re.Pattern[str]], model: str) -> bool:
    return any(re.fullmatch(pattern.pattern, model, re.IGNORECASE) for pattern in patterns)


def nearest(word: str, choices: Iterable[str], count: int = 3) -> str:
    return ", ".join(difflib.get_close_matches(word, list(choices), count, cutoff=0))


def validate(schema: type[Model], table: Table, where: str) -> Model:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            advice = f"no such key. The nearest is {nearest(str(problem['loc'][-1]), schema.model_fields, 1)}"
        else:
            advice = problem["msg"]
        raise ProfileError(f"{where}, {key}: {advice}. Correct the profile.") from None


@cache
def packaged(folder: str = "") -> Mapping[str, Table]:
    """Return the TOML files in one folder of `firmware_profiles`, by name."""
    root = files("firmware_profiles")
    paths = sorted((root / folder if folder else root).iterdir(), key=lambda path: path.name)
    return {p.name[:-5]: tomllib.loads(p.read_text(encoding="utf-8")) for p in paths if p.name.endswith(".toml")}


@cache
def _packaged_file(name: str) -> _File:
    return validate(_PackagedFile, packaged()[name], f"Profile {name}")


def is_detector(name: str, tables: Mapping[str, Table]) -> bool:
    """Tell a user's detector profile from a firmware profile."""
    detectors = packaged("detectors")
    for _ in tables:
        if name not in tables or "responsivity_a_per_w" in tables[name]:
            break
        name = str(tables[name].get("based_on", name))
    return name in detectors or "responsivity_a_per_w" in tables.get(name, {})


@dataclass(frozen=True)
class Profile:
    name: str
    layers: tuple[_File, ...]
    """The profile it is based on first; each layer overrides those before it."""

    def names_own_driver(self, role: str) -> bool:
        """Return whether the driver of `role` was named by the user, and not by a packaged profile."""
        own = [layer for layer in self.layers if not isinstance(layer, _PackagedFile)]
        return any("driver" in getattr(part, role) for layer in own for part in (layer, *layer.variant))

    def _last(self, key: str) -> Any:
        return next((value for layer in reversed(self.layers) if (value := getattr(layer, key))), None)

    @property
    def baud_rate(self) -> int | None:
        """This is None unless the instrument is on a serial port."""
        return self._last("baud_rate")

    @property
    def examples(self) -> list[str]:
        return self._last("examples") or [self.name]

    @property
    def roles(self) -> list[str]:
        return [role for role in ROLES if self._last(role)]

    @property
    def line_ending(self) -> bytes | None:
        """This is None where the line ending of the driver's dialect holds."""
        return (ending := self._last("line_ending")) and ending.encode("ascii")

    @property
    def identity_queries(self) -> tuple[str | None, str | None]:
        """These queries give the model and the firmware, where the identity reply does not."""
        return self._last("model_query"), self._last("firmware_query")

    def names_maker(self, maker: str, key: str = "makers") -> bool:
        return any(each.lower() in maker.lower() for each in self._last(key) or ())

    def knows_model(self, maker: str, model: str) -> bool:
        made = self.names_maker(maker) or not (self._last("makers") or self.names_maker(maker, "not_makers"))
        return made and _any_match(self._last("models") or (), model)

    def knows_firmware(self, firmware: str) -> bool:
        return _within(firmware, self._last("firmware_from"), self._last("firmware_below"))

    def table(self, section: str, model: str = "", firmware: str = "") -> dict[str, Any]:
        """Return one section, with the variants for this model and firmware laid over it."""
        merged: dict[str, Any] = {}
        for layer in self.layers:
            for part in (layer, *(variant for variant in layer.variant if variant.applies(model, firmware))):
                merged |= getattr(part, section)
        return merged

    def timing(self, model: str = "", firmware: str = "") -> TimingTable:
        return validate(TimingTable, self.table("timing", model, firmware), f"Profile {self.name}, [timing]")

    @property
    def longest_first_reply_s(self) -> float:
        parts = [part for layer in self.layers for part in (layer, *layer.variant)]
        return max(validate(TimingTable, part.timing, f"Profile {self.name}, [timing]").first_reply_s for part in parts)


class Catalogue:
    """The packaged profiles and the user's. A user's profile wins, and one named like a packaged one amends it.

    One that is `registered` with its driver is whole, and hides a packaged one that has since taken its name.
    """

    def __init__(self, extra: Mapping[str, Table], registered: Mapping[str, Table] | None = None) -> None:
        hidden = {name for name, table in (registered or {}).items() if table.get("based_on") != name}
        self._packaged = {name: table for name, table in packaged().items() if name not in hidden or name in extra}
        extra = {**(registered or {}), **extra}
        self._extra = {name: table for name, table in extra.items() if not is_detector(name, extra)}
        self.profiles = {name: Profile(name, self._layers(name)) for name in (*self._extra, *self._packaged)}

    def _layers(self, name: str, children: tuple[str, ...] = ()) -> tuple[_File, ...]:
        where = f"Profile {name}"
        base: tuple[_File, ...] = (_packaged_file(name),) if name in self._packaged else ()
        if name not in self._extra:
            return base
        own = validate(_File, self._extra[name], where)
        if own.based_on and not (base and own.based_on == name):
            names = {*self._extra, *self._packaged} - {name, *children}
            if own.based_on not in names:
                raise ProfileError(
                    f"{where} cannot be based on {own.based_on!r}. The nearest choices: {nearest(own.based_on, names)}."
                )
            base = self._layers(own.based_on, (*children, name))
        return (*base, own)

    def for_role(self, role: str) -> list[Profile]:
        return [profile for profile in self.profiles.values() if role in profile.roles]

    def named(self, name: str, role: str) -> Profile:
        choices = {profile.name.lower(): profile for profile in self.for_role(role)}
        if name.lower() not in choices:
            raise ProfileError(f"There is no {role} profile {name!r}. The nearest: {nearest(name.lower(), choices)}.")
        return choices[name.lower()]

    def choose(self, role: str, maker: str, model: str, firmware: str, address: str) -> Profile:
        """Return the profile for an identity reply. It goes by the model, because makers rename themselves."""
        known = [profile for profile in self.profiles.values() if profile.knows_model(maker, model)]
        fitting = [profile for profile in known if role in profile.roles]
        for profile in fitting:
            if profile.knows_firmware(firmware):
                return profile
        found = f"The {role} at {address} is a {model} with firmware {firmware}"
        if fitting:
            raise InstrumentError(
                f"{found}, which is outside the versions of the profile {fitting[0].name}. "
                f'Update the firmware, or set profile = "{fitting[0].name}" to try it all the same.'
            )
        if known:
            raise InstrumentError(f"{found}, which can only be a {' or '.join(known[0].roles)}. Check the address.")

        def likeness(profile: Profile) -> float:
            same_maker = profile.name.partition("-")[0] in maker.lower().replace("agilent", "keysight")
            ratios = (difflib.SequenceMatcher(None, model.upper(), each.upper()).ratio() for each in profile.examples)
            return same_maker + max(ratios)

        ranked = sorted(self.for_role(role), key=likeness, reverse=True)[:3]
        listed = "; ".join(f"{profile.name} ({', '.join(profile.examples)})" for profile in ranked)
        raise InstrumentError(
            f"{found}, which no profile knows. The nearest profiles: {listed}. "
            "Name one with `profile`, or add your own: see docs/adding-a-driver.md."
        )
