"""Checks that an upload has arrived.

Where a generator's levels bound its drive, a wrong waveform can only raise the BER. Reading it back is then a
precaution: the firmware may lack the query, but a reading that differs from what was sent is still a `Fault`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from instruments.drivers.base import Driver
from instruments.roles import Precaution
from instruments.transport.port import Fault

STORED_WAVEFORM = Precaution("the stored waveform", "if an upload is lost, its capture counts as errors")
STORED_LENGTH = Precaution("the stored waveform's length", "if an upload is cut short, its frames are lost")
_AS_SENT = "what was sent"


def compared(equal: bool) -> str:
    """Put a comparison of stored and sent samples into words, which serve as the reading of a read-back."""
    return _AS_SENT if equal else "other samples"


def is_as_sent(reading: str) -> bool:
    return reading == _AS_SENT


def verify_if_able(
    driver: Driver, precaution: Precaution, command: str, read: Callable[[], Any], taken: Callable[[Any], object]
) -> None:
    """Verify the needed `command` by a reading that the firmware may be unable to give."""
    reading = driver.precautions.read(precaution, read)
    if reading is not None and not taken(reading):
        driver.link.verify(command, read, taken)


def verify_length(
    driver: Driver, command: str, query: str, points: int, precaution: Precaution = STORED_LENGTH
) -> None:
    verify_if_able(driver, precaution, command, lambda: driver.link.number(query), lambda held: held == points)


@contextmanager
def naming_upload(command: str, size_bytes: int) -> Iterator[None]:
    """Add an upload's command and size to any `Fault` that it raises."""
    try:
        yield
    except Fault as fault:
        raise Fault(f"the upload of {size_bytes:,} bytes by `{command.rstrip(',')}` failed ({fault})") from fault
