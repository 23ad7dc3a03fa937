"""Opens instruments by address, and gives each the driver and profile that its identity calls for."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from threading import RLock
from time import monotonic
from typing import Any, Self

from instruments.cancelling import uncancellable
from instruments.drivers.base import Spec
from instruments.drivers.own_commands import check_own_commands
from instruments.drivers.registry import find_driver, plug_in_profiles
from instruments.errors import InstrumentError, LimitError, UnreachableError
from instruments.profiles import Catalogue, Profile, Table
from instruments.roles import EMULATED_SERIAL, ROLES, Identity
from instruments.transport.link import Link, Transcript
from instruments.transport.port import Fault, Port
from instruments.transport.vicp import open_vicp

_FIRST_CONTACT_ATTEMPTS = 3
_OTHER_SOCKET = re.compile(r"::(?!5025|5555|4000)\d+::SOCKET$")
"""This finds a raw socket on a port other than Keysight's, Rigol's and Tektronix's."""


@dataclass
class _Box:
    link: Link
    names: tuple[str, str, str, str]
    """Maker, model, serial number and firmware."""
    faults: list[str]
    """These were overcome while connecting, and are not yet logged."""


def _serial_port_name(address: str) -> str | None:
    """Return the pyserial name of an address, or None if it is VISA's to open."""
    if visa := re.fullmatch(r"ASRL(.+?)(::INSTR)?", address, re.IGNORECASE):
        return f"COM{visa[1]}" if visa[1].isdigit() else visa[1]
    return address if re.match(r"COM\d+$|[/\\]|\w+://", address, re.IGNORECASE) else None


def canonical_address(address: str) -> str:
    """Return one spelling for all the ways of writing an address."""
    if port := _serial_port_name(address):
        return port if port.startswith("/") else port.upper()
    return re.sub(r"^([A-Z]+)0::", r"\1::", address.upper()).removesuffix("::INSTR").removesuffix("::INST0")


def _identify(link: Link, named: Profile | None, profiles: Iterable[Profile]) -> tuple[str, str, str, str]:
    """Find out who is there.

    From now on the link speaks as the `named` profile says, or else as the first profile for that model or maker.
    """
    maker, model, serial, firmware = link.identify()
    profile = named or next((p for p in profiles if p.knows_model(maker, model) or p.names_maker(maker)), None)
    link.terminator = (profile and profile.line_ending) or type(link).terminator
    if profile is None:
        return maker, model, serial, firmware
    try:
        asked = [query and link.query(query).strip('"') for query in profile.identity_queries]
    except Fault as fault:
        doubt = f"it says that it is a {maker} {model}, which may be too old for the profile {profile.name}"
        raise Fault(f"{fault} ({doubt})") from fault
    return maker, asked[0] or model, serial, asked[1] or firmware


def _first_contact(
    link: Link, named: Profile | None, profiles: Iterable[Profile], within_s: float, faults: list[str]
) -> _Box | None:
    """Connect and identify the instrument, or return None. Each failure on the way is added to `faults`."""
    deadline = monotonic() + within_s
    while len(faults) < _FIRST_CONTACT_ATTEMPTS and within_s > 0:
        try:
            link.connect(within_s=within_s)
            return _Box(link, _identify(link, named, profiles), faults)
        except BaseException as error:
            link.drop()
            if not isinstance(error, Fault):
                raise
            faults.append(str(error))
        within_s = deadline - monotonic()
    return None


def profile_names(role: str) -> list[str]:
    """Return the installed profiles that can play `role`."""
    return [profile.name for profile in Catalogue({}, plug_in_profiles()).for_role(role)]


