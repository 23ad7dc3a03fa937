"""Emulated instruments in front of the simulated optics, and the bench file that reaches them."""

import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from instruments.emulators.catalogue import MODELS, Wiring, profiles_for
from instruments.emulators.emulator import Emulator
from instruments.emulators.faults import InjectedFault
from instruments.emulators.generators.fast_awg import FastGenerator
from instruments.emulators.optics.keysight import SLOTS
from instruments.emulators.scopes.keysight import InfiniiVision
from instruments.roles import ROLES, ScopeSetup
from ocdma_bench.aliases import PathLike
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.link.transmit.transmitter import Transmitter, code_of
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import anchored, load_settings, save_settings
from ocdma_bench.simulation.bench import SimulatedBench
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.quantity import parse_count, parse_quantity
from ocdma_bench.text.replacing import rename

DEFAULT_PROFILES = {"generator": "keysight-33500b", "scope": "keysight-infiniivision"}
_FAST_PROFILES = {"generator": "keysight-m8195a", "scope": "keysight-infiniium"}
_FAST_FROM_HZ = 250e6
"""The chip rate that the default generator cannot pass."""
_SET_BY_CURRENT = "thorlabs-cld101x", "koheron-ctl200"
_ADC_BITS = {"red-pitaya": 14}
_LECROY_CHANNEL_1_HZ = 5e9
"""Faster chips may call for its highest sample rate, which only channels 2 and 3 have."""
_LEAST_MEMORY = 200_000
_FAULT_OPTIONS = "on", "times", "after", "seconds"


def _chip_rate_hz(settings: Settings) -> float:
    return Transmitter(settings).settings.frame.chip_rate_hz


def _simulated_link(bench_file: PathLike | None, overrides: Mapping[str, Any] | None) -> Settings:
    """A bench file's settings without its own connections, and then with `overrides`."""
    slots = {f"{role}.slot": None for role in ("laser", "attenuator", "power_meter")}
    settings = load_settings(bench_file).without_instruments().changed(slots).changed(overrides)
    return anchored(settings, Path.cwd())


def _checked_profiles(profiles: Mapping[str, str], settings: Settings) -> dict[str, str]:
    """Those asked for, or else named in the settings, or else a generator and a scope that have the rate."""
    named = {role: name for role in ROLES if (name := getattr(settings, role).profile) in profiles_for(role)}
    chosen = named | {role: name.strip().lower() for role, name in profiles.items()}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"'{role}' is not a role. {suggest(role, ROLES)}")
        if name not in (known := profiles_for(role)):
            raise InputError(
                f"There is no emulated {role.replace('_', ' ')} '{name}'. Choose from: {', '.join(known)}."
            )
    defaults = _FAST_PROFILES if _chip_rate_hz(settings) > _FAST_FROM_HZ else DEFAULT_PROFILES
    for role, default in defaults.items():  # A board that is both generator and scope serves as both.
        chosen.setdefault(role, next((name for name in chosen.values() if name in profiles_for(role)), default))
    return {role: chosen[role] for role in ROLES if role in chosen}


def _completed(settings: Settings, profiles: Mapping[str, str]) -> Settings:
    """`settings`, with what these instruments need wherever it was left open."""
    for role in ROLES:
        for key in ("address", "slot"):
            if getattr(getattr(settings, role), key, None) is not None:
                raise InputError(f"{role}.{key} cannot be set: the emulators choose their own. Leave it out.")
    needs: dict[str, Any] = {"attenuator.attenuation_db": settings.attenuation_db}
    generator, lanes = profiles["generator"], settings.generator.lanes
    outputs = getattr(MODELS[generator].emulator, "CHANNELS", 2)
    if lanes > outputs:
        raise InputError(f"generator.lanes is {lanes}, but the emulated {generator} can drive {outputs}. Lower it.")
    if generator == "prawndo":
        users = code_of(settings.code).users
        if users > outputs:
            raise InputError(f"A PrawnDO has outputs for {outputs} users, not {users}. Lower code.users.")
        needs |= {"generator.lanes": users, "modulator.kind": "direct"}
    if profiles.get("laser") in _SET_BY_CURRENT:
        diode, power_w = settings.simulation, 1e-3 * 10 ** (settings.laser.power_dbm / 10)
        needs["laser.current_a"] = round(diode.threshold_a + power_w / diode.slope_w_per_a, 6)
    if profiles["scope"] in _ADC_BITS:
        needs["simulation.adc_bits"] = _ADC_BITS[profiles["scope"]]
    if profiles["scope"] == "lecroy-xstream" and _chip_rate_hz(settings) > _LECROY_CHANNEL_1_HZ:
        needs["scope.channel"] = 2
    others = [role for role, name in profiles.items() if getattr(settings, role).profile in MODELS.keys() - {name}]
    settings = settings.changed({f"{role}.profile": None for role in others})
    given = settings.model_dump(exclude_unset=True, exclude_none=True)
    return settings.changed({k: v for k, v in needs.items() if k.split(".")[1] not in given.get(k.split(".")[0], ())})


def _optics(settings: Settings, bias_v: float) -> SimulatedBench:
    """The simulated bench, as someone would set it by hand."""
    laser = settings.laser
    optics = simulate_rig(settings).optics
    assert optics is not None
    optics.laser.power_dbm = laser.power_dbm
    if laser.current_a is not None:
        optics.laser.current_a = laser.current_a
    optics.laser.emitting = laser.enabled
    optics.modulator.bias_v = bias_v
    optics.attenuator.attenuation_db = settings.attenuation_db
    return optics


