"""What the function generators share: output levels, the load setting, and keeping two channels in step."""

from abc import abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import Outputs, SyncCable
from instruments.emulators.scpi import Call, ScpiEmulator
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError
from instruments.roles import Generator

_SOURCE_OHM = 50.0
_PEAK_V = 10.0
_LEAST_SWING_V = 0.002
_SCPI_INFINITY = 9.9e37
_PHASES = np.arange(64) / 64
SHAPES = {
    "SINusoid": np.sin(2 * np.pi * _PHASES),
    "SQUare": np.where(_PHASES < 0.5, 1.0, -1.0),
    "RAMP": 2 * _PHASES - 1,
    "DC": np.zeros(_PHASES.size),
}


@dataclass
class GeneratorOutput:
    """One channel. Levels are held as open-circuit volts, so the load setting only rescales what is shown."""

    high_v: float
    low_v: float
    frequency_hz: float
    on: bool = False
    load_ohm: float = 50.0
    function: str = "SINusoid"
    unit: str = "VPP"
    polarity: str = "NORMal"
    burst: bool = False

    @property
    def shown(self) -> float:
        """The instrument displays this many volts for each open-circuit volt."""
        return 1 / (1 + _SOURCE_OHM / self.load_ohm)

    @property
    def amplitude_v(self) -> float:
        return self.high_v - self.low_v

    @property
    def offset_v(self) -> float:
        return (self.high_v + self.low_v) / 2

    def set_level(self, name: str, volts: float) -> None:
        """Set one of the four levels. Where its partner has to give way, it does, and an error follows."""
        if name in ("amplitude_v", "offset_v"):
            half = (volts if name == "amplitude_v" else self.amplitude_v) / 2
            middle = volts if name == "offset_v" else self.offset_v
            conflict = abs(middle) + half > _PEAK_V + 1e-9
            if conflict and name == "amplitude_v":
                middle = float(np.sign(middle)) * (_PEAK_V - half)
            elif conflict:
                half = _PEAK_V - abs(middle)
            self.high_v = middle + half
            self.low_v = middle - half
        else:
            setattr(self, name, volts)
            conflict = self.amplitude_v < _LEAST_SWING_V - 1e-9
            if conflict and name == "high_v":
                self.low_v = volts - _LEAST_SWING_V
            elif conflict:
                self.high_v = volts + _LEAST_SWING_V
        if conflict:
            raise ScpiError(-221)


class FunctionGenerator(ScpiEmulator):
    """The base of emulated function generators. Channel n drives lane n, into `load_ohm`."""

    CHANNELS: ClassVar[int] = 2

    def __init__(self, identity: str, generator: Generator, sync: SyncCable | None, load_ohm: float) -> None:
        super().__init__(identity)
        self.sources: dict[int, Any] = {}
        self.in_step = False
        self._outputs = Outputs(generator, sync or SyncCable())
        self._delivered = load_ohm / (load_ohm + _SOURCE_OHM)
        self._playing = ""
        self._uploads = 0
        self.bind("OUTPut#[:STATe]", FLAG, self._source, "on")
        self.bind("OUTPut#:POLarity", Choice("NORMal", "INVerted"), self._source, "polarity")
        self.bind("[SOURce#:]VOLTage:UNIT", Choice("VPP"), self._source, "unit")
        self.bind("[SOURce#:]BURSt:STATe", FLAG, self._source, "burst")
        for node, name in (
            ("[:AMPLitude]", "amplitude_v"),
            (":OFFSet", "offset_v"),
            (":HIGH", "high_v"),
            (":LOW", "low_v"),
        ):
            self._declare_level(f"[SOURce#:]VOLTage[:LEVel][:IMMediate]{node}", name)

    @abstractmethod
    def _shape(self, source: Any) -> tuple[NDArray[np.floating], float]:
        """Return one period (points,) from -1 to 1, and its sample rate."""

    def _sync_enabled(self) -> bool:
        return True

    def _source(self, call: Call) -> Any:
        if call.n not in self.sources:
            raise ScpiError(-114)
        return self.sources[call.n]

    def _declare_level(self, pattern: str, name: str) -> None:
        def limits(call: Call) -> Number:
            shown = self._source(call).shown
            if name == "amplitude_v":
                unit = "VPP" if call.arguments and call.text().upper().endswith("PP") else "V"
                return Number(_LEAST_SWING_V * shown, 2 * _PEAK_V * shown, unit)
            return Number(-_PEAK_V * shown, _PEAK_V * shown, "V")

        self.setting(
            pattern,
            limits,
            lambda call: getattr(self._source(call), name) * self._source(call).shown,
            lambda call, volts: self._source(call).set_level(name, volts / self._source(call).shown),
        )

    def _declare_load(self, pattern: str) -> None:
        def write(call: Call) -> None:
            infinite = call.text().upper() in ("INF", "INFINITY")
            self._source(call).load_ohm = inf if infinite else Number(1, 10_000, "OHM").parse(call.text())

        self.on(pattern, write)
        self.on(pattern + "?", lambda call: float(min(self._source(call).load_ohm, _SCPI_INFINITY)))

    def _declare_restart(self, pattern: str, kind: Any, attribute: str) -> None:
        """Declare a setting whose change restarts one channel, and so puts the two out of step."""

        def write(call: Call, value: object) -> None:
            setattr(self._source(call), attribute, value)
            self.in_step = False

        self.setting(pattern, kind, lambda call: getattr(self._source(call), attribute), write)

    def _waveform(self) -> tuple[NDArray[np.floating], float]:
        """Return (lanes, points) volts at the load, on the sample clock of the first channel that is on."""
        shapes = {n: self._shape(source) for n, source in self.sources.items() if source.on}
        first, rate_hz = shapes[min(shapes)]
        volts = np.zeros((max(shapes), first.size))
        for n, (shape, own_rate_hz) in shapes.items():
            source = self.sources[n]
            if n != min(shapes):
                lag = 0 if self.in_step else shape.size // 3
                shape = shape[((np.arange(first.size) * (own_rate_hz / rate_hz)).astype(int) - lag) % shape.size]
            swing_v = source.amplitude_v / (-2 if source.polarity == "INVerted" else 2)
            volts[n - 1] = (source.offset_v + shape * swing_v) * self._delivered
        return volts, rate_hz

    def _after_command(self) -> None:
        active = [source for source in self.sources.values() if source.on]
        waiting = any(source.burst for source in self.sources.values())
        self._outputs.sync.repeating = self._sync_enabled() and not waiting
        playing = repr((self.sources, self.in_step, self._uploads)) if active else "nothing"
        if playing == self._playing:
            return
        self._playing = playing
        if not active:
            self._outputs.off()
            return
        volts, rate_hz = self._waveform()
        self._outputs.loop(volts[:, :1] if waiting else volts, rate_hz)

    def power_on(self) -> None:
        super().power_on()
        self._after_command()
