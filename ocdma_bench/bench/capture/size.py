# FORWARD: use ocdma_bench.bench.capture.planning.plan
from ocdma_bench.bench.capture.planning.plan import Size, size_of

__all__ = ["Size", "size_of"]
