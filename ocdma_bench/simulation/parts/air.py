"""A line of sight from a Lambertian source, and ambient light.

gain = (m + 1) area cos^m(emission) cos(incidence) / (2 pi distance^2),  m = -ln 2 / ln cos(half-power angle)
"""

from collections.abc import Iterator
from math import cos, log, pi, radians

from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.parts.base import OperatingPoint, Part

_NEAR_FIELD_GAIN = 0.1
"""The formula takes the beam to be even over the detector. Where that collects this much, it is about 5 % high."""


class Air(Part):
    """Free space. It loses what the detector does not collect, and a distance of 0 stands for no such path."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        simulation = self.simulation
        self.background_w = simulation.ambient_w
        self.on_axis_gain = 0.0
        if simulation.distance_m:
            order = -log(2) / log(cos(radians(simulation.half_power_angle_deg)))
            area_m2 = simulation.detector_area_mm2 * 1e-6
            self.on_axis_gain = (order + 1) * area_m2 / (2 * pi) / simulation.distance_m / simulation.distance_m
            aim = cos(radians(simulation.emission_angle_deg)) ** order * cos(radians(simulation.incidence_angle_deg))
            self.gain = min(self.on_axis_gain, 1.0) * aim

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        if self.on_axis_gain > _NEAR_FIELD_GAIN:
            yield Hint(
                "near-field",
                "At {distance_m:g} m the detector fills much of the beam, and the line-of-sight formula overstates "
                "what it collects. Set simulation.distance_m to 0 and give the loss as attenuator.attenuation_db.",
                distance_m=self.simulation.distance_m,
            )
