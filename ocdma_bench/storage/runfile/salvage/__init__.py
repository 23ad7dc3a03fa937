"""Making a sound run file of all that verifies in a damaged one. The way in is `salvage`.

`scanning.py` finds the datasets in the file's bytes, `remains.py` tells by their checksums which is which, and
`copying.py` writes those to a new file and reports what is lost.
"""

from ocdma_bench.storage.runfile.salvage.copying import Salvage, salvage

__all__ = ["Salvage", "salvage"]
