"""Choosing a profile and a driver, and what is said when there is none."""

import socket
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from time import monotonic

import pytest

from instruments.connect import Connections
from instruments.detectors import detector_names, load_detector
from instruments.drivers.registry import plug_ins
from instruments.errors import InstrumentError, LimitError, UnreachableError
from instruments.profiles import Catalogue
from instruments.transport.reader import Reader
from ocdma_bench.bench.emulation import EmulatedBench
from tests.instruments.drivers.scripted import NO_ERROR, hello, scripted
from tests.instruments.drivers.stations import every, quick, station

CATALOGUE = Catalogue({})
RIGOL = hello("RIGOL TECHNOLOGIES,DS1054Z,DS1ZA0,00.04.02.SP4") + NO_ERROR
UNKNOWN = hello("RIGOL TECHNOLOGIES,DS2072A,DS2A0,00.03.05")


@pytest.mark.parametrize(("role", "name"), every())
def test_each_profile_is_chosen_for_its_own_examples(role, name):
    for model in CATALOGUE.profiles[name].examples:
        assert CATALOGUE.choose(role, name.replace("-", ""), model, "9.9", "here").name == name


@pytest.mark.parametrize(
    ("identity", "channels", "has_50_ohm", "bandwidth_hz", "poll_s"),
    [
        ("KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY0,07.30.2019051434", 4, True, 200e6, 0.05),
        ("AGILENT TECHNOLOGIES,DSO-X 3024A,MY0,02.65.2021030741", 4, True, 200e6, 0.1),
        ("AGILENT TECHNOLOGIES,MSO-X 2002A,MY0,02.65.2021030741", 2, False, 70e6, 0.1),
    ],
)
def test_model_and_firmware_choose_the_variant(identity, channels, has_50_ohm, bandwidth_hz, poll_s):
    with scripted("scope", hello(identity), NO_ERROR, profiles={}) as scope:
        limits = scope.limits
        assert limits.channels == channels
        assert limits.has_50_ohm == has_50_ohm
        assert limits.bandwidth_hz == bandwidth_hz
        assert scope.timing.poll_s == poll_s
        assert scope.identity.origin == "hardware"


@pytest.mark.parametrize(
    ("role", "identity", "message"),
    [
        ("scope", ("Rigol", "DS2072A", "1"), "no profile knows. The nearest profiles: rigol-ds1000z"),
        ("scope", ("TEKTRONIX", "DPO714AX", "1"), "no profile knows"),
        ("scope", ("Teledyne LeCroy", "T3DSO1204", "1"), "no profile knows"),
        ("scope", ("KEYSIGHT", "MXR604A", "12.0"), "outside the versions of the profile keysight-infiniium"),
        ("scope", ("Agilent", "33522B", "4"), "can only be a generator"),
        ("generator", ("", "PrawnDO pico1", "1.0.1"), "outside the versions of the profile prawndo"),
    ],
)
def test_an_instrument_without_a_profile_is_refused(role, identity, message):
    with pytest.raises(InstrumentError, match=message):
        CATALOGUE.choose(role, *identity, "here")


def test_a_named_profile_is_used_whatever_the_model():
    with scripted("scope", UNKNOWN, NO_ERROR, profile="Rigol-DS1000Z") as scope:
        assert scope.identity.model == "DS2072A"
        assert scope.identity.profile == "rigol-ds1000z"


def test_a_users_profile_builds_on_another_and_wins():
    profiles = {"mine": {"format": 1, "based_on": "rigol-ds1000z", "models": ["DS2072A"], "scope": {"channels": 2}}}
    with scripted("scope", UNKNOWN, NO_ERROR, profiles=profiles | {"my-diode": {"based_on": "generic"}}) as scope:
        assert scope.identity.profile == "mine"
        assert scope.limits.channels == 2
        assert scope.limits.max_samples == 12_000_000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"based_on": "rigol-ds100z"}, "nearest choices: rigol-ds1000z"),
        ({"based_on": "mine"}, "cannot be based on 'mine'"),
        ({"model": ["X"]}, "model: no such key. The nearest is models"),
        ({"models": ["("]}, "regular expression"),
        ({"format": 2}, "format"),
        ({"based_on": "rigol-ds1000z", "scope": {"chanels": 2}}, r"\[scope\], chanels: .* nearest is channels"),
        ({"based_on": "rigol-ds1000z", "timing": {"poll_s": "soon"}}, r"\[timing\], poll_s"),
        ({"based_on": "rigol-ds1000z", "scope": {"driver": "rigl"}}, "not installed. The nearest: rigol"),
        ({"based_on": "rigol-ds1000z", "scope": {"driver": "trueform"}}, "mine"),
    ],
)
def test_a_bad_profile_is_named_with_its_key(table, message):
    with pytest.raises(LimitError, match=message), scripted("scope", RIGOL, profiles={"mine": table}):
        pass


