"""Tektronix AWG70002A and AWG5204."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.generators.fast_awg import FastGenerator, Lane, whole
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block
from instruments.roles import EMULATED_SERIAL

_MOST_HELD = 2**26
"""The emulator holds at most this many samples of one waveform, however deep the instrument is."""
_BASEBAND_SHARES = {"NRZ": 1.0, "RZ": 0.5, "MIX": 0.0}
"""Each mode of the DAC leaves this share of a sample's value in the mean over that sample."""


@dataclass
class _Channel:
    bits: int
    on: bool = False
    amplitude_v: float = 0.5
    offset_v: float = 0.0
    waveform: str = ""
    run_mode: str = "CONTinuous"
    path: str = "DCHB"
    dac_mode: str = "NRZ"


@dataclass
class _Settings:
    channels: dict[int, _Channel]
    rate_hz: float
    mode: str = "AWG"
    clock: str = "INTernal"
    coupling: str = "OFF"
    all_off: bool = False
    running: bool = False


class Awg70002(FastGenerator):
    IDENTITY = f"TEKTRONIX,AWG70002A,{EMULATED_SERIAL},FV:2.0.0211"
    OPTIONS = "225"
    CHANNELS = 2
    SENDS_BLOCKS = True
    RATES_HZ: ClassVar[tuple[float, float]] = 1.49e3, 25e9
    BITS: ClassVar[tuple[int, int]] = 8, 10
    LEAST_POINTS: ClassVar[int] = 2400
    GRANULE: ClassVar[int] = 1
    settings: _Settings

    def reset(self) -> None:
        self.settings = _Settings({n + 1: _Channel(self.BITS[1]) for n in range(self.CHANNELS)}, self.RATES_HZ[1])
        self.waveforms: dict[str, NDArray[np.float32]] = {}
        self._starting = False

    def _declare(self) -> None:
        channel = self._channel
        panel = self._own
        for header in ("CLOCk:SRATe", "[SOURce#:]FREQuency[:CW]"):
            self.bind(header, Number(*self.RATES_HZ), panel, "rate_hz")
        self.bind("CLOCk:SOURce", Choice("INTernal", "EFIXed", "EVARiable", "EXTernal"), panel, "clock")
        self.bind("INSTrument:MODE", Choice("AWG", "FGEN"), panel, "mode")
        self.bind("INSTrument:COUPle:SOURce", Choice("OFF", "ALL", "PAIR"), panel, "coupling")
        self.bind("OUTPut:OFF", FLAG, panel, "all_off")
        self.bind("OUTPut#[:STATe]", FLAG, channel, "on")
        self.bind("[SOURce#:]RMODe", Choice("CONTinuous", "TRIGgered", "TCONtinuous"), channel, "run_mode")
        self.bind("[SOURce#:]DAC:RESolution", Number(*self.BITS, whole=True), channel, "bits")
        self.bind("[SOURce#:]VOLTage[:LEVel][:IMMediate][:AMPLitude]", self._amplitudes, channel, "amplitude_v")
        self.on("MMEMory:CDIRectory", lambda _: None)
        self.on("AWGControl:CONFigure:CNUMber?", lambda _: self.CHANNELS)
        self.on("AWGControl:RUN[:IMMediate]", lambda _: self._start())
        self.on("AWGControl:STOP[:IMMediate]", lambda _: self._stop())
        self.on("AWGControl:RSTate?", lambda _: self._run_state())
        self.on("SYSTem:ERRor:COUNt?", lambda _: len(self.errors))
        for header in ("[SOURce#:]CASSet:WAVeform", "[SOURce#:]WAVeform"):
            self.on(header, self._assign)
        for header in ("[SOURce#:]CASSet?", "[SOURce#:]WAVeform?"):
            self.on(header, lambda call: f'"{channel(call).waveform}"')
        self.on("WLISt:SIZE?", lambda _: len(self.waveforms))
        self.on("WLISt:LIST?", lambda _: f'"{",".join(self.waveforms)}"' if self.waveforms else "")
        self.on("WLISt:WAVeform:LMINimum?", lambda _: self.LEAST_POINTS)
        self.on("WLISt:WAVeform:LMAXimum?", lambda _: 2_000_000_000)
        self.on("WLISt:WAVeform:GRANularity?", lambda _: self.GRANULE)
        self.on("WLISt:WAVeform:NEW", self._create)
        self.on("WLISt:WAVeform:DELete", self._delete)
        self.on("WLISt:WAVeform:LENGth?", lambda call: self.waveforms[self._listed(call)].size)
        self.on("WLISt:WAVeform:DATA", self._upload)
        self.on("WLISt:WAVeform:DATA?", lambda call: block(self._stretch(call, len(call.arguments)).tobytes()))
        self.on("WLISt:WAVeform:MARKer:DATA", self._listed)

    def _amplitudes(self, call: Call) -> Number:
        return Number(0.25, 0.5, "V")

    def _rate_hz(self) -> float:
        return self.settings.rate_hz

    def _lanes(self) -> list[Lane]:
        settings = self.settings
        lanes: list[Lane] = []
        if settings.all_off:
            return lanes
        for channel in settings.channels.values():
            loops = settings.running and settings.mode == "AWG" and channel.run_mode == "CONTinuous"
            values = self.waveforms.get(channel.waveform) if loops and channel.on else None
            top = np.float32(2 ** (channel.bits - 1) - 1)
            share = np.float32(_BASEBAND_SHARES[channel.dac_mode])
            lanes.append((channel, None if values is None else share * np.rint(values * top) / top))
        return lanes

    def _start(self) -> None:
        if not any(channel.waveform for channel in self.settings.channels.values()):
            raise ScpiError(-200, "Execution error;no waveform is assigned")
        self._starting = not self.settings.running
        self.settings.running = True

    def _stop(self) -> None:
        self._starting = self.settings.running = False

    def _run_state(self) -> int:
        """Return 0 if it is stopped, 1 if it waits for a trigger, and 2 if it runs.

        A start takes a while, so the first look after it finds the generator still stopped.
        """
        starting = self._starting
        self._starting = False
        if starting or not self.settings.running:
            return 0
        loaded = [channel for channel in self.settings.channels.values() if channel.waveform]
        waits_for_trigger = any(channel.run_mode != "CONTinuous" for channel in loaded)
        return 1 if waits_for_trigger else 2

    def _listed(self, call: Call) -> str:
        if (name := call.text().strip('"')) not in self.waveforms:
            raise ScpiError(-224, "Illegal parameter value;no such waveform")
        return name

    def _create(self, call: Call) -> None:
        if (name := call.text().strip('"')) in self.waveforms:
            raise ScpiError(-221, "Settings conflict;the name is in use")
        self.waveforms[name] = np.zeros(whole(call, 1, 1, _MOST_HELD), "<f4")

    def _delete(self, call: Call) -> None:
        names = list(self.waveforms) if call.text().upper() == "ALL" else [self._listed(call)]
        for name in names:
            del self.waveforms[name]
            for channel in self.settings.channels.values():
                if channel.waveform == name:
                    channel.waveform = ""
                    channel.on = False
                    self._stop()

    def _assign(self, call: Call) -> None:
        points = self.waveforms[name := self._listed(call)].size
        if points < self.LEAST_POINTS or points % self.GRANULE:
            raise ScpiError(-222, "Data out of range;the waveform's length cannot be played")
        self._channel(call).waveform = name

    def _stretch(self, call: Call, arguments: int) -> NDArray[np.float32]:
        """Return the samples that the first `arguments` name: a waveform, and perhaps a start and a size."""
        values = self.waveforms[self._listed(call)]
        first = whole(call, 1, 0, values.size) if arguments > 1 else 0
        return values[first:][: whole(call, 2, 1, values.size - first) if arguments > 2 else None]

    def _upload(self, call: Call) -> None:
        stretch = self._stretch(call, len(call.arguments) - 1)
        data = call.arguments[-1]
        if not isinstance(data, bytes) or len(data) % 4 or len(data) > stretch.nbytes:
            raise ScpiError(-161)
        values = np.frombuffer(data, "<f4")
        if not (np.abs(values) <= 1).all():
            raise ScpiError(-222)
        stretch[: values.size] = values
        self._uploads += 1


class Awg5204(Awg70002):
    IDENTITY = f"TEKTRONIX,AWG5204,{EMULATED_SERIAL},FV:6.7.0235.0"
    OPTIONS = "50"
    CHANNELS = 4
    RATES_HZ = 298, 5e9
    BITS = 12, 16

    def _declare(self) -> None:
        super()._declare()
        self.bind("[SOURce#:]DMODe", Choice(*_BASEBAND_SHARES), self._channel, "dac_mode")
        self.bind("OUTPut#:PATH", Choice("DCHB", "DCHV", "ACDirect", "ACAMplified"), self._channel, "path")
        self.bind("[SOURce#:]VOLTage[:LEVel][:IMMediate]:OFFSet", Number(-2, 2, "V"), self._channel, "offset_v")

    def _amplitudes(self, call: Call) -> Number:
        return Number(0.01, 5.0, "V") if self._channel(call).path == "DCHV" else Number(0.025, 0.75, "V")
