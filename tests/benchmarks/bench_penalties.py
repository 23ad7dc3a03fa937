"""What each impairment costs: how much more SNR the whole bench needs for BER 1e-3 than on a linear, white link.

    python tests/benchmarks/bench_penalties.py [WORD ...]

Prints a Markdown table, of the rows whose names hold one of the words. The light is turned until the BER is 1e-3. The
detector's noise stays as it is, so 1 dB of light is 2 dB of SNR.
"""

import math
import sys
import tempfile
from pathlib import Path

import ocdma_bench as ob
from ocdma_bench.bench.calibration.adopt import changes_for
from ocdma_bench.bench.calibration.calibrate import calibrate
from ocdma_bench.bench.rig import detector_of

TARGET_BER = 1e-3
BITS = 2_500_000
DECADES_PER_DB = 1.2
"""Slope of the BER against the light on a white link. The search starts with it, then uses what it has seen."""

LINEAR = {"simulation.preset": "white-noise"}
ALONE = {
    "Generator bandwidth 10 MHz": {"simulation.generator_bandwidth_hz": 10e6},
    "Extinction ratio 13 dB": {"simulation.extinction_db": 13},
    "Laser RIN -145 dB/Hz, shot noise": {"simulation.rin_db_per_hz": -145, "simulation.shot_noise": True},
    "Bias 3 % of Vpi off": {"simulation.null_v": 0.2},
    "Bias drift, 2 % of Vpi over the run": {"simulation.bias_drift_per_min": 0.07},
    "Echo of 10 % after 1.5 chips": {"simulation.echo": 0.1},
    "Fading, index 0.002": {"simulation.scintillation_index": 0.002},
    "Detector bandwidth 0.6 of the chip rate": {"detector.bandwidth_hz": 3e6},
    "AC coupling at 1/2000 of the chip rate": {"detector.ac_corner_hz": 2500},
    "Inverted output": {"detector.inverted": True},
    "Detector saturates at 70 uW": {"detector.saturation_w": 70e-6},
    "Clock 150 ppm off": {"simulation.clock_offset_ppm": 150},
    "Clock wander 20 ppm at 100 Hz": {"simulation.clock_wander_ppm": 20},
    "5.3 samples per chip": {"scope.samples_per_chip": 5.3},
    "8-bit ADC with 6 effective bits": {"simulation.adc_bits": 8, "simulation.effective_bits": 6},
}
TOGETHER = {key: value for changes in ALONE.values() for key, value in changes.items()}
LANES = {"generator.lanes": 13, "receiver.decoder": "ml"}
POWERS = {"simulation.lane_power_spread_db": 1}
SKEWS = {"simulation.lane_skew_spread_s": 20e-9}
VPI_LOW = {"simulation.vpi_v": 2.8, "simulation.bias_vpi_v": 5.2}
VPI_HIGH = {"simulation.vpi_v": 4.2, "simulation.bias_vpi_v": 7.8}
DIRECT = {"modulator.kind": "direct"}
COMPRESSED = DIRECT | {"simulation.laser_compression": 0.15}
APD = {"detector.avalanche_gain": 10, "detector.ionisation_ratio": 0.45, "detector.noise_w_per_rthz": 0.22e-12}
QUIET = APD | {"attenuator.attenuation_db": 45}

