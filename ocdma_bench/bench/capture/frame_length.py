"""Choose the length of frame that suits a generator and a scope, or say why none does. No instrument is touched."""

import math
from dataclasses import dataclass
from functools import partial

from instruments.roles import GeneratorLimits, ScopeLimits
from ocdma_bench.bench.capture.loop import RATE_TOLERANCE, Loop, fewest_samples_per_chip, most_points, nearest_loop
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.frame import FEWEST_SYMBOLS, MOST_SYMBOLS
from ocdma_bench.text.quantity import format_quantity

GUARD_CHIPS = 256
"""Sent before and after a frame that is played once, so that its edges see the same neighbours as in a loop."""
FEWEST_SCOPE_SAMPLES = 2
"""The receiver needs this many samples of each chip."""
MAX_RECORD_SAMPLES = 50_000_000
RECORD_MARGIN = 1.01
_AMPLE_POINTS = 2**24
"""The longest loop of a frame whose length is left open."""
_GROWTH = 1.1
"""Each longer frame that is tried has at least this many times the payload, in whole usual payloads."""
_AMPLE_RATIO = 2
"""A frame that has to be shortened is made short enough for this many generator samples a chip."""

_hz = partial(format_quantity, unit="Hz", digits=3)


@dataclass(frozen=True)
class FrameSizer:
    """It works out what a frame of any number of payload symbols asks of one generator and one scope."""

    transmitter: Transmitter
    generator: GeneratorLimits
    scope: ScopeLimits

    @property
    def rate_hz(self) -> float:
        return self.transmitter.settings.frame.chip_rate_hz

    @property
    def memory(self) -> int:
        return min(self.scope.max_samples, MAX_RECORD_SAMPLES)

    @property
    def scope_ratio(self) -> float:
        return min(self.transmitter.settings.scope.samples_per_chip, self.scope.max_sample_rate_hz / self.rate_hz)

    def chips(self, symbols: int) -> int:
        frame = self.transmitter.frame
        return frame.chips + (symbols - frame.payload_symbols) * frame.code.length

    def played_chips(self, symbols: int) -> int:
        return self.chips(symbols) + (2 * GUARD_CHIPS + 1 if self.generator.one_shot else 0)

    def record_chips(self, symbols: int, frames: int = 1) -> float:
        """A record that starts anywhere needs one frame's length more than the frames it is to hold."""
        chips = self.chips(symbols)
        return (frames * chips + (2 * GUARD_CHIPS if self.generator.one_shot else chips)) * RECORD_MARGIN

    def loop(self, symbols: int) -> Loop | None:
        """Return the loop for such a frame, or None unless it can be played at the chip rate and recorded."""
        loop = self._nearest(symbols)
        recorded = FEWEST_SCOPE_SAMPLES * self.record_chips(symbols) <= self.memory
        return loop if loop and recorded and loop.rate_error(self.rate_hz) <= RATE_TOLERANCE else None

    def choose(self, bits: int | None) -> tuple[int, Loop]:
        """The payload symbols of a frame, and its loop. A length that is given, or that serves as it is, stays."""
        symbols = self.transmitter.frame.payload_symbols
        given = self.transmitter.settings.frame.payload_symbols is not None
        self._check_rate(symbols if given else FEWEST_SYMBOLS)
        loop = self.loop(symbols)
        if not given and (loop is None or (self.generator.slow_upload and loop.points > _AMPLE_POINTS)):
            symbols, loop = self._shorter(symbols)
        elif not given and loop is not None and self.generator.slow_upload:
            symbols, loop = self._longer(symbols, loop, bits)
        if loop is None:
            raise InputError(self._why_not(symbols))
        return symbols, loop

    @property
    def _rate_setting(self) -> tuple[str, str, float]:
        """The key that gives the rate, its unit, and its value at a chip rate of 1 Hz."""
        if bit_rate_bps := self.transmitter.settings.frame.bit_rate_bps:
            return "frame.bit_rate_bps", "bit/s", bit_rate_bps / self.rate_hz
        return "frame.chip_rate_hz", "Hz", 1.0

    def _nearest(self, symbols: int) -> Loop | None:
        settings = self.transmitter.settings.generator
        return nearest_loop(self.played_chips(symbols), self.rate_hz, settings, self.generator)

    def _longer(self, usual: int, loop: Loop, bits: int | None) -> tuple[int, Loop]:
        """Lengthen the frame until a record holds `bits` or fills a memory, so that uploads cost little of the time."""
        frames = self.transmitter.settings.scope.frames
        symbols = usual
        fewest_samples = loop.samples_per_chip * (1 - RATE_TOLERANCE)
        # The frame is not lengthened if that would lower the samples per chip.
        while frames * symbols * self.transmitter.code.bits_per_symbol < (bits or math.inf):
            more = usual * math.ceil(_GROWTH * symbols / usual)
            recorded = more <= MOST_SYMBOLS and self.record_chips(more, frames) * self.scope_ratio <= self.memory
            longer = self.loop(more) if recorded else None
            if longer is None or longer.points > _AMPLE_POINTS or longer.samples_per_chip < fewest_samples:
                break
            symbols = more
            loop = longer
        return symbols, loop

    def _shorter(self, usual: int) -> tuple[int, Loop | None]:
        """The longest frame that fills the generator's memory at one of its rates, and that the scope can hold."""
        settings = self.transmitter.settings
        length = self.transmitter.code.length
        ratio = settings.generator.samples_per_chip or (1 if self.generator.on_off else _AMPLE_RATIO)
        points = min(most_points(self.generator), _AMPLE_POINTS)
        spare_chips = self.memory / min(self.scope_ratio, 2 * FEWEST_SCOPE_SAMPLES) - self.record_chips(0)
        most = min(usual, spare_chips / (self.record_chips(1) - self.record_chips(0)))
        options = []
        for low_hz, high_hz in self.generator.bands_hz:
            chips = points * self.rate_hz / min(max(ratio * self.rate_hz, low_hz), high_hz)
            symbols = max(int(min((chips - self.played_chips(0)) / length, most)), FEWEST_SYMBOLS)
            if loop := self.loop(symbols):
                options.append((loop.samples_per_chip >= ratio, symbols, loop))
        return (
            max(options, key=lambda option: option[:2])[1:] if options else (FEWEST_SYMBOLS, self.loop(FEWEST_SYMBOLS))
        )

    def _check_rate(self, symbols: int) -> None:
        """Refuse a chip rate that a frame of `symbols` cannot have."""
        settings = self.transmitter.settings
        generator = self.generator
        ratio = fewest_samples_per_chip(settings.generator)
        slowest_hz = min(generator.bands_hz)[0]
        low_hz = slowest_hz / (
            settings.generator.samples_per_chip or most_points(generator) / self.played_chips(symbols)
        )
        by_generator_hz = generator.max_sample_rate_hz / ratio
        high_hz = min(by_generator_hz, self.scope.max_sample_rate_hz / FEWEST_SCOPE_SAMPLES)
        if self.rate_hz > by_generator_hz * (1 + 1e-9):
            cause = f"the generator makes at most {_hz(generator.max_sample_rate_hz)} of samples, {ratio:g} a chip"
        elif self.rate_hz > high_hz:
            cause = (
                f"the scope samples at most at {_hz(self.scope.max_sample_rate_hz)}, and the receiver needs 2 a chip"
            )
        elif self.rate_hz < low_hz:
            cause = f"the generator plays at least {_hz(slowest_hz)} of samples, at most {most_points(generator):,}"
        else:
            return
        given = {"generator.samples_per_chip": settings.generator.samples_per_chip}
        given["frame.payload_symbols"] = settings.frame.payload_symbols if self.rate_hz < low_hz else None
        key, unit, scale = self._rate_setting
        ends = _rounded(max(low_hz * scale, 1), 1), _rounded(high_hz * scale, -1)
        advice = f"Set {key} from {' to '.join(format_quantity(end, unit, 3) for end in ends)}"
        advice = advice if low_hz <= high_hz else "No rate suits both instruments: use another generator or scope"
        freed = "".join(f", or remove {key}" for key, value in given.items() if value)
        raise InputError(f"A chip rate of {_hz(self.rate_hz)} cannot work: {cause}. {advice}{freed}.")

    def _why_not(self, symbols: int) -> str:
        settings = self.transmitter.settings
        nearest = self._nearest(symbols)
        given = settings.frame.payload_symbols is not None
        advice = f"Lower frame.payload_symbols (now {symbols}), or remove it" if given else "Use a shorter code"
        advice += ", or remove generator.samples_per_chip." if settings.generator.samples_per_chip else "."
        if (samples := FEWEST_SCOPE_SAMPLES * self.record_chips(symbols)) > self.memory:
            return f"The scope holds {self.memory:,} samples, and a frame needs {samples:,.0f}. {advice}"
        points = self.played_chips(symbols) * fewest_samples_per_chip(settings.generator)
        if points > most_points(self.generator):
            return (
                f"The generator holds {most_points(self.generator):,} points, and a frame needs {points:,.0f}. {advice}"
            )
        keys = [key for key in ("frame.payload_symbols", "generator.samples_per_chip") if settings.value(key)]
        rate_key, unit, scale = self._rate_setting
        remedies = [f"set {rate_key} to {format_quantity(nearest.chip_rate_hz * scale, unit)}"] if nearest else []
        remedy = ", or ".join([*remedies, *(f"remove {key}" for key in keys)]) or "choose another rate"
        return f"The generator's sample rates and lengths give no loop at a chip rate of {_hz(self.rate_hz)}: {remedy}."


def _rounded(value: float, direction: int) -> float:
    """Round to three digits, up (1) or down (-1), so that the end of a range is itself within it."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return direction * math.ceil(direction * value / unit - 1e-9) * unit
