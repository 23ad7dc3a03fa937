# FORWARD: use ocdma_bench.bench.preflight.findings
from ocdma_bench.bench.preflight.findings import with_conditions

__all__ = ["with_conditions"]
