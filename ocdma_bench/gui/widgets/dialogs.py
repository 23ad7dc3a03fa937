"""Ask the user for a file, for consent, or how to record.

None of these dialogs is modal, so Outputs off stays within reach; `host.py` does the waiting.
"""

from datetime import datetime
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QToolButton,
    QWidget,
)

from ocdma_bench.errors import InputError
from ocdma_bench.gui.widgets.basics import tipped
from ocdma_bench.gui.widgets.host import Host
from ocdma_bench.text.output import claim_output

BENCH_FILES = "Bench file (*.toml)"
RUN_FILES = "Run file (*.h5)"
_KEEP = {"all": "Of every capture", "errors": "Of captures with errors", "none": "None: counts only"}


def ask_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    """Ask for a file to open, and return None if the user cancels. `kinds` is a filter such as `RUN_FILES`."""
    return Host.of(parent).pick_file(title, f"{kinds};;All files (*)")


def ask_save(parent: QWidget, title: str, suggestion: str, kinds: str) -> Path | None:
    """Ask for a path that is free, or that the user agrees to replace. Return None if the user cancels."""
    while (path := Host.of(parent).pick_file(title, kinds, suggestion)) is not None:
        path = _with_suffix(path, Path(suggestion).suffix)
        if may_write(parent, path):
            return path
    return None


def _with_suffix(path: Path, suffix: str) -> Path:
    """Add `suffix` to a name that has none. The end of a name such as "at 9.5 dB" is not a suffix."""
    ending = path.suffix.removeprefix(".")
    if ending.isalnum() and ending[0].isalpha():
        return path
    return path.with_name(path.name + suffix)


def may_write(parent: QWidget, *paths: Path) -> bool:
    """Return whether the paths are free, or the user agrees to replace what is there."""
    taken = " and ".join(path.name for path in paths if path.exists())
    return not taken or confirm(parent, "Replace?", f"Replace {taken}? What is there now will be lost.")


def confirm(parent: QWidget, title: str, question: str) -> bool:
    """Ask a question, and return whether the user says yes."""
    return Host.of(parent).agrees(title, question)


def keep_box() -> QComboBox:
    """Return a list from which to choose the captures whose samples a run file keeps."""
    box = tipped(QComboBox(), "Counts are always stored. Only captures whose samples are stored can be decoded again.")
    for keep, text in _KEEP.items():
        box.addItem(text, keep)
    return box


class RunFileBox(QWidget):
    """This box holds the name of a run file, typed or picked. It starts with `stem` and the time."""

    def __init__(self, stem: str) -> None:
        super().__init__()
        self.text = QLineEdit(f"{stem}-{datetime.now():%Y%m%d-%H%M%S}.h5")
        self.text.setToolTip(f"The run file. A bare name is in {Path.cwd()}.")
        browse = tipped(QToolButton(), "Choose the file")
        browse.setText("\u2026")
        browse.clicked.connect(self._browse)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.text)
        row.addWidget(browse)
        self.setFocusProxy(self.text)

    @property
    def path(self) -> Path:
        """Return the absolute path. Quotes are dropped, since Windows adds them to a path that is copied."""
        name = self.text.text().strip().strip('"') or "run"
        path = Path(name).expanduser().absolute()
        return path if path.is_dir() else _with_suffix(path, ".h5")

    def _browse(self) -> None:
        path = Host.of(self).pick_file("Run file", RUN_FILES, str(self.path))
        if path is not None:
            self.text.setText(str(path))


class RecordDialog(QDialog):
    """This dialog asks where to record, with what note, and which samples to keep."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Record")
        self.file = RunFileBox("run")
        self.keep = keep_box()
        self.note = QPlainTextEdit(placeholderText="What is on the bench, and why", tabChangesFocus=True)
        self.refusal = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.record = buttons.addButton("Record", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self._accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow("&File", self.file)
        form.addRow("&Note", self.note)
        form.addRow("&Samples", self.keep)
        form.addRow(self.refusal)
        form.addRow(buttons)
        self.resize(520, 240)

    def _accept(self) -> None:
        try:
            claim_output(self.file.path, overwrite=True, kind="a run")
        except (InputError, OSError) as error:
            # The dialog stays open and says why, so that the note need not be typed again.
            self.refusal.setText(str(error))
            return
        if may_write(self, self.file.path):
            self.accept()
