"""Whole measurements through the drivers and the emulators."""

import math
from functools import cache

import pytest

import ocdma_bench as ob
from instruments.errors import InstrumentError, InterlockError
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.errors import InputError
from ocdma_bench.storage.runfile import RunReader
from tests.instruments.drivers.stations import every, side_by_side

pytestmark = pytest.mark.slow

# Enough attenuation for a few percent of errors, so that a short run counts many hundreds.
SHORT = {"frame.payload_symbols": 1000, "scope.frames": 1, "attenuator.attenuation_db": 12}
FRAME_BITS = 13 * 1000


@cache
def simulated_ber(one_lane_per_user, samples_per_chip=8):
    with EmulatedBench({"generator": "prawndo"} if one_lane_per_user else {}, SHORT) as emulated:
        settings = emulated.settings.changed({"scope.samples_per_chip": samples_per_chip})
    with ob.Bench.open(settings) as bench:
        return bench.measure(bits=30 * FRAME_BITS).ber


def quick_scope(folder, name):
    profile = folder / "quick.toml"
    profile.write_text(f'based_on = "{name}"\ntiming.poll_s = 0.002', encoding="utf-8")
    return SHORT | {"scope.profile": str(profile)}


# The gigasample instruments meet each other in tests/bench, and the Red Pitaya meets itself there.
GENERATORS = [name for _, name in every("generator") if not name.startswith(("keysight-m8", "tektronix-awg", "red"))]
SCOPES = [name for _, name in every("scope") if name != "red-pitaya"]


@pytest.mark.parametrize("scope", SCOPES)
def test_every_scope_with_every_generator_agrees_with_the_simulation(tmp_path, scope):
    settings = quick_scope(tmp_path, scope)
    expected = {lanes: simulated_ber(lanes) for lanes in (False, True)}

    def check(generator):
        with (
            EmulatedBench({"scope": scope, "generator": generator}, settings) as emulated,
            ob.Bench.open(emulated.bench_settings()) as bench,
        ):
            result = bench.measure(bits=2 * FRAME_BITS)
        assert result.origin == "emulated", generator
        assert result.frames_lost == 0, generator
        assert result.errors > 400, generator
        # Errors come in bursts, so the standard deviation of this ratio is about 7 %.
        assert abs(math.log(result.ber / expected[generator == "prawndo"])) < 0.25, generator

    side_by_side(check, GENERATORS)


def measure_with_memory(folder, memory):
    with EmulatedBench({}, quick_scope(folder, "keysight-infiniivision")) as emulated:
        emulated.emulators["scope"].memory = memory
        with ob.Bench.open(emulated.bench_settings()) as bench:
            return bench.measure(bits=FRAME_BITS, out=folder / "run.h5")


def test_a_scope_with_less_memory_than_its_profile_says_gives_up_rate_to_keep_the_frame(tmp_path):
    result = measure_with_memory(tmp_path, 70_000)
    assert result.frames == 1
    assert result.frames_lost == 0
    assert result.samples <= 70_000
    assert abs(math.log(result.ber / simulated_ber(False, samples_per_chip=2.5))) < 0.25
    assert "fewer samples a chip" in events_and_records(tmp_path / "run.h5")[0]


def test_a_scope_too_small_for_a_frame_is_named(tmp_path):
    with pytest.raises(InputError, match=r"DSO-X 3024T.*Lower frame\.payload_symbols"):
        measure_with_memory(tmp_path, 20_000)


def run_with_fault(path, role, fault_name, profiles=None, **fault_options):
    """Measure four captures. The fault starts once the first has been counted."""
    roles = {"scope": "tektronix-mso456", "generator": "keysight-33500b"} | (profiles or {})
    with EmulatedBench(roles, SHORT | {f"{role}.timeout_s": 0.3}) as emulated:
        faults = []

        def start_fault(_):
            if not faults:
                faults.append(emulated.emulators[role].inject(fault_name, **fault_options))

        with ob.Bench.open(emulated.bench_settings()) as bench:
            try:
                return bench.measure(bits=4 * FRAME_BITS, out=path, progress=start_fault)
            finally:
                assert faults[0].fired


def events_and_records(path):
    with RunReader(path) as run:
        (segment,) = run.segments
        captures = [segment.capture(index) for index in range(segment.count)]
        events = [run.events, *(capture.events for capture in captures)]
        return str(events), [capture.trace.codes.tobytes() for capture in captures]


@pytest.mark.parametrize(
    ("role", "fault_name", "options"),
    [
        ("scope", "cut", {"on": "CURV?"}),
        ("scope", "late", {"on": "CURV?", "seconds": 0.35}),
        ("scope", "ignore", {"on": "ACQ:STATE", "after": 1, "times": 2}),
        ("generator", "reboot", {}),
    ],
)
def test_a_run_recovers_and_logs_it(tmp_path, role, fault_name, options):
    result = run_with_fault(tmp_path / "run.h5", role, fault_name, **options)
    events, records = events_and_records(tmp_path / "run.h5")
    assert f"The {role} (" in events
    assert "reconnected" in events
    assert "restored" in events
    assert len(set(records)) == len(records) == result.captures
    assert result.frames_lost == 0
    assert abs(math.log(result.ber / simulated_ber(False))) < 0.25


@pytest.mark.parametrize(
    ("role", "fault_name", "options", "error", "message"),
    [
        ("scope", "cut", {"on": "CURV?", "times": None}, InstrumentError, "MSO54.*`CURV"),
        ("laser", "interlock", {"profiles": {"laser": "thorlabs-cld101x"}}, InterlockError, "CLD1015.*interlock"),
    ],
)
def test_a_run_that_stops_says_why_and_keeps_what_it_had(tmp_path, role, fault_name, options, error, message):
    with pytest.raises(error, match=message):
        run_with_fault(tmp_path / "run.h5", role, fault_name, **options)
    events, records = events_and_records(tmp_path / "run.h5")
    assert "Stopped" in events
    assert records
    assert ob.replay(tmp_path / "run.h5").bits == len(records) * FRAME_BITS
