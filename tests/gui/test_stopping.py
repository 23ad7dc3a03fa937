"""No click or key that is meant to stop can start."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton

from instruments.cancelling import CancelScope
from ocdma_bench.gui import launch
from ocdma_bench.gui.tabs import setup
from ocdma_bench.settings.benchfile import load_settings
from tests.gui.panel import SMALL

LEFT = Qt.MouseButton.LeftButton


def stop_button(panel):
    buttons = panel.window.findChildren(QAbstractButton)
    (button,) = [button for button in buttons if button.text() == "Stop" and button.isVisible()]
    return button


def ways_to_stop(panel):
    """Return the ways to stop, by name.

    Each goes to a place on the screen or to whatever has the focus, as a user's hand does.
    """
    window = panel.window
    window.activateWindow()
    panel.until(window.isActiveWindow)
    button = stop_button(panel)
    button.setFocus()
    place = button.mapTo(window, button.rect().center())
    return {
        "click": lambda: QTest.mouseClick(window.windowHandle(), LEFT, pos=place),
        "double click": lambda: QTest.mouseDClick(window.windowHandle(), LEFT, pos=place),
        "space": lambda: QTest.keyClick(window.focusWidget(), Qt.Key.Key_Space),
        "F7": lambda: QTest.keyClick(window, Qt.Key.Key_F7),
        "F12": lambda: QTest.keyClick(window, Qt.Key.Key_F12),
    }


@pytest.mark.parametrize("tab", ["Live", pytest.param("Campaign", marks=pytest.mark.slow)])
def test_stopping_again_and_again_never_starts(panel, tab):
    window = panel.open().window
    window.show_tab(window.tabs[tab])
    if tab == "Campaign":
        panel.type(window.campaign.form.bits, "1e9")
        panel.type(window.campaign.form.errors, "")
    began = []
    panel.session.began.connect(lambda: began.append(panel.session.activity))
    for way in ways_to_stop(panel):
        began.clear()
        window.campaign.file.text.setText(f"{way}.h5")
        panel.click("Start")
        panel.until(lambda: began)
        stop = ways_to_stop(panel)[way]
        stop()
        assert panel.session.running is None, way
        stop()
        panel.idle()
        stop()
        panel.idle()
        assert len(began) == 1, way
        assert not panel.session.bench.light.emitting, way


def test_stop_on_the_campaign_tab_stops_a_live_count_whatever_is_half_typed(panel):
    panel.open().start(1)
    panel.window.show_tab(panel.window.campaign)
    panel.type(panel.window.campaign.form.bits, "many", enter=False)
    panel.click("Stop")
    assert panel.session.running is None


def test_a_double_click_on_the_laser_switches_it_off_once(panel):
    panel.open().start(1)
    box = panel.controls.link.editors["laser.enabled"]
    place = box.mapTo(panel.window, box.rect().center())
    place.setX(box.mapTo(panel.window, box.rect().topLeft()).x() + 6)
    QTest.mouseDClick(panel.window.windowHandle(), LEFT, pos=place)
    panel.until(lambda: panel.session.settled)
    assert not panel.session.settings.laser.enabled


def test_check_finds_the_bench_ready_and_stop_ends_a_check_with_no_findings(panel, monkeypatch):
    tab = panel.open().window.setup
    panel.window.show_tab(tab)
    panel.click("Check")
    panel.idle()
    assert "Ready:" in tab.report.toPlainText()

    check = setup.check

    def check_once_stopped(*arguments, **options):
        assert CancelScope().wait(60)
        return check(*arguments, **options)

    monkeypatch.setattr(setup, "check", check_once_stopped)
    panel.click("Check")
    panel.live.stop.trigger()
    panel.idle()
    assert not tab.report.toPlainText()
    assert not panel.window.alert.text
    assert panel.session.bench is not None


@pytest.mark.parametrize("stopped", [False, True])
def test_stop_while_connecting_calls_off_the_start_of_the_command_line(panel, stopped):
    panel.session.open(load_settings(None, SMALL), None)
    script = launch._Script(panel.window, start=True, screenshot=None)
    if stopped:
        panel.click("Stop")
    panel.until(lambda: not script._timer.isActive())
    assert panel.counter.running != stopped
