"""A window, and the things that a user does to it."""

import shlex
from functools import partial
from threading import Event

from PySide6.QtCore import QMimeData, QPointF, QSettings, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit

from ocdma_bench.gui.widgets.dialogs import RecordDialog
from ocdma_bench.gui.window import Window
from ocdma_bench.settings.benchfile import load_settings

SMALL = {"frame.payload_symbols": 256, "scope.frames": 2}
CLEAN = {"attenuator.attenuation_db": 3}
PATIENCE_MS = 120_000
"""The first count of a run compiles the kernels."""


class Panel:
    """A panel is a window, with short names for its parts and a method for each thing that a user does."""

    def __init__(self, qtbot, preferences):
        window = Window(QSettings(str(preferences), QSettings.Format.IniFormat))
        self.qtbot = qtbot
        self.window = window
        self.session = window.session
        self.live = window.live
        self.counter = window.live.counter
        self.controls = window.live.controls
        self.monitor = window.live.monitor
        self.readout = window.live.monitor.readout
        window.resize(1366, 768)
        window.show()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def idle(self):
        self.until(lambda: self.session.activity is None and self.session.settled)

    def open(self, changes=None, path=None):
        """Connect to the bench in `path`, or else to a small simulated one with these `changes`."""
        self.session.open(load_settings(path, None if path else SMALL | (changes or {})), path)
        self.idle()
        return self

    def close(self):
        self.window.shut_down()
        self.until(lambda: self.window.finished)

    def click(self, text, within=None):
        """Click the one visible button that has this text."""
        buttons = (within or self.window).findChildren(QAbstractButton)
        (button,) = [button for button in buttons if button.text().rstrip("\u2026") == text and button.isVisible()]
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def type(self, editor, text, enter=True):
        line = editor if isinstance(editor, QLineEdit) else editor.findChild(QLineEdit)
        assert line.isEnabled()
        line.selectAll()
        self.qtbot.keyClick(line, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(line, str(text))
        if enter:
            self.qtbot.keyClick(line, Qt.Key.Key_Return)

    def choose(self, box, text):
        assert box.isEnabled()
        assert box.findText(text) >= 0
        box.setCurrentIndex(box.findText(text))
        box.activated.emit(box.currentIndex())

    def set(self, key, text):
        """Change a control of the Live tab, and wait for the answer."""
        editor = (self.controls.link.editors | self.controls.impairments.editors)[key]
        if isinstance(editor, QComboBox):
            self.choose(editor, text)
        else:
            self.type(editor, text)
        self.until(lambda: self.session.settled)

    def drop(self, path):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path))])
        buttons = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        self.window.dropEvent(QDropEvent(QPointF(500, 300), Qt.DropAction.CopyAction, data, *buttons))

    def captures(self, count=2):
        """Wait until the present count holds this many captures, and return its first result."""

        def enough():
            assert self.counter.running, self.window.alert.text
            reading = self.counter.reading
            return reading and reading.results and reading.results[0].captures >= count

        self.until(enough)
        return self.counter.reading.results[0]

    def start(self, count=2):
        self.click("Start")
        return self.captures(count)

    def stop(self):
        """Stop, and wait until the panel shows the final counts."""
        self.click("Stop")
        self.idle()
        self.until(lambda: self.monitor.reading is self.counter.reading)
        return self.counter.reading.results

    def record(self, path, note=""):
        self.click("Record")
        (dialog,) = [dialog for dialog in self.window.findChildren(RecordDialog) if dialog.isVisible()]
        dialog.file.text.setText(str(path))
        self.qtbot.keyClicks(dialog.note, note)
        self.click("Record", dialog)
        self.until(lambda: self.counter.writer)

    def end_recording(self):
        """Press End record, and wait until the file is closed, which the bench's thread does."""
        self.click("End record")
        closed = Event()
        self.session.queue(partial(self.session.post, closed.set))
        self.until(closed.is_set)

    def copied(self):
        """Return the arguments of each line that Copy as command gives."""
        self.window.copy_command.trigger()
        lines = QApplication.clipboard().text().splitlines()
        return [shlex.split(line.replace("\\", "/"))[1:] for line in lines]

    @property
    def log(self):
        return self.monitor.log.toPlainText()


def number(gauge):
    """Return the count that a gauge shows."""
    return int(gauge.value.replace(",", ""))


def counts(result):
    """Return what two results must share to be the same count."""
    return result.decoder, result.bits, result.errors, [(user.user, user.errors) for user in result.per_user]