PLUG_IN = """
from instruments.drivers.base import ScpiDriver

class Meter(ScpiDriver):
    profile = {"models": ["OPM-1"], "power_meter": {"driver": "acme-opm"}}

    def read_power_w(self):
        return self.run(lambda: self.link.number("READ?"))
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package `acme_opm`, given its source and its entry points."""

    def install(source, points):
        (tmp_path / "acme_opm.py").write_text(source, encoding="utf-8")
        (record := tmp_path / "acme_opm-1.dist-info").mkdir()
        (record / "METADATA").write_text("Name: acme-opm\nVersion: 1\n", encoding="utf-8")
        (record / "entry_points.txt").write_text(f"[ocdma_bench.drivers]\n{points}\n", encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        plug_ins.cache_clear()

    yield install
    plug_ins.cache_clear()
    sys.modules.pop("acme_opm", None)


@pytest.mark.parametrize("name", ["lecroy", "keysight-infiniium", "keysight-m8195a", "red-pitaya"])
def test_a_users_driver_keeps_a_name_that_one_of_ours_has_since_taken(install, name):
    install(PLUG_IN.replace("acme-opm", name), f"{name} = acme_opm:Meter")
    with scripted("power_meter", hello("ACME,OPM-1,7,12.0"), NO_ERROR, "READ? -> 2e-3", profiles={}) as meter:
        assert meter.identity.profile == name
        assert meter.read_power_w() == 2e-3


def test_our_profile_keeps_our_driver_beside_a_users_of_the_same_name(install):
    install(PLUG_IN, "rigol = acme_opm:Meter")
    with scripted("scope", RIGOL) as scope:
        assert scope.limits.channels == 4


@pytest.mark.parametrize("named", [None, "acme-opm"])
def test_a_users_profile_is_spared_the_identity_queries_of_ours(install, named):
    install(PLUG_IN, "acme-opm = acme_opm:Meter")
    with scripted("power_meter", hello("REDPITAYA,OPM-1,0,01-02"), NO_ERROR, profile=named) as meter:
        assert meter.identity.profile == "acme-opm"
        assert meter.identity.model == "OPM-1"


def test_a_package_registers_a_driver_and_a_broken_one_stops_nobody_else(install):
    install(PLUG_IN, "acme-opm = acme_opm:Meter\nbroken = acme_missing:Meter")
    with scripted("power_meter", hello("ACME,OPM-1,7,1.0"), NO_ERROR, "READ? -> 2e-3") as meter:
        assert meter.identity.profile == "acme-opm"
        assert meter.read_power_w() == 2e-3
    profiles = {"mine": {"power_meter": {"driver": "broken"}}}
    with pytest.raises(LimitError, match="acme_missing"), scripted("power_meter", profiles=profiles, profile="mine"):
        pass


def test_an_old_reply_waiting_at_first_contact_is_not_taken_for_the_identity():
    identity = b"TEKTRONIX,MSO58,C0,CF:91.1CT FV:1.12\n"
    steps = (b"*IDN?\n", b"+1\n#15\x01\n,abc" + identity), (b"*IDN?\n", identity), (b"*IDN?\n", identity)
    with scripted("scope", *steps, (b"*ESR?\n", identity + b"0\n"), "HEAD = 0") as scope:
        assert scope.identity.maker == "TEKTRONIX"


def test_errors_queued_before_opening_are_reported_once():
    queued = 'SYST:ERR? -> -113,"Undefined header"'
    with scripted("scope", hello("RIGOL,DS1054Z,0,1"), queued, NO_ERROR, NO_ERROR, NO_ERROR) as scope:
        assert [scope.faults(), scope.faults()] == [['-113,"Undefined header"'], []]


def test_roles_in_one_box_share_a_connection_across_threads():
    roles = "laser", "attenuator", "power_meter"
    with EmulatedBench(dict.fromkeys(roles, "keysight-816x")) as bench, Connections(extra_profiles=quick()) as opened:
        address = bench.addresses["laser"]
        spellings = address, address.lower(), address.replace("TCPIP", "TCPIP0")
        drivers = [opened.open(role, each) for role, each in zip(roles, spellings, strict=True)]
        with ThreadPoolExecutor(3) as threads:
            modules = list(threads.map(lambda driver: driver.state()["module"], drivers * 10))
        assert len({id(driver.link) for driver in drivers}) == 1
        assert len(set(modules)) == 3
        assert not any(driver.take_events() for driver in drivers)
    with pytest.raises(InstrumentError, match="closed"):
        drivers[0].state()


def test_an_empty_slot_is_named():
    with pytest.raises(InstrumentError, match="slot 4"), station("attenuator", "keysight-816x", slot=4, timeout_s=0.2):
        pass


each_kind_of_socket = pytest.mark.parametrize(
    ("role", "form"), [("scope", "TCPIP::127.0.0.1::{}::SOCKET"), ("generator", "socket://127.0.0.1:{}")]
)


@each_kind_of_socket
def test_an_absent_instrument_is_named(role, form):
    with closing(socket.socket()) as unheard, Connections() as opened:
        unheard.bind(("127.0.0.1", 0))
        address = form.format(unheard.getsockname()[1])
        with pytest.raises(UnreachableError, match=f"The {role} at {address} cannot be reached"):
            opened.open(role, address, timeout_s=0.2)


@each_kind_of_socket
def test_a_mute_instrument_is_named_after_a_few_timeouts(role, form, monkeypatch):
    waits_s = []
    receive = Reader._receive

    def time_out_at_once(reader, expected, deadline):
        waits_s.append(deadline - monotonic())
        return receive(reader, expected, monotonic())

    monkeypatch.setattr(Reader, "_receive", time_out_at_once)
    with closing(socket.create_server(("127.0.0.1", 0))) as server, Connections() as opened:
        address = form.format(server.getsockname()[1])
        with pytest.raises(UnreachableError, match=f"The {role} at {address} cannot be reached"):
            opened.open(role, address, timeout_s=0.2)
    assert waits_s
    assert sum(waits_s) < 4  # This is the time that it meant to wait, which a busy machine can only shorten.


@pytest.mark.parametrize(
    ("role", "address", "message"),
    [
        ("scope", "127.0.0.1", "Write it like"),
        ("scope", "", "Write it like"),
        ("scope", "TCPIP::127.0.0.1::5024::SOCKET", "Use port 5025"),
        ("scope", "COM3", "VISA address"),
        ("camera", "COM3", "not a role"),
    ],
)
def test_an_address_that_cannot_work_is_refused_untried(role, address, message):
    with pytest.raises(LimitError, match=message):
        Connections().open(role, address)


def test_a_missing_serial_port_or_visa_library_is_named(tmp_path):
    with pytest.raises(UnreachableError, match="ttyNone"):
        Connections().open("laser", f"ASRL{tmp_path.as_posix()}/ttyNone::INSTR")
    with pytest.raises(InstrumentError, match="VISA library '@none' did not load"):
        Connections(visa_library="@none").open("scope", "TCPIP::127.0.0.1::INSTR")


def test_importing_connect_loads_no_transport_library():
    check = "import sys, instruments.connect; sys.exit('pyvisa' in sys.modules or 'serial' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.mark.parametrize("name", detector_names())
def test_each_detector_saturates_before_it_is_damaged(name):
    detector = load_detector(name)
    assert detector.saturation_w <= detector.damage_w
    assert 0.1 < detector.saturation_w * detector.volts_per_watt(50) < 5.6


def test_a_users_detector_builds_on_another():
    profiles = {"minus": {"based_on": "thorlabs-pdb450c-10k-ac", "inverted": True}, "loop": {"based_on": "loop"}}
    detector = load_detector("minus", profiles)
    assert detector.volts_per_watt(50) == -5e3
    assert detector.ac_corner_hz == 100
    assert detector.damage_w == 20e-3
    for name, message in (("loop", "cannot be based on"), ("pda05cf2", "nearest: thorlabs-pda05cf2")):
        with pytest.raises(LimitError, match=message):
            load_detector(name, profiles)
    with pytest.raises(LimitError, match="damage_w"):
        load_detector("generic", {"generic": {"damage_w": -1}})


def test_profiles_of_format_1_still_open():
    folder = Path(__file__).with_name("format_1")
    profiles = {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in folder.glob("*.toml")}
    with scripted("scope", UNKNOWN, NO_ERROR, profiles=profiles) as scope:
        assert scope.identity.profile == "scope"
        assert scope.limits.bandwidth_hz == 70e6
        assert scope.timing.poll_s == 0.2
    assert load_detector("detector", profiles).volts_per_watt(50) == pytest.approx(-45e3)
