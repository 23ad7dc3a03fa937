"""Emulated instruments in front of the simulated optics. The way in is `EmulatedBench`.

`choosing.py` decides which instruments are emulated and with what settings. `emulated_bench.py` serves them, and writes
the bench file that reaches them.
"""

from ocdma_bench.bench.emulation.emulated_bench import EmulatedBench, is_untouched_bench_file

__all__ = ["EmulatedBench", "is_untouched_bench_file"]
