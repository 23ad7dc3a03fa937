"""Emulated instruments in front of the simulated optics, and the bench file that reaches them.

A role is a job on the bench, such as "scope". A profile names the family of instruments that does it.
"""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from instruments.emulators.catalogue import MODELS, Wiring
from instruments.emulators.emulator import Emulator
from instruments.emulators.faults import InjectedFault
from instruments.emulators.generators.fast_awg import FastGenerator
from instruments.emulators.optics.keysight import SLOTS
from instruments.emulators.scopes.keysight import InfiniiVision
from instruments.roles import ScopeSetup
from ocdma_bench.aliases import PathLike
from ocdma_bench.bench.emulation.choosing import choose_profiles, completed_settings, simulated_link
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import bench_file_text
from ocdma_bench.simulation.bench import SimulatedBench
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.quantity import parse_count, parse_quantity
from ocdma_bench.text.replacing import draft_for

_SCOPE_CHANNELS = 4
_LEAST_MEMORY_SAMPLES = 200_000
_FAULT_OPTIONS = ("on", "times", "after", "seconds")


def _optics(settings: Settings, bias_v: float) -> SimulatedBench:
    """Return the simulated bench, set as someone would set it by hand."""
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
    """Return the first line of a bench file whose other lines are `body`."""
    return f"# Written by `ocdma-bench emulate`, which replaces it unless it has been edited. {_checksum(body)}"


def _checksum(body: str) -> str:
    return f"Checksum {zlib.crc32(body.encode('utf-8')):08x}."


def is_untouched_bench_file(path: Path) -> bool:
    """Tell whether `EmulatedBench.write` made this file, and nobody has changed it since."""
    try:
        text = path.read_text(encoding="utf-8") if path.is_file() else ""
    except (OSError, UnicodeError):
        return False
    first_line, _, body = text.partition("\n")
    return first_line.startswith("#") and first_line.endswith(_checksum(body))


class EmulatedBench:
    """An emulated bench serves `profiles`, {role: profile}, inside a `with` block. Roles of one profile share a box.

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
        link = simulated_link(bench_file, overrides)
        self.profiles = choose_profiles(profiles or {}, link)
        self.settings = completed_settings(link, self.profiles)
        """These are the settings of the simulated bench that the emulated one should agree with."""
        transmitter = Transmitter(self.settings)
        check_limits(transmitter)
        self._serial = serial
        self._bias_v = transmitter.bias_v
        self.optics = _optics(self.settings, self._bias_v)
        self._boxes = self._build_boxes()
        self.emulators = {role: self._boxes[name] for role, name in self.profiles.items()}
        self._trim_scope_memory(transmitter.frame.chips)

    def _build_boxes(self) -> dict[str, Emulator]:
        """Return an emulator for each profile, wired to those parts of the simulated optics whose roles it plays."""
        settings = self.settings
        channel = settings.scope.channel
        if channel > _SCOPE_CHANNELS:
            raise InputError(
                f"scope.channel is {channel}, but the emulated scopes have channels 1 to {_SCOPE_CHANNELS}."
            )
        wiring = Wiring(
            channel=channel,
            terminated=settings.scope.impedance_ohm == 50,
            load_ohm=settings.generator.load_ohm,
            lanes=settings.generator.lanes,
            wavelength_nm=settings.laser.wavelength_nm,
            tap=self.optics.power_meter,
            null_v=settings.simulation.null_v,
            vpi_v=settings.simulation.bias_vpi_v,
        )
        boxes = {}
        for name in dict.fromkeys(self.profiles.values()):
            parts = {role: getattr(self.optics, role) for role in self.profiles if self.profiles[role] == name}
            boxes[name] = MODELS[name].build(parts, wiring)
        return boxes

    def _trim_scope_memory(self, frame_chips: int) -> None:
        """An InfiniiVision fills its memory with every record, so more than the settings can use only makes it slow."""
        scope = self.emulators["scope"]
        frames_may_be_lengthened = isinstance(self.emulators["generator"], FastGenerator)
        if isinstance(scope, InfiniiVision) and not frames_may_be_lengthened:
            samples = (self.settings.scope.frames + 1) * frame_chips * self.settings.scope.samples_per_chip
            scope.memory = min(scope.memory, max(_LEAST_MEMORY_SAMPLES, round(2 * samples)))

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
        """Return `settings`, with what it takes to reach the emulators."""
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
        body = bench_file_text(self.bench_settings(), path.absolute().parent)
        with draft_for(path) as draft:
            draft.write_text(f"{_stamp(body)}\n{body}", encoding="utf-8")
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
    """Return the argument of `Emulator.inject` that an option such as "times=2" stands for."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if key not in _FAULT_OPTIONS or not equals:
        raise InputError(f"'{text}' is not an option. Use on=COMMAND, times=N, times=always, after=N or seconds=S.")
    if key == "on":
        return key, value
    if key == "seconds":
        return key, parse_quantity(value, "s")
    if key == "times" and value == "always":
        return key, None
    return key, parse_count(value)
