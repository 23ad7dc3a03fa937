"""The `[receiver]` section. Whatever is left out is chosen from the training data."""

from typing import Literal

from pydantic import Field, field_validator

from ocdma_bench.coding.decoders.names import DECODER_NAMES, MAX_BUDGET, MAX_RETRIES
from ocdma_bench.errors import suggest
from ocdma_bench.settings.section import Section


class ReceiverSettings(Section):
    """How captures are decoded."""

    timing: Literal["auto", "spectral", "aided", "off"] = Field(
        default="auto",
        description="The clock comes from the spectral line, from known chips and decisions (aided), or from the "
        "stated rates alone (off). auto is aided where the line has faded.",
    )
    resampling: bool = Field(default=True, description="False takes only the sample nearest each chip's centre.")
    search: bool = Field(default=True, description="False takes the record to begin with the frame or the pattern.")
    equaliser_chips: int | None = Field(
        default=None,
        ge=1,
        le=129,
        description="Span of the linear equaliser in chips; 1 is no equalisation. Left out: chosen from the training.",
    )
    feedback_taps: int | None = Field(
        default=None,
        ge=0,
        le=16,
        description="Taps of decision feedback; 0 is none. Left out: chosen from the training.",
    )
    volterra_order: int | None = Field(
        default=None,
        ge=1,
        le=3,
        description="Highest order of the equaliser's terms; 1 is linear. Left out: 3, or 1 if equaliser_chips is set.",
    )
    baseline: bool = Field(default=True, description="Undo AC coupling where there is any.")
    learning: bool = Field(default=True, description="Let the equaliser learn from its own decisions where that helps.")
    level_calibration: bool = Field(default=True, description="Measure uneven levels, their noise and unequal users.")
    tracking: bool = Field(default=True, description="Follow gain and baseline through the payload.")
    decoder: str = Field(default="fda", description=f"One of {', '.join(DECODER_NAMES)}.")
    retries: int | None = Field(
        default=None, ge=0, le=MAX_RETRIES, description="N_c, the most retries of `fda` for one symbol."
    )
    budget: int | None = Field(
        default=None, ge=1, le=MAX_BUDGET, description="The most candidates `ml` tries for one symbol."
    )
    ngmi: bool = Field(default=False, description="Also compute the NGMI from exact LLRs; up to 20 users.")

    @field_validator("decoder")
    @classmethod
    def _known(cls, name: str) -> str:
        if name.lower() not in DECODER_NAMES:
            raise ValueError(f"'{name}' is not a decoder. {suggest(name, DECODER_NAMES)}")
        return name.lower()


COMPARE = "compare"
"""In a change that the window makes, this key stands beside the settings' own. It names a second decoder, or None."""


def decoders_of(first: str, second: str | None) -> list[str]:
    """Return the decoder `first`, and with it `second` if that is another built-in one to compare with."""
    return [first, second] if second in DECODER_NAMES and second != first else [first]
