"""A record that is joined from separately triggered takes, as the public visible-light data sets are."""

from itertools import pairwise

import numpy as np


def joined_takes(channel, bits, take_bits=250, spread_chips=0.6, seed=0):
    """Samples of `bits` through `channel`, in takes that each have their own sampling phase within `spread_chips`."""
    random = np.random.default_rng(seed)
    phases = [channel.send(bits, 1, start) for start in np.linspace(0, spread_chips, 7)]
    edges = np.rint(np.arange(0, len(bits) + take_bits, take_bits) * channel.samples_per_chip).astype(int)
    takes = [phases[random.integers(len(phases))][start:stop] for start, stop in pairwise(edges)]
    return np.concatenate(takes)
