"""The generator gets the waveform of the bits that are to be sent, whatever was computed ahead."""

from dataclasses import replace

import numpy as np

from ocdma_bench.bench.capture.loading import Loader
from ocdma_bench.bench.capture.planning.plan import plan_from_limits
from ocdma_bench.bench.rig import simulate_rig
from tests.bench.rigs import transmitter


def test_a_waveform_computed_ahead_is_played_only_for_its_own_bits():
    sender = transmitter()
    rig = simulate_rig(sender.settings)
    rig.generator.limits = replace(rig.generator.limits, slow_upload=True)
    loader = Loader(rig.generator, plan_from_limits(sender, rig.generator.limits, rig.scope.limits))
    for index in (0, 1, 5):
        loader.load(sender.payload(index), lambda index=index: sender.payload(index + 1))
        expected = sender.volts(sender.levels(sender.payload(index)), 4)
        np.testing.assert_allclose(rig.generator.waveform.volts, expected, atol=1e-6)
