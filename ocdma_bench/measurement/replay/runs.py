"""The segments of a run file, as parts that can be decoded again.

A segment is what a run stores of one count: the captures of one setting, their scores and their results. Its point is
the settings that set it apart from the other segments.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import OWN_EQUALISER, Analyser, Analysis, DecoderChoice
from ocdma_bench.measurement.counting import stored_results
from ocdma_bench.measurement.decoder_choice import DecoderPair
from ocdma_bench.measurement.patterns import PatternAnalyser
from ocdma_bench.measurement.replay.part import END_OF_FILE, Part
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings, flat_settings
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.statistics.point import varied_keys
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.summary import format_ber
from ocdma_bench.storage.records import Capture, SegmentInfo
from ocdma_bench.storage.runfile import RunReader, Segment
from ocdma_bench.text.labels import point_as_typed

_OTHER_RECEIVER = "other_receiver"
"""This kind of hint says that the stored counts are not those of today's receiver."""
_ENDINGS_THAT_DEPEND_ON_ERRORS = ("errors", "target_ber")


class RunPart(Part):
    """A run part is one segment. It is decoded as it was recorded, but for the receiver settings given in `settings`.

    If the samples of some captures were not kept, the rest alone would give a biased BER. The stored counts are then
    used, and the part cannot be decoded in any other way than it was.
    """

    def __init__(
        self,
        segment: Segment,
        point: dict[str, Any],
        settings: Settings,
        decoder: DecoderChoice | DecoderPair = None,
        equaliser: OwnEqualiser | None = None,
    ) -> None:
        self.name = f"Segment {segment.number}"
        if point:
            self.name += f", {point_as_typed(point)}"
        self.length = segment.count
        self.kept = segment.kept
        self.target_ber = next((result["target_ber"] for result in segment.results), None)
        self.use_stored_counts = segment.kept < segment.count
        self._segment = segment
        self._point = point
        self._decoder = decoder
        self._equaliser = equaliser
        self._receiver_changes = settings.receiver.model_dump(mode="json", exclude_unset=True)

    @cached_property
    def analyser(self) -> Analyser | PatternAnalyser:
        recorded = self._segment.info
        receiver = recorded.settings["receiver"] | self._receiver_changes
        info = replace(recorded, settings=recorded.settings | {"receiver": receiver})
        analyser_class = PatternAnalyser if info.pattern else Analyser
        analyser = analyser_class(info, self._choose_decoders(receiver["decoder"]), self._equaliser)
        if self.use_stored_counts and self._stored_decoder_names(analyser) is None:
            raise InputError(
                "This run did not keep the samples of every capture, and the rest alone would give a biased BER. "
                "Replay it with its own receiver settings and built-in decoders, or record again keeping all captures."
            )
        return analyser

    @cached_property
    def info(self) -> SegmentInfo:
        info = self.analyser.info
        if self.use_stored_counts:
            info = replace(self._segment.info, decoders=self._stored_decoder_names(self.analyser) or ())

        # A receiver setting that was swept and is now replaced must not go on labelling the point.
        used = {f"receiver.{key}": value for key, value in info.settings["receiver"].items()}
        used["receiver.decoder"] = ",".join(info.decoders)
        point = {key: used.get(key, value) for key, value in self._point.items()}

        hints = info.hints
        if self.counted_by_other_receiver:
            other_hints = [hint for hint in hints if hint.kind != _OTHER_RECEIVER]
            hints = (self._other_receiver_hint(), *other_hints)
        return replace(info, point=point, hints=hints)

    @property
    def counted_by_other_receiver(self) -> bool:
        info = self._segment.info
        return info.receiver_version != RECEIVER_VERSION or OWN_EQUALISER in info.diagnostics

    @property
    def ending(self) -> str:
        ending = self._segment.stopped_by
        if ending is None:
            return END_OF_FILE
        # Another receiver or decoder makes other errors, so it need not meet the rule that ended the run.
        if ending in _ENDINGS_THAT_DEPEND_ON_ERRORS and not self._gives_the_stored_counts():
            return END_OF_FILE
        return ending

    def capture(self, index: int) -> Capture | None:
        return self._segment.capture(index)

    def to_count(self, index: int) -> Capture | Analysis:
        capture = self.capture(index)
        if capture is not None and not self.use_stored_counts:
            return capture
        score = self._segment.score(index)
        tallies = {}
        if score.frames:
            tallies = {name: score.tallies[name] for name in self.info.decoders}
        return Analysis(replace(score, tallies=tallies), capture)

    def stored_results(self) -> list[Result]:
        return [replace(result, point=self._point) for result in stored_results(self._segment)]

    def _choose_decoders(self, in_settings: str) -> DecoderChoice:
        """Return the decoders that were asked for, and otherwise those that the run used.

        The decoder `in_settings` comes before the run's if the caller changed that setting.
        """
        recorded = self._segment.info.decoders
        if "decoder" in self._receiver_changes:
            recorded = (in_settings,)
        if isinstance(self._decoder, DecoderPair):
            return self._decoder.names(recorded, in_settings)
        if self._decoder is not None:
            return self._decoder
        unknown = [name for name in recorded if name not in DECODER_NAMES]
        if unknown:
            raise InputError(f"This run was decoded by '{unknown[0]}', which is not built in. Give the decoder to use.")
        return recorded

    def _gives_the_stored_counts(self) -> bool:
        if not self._stored_decoder_names(self.analyser):
            return False
        return self.use_stored_counts or not self.counted_by_other_receiver

    def _stored_decoder_names(self, analyser: Analyser | PatternAnalyser) -> tuple[str, ...] | None:
        """Return what the run calls the decoders of `analyser`, or None unless it is set as the run was.

        A user's own decoder never counts as the same, since it may have been edited since the run, whatever its name.
        """
        recorded = self._segment.info
        if not analyser.built_in or analyser.info.settings != recorded.settings:
            return None
        stored_names = {analyser.name_of(name): name for name in recorded.decoders if name in DECODER_NAMES}
        if any(name not in stored_names for name in analyser.info.decoders):
            return None
        return tuple(stored_names[name] for name in analyser.info.decoders)

    def _other_receiver_hint(self) -> Hint:
        """Say which receiver counted the run and, if it is being decoded again, what that receiver stored."""
        version = self._segment.info.receiver_version
        receiver = "receiver {version}"
        if OWN_EQUALISER in self._segment.info.diagnostics:
            receiver += " with a user's equaliser"
        if self.use_stored_counts:
            words = f"Not all samples were kept, so these are the counts that {receiver} stored."
            return Hint(_OTHER_RECEIVER, words, version=version)

        results = stored_results(self._segment)
        fields = ("decoder", "bits", "errors", "frames_lost")
        stored = [{field: getattr(result, field) for field in fields} for result in results]
        counts = "; ".join(map(_count_text, results)) or "no lock"
        # A hint's words are a template, and a user's decoder may have braces in its name.
        counts = counts.replace("{", "{{").replace("}", "}}")
        words = (
            f"Decoded again by receiver {RECEIVER_VERSION}. The run was counted by {receiver}, which stored {counts}."
        )
        return Hint(_OTHER_RECEIVER, words, stored=stored, version=version)


