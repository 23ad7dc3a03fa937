"""The window on emulated instruments: set-up, faults and safety."""

import subprocess
import sys
from pathlib import Path
from threading import Event

import pytest
import pyvisa

import ocdma_bench as ob
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.safety import suspend
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.storage.runfile import RunReader
from tests.bench.test_reservation import HOLD
from tests.gui.panel import SMALL, counts

pytestmark = pytest.mark.slow

MAINFRAME = dict.fromkeys(("laser", "attenuator", "power_meter"), "keysight-816x")
QUICK = {f"{role}.timeout_s": 3 for role in ("generator", "scope", *MAINFRAME)}


@pytest.fixture
def lab(tmp_path):
    with EmulatedBench(MAINFRAME, SMALL | QUICK) as lab:
        lab.path = lab.write(tmp_path / "lab.toml")
        yield lab


@pytest.fixture
def connected(lab, panel, answers):
    answers.append(lab.path)
    panel.window.setup.open_file.trigger()
    panel.idle()
    return panel


def is_dark(lab):
    return not (lab.optics.laser.emitting or lab.optics.attenuator.shutter_open or lab.optics.generator.output_enabled)


def test_a_run_with_the_scope_unplugged_keeps_its_counts_and_goes_dark(connected, lab):
    panel = connected
    window = connected.window
    assert window.header.banner.text() == "EMULATED instruments"
    panel.record("run.h5")
    panel.start()
    assert lab.optics.laser.emitting
    panel.until(lambda: panel.session.instruments["laser"]["state"].get("emitting"))
    lab.emulators["scope"].unplug()
    panel.idle()
    assert lab.addresses["scope"] in window.alert.text
    assert not window.danger.text
    assert is_dark(lab)
    assert counts(ob.replay("run.h5")) == counts(panel.counter.reading.results[0])

    lab.emulators["scope"].listen()
    panel.click("Connect again")
    panel.idle()
    assert panel.counter.writer is None
    assert "ended the recording run.h5" in window.alert.text
    assert panel.start(1).origin == "emulated"


def test_a_laser_that_cannot_be_switched_off_is_announced_until_acknowledged(connected, lab):
    panel = connected
    window = connected.window
    panel.start(1)
    lab.emulators["laser"].unplug()
    panel.idle()
    assert "THE LASER" in window.danger.text
    assert window.header.laser.text() == "LASER MAY BE ON"
    assert not lab.optics.generator.output_enabled
    panel.click("Use the simulated bench")
    panel.idle()
    assert window.danger.text.count("THE LASER") == 1
    panel.click("I have made it safe")
    assert not window.danger.text


def test_a_tripped_laser_is_not_lit_again_by_a_change(connected, lab):
    connected.start(1)
    lab.emulators["laser"].inject("interlock")
    connected.set("attenuator.attenuation_db", "11")
    connected.idle()
    assert "interlock" in connected.window.alert.text
    assert is_dark(lab)


def test_outputs_off_does_not_wait_for_the_scope(connected, lab, monkeypatch):
    connected.start(1)
    scope = connected.session.bench.rig.scope
    acquire = scope.acquire
    stuck = Event()
    release = Event()

    def stuck_acquire(*arguments, **options):
        stuck.set()
        release.wait()
        return acquire(*arguments, **options)

    monkeypatch.setattr(scope, "acquire", stuck_acquire)
    try:
        connected.until(stuck.is_set)
        connected.click("Outputs off")
        connected.until(lambda: is_dark(lab))
        assert connected.session.activity == "counting"
    finally:
        release.set()
    connected.idle()
    assert is_dark(lab)
    assert not connected.window.alert.text


def test_a_laser_that_is_switched_on_at_its_own_panel_lights_the_lamp(connected, lab):
    assert connected.window.header.laser.text() == "LASER OFF"
    lab.optics.laser.emitting = True
    connected.until(lambda: "LASER ON" in connected.window.header.laser.text())


