"""What looping generators share: checks before sending, uploads, and outputs that stay as asked.

Switches, levels, the load, the rate, the upload and the start of the lanes are needed. The rest are precautions.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.drivers.base import ScpiDriver, Spec
from instruments.drivers.generators.uploads import naming_upload
from instruments.drivers.precautions import on_channel
from instruments.errors import InstrumentError, LimitError
from instruments.roles import GeneratorLimits, Precaution, Range, State
from instruments.transport.link import parse_flag
from instruments.transport.scpi import ScpiLink, Value

MAX_LOAD_OHM = 10e3
"""A greater load counts as an open circuit."""

OPTIONS = Precaution("the list of options", "the bench may misjudge what the generator can play")
_RECORDED = Precaution("the reading of levels and rate on channel {}", "the run file lacks them")
_COMPLETION = Precaution("the end of slow commands", "a capture may begin too early, which would add errors")


def _is_off(reply: str, query: str) -> bool:
    return not parse_flag(reply, query)


def check_waveform(
    label: str,
    limits: GeneratorLimits,
    volts: NDArray[np.floating],
    sample_rate_hz: float,
    ask_limits: Callable[[int], GeneratorLimits] | None = None,
) -> None:
    """Refuse (outputs, points) `volts` that cannot be played. `ask_limits` has the last word on all but the drive."""
    if volts.ndim != 2:
        raise LimitError(f"{label}: a waveform of shape {volts.shape} is refused. Give it as (outputs, points).")
    lanes, points = volts.shape
    try:
        _check_size(label, limits, lanes, points, sample_rate_hz)
    except LimitError:
        if ask_limits is None:
            raise
        _check_size(label, ask_limits(lanes), lanes, points, sample_rate_hz)
    for extreme in (volts.min(), volts.max()):
        limits.for_lanes(lanes).range_v.check(f"{label}, drive", round(float(extreme), 6))


def _check_size(label: str, limits: GeneratorLimits, lanes: int, points: int, sample_rate_hz: float) -> None:
    limits = limits.for_lanes(lanes)
    Range(1, limits.outputs, "outputs").check(f"{label}, lanes", lanes)
    Range(limits.min_points, limits.max_points, "points").check(f"{label}, waveform", points)
    if points % limits.granule:
        raise LimitError(f"{label}: {points} points are refused. Give a multiple of {limits.granule}.")
    low_hz, high_hz = min(limits.bands_hz, key=lambda band: max(band[0] - sample_rate_hz, sample_rate_hz - band[1]))
    Range(max(low_hz, 1), high_hz, "Sa/s").check(f"{label}, sample rate", sample_rate_hz)


class LoopingGenerator(ScpiDriver):
    """The base of generators that play one waveform round and round.

    Subclasses set `limits` and `channels`, and supply `play`. Channels are numbered from 1.
    """

    sends_setup = True
    output_header: ClassVar[str]
    slowest_bytes_per_s: ClassVar[float]
    """The instrument digests an upload at least this fast."""
    volts_type: ClassVar[type[np.floating]] = np.float64
    limits: GeneratorLimits
    channels: Sequence[int] = ()

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        Range(1, np.inf, "ohm").check(f"{self.label}, load", spec.load_ohm)
        self.load_gain = 2.0 if spec.load_ohm > MAX_LOAD_OHM else 2 * spec.load_ohm / (spec.load_ohm + 50)
        """A profile's voltages hold into 50 ohm, which takes half of what the source makes."""
        self.driven: Sequence[int] = ()
        """The channel of each lane."""
        self._completion_query = ""
        self._accepted_headers: set[str] = set()
        self._asked_on: bool | None = None
        self._playing: object = None
        """The set-up that `play` returned, while the instrument is known to be set up for it."""

    @property
    def output_enabled(self) -> bool:
        """After switching on, this is whether every lane is on. Otherwise it is whether any output is."""
        if self._asked_on and self.driven:
            return self.run(self._every_lane_on)
        return self.run(partial(self._any_on, self.switches()))

    @output_enabled.setter
    def output_enabled(self, on: bool) -> None:
        if not on:
            self._asked_on = False  # Before the lock, so that a load in another thread does not switch back on.
        with self.link.turn(urgent=not on):
            if on and "waveform" not in self._kept:
                raise InstrumentError(f"{self.label} holds no known waveform. Load one before switching on.")
            self._asked_on = on
            if on:
                self._switch_on()
            else:
                self.run(self.outputs_off, off=[f"{switch} 0" for switch in self.switches()])

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        check_waveform(self.label, self.limits, np.asarray(volts), sample_rate_hz, self.ask_limits)
        volts = np.array(volts, dtype=self.volts_type)  # A copy, to load again after a reconnection.
        with self.link.turn():
            if self._asked_on is None or (self._asked_on and self._playing and self.link.ready):
                # Nobody has said, or a hand on the front panel may have overruled us.
                found_on = self.run(partial(self._any_on, self._switches_of(self.channels)))
                self._asked_on = found_on and self._asked_on is not False
            return self.keep("waveform", lambda: self._load(volts, sample_rate_hz))

    def fire(self) -> None:
        """Do nothing. The waveform loops, so there is nothing to start."""

    def ask_limits(self, lanes: int) -> GeneratorLimits:
        """Widen `limits` where the instrument says that it has more rate, memory or outputs than its profile does.

        Call it only where the limits would refuse a run, since a firmware may lack the queries. `range_v` stays.
        """

        def ask() -> None:
            self.table = self.table.model_copy(update=self.wider_limits(lanes))
            self.set_limits()

        self.run(ask)
        return self.limits

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        """Ask the instrument, and return new values for those keys of `table` that are guesses."""
        return {}

    def set_limits(self) -> None:
        """Work out `limits` from `table`."""

    def at_least(self, guess: float, query: str) -> float:
        """Return the profile's `guess` at a limit, or the reply to `query` where that is greater."""
        return max(guess, self.ask_limit(query) or guess)

    def ask_limit(self, query: str) -> float | None:
        precaution = Precaution(f"the limit `{query}`", "the profile's guess stands, and may refuse too much")
        return self.precautions.number(precaution, query)

    def read_state(self) -> State:
        state: State = {}
        for n in self.channels:
            state[f"ch{n}_output"] = self.link.flag(f"{self.output_header.format(n)}?")
            settings = self.precautions.read(on_channel(_RECORDED, n), partial(self.read_channel, n)) or {}
            state |= {f"ch{n}_{name}": value for name, value in settings.items()}
        return state

    def read_channel(self, channel: int) -> State:
        """Read a channel's settings for the run file."""
        return {}

    def drive_headers(self, channel: int) -> list[str]:
        """Return the headers of a lane's levels, load and rate, which the lab's own commands may not change."""
        return []

    def prepare(self) -> None:
        self._playing = None

    def resume(self) -> None:
        if self._asked_on is False:
            self.outputs_off()

    def play(self, volts: NDArray[np.floating], sample_rate_hz: float, before: object) -> tuple[float, object]:
        """Make the instrument ready to loop (lanes, points) `volts`, verifying all that shapes the signal.

        Returns the true sample rate, and a record of the set-up that comes back as `before`. Where the new set-up is
        another, it switches the outputs off first. Otherwise they stay on, since a break would wear their relays.
        """
        raise NotImplementedError

    def align_lanes(self) -> None:
        """Restart the lanes together, unless switching on does. It follows all settings, since any may restart one."""

    def send_waveform(self, command: str, payload: bytes, then: str = "*OPC?") -> str:
        """Upload a block, and return the reply to `then`, which comes once the instrument has digested it."""
        if then == "*OPC?":
            then = self.completion_query()
        with naming_upload(command, len(payload)):
            self.link.write_block(command, payload)
            return self.link.query(then, self.link.timeout_s + self.patience * len(payload) / self.slowest_bytes_per_s)

    def complete(self, command: str, extra_s: float | None = None) -> None:
        """Send a command that may finish in the background, and wait `extra_s` (or `settle_s`) longer than usual."""
        query = self.completion_query()
        self.link.write(command)
        self.link.query(query, self.link.timeout_s + (self.settle_s if extra_s is None else extra_s))
        self.check_first_use(command)

    def check_first_use(self, command: str) -> None:
        """Read the error queue after the first use of a header, so that a refusal is blamed on the right command."""
        header = command.partition(" ")[0]
        if header not in self._accepted_headers:
            self.check_errors(command)
            self._accepted_headers.add(header)

    def completion_query(self) -> str:
        """Return `*OPC?`, or where the firmware lacks it, a query that at least waits its turn.

        Call it before a slow command. During one, silence could not be told from the lack of the query.
        """
        if not self._completion_query:
            answered = self.precautions.query(_COMPLETION, "*OPC?") is not None
            self._completion_query = "*OPC?" if answered else f"{self.output_header.format(1)}?"
        return self._completion_query

    def on_lanes(self, precaution: Precaution, action: Callable[[int], object]) -> None:
        """Do `action` with the number of each driven channel, all as one precaution."""

        def on_each() -> None:
            for channel in self.driven:
                action(channel)

        self.precautions.run(precaution, on_each)

    def ensure_on_lanes(self, precaution: Precaution, header: str, value: Value) -> None:
        """Put a mode right on each driven channel, as one precaution. `{}` in `header` stands for the channel."""
        self.on_lanes(precaution, lambda n: self.link.ensure(header.format(n), value))

    def switches(self) -> list[str]:
        """Return the header of every switch that can put a signal on a connector."""
        return self._switches_of(self.channels)

    def lane_switches(self) -> list[str]:
        """Return the headers of the switches that the driven lanes need."""
        return self._switches_of(self.driven)

    def outputs_on(self) -> None:
        for switch in self.lane_switches():
            self.link.ensure(switch, True)

    def outputs_off(self) -> None:
        # All commands first: one channel that fails its read-back must not leave the other on.
        for switch in self.switches():
            self.link.write(f"{switch} 0")
        for switch in self.switches():
            self.link.verify(f"{switch} 0", f"{switch}?", partial(_is_off, query=f"{switch}?"))

    def _load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        before = self._playing
        self._playing = None
        true_rate_hz, playing = self.play(volts, sample_rate_hz, before)
        self.check_errors("the waveform commands")
        try:
            self.send_setup(self._read_guarded)  # Every time, since `play` may have undone them.
        except LimitError:
            self._asked_on = False
            self.outputs_off()
            raise
        self.align_lanes()
        if self._asked_on:
            self.outputs_on()
        self._playing = playing
        return true_rate_hz

    def _read_guarded(self) -> State:
        headers = self.switches() + [header for n in self.driven for header in self.drive_headers(n)]
        return {header: self.link.query(f"{header}?") for header in headers}

    def _switches_of(self, channels: Sequence[int]) -> list[str]:
        return [self.output_header.format(n) for n in channels]

    def _every_lane_on(self) -> bool:
        return all(self.link.flag(f"{switch}?") for switch in self.lane_switches())

    def _any_on(self, switches: Sequence[str]) -> bool:
        return any(self.link.flag(f"{switch}?") for switch in switches)

    def _switch_on(self) -> None:
        try:
            self.run(self.outputs_on)
        except BaseException:
            self._asked_on = False
            raise