# Each group: the reference's changes, then rows. A row whose name ends in "calibrated" is calibrated first.
GROUPS = {
    "One lane, fda": (
        {},
        ALONE
        | {
            "All of the above": TOGETHER,
            "All of the above, calibrated": TOGETHER,
            "Detector saturates at 50 uW": {"detector.saturation_w": 50e-6},
            "All of the above, saturating at 50 uW": TOGETHER | {"detector.saturation_w": 50e-6},
            "Detector bandwidth 0.5 of the chip rate": {"detector.bandwidth_hz": 2.5e6},
            "Fading, index 0.02": {"simulation.scintillation_index": 0.02},
            "Preset typical": {"simulation.preset": "typical"},
            "Preset harsh": {"simulation.preset": "harsh"},
            "Vpi and bias 20 % low": VPI_LOW,
            "Vpi and bias 20 % low, calibrated": VPI_LOW,
            "Vpi and bias 20 % high": VPI_HIGH,
            "Vpi and bias 20 % high, calibrated": VPI_HIGH,
        },
    ),
    "Direct modulation, fda": (
        DIRECT,
        {"Top level 15 % low": COMPRESSED, "Top level 15 % low, calibrated": COMPRESSED},
    ),
    "Avalanche detector, fda": (QUIET, {"Shot noise, gain 10, excess factor 5.5": {"simulation.shot_noise": True}}),
    "13 lanes, fda": (
        {"generator.lanes": 13},
        {"Lane powers +-1 dB": POWERS, "Lane powers +-1 dB, calibrated": POWERS},
    ),
    "13 lanes, ml": (
        LANES,
        {
            "Lane powers +-1 dB": POWERS,
            "Lane skews +-0.1 chip": SKEWS,
            "Lane powers and skews": POWERS | SKEWS,
        },
    ),
}


def sensitivity(changes, calibrated=False):
    """The attenuation that gives the target BER (None where none was found), and the last result."""
    with ob.Bench.open(overrides=LINEAR | changes) as bench, tempfile.TemporaryDirectory() as folder:
        if calibrated:
            calibration = calibrate(bench).calibration
            bench.change(changes_for(calibration, calibration.save(Path(folder) / "calibration.json")))
        attenuation_db = bench.attenuator.attenuation_db
        slope = DECADES_PER_DB
        bits = BITS // 8
        last = None
        for _ in range(12):
            bench.attenuator.attenuation_db = attenuation_db
            result = bench.measure(bits)
            decades = math.log10(max(result.errors, 1) / result.bits / TARGET_BER)
            if last and abs(attenuation_db - last[0]) > 0.3:
                slope = min(max((decades - last[1]) / (attenuation_db - last[0]), 0.2), 2.0)
            last = (attenuation_db, decades)
            step_db = -decades / slope
            if bits == BITS and abs(decades) < 0.08:
                return attenuation_db + step_db, result
            bits = BITS if abs(decades) < 0.25 else bits
            attenuation_db = max(0.0, attenuation_db + min(max(step_db, -2), 2))
            if attenuation_db == last[0]:
                break
    return None, result


def bound_db():
    """The attenuation at which an ideal matched filter would give the target BER on the linear link."""
    with ob.Bench.open(overrides=LINEAR) as bench:
        settings = bench.settings
        code = bench.transmitter.code
    low, high = (ob.simulate(code, decoder="fda", snr_db=snr_db, bits=4 * 10**7, seed=1).ber for snr_db in (16.1, 16.5))
    needed_db = 16.1 + 0.4 * math.log(TARGET_BER / low) / math.log(high / low)
    peak_w = 1e-3 * 10 ** ((settings.laser.power_dbm - settings.simulation.insertion_loss_db) / 10)
    step_w = peak_w * math.sin(math.pi / 2 * settings.modulator.depth) / code.top_level
    sigma_w = detector_of(settings).noise_w_per_rthz * math.sqrt(settings.frame.chip_rate_hz / 2)
    return 10 * math.log10(step_w / sigma_w) - needed_db / 2


def main(words):
    print("| Link | Impairment | Penalty, dB | Frames lost |\n|---|---|---|---|")
    for group, (base, rows) in GROUPS.items():
        chosen = [name for name in rows if not words or any(word.lower() in name.lower() for word in words)]
        if not chosen:
            continue
        reference_db, result = sensitivity(base)
        if not base:
            penalty_db = 2 * (bound_db() - reference_db)
            print(f"| {group} | None, against the matched-filter bound | {penalty_db:.2f} | {result.frames_lost} |")
        for name in chosen:
            found_db, result = sensitivity(base | rows[name], name.endswith("calibrated"))
            penalty = "1e-3 not reached" if found_db is None else f"{2 * (reference_db - found_db):z.2f}"
            print(f"| {group} | {name} | {penalty} | {result.frames_lost} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