def _warm_up(optics: SimulatedBench) -> None:
    """Compile the simulation now, or the first client would time out waiting for it."""
    optics.generator.load(np.eye(1, 64), 20e6)
    optics.generator.output_enabled = True
    optics.scope.configure(ScopeSetup(40e6, 256, -1.0, 1.0))
    optics.scope.acquire()


def _stamp(body: str) -> str:
    checksum = zlib.crc32(body.encode("utf-8"))
    return f"# Written by `ocdma-bench emulate`, which replaces it unless it has been edited. Checksum {checksum:08x}."


def is_untouched_bench_file(path: Path) -> bool:
    """Whether `EmulatedBench.write` made this file, and nobody has changed it since."""
    try:
        first, _, body = path.read_text(encoding="utf-8").partition("\n") if path.is_file() else ("", "", "")
    except (OSError, UnicodeError):
        return False
    return first == _stamp(body)


class EmulatedBench:
    """Serves `profiles` ({role: profile name}) inside a `with` block. Roles that share a profile share one box.

    Behind them is the simulated link of `bench_file` with `overrides`, {"section.key": value}. A role with no emulator
    is set by hand, at those settings, with the light on.
    Serial instruments take a pseudo-terminal where there is one, or with `serial="socket"` a socket:// URL.
    """

    def __init__(
        self,
        profiles: Mapping[str, str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        serial: Literal["auto", "socket"] = "auto",
        bench_file: PathLike | None = None,
    ) -> None:
        link = _simulated_link(bench_file, overrides)
        self.profiles = _checked_profiles(profiles or {}, link)
        self.settings = settings = _completed(link, self.profiles)
        """Of the simulated bench that the emulated one should agree with."""
        transmitter = Transmitter(settings)
        check_limits(transmitter)
        self._serial = serial
        self._bias_v = transmitter.bias_v
        self.optics = _optics(settings, self._bias_v)
        wiring = Wiring(
            channel=settings.scope.channel,
            terminated=settings.scope.impedance_ohm == 50,
            load_ohm=settings.generator.load_ohm,
            lanes=settings.generator.lanes,
            wavelength_nm=settings.laser.wavelength_nm,
            tap=self.optics.power_meter,
            null_v=settings.simulation.null_v,
            vpi_v=settings.simulation.bias_vpi_v,
        )
        if wiring.channel > 4:
            raise InputError(f"scope.channel is {wiring.channel}, but the emulated scopes have channels 1 to 4.")
        self._boxes: dict[str, Emulator] = {}
        for name in dict.fromkeys(self.profiles.values()):
            players = {role: getattr(self.optics, role) for role in self.profiles if self.profiles[role] == name}
            self._boxes[name] = MODELS[name].build(players, wiring)
        self.emulators = {role: self._boxes[name] for role, name in self.profiles.items()}
        lengthens_frames = isinstance(self.emulators["generator"], FastGenerator)
        if isinstance(scope := self.emulators["scope"], InfiniiVision) and not lengthens_frames:
            # Every record fills its memory, so more than these settings can use would only make it slow.
            samples = (settings.scope.frames + 1) * transmitter.frame.chips * settings.scope.samples_per_chip
            scope.memory = min(scope.memory, max(_LEAST_MEMORY, round(2 * samples)))

    def __enter__(self) -> Self:
        _warm_up(_optics(self.settings, self._bias_v))
        try:
            for box in self._boxes.values():
                box.listen(terminal=self._serial == "auto")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for box in self._boxes.values():
            box.unplug()

    @property
    def addresses(self) -> dict[str, str]:
        return {role: emulator.address for role, emulator in self.emulators.items()}

    def bench_settings(self) -> Settings:
        """`settings`, with what it takes to reach the emulators."""
        reach: dict[str, Any] = {f"{role}.address": address for role, address in self.addresses.items()}
        for role, name in self.profiles.items():
            if self.emulators[role].SERIAL and getattr(self.settings, role).profile is None:
                reach[f"{role}.profile"] = name  # Serial instruments share no way of asking who they are.
            if name == "keysight-816x":
                reach[f"{role}.slot"] = SLOTS[role]
        return self.settings.changed(reach)

    def write(self, path: PathLike, overwrite: bool = False) -> Path:
        """Write the bench file, which appears whole. It replaces an untouched one from an earlier emulation."""
        path = claim_output(path, overwrite or is_untouched_bench_file(Path(path)), kind="settings")
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            save_settings(self.bench_settings(), draft)
            body = draft.read_text(encoding="utf-8")
            draft.write_text(f"{_stamp(body)}\n{body}", encoding="utf-8")
            rename(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        return path

    def inject(self, text: str) -> InjectedFault:
        """Inject a fault written as on the command line: `scope:late,on=WAV:DATA?,times=2,after=3,seconds=20`."""
        head, *options = (part.strip() for part in text.split(","))
        role, colon, name = (part.strip().lower() for part in head.partition(":"))
        role = role.replace("-", "_")
        try:
            if not colon:
                raise InputError("write the role, a colon and the fault, like scope:cut.")
            if role not in self.emulators:
                raise InputError(f"no '{role}' is being emulated. {suggest(role, self.emulators)}")
            return self.emulators[role].inject(name, **dict(map(_fault_option, options)))
        except ValueError as error:
            raise InputError(f"--fault {text}: {error}") from None


def _fault_option(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if key not in _FAULT_OPTIONS or not equals:
        raise InputError(f"'{text}' is not an option. Use on=COMMAND, times=N, times=always, after=N or seconds=S.")
    if key == "on":
        return key, value
    if key == "seconds":
        return key, parse_quantity(value, "s")
    return key, None if (key, value) == ("times", "always") else parse_count(value)
