"""Light and dark colours. Data and lamps use Okabe and Ito's palette, which colour-blind readers can tell apart."""

from dataclasses import dataclass

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    panel: str
    button: str
    edge: str
    text: str
    muted: str
    series: tuple[str, ...]
    """For data, in order of use."""
    alarm: str


DARK = Theme(
    "dark", "#1f2329", "#12151a", "#343a44", "#454c58", "#e8ebef", "#a2abb8",
    ("#56b4e9", "#e69f00", "#1fc99a", "#cc79a7", "#f0e442", "#e8ebef"), "#ff7a33",
)  # fmt: skip
LIGHT = Theme(
    "light", "#eceef1", "#ffffff", "#f8f9fa", "#bcc2cb", "#16191d", "#555e6b",
    ("#0072b2", "#b87400", "#00815e", "#b4558b", "#d55e00", "#16191d"), "#c23b00",
)  # fmt: skip
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}

TONES = {
    "good": ("#007a5a", "#ffffff"),
    "warning": ("#f0e442", "#16191d"),
    "bad": ("#c23b00", "#ffffff"),
    "info": ("#0072b2", "#ffffff"),
    "other": ("#cc79a7", "#16191d"),
}
"""Fill and text of lamps and banners, the same in both themes."""
LARGE_POINTS = 14


def current() -> Theme:
    return DARK if QApplication.palette().window().color().lightness() < 128 else LIGHT


def apply(theme: Theme) -> None:
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.button), QColor(theme.window))
    colours = {
        theme.panel: (role.Base, role.ToolTipBase),
        theme.window: (role.AlternateBase,),
        theme.text: (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        theme.muted: (role.PlaceholderText,),
        theme.edge: (role.Mid,),
        TONES["info"][0]: (role.Highlight, role.Accent),
    }
    for colour, roles in colours.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
    palette.setColor(role.HighlightedText, QColor("white"))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor("#7d8590"))
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")  # The native styles ignore a palette.
    QApplication.setPalette(palette)
    palette.setColor(role.Base, QColor(theme.button))  # A menu must stand out from the plot under it.
    QApplication.setPalette(palette, "QMenu")  # type: ignore[arg-type]


def button_style(tone: str) -> str:
    """A style sheet for a button that must be found at a glance."""
    fill, text = TONES[tone]
    return (
        f"QAbstractButton {{ background: {fill}; color: {text}; font-weight: bold; border: 2px solid {fill};"
        " border-radius: 4px; padding: 4px 12px; }"
        f"QAbstractButton:hover {{ background: {QColor(fill).lighter(115).name()}; }}"
        "QAbstractButton:focus { border-color: palette(text); }"
        f"QAbstractButton:pressed {{ background: {QColor(fill).darker(130).name()}; }}"
        "QAbstractButton:disabled { background: palette(mid); border-color: palette(mid); color: palette(window); }"
    )


def large_button_style(tone: str) -> str:
    """A style sheet for a tab's main buttons."""
    return button_style(tone) + f"QAbstractButton {{ font-size: {LARGE_POINTS}pt; }}"
