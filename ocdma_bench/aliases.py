"""Type aliases that the whole package shares."""

import os

import numpy as np
from numpy.typing import NDArray

Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]
BitArray = NDArray[np.uint8]
"""An array that holds only 0 and 1."""
PathLike = str | os.PathLike[str]
