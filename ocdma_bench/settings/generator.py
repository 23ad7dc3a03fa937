"""The `[generator]`, `[driver_amplifier]` and `[modulator]` sections: from levels to light."""

from typing import Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from ocdma_bench.settings.section import InstrumentSettings, Section

PulseKind = Literal["rectangular", "rrc"]
FEWEST_SAMPLES_PER_CHIP = 1.2
"""A waveform needs this many samples a chip, unless each sample is exactly one rectangular chip."""


class GeneratorSettings(InstrumentSettings):
    """The waveform generator. With no address here or for the scope, the bench is simulated."""

    lanes: int = Field(default=1, ge=1, le=1025, description="Outputs in use. Users are dealt to them in turn.")
    samples_per_chip: float | None = Field(
        default=None, ge=1, le=1e5, description="1, or any number from 1.2. Default: as near to 4 as the generator can."
    )
    pulse: PulseKind = Field(default="rectangular", description="Shape of a chip; `rrc` is root-raised-cosine.")
    roll_off: float = Field(default=0.2, ge=0.01, le=1, description="Excess bandwidth of `rrc` pulses.")
    load_ohm: float = Field(
        default=50.0, ge=1, description="Input impedance of the modulator or its amplifier; 1e6 for a high impedance."
    )
    setup: tuple[str, ...] = Field(default=(), description="Commands of your own, sent after the driver's set-up.")

    @field_validator("samples_per_chip")
    @classmethod
    def _whole_stays_int(cls, samples: float | None) -> float | None:
        """Keep a whole number an `int`, so that a script can slice and reshape by it."""
        return int(samples) if samples is not None and samples % 1 == 0 else samples

    @field_serializer("samples_per_chip")
    def _written_as_it_is(self, samples: float | None) -> int | float | None:
        """Write an `int` as it is. Pydantic would turn it into the float that the field declares."""
        return samples

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        samples = self.samples_per_chip or FEWEST_SAMPLES_PER_CHIP
        is_one_sample_a_chip = samples == 1 and self.pulse == "rectangular"
        if samples < FEWEST_SAMPLES_PER_CHIP and not is_one_sample_a_chip:
            raise ValueError(
                f"samples_per_chip is {samples:g}, too few for the pulse. Give at least {FEWEST_SAMPLES_PER_CHIP}, "
                "or exactly 1 with rectangular pulses."
            )
        return self


class DriverAmplifierSettings(Section):
    """The amplifier between generator and modulator, if there is one. It is set by hand."""

    gain_db: float = Field(default=0.0, ge=-60, le=60, description="Voltage gain; below 0 for an attenuator.")
    inverted: bool = Field(default=False, description="A higher input gives a lower output.")
    ac_corner_hz: float = Field(default=0.0, ge=0, description="Lower 3 dB frequency; 0 if DC-coupled.")
    offset_v: float = Field(default=0.0, ge=-100, le=100, description="DC added to its output, as by a bias tee.")
    max_input_v: float | None = Field(default=None, gt=0, description="Largest input that it survives, of either sign.")

    @property
    def gain(self) -> float:
        """The gain is in volts per volt, and is negative if the amplifier inverts."""
        magnitude = 10 ** (self.gain_db / 20)
        return -magnitude if self.inverted else magnitude


class ModulatorSettings(InstrumentSettings):
    """The modulator and its bias controller. With no address, the bias is set by hand."""

    kind: Literal["mach-zehnder", "direct"] = Field(
        default="mach-zehnder", description="`direct` is any linear drive, electrical loop-back included."
    )
    vpi_v: float = Field(default=3.5, gt=0, le=100, description="Mach-Zehnder: half-wave voltage of the RF input.")
    bias_vpi_v: float = Field(
        default=6.5, gt=0, le=100, description="Mach-Zehnder: half-wave voltage of the bias input."
    )
    bias_v: float | None = Field(
        default=None, description="Default: the calibrated bias, or else half of `bias_vpi_v`."
    )
    depth: float = Field(
        default=0.9, gt=0, le=1, description="Mach-Zehnder: fraction of the optical swing that is used."
    )
    low_v: float = Field(default=0.0, description="Direct: drive voltage of the lowest level.")
    high_v: float = Field(default=3.3, description="Direct: drive voltage of the highest level.")
    calibration: str | None = Field(
        default=None, description="File written by `calibrate`; replaces the nominal curve."
    )

    @model_validator(mode="after")
    def _swings(self) -> Self:
        if self.low_v == self.high_v:
            raise ValueError("low_v equals high_v, so nothing would be sent. Set them apart.")
        return self
