"""`check --trial` asks all that a measurement asks, and lets no light out."""

import re

import numpy as np
import pytest

import ocdma_bench as ob
from instruments.emulators.catalogue import profiles_for
from instruments.errors import InstrumentError
from instruments.roles import ROLES
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.preflight.check import check
from tests.bench.rigs import SMALL, Logged, lit, logged_rig, transmitter

LASER_ON = {
    "thorlabs-cld101x": {"OUTP2:STAT", "SOUR2:FUNC:MODE?"},
    "koheron-ctl200": {"vlaser"},
    "thorlabs-mx": {"LASER:SETPOINT?"},
}
"""These commands belong to switching a laser on, so a trial cannot send them."""
FAST = {"frame.chip_rate_hz": 1e9, "detector.profile": "generic-40g", "simulation.generator_bandwidth_hz": 2e9}
WEAK_GENERATOR = {"driver_amplifier.gain_db": 20}
NEEDS = {"keysight-m8194a": FAST, "keysight-m8196a": FAST, "prawndo": {"driver_amplifier.gain_db": 0}}


def headers(transcript):
    """Return the set of commands that were sent, without their arguments."""
    commands = [command for line in transcript if " > " in line for command in line.split(" > ")[1].split(";")]
    return {re.split("[ ,<]", command.strip())[0] for command in commands}


def watch_the_drive(monkeypatch, generator):
    """Return a list that gains the peak voltage at the outputs whenever the generator is set."""
    peaks_v = []

    def set_and_look(self, name, value):
        object.__setattr__(self, name, value)
        if self is generator and self.output_enabled:
            peaks_v.append(float(np.abs(self.waveform.volts).max()))

    monkeypatch.setattr(type(generator), "__setattr__", set_and_look)
    return peaks_v


@pytest.mark.slow
@pytest.mark.parametrize(("role", "name"), [(role, name) for role in ROLES for name in profiles_for(role)])
def test_a_trial_sends_every_command_of_a_measurement_and_no_drive(role, name, monkeypatch):
    # This scope gives short records, and so keeps the test quick.
    profiles = {role: name} if name == "red-pitaya" else {"scope": "tektronix-mso456", role: name}
    changes = {"code.length": 4, "scope.frames": 1} | WEAK_GENERATOR | NEEDS.get(name, {})
    if name == "red-pitaya":
        changes["attenuator.attenuation_db"] = 10
    else:
        changes["frame.payload_symbols"] = 64
    rehearsed = []
    measured = []
    with EmulatedBench(profiles, changes) as lab:
        with monkeypatch.context() as patch:
            peaks_v = watch_the_drive(patch, lab.optics.generator)
            report = check(lab.bench_settings(), trial=True, transcript=rehearsed.append)
        assert report.ready, report.findings
        assert max(peaks_v) < 0.005
        assert not lab.optics.generator.output_enabled
        with ob.Bench.open(lab.bench_settings(), transcript=measured.append) as bench:
            bench.measure(bits=1)
    assert headers(measured) - headers(rehearsed) <= (LASER_ON.get(name, set()) if role == "laser" else set())


def test_a_laser_that_was_on_goes_off_first_and_never_on(monkeypatch):
    sender = transmitter()
    rig, log = logged_rig(sender)
    rig.optics.laser.emitting = True
    peaks_v = watch_the_drive(monkeypatch, rig.optics.generator)
    assert check(sender.settings, rig=rig, trial=True).tried
    assert log[0] == ("emitting", False)
    assert ("emitting", True) not in log
    assert {("power_dbm", 0), ("attenuation_db", 6), ("bias_v", 3.25), ("output_enabled", True)} <= set(log)
    assert set(peaks_v) == {0}
    assert lit(rig.optics) == (False, False)


def test_no_more_light_is_let_through_from_a_laser_that_is_set_by_hand():
    sender = transmitter()
    rig, log = logged_rig(sender, without=["laser"])
    rig.optics.attenuator.attenuation_db = 30
    rig.optics.modulator.bias_v = 1
    settings = sender.settings.changed({f"{role}.address": "COM1" for role in ROLES if role != "laser"})
    assert check(settings, rig=rig, trial=True).ready
    optical = {entry for entry in log if entry[0] in ("shutter_open", "attenuation_db", "bias_v")}
    assert optical == {("shutter_open", False), ("attenuation_db", 30), ("bias_v", 1)}


def test_only_a_trial_finds_a_command_that_is_missing_or_says_ready(cli, tmp_path):
    with EmulatedBench(
        {"scope": "keysight-infiniium"}, SMALL | {"scope.timeout_s": 0.5, "attenuator.attenuation_db": 10}
    ) as lab:
        path = lab.write(tmp_path / "bench.toml")
        assert "Ready: 0 failed" in cli("check", path, "--trial").out
        lab.inject("scope:unknown,on=:WAV:DATA?")
        plain = cli("check", path)
        tried = cli("check", path, "--trial", "--json")
        assert not lab.optics.generator.output_enabled
    assert plain.status == 0
    assert "Ready" not in plain.out
    assert "--trial" in plain.out
    (failure,) = [finding for finding in tried.json["findings"] if finding["status"] == "fail"]
    assert tried.status == 1
    assert tried.json["ready"] is False
    assert failure["subject"] == "trial"
    assert "WAV:DATA?" in failure["text"]


def test_nothing_is_tried_while_something_fails():
    sender = transmitter({"limits.drive_v": 1})
    rig, log = logged_rig(sender)
    report = check(sender.settings, rig=rig, trial=True)
    assert report.tried is False
    assert report.findings[-1].status == "skipped"
    assert log == []


def test_an_output_that_will_not_go_off_afterwards_is_named():
    sender = transmitter()
    rig, log = logged_rig(sender)

    class Stuck(Logged):
        def __setattr__(self, name, value):
            if self.instrument.output_enabled and not value:
                raise InstrumentError("no answer")
            super().__setattr__(name, value)

    rig.generator = Stuck(rig.optics.generator, "generator", log)
    report = check(sender.settings, rig=rig, trial=True)
    assert not report.ready
    assert "MAY STILL BE ON" in report.findings[-1].text


def test_a_precaution_that_is_missing_is_listed_once_and_the_bench_is_ready():
    changes = SMALL | {"scope.timeout_s": 0.5, "attenuator.attenuation_db": 10}
    with EmulatedBench({"scope": "keysight-infiniium"}, changes) as lab:
        lab.inject("scope:unknown,on=:ACQ:AVER")
        report = check(lab.bench_settings(), trial=True)
    (warning,) = [finding for finding in report.findings if "unconfirmed" in finding.text]
    assert warning.subject == "scope"
    assert warning.status == "warning"
    assert report.ready is True
    assert "flatter the BER" in warning.text
