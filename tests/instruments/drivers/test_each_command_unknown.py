"""Every command that a measurement sends is made unknown in turn, for every driver.

Run it with `-s` to see the share that is needed in each family. Instruments keep their profiles' own waits, but for a
faster poll. To save time, a query that the emulator has ignored times out at once, and its timeout is only counted.
"""

import re
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import local
from time import monotonic
from unittest.mock import patch

import pytest

import ocdma_bench as ob
from instruments import cancelling
from instruments.drivers.base import ScpiDriver
from instruments.drivers.precautions import Precautions
from instruments.errors import InstrumentError
from instruments.profiles import Catalogue
from instruments.transport.link import Link
from instruments.transport.reader import Reader
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.errors import BenchError
from ocdma_bench.settings import examples
from tests.instruments.drivers.stations import SWITCHES

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

TIMEOUT_S = 2.0
MOST_TIMEOUTS = 5
SMALL = {"frame.payload_symbols": 64, "scope.frames": 1, "scope.samples_per_chip": 4}
FIBRE = Path(examples.__file__).with_name("fibre.toml")
FAMILIES = {
    "keysight-infiniivision": ("scope",),
    "keysight-infiniium": ("scope",),
    "lecroy-xstream": ("scope",),
    "tektronix-mso456": ("scope",),
    "tektronix-dpo3000": ("scope",),
    "tektronix-dpo70000": ("scope",),
    "rigol-dho": ("scope",),
    "keysight-33500b": ("generator",),
    "tektronix-afg31000": ("generator",),
    "keysight-m8190a": ("generator",),
    "keysight-m8195a": ("generator",),
    "keysight-m8196a": ("generator",),
    "tektronix-awg5200": ("generator",),
    "prawndo": ("generator",),
    "red-pitaya": ("generator", "scope"),
    "thorlabs-cld101x": ("laser",),
    "koheron-ctl200": ("laser",),
    "keysight-816x": ("laser", "attenuator", "power_meter"),
    "thorlabs-mx": ("laser", "modulator", "attenuator"),
    "thorlabs-pm100": ("power_meter",),
}
"""A profile for each driver, with the roles that it plays."""
ABOUT_LIGHT = re.compile(
    r"OUTP(UT)?\d?(:STATE?)?|VOLT1|\w+1:VOLT(:LEV:IMM)?(:AMPL|:HIGH|:LOW)?|.*(:POW:STAT|:ATT|:CURR:LEV:AMPL)|SOUR\d:POW|LASER:POWER|"
    r"VOA:ATTEN|MZM:HOLD:VOLTAGE|lason|ilaser|READ\d?"
)
"""These set or confirm light or drive voltage, so none may be a precaution."""


def headers_in(message):
    """The names by which a fault is aimed at each command of a message. A setting and its query have one name."""
    if message.startswith("VBS"):
        return re.findall(r"app\.Acquisition\.([\w.]+)", message)
    return [command.split()[0].strip(":?") for command in message.split(";") if command.strip()]


@dataclass
class Watch:
    """It notes what a run sends to one instrument, and how long the run waits after an unknown command."""

    address: str
    sent_bare: set = field(default_factory=set)
    sent_as_precaution: set = field(default_factory=set)
    waited_s: float = 0.0
    struck: bool = False
    ignored_query: bool = False


@contextmanager
def watching(emulator, fault):
    watch = Watch(emulator.address)
    thread = local()
    send = Link._send
    receive = Reader._receive
    respond = emulator._respond

    def noting_send(link, command, payload=b""):
        thread.watched = link.address == watch.address
        if thread.watched:
            sent = watch.sent_as_precaution if getattr(thread, "depth", 0) else watch.sent_bare
            sent.update(headers_in(command))
        send(link, command, payload)

    def noting_respond(message):
        fired = fault.fired if fault else 0
        reply = respond(message)
        if fault and fault.fired > fired:
            watch.struck = True
            watch.ignored_query = not reply and b"?" in message[:200].partition(b"#")[0]
        return reply

    def hurried_receive(reader, expected, deadline):
        start = monotonic()
        while True:
            try:
                return receive(reader, expected, min(deadline, monotonic() + 0.002))
            except TimeoutError:
                if thread.watched and (watch.ignored_query or monotonic() >= deadline):
                    watch.ignored_query = False
                    watch.waited_s += deadline - start
                    raise
                if monotonic() >= deadline:
                    raise

    def counted_pause(seconds):
        if watch.struck and thread.watched:
            watch.waited_s += max(seconds, 0)
        cancelling.pause(seconds)

    def as_precaution(method):
        def wrapped(*arguments, **options):
            thread.depth = getattr(thread, "depth", 0) + 1
            try:
                return method(*arguments, **options)
            finally:
                thread.depth -= 1

        return wrapped

    with ExitStack() as patches:
        patches.enter_context(patch.object(Link, "_send", noting_send))
        patches.enter_context(patch.object(Reader, "_receive", hurried_receive))
        patches.enter_context(patch.object(emulator, "_respond", noting_respond))
        patches.enter_context(patch.object(Precautions, "_try", as_precaution(Precautions._try)))
        patches.enter_context(patch.object(ScpiDriver, "optional", as_precaution(ScpiDriver.optional)))
        patches.enter_context(patch("instruments.drivers.base.pause", counted_pause))
        patches.enter_context(patch("instruments.transport.link.pause", counted_pause))
        yield watch


