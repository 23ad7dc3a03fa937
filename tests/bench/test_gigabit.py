"""The `fibre` and `led` examples through the fast instruments and the Red Pitaya, against the plain simulation."""

from functools import cache
from pathlib import Path

import pytest

import ocdma_bench as ob
from instruments.errors import LimitError
from ocdma_bench.bench.calibration.calibrate import calibrate
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.preflight.check import check
from ocdma_bench.settings import examples
from ocdma_bench.storage.runfile import RunReader

pytestmark = pytest.mark.timeout(300)
BITS = 3e4
QUICK = [
    ("fibre", "keysight-m8195a", "keysight-infiniium"),
    ("fibre", "tektronix-awg70000", "lecroy-xstream"),
    ("led", "red-pitaya", "red-pitaya"),
]
ALL = [
    *(
        ("fibre", generator, scope)
        for generator in ("keysight-m8194a", "keysight-m8195a", "keysight-m8196a", "tektronix-awg70000")
        for scope in ("keysight-infiniium", "lecroy-xstream", "tektronix-dpo70000")
    ),
    ("led", "keysight-m8190a", "keysight-infiniivision"),
    ("led", "keysight-m8190a", "red-pitaya"),
    ("led", "tektronix-awg5200", "tektronix-mso456"),
]


def example(name):
    return Path(examples.__file__).with_name(f"{name}.toml")


def emulate(name, generator, scope, changes=None):
    return EmulatedBench({"generator": generator, "scope": scope}, changes, bench_file=example(name))


@cache
def plain_snr_db(name):
    """Return the SNR of an example on the simulated bench, with no driver and no emulator."""
    with ob.Bench.open(example(name)) as bench:
        return bench.measure(bits=BITS).snr_db


@pytest.mark.parametrize(
    ("name", "generator", "scope"),
    QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in ALL if case not in QUICK],
)
def test_an_example_keeps_its_snr_through_the_instruments(name, generator, scope):
    with emulate(name, generator, scope) as emulated, ob.Bench.open(emulated.bench_settings()) as bench:
        assert check(bench.settings, rig=bench.rig).passed
        result = bench.measure(bits=BITS)
    assert result.origin == "emulated"
    assert result.frames_lost == 0
    assert result.snr_db == pytest.approx(plain_snr_db(name), abs=2)


def test_a_run_records_the_true_chip_rate_and_frame_and_replays_by_them(tmp_path):
    with EmulatedBench({"scope": "red-pitaya"}, bench_file=example("led")) as emulated:
        assert emulated.profiles == {"generator": "red-pitaya", "scope": "red-pitaya"}
        with ob.Bench.open(emulated.bench_settings()) as bench:
            result = bench.measure(bits=1000, out=tmp_path / "run.h5")
    with RunReader(tmp_path / "run.h5") as run:
        info = run.segments[0].info
    assert info.chip_rate_hz == pytest.approx(15.625e6 * 5240 / 16_384)
    assert info.frame["payload_symbols"] == 383
    assert ob.replay(tmp_path / "run.h5").errors == result.errors


def test_a_swing_that_could_damage_the_scope_stops_check_and_measure_with_nothing_on():
    with emulate("fibre", "keysight-m8195a", "keysight-infiniium") as emulated:
        settings = emulated.bench_settings().changed({"detector.gain_v_per_a": 1e5})
        (failure,) = (finding for finding in check(settings).findings if finding.status == "fail")
        with pytest.raises(LimitError, match="whose input takes") as refusal, ob.Bench.open(settings) as bench:
            bench.measure()
        assert failure.text == str(refusal.value)
        commands = emulated.emulators["generator"].log
        assert [line for line in commands if line.startswith(":OUTP") and line.endswith(" 1")] == []


def test_the_trueform_filter_costs_nothing_at_the_default_rate():
    changes = {"frame.payload_symbols": 1000, "scope.frames": 1}
    with EmulatedBench({}, changes) as emulated:
        results = []
        for settings in (emulated.bench_settings(), emulated.settings):
            with ob.Bench.open(settings) as bench:
                results.append(bench.measure(bits=BITS))
    assert results[0].snr_db == pytest.approx(results[1].snr_db, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("case", QUICK, ids=str)
def test_an_example_calibrates_through_the_instruments(case):
    with emulate(*case) as emulated, ob.Bench.open(emulated.bench_settings()) as bench:
        calibration = calibrate(bench).calibration
    assert calibration.vpi_v == (pytest.approx(5, rel=0.02) if case[0] == "fibre" else None)


@pytest.fixture
def real_bench_file(tmp_path):
    """Write the `fibre` example as the file of a real bench, with addresses and with a profile for its scope."""
    text = example("fibre").read_text(encoding="utf-8")
    text = text.replace("\n[scope]", '\n[scope]\nprofile = "tektronix-dpo70000"')
    path = tmp_path / "lab.toml"
    path.write_text(text.replace("# address", "address"), encoding="utf-8")
    return path


def test_a_real_benchs_file_is_emulated_with_the_profiles_that_it_names(real_bench_file):
    emulated = EmulatedBench(bench_file=real_bench_file)
    assert emulated.profiles == {"generator": "keysight-m8195a", "scope": "tektronix-dpo70000"}
    assert emulated.settings.simulated
    assert emulated.settings.simulation.fibre_km == 10


def test_a_profile_that_is_asked_for_replaces_the_one_in_the_file(real_bench_file):
    assert EmulatedBench({"scope": "lecroy-xstream"}, bench_file=real_bench_file).settings.scope.profile is None


def test_emulate_never_writes_over_the_real_benchs_file(real_bench_file, cli):
    before = real_bench_file.read_bytes()
    assert cli("emulate", real_bench_file, "--write", real_bench_file, "--overwrite").status != 0
    assert real_bench_file.read_bytes() == before
