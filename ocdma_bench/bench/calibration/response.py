"""Measure the light that steady drive voltages give, through the bench's own detector and scope.

The generator plays the voltages as the steps of a shuffled staircase, and the scope's records of it are averaged. All
drive voltages here are those at the modulator, behind any driver amplifier.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from instruments.trace import Trace
from ocdma_bench.aliases import Float64Array
from ocdma_bench.bench.calibration.staircase import Staircase, StepResponse, combine
from ocdma_bench.bench.capture.planning.loop import nearest_loop
from ocdma_bench.bench.capture.planning.plan import plan_capture
from ocdma_bench.bench.capture.ranging import find_range
from ocdma_bench.bench.operation import Operation
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.drive import check_drive, drive_range_v
from ocdma_bench.bench.safety.limits import allowed_bias_v
from ocdma_bench.errors import BenchError, NoLockError
from ocdma_bench.link.transmit.drive import amplifier_input
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.generator import GeneratorSettings

_PERIODS = 8
"""One record holds this many periods of the staircase, if the generator's memory allows."""
_FEWEST_PERIODS = 2
_SPARE_CHIPS = 16
"""A record of a looping generator has this many chips beyond its periods, so that the last can be read whole."""
_MOST_CAPTURES = 12
_MOST_CAPTURES_WITH_NO_SIGNAL = 3
_MOST_CLIPPED = 2e-3
"""A record with more than this share of its samples clipped is not read."""
_NOISE_KEY = (0, 2)
"""No measurement uses this key, so a simulated calibration shares no noise with one."""


