"""The `[scope]` and `[visa]` sections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ocdma_bench.settings.section import InstrumentSettings, Section

MOST_SAMPLES_PER_CHIP = 200


class ScopeSettings(InstrumentSettings):
    """The oscilloscope. Its vertical range and timebase are set automatically."""

    channel: int = Field(default=1, ge=1, le=8, description="The detector's channel.")
    samples_per_chip: float = Field(
        default=8.0, ge=2, le=MOST_SAMPLES_PER_CHIP, description="The least to ask for, if the scope can."
    )
    frames: int = Field(default=4, ge=1, le=1000, description="Whole frames in one capture, as far as memory allows.")
    impedance_ohm: float = Field(default=50.0, ge=50, description="What the detector sees: 50, or 1e6.")
    trigger: Literal["free", "external", "ch1", "ch2", "ch3", "ch4", "ch5", "ch6", "ch7", "ch8"] | None = Field(
        default=None, description="Default: `free`, or for a one-shot generator `external` or else the next channel."
    )
    trigger_level_v: float = Field(default=1.0, description="For any trigger but `free`.")
    max_input_v: float | None = Field(
        default=None, gt=0, description="The peak that an input survives, from its label. Default: the profile's."
    )
    setup: tuple[str, ...] = Field(default=(), description="Commands of your own, sent after the driver's set-up.")

    @model_validator(mode="after")
    def _spare_trigger(self) -> Self:
        if self.trigger == f"ch{self.channel}":
            raise ValueError(f"trigger is {self.trigger}, the detector's own channel. Use a spare one, or 'free'.")
        return self


class VisaSettings(Section):
    """The VISA implementation."""

    library: str = Field(
        default="@py", description="`@py` for pyvisa-py, `@ivi` for the vendor's library, or its path."
    )
