"""Which kernels a first measurement compiles, and how long each takes.

python tests/benchmarks/bench_compile.py
"""

import os
import tempfile
import time


def main():
    from numba.core import event

    class Timer(event.Listener):
        """It prints the CPU time of each outermost compilation, which includes that of the functions it calls."""

        def __init__(self):
            self.starts_s = []
            self.total_s = 0.0

        def on_start(self, report):
            self.starts_s.append(time.thread_time())

        def on_end(self, report):
            taken_s = time.thread_time() - self.starts_s.pop()
            if not self.starts_s:
                function = report.data["dispatcher"].py_func
                print(f"{taken_s:5.2f} s  {function.__module__}.{function.__name__}")
                self.total_s += taken_s

    timer = Timer()
    with event.install_listener("numba:compile", timer):
        import ocdma_bench as ob

        with ob.Bench.open() as bench:
            bench.measure(workers=1)
    print(f"{timer.total_s:5.2f} s  in all, on one core")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # numba reads this when it is imported.
        main()
