"""A Dask cluster as a pool. Dask itself runs again the tasks of a worker that dies."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.parallel.pool import Pool
from ocdma_bench.version import __version__

CONNECT_TIMEOUT_S = 10.0


class _ClusterFuture:
    """Dask's future, with a `cancel` that does not wait for the scheduler, which may be gone."""

    def __init__(self, future: Any) -> None:
        self.result = future.result
        self.exception = future.exception
        self.cancel = future.release


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """Give the workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client, KilledWorker
        from distributed.protocol.pickle import dumps
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "ocdma-bench[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except TypeError:
        raise InputError(f"{address!r} is not a scheduler's address. Write it like tcp://HOST:8786.") from None
    except (OSError, ValueError) as error:
        raise BenchError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, or check the address."
        ) from None

    def submit(call: Callable[[], Any]) -> Any:
        try:
            packed = dumps(call)  # Packed here, so that a worker which cannot unpack it can say why.
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"Your decoder cannot be sent to a cluster ({error}). Run on local workers.") from None
        return _ClusterFuture(client.submit(_run_remotely, packed, __version__, pure=False))

    def workers() -> int:
        try:
            return sum(client.nthreads().values())
        except (OSError, AttributeError) as error:  # A client that has lost its scheduler has None in its place.
            raise CancelledError("the scheduler is gone") from error

    try:
        yield Pool(submit, workers)
    except (KilledWorker, CancelledError) as error:
        raise BenchError(f"The Dask cluster at {address} failed: {error}. Check its logs.") from None
    finally:
        _close_quietly(client)


def _close_quietly(client: Any) -> None:
    """Close a client. One that is trying to reach a lost scheduler would log a traceback of no use to a user."""
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True
    try:
        client.close()
    finally:
        log.disabled = was_disabled


def _run_remotely(packed: bytes, version: str) -> Any:
    """Make a pickled call on a worker, if that has the same version of this package."""
    if version != __version__:
        raise BenchError(f"A Dask worker has ocdma-bench {__version__}, not {version}. Install the same everywhere.")
    try:
        call = pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise BenchError(
            f"A Dask worker cannot load your decoder ({error}). Install it there, or define it in your script."
        ) from None
    return call()
