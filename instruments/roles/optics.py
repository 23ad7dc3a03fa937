"""The roles of the parts that light passes."""

from dataclasses import MISSING, dataclass, fields, replace
from typing import Annotated, Any, Protocol, get_args

from pydantic import Field

from instruments.errors import LimitError
from instruments.roles.base import Instrument, Range


class Laser(Instrument, Protocol):
    """Set by current, by power or by either. The range of a quantity it cannot set is None."""

    emitting: bool
    current_a: float
    power_dbm: float

    @property
    def current_range_a(self) -> Range | None: ...

    @property
    def power_range_dbm(self) -> Range | None: ...


class Modulator(Instrument, Protocol):
    """A driver may also count `settings_lost`, as an attenuator's may."""

    bias_v: float

    @property
    def bias_range_v(self) -> Range: ...


class Attenuator(Instrument, Protocol):
    """A driver that restores its setting after a reconnection counts in `settings_lost` the times it had changed."""

    attenuation_db: float
    shutter_open: bool
    """Always True, and setting it does nothing, where there is no shutter."""

    @property
    def attenuation_range_db(self) -> Range: ...


class PowerMeter(Instrument, Protocol):
    def read_power_w(self) -> float:
        """Return the mean optical power. A reading over range raises `InstrumentError`."""


@dataclass(frozen=True)
class Photodetector:
    """A detector has no remote interface: it is its data sheet. Profiles and bench files hold these figures."""

    name: str
    responsivity_a_per_w: Annotated[float, Field(gt=0, description="Without avalanche gain.")]
    gain_v_per_a: Annotated[float, Field(gt=0, description="Into a high impedance.")]
    bandwidth_hz: Annotated[float, Field(gt=0, description="Upper 3 dB frequency.")]
    noise_w_per_rthz: Annotated[float, Field(ge=0, description="Noise-equivalent power.")]
    saturation_w: Annotated[float, Field(gt=0, description="Power at which the output stops rising.")]
    damage_w: Annotated[float, Field(gt=0, description="Power that must never be reached.")]
    ac_corner_hz: Annotated[float, Field(ge=0, description="Lower 3 dB frequency; 0 if DC-coupled.")] = 0.0
    inverted: Annotated[bool, Field(description="More light gives a lower voltage.")] = False
    avalanche_gain: Annotated[float, Field(ge=1, le=1000, description="1 for a PIN diode.")] = 1.0
    ionisation_ratio: Annotated[float, Field(ge=0, le=1, description="Sets an APD's excess noise.")] = 0.0
    peak_wavelength_nm: Annotated[
        float, Field(ge=0, description="Below this, responsivity is in proportion to wavelength. 0: it never changes.")
    ] = 0.0
    min_wavelength_nm: Annotated[float, Field(ge=0, description="The shortest wavelength that it detects.")] = 0.0
    max_wavelength_nm: Annotated[float, Field(ge=0, description="The longest that it detects. 0: no limit.")] = 0.0

    @classmethod
    def figures(cls, optional: bool = False) -> dict[str, Any]:
        """Return every field but the name, for `pydantic.create_model`. If `optional`, each defaults to None."""
        found: dict[str, Any] = {}
        for each in fields(cls)[1:]:
            kind, rule = get_args(each.type)
            default = ... if each.default is MISSING else each.default
            found[each.name] = (Annotated[kind | None, rule], None) if optional else (each.type, default)
        return found

    def at(self, wavelength_nm: float) -> "Photodetector":
        """Return the detector with its figures at this wavelength. Its quantum efficiency is fixed up to the peak."""
        if wavelength_nm < self.min_wavelength_nm or 0 < self.max_wavelength_nm < wavelength_nm:
            reach = f"to {self.max_wavelength_nm:g} nm" if self.max_wavelength_nm else "nm up"
            raise LimitError(
                f"{self.name} detects light from {self.min_wavelength_nm:g} {reach}, and laser.wavelength_nm is "
                f"{wavelength_nm:g}. Correct the wavelength or choose another detector: silicon for visible light, "
                "InGaAs for 1310 and 1550 nm. If yours does respond there, give detector.responsivity_a_per_w."
            )
        if wavelength_nm >= self.peak_wavelength_nm:
            return self
        share = wavelength_nm / self.peak_wavelength_nm
        return replace(
            self,
            responsivity_a_per_w=self.responsivity_a_per_w * share,
            noise_w_per_rthz=self.noise_w_per_rthz / share,
            saturation_w=self.saturation_w / share,
            peak_wavelength_nm=wavelength_nm,
        )

    def volts_per_watt(self, load_ohm: float) -> float:
        """Return the signed conversion gain into `load_ohm`, from a 50 ohm source."""
        gain = self.responsivity_a_per_w * self.avalanche_gain * self.gain_v_per_a * load_ohm / (load_ohm + 50.0)
        return -gain if self.inverted else gain
