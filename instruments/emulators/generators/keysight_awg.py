"""Keysight's modular generators behind their Soft Front Panel: M8190A, M8194A, M8195A and M8196A, fully licensed."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.generators.fast_awg import FastGenerator, Lane, whole
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block
from instruments.roles import EMULATED_SERIAL

_MOST_HELD = 2**26
"""The emulator holds at most this many samples of one segment, however deep the instrument is."""
_DATA_CHANNELS = {"SINGle": (1,), "DUAL": (1, 4), "FOUR": (1, 2, 3, 4), "MARKer": (1,), "DCMarker": (1, 2)}


@dataclass
class _Channel:
    on: bool = False
    running: bool = False
    amplitude_v: float = 0.5
    offset_v: float = 0.0
    selected: int = 1
    function: str = "ARBitrary"
    memory: str = "INTernal"
    width: str = "WSPeed"
    route: str = "DAC"
    pulse: str = "NRZ"
    clock: str = "INTernal"
    carrier_hz: float = 1e9
    complement_on: bool = False
    continuous: bool = True
    gated: bool = False
    arming: str = "SELF"
    """A channel that is ARMed counts as running, but plays nothing until an enable event comes."""


@dataclass
class _Settings:
    channels: dict[int, _Channel]
    rate_hz: float
    band: str = "HIGH"
    mode: str = "SINGle"
    divider: str = "DIV1"
    coupled: bool = False
    reference: str = "INTernal"
    reference_hz: float = 100e6


class _Modular(FastGenerator):
    RATES_HZ: ClassVar[tuple[float, float]]
    CODE: ClassVar[str] = "i1"
    settings: _Settings

    def reset(self) -> None:
        self.settings = _Settings({n + 1: _Channel() for n in range(self.CHANNELS)}, self.RATES_HZ[1])
        self.segments: dict[int, dict[int, NDArray[np.signedinteger]]] = {n: {} for n in self.settings.channels}

    def _declare(self) -> None:
        self.bind("[SOURce:]FREQuency:RASTer", Number(*self.RATES_HZ), self._own, "rate_hz")
        self.bind("[SOURce:]ROSCillator:SOURce", Choice("INTernal", "EXTernal", "AXI"), self._own, "reference")
        self.bind("[SOURce:]ROSCillator:FREQuency", Number(1e6, 17e9), self._own, "reference_hz")
        self.bind("INITiate:CONTinuous#[:STATe]", FLAG, self._run_mode_of, "continuous")
        self.bind("INITiate:GATE#[:STATe]", FLAG, self._run_mode_of, "gated")
        self.bind("OUTPut#[:STATe]", FLAG, self._channel, "on")
        self.bind("[SOURce:]VOLTage#[:LEVel][:IMMediate][:AMPLitude]", self._amplitudes, self._channel, "amplitude_v")
        self.bind("[SOURce:]VOLTage#[:LEVel][:IMMediate]:OFFSet", Number(-0.5, 0.5, "V"), self._channel, "offset_v")
        self.on("ABORt#", lambda call: self._set_running(call, False))
        self.on("INITiate:IMMediate#", lambda call: self._set_running(call, True))
        self.on("TRACe#:DEFine", self._define)
        self.on("TRACe#:DATA", self._upload)
        self.on("TRACe#:NAME", self._segment)
        self.on("TRACe#:DELete", self._delete)
        self.on("TRACe#:DELete:ALL", self._delete_all)
        self.on("TRACe#:CATalog?", self._catalogue)

    def _declare_sequencer(self) -> None:
        self.bind("[SOURce:]FUNCtion#:MODE", Choice("ARBitrary", "STSequence", "STSCenario"), self._channel, "function")
        self.bind("TRACe#:SELect", Number(1, 2**24, whole=True), self._channel, "selected")
        self.bind("INITiate:CONTinuous#:ENABle", Choice("SELF", "ARMed"), self._run_mode_of, "arming")
        self.on("STATus:OPERation:RUN:CONDition?", lambda _: self._run_bits())

    def _run_mode_of(self, call: Call) -> _Channel:
        """Return the channel that holds the run mode. Channel 1 holds it for the whole module."""
        return self.settings.channels[1]

    def _amplitudes(self, call: Call) -> Number:
        return Number(0.075, 1.0, "V")

    def _lengths(self, channel: _Channel) -> tuple[int, int, int]:
        """Return the granule of a segment's length, and the least and the greatest length."""
        return 128, 128, 524_288

    def _data_channels(self) -> tuple[int, ...]:
        return _DATA_CHANNELS[self.settings.mode]

    def _rate_hz(self) -> float:
        return self.settings.rate_hz

    def _shape(self, channel: _Channel, codes: NDArray[np.signedinteger]) -> NDArray[np.floating]:
        return codes / np.float32(127)

    def _lanes(self) -> list[Lane]:
        lanes: list[Lane] = []
        for n in self._data_channels():
            channel = self.settings.channels[n]
            codes = self.segments[n].get(channel.selected)
            mode = self._run_mode_of(Call((n,), []))
            loops = mode.continuous and not mode.gated and mode.arming == "SELF" and channel.function == "ARBitrary"
            if channel.on and channel.running and loops and codes is not None:
                lanes.append((channel, self._shape(channel, codes)))
            else:
                lanes.append((channel, None))
        return lanes

    def _run_bits(self) -> int:
        return sum(channel.running << n - 1 for n, channel in self.settings.channels.items())

    def _started_by(self, call: Call) -> tuple[int, ...]:
        return self._data_channels()

    def _set_running(self, call: Call, running: bool) -> None:
        numbers = self._started_by(call)
        if running and any(self.settings.channels[n].selected not in self.segments[n] for n in numbers):
            raise ScpiError(-200, "Execution error;no segment is defined")
        for n in numbers:
            self.settings.channels[n].running = running

    def _sharing(self, call: Call) -> list[dict[int, NDArray[np.signedinteger]]]:
        """Return the memories that defining or deleting on this channel acts on."""
        self._require_stopped(call)
        return [self.segments[call.n]]

    def _require_stopped(self, call: Call) -> None:
        if self._channel(call).running:
            raise ScpiError(-221, "Settings conflict;not allowed while running")

    def _segment(self, call: Call) -> NDArray[np.signedinteger]:
        self._channel(call)
        if (codes := self.segments[call.n].get(whole(call, 0))) is None:
            raise ScpiError(-222, "Data out of range;no such segment")
        return codes

    def _catalogue(self, call: Call) -> str:
        self._channel(call)
        return ",".join(f"{number},{codes.size}" for number, codes in self.segments[call.n].items()) or "0, 0"

    def _define(self, call: Call) -> None:
        memories = self._sharing(call)
        granule, least, most = self._lengths(self._channel(call))
        number = whole(call, 0, 1, 2**24 if most > 524_288 else 1)
        points = whole(call, 1, least, most)
        if points % granule or number in self.segments[call.n]:
            raise ScpiError(-222)
        # With no fill code, the memory keeps whatever it held.
        fill = whole(call, 2, -128, 127) if len(call.arguments) > 2 else 0x55
        for memory in memories:
            memory[number] = np.full(points, fill, self.CODE)

    def _delete(self, call: Call) -> None:
        self._segment(call)
        for memory in self._sharing(call):
            memory.pop(whole(call, 0), None)

    def _delete_all(self, call: Call) -> None:
        for memory in self._sharing(call):
            memory.clear()

    def _codes(self, call: Call, data: bytes) -> NDArray[np.signedinteger]:
        if len(data) % np.dtype(self.CODE).itemsize:
            raise ScpiError(-161)
        return np.frombuffer(data, self.CODE)

    def _upload(self, call: Call) -> None:
        segment = self._segment(call)
        first = whole(call, 1)
        data = call.arguments[-1]
        if isinstance(data, bytes):
            codes = self._codes(call, data)
        else:
            limits = np.iinfo(self.CODE)
            codes = np.array([whole(call, n, limits.min, limits.max) for n in range(2, len(call.arguments))])
        if first % self._lengths(self._channel(call))[0]:
            raise ScpiError(-222)
        if first + codes.size > segment.size:
            raise ScpiError(-223, "Too much data")
        segment[first : first + codes.size] = codes
        self._uploads += 1


