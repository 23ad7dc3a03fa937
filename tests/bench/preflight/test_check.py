"""`check` names each fault of the settings and of the instruments, and switches nothing on."""

import pytest

from ocdma_bench import Bench
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.preflight.check import check
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.calibration import Calibration
from tests.bench.calibration.test_emulated import ALL_ROLES
from tests.bench.calibration.test_files import VERSION_1


def problems(report):
    """List the findings that are warnings or failures."""
    return [finding for finding in report.findings if finding.status in ("warning", "fail")]


def said_of(report, subject, status=None):
    """Join the texts of the problems with one subject, and with one status if that is given."""
    about_it = [finding for finding in problems(report) if finding.subject == subject]
    return "\n".join(finding.text for finding in about_it if status in (None, finding.status))


def test_the_default_bench_is_ready(cli):
    outcome = cli("check")
    assert outcome.status == 0
    assert "SIMULATED" in outcome.out
    assert "Ready: 0 failed, 0 with a warning" in outcome.out


@pytest.mark.parametrize(
    ("change", "status", "subject", "words"),
    [
        ({"frame.chip_rate_hz": 25e6}, "warning", "bandwidth", "by the detector. Lower frame.chip_rate_hz to 19 MHz"),
        ({"simulation.generator_bandwidth_hz": 1e6}, "fail", "bandwidth", "by the generator"),
        ({"detector.ac_corner_hz": 1e5}, "warning", "bandwidth", "AC coupling"),
        ({"laser.power_dbm": 12, "attenuator.attenuation_db": 0}, "fail", "limits", "attenuation_db to at least 2"),
        ({"laser.power_dbm": 12}, "warning", "power", "saturates at 0.0 dBm"),
        ({"attenuator.attenuation_db": 20}, "warning", "power", "SNR of 3.7 dB"),
        ({"limits.drive_v": 1}, "fail", "limits", "limits.drive_v"),
        ({"laser.current_a": 0.02}, "warning", "limits", "limits.laser_current_a"),
        ({"laser.current_a": 0.02}, "warning", "power", "limits.laser_power_dbm stands for it"),
        ({"detector.profile": "thorlabs-pda05cf2"}, "warning", "timing", "can cost 9 dB of SNR"),
        ({"scope.channel": 7}, "fail", "timing", "scope.channel"),
        ({"modulator.calibration": "absent.json"}, "fail", "settings", "no such file"),
    ],
    ids=str,
)
def test_settings_that_do_not_fit_are_named(change, status, subject, words):
    report = check(load_settings(None, change))
    assert words in said_of(report, subject, status), problems(report)
    assert report.passed == (status != "fail")


def test_an_old_or_overridden_calibration_is_pointed_out(tmp_path):
    old = Calibration.load(VERSION_1).model_copy(update={"created_utc": "2020-01-01T00:00:00+00:00"})
    changes = {"modulator.calibration": str(old.save(tmp_path / "c.json")), "generator.lanes": 2, "modulator.bias_v": 1}
    stale, overridden = (finding.text for finding in problems(check(load_settings(None, changes))))
    assert "days old" in stale
    assert "overrides the calibrated 4.246 V" in overridden


def test_check_names_every_instrument_writes_a_transcript_and_emits_nothing(cli, tmp_path, monkeypatch):
    with EmulatedBench(ALL_ROLES) as emulated:
        switched = []

        def set_and_note(part, name, value):
            switched.append((name, value))
            vars(part)[name] = value

        for part in (emulated.optics.laser, emulated.optics.generator):
            monkeypatch.setattr(type(part), "__setattr__", set_and_note)
        outcome = cli("check", emulated.write(tmp_path / "b.toml"), "--json", "--transcript", tmp_path / "wire.txt")
        assert not emulated.optics.laser.emitting
        assert not emulated.optics.generator.output_enabled
    assert ("emitting", True) not in switched
    assert ("output_enabled", True) not in switched
    assert outcome.status == 0
    assert outcome.json["simulated"]
    profiles = {role: described["identity"]["profile"] for role, described in outcome.json["instruments"].items()}
    assert profiles == emulated.profiles
    wire = (tmp_path / "wire.txt").read_text(encoding="utf-8")
    assert "*IDN?" in wire
    assert "CLD101" in wire


def test_each_fault_is_reported_whatever_the_others_do():
    with EmulatedBench(ALL_ROLES, {"scope.timeout_s": 0.3}) as emulated:
        settings = emulated.bench_settings()
        emulated.inject("laser:interlock")
        emulated.emulators["scope"].unplug()
        report = check(settings)
    failed = {finding.subject: finding.text for finding in report.findings if finding.status == "fail"}
    assert failed.keys() == {"laser", "scope"}
    assert "interlock" in failed["laser"].lower()
    assert len(report.instruments) == 5
    assert not report.passed


def test_memory_is_checked_against_the_real_instrument():
    with EmulatedBench({"generator": "tektronix-afg3000"}) as emulated:
        report = check(emulated.bench_settings().changed({"frame.payload_symbols": 20_000}))
    assert "131,072 points" in said_of(report, "timing", "fail")


def test_a_missing_generator_fails_and_an_output_left_on_is_reported():
    with EmulatedBench(ALL_ROLES) as emulated:
        emulated.optics.laser.emitting = True
        report = check(emulated.bench_settings().changed({"generator.address": None}))
        assert emulated.optics.laser.emitting
    assert "generator.address is missing" in said_of(report, "generator", "fail")
    assert "already ON" in said_of(report, "laser", "warning")


def test_an_open_bench_is_checked_over_its_own_connections():
    with EmulatedBench() as emulated, Bench.open(emulated.bench_settings()) as bench:
        assert check(bench.settings, rig=bench.rig).passed
        assert not bench.rig.generator.output_enabled


def test_what_check_warns_of_is_in_the_results_hints():
    with Bench.open(overrides={"detector.profile": "thorlabs-pda05cf2", "frame.payload_symbols": 64}) as bench:
        (hint,) = (hint for hint in bench.measure(bits=100).hints if hint.kind == "folded_noise")
        assert hint in said_of(check(bench.settings), "timing")
    assert hint.values["loss_db"] == pytest.approx(8.75, abs=0.01)  # 150 MHz folded into 20.


def test_a_simulated_paths_own_loss_is_no_saturation():
    report = check(load_settings(None, {"laser.power_dbm": 12, "simulation.fibre_km": 20}))
    assert said_of(report, "power") == ""


def test_the_generators_filter_counts_in_the_bandwidth():
    fast = {"frame.chip_rate_hz": 20e6, "detector.bandwidth_hz": 50e6, "scope.samples_per_chip": 5}
    with EmulatedBench({}, fast) as emulated:
        chosen, given = (check(emulated.bench_settings().changed({"generator.samples_per_chip": n})) for n in (None, 4))
    assert said_of(chosen, "bandwidth") == ""
    assert "generator's filter" in said_of(given, "bandwidth")


def test_a_simulated_fibres_dispersion_is_pointed_out():
    report = check(load_settings(None, {"frame.chip_rate_hz": 25e9, "simulation.fibre_km": 80}))
    assert "dispersion" in said_of(report, "simulation").lower()
