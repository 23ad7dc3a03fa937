"""What a user may do at the wrong moment, or leave undone."""

from pathlib import Path

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QComboBox, QFileDialog, QLineEdit, QMessageBox

import ocdma_bench as ob
from ocdma_bench.gui.widgets.dialogs import RecordDialog
from tests.gui.panel import counts


def test_real_dialogs_leave_outputs_off_within_reach_and_nothing_else(panel, tmp_path):
    window, taken, seen = panel.window, tmp_path / "at 9.5 dB.toml", []
    taken.write_text("", encoding="utf-8")
    panel.open().start(1)
    laser = panel.session.bench.rig.optics.laser

    def look():
        seen.append((QApplication.activeModalWidget(), panel.live.isEnabled(), laser.emitting))

    def choose_file():
        dialog = window.findChild(QFileDialog)
        try:
            look()
            dialog.findChild(QLineEdit, "fileNameEdit").setText("at 9.5 dB")
            QTimer.singleShot(0, lambda: QTimer.singleShot(20, agree))
        finally:
            dialog.accept()

    def agree():
        box = window.findChild(QMessageBox)
        try:
            panel.click("Outputs off")
            panel.idle()
            look()
        finally:
            box.button(QMessageBox.StandardButton.Yes).click()

    panel.controls.target.setFocus()
    QTimer.singleShot(0, choose_file)
    window.setup.save_as.trigger()
    assert seen == [(None, False, True), (None, False, False)]
    assert "payload_symbols = 256" in taken.read_text(encoding="utf-8")
    assert window.focusWidget() is panel.controls.target


@pytest.mark.parametrize("kind", ["menu", "list"])
def test_one_click_on_outputs_off_works_while_a_popup_is_open(panel, qtbot, kind):
    panel.open().start(1)
    laser, header = panel.session.bench.rig.optics.laser, panel.window.header

    def click_past_popup(widget):
        if kind == "menu":
            panel.window.menuBar().setActiveAction(panel.window.menuBar().actions()[0])
        else:
            next(box for box in panel.controls.findChildren(QComboBox) if box.isVisible()).showPopup()
        qtbot.wait(120)
        popup = QApplication.activePopupWidget()
        at = popup.mapFromGlobal(widget.mapToGlobal(widget.rect().center()))
        qtbot.mousePress(popup, Qt.MouseButton.LeftButton, pos=at)
        popup.close()

    click_past_popup(header.laser)
    assert panel.session.running is not None and laser.emitting
    click_past_popup(header.off_button)
    panel.idle()
    assert not laser.emitting


def test_a_recording_replaces_a_file_only_once_it_has_counted(panel, answers, monkeypatch, tmp_path):
    old = tmp_path / "run.h5"
    old.write_bytes(b"yesterday's")
    panel.open().click("Record")
    dialog = panel.window.findChild(RecordDialog)
    dialog.file.text.setText("absent/run.h5")
    panel.click("Record", dialog)
    assert "does not exist" in dialog.refusal.text()
    panel.click("Cancel", dialog)

    def record(count):
        answers.append(True)
        panel.record(old)
        panel.until(lambda: panel.window.status.text().endswith(f"Live counts to {old.name}"))
        results = panel.start(1) and panel.stop() if count else None
        panel.click("End record")
        panel.until(lambda: not panel.session._bench_thread.busy)
        return results

    record(count=False)
    assert (old.read_bytes(), list(tmp_path.glob("*.h5"))) == (b"yesterday's", [old])
    (result,) = record(count=True)
    assert (counts(ob.replay(old)), list(tmp_path.glob("*.h5"))) == (counts(result), [old])

    def refuse(path, target, replace=Path.replace):
        if target == old:
            raise PermissionError(13, "In use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.warns(UserWarning, match="not replaced"):
        record(count=True)
    (beside,) = tmp_path.glob("run.new*")
    assert beside.name in panel.window.alert.text


def test_a_warning_is_shown_but_is_no_fault_and_hides_none(panel):
    window = panel.open().window
    panel.session.logged.emit("warning", "This PC could not be kept from sleeping.")
    assert "sleeping" in window.alert.text
    assert not window.fault
    panel.set("attenuator.attenuation_db", "75")
    panel.session.logged.emit("warning", "The meter is blind.")
    assert "75 dB" in window.fault
    assert "Warning: The meter is blind." in panel.log
