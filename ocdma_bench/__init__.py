"""A hardware-in-the-loop test bench for overloaded optical CDMA.

The names in `__all__` are the public surface. They load on first use, so that `ocdma-bench --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ocdma_bench.version import __version__ as __version__

__all__ = [
    "Bench", "BenchError", "Code", "DecodedCapture", "InputError", "NoLockError", "Result", "Run", "SafetyError",
    "make_decoder", "open_run", "plot", "read_trace", "recover_chips", "replay", "run_campaign", "simulate",
    "to_dataframe",
]  # fmt: skip

if TYPE_CHECKING:
    from ocdma_bench.awgn.simulate import simulate
    from ocdma_bench.bench.bench import Bench
    from ocdma_bench.campaign.run import run_campaign
    from ocdma_bench.coding.code import Code
    from ocdma_bench.coding.decoders.registry import make_decoder
    from ocdma_bench.errors import BenchError, InputError, NoLockError, SafetyError
    from ocdma_bench.figures import plot
    from ocdma_bench.link.receive.recover_chips import recover_chips
    from ocdma_bench.measurement.arrays import DecodedCapture, Run, open_run
    from ocdma_bench.measurement.export import to_dataframe
    from ocdma_bench.measurement.replay.replay import replay
    from ocdma_bench.statistics.result import Result
    from ocdma_bench.storage.traces import read_trace
else:
    _HOMES = {
        "awgn.simulate": ["simulate"],
        "bench.bench": ["Bench"],
        "campaign.run": ["run_campaign"],
        "coding.code": ["Code"],
        "coding.decoders.registry": ["make_decoder"],
        "errors": ["BenchError", "InputError", "NoLockError", "SafetyError"],
        "link.receive.recover_chips": ["recover_chips"],
        "measurement.arrays": ["DecodedCapture", "Run", "open_run"],
        "measurement.export": ["to_dataframe"],
        "measurement.replay.replay": ["replay"],
        "statistics.result": ["Result"],
        "storage.traces": ["read_trace"],
    }

    def __getattr__(name: str) -> object:
        if name == "plot":
            return import_module(f"{__name__}.figures.plot")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
