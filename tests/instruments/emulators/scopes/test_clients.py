"""Other authors' clients must read, and set, the right values through the emulators."""

import re
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.emulators.scopes.lecroy import WaveMaster
from tests.instruments.emulators.clients import VISA, client
from tests.instruments.emulators.lab import port_of, signal_v

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def assert_signal(times_s, volts, step_v):
    assert len(volts) >= 1000
    assert times_s[-1] - times_s[0] > 1e-4, "less than one period proves little"
    np.testing.assert_allclose(volts, signal_v(times_s - times_s[0]), atol=0.6 * step_v)


@pytest.mark.parametrize("wav_format", ["WORD", "BYTE"])
def test_keyoscacquire_reads_the_keysight(lab, monkeypatch, wav_format):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    emulator = lab.serve("keysight-infiniivision")
    emulator.memory = 100_000
    with client("keyoscacquire").Oscilloscope(address=emulator.address, verbose=False) as scope:
        scope.write(":CHANnel1:SCALe 0.1;OFFSet 0.25")
        scope.wav_format = wav_format
        times_s, volts, _ = scope.get_trace(channels=[1])
        assert scope.get_error() == '+0,"No error"'
    assert times_s[0, 0] == pytest.approx(-5e-4)
    assert_signal(times_s[:, 0], volts[:, 0], 0.004)


def test_pymeasure_reads_the_keysight_in_ascii(lab):
    emulator = lab.serve("keysight-infiniivision")
    emulator.memory = 100_000
    scope = client("pymeasure.instruments.keysight").KeysightDSOX1102G(emulator.address, **VISA)
    with closing(scope.adapter):
        scope.ch1.scale = 0.1
        scope.ch1.offset = 0.25
        volts, preamble = scope.download_data("channel1", 1000)
    assert_signal(np.arange(preamble["points"]) * preamble["xincrement"], volts, 0.004)


@pytest.mark.parametrize("profile", ["tektronix-mso456", "tektronix-dpo3000"])
def test_scpi_instrument_control_reads_the_tektronix(lab, profile):
    emulator, setter = lab.open(profile)
    setter.do("CH1:SCALE 0.1;OFFSET 0.15;POSITION -1;:HORIZONTAL:SCALE 2e-5")
    setter.socket.close()
    scope = client("scpi_control").Oscilloscope("127.0.0.1", port=port_of(emulator.address))
    scope.connect()
    try:
        waveform = scope.get_waveform(1, provenance=False)
    finally:
        scope.disconnect()
    assert waveform.time[0] == pytest.approx(-1e-4)
    assert_signal(waveform.time, waveform.voltage, 0.004)


def test_qcodes_reads_the_tektronix(lab):
    emulator, setter = lab.open("tektronix-dpo3000")
    setter.do("HEADER OFF;:CH1:SCALE 0.1;OFFSET 0.15;POSITION -1;:HORIZONTAL:SCALE 2e-5;:DATA:WIDTH 2")
    setter.do("SELECT:CH2 ON;CH3 ON;CH4 ON")
    setter.socket.close()
    driver = client("qcodes.instrument_drivers.tektronix.Tektronix_MSO5000").TektronixMSO5000
    with closing(driver("tektronix", emulator.address, visalib="@py")) as scope:
        waveform = scope.channel[0].waveform
        volts = waveform.trace()
        assert_signal(np.arange(len(volts)) * waveform.x_increment(), volts, 0.004)


def test_qcodes_reads_the_rigol(lab):
    emulator, setter = lab.open("rigol-ds1000z")
    setter.do(":CHAN1:PROB 1;SCAL 0.1;OFFS -0.25;:TIM:SCAL 2e-5")
    driver = client("qcodes.instrument_drivers.rigol.Rigol_DS1074Z").RigolDS1074Z
    with closing(driver("rigol", emulator.address, visalib="@py")) as scope:
        scope.waveform_npoints(1000)
        interval_s = scope.waveform_xincrem()
        assert_signal(np.arange(1000) * interval_s, scope.channels.ch1.trace(), 0.004)


def test_qcodes_reads_the_infiniium(lab, monkeypatch):
    module = client("qcodes.instrument_drivers.Keysight.Infiniium")
    # QCoDeS 0.58 hands pyvisa this type for a container, where 0.52 handed it the class.
    monkeypatch.setattr(module, "npt", SimpleNamespace(NDArray=np.ndarray), raising=False)
    emulator = lab.serve("keysight-infiniium")
    with closing(module.KeysightInfiniium("infiniium", emulator.address, visalib="@py")) as scope:
        scope.ch1.range(0.8)
        scope.ch1.offset(0.25)
        scope.acquire_interpolate(0)
        scope.sample_rate(9e6)
        scope.acquire_points(2000)
        scope.timebase_range(2e-4)
        scope.digitize()
        volts = scope.ch1.trace()
        times_s = scope.ch1.time_axis()
        assert scope.sample_rate() == 10e6
        assert scope.max_srat == 80e9
        assert emulator.errors == []
    assert times_s[0] == pytest.approx(-1e-4)
    assert times_s.size == 2000
    assert_signal(times_s, volts, 1e-3)


