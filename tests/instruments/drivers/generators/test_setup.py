"""`generator.setup` on each family: the lab's commands hold while it plays, and cannot change the drive unseen."""

import pytest

from instruments.errors import InstrumentError, LimitError
from tests.instruments.drivers.stations import station

pytestmark = pytest.mark.timeout(60)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command", "query", "reply"),
    [
        ("keysight-33500b", "SOUR1:FUNC:ARB:ADV SRAT", "SOUR1:FUNC:ARB:ADV?", "SRAT"),
        ("tektronix-afg3000", "SOUR1:FREQ:MODE FIX", "SOUR1:FREQ:MODE?", "FIX"),
        ("keysight-m8195a", ":ROSC:SOUR EXT", ":ROSC:SOUR?", "EXT"),
        ("keysight-m8190a", ":FREQ:RAST:SOUR1 EXT", ":FREQ:RAST:SOUR1?", "EXT"),
        ("tektronix-awg5200", "CLOC:SOUR EFIX", "CLOC:SOUR?", "EFIX"),
        ("red-pitaya", "ACQ:DEC 4", "ACQ:DEC?", "4"),
        ("prawndo", "clk 1 100000000", "sts", "run-status:0 clock-status:1"),
    ],
)
def test_a_command_of_the_labs_holds_after_every_load(name, command, query, reply):
    with station("generator", name, setup=[command]) as at:
        at.work()
        at.work()
        assert at.driver.link.query(query) == reply
        (event,) = at.driver.take_events()
        assert command in event


def test_the_lanes_are_aligned_after_a_command_that_restarts_one():
    with station("generator", "keysight-33500b", setup=["SOUR2:FUNC:ARB:FILT NORM"]) as at:
        at.load()
        assert at.emulator.sources[2].filter == "NORMal"
        assert at.emulator.in_step


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("keysight-33500b", lambda emulator: setattr(emulator.sources[2], "high_v", 9.0)),
        ("keysight-m8195a", lambda emulator: setattr(emulator.settings.channels[1], "offset_v", 0.4)),
        ("keysight-m8190a", lambda emulator: setattr(emulator.settings.channels[2], "complement_on", True)),
        ("tektronix-awg70000", lambda emulator: setattr(emulator.settings.channels[1], "on", True)),
        ("red-pitaya", lambda emulator: emulator.sources[1].set_peak(0.5)),
    ],
)
def test_an_unlisted_command_that_changes_the_drive_stops_the_load_with_the_outputs_off(name, change):
    with station("generator", name, setup=["LAB:TRICK"]) as at:
        at.emulator.on("LAB:TRICK", lambda _: change(at.emulator))
        with pytest.raises(LimitError, match="changed what the bench relies on"):
            at.load()
        assert not at.driver.output_enabled


def test_an_unlisted_command_that_raises_a_prawndos_pins_stops_the_load_with_them_low():
    with station("generator", "prawndo", setup=["lab"]) as at:
        at.emulator._handlers["lab"] = lambda: at.emulator._manual(1)
        with pytest.raises(LimitError, match="the pins went from 0 to 1"):
            at.load()
        assert at.emulator.pins == 0


@pytest.mark.parametrize("command", ["man ffff", " swr", "manual 1", "adm 0 1", "prg", "clk 0 125000000"])
def test_a_prawndo_refuses_a_dangerous_command_on_opening(command):
    with pytest.raises(LimitError, match=f"`{command}` is refused"), station("generator", "prawndo", setup=[command]):
        pass


def test_a_command_that_a_prawndo_does_not_know_is_blamed_on_the_setting():
    with (
        station("generator", "prawndo", setup=["xyz"]) as at,
        pytest.raises(InstrumentError, match=r"Invalid command: xyz.*from generator\.setup"),
    ):
        at.load()
