"""A rig is one bench's instruments, real or simulated, each in its role: generator, scope, laser and so on.

`open_rig` connects to those that the settings name, and `simulate_rig` makes simulated ones. Neither switches anything
on. The detector has no remote interface, so it is no part of a rig: `detector_of` gives its figures.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from instruments import roles
from instruments.cancelling import CancelScope
from instruments.connect import Connections
from instruments.detectors import load_detector
from instruments.errors import InstrumentError
from instruments.roles import ROLES, Instrument, Origin, Photodetector, unconfirmed_of
from instruments.trace import Trace
from ocdma_bench.bench.reservation import reserved
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.bench import SimulatedBench
from ocdma_bench.text.toml import read_toml

Transcript = Callable[[str], None]
"""A transcript is called with a line for each message to or from an instrument."""
REQUIRED_ROLES = ("generator", "scope")
_CHECK_THE_PANEL = "Check that on the instrument's panel before you rely on the result."


def _is_file(profile: str) -> bool:
    """Say whether a `profile` setting names the user's own file, and not a profile that comes with the package."""
    return profile.lower().endswith(".toml")


def _user_profile(profile: str | None) -> dict[str, dict[str, Any]]:
    """Read `profile` as {name: contents} if it is the user's own file. Otherwise, return an empty table."""
    if profile is None or not _is_file(profile):
        return {}
    return {_profile_name(profile): read_toml(profile, keep_case=True)}


def _profile_name(profile: str) -> str:
    return Path(profile).stem if _is_file(profile) else profile.lower()


def detector_of(settings: Settings) -> Photodetector:
    """Return the detector's figures at the laser's wavelength: its profile's, amended by the bench file's own."""
    profile = settings.detector.profile
    figures = settings.detector.model_dump(exclude={"profile"}, exclude_none=True)
    try:
        return load_detector(_profile_name(profile), _user_profile(profile), figures, settings.laser.wavelength_nm)
    except InstrumentError as error:
        raise InputError(f"detector.profile: {error}") from None


class _ReservedConnections(Connections):
    """Connections that give up the reservations of their addresses once they have closed."""

    reservations: ExitStack

    def close(self) -> None:
        with self.reservations:
            super().close()


def new_connections(settings: Settings, transcript: Transcript | None = None) -> Connections:
    """Reserve every address in `settings`, and return the connections through which to open them.

    Nothing is opened yet. Until the connections are closed, other programs are kept from those addresses.
    """
    user_profiles = {}
    for role in ROLES:
        user_profiles.update(_user_profile(getattr(settings, role).profile))
    connections = _ReservedConnections(
        visa_library=settings.visa.library, extra_profiles=user_profiles, transcript=transcript
    )
    with ExitStack() as reservations:
        for role in ROLES:
            address = getattr(settings, role).address
            if address:
                reservations.enter_context(reserved(role, address))
        connections.reservations = reservations.pop_all()
    return connections


def open_role(connections: Connections, settings: Settings, role: str) -> Any:
    """Connect to the instrument that has `role`, and return its driver. Nothing is switched on."""
    section = getattr(settings, role)
    return connections.open(
        role,
        section.address,
        profile=section.profile and _profile_name(section.profile),
        timeout_s=section.timeout_s,
        slot=getattr(section, "slot", None),
        wavelength_nm=settings.laser.wavelength_nm,
        load_ohm=settings.generator.load_ohm,
        setup=getattr(section, "setup", ()),
    )


def describe(instrument: Instrument) -> dict[str, Any]:
    """Read an instrument's identity and present state, as a run file and the report of a check hold them."""
    return {"identity": asdict(instrument.identity), "state": instrument.state()}


def unconfirmed_sentences(role: str, instrument: Instrument) -> list[str]:
    """Say what `instrument` could not set or read, and what could follow from it."""
    return [f"On the {role.replace('_', ' ')}, {mode}." for mode in unconfirmed_of(instrument)]


