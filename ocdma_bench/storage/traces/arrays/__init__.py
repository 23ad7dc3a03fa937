"""Arrays that a script saved: NumPy, MATLAB and plain HDF5. The way in is `variables.read_arrays`.

`files.py` gives the variables of any such file, with `matlab.py` for MATLAB's own format. `variables.py` then decides
which of them are signals, times and settings.
"""