@pytest.mark.parametrize("transfer", ["WORD,BIN;CORD LO", "BYTE,BIN;CORD HI"])
def test_pyvicp_and_lecroyscope_read_the_lecroy(lab, transfer):
    port = int(re.search(r",(\d+)", lab.serve("lecroy-xstream").address)[1])
    with closing(client("pyvicp").Client("127.0.0.1", port)) as scope:
        scope.send(b"*IDN?")
        assert scope.receive().startswith(b"*IDN LECROY,WM820ZI-B,")
        scope.send(f"C1:VOLT_DIV 100 MV;OFFSET -0.25V;TDIV 20US;MSIZ 2.5K;WFSU SP,0,NP,0;CFMT DEF9,{transfer}".encode())
        scope.send(b"C1:WF?")
        trace = client("lecroyscope").Trace(bytes(scope.receive()))
    assert trace.channel == 1
    assert trace.time[0] == pytest.approx(-1e-4)
    assert trace.header["record_type"] == "single sweep"
    assert_signal(trace.time, trace.voltage, 0.0032)


def test_scpi_instrument_control_reads_the_lecroy_over_a_plain_socket(lab):
    emulator = WaveMaster(lab.scope)
    emulator.protocol = "socket"
    lab.connect(lab.listen(emulator)).do("C1:VDIV 0.1;OFST -0.25;TDIV 2e-5;MSIZ 2500;WFSU SP,0,NP,0")
    scope = client("scpi_control").Oscilloscope("127.0.0.1", port=port_of(emulator.address))
    scope.connect()
    try:
        waveform = scope.get_waveform(1, provenance=False)
    finally:
        scope.disconnect()
    assert_signal(waveform.time, waveform.voltage, 0.0032)


def test_pymeasure_sets_the_lecroy_over_vxi11(lab):
    emulator = WaveMaster(lab.scope)
    emulator.protocol = "vxi11"
    scope = client("pymeasure.instruments.teledyne").TeledyneMAUI(lab.listen(emulator).address, visa_library="@py")
    with closing(scope.adapter):
        scope.ch_1.scale = 0.2
        scope.ch_1.offset = -0.25
        scope.single()
        assert scope.ch_1.scale == 0.2
        assert scope.ch_1.offset == -0.25
        assert scope.ask("TRMD?").strip() == "SINGLE"
    assert emulator.errors == []


def test_qcodes_reads_the_tektronix_70000(lab):
    emulator, setter = lab.open("tektronix-dpo70000")
    setter.do("HEADER OFF;:CH1:SCALE 0.1;OFFSET 0.15;POSITION -1;:SELECT:CH2 ON;CH3 ON;CH4 ON;:WFMO:BYT_NR 2")
    setter.do("HORIZONTAL:MODE MANUAL;MODE:SAMPLERATE 5e6")
    setter.socket.close()
    driver = client("qcodes.instrument_drivers.tektronix").TektronixDPO70000
    with closing(driver("tektronix", emulator.address, visalib="@py")) as scope:
        waveform = scope.channel[0].waveform
        volts = waveform.trace()
        assert_signal(np.arange(len(volts)) * waveform.x_increment(), volts, 0.004)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A VISA IO error")  # A socket has no status byte.
def test_tm_devices_sets_and_reads_the_tektronix_70000(lab):
    emulator = lab.serve("tektronix-dpo70000")
    devices = client("tm_devices")
    quiet = dict.fromkeys(("setup_cleanup", "teardown_cleanup", "check_for_updates"), False)
    logs = dict.fromkeys(("log_file_level", "log_console_level"), "NONE")
    options = client("tm_devices.helpers").DMConfigOptions(standalone=True, **quiet, **logs)
    with devices.DeviceManager(verbose=False, config_options=options) as manager:
        commands = manager.add_scope("127.0.0.1", connection_type="SOCKET", port=port_of(emulator.address)).commands
        commands.acquire.samplingmode.write("RT")
        commands.horizontal.mode.write("MANUAL")
        commands.horizontal.mode.samplerate.write(5e6)
        commands.horizontal.main.delay.mode.write("OFF")
        commands.ch[1].offset.write(0.25)
        commands.data.encdg.write("ASCII")
        codes = np.array(commands.curve.query().split(","), float)
        fields = commands.wfmoutpre
        step_v, zero_v, interval_s = (float(field.query()) for field in (fields.ymult, fields.yzero, fields.xincr))
    assert emulator.errors == []
    assert_signal(np.arange(codes.size) * interval_s, codes * step_v + zero_v, 0.004)