@dataclass
class Rig:
    """A bench's instruments, by role. A role that is absent, or is set by hand, is None."""

    generator: roles.Generator
    scope: roles.Scope
    laser: roles.Laser | None = None
    modulator: roles.Modulator | None = None
    attenuator: roles.Attenuator | None = None
    power_meter: roles.PowerMeter | None = None
    optics: SimulatedBench | None = None
    """This is the simulation behind the instruments. It is None if they are real or emulated."""
    connections: Connections | None = None
    _stated: list[Hint] = field(default_factory=list, init=False, repr=False)
    """`state_unconfirmed` gave these hints last."""

    def instruments(self) -> Iterator[tuple[str, Instrument]]:
        """Yield (role, instrument) for each instrument that the rig has."""
        return ((role, getattr(self, role)) for role in ROLES if getattr(self, role) is not None)

    @property
    def origin(self) -> Origin:
        """The origin is "hardware" only if every instrument is real. Otherwise it is that of the first that is not."""
        for _, instrument in self.instruments():
            if instrument.identity.origin != "hardware":
                return instrument.identity.origin
        return "hardware"

    def snapshot(self) -> dict[str, dict[str, Any]]:
        """Read the identity and the present state of every instrument, by role."""
        return {role: describe(instrument) for role, instrument in self.instruments()}

    def acquire(self, key: tuple[int, ...]) -> Trace:
        """Take one record. On the simulated bench, `key` decides its noise.

        If a driver has given up a precaution since `state_unconfirmed` was called, the record carries a hint of that.
        """
        if self.optics is not None:
            self.optics.seek(*key)
        # A driver from another package hears of a cancel only through this event, which follows the job's scope.
        trace = self.scope.acquire(self.generator.fire, CancelScope())
        hints = self._unconfirmed_hints()
        if hints == self._stated:
            return trace
        return replace(trace, warnings=(*trace.warnings, *hints))

    def take_events(self) -> list[str]:
        """Describe the retries and reconnections of all the instruments since the last call."""
        return [event for _, instrument in self.instruments() for event in instrument.take_events()]

    def unconfirmed(self) -> list[str]:
        """Return a sentence for each precaution that a driver has given up so far. No instrument is sent anything.

        A precaution is a mode, such as averaging, that a driver would like to set or read but can do without.
        """
        return [
            sentence for role, instrument in self.instruments() for sentence in unconfirmed_sentences(role, instrument)
        ]

    def state_unconfirmed(self) -> list[Hint]:
        """Return the hint of kind "unconfirmed", if one is due. The records that follow then need not repeat it."""
        self._stated = self._unconfirmed_hints()
        return list(self._stated)

    def _unconfirmed_hints(self) -> list[Hint]:
        """Return one hint that names every precaution given up so far, or no hint if there is none."""
        modes = [
            {"role": role, **asdict(unconfirmed.precaution), "cause": unconfirmed.cause}
            for role, instrument in self.instruments()
            for unconfirmed in unconfirmed_of(instrument)
        ]
        if not modes:
            return []
        hint = Hint("unconfirmed", " ".join([*self.unconfirmed(), _CHECK_THE_PANEL]))
        hint.values = {"modes": modes}
        return [hint]

    def close(self) -> None:
        if self.connections is not None:
            self.connections.close()


def simulate_rig(settings: Settings) -> Rig:
    """Return a rig with a simulated instrument in every role."""
    optics = SimulatedBench(settings, detector_of(settings))
    return Rig(**{role: getattr(optics, role) for role in ROLES}, optics=optics)


def open_rig(settings: Settings, transcript: Transcript | None = None) -> Rig:
    """Connect to every instrument that has an address; with no address at all, simulate them."""
    if settings.simulated:
        return simulate_rig(settings)
    for role in REQUIRED_ROLES:
        if getattr(settings, role).address is None:
            raise InputError(
                f"{role}.address is missing: a real bench needs a generator and a scope. "
                "Add it, or remove every address to simulate the bench."
            )
    connections = new_connections(settings, transcript)
    try:
        opened = {role: open_role(connections, settings, role) for role in ROLES if getattr(settings, role).address}
    except BaseException:
        connections.close()
        raise
    return Rig(**opened, connections=connections)
