"""How the releases of the Red Pitaya's operating system differ, as seen through its SCPI server."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    identity: str
    """The reply to `*IDN?`, with `{}` for the serial number."""
    version: str
    """The reply to `SYSTem:VERSion?`. The first releases give the version of SCPI there, and not their own."""
    unmap_error: int | None = None
    """The error that follows disabling the deep record of an input on which it is not enabled."""
    leaks_mappings: bool = False
    """Enabling a deep record that is already enabled maps its memory once more."""
    has_load_command: bool = True
    has_split_trigger_command: bool = True
    ends_blocks: bool = True
    """CR LF follows a binary block."""


_IDENTITY_2023 = "REDPITAYA,INSTR2023,{},05-03"
_IDENTITY_2024 = "REDPITAYA,INSTR2024,{},01-16"
_EARLY = {"leaks_mappings": True, "has_split_trigger_command": False, "ends_blocks": False}

RELEASES = {
    "2.00-23": Release(_IDENTITY_2023, "1999.0", unmap_error=9000, has_load_command=False, **_EARLY),
    "2.00-30": Release(_IDENTITY_2023, "1999.0", unmap_error=9505, has_load_command=False, **_EARLY),
    "2.04-35": Release(_IDENTITY_2024, "2.00-35", unmap_error=9505, **_EARLY),
    "2.05-37": Release(_IDENTITY_2024, "2.00-37", unmap_error=9505, ends_blocks=False),
    "2.07-48": Release("REDPITAYA,INSTR2025,{},01-21", "2.07-48"),
    "3.00-57": Release("REDPITAYA,INSTR,{},3.00-57", "3.00-57"),
}
