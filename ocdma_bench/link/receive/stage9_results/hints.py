"""Plain hints on what limits a link, each from a test on what the receiver has measured."""

import math

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.notices import Hint

_WORDS = {
    "clipped": "the scope clips the signal: widen its vertical range or attenuate the light",
    "low_bandwidth": "the link's bandwidth is low for this chip rate: lower the rate or use a faster detector",
    "echo": "there is an echo: check terminations and connectors",
    "short_equaliser": "the equaliser is kept short, lest it learn the pattern: random data may give a lower BER",
    "ac_coupling": "AC coupling makes the baseline wander: couple DC, or raise the chip rate",
    "clock_offset": "the chip rate is further from the stated one than crystals differ: check frame.chip_rate_hz",
    "compressed_ends": "levels compressed at both ends: recalibrate Vpi, or lower the drive depth",
    "compressed_top": "levels compressed at the top: recalibrate the bias, or attenuate if the detector saturates",
    "compressed_bottom": "levels compressed at the bottom: recalibrate the bias",
    "compressed_middle": "levels crowded in the middle: the predistortion is too strong, so recalibrate Vpi",
    "nonlinear": "neighbouring chips mix nonlinearly: look for dispersion, chirp or a detector that saturates",
    "signal_noise": "noise grows with the level: laser or shot noise limits the link, not the detector's amplifier",
    "skew": "the lanes are skewed against each other: match their cable and fibre lengths, or lower the chip rate",
    "unequal_users": "users differ in power: the decoder allows for it, but calibrate can level the lanes",
    "pickup": "hum or drift is added after the AC coupling: look for a ground loop, or couple DC",
    "fading": "the received power changes from frame to frame: check for fading, a loose connector or drift",
    "frames_lost": "frames were lost: look for dropouts in the light, or for gaps in the generator's or scope's record",
}
"""These are the words for each kind of hint, in the order in which hints are given."""

_CLIPPED_SHARE = 1e-3
_CRYSTAL_PPM = 250
"""Two crystals differ by less than this."""
_HIGH_CORNER = 1e-3
"""An AC corner above this share of the chip rate begins to cost SNR."""
_FADING = 1.25
"""The power changes if one frame's gain is this many times another's."""
_COMPRESSED_STEP = 0.88
"""Steps between levels are compressed if they are below this share of the largest."""
_CLEAN_SIGMA = 0.03
"""On a link with less noise than this, even a harmless trace of distortion is worth third-order terms."""
_NOISE_GROWTH = 3.0
_LEAST_GROWING_SIGMA = 0.05
"""Noise grows with the level if the top third has _NOISE_GROWTH times the power of the bottom third, and this size."""
_SKEW_CHIPS = 0.04
_UNEQUAL_USERS = 1.06
"""Users differ in power if the strongest is this many times the weakest."""
_BOOST = 2.6
"""A link is slow if the equaliser's gain near half the chip rate is this many times that near 0."""
_MILD_TAPS = 1.4
"""Taps whose sizes add up to less than this times the main one cannot boost so much."""
_LEAST_ECHO = 0.04
"""An echo is at least this share of the main tap."""
_RESPONSE_POINTS = 512


def hints_of(applies: dict[str, bool]) -> list[Hint]:
    return [Hint(kind, words) for kind, words in _WORDS.items() if applies.get(kind)]


def record_faults(clipped_fraction: float, offset_ppm: float, frame_sizes: Float64Array) -> dict[str, bool]:
    return {
        "clipped": clipped_fraction > _CLIPPED_SHARE,
        "clock_offset": abs(offset_ppm) > _CRYSTAL_PPM,
        "fading": frame_sizes.max() > _FADING * frame_sizes.min(),
    }


def response_faults(equaliser: Equaliser, sigma: float) -> dict[str, bool]:
    """Judge the response from the linear filter that would do the work of both the forward taps and the feedback."""
    faults = {"ac_coupling": equaliser.corner > math.tau * _HIGH_CORNER}
    is_short = equaliser.past < 2 and not equaliser.feedback.size
    if is_short and np.abs(equaliser.taps).sum() < _MILD_TAPS * equaliser.taps.max():
        return faults
    forward = np.fft.rfft(equaliser.taps[::-1], _RESPONSE_POINTS)
    inverse = forward / (np.fft.rfft(np.append(1.0, equaliser.feedback_taps), _RESPONSE_POINTS) + 1e-9)
    gains = np.abs(inverse)
    band = _RESPONSE_POINTS // 8
    is_slow = bool(gains[-band:].sum() > _BOOST * gains[:band].sum())
    # A slow link's taps die away steadily. An echo's stand out again after small ones.
    taps = np.abs(np.fft.irfft(inverse))[: _RESPONSE_POINTS // 2]
    late = taps[taps.argmax() + 1 :] / taps.max()
    stands_out = late[1:] > np.maximum(2 * np.minimum.accumulate(late)[:-1], max(_LEAST_ECHO, sigma / 3))
    return faults | {"low_bandwidth": is_slow, "echo": bool(stands_out.any()) and not is_slow and equaliser.order < 3}


def distortion_faults(equaliser: Equaliser, curve: Float64Array, sigma: float) -> dict[str, bool]:
    """Judge the levels' spacing from the (top + 1,) `curve` on which the link put them."""
    mixes = equaliser.order == 3 and sigma > _CLEAN_SIGMA
    # On a link with long memory, mixing moves the levels too, and no setting of the modulator would put them back.
    if mixes and equaliser.feedback.size:
        return {"nonlinear": True}
    return {"nonlinear": mixes} | _spacing_faults(curve)


def _spacing_faults(curve: Float64Array) -> dict[str, bool]:
    top = len(curve) - 1
    if top < 2:
        return {}
    span = max(top // 4, 1)
    bottom_step = (curve[span] - curve[0]) / span
    top_step = (curve[-1] - curve[-1 - span]) / span
    middle_step = (curve[-1 - span] - curve[span]) / (top - 2 * span) if top > 2 else max(bottom_step, top_step)
    least = _COMPRESSED_STEP * max(bottom_step, middle_step, top_step)
    if bottom_step < least and top_step < least:
        return {"compressed_ends": True}
    if bottom_step < least or top_step < least:
        return {"compressed_bottom": bottom_step < least, "compressed_top": top_step < least}
    return {"compressed_middle": middle_step < least}


def noise_grows(spreads: Float64Array) -> bool:
    """Say whether the (top + 1,) standard deviations of the levels rise with the light."""
    span = max(len(spreads) // 3, 1)
    bottom_power = float(spreads[:span] @ spreads[:span]) / span
    top_power = float(spreads[-span:] @ spreads[-span:]) / span
    return top_power > max(_NOISE_GROWTH * bottom_power, _LEAST_GROWING_SIGMA**2)


def lane_faults(skew_chips: float, imbalance: float, amplitudes: Float64Array | None) -> dict[str, bool]:
    """Tell skew from unequal power. A late lane looks weak, so with skew only the raw `imbalance` counts."""
    is_skewed = skew_chips > _SKEW_CHIPS
    seem_unequal = amplitudes is not None and amplitudes.max() > _UNEQUAL_USERS * amplitudes.min()
    return {"skew": is_skewed, "unequal_users": seem_unequal and (not is_skewed or imbalance > _UNEQUAL_USERS - 1)}
