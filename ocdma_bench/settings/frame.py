"""The `[frame]` section. A frame is the block of training and payload symbols that the generator repeats."""

from typing import Literal

from pydantic import Field

from ocdma_bench.settings.section import Section

PayloadKind = Literal["random", "prbs7", "prbs9", "prbs15", "prbs23", "prbs31"]
RATE_SETTINGS = frozenset({"frame.chip_rate_hz", "frame.bit_rate_bps"})
"""These are two ways to give one rate, so a change of either replaces the other."""
FEWEST_SYMBOLS = 16
MOST_SYMBOLS = 2**20


class FrameSettings(Section):
    """What is sent."""

    chip_rate_hz: float = Field(default=5e6, ge=1, le=1e12, description="Chips per second.")
    bit_rate_bps: float | None = Field(
        default=None, ge=1, le=1e12, description="In place of `chip_rate_hz`: payload bits per second, of all users."
    )
    seed: int = Field(default=1, ge=0, lt=2**63, description="Seed of the users' bits.")
    payload: PayloadKind = Field(default="random", description="The users' bit streams.")
    payload_symbols: int | None = Field(
        default=None,
        ge=FEWEST_SYMBOLS,
        le=MOST_SYMBOLS,
        description="Symbols in a frame. Default: chosen from the code length and the instruments' memory.",
    )
