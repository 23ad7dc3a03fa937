"""Keysight M8190A, M8194A, M8195A and M8196A, through their Soft Front Panel program."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.generators.fast_awg import PULSE_SHAPE, RUN_MODE, FastAwg, Span
from instruments.drivers.generators.uploads import STORED_WAVEFORM, compared, is_as_sent, verify_if_able
from instruments.drivers.precautions import on_channel
from instruments.errors import InstrumentError
from instruments.profiles import ProfileTable
from instruments.roles import Precaution
from instruments.transport.port import Fault
from instruments.transport.scpi import Value, agrees, same_keyword, spell

_MODES = (("SING", (1,)), ("DUAL", (1, 4)), ("FOUR", (1, 2, 3, 4)))
"""The channel modes of an M8194A, M8195A or M8196A, each with the channels that carry data in it."""

_GATE = Precaution("the gate", "if it is on, nothing plays while the gate input is low")
_ARMING = Precaution("the arming mode", "if it is ARMed, nothing plays and no frame locks")
_SEQUENCER = Precaution("the sequencer", "if it is on, a stored sequence plays in place of the waveform")
_SEGMENT = Precaution("the selected segment", "if it is not the first, the generator does not start")
_CHANNEL_SEGMENT = Precaution("the selected segment on channel {}", _SEGMENT.risk)
_CHANNEL_WAVEFORM = Precaution("the stored waveform on channel {}", STORED_WAVEFORM.risk)
_CATALOGUE = Precaution("the list of segments on channel {}", "if one is not replaced, its capture counts as errors")
_BACKGROUND_START = Precaution("the start in the background", "a slow start may time out")
_WIDTH = Precaution("the DAC's width", "in an interpolating mode, the samples are misread and no frame locks")
_COUPLING = Precaution("the coupling of the channels", "if it is on, one lane alone may not start")
_CLOCK_SOURCE = Precaution("the clock's source", "if it is external, the chip rate is not the one recorded")


class _Table(ProfileTable):
    max_points: int = Field(gt=0)
    bandwidth_hz: float = Field(gt=0)


class _KeysightAwg(FastAwg):
    """The base of Keysight's AWGs.

    Each channel plays segment 1, which is deleted and defined anew for every waveform.
    """

    output_header = ":OUTP{}"
    rate_header = ":FREQ:RAST"
    piece_points = 2**24

    def codes(self, shape: NDArray[np.floating]) -> NDArray[np.integer]:
        raise NotImplementedError

    def stop_commands(self) -> list[str]:
        return [":ABOR"]

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        codes = self.codes(shape)
        self._define(channel, codes.size)
        for first in range(0, codes.size, self.piece_points):
            self.send_waveform(f":TRAC{channel}:DATA 1,{first},", codes[first : first + self.piece_points].tobytes())
        self.check_errors(f":TRAC{channel}:DATA")

    def _define(self, channel: int, points: int) -> None:
        self._clear(channel)
        # Filled with mid-scale, so that data lost on the way can never leave an old waveform playing.
        self._expect_catalogue(channel, f":TRAC{channel}:DEF 1,{points},0", f"1,{points}")

    def _clear(self, channel: int) -> None:
        self._expect_catalogue(channel, f":TRAC{channel}:DEL:ALL", "0,0")

    def _expect_catalogue(self, channel: int, command: str, wanted: str) -> None:
        def segments() -> str:
            return self.link.query(f":TRAC{channel}:CAT?").replace(" ", "")

        self.link.write(command)
        self.check_first_use(command)
        verify_if_able(self, on_channel(_CATALOGUE, channel), command, segments, lambda listed: listed == wanted)

    def _ensure_together(self, settings: dict[str, Value]) -> None:
        """Put right settings that constrain each other, and so have to change in one message."""

        def wrong_readings() -> str:
            readings = {header: self.link.query(f"{header}?") for header in settings}
            wrong = [header for header, value in settings.items() if not agrees(readings[header], value)]
            return ", ".join(f"{header} {readings[header]}" for header in wrong)

        if wrong_readings():
            self._clear(1)  # A segment would not fit another mode.
            message = ";".join(f"{header} {spell(value)}" for header, value in settings.items())
            self.link.confirm(message, wrong_readings, lambda wrong: not wrong, send=self.complete)

    def _wait_until_running(self) -> None:
        self.wait_for_run_state(":STAT:OPER:RUN:COND?", bool, "`:INIT:IMM` has not started it")


class _M819xTable(_Table):
    rate_bands_hz: list[Span] = Field(min_length=1)
    band_names: tuple[str, ...] = ()
    """Some models have to be told the band with the rate. Such a model is also slow to start."""
    amplitudes_v: Span


class M819x(_KeysightAwg):
    """The M8196A and M8194A: 8 bits, and one short segment on each channel."""

    table_type = _M819xTable

    def prepare(self) -> None:
        super().prepare()
        options = self.options()
        licensed = [channels for _, channels in _MODES if options is None or f"00{len(channels)}" in options]
        self._licensed = max(licensed, key=len, default=(1,))
        self._has_markers = self.link.query(":INST:DACM?").upper().startswith(("MARK", "DCM"))
        self.set_limits()

    def set_limits(self) -> None:
        table = self.table
        lengths = {"min_points": 128, "max_points": table.max_points, "granule": 128}
        self.declare(self._licensed, table.amplitudes_v, table.rate_bands_hz, **lengths)
        if self._has_markers:
            self.channels = 1, 2, 3, 4  # Those modes use outputs beyond the licensed ones, which must go off too.

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        bands_hz = list(self.table.rate_bands_hz)
        lowest = bands_hz.index(min(bands_hz))
        highest = bands_hz.index(max(bands_hz))
        low_hz, high_hz = bands_hz[lowest]
        bands_hz[lowest] = min(low_hz, self.ask_limit(":FREQ:RAST? MIN") or low_hz), high_hz
        low_hz, high_hz = bands_hz[highest]
        bands_hz[highest] = low_hz, self.at_least(high_hz, ":FREQ:RAST? MAX")
        return {"rate_bands_hz": bands_hz}

    def amplitude_header(self, channel: int) -> str:
        return f":VOLT{channel}"

    def offset_header(self, channel: int) -> str | None:
        return f":VOLT{channel}:OFFS"

    def codes(self, shape: NDArray[np.floating]) -> NDArray[np.integer]:
        return np.rint(shape * 127).astype(np.int8)

    def configure(self, lanes: int, sample_rate_hz: float) -> float:
        mode, channels = next((mode, channels) for mode, channels in _MODES if len(channels) >= lanes)
        self.driven = channels[:lanes]
        self._spare = channels[lanes:]
        true_rate_hz = self._set_mode(mode, channels, sample_rate_hz)
        self.precautions.ensure(RUN_MODE, ":INIT:CONT", True)
        self.precautions.ensure(_GATE, ":INIT:GATE", False)
        return true_rate_hz

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        super().upload(channel, shape)
        if channel == 1:
            for spare in self._spare:  # Three lanes take the mode for four, whose channels all run.
                self._define(spare, shape.size)

    def start_playing(self) -> None:
        if self.table.band_names and self.precautions.run(_BACKGROUND_START, self._start_in_background):
            self.wait(lambda: int(self.link.number("*ESR?")) & 1, self.settle_s, "`:INIT:ASYN` has not started it")
        else:
            self.complete(":INIT:IMM")
        self.check_errors(":INIT")

    def _start_in_background(self) -> bool:
        """Begin a start whose end sets bit 0 of `*ESR?`."""
        self.link.query("*ESR?")
        self.link.write(":INIT:ASYN;*OPC")
        return True

    def _set_mode(self, mode: str, channels: tuple[int, ...], sample_rate_hz: float) -> float:
        self._ensure_together({":INST:DACM": mode})
        bands = zip(self.table.band_names, self.table.rate_bands_hz, strict=False)
        naming = (f":FREQ:RANG {name};" for name, (low_hz, high_hz) in bands if low_hz <= sample_rate_hz <= high_hz)
        return self.set_clock(sample_rate_hz, before=next(naming, ""))


class M8195ADriver(M819x):
    """One lane plays from the deep memory, at the DAC's rate or a half or a quarter of it.

    Several lanes would have to share that rate, so they play from the channels' own short memories instead.
    """

    _DIVIDERS = 1, 2, 4
    _CHECKED_POINTS = 512

    def set_limits(self) -> None:
        super().set_limits()
        short = replace(self.limits, min_points=2560, max_points=262_144)
        bands_hz = tuple((low_hz / n, high_hz / n) for n in self._DIVIDERS for low_hz, high_hz in short.rate_bands_hz)
        deep = replace(short, max_points=self.table.max_points, granule=512, rate_bands_hz=bands_hz)
        self.limits = replace(deep, with_several_lanes=short)

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        super().upload(channel, shape)
        compare = partial(self._compare_ends, channel, shape)
        verify_if_able(self, on_channel(_CHANNEL_WAVEFORM, channel), f":TRAC{channel}:DATA", compare, is_as_sent)
        if len(self.driven) == 1:
            self.precautions.ensure(_SEGMENT, ":TRAC1:SEL", 1)

    def start_playing(self) -> None:
        super().start_playing()
        self._wait_until_running()

    def _set_mode(self, mode: str, channels: tuple[int, ...], sample_rate_hz: float) -> float:
        divider = next(n for n in self._DIVIDERS if n * sample_rate_hz >= min(self.table.rate_bands_hz)[0])
        memories = {f":TRAC{n}:MMOD": "EXT" if mode == "SING" else "INT" for n in channels}
        self._ensure_together({":INST:DACM": mode, **memories, ":INST:MEM:EXT:RDIV": f"DIV{divider}"})
        self.precautions.ensure(_SEQUENCER, ":FUNC:MODE", "ARB")
        self.precautions.ensure(_ARMING, ":INIT:CONT:ENAB", "SELF")
        return self.set_clock(sample_rate_hz * divider) / divider

    def _compare_ends(self, channel: int, shape: NDArray[np.floating]) -> str:
        count = self._CHECKED_POINTS

        def holds(first: int) -> bool:
            stored = self.link.query_block(f":TRAC{channel}:DATA:BLOC? 1,{first},{count}", count)
            return stored == self.codes(shape[first : first + count]).tobytes()

        last = (shape.size // count - 1) * count
        return compared(all(holds(first) for first in sorted({0, last})))


class _M8190Table(_Table):
    amplitudes_v: dict[str, Span]
    """Each route has its own range of amplitudes."""
    complement: bool = False
    """Whether each lane's complement output is used as well, as it is by a differential amplifier."""


