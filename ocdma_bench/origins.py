"""The origin of a signal says where it came from: "hardware", "emulated", "simulated", or "file" for a scope file."""


def is_simulated(origin: str | None) -> bool:
    """Return whether the light was computed. Emulated instruments, too, stand in front of simulated optics."""
    return origin in ("simulated", "emulated")
