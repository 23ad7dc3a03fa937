# FORWARD: use ocdma_bench.storage.runfile
from ocdma_bench.storage.runfile.writing.replacing import latest_run, recording, resuming

__all__ = ["latest_run", "recording", "resuming"]
