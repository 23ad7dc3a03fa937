"""Neighbouring frames that share one model of the link, and the steps that take an equaliser to their payloads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.acceptance import is_better
from ocdma_bench.link.receive.chain.link_estimate import LinkEstimate, estimate_link
from ocdma_bench.link.receive.chain.payloads import Demodulation
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.fit import Fit
from ocdma_bench.link.receive.stage4_equaliser.images import LOOK_CHIPS, fair_reach
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage4_equaliser.terms import EqualiserLimits, Reach
from ocdma_bench.link.receive.stage4_equaliser.training import equaliser_limits, train
from ocdma_bench.link.receive.stage4_equaliser.training_set import TrainingSet, header_blocks
from ocdma_bench.settings.receiver import ReceiverSettings

_CLEAN_DISTORTION = 1.3
_DISTORTION_FLOOR = 1e-3
"""A header with over _CLEAN_DISTORTION times the least distortion, plus this, has been hit by a glitch or a fade."""


@dataclass(frozen=True, eq=False)
class FrameGroup:
    sampler: Sampler
    layout: Layout
    headers: list[HeaderLock]
    options: ReceiverSettings

    @cached_property
    def _trained(self) -> list[HeaderLock]:
        """Up to three headers are trained on, spread over the group, without any that has been spoilt."""
        distortion = np.array([1 / header.match**2 - 1 for header in self.headers])
        clean = np.flatnonzero(distortion <= _CLEAN_DISTORTION * distortion.min() + _DISTORTION_FLOOR)
        return [self.headers[index] for index in sorted({clean[0], clean[len(clean) // 2], clean[-1]})]

    @property
    def starts(self) -> list[int]:
        return [header.start for header in self._trained]

    @property
    def gains(self) -> list[float]:
        return [header.gain for header in self._trained]

    def limits(self) -> EqualiserLimits:
        layout = self.layout
        reach = Reach(layout.max_lag, layout.max_lag, layout.max_lag)
        if not layout.is_framed:  # A frame's header is random, but a pattern may be a PRBS.
            levels = layout.training[:LOOK_CHIPS]
            reach = fair_reach(levels, self.sampler.means(self.starts[0] + layout.training_start, len(levels)), layout)
        return equaliser_limits(self.sampler, layout, self.options, reach)

    def train_linear(self, limits: EqualiserLimits, levels: Float64Array | None = None) -> Fit:
        """Train on the known chips. `levels` are the header's, if its users are unequal."""
        blocks = header_blocks(self.layout, self.starts, self.gains, levels)
        return train(TrainingSet(self.sampler, self.layout, blocks, limits.windows), replace(limits, volterra_order=1))

    def estimate(self, equaliser: Equaliser, removes_pickup: bool = True) -> LinkEstimate | None:
        calibrates_levels = self.options.level_calibration
        return estimate_link(self.sampler, self.layout, self.headers, equaliser, calibrates_levels, removes_pickup)

    def read(self, link: LinkEstimate | None) -> Demodulation | None:
        """Read the payloads, or return None if every frame is lost. Hum is left in if they are better with it."""
        if link is None:
            return None
        demodulation = Demodulation(self.sampler, link, self.starts, self.options)
        with_hum = self.read(self.estimate(link.equaliser, removes_pickup=False)) if link.pickup else None
        if not demodulation.payloads:
            return with_hum
        if (
            with_hum is not None
            and with_hum.keeps_as_many(demodulation)
            and is_better(with_hum.trial, demodulation.trial)
        ):
            return with_hum
        return demodulation
