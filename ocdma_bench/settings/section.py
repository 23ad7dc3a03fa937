"""What the sections of a bench file have in common.

The first line of a section's docstring and the `description` of each field are shown to users: in the file that `init`
writes, in the window and in the manual.
"""

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A `Section` is a table of settings. It cannot be changed, and refuses unknown keys, infinity and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class InstrumentSettings(Section):
    """These settings say how an instrument is reached, and by which driver."""

    address: str | None = Field(default=None, description="VISA resource or serial port.")
    profile: str | None = Field(
        default=None, description="A profile's name, or your own TOML file. Default: by identity."
    )
    timeout_s: float = Field(default=15.0, gt=0, le=3600, description="The longest wait for a reply.")


class ModuleSettings(InstrumentSettings):
    """These are the settings of an instrument that may be one module of a mainframe."""

    slot: int | None = Field(default=None, ge=0, le=17, description="Slot of the module, in a mainframe.")
