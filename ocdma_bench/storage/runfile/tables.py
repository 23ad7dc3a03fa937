# FORWARD: use ocdma_bench.storage.runfile.writing.tables
from ocdma_bench.storage.runfile.writing.tables import OpenTables

__all__ = ["OpenTables"]