@pytest.mark.parametrize("way", ["Stop", "untick", "close"])
def test_the_light_goes_off_while_a_decoder_is_stuck(connected, lab, monkeypatch, way):
    connected.start(1)
    stuck = Event()
    release = Event()
    receive = Analyser.receive

    def never_ending(*arguments, **options):
        stuck.set()
        release.wait()
        return receive(*arguments, **options)

    monkeypatch.setattr(Analyser, "receive", never_ending)
    try:
        connected.until(stuck.is_set)
        assert lab.optics.laser.emitting
        window = connected.window
        enabled = connected.controls.link.editors["laser.enabled"]
        ways = {"Stop": window.live.stop.trigger, "untick": enabled.click, "close": window.close}
        ways[way]()
        connected.until(lambda: not lab.optics.laser.emitting)
    finally:
        release.set()
    if way == "untick":
        connected.until(lambda: connected.counter.reading)
        assert connected.counter.running
        assert not lab.optics.laser.emitting


def test_connecting_again_goes_dark_without_waiting_for_the_job_in_hand(connected, lab):
    release = Event()
    connected.start(1)
    connected.session.run_job("calibrating", lambda *_: release.wait())  # It takes over the light.
    connected.until(lambda: "Result" in connected.log)
    try:
        assert lab.optics.laser.emitting
        connected.session.open(connected.session.settings, lab.path)
        connected.until(lambda: is_dark(lab))
    finally:
        release.set()


def test_an_untick_outlasts_a_tick_that_is_still_being_checked(connected, lab, monkeypatch):
    enabled = connected.controls.link.editors["laser.enabled"]
    checking = Event()
    release = Event()
    enabled.click()
    connected.click("Start")
    connected.until(lambda: connected.counter.reading)
    validate = Bench.validate

    def slow_validate(bench, settings, *others):
        if settings.laser.enabled:
            checking.set()
            release.wait()
        return validate(bench, settings, *others)

    monkeypatch.setattr(Bench, "validate", slow_validate)
    lit = []
    connected.session.began.connect(lambda: lit.append(connected.session.settings.laser.enabled))
    connected.session.change({"laser.enabled": True, "attenuator.attenuation_db": 12})
    try:
        connected.until(checking.is_set)
        connected.session.change({"laser.enabled": False})
    finally:
        release.set()
    connected.until(lambda: lab.optics.attenuator.attenuation_db == 12 and connected.counter.reading)
    assert lit == [False, False]
    assert not enabled.isChecked()
    assert not lab.optics.laser.emitting


def test_an_untick_that_cannot_reach_an_idle_laser_says_so(connected, lab):
    lab.emulators["laser"].unplug()
    connected.controls.link.editors["laser.enabled"].click()
    connected.until(lambda: "THE LASER" in connected.window.danger.text)


def test_a_knob_turned_at_the_instrument_ends_the_count_in_the_dark(connected, lab):
    connected.start(1)
    lab.emulators["attenuator"].inject("attenuation-knob")
    connected.idle()
    assert "was changed during the run" in connected.window.danger.text
    assert is_dark(lab)


