"""The sections of the parts that light passes, from laser to detector."""

from typing import Any

from pydantic import Field, create_model

from instruments.detectors import CABLE
from instruments.roles import Photodetector
from ocdma_bench.settings.section import ModuleSettings, Section


class LaserSettings(ModuleSettings):
    """The light source. With no address, it is set by hand."""

    enabled: bool = Field(default=True, description="Whether the laser emits during a measurement.")
    power_dbm: float = Field(default=0.0, ge=-100, le=40, description="Output power, of all lanes together.")
    current_a: float | None = Field(default=None, ge=0, le=20, description="Drive current, for a laser set by current.")
    wavelength_nm: float = Field(
        default=1550.0, ge=200, le=12000, description="Also sent to the attenuator and the meter."
    )


class AttenuatorSettings(ModuleSettings):
    """The optical attenuator. With no address, it is set by hand or absent."""

    attenuation_db: float = Field(default=10.0, ge=0, le=120, description="Default: 10, but 0 if it is set by hand.")


class PowerMeterSettings(ModuleSettings):
    """The optical power meter, if there is one."""

    offset_db: float = Field(default=0.0, ge=-60, le=60, description="Power at the detector minus power at the meter.")


class _DetectorChoice(Section):
    """This part of `[detector]` chooses a profile. The figures that replace the profile's are added below."""

    profile: str = Field(
        default="generic", description="A detector profile's name, your own TOML file, or `cable` for a loop-back."
    )

    @property
    def is_cable(self) -> bool:
        """This is true if the generator's output reaches the scope directly, with no light."""
        return self.profile.lower() == CABLE


# `Photodetector` declares the figures once, for profiles and bench files alike. Here each of them is optional.
_Figures: Any = create_model("_Figures", __base__=_DetectorChoice, **Photodetector.figures(optional=True))


class DetectorSettings(_Figures):
    """The photodetector. Each figure defaults to the profile's."""
