"""How fast the simulated bench makes samples, against one 32-tap convolution over as many.

    python tests/benchmarks/bench_simulator.py

Targets: scope samples at a quarter of the convolution's rate or more, field samples at 0.12 of it or more, and time in
proportion to the record.
"""

import numpy as np
from scipy.signal import oaconvolve
from timing import best_s

from instruments.roles import ScopeSetup
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.bench import SimulatedBench

SAMPLES = 1_000_000
FRAME_CHIPS = 26_752
LANES = {"generator.lanes": 13, "simulation.preset": "uneven-lanes"}
FIELD = {
    "frame.chip_rate_hz": 25e9,
    "detector.bandwidth_hz": 25e9,
    "simulation.generator_bandwidth_hz": 25e9,
    "simulation.fibre_km": 20,
    "amplifier.gain_db": 10,
    "amplifier.filter_hz": 75e9,
}
"""Its grid has 8 points a chip, as the scope has, so each scope sample is one sample of the field."""


def capturing(samples, changes=None, *, reload=False, chips=FRAME_CHIPS):
    """Return a job that makes one record of random levels, at 8 samples per chip."""
    settings = Settings().changed(changes)
    chip_rate_hz = settings.frame.chip_rate_hz
    volts = np.random.default_rng(1).integers(-3, 4, (settings.generator.lanes, chips)).repeat(4, axis=1) * 0.4
    bench = SimulatedBench(settings, detector_of(settings))
    bench.generator.load(volts, 4 * chip_rate_hz)
    bench.generator.output_enabled = bench.laser.emitting = True
    bench.scope.configure(ScopeSetup(8 * chip_rate_hz, samples, -0.2, 0.3))

    def capture():
        if reload:
            bench.generator.load(volts, 4 * chip_rate_hz)
        return bench.scope.acquire()

    capture()
    return capture


def field_job(samples):
    """The waveform is as long as the record, so that no sample of the field is used twice."""
    return capturing(samples, FIELD, reload=True, chips=samples // 8)


def main():
    np.ones(3_000_000)  # Once a large block is freed, malloc reuses memory, which makes the convolution 3 times faster.
    samples = np.random.default_rng(1).standard_normal(SAMPLES, dtype=np.float32)
    jobs = {
        "default bench": capturing(SAMPLES),
        "default bench, new waveform for each record": capturing(SAMPLES, reload=True),
        "13 lanes, new waveform for each record": capturing(SAMPLES, LANES, reload=True),
        "preset harsh, AC-coupled": capturing(SAMPLES, {"simulation.preset": "harsh", "detector.ac_corner_hz": 2500}),
        "field: modulator, fibre, amplifier and detector": field_job(SAMPLES),
        "13 lanes that beat, 100 MHz apart": capturing(SAMPLES, LANES | {"simulation.lane_spacing_hz": 100e6}),
    }
    print(f"Records of {SAMPLES:,} samples. Targets: 0.25 of the convolution's rate, and 0.12 for the field.")
    for name, job in jobs.items():
        reference_s, ours_s = best_s(lambda: oaconvolve(samples, samples[:32]), job, repeats=5)
        print(f"{name:<50}{SAMPLES / ours_s / 1e6:6.1f} MSa/s  {reference_s / ours_s:5.2f} of the convolution's rate")
    for name, changes in (("default bench", None), ("field", FIELD)):
        short_s, long_s = best_s(*(capturing(n * SAMPLES, changes, reload=True) for n in (1, 10)), repeats=3)
        print(f"{name}: ten times the record takes {long_s / short_s:.1f} times as long (target: at most 12).")


if __name__ == "__main__":
    main()
