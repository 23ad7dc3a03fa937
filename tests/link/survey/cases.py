"""The survey's links, drawn by seed: every code family on every kind of link, with noise enough to count errors."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

import ocdma_bench as ob
from tests.link.optical_links import OpticalLink, textbook_payloads
from tests.link.signals import sent

FAMILIES = ("OOK", "PAM-4", "4x5", "8x13", "bipolar", "sparse")
KINDS = ("fibre", "chirp", "led", "plastic", "amplified", "nyquist", "saturated", "overdriven", "shot", "beat")
PRBS_ORDERS = (7, 9, 15)

_SPARSE_LENGTH = 31
_SPARSE_CHIPS = ((0, 1, 7), (0, 2, 11), (0, 3, 15), (0, 4, 14), (0, 5, 13))
"""The chips in which each user of an optical orthogonal code sends light."""
_PILOT_CHIPS = 4096
_PILOT_BER = 1e-2
_SEARCHED_DB = 40.0
_SEARCH_STEPS = 5
_MARGIN_DB = (0.0, 3.0)
"""A link has this much less noise than gives the textbook receiver _PILOT_BER."""
_LOWEST_SNR_DB = {"OOK": 10.0, "PAM-4": 10.0, "4x5": 9.0, "8x13": 9.0, "bipolar": 3.0, "sparse": 6.0}
"""Each family needs more than this for _PILOT_BER even in white noise alone."""


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    kind: str
    link: OpticalLink
    prbs_order: int

    @property
    def code(self):
        return code_of(self.family)


@cache
def code_of(family):
    if family == "OOK":
        return ob.Code.from_family("tdma", users=1)
    if family == "PAM-4":
        return ob.Code.from_family("pam", users=1, levels=4)
    if family == "bipolar":
        return ob.Code.from_family("bipolar", 8)
    if family == "sparse":
        matrix = np.zeros((_SPARSE_LENGTH, len(_SPARSE_CHIPS)), dtype=int)
        for user, chips in enumerate(_SPARSE_CHIPS):
            matrix[list(chips), user] = 1
        return ob.Code.from_matrix(matrix)
    return ob.Code.recursive({"4x5": 4, "8x13": 8}[family])


def family_and_kind(seed):
    """Each 60 seeds from a multiple of 60 hold every family on every kind of link."""
    # Kinds and families come round together after so many seeds, with half of the pairs still unseen.
    cycle = math.lcm(len(KINDS), len(FAMILIES))
    return FAMILIES[(seed + seed // cycle) % len(FAMILIES)], KINDS[seed % len(KINDS)]


def draw_case(seed):
    random = np.random.default_rng(seed)
    family, kind = family_and_kind(seed)
    shared = {
        "snr_db": 0.0,
        "samples_per_chip": random.uniform(2.2, 8),
        "bandwidth": random.uniform(0.45, 1),
        "ppm": random.uniform(-100, 100),
        "wander_chips": _sometimes(random, 0, 0.2),
        "seed": seed,
    }
    link = OpticalLink(**shared | _impairments(kind, random))
    link = link.quieter(_needed_db(link, family) + random.uniform(*_MARGIN_DB))
    return Case(seed, family, kind, link, int(random.choice(PRBS_ORDERS)))


def _sometimes(random, low, high):
    """Give zero on half of the links, and otherwise a value in this range."""
    return float(random.choice([0, random.uniform(low, high)]))


def _impairments(kind, random):
    """Draw the settings that set this kind of link apart. Its noises are given for a thermal SNR of 0 dB."""
    uniform = random.uniform
    match kind:
        case "fibre":
            return {"km": uniform(0, 30), "dark": uniform(0.05, 0.6)}
        case "chirp":
            return {"km": uniform(0, 20), "chirp": uniform(-1, 3), "dark": uniform(0.2, 1)}
        case "led":
            return {"led_corner": uniform(0.05, 0.5), "compression": uniform(0, 0.25)}
        case "plastic":
            return {"plastic_stretch": uniform(0.4, 1), "compression": _sometimes(random, 0, 0.2), "bandwidth": None}
        case "amplified":
            return {"km": uniform(0, 12), "amplifier_snr_db": uniform(-10, 0)}
        case "nyquist":
            return {"roll_off": uniform(0.01, 0.5)}
        case "saturated":
            return {"saturation": uniform(1.0, 1.8), "knee": float(random.choice([2.5, 8]))}
        case "overdriven":
            amplifier = {"amplifier_snr_db": uniform(-10, 0), "dark": uniform(0.002, 0.05)}
            modulator = {"swing": uniform(0.8, 1.05)}
            return modulator | amplifier if random.integers(2) else modulator
        case "shot":
            return {"shot_noise": uniform(2, 20), "intensity_noise": _sometimes(random, 2, 20)}
        case "beat":
            return {"amplifier_snr_db": uniform(-20, -8), "dark": 10 ** uniform(-3, -1.7)}
    raise ValueError(f"There is no kind of link called {kind}.")


def _needed_db(link, family):
    """Find by how much the noise must fall for the textbook receiver to reach _PILOT_BER on one short frame.

    The receiver under test has no say in this. If distortion keeps the textbook from that BER, the link gets the least
    noise of the range.
    """
    code = code_of(family)
    pilot = sent(code, _PILOT_CHIPS // code.length)
    decoder = ob.make_decoder("ml", code)
    too_little = _LOWEST_SNR_DB[family]
    enough = too_little + _SEARCHED_DB
    for _ in range(_SEARCH_STEPS):
        middle = (too_little + enough) / 2
        samples, time = link.quieter(middle).send(pilot.levels, periods=1.05, start_chip=-150.3)
        payloads = textbook_payloads(samples, time, pilot.frame, pilot.levels, frames=1)
        if any(np.mean(decoder.decode(chips) != pilot.bits) <= _PILOT_BER for chips in payloads):
            enough = middle
        else:
            too_little = middle
    return (too_little + enough) / 2
