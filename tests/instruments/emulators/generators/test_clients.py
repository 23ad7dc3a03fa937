"""Other authors' clients must read, and set, the right values through the emulators."""

from contextlib import closing

import numpy as np
import pytest

from instruments.emulators.generators.tektronix_awg import Awg70002
from tests.instruments.emulators.clients import VISA, client
from tests.instruments.emulators.lab import port_of, until

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("profile", ["keysight-33500b", "keysight-33600a"])
def test_pymeasure_plays_an_arbitrary_waveform(lab, profile):
    generator = client("pymeasure.instruments.agilent").Agilent33500(lab.serve(profile).address, **VISA)
    codes = np.linspace(-32767, 32767, 40).round().astype(int)
    with closing(generator.adapter):
        channel = generator.ch_1
        channel.data_volatile_clear()
        channel.data_arb("w", codes.tolist(), "DAC")
        channel.arb_file = "w"
        channel.shape = "ARB"
        channel.arb_srate = 1e6
        channel.arb_filter = "OFF"
        channel.output_load = 50
        channel.amplitude = 2.0
        channel.offset = 0.5
        channel.output = True
        assert generator.check_errors() == []
        assert channel.amplitude == 2.0
        assert channel.arb_srate == 1e6
        assert channel.output is True
    assert lab.generator.output_enabled is True
    assert lab.generator.rate_hz == 1e6
    np.testing.assert_allclose(lab.generator.volts, [np.linspace(-0.5, 1.5, 40)], atol=1e-4)


@pytest.mark.slow
def test_qcodes_sets_the_33500(lab):
    driver = client("qcodes.instrument_drivers.Keysight").Keysight33522B
    with closing(driver("generator", lab.serve("keysight-33500b").address, visalib="@py")) as generator:
        generator.ch1.amplitude(3)
        generator.ch1.frequency(2e3)
        generator.ch1.output("ON")
        assert generator.error() == (0, "No error")
    assert np.ptp(lab.generator.volts) == pytest.approx(3)
    assert lab.generator.rate_hz / lab.generator.volts.size == 2e3


def test_pymeasure_sets_the_afg(lab):
    generator = client("pymeasure.instruments.tektronix").AFG3152C(lab.serve("tektronix-afg3000").address, **VISA)
    with closing(generator.adapter):
        generator.ch1.waveform("SQU", frequency=1e4, amplitude=2, offset=0.5)
        generator.write("output1:state on")
        assert generator.ch1.amp_vpp == 2
        assert generator.ch1.shape == "square"
        assert generator.check_errors() == []
    assert set(lab.generator.volts[0]) == {-0.5, 1.5}


@pytest.mark.parametrize(
    ("model", "rate_hz", "options"),
    [("M8195A", 60e9, {}), ("M8196A", 90e9, {}), ("M8190A", 2e9, {"wfmFormat": "real"})],
)
def test_pyarbtools_plays_a_waveform(lab, model, rate_hz, options):
    emulator = lab.serve(f"keysight-{model.lower()}")
    generator = getattr(client("pyarbtools.instruments"), model)("127.0.0.1", port=port_of(emulator.address))
    shape = np.sin(np.arange(1280) / 20)
    with closing(generator):
        generator.configure(fs=rate_hz)
        generator.download_wfm(shape, **options)
        generator.play()
        generator.err_check()
        assert lab.generator.output_enabled is True
        assert lab.generator.rate_hz == rate_hz
        np.testing.assert_allclose(lab.generator.volts, [shape / 4], atol=2.5e-3)
        generator.stop()
        generator.err_check()
    assert not lab.generator.output_enabled


@pytest.mark.slow
def test_scikit_comm_plays_a_waveform_on_the_awg70002(lab):
    emulator = Awg70002(lab.generator)
    shapes = np.sin(np.arange(6000) / 20).reshape(2, -1)
    emulator.protocol = "vxi11"
    host_and_port = lab.listen(emulator).address.split("::")[1]
    write = client("skcomm.instrument_control").write_samples_Tektronix_AWG70002B
    write(shapes, ip_address=host_and_port, sample_rate=[8e9], amp_pp=[0.4, 0.3], channels=[1, 2])
    until(lambda: emulator.settings.running)
    assert lab.generator.rate_hz == 8e9
    np.testing.assert_allclose(lab.generator.volts, shapes * [[0.2], [0.15]], atol=5e-4)
    assert [error.code for error in emulator.errors] == [-224] * 2, "it deletes two names that do not exist yet"


def test_qcodes_runs_the_awg70002(lab):
    emulator = lab.serve("tektronix-awg70000")
    emulator.waveforms["w"] = np.ones(2400, "<f4")
    driver = client("qcodes.instrument_drivers.tektronix").TektronixAWG70002A
    with closing(driver("awg", emulator.address, visalib="@py")) as generator:
        generator.sample_rate(10e9)
        generator.ch1.resolution(8)
        generator.ch1.awg_amplitude(0.3)
        generator.ch1.setWaveform("w")
        generator.ch1.state(1)
        generator.play()
        assert generator.run_state() == "Running"
        assert emulator.errors == []
        assert lab.generator.rate_hz == 10e9
    np.testing.assert_allclose(lab.generator.volts, 0.15)


@pytest.mark.parametrize("profile", ["tektronix-awg70000", "tektronix-awg5200"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A VISA IO error", "ignore:GPIB library")
def test_tm_devices_sets_the_awg(lab, profile):
    tm_devices = client("tm_devices")
    emulator = lab.serve(profile)
    emulator.waveforms["w"] = np.ones(2400, "<f4")
    tm_devices.configure_logging(log_console_level="NONE", log_file_level="NONE")
    options = client("tm_devices.helpers").DMConfigOptions(standalone=True, check_for_updates=False)
    with tm_devices.DeviceManager(verbose=False, config_options=options) as manager:
        generator = manager.add_awg("127.0.0.1", connection_type="SOCKET", port=port_of(emulator.address))
        channel = generator.source_channel["SOURCE1"]
        generator.set_sample_rate(2e9)
        channel.set_amplitude(0.3)
        channel.load_waveform("w")
        channel.set_state(1)
        generator.write("AWGCONTROL:RUN", opc=True)
        assert generator.total_channels == emulator.CHANNELS
        assert emulator.errors == []
        manager.remove_all_devices()
    assert lab.generator.rate_hz == 2e9
    np.testing.assert_allclose(lab.generator.volts, 0.15)
