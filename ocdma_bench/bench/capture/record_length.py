"""Get a whole frame out of a scope whose memory turns out smaller than its profile says."""

import math
from dataclasses import replace

from instruments.roles import Scope, ScopeSetup
from ocdma_bench.bench.capture.frame_length import FEWEST_SCOPE_SAMPLES
from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import format_quantity

_RATE_STEP = 0.7
_SLACK = 0.995


def ensure_whole_frame(scope: Scope, setup: ScopeSetup, least_chips: float, chip_rate_hz: float) -> ScopeSetup:
    """Return `setup`, with its rate lowered if the scope cannot otherwise record `least_chips`.

    A second channel, a missing option and the steps of the timebase all shorten a record, and only the scope knows.
    """
    least_s = least_chips / chip_rate_hz
    least_hz = FEWEST_SCOPE_SAMPLES * chip_rate_hz
    while True:
        shown = scope.configure(setup)
        if shown.samples / shown.sample_rate_hz >= least_s * _SLACK:
            return setup
        if setup.sample_rate_hz <= least_hz:
            raise InputError(
                f"The scope ({scope.identity.model}) records only {shown.samples:,} samples at "
                f"{format_quantity(shown.sample_rate_hz, 'Hz', 3)}, which is "
                f"{shown.samples / shown.sample_rate_hz * chip_rate_hz:,.0f} chips, and a frame needs "
                f"{least_chips:,.0f}. Lower frame.payload_symbols."
            )
        rate_hz = max(least_hz, _RATE_STEP * setup.sample_rate_hz)
        setup = replace(setup, sample_rate_hz=rate_hz, samples=math.ceil(least_s * rate_hz))