def test_a_bench_that_another_program_holds_is_refused(lab, panel):
    command = [sys.executable, "-c", HOLD, lab.addresses["scope"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        panel.open(path=lab.path)
        assert "is in use by" in panel.window.alert.text
        assert panel.window.header.banner.text() == "NOT CONNECTED"
    panel.click("Connect again")
    panel.idle()
    assert panel.window.header.banner.text() == "EMULATED instruments"


@pytest.mark.skipif(sys.platform == "win32", reason="it has no Ctrl-Z")
def test_ctrl_z_ends_the_count_in_the_dark(connected, lab, monkeypatch):
    dark_when_stopped = []
    monkeypatch.setattr(suspend.signal, "raise_signal", lambda _: dark_when_stopped.append(is_dark(lab)))
    connected.start(1)
    suspend._suspend()
    connected.idle()
    assert dark_when_stopped == [True]
    assert is_dark(lab)
    assert connected.live.start.isEnabled()


def test_a_board_that_plays_two_roles_is_offered_to_the_second(panel):
    with EmulatedBench({"generator": "red-pitaya"}, SMALL) as lab:
        setup = panel.open().window.setup
        address = lab.addresses["generator"]
        panel.window.show_tab(setup)
        panel.type(setup.table.addresses["generator"], address)
        panel.choose(setup.table.addresses["scope"], address)
        for role in ("generator", "scope"):
            panel.choose(setup.forms["generator"].editors[f"{role}.profile"], "red-pitaya")
        panel.click("Apply and connect")
        panel.idle()
        assert [setup.table.lamps[role].text() for role in ("generator", "scope")] == ["EMULATED"] * 2
        setup.unsaved = False
        panel.close()


def test_a_simulated_curve_does_not_stand_under_the_banner_of_instruments(connected):
    window = connected.window
    ob.run_campaign({"set": SMALL, "repeats": 2, "stop": {"bits": 1}, "keep": "none"}, "old.h5")
    connected.drop(Path("old.h5").absolute())
    connected.until(lambda: window.tab is window.campaign)
    assert window.header.banner.text() == "CURVES of a SIMULATED run"
    window.show_tab(window.live)
    assert window.header.banner.text() == "EMULATED instruments"


def test_a_start_just_after_stop_is_not_switched_off_by_it(connected, lab):
    connected.start(1)
    lab.emulators["laser"].inject("late", seconds=0.3)
    connected.click("Stop")
    assert connected.start(2).frames_lost == 0


def test_closing_leaves_the_bench_safe_and_the_gui_thread_did_no_work(lab, panel):
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        panel.open(path=lab.path).record("run.h5")
        panel.start(1)
        panel.set("compare", "mf")
        panel.captures(1)
        panel.drop(Path("run.h5").absolute())
        panel.until(lambda: panel.window.replay.monitor.has_pictures)
        panel.window.show_tab(panel.window.setup)
        panel.window.close()
        panel.until(lambda: panel.window.finished)
    finally:
        sys.setprofile(None)
    assert is_dark(lab)
    assert not panel.window.isVisible()
    with RunReader("run.h5") as run:
        assert [segment.stopped_by for segment in run.segments] == ["cancelled"] * 2
    names = [Path(name).as_posix() for name in files]
    assert any("gui/plots/" in name for name in names)
    banned = ("/transport/", "/pyvisa", "/serial/", "/numba/", "/h5py/", "link/receive/", "coding/decoders/")
    assert [name for name in names if any(part in name for part in banned)] == []


@pytest.fixture
def without_generator(lab, panel):
    """Give a panel that has tried to open the lab's bench, whose generator is unplugged."""
    lab.emulators["generator"].unplug()
    panel.drop(lab.path)
    panel.idle()
    return panel


def test_missing_hardware_is_named_and_nothing_can_start_or_be_switched_off(without_generator, lab):
    panel = without_generator
    assert lab.addresses["generator"] in panel.window.alert.text
    assert panel.window.header.banner.text() == "NOT CONNECTED"
    assert not panel.live.start.isEnabled()
    panel.click("Outputs off")
    assert "nothing was switched off" in panel.window.alert.text


def test_check_marks_the_instrument_that_is_missing(without_generator):
    panel = without_generator
    panel.click("Bench set-up")
    panel.click("Check")
    panel.idle()
    lamps = panel.window.setup.table.lamps
    assert lamps["generator"].text() == "FAULT"
    assert lamps["scope"].text() == "EMULATED"
    assert lamps["modulator"].text() == "BY HAND"


def test_connecting_takes_in_what_is_being_typed_unless_that_is_refused(without_generator):
    panel = without_generator
    panel.window.show_tab(panel.window.setup)
    power = panel.window.setup.forms["laser"].editors["laser.power_dbm"]
    panel.type(power, "-1", enter=False)
    panel.click("Connect again")
    panel.idle()
    assert panel.session.settings.laser.power_dbm == -1

    panel.type(power, "low", enter=False)
    panel.click("Apply and connect")
    assert panel.session.activity is None
    assert "not a number" in panel.window.alert.text


def test_the_simulated_bench_stands_in_for_missing_hardware_without_its_bench_file(without_generator, lab):
    panel = without_generator
    saved = lab.path.read_bytes()
    panel.click("Use the simulated bench")
    panel.idle()
    assert panel.start().origin == "simulated"
    assert panel.session.path is None
    assert lab.path.read_bytes() == saved


def test_a_file_that_is_named_on_the_bench_tab_is_the_one_beside_the_bench_file_even_after_save_as(
    panel, answers, tmp_path
):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "bench.toml").write_text("[scope]\nframes = 2\n", encoding="utf-8")
    (folder / "code.csv").write_text("1,0\n0,1\n", encoding="utf-8")
    setup = panel.window.setup
    panel.open(path=folder / "bench.toml").window.show_tab(setup)
    panel.type(setup.forms["code"].editors["code.file"], "code.csv")
    answers.append(tmp_path / "elsewhere.toml")
    panel.click("Save as")
    panel.click("Apply and connect")
    panel.idle()
    assert panel.window.alert.text == ""
    assert panel.session.transmitter.code.users == 2


def test_a_bench_is_built_from_picked_addresses_and_saved(panel, answers, monkeypatch):
    with EmulatedBench({}, SMALL) as lab:
        searches = []
        setup = panel.window.setup
        addresses = tuple(lab.addresses.values())
        monkeypatch.setattr(pyvisa.ResourceManager, "list_resources", lambda _: searches.append("search") or addresses)
        panel.open().window.show_tab(setup)
        assert not searches
        panel.click("Find instruments")
        panel.until(lambda: "Found" in setup.report.toPlainText())
        panel.choose(setup.table.addresses["scope"], lab.addresses["scope"])
        panel.type(setup.table.addresses["generator"], lab.addresses["generator"])
        panel.type(setup.forms["attenuator"].editors["attenuator.attenuation_db"], "10 dB")
        panel.type(setup.forms["scope"].editors["scope.channel"], "9")
        assert "nearest valid value is 8" in panel.window.alert.text
        panel.click("Apply and connect")
        panel.idle()
        assert panel.session.settings.attenuation_db == 10
        assert "33522B" in setup.table.details["generator"].text()
        assert panel.window.header.laser.text() == "LASER BY HAND"

        answers.append(False)
        panel.window.close()
        assert panel.window.isVisible()
        answers.append("mine.toml")
        panel.click("Save")
        assert load_settings("mine.toml").to_dict() == panel.session.settings.to_dict()
        assert panel.copied() == [["check", Path("mine.toml").absolute().as_posix(), "--trial"]]
        panel.close()


def test_calibration_finds_the_true_modulator_and_is_named_in_the_bench_file(panel, tmp_path):
    bench_file = tmp_path / "bench.toml"
    setup = panel.window.setup
    bench_file.write_text("# Mine\n[simulation]\nvpi_v = 3.0\nnull_v = 0.4\n", encoding="utf-8")
    panel.open(path=bench_file).window.show_tab(setup)
    assert {row["series"] for row in setup.transfer.rows()} == {"nominal", "levels"}
    panel.click("Calibrate")
    panel.idle()
    transmitter = panel.session.transmitter
    assert (transmitter.calibration.vpi_v, transmitter.bias_v) == pytest.approx((3.0, 3.65), abs=0.05)
    assert {row["series"] for row in setup.transfer.rows()} == {"calibrated", "levels", "measured"}
    assert load_settings(bench_file).modulator.calibration == panel.session.settings.modulator.calibration
    assert not panel.session.bench.rig.laser.emitting


def test_a_campaign_drives_the_instruments_and_outputs_off_stops_it(connected, lab):
    panel = connected
    campaign = connected.window.campaign
    panel.window.show_tab(campaign)
    panel.type(campaign.form.values, "9, 4")
    panel.type(campaign.form.errors, "1")
    panel.type(campaign.form.bits, "1e9")  # The clean second point must not end by itself.
    panel.click("Start")
    panel.until(lambda: campaign.results and lab.optics.attenuator.attenuation_db == 4)
    panel.click("Outputs off")
    panel.idle()
    assert is_dark(lab)
    assert "Stopped" in campaign.status.text()
    assert [result.origin for result in campaign.results] == ["emulated"]
