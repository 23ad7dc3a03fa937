"""The captures of a recording, for the scheduler. Each is a block of its own, since a record can be very long."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ocdma_bench.coding.decoders.progress import OnFraction
from ocdma_bench.measurement.analysis import Analysis, SignalAnalyser
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.measurement.scheduler import Source
from ocdma_bench.storage.records import Capture


class FileSource(Source[Analysis]):
    """The captures of `part`, to be counted. Their samples come back from the workers only `with_samples`.

    `decoding` hears how far a long decode has come. It must be None for a cluster, to which it cannot be sent.
    """

    def __init__(self, part: Part, with_samples: bool = False, decoding: OnFraction | None = None) -> None:
        self._part = part
        self._with_samples = with_samples
        self._decoding = decoding

    def blocks(self, first: int) -> Iterator[range]:
        return (range(index, index + 1) for index in range(first, self._part.length))

    def task(self, block: range) -> Callable[[], list[Analysis]]:
        """Read the capture here, since the workers of a cluster cannot open the file."""
        capture = self._part.to_count(block.start)
        return partial(_score, self._part.analyser, capture, self._with_samples, self._decoding)

    def deliver(self, prepared: Analysis) -> Analysis:
        return prepared


class ViewedFileSource(FileSource):
    """The captures of `part` with all that plots need. Only workers in this process can prepare them."""

    def task(self, block: range) -> Callable[[], list[Analysis]]:
        return lambda: [self._part.analyse_for_viewing(block.start)]


def _score(
    analyser: SignalAnalyser[Any], capture: Capture | Analysis, with_samples: bool, decoding: OnFraction | None
) -> list[Analysis]:
    analysis = analyser.analyse(capture, decoding)
    return [Analysis(analysis.score, analysis.capture if with_samples else None)]