class M8196A(_Modular):
    IDENTITY = f"Keysight Technologies,M8196A,{EMULATED_SERIAL},2.1.1.0-1"
    OPTIONS = "004"
    CHANNELS = 4
    RATES_HZ = 82.24e9, 93.4e9

    def _declare(self) -> None:
        super()._declare()
        self.bind("INSTrument:DACMode", Choice(*_DATA_CHANNELS), self._own, "mode")

    def _codes(self, call: Call, data: bytes) -> NDArray[np.signedinteger]:
        has_markers = call.n == 1 and self.settings.mode in ("MARKer", "DCMarker")
        return super()._codes(call, data)[:: 2 if has_markers else 1]


class M8194A(M8196A):
    IDENTITY = f"Keysight Technologies,M8194A,{EMULATED_SERIAL},2.0.31.0-1"
    RATES_HZ = 95.6e9, 120.2e9
    _BANDS_HZ: ClassVar = {"LOW": (95.6e9, 100.2e9), "MEDium": (107.2e9, 112.2e9), "HIGH": (115.2e9, 120.2e9)}
    _START_POLLS = 2
    """A start in the background reads as unfinished this many times."""
    _polls_left = 0

    def _declare(self) -> None:
        super()._declare()
        self.bind("[SOURce:]FREQuency:RANGe", Choice(*self._BANDS_HZ), self._own, "band")
        self.on("INITiate:ASYNc", lambda _: setattr(self, "_polls_left", self._START_POLLS + 1))
        self.on("*ESR?", self._poll)

    def _poll(self, call: Call) -> int:
        starting = self._polls_left
        self._polls_left = max(starting - 1, 0)
        if starting > 1:
            return 0
        if starting:
            self._set_running(call, True)
            self._after_command()
        return self._read_event_status()

    def _amplitudes(self, call: Call) -> Number:
        return Number(0.075, 0.8, "V")

    def _consistent(self) -> bool:
        low_hz, high_hz = self._BANDS_HZ[self.settings.band]
        return low_hz <= self.settings.rate_hz <= high_hz


