"""Wait for an answer without a modal dialog, which would put Outputs off out of reach."""

from pathlib import Path

from PySide6.QtCore import QEventLoop, Qt, Signal
from PySide6.QtWidgets import QDialog, QFileDialog, QMainWindow, QMessageBox, QWidget


class Host(QMainWindow):
    """A host is a window that asks one thing at a time. While it is `asking`, it must disable what has to wait."""

    asking_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._questions: list[QDialog] = []
        self._folder = ""

    @staticmethod
    def of(widget: QWidget) -> "Host":
        """Return the main window of `widget`, even if that is in a dialog or a floating dock."""
        while not isinstance(widget, Host):
            parent = widget.parentWidget()
            assert parent is not None
            widget = parent
        return widget

    @property
    def asking(self) -> bool:
        return bool(self._questions)

    def pick_file(self, title: str, kinds: str, suggestion: str | None = None) -> Path | None:
        """Ask for a file to open or, given a `suggestion`, one to write. Return None if the user cancels."""
        # A system's own dialog is always modal, and so are the warnings of Qt's that are turned off here.
        options = QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.DontConfirmOverwrite
        dialog = QFileDialog(self, title, str(Path(self._folder or Path.cwd(), suggestion or "")), kinds)
        dialog.setOptions(options)
        dialog.setAcceptMode(dialog.AcceptMode.AcceptOpen if suggestion is None else dialog.AcceptMode.AcceptSave)
        if self._wait_for(dialog) != QDialog.DialogCode.Accepted:
            return None
        path = Path(dialog.selectedFiles()[0])
        self._folder = str(path.parent)
        return path

    def agrees(self, title: str, question: str) -> bool:
        """Ask a question, and return whether the user says yes."""
        yes = QMessageBox.StandardButton.Yes
        no = QMessageBox.StandardButton.No
        box = QMessageBox(QMessageBox.Icon.Question, title, question, yes | no, self)
        box.setOption(QMessageBox.Option.DontUseNativeDialog)
        box.setDefaultButton(no)
        return self._wait_for(box) == yes

    def _wait_for(self, dialog: QDialog) -> int:
        """Show `dialog` in place of any earlier one, handle events until it closes, and return its result."""
        for earlier in self._questions:
            earlier.reject()
        focused = self.focusWidget()
        loop = QEventLoop()
        dialog.finished.connect(loop.quit)
        dialog.setWindowModality(Qt.WindowModality.NonModal)
        self._questions.append(dialog)
        self.asking_changed.emit()
        dialog.show()
        loop.exec()
        self._questions.remove(dialog)
        self.asking_changed.emit()
        # The focus has moved to Outputs off, the only control that stayed enabled, and Space would now press that.
        if focused is not None and focused in self.findChildren(QWidget):
            focused.setFocus()
        dialog.deleteLater()
        return dialog.result()