class StepResponseTest:
    """A test of a bench's response to steps of drive voltage. Creating one switches the light on."""

    def __init__(self, operation: Operation, transmitter: Transmitter) -> None:
        self._rig = operation.rig
        self._light = operation.light
        self._watch = operation.watch
        self.settings = transmitter.settings
        self._setup = plan_capture(transmitter, self._rig).setup
        self._captures = count()
        self._switch_on(transmitter)

    @property
    def drive_range_v(self) -> tuple[float, float]:
        """The lowest and the highest drive that the generator, the driver amplifier and the limits allow."""
        return drive_range_v(self.settings, self._rig.generator.limits.range_v)

    @property
    def bias_range_v(self) -> tuple[float, float] | None:
        """The lowest and the highest bias that the controller and the limits allow, or None if it is set by hand."""
        if self._rig.modulator is None:
            return None
        allowed_v = allowed_bias_v(self.settings, self._rig.modulator.bias_range_v)
        return allowed_v.low, allowed_v.high

    def set_bias(self, bias_v: float) -> None:
        """Move the modulator's bias, with all the checks of switching on."""
        self._switch_on(Transmitter(self.settings.changed({"modulator.bias_v": bias_v})))

    def sweep(self, volts: Float64Array, precision: float) -> StepResponse:
        """Measure the response to each of `volts` on all lanes at once, aiming for `precision` times its swing."""

        def is_precise(reading: StepResponse) -> bool:
            return reading.error_v <= precision * float(np.ptp(reading.volts))

        return self.measure(np.tile(volts, (self.settings.generator.lanes, 1)), is_precise)

    def measure(self, state_volts: Float64Array, is_precise: Callable[[StepResponse], bool]) -> StepResponse:
        """Measure the response to `state_volts`, with shape (lanes, states). More light is more positive.

        Records are averaged until the result `is_precise`, or until there have been too many. Behind an AC-coupled
        amplifier, the mean of each lane's voltages must be the amplifier's offset.
        """
        staircase = Staircase(state_volts.shape[1])
        with self._watch.turn():
            chip_rate_hz, chips = self._play(staircase.waveform(state_volts))
        self._range_scope(chips / chip_rate_hz)
        sign = -1 if detector_of(self.settings).inverted else 1
        readings: list[StepResponse] = []
        for captures in range(1, _MOST_CAPTURES + 1):
            trace = self._acquire()
            samples_per_chip = trace.sample_rate_hz / chip_rate_hz
            trace = _from_trigger(trace, int(chips * samples_per_chip))
            if trace.clipped_fraction <= _MOST_CLIPPED:
                readings += staircase.read(sign * trace.volts, samples_per_chip)
            else:  # The light has faded up or drifted since the range was found.
                self._range_scope(chips / chip_rate_hz)
            if readings and is_precise(combine(readings)):
                break
            if not readings and captures >= _MOST_CAPTURES_WITH_NO_SIGNAL:
                break
        if not readings:
            raise self._failure(trace)
        return combine(readings)

    def _switch_on(self, transmitter: Transmitter) -> None:
        with self._watch.turn():
            self._light.switch_on(transmitter)

    def _play(self, period: Float64Array) -> tuple[float, int]:
        """Play the staircase of which `period`, with shape (lanes, chips), is one period.

        It returns the true chip rate, and the number of chips for which a record can follow the staircase.
        """
        lanes, period_chips = period.shape
        generator = self._rig.generator
        limits = generator.limits.for_lanes(lanes)
        swing_v = (period.min(), period.max())
        check_drive(self.settings, *swing_v)
        if limits.one_shot:
            # This generator does not loop, so the waveform holds every period, and then one chip to rest at.
            periods = max(_FEWEST_PERIODS, min(_PERIODS, (limits.max_points - 1) // period_chips))
            chip_volts = np.hstack([np.tile(period, periods), np.full((lanes, 1), period.min())])
            record_chips = periods * period_chips
        else:
            chip_volts = period
            record_chips = _PERIODS * period_chips + _SPARE_CHIPS

        # Only the settled part of each step is read, so neither the pulse nor the exact chip rate matters.
        loop = nearest_loop(chip_volts.shape[1], self.settings.frame.chip_rate_hz, GeneratorSettings(), limits, usual=1)
        if loop is None:
            raise BenchError(f"The generator holds {limits.max_points:,} points, too few for the test pattern.")
        chip_of_point = (np.arange(loop.points) / loop.samples_per_chip).astype(np.intp) % loop.chips
        volts = amplifier_input(self.settings.driver_amplifier, chip_volts, swing_v)
        if limits.on_off:
            volts = np.where(volts > volts.min(), limits.range_v.high, limits.range_v.low)
        chip_rate_hz = generator.load(volts[:, chip_of_point], loop.sample_rate_hz) / loop.samples_per_chip
        self._light.enable_drive()
        return chip_rate_hz, record_chips

    def _range_scope(self, duration_s: float) -> None:
        """Set the scope up for records that last `duration_s`, and fit its screen to the signal."""
        scope = self._rig.scope
        samples = min(int(duration_s * self._setup.sample_rate_hz) + 1, scope.limits.max_samples)
        self._setup = find_range(scope, replace(self._setup, samples=samples), self._acquire)

    def _acquire(self) -> Trace:
        """Take one record, and confirm that the light was as it had been set."""
        with self._watch.turn():
            trace = self._rig.acquire((*_NOISE_KEY, next(self._captures)))
            self._light.confirm(self.settings)
        return trace

    def _failure(self, trace: Trace) -> BenchError:
        """Return the error that explains why no record could be read, of which `trace` was the last."""
        if trace.clipped_fraction > _MOST_CLIPPED:
            return BenchError("The signal stays off the scope's screen. Raise attenuator.attenuation_db.")
        if self.settings.laser.enabled:
            remedy = "Check that the laser is on, the attenuation, the fibres, the drive cable and scope.channel."
        else:
            remedy = "laser.enabled is false: set it to true."
        return NoLockError(
            f"no lock: the test pattern did not reach the scope, which shows {trace.volts.std():.2g} V rms. {remedy}"
        )


def _from_trigger(trace: Trace, samples: int) -> Trace:
    """Cut a record to the `samples` that follow its trigger, beyond which a one-shot generator plays nothing."""
    first = max(0, round(-trace.start_s * trace.sample_rate_hz))
    return replace(trace, codes=trace.codes[first : first + samples])
