"""A whole bench file: its sections, and what follows from them together.

A setting is named by its section and its key, as in "frame.chip_rate_hz". `Settings` never changes: `changed` returns
a copy. It remembers which settings were given explicitly, since only those are saved, and some defaults depend on it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from instruments.roles import ROLES
from ocdma_bench.errors import InputError
from ocdma_bench.settings.amplifier import AmplifierSettings
from ocdma_bench.settings.code import CodeSettings
from ocdma_bench.settings.files import named_file
from ocdma_bench.settings.frame import RATE_SETTINGS, FrameSettings
from ocdma_bench.settings.generator import DriverAmplifierSettings, GeneratorSettings, ModulatorSettings
from ocdma_bench.settings.limits import LimitSettings
from ocdma_bench.settings.optics import AttenuatorSettings, DetectorSettings, LaserSettings, PowerMeterSettings
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.settings.scope import ScopeSettings, VisaSettings
from ocdma_bench.settings.section import Section
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.settings.validation import check_magnitude, dotted_keys, setting_name, validate

FORMAT_VERSION = 1
_CONNECTION_ENDINGS = (".address", ".timeout_s", ".slot", ".profile")
"""These settings say how an instrument is reached, and not what it does."""


class Settings(Section):
    """A whole bench file."""

    format: int = Field(default=FORMAT_VERSION, ge=1, description="Version of the bench-file format.")
    code: CodeSettings = CodeSettings()
    frame: FrameSettings = FrameSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    generator: GeneratorSettings = GeneratorSettings()
    driver_amplifier: DriverAmplifierSettings = DriverAmplifierSettings()
    laser: LaserSettings = LaserSettings()
    modulator: ModulatorSettings = ModulatorSettings()
    attenuator: AttenuatorSettings = AttenuatorSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    power_meter: PowerMeterSettings = PowerMeterSettings()
    detector: DetectorSettings = DetectorSettings()
    scope: ScopeSettings = ScopeSettings()
    limits: LimitSettings = LimitSettings()
    visa: VisaSettings = VisaSettings()
    simulation: SimulationSettings = SimulationSettings()

    @field_validator("format")
    @classmethod
    def _not_newer(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"version {version} comes from a newer ocdma-bench. Upgrade to open it.")
        return version

    @classmethod
    def from_table(cls, table: Mapping[str, Any], path: Path) -> "Settings":
        """Return the settings of the bench file at `path`, which holds `table`. It names files beside itself."""
        settings = validate(cls, table, path)
        return settings._accepted(list(settings.given()), path.parent)

    @property
    def simulated(self) -> bool:
        """The bench is simulated if no instrument has an address."""
        return not any(getattr(self, role).address for role in ROLES)

    @property
    def attenuation_db(self) -> float:
        """This is the attenuation to rely on: an attenuator that is neither driven nor declared may not be there."""
        declared = "attenuation_db" in self.attenuator.model_fields_set
        if self.is_hand_set("attenuator") and not declared:
            return 0.0
        return self.attenuator.attenuation_db

    def is_hand_set(self, key: str) -> bool:
        """Return whether a setting (or a whole section) only describes the bench, since no instrument obeys it."""
        if self.simulated:
            return False
        section = key.partition(".")[0]
        if section in ("laser", "attenuator") or key == "modulator.bias_v":
            return getattr(self, section).address is None
        return section in ("simulation", "detector", "amplifier", "driver_amplifier")

    def value(self, key: str) -> Any:
        """Return the setting called "section.key"."""
        if key == "attenuator.attenuation_db":
            return self.attenuation_db
        section, _, name = key.partition(".")
        return getattr(getattr(self, section), name)

    def given(self) -> dict[str, Any]:
        """Return the settings that were given explicitly, by "section.key", as JSON types."""
        return flat_settings(self.model_dump(mode="json", exclude_unset=True))

    def changed(self, changes: Mapping[str, Any] | None, folder: Path = Path()) -> "Settings":
        """Return a copy with {"section.key": value} applied. Values may be text, as on the command line.

        A file that `changes` names is looked for in `folder`, which by default is the working folder.
        """
        if not isinstance(changes, Mapping | None) or not all(isinstance(key, str) for key in changes or ()):
            raise InputError(f'Settings are given as a dict, such as {{"code.length": 4}}, not as {changes!r}.')
        if not changes:
            return self
        changes = {_dotted_key(key): value for key, value in changes.items()}
        return self._with(changes)._accepted(list(changes), folder)

    def without_instruments(self) -> "Settings":
        """Return the simulated bench that stands in for this one. Its modulator is as this one's is said to be."""
        if self.simulated:
            return self
        changes: dict[str, Any] = {
            "simulation.vpi_v": self.modulator.vpi_v,
            "simulation.bias_vpi_v": self.modulator.bias_vpi_v,
            "modulator.calibration": None,
            "modulator.bias_v": None,
        }
        return self.changed(changes | {f"{role}.address": None for role in ROLES})

    def to_dict(self) -> dict[str, Any]:
        """Return every setting by section, with the defaults filled in, as JSON types."""
        data = self.model_dump(mode="json")
        data["attenuator"]["attenuation_db"] = self.attenuation_db
        return data

    def _with(self, changes: Mapping[str, Any]) -> "Settings":
        """Return a validated copy with `changes` applied. A rate among them replaces the earlier one of either kind."""
        data = self.model_dump(exclude_unset=True)
        for key, value in changes.items():
            section, _, name = key.partition(".")
            data.setdefault(section, {})[name] = value
        new_rates = {key for key in RATE_SETTINGS if changes.get(key) not in (None, "", "auto")}
        if new_rates:
            for key in RATE_SETTINGS - new_rates:
                data["frame"].pop(key.removeprefix("frame."), None)
        return validate(Settings, data)

    def _accepted(self, keys: list[str], folder: Path) -> "Settings":
        """Finish taking the settings `keys` from a person: refuse absurd numbers, and make file names absolute.

        The other settings are left alone. They may come from a run file, which was perhaps written on another PC.
        """
        paths = {}
        for key in keys:
            check_magnitude(key, self.value(key))
            path = named_file(key, self.value(key), folder)
            if path is not None:
                paths[key] = str(path)
        return self._with(paths) if paths else self


SECTIONS = tuple(name for name in Settings.model_fields if name != "format")


def flat_settings(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Turn {"section": {"key": value}} into {"section.key": value}. The file's `format` is left out."""
    return {
        f"{section}.{key}": value
        for section, values in sections.items()
        if isinstance(values, Mapping)
        for key, value in values.items()
    }


def keys_like(word: str) -> list[str]:
    """Return the "section.key" names that `word` may have been meant for.

    Those are the settings of the section `word`, or else the ones whose key starts with it.
    """
    keys = [key for key in dotted_keys(Settings) if "." in key]
    if word in Settings.model_fields:
        return [key for key in keys if key.startswith(f"{word}.") and not key.endswith(_CONNECTION_ENDINGS)]
    return [key for key in keys if key.partition(".")[2].startswith(word)]


def _dotted_key(typed: str) -> str:
    """Return a setting's name in its one spelling. Refuse a name that has no section."""
    section, dot, name = setting_name(typed).partition(".")
    if not dot or section == "format":
        matches = keys_like(section)
        advice = f"Did you mean '{matches[0]}'?" if matches else "Write it like code.length."
        raise InputError(f"'{typed}' is not a section.key name. {advice}")
    return f"{section.strip()}.{name.strip()}"
