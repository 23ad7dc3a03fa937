"""What every part of a recording offers, whether it comes from a run file or from a scope file.

A part is the captures that were taken at one setting, and so make one count. A run file has a part for each of its
segments. A scope file, or an array, has one.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

from ocdma_bench.errors import BenchError
from ocdma_bench.measurement.analysis import Analyser, Analysis
from ocdma_bench.measurement.patterns import PatternAnalyser
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.records import Capture, SegmentInfo

END_OF_FILE = "end_of_file"
"""A result gives this as `stopped_by` if its count ended only because the recording did."""


class Part(ABC):
    """A part gives its captures by index, from 0 to `length - 1`, in any order and from any thread."""

    name: str
    """Messages call the part by this name."""
    length: int
    """This many captures were taken."""
    kept: int
    """This many of them still have their samples. A run may have kept only the scores of the others."""
    target_ber: float | None = None
    """The part was counted against this BER when it was recorded."""
    channels: tuple[str, ...] = ()
    """These channels could be decoded, if there is a choice to make."""
    refusal: BenchError | None = None
    """This says why the part cannot be counted. Its captures can be looked at all the same."""

    @property
    @abstractmethod
    def analyser(self) -> Analyser | PatternAnalyser:
        """Return the analyser of the part's captures. Raises `InputError` if they cannot be decoded as was asked."""

    @property
    @abstractmethod
    def info(self) -> SegmentInfo:
        """Return the description under which the part's scores are counted."""

    @abstractmethod
    def capture(self, index: int) -> Capture | None:
        """Return a capture's samples, or None if they were not kept."""

    @abstractmethod
    def to_count(self, index: int) -> Capture | Analysis:
        """Return what `analyser.analyse` is to be given: the capture, or its stored score where that must be used."""

    @property
    def ending(self) -> str:
        """Return what a result gives as `stopped_by` once all the captures are counted."""
        return END_OF_FILE

    @property
    def counted_by_other_receiver(self) -> bool:
        """Return whether the part has stored counts, and they are those of another receiver than today's."""
        return False

    def validate(self) -> None:
        """Raise `InputError` now if the captures cannot be decoded as was asked."""
        _ = self.analyser

    def stored_results(self) -> list[Result]:
        """Return the results that were stored with the part, without decoding anything."""
        return []

    def analyse_for_viewing(self, index: int) -> Analysis:
        """Return the analysis of a capture, with the score that a count would give it.

        Where the stored score must be used, samples that were kept still go through the receiver, so that there is
        something to plot.
        """
        source = self.to_count(index)
        if isinstance(source, Analysis) and source.capture is not None:
            return replace(self.analyser.analyse(source.capture), score=source.score)
        return self.analyser.analyse(source)
