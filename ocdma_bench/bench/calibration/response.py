"""Measure the light that steady drive voltages give, through the bench's own detector and scope."""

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
from ocdma_bench.errors import BenchError, NoLockError
from ocdma_bench.link.transmit.drive import amplifier_input
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.generator import GeneratorSettings

_PERIODS = 8
_MOST_CAPTURES = 12
_MOST_CLIPPED = 2e-3
_SEEK_KEY = (0, 2)
"""Apart from the keys of measurements, so that a simulated calibration shares no noise with them."""


class ResponseMeter:
    """Creating one switches the light on."""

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
        """At the modulator: what the generator, the driver amplifier and the limits allow."""
        return drive_range_v(self.settings, self._rig.generator.limits.range_v)

    @property
    def bias_range_v(self) -> tuple[float, float] | None:
        """What both the controller and `limits.bias_v` allow. None where the bias is set by hand."""
        if self._rig.modulator is None:
            return None
        own, limit_v = self._rig.modulator.bias_range_v, self.settings.limits.bias_v
        return max(own.low, -limit_v), min(own.high, limit_v)

    def set_bias(self, bias_v: float) -> None:
        self._switch_on(Transmitter(self.settings.changed({"modulator.bias_v": bias_v})))

    def sweep(self, volts: Float64Array, precision: float) -> StepResponse:
        """The response to each of (states,) `volts` on all lanes at once, aiming for `precision` of its swing."""
        states = np.tile(volts, (self.settings.generator.lanes, 1))
        return self.measure(states, lambda reading: reading.error_v <= precision * float(np.ptp(reading.volts)))

    def measure(self, state_volts: Float64Array, precise: Callable[[StepResponse], bool]) -> StepResponse:
        """The response to (lanes, states) volts, averaged until it is `precise`. More light is more positive.

        They are volts at the modulator, so behind an AC-coupled amplifier each lane's mean must be its offset.
        """
        staircase = Staircase(state_volts.shape[1])
        with self._watch.turn():
            chip_rate_hz, chips = self._play(staircase.waveform(state_volts))
        self._range(chips / chip_rate_hz)
        sign = -1 if detector_of(self.settings).inverted else 1
        readings: list[StepResponse] = []
        for attempt in range(_MOST_CAPTURES):
            trace = self._acquire()
            samples_per_chip = trace.sample_rate_hz / chip_rate_hz
            first = max(0, round(-trace.start_s * trace.sample_rate_hz))
            trace = replace(trace, codes=trace.codes[first : first + int(chips * samples_per_chip)])
            if trace.clipped_fraction <= _MOST_CLIPPED:
                readings += staircase.read(sign * trace.volts, samples_per_chip)
            else:  # The light has faded up or drifted since the range was found.
                self._range(chips / chip_rate_hz)
            if precise(combine(readings)) if readings else attempt >= 2:
                break
        if not readings:
            raise self._failure(trace)
        return combine(readings)

    def _switch_on(self, transmitter: Transmitter) -> None:
        with self._watch.turn():
            self._light.switch_on(transmitter)

    def _play(self, period: Float64Array) -> tuple[float, int]:
        """Returns the true chip rate, and for how many chips a record can follow the staircase."""
        generator, points, settings = self._rig.generator, period.shape[1], self.settings
        limits, swing_v = generator.limits.for_lanes(len(period)), (period.min(), period.max())
        check_drive(settings, *swing_v)
        periods = _PERIODS
        if limits.one_shot:
            periods = max(2, min(periods, (limits.max_points - 1) // points))
            period = np.hstack([np.tile(period, periods), np.full((len(period), 1), period.min())])
        # Only the settled part of each step is read, so neither the pulse nor the exact chip rate matters.
        loop = nearest_loop(period.shape[1], settings.frame.chip_rate_hz, GeneratorSettings(), limits, usual=1)
        if loop is None:
            raise BenchError(f"The generator holds {limits.max_points:,} points, too few for the test pattern.")
        held = (np.arange(loop.points) / loop.samples_per_chip).astype(np.intp) % loop.chips
        volts = amplifier_input(settings.driver_amplifier, period, swing_v)
        if limits.on_off:
            volts = np.where(volts > volts.min(), limits.range_v.high, limits.range_v.low)
        chip_rate_hz = generator.load(volts[:, held], loop.sample_rate_hz) / loop.samples_per_chip
        self._light.enable_drive()
        return chip_rate_hz, periods * points + (0 if limits.one_shot else 16)

    def _range(self, duration_s: float) -> None:
        scope = self._rig.scope
        samples = min(int(duration_s * self._setup.sample_rate_hz) + 1, scope.limits.max_samples)
        self._setup = find_range(scope, replace(self._setup, samples=samples), self._acquire)

    def _acquire(self) -> Trace:
        with self._watch.turn():
            trace = self._rig.acquire((*_SEEK_KEY, next(self._captures)))
            self._light.confirm(self.settings)
        return trace

    def _failure(self, trace: Trace) -> BenchError:
        if trace.clipped_fraction > _MOST_CLIPPED:
            return BenchError("The signal stays off the scope's screen. Raise attenuator.attenuation_db.")
        cause = "Check that the laser is on, the attenuation, the fibres, the drive cable and scope.channel."
        return NoLockError(
            f"no lock: the test pattern did not reach the scope, which shows {trace.volts.std():.2g} V rms. "
            + (cause if self.settings.laser.enabled else "laser.enabled is false: set it to true.")
        )