class Connections:
    """The open instruments of one bench. Roles at one address share one connection."""

    def __init__(
        self,
        *,
        visa_library: str = "@py",
        extra_profiles: Mapping[str, Table] | None = None,
        transcript: Transcript | None = None,
    ) -> None:
        self._visa_library = visa_library
        self._extra_profiles = extra_profiles or {}
        self._transcript = transcript
        self._boxes: dict[str, _Box] = {}
        self._lock = RLock()

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self._extra_profiles, plug_in_profiles())

    def open(
        self,
        role: str,
        address: str,
        *,
        profile: str | None = None,
        timeout_s: float = 5.0,
        slot: int | None = None,
        wavelength_nm: float = 1550.0,
        load_ohm: float = 50.0,
        setup: Sequence[str] = (),
    ) -> Any:
        """Open the driver that plays `role` at `address`. No output changes and nothing emits."""
        if role not in ROLES:
            raise LimitError(f"{role!r} is not a role. Choose from {', '.join(ROLES)}.")
        if not 0 < timeout_s < math.inf:
            raise LimitError(
                f"The {role}'s timeout of {timeout_s:g} s is refused. Choose a positive number of seconds."
            )
        if setup and role not in ("generator", "scope"):
            raise LimitError(f"The {role} takes no commands of your own. Only the generator and the scope do.")
        check_own_commands(role, setup)
        address = address.strip()
        with self._lock:
            named = self._catalogue.named(profile, role) if profile else None
            key = canonical_address(address)
            if key not in self._boxes:
                self._boxes[key] = self._contact(role, address, named, timeout_s)
            box = self._boxes[key]
            maker, model, serial, firmware = box.names
            chosen = named or self._catalogue.choose(role, maker, model, firmware, address)
        table = chosen.table(role, model, firmware)
        driver_type = find_driver(chosen, role, model, firmware)
        if not isinstance(box.link, driver_type.link_type):
            raise InstrumentError(f"The profile {chosen.name} does not fit the {model} at {address}. Check both.")
        if setup and not driver_type.sends_setup:
            raise LimitError(f"The driver of the {model} at {address} cannot send {role}.setup. Remove that setting.")
        timing = chosen.timing(model, firmware)
        box.link.terminator = chosen.line_ending or box.link.terminator
        box.link.timeout_s = max(box.link.timeout_s, timeout_s)
        box.link.first_reply_s = timing.first_reply_s if key.endswith("::SOCKET") else 0.0
        origin: Any = "emulated" if EMULATED_SERIAL in f"{serial} {firmware}".upper() else "hardware"
        identity = Identity(maker, model, serial, firmware, chosen.name, origin)
        spec = Spec(role, identity, table, timing, slot, wavelength_nm, load_ohm, tuple(setup))
        driver = driver_type(box.link, spec)
        while box.faults:
            driver.log(f"{box.faults.pop(0)}; connected again")
        driver.start()
        return driver

    def close(self) -> None:
        """Close every connection. Outputs stay as they are."""
        boxes = self._boxes
        self._boxes = {}
        for box in boxes.values():
            with suppress(Exception), uncancellable():
                box.link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _contact(self, role: str, address: str, named: Profile | None, timeout_s: float) -> _Box:
        """Find out what is at an address, within one timeout in all."""
        links = self._possible_links(role, address, named, timeout_s)
        profiles = self._catalogue.profiles.values()
        causes: list[str] = []
        for link in links:
            faults: list[str] = []
            if box := _first_contact(link, named, profiles, timeout_s / len(links), faults):
                return box
            causes += faults
        raise UnreachableError(
            f"The {role.replace('_', ' ')} at {address} cannot be reached: {'; '.join(dict.fromkeys(causes))}. "
            "Check its power, cable and address, and that no other program holds it. If slow, raise timeout_s."
        )

    def _possible_links(self, role: str, address: str, named: Profile | None, timeout_s: float) -> list[Link]:
        """Return an unopened link for each dialect that the role may speak at this kind of address."""
        serial = _serial_port_name(address) is not None
        if not serial and re.match(r"[\w-]+(\.[\w-]+)+(:\d+)?$|$", address):
            raise LimitError(
                f"The {role}'s address {address!r} is not complete. Write it like TCPIP::192.168.1.20::INSTR, "
                "TCPIP::192.168.1.20::5025::SOCKET, COM3 or /dev/ttyUSB0."
            )
        if canonical_address(address).endswith("::5024::SOCKET"):
            raise LimitError(f"{address} is a telnet port, whose prompts corrupt binary data. Use port 5025.")
        profiles = [named] if named else [p for p in self._catalogue.for_role(role) if bool(p.baud_rate) == serial]
        links: dict[tuple[type[Link], int | None], Link] = {}
        for profile in profiles:
            link_type = find_driver(profile, role).link_type
            opener = partial(self._open_port, address, profile.baud_rate or 9600, timeout_s)
            link = links.setdefault(
                (link_type, profile.baud_rate), link_type(address, opener, timeout_s, self._transcript)
            )
            # The model is not known yet. Only this port has been seen to keep a client waiting.
            if canonical_address(address).endswith("::5025::SOCKET"):
                link.first_reply_s = max(link.first_reply_s, profile.longest_first_reply_s)
            # Some servers ignore whatever ends in a bare LF, and IEEE 488.2 lets the others take a CR for a space.
            if profile.line_ending and (named or _OTHER_SOCKET.search(canonical_address(address))):
                link.terminator = profile.line_ending
        if not links:
            raise LimitError(f"No {role} profile uses a serial port such as {address}. Give its VISA address.")
        return list(links.values())

    def _open_port(self, address: str, baud_rate: int, timeout_s: float, within_s: float) -> Port:
        # Imported here: pyvisa is slow to load, and a simulated bench needs neither.
        if name := _serial_port_name(address):
            from instruments.transport.serial_port import SerialPort

            return SerialPort(name, baud_rate, timeout_s)
        if address.upper().startswith("VICP"):
            return open_vicp(address, within_s)
        from instruments.transport.visa import open_visa

        return open_visa(address, self._visa_library, within_s)