def _count_text(result: Result) -> str:
    return f"{result.decoder}: {result.errors:,} errors in {result.bits:,} bits, BER {format_ber(result)}"


def run_parts(
    run: RunReader, settings: Settings, decoder: DecoderChoice | DecoderPair, equaliser: OwnEqualiser | None
) -> list[RunPart]:
    """Return a part for each segment of `run` that counts."""
    # Turning a knob in the GUI leaves counts that were cancelled before their first capture. Those are left out.
    segments = [segment for segment in last_attempts(run) if segment.count or segment.info.point]
    points = points_of(segments)
    return [RunPart(segment, points[segment.number], settings, decoder, equaliser) for segment in segments]


def last_attempts(run: RunReader) -> list[Segment]:
    """Return the segments of `run`, with only the last attempt at a campaign's point that was measured again."""
    latest = {}
    for segment in run.segments:
        tag = segment.tag or {}
        if "point" in tag:
            latest["point", tag["point"]] = segment
        else:
            latest["segment", segment.number] = segment
    return list(latest.values())


def points_of(segments: Sequence[Segment]) -> dict[int, dict[str, Any]]:
    """Return each segment's point by its number: the swept settings or, outside a campaign, those that differ."""
    if any(segment.info.point for segment in segments):
        return {segment.number: segment.info.point for segment in segments}
    settings = {segment.number: flat_settings(segment.info.settings) for segment in segments}
    varied = varied_keys(settings.values())
    return {number: {key: values.get(key) for key in varied} for number, values in settings.items()}
