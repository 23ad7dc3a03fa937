"""The one engine that feeds every count, in `measure`, campaigns, replay and the GUI.

A *source* gives the captures of one count by index. There are three kinds: instruments (`bench/instrument_source.py`),
a simulation (`bench/simulated_source.py`) and a file (`measurement/replay/`). The scheduler has a pool of workers
prepare a source's captures in *blocks*, ahead of the count, and hands their analyses over in order. What the count
never asks for is dropped, so no result depends on the number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Generic, TypeVar

from instruments.cancelling import check_cancelled
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.parallel import LookAhead, Pool

Prepared = TypeVar("Prepared")
"""What a worker makes of one capture."""


class Source(ABC, Generic[Prepared]):
    """The captures of one count. All its methods are called on the thread that counts."""

    @abstractmethod
    def blocks(self, first: int) -> Iterable[range]:
        """Give the indices from `first` on that will probably be wanted, in the blocks that one task prepares.

        A block must depend only on where it begins. A source that has no capture at `first` gives no block.
        """

    @abstractmethod
    def task(self, block: range) -> Callable[[], Sequence[Prepared]]:
        """Return the call with which a worker prepares the captures of `block`."""

    @abstractmethod
    def deliver(self, prepared: Prepared) -> Analysis:
        """Return the analysis of a capture that is about to be counted."""

    def raise_fault(self) -> None:
        """Raise whatever has gone wrong while the count waits for a worker. Only instruments can have such a fault."""


_Block = tuple[Source[Any], range]


class Scheduler:
    """Runs ahead of one count after another. Close it, so that the workers stop."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._ahead = LookAhead(pool, _task_for)

    def analyses(
        self, source: Source[Any], first: int = 0, upcoming: Callable[[], Iterable[Source[Any]]] = tuple
    ) -> Iterator[Analysis]:
        """Yield the analyses of `source` from index `first` on, for as long as it has any.

        `upcoming` gives the sources that will probably be counted next. Workers that have nothing left to do for this
        count begin on those.
        """
        index = first
        while True:
            wanted = list(islice(_blocks_in_order(source, index, upcoming), self._pool.look_ahead))
            if not wanted or wanted[0][0] is not source:
                return
            for prepared in self._ahead.first_of(wanted, source.raise_fault):
                check_cancelled()
                yield source.deliver(prepared)
                index += 1

    def close(self) -> None:
        """Drop the work that was begun ahead."""
        self._ahead.close()


def _task_for(block: _Block) -> Callable[[], Sequence[Any]]:
    source, indices = block
    return source.task(indices)


def _blocks_in_order(
    source: Source[Any], first: int, upcoming: Callable[[], Iterable[Source[Any]]]
) -> Iterator[_Block]:
    for indices in source.blocks(first):
        yield source, indices
    for later in upcoming():
        for indices in later.blocks(0):
            yield later, indices
