"""The instruments of one bench, real or simulated, by role."""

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
REQUIRED_ROLES = ("generator", "scope")
_CHECK_THE_PANEL = "Check that on the instrument's panel before you rely on the result."


def _own_profile(profile: str | None) -> dict[str, dict[str, Any]]:
    """Read `profile` as {name: contents}, if it is the user's own file."""
    is_file = profile is not None and profile.lower().endswith(".toml")
    return {Path(profile).stem: read_toml(profile, keep_case=True)} if profile and is_file else {}


def _profile_name(profile: str) -> str:
    return Path(profile).stem if profile.lower().endswith(".toml") else profile.lower()


def detector_of(settings: Settings) -> Photodetector:
    """The detector's profile, with the bench file's own figures in place, at the laser's wavelength."""
    profile = settings.detector.profile
    figures = settings.detector.model_dump(exclude={"profile"}, exclude_none=True)
    try:
        return load_detector(_profile_name(profile), _own_profile(profile), figures, settings.laser.wavelength_nm)
    except InstrumentError as error:
        raise InputError(f"detector.profile: {error}") from None


class _ReservedConnections(Connections):
    reservations: ExitStack

    def close(self) -> None:
        with self.reservations:
            super().close()


def new_connections(settings: Settings, transcript: Transcript | None = None) -> Connections:
    """Nothing is opened yet. Until they are closed, other programs are kept from every address in `settings`."""
    own = {name: text for role in ROLES for name, text in _own_profile(getattr(settings, role).profile).items()}
    connections = _ReservedConnections(visa_library=settings.visa.library, extra_profiles=own, transcript=transcript)
    with ExitStack() as reservations:
        for role in ROLES:
            if address := getattr(settings, role).address:
                reservations.enter_context(reserved(role, address))
        connections.reservations = reservations.pop_all()
    return connections


def open_role(connections: Connections, settings: Settings, role: str) -> Any:
    """The driver for `role` at its address. Nothing is switched on."""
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


def unconfirmed_sentences(role: str, instrument: Instrument) -> list[str]:
    """Say what `instrument` could not set or read, and what could follow from it."""
    return [f"On the {role.replace('_', ' ')}, {mode}." for mode in unconfirmed_of(instrument)]


@dataclass
class Rig:
    """A role that is absent or set by hand is None."""

    generator: roles.Generator
    scope: roles.Scope
    laser: roles.Laser | None = None
    modulator: roles.Modulator | None = None
    attenuator: roles.Attenuator | None = None
    power_meter: roles.PowerMeter | None = None
    optics: SimulatedBench | None = None
    connections: Connections | None = None
    _stated: list[Hint] = field(default_factory=list, init=False, repr=False)
    """`state_unconfirmed` gave these hints last."""

    def instruments(self) -> Iterator[tuple[str, Instrument]]:
        return ((role, getattr(self, role)) for role in ROLES if getattr(self, role) is not None)

    @property
    def origin(self) -> Origin:
        """One instrument that is not real is enough to make the result not real."""
        origins = (instrument.identity.origin for _, instrument in self.instruments())
        return next((origin for origin in origins if origin != "hardware"), "hardware")

    def snapshot(self) -> dict[str, dict[str, Any]]:
        return {role: {"identity": asdict(one.identity), "state": one.state()} for role, one in self.instruments()}

    def acquire(self, key: tuple[int, ...]) -> Trace:
        """One record. On the simulated bench, `key` decides its noise.

        If a precaution has been given up since `state_unconfirmed`, the record carries the hint.
        """
        if self.optics is not None:
            self.optics.seek(*key)
        trace = self.scope.acquire(self.generator.fire, CancelScope())  # A user's driver knows only this event.
        hints = self._unconfirmed_hints()
        return trace if hints == self._stated else replace(trace, warnings=(*trace.warnings, *hints))

    def take_events(self) -> list[str]:
        return [event for _, instrument in self.instruments() for event in instrument.take_events()]

    def unconfirmed(self) -> list[str]:
        """A sentence for each precaution that has been given up so far. It sends nothing."""
        return [
            sentence for role, instrument in self.instruments() for sentence in unconfirmed_sentences(role, instrument)
        ]

    def state_unconfirmed(self) -> list[Hint]:
        """The hint of kind `unconfirmed`, if one is due, for the records that follow."""
        self._stated = self._unconfirmed_hints()
        return list(self._stated)

    def _unconfirmed_hints(self) -> list[Hint]:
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
