"""A whole bench file: its sections, and what follows from them together."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from instruments.roles import ROLES
from ocdma_bench.errors import InputError
from ocdma_bench.settings.amplifier import AmplifierSettings
from ocdma_bench.settings.code import CodeSettings
from ocdma_bench.settings.frame import RATE_KEYS, FrameSettings
from ocdma_bench.settings.generator import DriverAmplifierSettings, GeneratorSettings, ModulatorSettings
from ocdma_bench.settings.limits import LimitSettings
from ocdma_bench.settings.magnitudes import check_magnitude
from ocdma_bench.settings.optics import AttenuatorSettings, DetectorSettings, LaserSettings, PowerMeterSettings
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.settings.scope import ScopeSettings, VisaSettings
from ocdma_bench.settings.section import Section
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.settings.validation import dotted_keys, validate

FORMAT_VERSION = 1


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

    @property
    def simulated(self) -> bool:
        return not any(getattr(self, role).address for role in ROLES)

    @property
    def attenuation_db(self) -> float:
        """The attenuation to rely on: an attenuator that is neither driven nor declared may not be there."""
        declared = "attenuation_db" in self.attenuator.model_fields_set
        return self.attenuator.attenuation_db if declared or not self.is_hand_set("attenuator") else 0.0

    def is_hand_set(self, key: str) -> bool:
        """Whether a setting (or a whole section) only describes the bench, since no instrument obeys it."""
        section, _, name = key.partition(".")
        if self.simulated:
            return False
        if section in ("laser", "attenuator") or (section, name) == ("modulator", "bias_v"):
            return getattr(self, section).address is None
        return section in ("simulation", "detector", "amplifier", "driver_amplifier")

    def value(self, key: str) -> Any:
        """The setting called "section.key"."""
        section, _, name = key.partition(".")
        return self.attenuation_db if key == "attenuator.attenuation_db" else getattr(getattr(self, section), name)

    def changed(self, changes: Mapping[str, Any] | None) -> "Settings":
        """A copy with {"section.key": value} applied. Values may be text, as on the command line."""
        if not isinstance(changes, Mapping | None) or not all(isinstance(key, str) for key in changes or ()):
            raise InputError(f'Settings are given as a dict, such as {{"code.length": 4}}, not as {changes!r}.')
        if not changes:
            return self
        data = self.model_dump(exclude_unset=True)
        rates: list[str] = []
        keys: list[str] = []
        for key, value in changes.items():
            section, dot, name = key.strip().lower().replace("-", "_").partition(".")
            if not dot or section == "format":
                raise InputError(f"'{key}' is not a section.key name. {_nearest_key(section)}")
            if section == "frame" and name in RATE_KEYS and value not in (None, "", "auto"):
                rates.append(name)  # Either rate replaces the other, unless both are given now.
                data["frame"] = {k: v for k, v in data.get("frame", {}).items() if k not in RATE_KEYS or k in rates}
            data.setdefault(section, {})[name] = value
            keys.append(f"{section}.{name.strip()}")
        settings = validate(Settings, data)
        for key in keys:
            check_magnitude(key, settings.value(key))
        return settings

    def without_instruments(self) -> "Settings":
        """The simulated bench that stands in for this one: its modulator is as this one's is said to be."""
        nominal = {f"simulation.{key}": getattr(self.modulator, key) for key in ("vpi_v", "bias_vpi_v")}
        unplugged = {f"{role}.address": None for role in ROLES} | {"modulator.calibration": None}
        return self if self.simulated else self.changed(nominal | unplugged | {"modulator.bias_v": None})

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults filled in, as JSON types."""
        data = self.model_dump(mode="json")
        data["attenuator"]["attenuation_db"] = self.attenuation_db
        return data


def keys_like(word: str) -> list[str]:
    """The "section.key" names that `word` may have been meant for: its section's, or those whose key starts with it."""
    keys = [key for key in dotted_keys(Settings) if "." in key]
    if word in Settings.model_fields:
        connection = (".address", ".timeout_s", ".slot", ".profile")
        return [key for key in keys if key.startswith(f"{word}.") and not key.endswith(connection)]
    return [key for key in keys if key.partition(".")[2].startswith(word)]


def _nearest_key(word: str) -> str:
    matches = keys_like(word)
    return f"Did you mean '{matches[0]}'?" if matches else "Write it like code.length."
