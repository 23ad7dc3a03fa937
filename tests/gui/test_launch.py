"""`ocdma-bench gui` as a program."""

import os
import signal
import subprocess
import sys

import pytest
from PySide6.QtCore import QSettings, QTimer
from PySide6.QtGui import QImage

import ocdma_bench as ob
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.gui import launch
from ocdma_bench.gui.display_check import explain_load_failure
from tests.gui.panel import SMALL

pytestmark = pytest.mark.slow

linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


def test_screenshots_of_a_live_bench_and_of_a_run(qapp, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(launch, "_SCREENSHOT_AFTER_S", 0.2)
    ob.Bench.open(overrides=SMALL).measure(bits=1e4, out="run.h5")
    assert cli("gui", "--start", "--screenshot", "live.png").status == 0
    assert cli("gui", "run.h5", "--screenshot", "replay.png").status == 0
    live = QImage("live.png")
    replay = QImage("replay.png")
    assert (live.width(), live.height()) == (replay.width(), replay.height()) == (1366, 768)
    assert live.pixelColor(450, 40) != replay.pixelColor(450, 40)  # The banner differs.


def test_a_launch_that_cannot_do_what_is_asked_says_why_and_saves_no_screenshot(qapp, cli, tmp_path):
    (tmp_path / "live.png").touch()
    assert "--overwrite" in cli("gui", "--screenshot", "live.png").err
    assert cli("gui", "absent.h5").status == 2
    assert cli("gui", "--set", "code.lenght=4").status == 2
    refused = cli("gui", "--start", "--screenshot", "hot.png", "--set", "laser.power_dbm=30")
    assert refused.status == 1
    assert "limits.laser_power_dbm" in refused.err
    assert not (tmp_path / "hot.png").exists()


def test_a_plan_opens_on_its_tab_with_its_bench(qapp, cli, monkeypatch, tmp_path):
    (tmp_path / "bench.toml").write_text("[code]\nlength = 4\n", encoding="utf-8")
    (tmp_path / "plan.toml").write_text('bench = "bench.toml"\n[sweep]\n"code.users" = [4, 5]\n', encoding="utf-8")
    seen = []
    grab = launch.Window.grab

    def look(window):
        seen.append((window.tab is window.campaign, window.session.settings.code.length))
        return grab(window)

    monkeypatch.setattr(launch.Window, "grab", look)
    assert cli("gui", "plan.toml", "--screenshot", "plan.png").status == 0
    assert seen == [(True, 4)]
    assert "is a plan" in cli("gui", "plan.toml", "--start").err


@pytest.mark.parametrize(("number", "unplugged"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_a_signal_leaves_the_bench_safe_or_says_that_it_is_not(qapp, cli, tmp_path, number, unplugged):
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path))
    with EmulatedBench({"laser": "keysight-816x"}, SMALL | {"laser.timeout_s": 3}) as lab:

        def interrupt_once_lit():
            if lab.optics.generator.output_enabled and lab.optics.laser.emitting:
                timer.stop()
                if unplugged:
                    lab.emulators["laser"].unplug()
                signal.raise_signal(number)

        timer = QTimer(interval=10, timeout=interrupt_once_lit)
        timer.start()
        outcome = cli("gui", lab.write("lab.toml"), "--start")
        assert not lab.optics.generator.output_enabled
        assert lab.optics.laser.emitting == unplugged
        assert ("MAY STILL BE ON" in outcome.err) == unplugged, outcome.err
        assert outcome.status == (1 if unplugged else 130)
    assert (tmp_path / "ocdma-bench" / "gui.ini").exists()


@linux
def test_no_display_is_explained(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    outcome = cli("gui")
    assert outcome.status == 1
    assert "xvfb-run" in outcome.err


@linux
def test_a_platform_that_will_not_start_is_explained_without_a_crash():
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "DISPLAY": ""}
    done = subprocess.run([sys.executable, "-m", "ocdma_bench", "gui"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: ")
    assert "install" in done.stderr


def test_a_missing_library_is_named_with_its_package():
    message = explain_load_failure(
        ImportError("libEGL.so.1: cannot open shared object file: No such file or directory")
    )
    assert "libEGL.so.1" in message
    assert "apt install libegl1" in message
