"""What a result should say about the bench that it came from, beyond what its captures show."""

from dataclasses import asdict, replace

from ocdma_bench.bench.capture.timing import CapturePlan
from ocdma_bench.bench.preflight.findings import warning_hints
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.simulation.path import model_hints
from ocdma_bench.storage.records import SegmentInfo


def with_conditions(info: SegmentInfo, rig: Rig, plan: CapturePlan, power_w: float | None) -> SegmentInfo:
    """Add the detector's figures, the OSNR and the bench's hints to `info`.

    The hints say what the instruments could not confirm, what `check` would warn of, and what is beyond the simulation.
    """
    settings = plan.transmitter.settings
    loop = plan.loop
    detector = detector_of(settings)
    hints = [*rig.state_unconfirmed(), *warning_hints(settings, rig)]
    if rig.origin != "hardware":
        hints += model_hints(settings, detector, info.chip_rate_hz, loop.sample_rate_hz, loop.points)
    osnr_db = None if power_w is None else settings.amplifier.osnr_db(power_w, settings.laser.wavelength_nm)
    diagnostics = {} if osnr_db is None else {"osnr_db": osnr_db}
    return replace(info, hints=tuple(hints), diagnostics=diagnostics, detector=asdict(detector))