class M8190ADriver(_KeysightAwg):
    """The width and the routes stay as they are found: a width is a paid option, and each route has its connectors."""

    table_type = _M8190Table
    piece_points = 523_200
    _WIDTHS: ClassVar = {"WSP": (12e9, 64), "WPR": (8e9, 48)}
    """Each width has its highest rate and its granule."""
    _EITHER_WIDTH = (12e9, 192)

    def prepare(self) -> None:
        super().prepare()
        channels = (1,) if "001" in (self.options() or "") else (1, 2)
        widths = self.precautions.read(_WIDTH, lambda: [self.link.query(f":TRAC{n}:DWID?") for n in channels])
        self._width = None
        if widths:
            self._width = "WPR" if same_keyword(widths[0], "WPR") else "WSP"
        self._routes = {n: self.link.query(f":OUTP{n}:ROUT?").upper() for n in channels}
        if unknown := set(self._routes.values()) - set(self.table.amplitudes_v):
            raise Fault(f"`:OUTP:ROUT?` gave {unknown.pop()[:80]!a}, which the profile does not know")
        top_hz, granule = self._WIDTHS[self._width] if self._width else self._EITHER_WIDTH
        lengths = {"min_points": 5 * granule, "max_points": self.table.max_points, "granule": granule}
        self.declare(channels, self.table.amplitudes_v[self._routes[1]], [(125e6, top_hz)], **lengths)
        if not self.table.complement and any(self.link.flag(f":OUTP{n}:COMP?") for n in channels):
            self.log("a complement output is on, and will go off. To use it, give `complement = true` in a profile")

    def amplitude_header(self, channel: int) -> str:
        return f":{self._routes[channel]}{channel}:VOLT:AMPL"

    def offset_header(self, channel: int) -> str | None:
        return f":VOLT{channel}:OFFS" if self._routes[1] == "DC" else None

    def codes(self, shape: NDArray[np.floating]) -> NDArray[np.integer]:
        """Return (points,) codes of 14 bits, above the two markers. The 12-bit mode ignores the lowest two."""
        return (np.rint(shape * 8191) * 4).astype("<i2")

    def stop_commands(self) -> list[str]:
        return [f":ABOR{n}" for n in self.channels]

    def switches(self) -> list[str]:
        return super().switches() + [f":OUTP{n}:COMP" for n in self.channels]

    def lane_switches(self) -> list[str]:
        complements = [f":OUTP{n}:COMP" for n in self.driven] if self.table.complement else []
        return super().lane_switches() + complements

    def configure(self, lanes: int, sample_rate_hz: float) -> float:
        link = self.link
        route = self._routes[1]
        self.driven = self.channels[:lanes]
        for n in self.driven:
            if not same_keyword(found := link.query(f":OUTP{n}:ROUT?"), route):
                raise InstrumentError(
                    f"{self.label} has channel {n} routed to {found[:8]!a}, where {route} was on channel 1 at the "
                    "start. Give all lanes the route that is cabled, and open the bench again."
                )
        self.ensure_on_lanes(_CLOCK_SOURCE, ":FREQ:RAST:SOUR{}", "INT")
        true_rate_hz = self._set_clock_and_width(sample_rate_hz)
        self.ensure_on_lanes(RUN_MODE, ":INIT:CONT{}", True)
        self.ensure_on_lanes(_GATE, ":INIT:GATE{}", False)
        self.ensure_on_lanes(_ARMING, ":INIT:CONT{}:ENAB", "SELF")
        if lanes > 1:
            link.ensure(":INST:COUP:STAT", True)
        elif len(self.channels) > 1:
            self.precautions.ensure(_COUPLING, ":INST:COUP:STAT", False)
        self.ensure_on_lanes(_SEQUENCER, ":FUNC{}:MODE", "ARB")
        self.on_lanes(PULSE_SHAPE, self._hold_samples)
        return true_rate_hz

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        super().upload(channel, shape)
        self.precautions.ensure(on_channel(_CHANNEL_SEGMENT, channel), f":TRAC{channel}:SEL", 1)

    def start_playing(self) -> None:
        self.link.write(":INIT:IMM1")  # Coupled channels start together.
        self.check_first_use(":INIT:IMM1")
        self._wait_until_running()

    def _set_clock_and_width(self, sample_rate_hz: float) -> float:
        """Set the rate and the widths in one message, since a state in between can be out of range."""
        if self._width is None:
            return self.set_clock(sample_rate_hz)
        widths: dict[str, Value] = {f":TRAC{n}:DWID": self._width for n in self.channels}
        true_rate_hz = self.set_clock(sample_rate_hz, after="".join(f";{header} {self._width}" for header in widths))
        self._ensure_together(widths)
        return true_rate_hz

    def _hold_samples(self, channel: int) -> None:
        """Choose a pulse that lasts a whole sample, as NRZ and DNRZ do."""
        header = f":{self._routes[1]}{channel}:FORM"
        if not self.link.query(f"{header}?").upper().endswith("NRZ"):
            self.link.set(header, "NRZ")
