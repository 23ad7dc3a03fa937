"""Modes that someone left on a scope are put right or named, and models that differ from their family still work."""

from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.scopes.base import ladder
from instruments.emulators.scopes.infiniium import Infiniium
from instruments.emulators.scopes.tektronix_models import Dpo70000
from instruments.errors import InstrumentError
from instruments.roles import unconfirmed_of
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.scopes.test_records import at_the_panel
from tests.instruments.drivers.stations import station

pytestmark = pytest.mark.timeout(60)


def lecroy_property(name, value):
    return f"VBS 'app.Acquisition.{name} = {value}'"


def unconfirmed_modes(at):
    return [unconfirmed.precaution.mode for unconfirmed in unconfirmed_of(at.driver)]


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("keysight-infiniium", ":CHAN1:DIFF ON"),
        ("keysight-infiniium", ":ACQ:REDGE ON"),
        ("keysight-infiniium", ":CHAN1:PROB 2"),
        ("keysight-infiniium", ":CHAN1:INV ON"),
        ("keysight-infiniivision", ":CHAN1:INV ON"),
        ("lecroy-xstream", lecroy_property("C1.Invert", -1)),
        ("rigol-dho", ":CHAN1:INV ON"),
        ("tektronix-mso456", "CH1:INV ON"),
        ("tektronix-mso456", "CH1:PROBEF:EXTA 2"),
        ("tektronix-dpo70000", "CH1:PROBEF:EXTA 2"),
        ("tektronix-dpo3000", "CH1:PROBE:GAIN 0.5"),
    ],
)
def test_a_mode_that_spoils_the_volts_is_put_right(name, command):
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        plain = at.driver.acquire().volts
        at_the_panel(at, command)
        at.driver.configure(SETUP)
        volts = at.driver.acquire().volts
        assert at.driver.faults() == []
        assert volts.mean() == pytest.approx(plain.mean(), rel=0.02)
        assert volts.std() == pytest.approx(plain.std(), rel=0.3)
        assert unconfirmed_modes(at) == []


def test_an_infiniiums_channel_filter_is_recorded_as_its_bandwidth_and_watched():
    with station("scope", "keysight-infiniium") as at:
        assert at.driver.state()["channel_filter"] == "off"
        at_the_panel(at, ":CHAN1:ISIM:BAND 7e9;BWL ON")
        at.driver.configure(SETUP)
        assert float(at.driver.state()["bandwidth"]) == 7e9
        at_the_panel(at, ":CHAN1:ISIM:BAND 5e9")
        with pytest.raises(InstrumentError, match=r"no longer records as it did.*channel_filter went from 7"):
            at.driver.acquire()


def test_an_mxr_has_its_resolution_recorded_and_is_not_asked_about_real_edge(monkeypatch):
    monkeypatch.setattr(Infiniium, "IDENTITY", Infiniium.IDENTITY.replace("DSAV334A", "MXR604A"))
    with station("scope", "keysight-infiniium") as at:
        at_the_panel(at, ":ACQ:ADCR BITS14")
        at.work()
        assert at.driver.state()["adc_resolution"] == "BITS14"
        assert not any("REDG" in line for line in at.emulator.log)


def test_a_lecroy_on_its_other_connector_says_so():
    with station("scope", "lecroy-xstream") as at:
        at.optics.generator.load(np.tile([[-1.0] * 8 + [1.0] * 8], 8), 10e6)
        at.optics.generator.output_enabled = True
        at.driver.configure(SETUP)
        assert at.driver.acquire().warnings == ()
    with station("scope", "lecroy-xstream") as at:
        at_the_panel(at, lecroy_property("C1.ActiveInput", '"InputB"'))
        at.driver.configure(SETUP)
        assert at.driver.state()["connector"] == "InputB"
        assert "two connectors, and records from InputB" in at.driver.acquire().warnings[0]


def test_a_wavesurfer_3000_has_its_averaging_switched_off_and_watched():
    with station("scope", "lecroy-xstream", before=lambda scope, _: scope.inject("shared-averaging")) as at:
        at_the_panel(at, lecroy_property("Horizontal.AverageSweeps", 16))
        at.work()
        assert unconfirmed_modes(at) == []
        at_the_panel(at, lecroy_property("Horizontal.AverageSweeps", 16))
        assert at.driver.acquire().retaken == 1


@pytest.mark.parametrize(("model", "unconfirmed"), [("DPO77002SX", []), ("DPO73304DX", ["the switch of channel 4"])])
def test_a_tektronix_with_three_channels_works_whatever_its_profile_says(monkeypatch, model, unconfirmed):
    monkeypatch.setattr(Dpo70000, "IDENTITY", Dpo70000.IDENTITY.replace("DPO73304DX", model))
    with station("scope", "tektronix-dpo70000") as at:
        del at.emulator.channels[4]
        at.hurry()
        at.work()
        assert unconfirmed_modes(at) == unconfirmed


@pytest.mark.parametrize("rate_hz", [0.6e9, 0.8e9, 1.2e9])
def test_any_higher_rate_serves_where_a_scope_has_a_gap(rate_hz):
    with station("scope", "lecroy-xstream") as at:
        at.emulator.rates_hz = [*ladder((1, 2.5, 5), 1.0, 0.5e9), 2.5e9]  # These are an HDO4000A's.
        shown = at.driver.configure(replace(SETUP, sample_rate_hz=rate_hz))
        assert shown.sample_rate_hz == 2.5e9
        assert shown.samples / shown.sample_rate_hz >= SETUP.samples / rate_hz


AVERAGING = [
    ("keysight-infiniium", ":ACQ:AVER", ":ACQ:AVER ON"),
    ("keysight-infiniivision", ":ACQ:TYPE", ":ACQ:TYPE AVER"),
    ("lecroy-xstream", "C1.AverageSweeps", lecroy_property("C1.AverageSweeps", 16)),
    ("rigol-dho", ":ACQ:TYPE", ":ACQ:TYPE AVER"),
    ("tektronix-mso456", "ACQ:MOD", "ACQ:MOD AVE"),
]


@pytest.mark.parametrize(("name", "header", "switch_on"), AVERAGING)
def test_unconfirmed_averaging_is_judged_by_the_record(name, header, switch_on):
    with station("scope", name) as at:
        fault = at.emulator.inject("unknown", on=header)
        at.hurry()
        at.work()
        [unconfirmed] = unconfirmed_of(at.driver)
        assert "averaging is unconfirmed: it would flatter the BER" in str(unconfirmed)
        at.emulator.clear_faults()
        at_the_panel(at, switch_on)
        with pytest.raises(InstrumentError, match=r"averages its records.*scope\.setup"):
            at.driver.acquire()
        assert fault.fired
