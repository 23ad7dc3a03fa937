"""What can go wrong with an instrument. Each message names the instrument, the command or value, and the next step."""

from instruments.cancelling import CancelledError as CancelledError  # Drivers of other packages import it from here.


class InstrumentError(Exception):
    """An instrument failed, refused a command or did not do as it was told."""


class UnreachableError(InstrumentError):
    """An instrument did not answer at its address."""


class InterlockError(InstrumentError):
    """An interlock, key switch or protection circuit blocks emission."""


class LimitError(InstrumentError, ValueError):
    """A value is out of range. Nothing was sent."""