class M8195A(M8196A):
    IDENTITY = f"Keysight Technologies, M8195A,{EMULATED_SERIAL},4.0.0.0-1"
    OPTIONS = "004,16G,SEQ"
    RATES_HZ = 53.76e9, 65e9
    SENDS_BLOCKS = True

    def reset(self) -> None:
        super().reset()
        self.settings.rate_hz = 64e9
        self.settings.channels[1].memory = "EXTended"

    def _declare(self) -> None:
        super()._declare()
        self._declare_sequencer()
        self.bind("INSTrument:MEMory:EXTended:RDIVider", Choice("DIV1", "DIV2", "DIV4"), self._own, "divider")
        self.setting(
            "TRACe#:MMODe",
            Choice("INTernal", "EXTended"),
            lambda call: self._channel(call).memory if call.n in self._data_channels() else "NONE",
            lambda call, memory: setattr(self._channel(call), "memory", memory),
        )
        self.on("TRACe#:DATA:BLOCk?", self._download)

    def _deep(self) -> list[int]:
        return [n for n in self._data_channels() if self.settings.channels[n].memory == "EXTended"]

    def _consistent(self) -> bool:
        return len(self._deep()) <= int(self.settings.divider[-1])

    def _rate_hz(self) -> float:
        return self.settings.rate_hz / (int(self.settings.divider[-1]) if 1 in self._deep() else 1)

    def _lengths(self, channel: _Channel) -> tuple[int, int, int]:
        divider = int(self.settings.divider[-1])
        return (256 // divider, 1280 // divider, _MOST_HELD) if channel.memory == "EXTended" else (128, 128, 262_144)

    def _sharing(self, call: Call) -> list[dict[int, NDArray[np.signedinteger]]]:
        memories = super()._sharing(call)
        if call.n in self._deep():
            return [self.segments[n] for n in self._deep()]
        return memories

    def _download(self, call: Call) -> bytes:
        self._require_stopped(call)
        codes = self._segment(call)
        first = whole(call, 1, 0, codes.size)
        return block(codes[first : first + whole(call, 2, 1, codes.size - first)].tobytes())


class M8190A(_Modular):
    IDENTITY = f"Agilent Technologies,M8190A,{EMULATED_SERIAL},5.0.14.0-2"
    OPTIONS = "002,12G,14B,AMP,SEQ"
    CHANNELS = 2
    RATES_HZ = 125e6, 12e9
    CODE = "<i2"
    _ROUTES_V: ClassVar = {"DAC": (0.35, 0.7), "DC": (0.5, 1.0), "AC": (0.2, 2.0)}

    def _declare(self) -> None:
        super()._declare()
        self._declare_sequencer()
        channel = self._channel
        self.bind("TRACe#:DWIDth", Choice("WSPeed", "WPRecision"), channel, "width")
        self.bind("[SOURce:]FREQuency:RASTer:SOURce#", Choice("INTernal", "EXTernal"), channel, "clock")
        self.bind("[SOURce:]CARRier#:FREQuency", Number(0, 12e9), channel, "carrier_hz")
        self.bind("INSTrument:COUPle:STATe", FLAG, self._own, "coupled")
        self.bind("OUTPut#:NORMal[:STATe]", FLAG, channel, "on")
        self.bind("OUTPut#:COMPlement[:STATe]", FLAG, channel, "complement_on")
        self.bind("OUTPut#:ROUTe[:SELect]", Choice(*self._ROUTES_V), channel, "route")
        for route, span_v in self._ROUTES_V.items():
            self.bind(f"[SOURce:]{route}#:VOLTage:AMPLitude", Number(*span_v, "V"), channel, "amplitude_v")
            self.bind(f"[SOURce:]{route}#:FORMat", Choice("RZ", "DNRZ", "NRZ", "DOUBlet"), channel, "pulse")

    def _amplitudes(self, call: Call) -> Number:
        return Number(*self._ROUTES_V[self._channel(call).route], "V")

    def _run_mode_of(self, call: Call) -> _Channel:
        channel: _Channel = self._channel(call)
        return channel

    def _data_channels(self) -> tuple[int, ...]:
        return 1, 2

    def _started_by(self, call: Call) -> tuple[int, ...]:
        self._channel(call)
        return (1, 2) if self.settings.coupled else (call.n,)

    def _consistent(self) -> bool:
        widths = {channel.width for channel in self.settings.channels.values()}
        return self.settings.rate_hz <= 8e9 or widths == {"WSPeed"}

    def _lengths(self, channel: _Channel) -> tuple[int, int, int]:
        return (64, 320, _MOST_HELD) if channel.width == "WSPeed" else (48, 240, _MOST_HELD)

    def _shape(self, channel: _Channel, codes: NDArray[np.signedinteger]) -> NDArray[np.floating]:
        """Return the waveform that these codes play, from -1 to 1.

        The lowest two bits are markers. A pulse that returns to zero carries half as much, and a doublet nothing.
        """
        share = {"RZ": 0.5, "DOUBlet": 0.0}.get(channel.pulse, 1.0)
        return (codes & (-16 if channel.width == "WSPeed" else -4)) * np.float32(share / 32_768)

    def _lanes(self) -> list[Lane]:
        lanes = super()._lanes()
        if not self.settings.coupled and (second := lanes[1][1]) is not None:  # It was started at some other moment.
            lanes[1] = lanes[1][0], np.roll(second, second.size // 3)
        return lanes