@dataclass
class Run:
    watch: Watch
    result: object
    message: str
    left_on: list


def measure_without(folder, name, header=None):
    """Measure one frame on a bench whose instrument `name` does not know `header`."""
    roles = FAMILIES[name]
    is_fast = name in ("keysight-m8195a", "keysight-m8196a")
    profiles = {"generator": "keysight-33500b", "scope": "tektronix-dpo70000" if is_fast else "tektronix-mso456"}
    profiles |= dict.fromkeys(roles, name)
    changes = dict(SMALL)
    if name in ("keysight-m8190a", "tektronix-awg5200", "red-pitaya"):
        changes["driver_amplifier.gain_db"] = 14
    if name == "red-pitaya":
        del changes["frame.payload_symbols"]  # Its loop has one length only.
    for role, profile in profiles.items():
        path = folder / f"quick-{profile}.toml"
        path.write_text(f'based_on = "{profile}"\ntiming.poll_s = 0.005', encoding="utf-8")
        changes |= {f"{role}.profile": str(path), f"{role}.timeout_s": TIMEOUT_S if role in roles else 30.0}
    with EmulatedBench(profiles, changes, serial="socket", bench_file=FIBRE if is_fast else None) as emulated:
        emulator = emulated.emulators[roles[0]]
        if name == "keysight-infiniivision":
            emulator.memory = 20_000
        fault = None
        if header:
            fault = emulator.inject("unknown", on=header if emulator._command_name(header) else f"{header}?")
        result = None
        message = ""
        with watching(emulator, fault) as watch:
            try:
                with ob.Bench.open(emulated.bench_settings()) as bench:
                    result = bench.measure(bits=100)
            except (InstrumentError, BenchError) as error:
                message = "\n".join([str(error), *getattr(error, "__notes__", ())])
        outputs = [role for role in ("generator", "laser") if role in profiles]
        left_on = [role for role in outputs if getattr(getattr(emulated.optics, role), SWITCHES[role])]
    return Run(watch, result, message, left_on)


def complaints_about_precaution(run, roles):
    if run.result is None:
        yield f"no measurement: {run.message}"
        return
    modes = [mode for hint in run.result.hints if hint.kind == "unconfirmed" for mode in hint.values["modes"]]
    if not any(mode["role"] in roles for mode in modes):
        yield "no hint"
    if run.result.frames_lost or run.left_on:
        yield f"{run.result.frames_lost} frames lost, and left on: {run.left_on}"


def complaints_about_needed(run, header):
    if header.rpartition(":")[2] not in run.message:
        yield f"it is not named: {run.message}"
    if "--transcript" not in run.message and "cannot be reached" not in run.message:
        yield f"nothing is said of what to send: {run.message}"
    if run.watch.waited_s > MOST_TIMEOUTS * TIMEOUT_S:
        yield f"it took {run.watch.waited_s / TIMEOUT_S:.1f} timeouts: {run.message}"
    if run.left_on and "MAY STILL BE ON" not in run.message:
        yield f"left on, and not named: {run.left_on}"


def test_every_driver_has_a_family():
    profiles = Catalogue({}).profiles
    drivers = {profile.table(role)["driver"] for profile in profiles.values() for role in profile.roles}
    assert {profiles[name].table(role)["driver"] for name, roles in FAMILIES.items() for role in roles} == drivers


@pytest.mark.parametrize("name", FAMILIES)
def test_a_precaution_gives_a_hint_and_a_needed_command_a_prompt_error(tmp_path, name):
    plain = measure_without(tmp_path, name)
    assert plain.result, plain.message
    assert [hint for hint in plain.result.hints if hint.kind == "unconfirmed"] == []
    headers = plain.watch.sent_bare | plain.watch.sent_as_precaution
    needed = set()
    complaints = []
    longest_s = 0.0
    for header in sorted(headers):
        run = measure_without(tmp_path, name, header)
        # A command that is also sent bare may be either: a driver may use it only once it is known to work.
        if run.result is None and header in plain.watch.sent_bare:
            needed.add(header)
            complaints_of_header = complaints_about_needed(run, header)
            longest_s = max(longest_s, run.watch.waited_s)
        else:
            complaints_of_header = complaints_about_precaution(run, FAMILIES[name])
        complaints += [f"{header}: {complaint}" for complaint in complaints_of_header]
    print(f"\n{name}: {len(needed)} of {len(headers)} are needed, and fail within {longest_s / TIMEOUT_S:.1f} timeouts")
    assert not complaints, "\n".join(complaints)
    assert [header for header in headers - needed if ABOUT_LIGHT.fullmatch(header)] == []
