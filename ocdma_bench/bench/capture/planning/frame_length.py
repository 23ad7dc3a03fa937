"""Choose how many payload symbols a frame carries, so that it suits a generator and a scope, or say why none does.

A frame suits them if the generator can play it at the chip rate, as a waveform called its loop, and one record of the
scope can hold it whole. Only the instruments' stated limits are used: no instrument is touched.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from instruments.roles import GeneratorLimits, ScopeLimits
from ocdma_bench.bench.capture.planning.loop import (
    RATE_TOLERANCE,
    Loop,
    fewest_samples_per_chip,
    most_points,
    nearest_loop,
)
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.frame import FEWEST_SYMBOLS, MOST_SYMBOLS
from ocdma_bench.text.quantity import format_quantity

GUARD_CHIPS = 256
"""A frame that is played once gets this many chips on each side, so that its edges have the neighbours of a loop."""
MIN_SCOPE_SAMPLES_PER_CHIP = 2
"""The receiver needs at least this many samples of each chip."""
MAX_RECORD_SAMPLES = 50_000_000
RECORD_MARGIN = 1.01
"""A record is longer than the chips that it must hold by this factor."""
_AMPLE_POINTS = 2**24
"""A frame that is lengthened or shortened to suit the generator gets a loop of at most this many points."""
_GROWTH = 1.1
"""Each longer frame that is tried has at least this many times the payload of the one before."""
_AMPLE_GENERATOR_SAMPLES_PER_CHIP = 2
_AMPLE_SCOPE_SAMPLES_PER_CHIP = 4
"""A frame that has to be shortened is made short enough to leave each instrument these samples per chip."""
_SHOWN_DIGITS = 3


@dataclass(frozen=True)
class RateLimit:
    """One bound on the chip rate, with a clause that tells the user what sets it."""

    chip_rate_hz: float
    cause: str


@dataclass(frozen=True)
class ChipRateRange:
    """The chip rates that two instruments can do. The generator sets the floor, and each of them sets a ceiling.

    If no rate suits both, `low_hz` is above `high_hz`.
    """

    floor: RateLimit
    ceilings: tuple[RateLimit, ...]

    @property
    def low_hz(self) -> float:
        return self.floor.chip_rate_hz

    @property
    def high_hz(self) -> float:
        return min(ceiling.chip_rate_hz for ceiling in self.ceilings)

    def limit_broken_by(self, chip_rate_hz: float) -> RateLimit | None:
        """Return a limit that `chip_rate_hz` is beyond, or None if it is within the range."""
        for ceiling in self.ceilings:
            if chip_rate_hz > ceiling.chip_rate_hz:
                return ceiling
        return self.floor if chip_rate_hz < self.low_hz else None


@dataclass(frozen=True)
class Misfit:
    """The reason why a frame of some length does not suit the instruments, in sentences that end with the remedy."""

    reason: str


class FrameSizer:
    """A sizer works out what a frame of any number of payload symbols asks of one generator and one scope."""

    def __init__(self, transmitter: Transmitter, generator: GeneratorLimits, scope: ScopeLimits) -> None:
        self._transmitter = transmitter
        self._settings = transmitter.settings
        self._generator = generator
        self._scope = scope
        self._length_is_given = self._settings.frame.payload_symbols is not None
        self.chip_rate_hz = self._settings.frame.chip_rate_hz
        self.most_record_samples = min(scope.max_samples, MAX_RECORD_SAMPLES)
        self.scope_samples_per_chip = min(
            self._settings.scope.samples_per_chip, scope.max_sample_rate_hz / self.chip_rate_hz
        )

    def choose(self, bits: int | None) -> tuple[int, Loop]:
        """Return the number of payload symbols in a frame, and that frame's loop, or raise `InputError`.

        A length that the settings give is kept. So is the usual length, unless it does not fit or uploads are slow.
        `bits` is the most that will be counted, or None if there is no such limit.
        """
        self._check_chip_rate()
        symbols = self._transmitter.frame.payload_symbols
        fit = self._fit(symbols)
        slow_upload = self._generator.slow_upload
        if not self._length_is_given:
            if isinstance(fit, Misfit) or (slow_upload and fit.points > _AMPLE_POINTS):
                symbols, fit = self._shorten(symbols)
            elif slow_upload:
                symbols, fit = self._lengthen(symbols, fit, bits)
        if isinstance(fit, Misfit):
            raise InputError(fit.reason)
        return symbols, fit

    def chip_rate_range(self) -> ChipRateRange:
        """Return the chip rates that can work with the frame that the settings give, or else with the shortest."""
        generator_max_hz = self._generator.max_sample_rate_hz
        fewest_samples = fewest_samples_per_chip(self._settings.generator)
        generator_ceiling = RateLimit(
            generator_max_hz / fewest_samples,
            f"the generator makes at most {_hz(generator_max_hz)} of samples, {fewest_samples:g} a chip",
        )
        scope_max_hz = self._scope.max_sample_rate_hz
        scope_ceiling = RateLimit(
            scope_max_hz / MIN_SCOPE_SAMPLES_PER_CHIP,
            f"the scope samples at most at {_hz(scope_max_hz)}, "
            f"and the receiver needs {MIN_SCOPE_SAMPLES_PER_CHIP} a chip",
        )
        symbols = self._transmitter.frame.payload_symbols if self._length_is_given else FEWEST_SYMBOLS
        points = most_points(self._generator)
        most_samples = self._settings.generator.samples_per_chip or points / self._played_chips(symbols)
        generator_min_hz = min(low_hz for low_hz, _ in self._generator.bands_hz)
        floor = RateLimit(
            generator_min_hz / most_samples,
            f"the generator plays at least {_hz(generator_min_hz)} of samples, at most {points:,}",
        )
        return ChipRateRange(floor, (generator_ceiling, scope_ceiling))

    def record_chips(self, symbols: int, frames: int = 1) -> float:
        """Return the length, in chips, of a record that is sure to hold `frames` whole frames.

        A record of a loop starts anywhere in it, so it needs the length of one more frame.
        """
        chips = self._frame_chips(symbols)
        spare_chips = 2 * GUARD_CHIPS if self._generator.one_shot else chips
        return (frames * chips + spare_chips) * RECORD_MARGIN

    def _frame_chips(self, symbols: int) -> int:
        frame = self._transmitter.frame
        return frame.chips + (symbols - frame.payload_symbols) * frame.code.length

    def _played_chips(self, symbols: int) -> int:
        """Return the chips in the generator's waveform. One that is played once has guards, and ends on a dark chip."""
        if self._generator.one_shot:
            return self._frame_chips(symbols) + 2 * GUARD_CHIPS + 1
        return self._frame_chips(symbols)

    def _fit(self, symbols: int) -> Loop | Misfit:
        """Return the loop for a frame of `symbols`, or the reason why that frame cannot be played and recorded."""
        samples = MIN_SCOPE_SAMPLES_PER_CHIP * self.record_chips(symbols)
        if samples > self.most_record_samples:
            shortage = f"The scope holds {self.most_record_samples:,} samples, and a frame needs {samples:,.0f}."
            return self._too_long(shortage, symbols)
        chips = self._played_chips(symbols)
        loop = nearest_loop(chips, self.chip_rate_hz, self._settings.generator, self._generator)
        if loop is not None and loop.rate_error(self.chip_rate_hz) <= RATE_TOLERANCE:
            return loop
        points = chips * fewest_samples_per_chip(self._settings.generator)
        if points > most_points(self._generator):
            shortage = f"The generator holds {most_points(self._generator):,} points, and a frame needs {points:,.0f}."
            return self._too_long(shortage, symbols)
        return self._between_rates(loop)

    def _lengthen(self, usual_symbols: int, loop: Loop, bits: int | None) -> tuple[int, Loop]:
        """Lengthen the frame until a record holds `bits` or fills a memory, so that uploads cost little of the time.

        The payload stays a whole multiple of the usual one, whose loop is `loop`.
        """
        frames = self._settings.scope.frames
        fewest_samples = loop.samples_per_chip * (1 - RATE_TOLERANCE)
        symbols = usual_symbols
        while frames * symbols * self._transmitter.code.bits_per_symbol < (bits or math.inf):
            more_symbols = usual_symbols * math.ceil(_GROWTH * symbols / usual_symbols)
            record_samples = self.record_chips(more_symbols, frames) * self.scope_samples_per_chip
            if more_symbols > MOST_SYMBOLS or record_samples > self.most_record_samples:
                break
            longer = self._fit(more_symbols)
            if isinstance(longer, Misfit) or longer.points > _AMPLE_POINTS:
                break
            if longer.samples_per_chip < fewest_samples:
                break  # Do not lengthen the frame if that lowers the samples per chip.
            symbols = more_symbols
            loop = longer
        return symbols, loop

    def _shorten(self, usual_symbols: int) -> tuple[int, Loop | Misfit]:
        """Find the longest frame that the scope can hold and that fits the generator's memory at one of its rates.

        A frame that leaves the generator ample samples per chip is preferred to any that does not.
        """
        ample_samples = 1 if self._generator.on_off else _AMPLE_GENERATOR_SAMPLES_PER_CHIP
        wanted_samples = self._settings.generator.samples_per_chip or ample_samples
        points = min(most_points(self._generator), _AMPLE_POINTS)
        most_symbols = min(usual_symbols, self._symbols_that_the_scope_holds())
        candidates: list[tuple[int, Loop]] = []
        for low_hz, high_hz in self._generator.bands_hz:
            sample_rate_hz = min(max(wanted_samples * self.chip_rate_hz, low_hz), high_hz)
            chips = points * self.chip_rate_hz / sample_rate_hz
            symbols_that_fill_it = (chips - self._played_chips(0)) / self._transmitter.code.length
            symbols = max(int(min(symbols_that_fill_it, most_symbols)), FEWEST_SYMBOLS)
            fit = self._fit(symbols)
            if isinstance(fit, Loop):
                candidates.append((symbols, fit))
        if not candidates:
            return FEWEST_SYMBOLS, self._fit(FEWEST_SYMBOLS)

        def merit(candidate: tuple[int, Loop]) -> tuple[bool, int]:
            symbols, loop = candidate
            return loop.samples_per_chip >= wanted_samples, symbols

        return max(candidates, key=merit)

    def _symbols_that_the_scope_holds(self) -> float:
        """Return the payload symbols of the frame whose record just fills the scope, at ample samples per chip."""
        chips = self.most_record_samples / min(self.scope_samples_per_chip, _AMPLE_SCOPE_SAMPLES_PER_CHIP)
        chips_per_symbol = self.record_chips(1) - self.record_chips(0)
        return (chips - self.record_chips(0)) / chips_per_symbol

    def _check_chip_rate(self) -> None:
        """Refuse a chip rate that is beyond the instruments, and name the range that they can do."""
        rates = self.chip_rate_range()
        broken = rates.limit_broken_by(self.chip_rate_hz)
        if broken is None:
            return
        if rates.low_hz <= rates.high_hz:
            key, unit, scale = self._rate_setting()
            low = format_quantity(_rounded(max(rates.low_hz * scale, 1), math.ceil), unit, _SHOWN_DIGITS)
            high = format_quantity(_rounded(rates.high_hz * scale, math.floor), unit, _SHOWN_DIGITS)
            remedies = [f"Set {key} from {low} to {high}"]
        else:
            remedies = ["No rate suits both instruments: use another generator or scope"]
        if self._settings.generator.samples_per_chip:
            remedies.append("remove generator.samples_per_chip")
        if self._length_is_given and self.chip_rate_hz < rates.low_hz:
            remedies.append("remove frame.payload_symbols")
        raise InputError(
            f"A chip rate of {_hz(self.chip_rate_hz)} cannot work: {broken.cause}. {', or '.join(remedies)}."
        )

    def _too_long(self, shortage: str, symbols: int) -> Misfit:
        """Add the remedies to `shortage`, a sentence that says which memory is too small for the frame."""
        if self._length_is_given:
            remedies = [f"Lower frame.payload_symbols (now {symbols})", "remove it"]
        else:
            remedies = ["Use a shorter code"]
        if self._settings.generator.samples_per_chip:
            remedies.append("remove generator.samples_per_chip")
        return Misfit(f"{shortage} {', or '.join(remedies)}.")

    def _between_rates(self, nearest: Loop | None) -> Misfit:
        """Explain that the chip rate falls between the generator's steps. `nearest` is its best offer, if any."""
        remedies = []
        if nearest is not None:
            key, unit, scale = self._rate_setting()
            remedies.append(f"set {key} to {format_quantity(nearest.chip_rate_hz * scale, unit)}")
        if self._length_is_given:
            remedies.append("remove frame.payload_symbols")
        if self._settings.generator.samples_per_chip:
            remedies.append("remove generator.samples_per_chip")
        remedy = ", or ".join(remedies) or "choose another rate"
        return Misfit(
            f"The generator's sample rates and lengths give no loop at a chip rate of {_hz(self.chip_rate_hz)}: "
            f"{remedy}."
        )

    def _rate_setting(self) -> tuple[str, str, float]:
        """Return the key by which the user gave the rate, its unit, and its value at a chip rate of 1 Hz."""
        bit_rate_bps = self._settings.frame.bit_rate_bps
        if bit_rate_bps:
            return "frame.bit_rate_bps", "bit/s", bit_rate_bps / self.chip_rate_hz
        return "frame.chip_rate_hz", "Hz", 1.0


def _hz(rate_hz: float) -> str:
    return format_quantity(rate_hz, "Hz", _SHOWN_DIGITS)


def _rounded(end: float, inwards: Callable[[float], int]) -> float:
    """Round the end of a range to the digits shown, by `math.ceil` or `math.floor`, so that it stays in the range."""
    last_digit = 10.0 ** (math.floor(math.log10(end)) - (_SHOWN_DIGITS - 1))
    return inwards(round(end / last_digit, 9)) * last_digit
