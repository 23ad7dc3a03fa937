"""Ports opened through pyvisa."""

import logging
import re
import socket
import sys
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from instruments.cancelling import uncancellable, within
from instruments.errors import InstrumentError, LimitError
from instruments.transport.port import Port, as_os_error, one_line
from instruments.transport.sockets import SocketPort

_TEXT_BYTES = 20 * 1024
_CHUNK_BYTES = 256 * 1024
_SLOWEST_BYTES_PER_S = 200e3
_LEAST_PATIENCE_S = 0.5
_OVERRUN_S = 2.0
"""How long a library is given to report its own timeout."""
_THORLABS_USB = re.compile(r"USB\d*::(0x1313|4883)::", re.IGNORECASE)
_VENDOR_VISA = "NI-VISA or Keysight IO Libraries"
_PACKAGES = {"USB": "libusb and `pip install pyusb`", "GPIB": "linux-gpib and `pip install gpib-ctypes`"}
_as_os_error = partial(as_os_error, lambda error: getattr(error, "error_code", None) == StatusCode.error_timeout)


def open_visa(address: str, library: str, timeout_s: float) -> Port:
    # The manager is shared by the whole process, and closing it would close every instrument: it stays open.
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "GPIB library not found")  # `_refuse_if_hopeless` says so if it matters.
            manager = pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise InstrumentError(
            f"The VISA library {library!r} did not load, so {address} cannot be opened. Install {_VENDOR_VISA} "
            f'(64-bit), or for instruments on the LAN set visa.library = "@py". Cause: {one_line(error)}'
        ) from error
    _silence_hislip()
    return within(max(timeout_s, _LEAST_PATIENCE_S), lambda: _open(manager, address, timeout_s))


def _open(manager: Any, address: str, timeout_s: float) -> Port:
    try:
        with _as_os_error():
            resource = manager.open_resource(address, open_timeout=max(1, round(timeout_s * 1e3)))
    except OSError as error:
        _refuse_if_hopeless(address, error)
        raise
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    connection = getattr(session, "interface", None)
    if isinstance(connection, socket.socket):
        # The session's write has no timeout, its read spins when the peer closes, and it leaves Nagle's algorithm on.
        return SocketPort(connection, partial(_close, resource))
    # A PM100D is reported to leave the first query after a device clear unanswered.
    clear = not _THORLABS_USB.match(address)
    # pyvisa-py's VXI-11 read takes the whole time so far off its timeout at every packet, so long reads run out of it.
    return VisaPort(resource, clear, _TEXT_BYTES if "Vxi11" in type(session).__name__ else _CHUNK_BYTES)


def _silence_hislip() -> None:
    """Keep pyvisa-py from printing a line for some HiSLIP instruments, as standard output may be someone's JSON."""
    if module := sys.modules.get("pyvisa_py.protocols.hislip"):
        vars(module)["print"] = lambda *words, **_: logging.getLogger("pyvisa").debug("%s", words)


def _close(resource: Any) -> None:
    with _as_os_error(), uncancellable():
        within(_LEAST_PATIENCE_S, resource.close)  # VXI-11 waits for a dead instrument to say goodbye.


def _refuse_if_hopeless(address: str, error: OSError) -> None:
    """Explain a failure that no cable or retry would mend."""
    if getattr(error.__cause__, "error_code", None) == StatusCode.error_invalid_resource_name:
        raise LimitError(
            f"{address!r} is not a VISA address. Write it like TCPIP::192.168.1.20::INSTR, "
            "USB::0x1313::0x8078::P0027168::INSTR or GPIB::20::INSTR."
        ) from error
    bus = next((name for name in _PACKAGES if address.upper().startswith(name)), None)
    if bus and isinstance(error.__cause__, ValueError) and re.search("install|librar", str(error)):
        raise InstrumentError(
            f"{address} needs a {bus} driver, and pyvisa-py has none here. Install {_VENDOR_VISA}, and set "
            f'visa.library = "@ivi". On Linux, {_PACKAGES[bus]} will do instead.'
        ) from error


class VisaPort:
    """A port for VXI-11, HiSLIP, USB and GPIB, and for any resource of a vendor's library."""

    def __init__(self, resource: Any, clear: bool = True, read_bytes: int = _CHUNK_BYTES) -> None:
        self._resource = resource
        self._read_bytes = read_bytes
        self._marks_end = resource.resource_class != "SOCKET"
        self._mid_message = False
        if not self._marks_end:
            resource.read_termination = "\n"
        elif clear:
            with suppress(OSError), _as_os_error():  # Not every backend has a device clear.
                resource.clear()

    def send(self, data: bytes, timeout_s: float) -> None:
        timeout_s += len(data) / _SLOWEST_BYTES_PER_S  # VISA times a whole write, however long.
        with _as_os_error():
            self._resource.timeout = max(1, timeout_s * 1e3)
            within(timeout_s + _OVERRUN_S, lambda: self._resource.write_raw(data))

    def receive(self, expected: int | None, timeout_s: float) -> bytes:
        resource = self._resource
        # Where the bus marks the end of a message, ask for more than is due and so take the terminator too.
        count = _TEXT_BYTES if expected is None else min(expected, self._read_bytes)
        if self._marks_end and count == expected:
            count += _TEXT_BYTES
        with _as_os_error(), resource.ignore_warning(StatusCode.success_max_count_read):
            resource.timeout = max(1, timeout_s * 1e3)
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, expected is None and not self._marks_end)
            data, status = within(timeout_s + _OVERRUN_S, lambda: resource.visalib.read(resource.session, count))
        self._mid_message = self._marks_end and status == StatusCode.success_max_count_read
        return bytes(data)

    def discard(self) -> bool:
        # A terminator left unread would make the instrument report an interrupted query.
        unread = self._mid_message
        self._mid_message = False
        with suppress(TimeoutError):
            return unread and bool(self.receive(None, 0.1))
        return False

    def close(self) -> None:
        _close(self._resource)
