"""The Bench tab's table of instruments: where each is, and what it says of itself.

It has a row for each role, which is the job of an instrument on the bench, such as "scope" or "laser".
"""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

from PySide6.QtWidgets import QGridLayout, QLabel, QSizePolicy, QWidget

from instruments.connect import profile_names
from instruments.roles import ROLES
from ocdma_bench.bench.rig import REQUIRED_ROLES
from ocdma_bench.errors import BenchError
from ocdma_bench.gui.widgets.basics import note
from ocdma_bench.gui.widgets.editors import SuggestionBox
from ocdma_bench.gui.widgets.form import Form, tip_of
from ocdma_bench.gui.widgets.lamps import Lamp
from ocdma_bench.settings.bench import Settings
from ocdma_bench.text.labels import label_of, point_text

_LAMPS = {"hardware": ("good", "CONNECTED"), "emulated": ("other", "EMULATED"), "simulated": ("other", "SIMULATED")}
"""An instrument that has answered lights its lamp with this tone and text, by its origin."""
_COLUMNS = {"": 0, "Address": 3, "Profile": 2, "State": 0, "As last read": 5}
"""Each heading has its share of the spare width."""
_profile_names = cache(profile_names)


def serial_ports() -> list[str]:
    """Return the names of this PC's serial ports."""
    from serial.tools import list_ports

    return sorted(port.device for port in list_ports.comports())


def visa_resources(library: str) -> list[str]:
    """Return the addresses that VISA finds. This may broadcast on the network, so it runs only if the user asks."""
    import pyvisa

    try:
        # The manager is shared with any open instrument, so it is left open.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "GPIB library not found")  # Opening a GPIB address says what to install.
            return sorted(pyvisa.ResourceManager("" if library == "@ivi" else library).list_resources())
    except (OSError, ValueError, pyvisa.Error) as error:
        raise BenchError(f"The VISA search failed: {error} Check visa.library, or type the address.") from None


class InstrumentTable(QWidget):
    """The table lays out the editors of addresses and profiles, but `form` shows their values and reports edits."""

    def __init__(self, form: Form) -> None:
        super().__init__()
        self.found: list[str] | None = None
        """These are the addresses of the last search, or None before the first."""
        self.addresses: dict[str, SuggestionBox] = {}
        self.lamps: dict[str, Lamp] = {}
        self.details: dict[str, QLabel] = {}
        self._in_use: list[str] = []
        grid = QGridLayout(self)
        grid.setContentsMargins(6, 0, 0, 4)
        grid.setVerticalSpacing(4)
        for column, (heading, stretch) in enumerate(_COLUMNS.items()):
            grid.addWidget(note(heading), 0, column)
            grid.setColumnStretch(column, stretch)
        for row, role in enumerate(ROLES, 1):
            for column, widget in enumerate(self._make_row(role, form)):
                grid.addWidget(widget, row, column)

    def suggest(self, addresses: list[str]) -> None:
        """Offer the `addresses` that a search has found."""
        self.found = addresses
        self._offer()

    def show_addresses(self, draft: Settings) -> None:
        """Offer each role the others' addresses, since a board or a mainframe plays several roles."""
        addresses = [getattr(draft, role).address for role in ROLES]
        in_use = [address for address in addresses if address]
        if in_use != self._in_use:
            self._in_use = in_use
            self._offer()

    def show_instruments(self, settings: Settings, answered: Mapping[str, Any], faults: Mapping[str, str]) -> None:
        """Show each role's fault, or else what it has `answered`, which is its `identity` and its `state`."""
        for role in ROLES:
            lamp = self.lamps[role]
            text = ""
            if role in faults:
                lamp.light("bad", "FAULT")
                text = faults[role]
            elif role in answered:
                lamp.light(*_LAMPS[answered[role]["identity"]["origin"]])
                text = _answer_text(answered[role])
            else:
                lamp.light(None, _unanswered_text(settings, role))
            self.details[role].setText(text)

    def _make_row(self, role: str, form: Form) -> list[QWidget]:
        address = SuggestionBox([], "none")
        profile = SuggestionBox(_profile_names(role), "by identity")
        for name, editor in (("address", address), ("profile", profile)):
            editor.setToolTip(tip_of(f"{role}.{name}"))
            editor.setAccessibleName(f"{label_of(role)} {name}")
            form.adopt(f"{role}.{name}", editor)
        lamp = Lamp(label_of(role), "Whether it answered when last asked.", "CONNECTED")
        lamp.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        detail = note(wrap=True)
        detail.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.addresses[role] = address
        self.lamps[role] = lamp
        self.details[role] = detail
        return [QLabel(label_of(role)), address, profile, lamp, detail]

    def _offer(self) -> None:
        for box in self.addresses.values():
            box.suggest(dict.fromkeys([*self._in_use, *(self.found or ())]))


def _answer_text(answer: Mapping[str, Any]) -> str:
    """Return an instrument's model and its state. A simulated one has no model worth naming."""
    identity = answer["identity"]
    model = "" if identity["origin"] == "simulated" else identity["model"]
    state = point_text(answer["state"], digits=4)
    return ": ".join(text for text in (model, state) if text)


def _unanswered_text(settings: Settings, role: str) -> str:
    """Return the lamp's text for a role from which nothing has been heard."""
    if settings.simulated or getattr(settings, role).address:
        return "UNKNOWN"
    if role in REQUIRED_ROLES:
        return "MISSING"
    return "ABSENT" if role == "power_meter" else "BY HAND"
