"""What a user may do at the wrong moment, or leave undone."""

from pathlib import Path

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QComboBox, QFileDialog, QLineEdit, QMessageBox

import ocdma_bench as ob
from ocdma_bench.gui.widgets.dialogs import RecordDialog
from tests.gui.panel import PATIENCE_MS, counts


def test_real_dialogs_leave_outputs_off_within_reach_and_nothing_else(panel, real_dialogs, tmp_path):
    window = panel.window
    taken = tmp_path / "at 9.5 dB.toml"
    taken.write_text("", encoding="utf-8")
    panel.open().start(1)
    laser = panel.session.bench.rig.optics.laser
    seen = []

    def look():
        seen.append({"modal": QApplication.activeModalWidget(), "tab": panel.live.isEnabled(), "lit": laser.emitting})

    def choose_file():
        dialog = window.findChild(QFileDialog)
        try:
            look()
            dialog.findChild(QLineEdit, "fileNameEdit").setText("at 9.5 dB")
        finally:
            dialog.accept()

    def switch_off_and_agree():
        box = window.findChild(QMessageBox)
        try:
            panel.click("Outputs off")
            panel.idle()
            look()
        finally:
            box.button(QMessageBox.StandardButton.Yes).click()

    replies = [choose_file, switch_off_and_agree]

    def reply_once_shown():
        if window.asking:
            QTimer.singleShot(0, replies.pop(0))

    window.asking_changed.connect(reply_once_shown)
    panel.controls.target.setFocus()
    window.setup.save_as.trigger()
    assert seen == [{"modal": None, "tab": False, "lit": True}, {"modal": None, "tab": False, "lit": False}]
    assert "payload_symbols = 256" in taken.read_text(encoding="utf-8")
    assert window.focusWidget() is panel.controls.target


@pytest.mark.parametrize("kind", ["menu", "list"])
def test_one_click_on_outputs_off_works_while_a_popup_is_open(panel, qtbot, kind):
    panel.open().start(1)
    laser = panel.session.bench.rig.optics.laser
    header = panel.window.header

    def click_past_popup(widget):
        if kind == "menu":
            panel.window.menuBar().setActiveAction(panel.window.menuBar().actions()[0])
        else:
            next(box for box in panel.controls.findChildren(QComboBox) if box.isVisible()).showPopup()
        qtbot.waitSignal(header.click_through.timer.timeout, timeout=PATIENCE_MS).wait()
        popup = QApplication.activePopupWidget()
        place = popup.mapFromGlobal(widget.mapToGlobal(widget.rect().center()))
        qtbot.mousePress(popup, Qt.MouseButton.LeftButton, pos=place)
        popup.close()

    click_past_popup(header.laser)
    assert panel.session.running is not None
    assert laser.emitting
    click_past_popup(header.off_button)
    panel.idle()
    assert not laser.emitting


@pytest.fixture
def old_run(panel, answers, tmp_path):
    """Give the path of an existing file, over which the panel has begun to record."""
    old = tmp_path / "run.h5"
    old.write_bytes(b"yesterday's")
    answers.append(True)
    panel.open().record(old)
    return old


def test_a_recording_that_counts_nothing_leaves_the_old_file(panel, old_run, tmp_path):
    panel.until(lambda: panel.window.status.text().endswith(f"Live counts to {old_run.name}"))
    panel.end_recording()
    assert old_run.read_bytes() == b"yesterday's"
    assert list(tmp_path.glob("*.h5")) == [old_run]


def test_a_recording_that_has_counted_replaces_the_old_file(panel, old_run, tmp_path):
    panel.start(1)
    (result,) = panel.stop()
    panel.end_recording()
    assert counts(ob.replay(old_run)) == counts(result)
    assert list(tmp_path.glob("*.h5")) == [old_run]


@pytest.mark.slow
def test_a_recording_that_cannot_replace_the_old_file_says_where_it_is(panel, old_run, monkeypatch, tmp_path):
    def refuse(path, target, replace=Path.replace):
        if target == old_run:
            raise PermissionError(13, "In use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse)
    panel.start(1)
    panel.stop()
    with pytest.warns(UserWarning, match="not replaced"):
        panel.end_recording()
    (beside,) = tmp_path.glob("run.new*")
    assert beside.name in panel.window.alert.text


@pytest.mark.slow
def test_a_recording_into_a_folder_that_does_not_exist_is_refused_in_its_dialog(panel):
    panel.open().click("Record")
    dialog = panel.window.findChild(RecordDialog)
    dialog.file.text.setText("absent/run.h5")
    panel.click("Record", dialog)
    assert "does not exist" in dialog.refusal.text()
    assert dialog.isVisible()


def test_a_warning_is_shown_but_is_no_fault_and_hides_none(panel):
    window = panel.open().window
    panel.session.logged.emit("warning", "This PC could not be kept from sleeping.")
    assert "sleeping" in window.alert.text
    assert not window.fault
    panel.set("attenuator.attenuation_db", "75")
    panel.session.logged.emit("warning", "The meter is blind.")
    assert "75 dB" in window.fault
    assert "Warning: The meter is blind." in panel.log
