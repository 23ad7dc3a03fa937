"""A bar that says what went wrong, and offers what to do. Unlike a dialog, it never blocks Outputs off."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QSizePolicy

from ocdma_bench.gui import theme

_MAX_LINES = 6


class Alert(QFrame):
    """An alert is hidden until it has something to say.

    It has the colours of `tone`, and a button called `dismissal`.
    """

    def __init__(self, tone: str, dismissal: str) -> None:
        super().__init__()
        self.setObjectName("alert")
        fill, ink = theme.TONES[tone]
        lettering = "font-size: 15pt; font-weight: bold;" if tone == "bad" else ""
        self.setStyleSheet(f"#alert {{ background: {fill}; }} QLabel {{ color: {ink}; {lettering} }}")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setMinimumWidth(200)
        self.buttons: dict[str, QPushButton] = {}
        self._dismissal = dismissal
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(12, 6, 8, 6)
        self._row.addWidget(self.label, 1)
        self.hide()

    @property
    def text(self) -> str:
        """Return what the bar says, which is nothing while it is hidden."""
        return "" if self.isHidden() else self.label.text()

    def say(self, text: str, offers: Mapping[str, Callable[[], object]] | None = None) -> None:
        """Show `text`, with a button for each of the `offers`. Any button hides the bar before it acts."""
        lines = text.splitlines()
        if len(lines) > _MAX_LINES:
            lines[_MAX_LINES:] = ["(The log has the rest.)"]
        self.label.setText("\n".join(lines))
        for button in self.buttons.values():
            button.hide()
            button.deleteLater()
        self.buttons = {}
        for name, act in {**(offers or {}), self._dismissal: self.hide}.items():
            button = QPushButton(name)
            self.buttons[name] = button
            button.clicked.connect(self.hide)
            button.clicked.connect(lambda *, act=act: act())
            self._row.addWidget(button)
            button.show()
        self.show()
