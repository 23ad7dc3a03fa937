"""Light and dark colours. Data and lamps use Okabe and Ito's palette, which colour-blind readers can tell apart."""

from dataclasses import dataclass

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    """A theme is the colours of the window and its plots, each as "#rrggbb"."""

    name: str
    window: str
    panel: str
    button: str
    edge: str
    text: str
    muted: str
    series: tuple[str, ...]
    """Data are drawn in these colours, in this order."""
    alarm: str


DARK = Theme(
    name="dark",
    window="#1f2329",
    panel="#12151a",
    button="#343a44",
    edge="#454c58",
    text="#e8ebef",
    muted="#a2abb8",
    series=("#56b4e9", "#e69f00", "#1fc99a", "#cc79a7", "#f0e442", "#e8ebef"),
    alarm="#ff7a33",
)
LIGHT = Theme(
    name="light",
    window="#eceef1",
    panel="#ffffff",
    button="#f8f9fa",
    edge="#bcc2cb",
    text="#16191d",
    muted="#555e6b",
    series=("#0072b2", "#b87400", "#00815e", "#b4558b", "#d55e00", "#16191d"),
    alarm="#c23b00",
)
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}

TONES = {
    "good": ("#007a5a", "#ffffff"),
    "warning": ("#f0e442", "#16191d"),
    "bad": ("#c23b00", "#ffffff"),
    "info": ("#0072b2", "#ffffff"),
    "other": ("#cc79a7", "#16191d"),
}
"""A tone is the colours of the fill and the text of a lamp or a banner. They are the same in both themes."""
LARGE_POINTS = 14
_DISABLED_TEXT = "#7d8590"
_MID_LIGHTNESS = 128


def current() -> Theme:
    """Return the theme that the application has now."""
    lightness = QApplication.palette().window().color().lightness()
    return DARK if lightness < _MID_LIGHTNESS else LIGHT


def apply(theme: Theme) -> None:
    """Give the whole application the colours of `theme`."""
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.button), QColor(theme.window))
    colours = {
        theme.panel: (role.Base, role.ToolTipBase),
        theme.window: (role.AlternateBase,),
        theme.text: (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        theme.muted: (role.PlaceholderText,),
        theme.edge: (role.Mid,),
        TONES["info"][0]: (role.Highlight, role.Accent),
    }
    for colour, roles in colours.items():
        for colour_role in roles:
            palette.setColor(colour_role, QColor(colour))
    palette.setColor(role.HighlightedText, QColor("white"))
    for text_role in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, text_role, QColor(_DISABLED_TEXT))
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")  # The native styles ignore a palette.
    QApplication.setPalette(palette)
    palette.setColor(role.Base, QColor(theme.button))  # A menu must stand out from the plot under it.
    QApplication.setPalette(palette, "QMenu")  # type: ignore[arg-type]


def button_style(tone: str) -> str:
    """Return a style sheet for a button that must be found at a glance."""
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
    """Return a style sheet for a tab's main buttons."""
    return button_style(tone) + f"QAbstractButton {{ font-size: {LARGE_POINTS}pt; }}"
