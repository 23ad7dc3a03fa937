"""The Live tab's form for the simulated link, which shows the settings of one part, such as the fibre, at a time."""

from ocdma_bench.gui.widgets.basics import note
from ocdma_bench.gui.widgets.editors import ChoiceBox
from ocdma_bench.gui.widgets.form import Form, keys_of
from ocdma_bench.settings.bench import Settings

_PRESET = "simulation.preset"
_PARTS = {
    "seed": "Seed and timing",
    "generator_bits": "Generator",
    "threshold_a": "Laser",
    "led_bandwidth_hz": "LED",
    "vpi_v": "Modulator",
    "lane_power_db": "Lanes",
    "fibre_km": "Fibre",
    "distance_m": "Line of sight",
    "response_file": "Measured response",
    "echo": "Echo and fading",
    "thermal_noise": "Detector noise",
    "clock_offset_ppm": "Clocks and scope",
}
"""Each part is listed by its first key. The section declares a part's keys together, so a new key needs no entry."""
_FIRST_SHOWN = "Fibre"


def _keys_by_part() -> dict[str, list[str]]:
    """Return the keys of each part, by its name. The preset belongs to none, since it sets them all."""
    parts: dict[str, list[str]] = {}
    name = ""
    for key in keys_of("simulation"):
        name = _PARTS.get(key.removeprefix("simulation."), name)
        if key != _PRESET:
            parts.setdefault(name, []).append(key)
    parts["Optical amplifier"] = keys_of("amplifier")
    return parts


class SimulatedLinkForm(Form):
    """This form has the preset, a list of the link's parts, and the settings of the part that is chosen."""

    def __init__(self) -> None:
        super().__init__()
        self._parts = _keys_by_part()
        self._only_simulated = note("These act only on the simulated bench.", wrap=True)
        self.part = ChoiceBox((name, name) for name in self._parts)
        self.part.setToolTip("The part of the link whose settings are shown.")
        self.part.edited.connect(self.show_part)
        self.add_wide(self._only_simulated)
        self.add_setting(_PRESET)
        self.add_row("Part", self.part)
        self.add_heading("")
        for keys in self._parts.values():
            self.add_settings(keys)
        self.show_part(_FIRST_SHOWN)

    def show_part(self, shown: str) -> None:
        self.part.show_value(shown)
        for name, keys in self._parts.items():
            for key in keys:
                self.show_row(key, name == shown)

    def show_bench(self, settings: Settings, usable: bool) -> None:
        """Enable the form if the bench is `usable` and simulated, and otherwise say why it does nothing."""
        self.setEnabled(usable and settings.simulated)
        self._only_simulated.setVisible(not settings.simulated)
