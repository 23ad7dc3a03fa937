# FORWARD: use ocdma_bench.bench.capture.planning.plan
from ocdma_bench.bench.capture.planning.plan import plan_capture
from ocdma_bench.bench.capture.planning.plan import plan_from_limits as plan_timing

__all__ = ["plan_capture", "plan_timing"]
