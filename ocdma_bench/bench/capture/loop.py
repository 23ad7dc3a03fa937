# FORWARD: use ocdma_bench.bench.capture.planning.loop
from ocdma_bench.bench.capture.planning.loop import RATE_TOLERANCE, Loop, nearest_loop

__all__ = ["RATE_TOLERANCE", "Loop", "nearest_loop"]
