"""The counts of a run file, as parts that can be decoded again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import OWN_EQUALISER, Analyser, Analysis, DecoderChoice
from ocdma_bench.measurement.counting import stored_results
from ocdma_bench.measurement.patterns import PatternAnalyser
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.statistics.summary import format_ber
from ocdma_bench.storage.records import Capture, SegmentInfo
from ocdma_bench.storage.runfile import RunReader, Segment

_OTHER_RECEIVER = "other_receiver"


class RunPart:
    """One segment, decoded with the receiver settings that `settings` gives explicitly and otherwise as recorded.

    If some of its samples were not kept, the rest alone would give a biased BER, so its stored counts stand.
    """

    def __init__(
        self,
        segment: Segment,
        point: dict[str, Any],
        settings: Settings,
        decoder: DecoderChoice = None,
        equaliser: OwnEqualiser | None = None,
    ) -> None:
        self.segment = segment
        self.length = segment.count
        self.decoder = decoder
        self._equaliser = equaliser
        self.name = f"Segment {segment.number}" + "".join(f", {key} = {value}" for key, value in point.items())
        self.counts_stand = segment.kept < segment.count
        self.target_ber = next((result["target_ber"] for result in segment.results), None)
        self.point = point
        self._changes = settings.receiver.model_dump(mode="json", exclude_unset=True)

    def use_first_decoder(self) -> None:
        """Unless one was asked for: the first built-in decoder of the run, or else that of its settings."""
        if self.decoder is None and "decoder" not in self._changes:
            info = self.segment.info
            self.decoder = next((n for n in info.decoders if n in DECODER_NAMES), info.settings["receiver"]["decoder"])

    @cached_property
    def analyser(self) -> Analyser | PatternAnalyser:
        """Raises `InputError` if the segment cannot be decoded as asked."""
        info = self.segment.info
        decoder = self.decoder
        if decoder is None and "decoder" not in self._changes:
            decoder = info.decoders
            if unknown := [name for name in info.decoders if name not in DECODER_NAMES]:
                raise InputError(
                    f"This run was decoded by '{unknown[0]}', which is not built in. Give the decoder to use."
                )
        info = replace(info, settings=info.settings | {"receiver": info.settings["receiver"] | self._changes})
        analyser = (PatternAnalyser if info.pattern else Analyser)(info, decoder, self._equaliser)
        if self.counts_stand and self._stored_names(analyser) is None:
            raise InputError(
                "This run did not keep the samples of every capture, and the rest alone would give a biased BER. "
                "Replay it with its own receiver settings and built-in decoders, or record again keeping all captures."
            )
        return analyser

    @cached_property
    def info(self) -> SegmentInfo:
        """The scores are counted under this description."""
        stored = self.segment.info
        info = self.analyser.info
        if self.counts_stand:
            info = replace(stored, decoders=self._stored_names(self.analyser) or ())
        # A receiver setting that was swept and is now replaced must not go on labelling the point.
        used = {f"receiver.{key}": value for key, value in info.settings["receiver"].items()}
        used["receiver.decoder"] = ",".join(info.decoders)
        point = {key: used.get(key, value) for key, value in self.point.items()}
        hints = [hint for hint in info.hints if hint.kind != _OTHER_RECEIVER or not self.counted_otherwise]
        return replace(info, point=point, hints=(*([self._other_receiver()] if self.counted_otherwise else []), *hints))

    @property
    def counted_otherwise(self) -> bool:
        """Whether the stored counts are those of another receiver than today's."""
        info = self.segment.info
        return info.receiver_version != RECEIVER_VERSION or OWN_EQUALISER in info.diagnostics

    @property
    def ending(self) -> str:
        ending = self.segment.stopped_by
        same = self._stored_names(self.analyser) and (self.counts_stand or not self.counted_otherwise)
        if ending is None or (ending in ("errors", "target_ber") and not same):
            return "end_of_file"  # Another receiver need not meet the rule that ended the run.
        return ending

    def stored(self, position: int) -> Capture | Analysis:
        capture = self.segment.capture(position)
        if capture is not None and not self.counts_stand:
            return capture
        score = self.segment.score(position)
        tallies = {name: score.tallies[name] for name in self.info.decoders if score.frames}
        return Analysis(replace(score, tallies=tallies), capture)

    def _stored_names(self, analyser: Analyser | PatternAnalyser) -> tuple[str, ...] | None:
        """Return what the run calls the decoders of `analyser`, or None unless it is set as the run was.

        A user's own decoder may have been edited since the run, whatever its name.
        """
        old = self.segment.info
        new = analyser.info
        names = {analyser.name_of(name): name for name in old.decoders if name in DECODER_NAMES}
        same = analyser.built_in and old.settings == new.settings and names.keys() >= set(new.decoders)
        return tuple(names[name] for name in new.decoders) if same else None

    def _other_receiver(self) -> Hint:
        version = self.segment.info.receiver_version
        own = OWN_EQUALISER in self.segment.info.diagnostics
        receiver = "receiver {version} with a user's equaliser" if own else "receiver {version}"
        if self.counts_stand:
            words = f"Not all samples were kept, so these are the counts that {receiver} stored."
            return Hint(_OTHER_RECEIVER, words, version=version)
        results = stored_results(self.segment)
        stored = [{key: getattr(r, key) for key in ("decoder", "bits", "errors", "frames_lost")} for r in results]
        counts = [f"{r.decoder}: {r.errors:,} errors in {r.bits:,} bits, BER {format_ber(r)}" for r in results]
        words = f"Decoded again by receiver {RECEIVER_VERSION}. The run was counted by {receiver}, which stored "
        words += "; ".join(counts or ["no lock"]).replace("{", "{{").replace("}", "}}") + "."
        return Hint(_OTHER_RECEIVER, words, stored=stored, version=version)


def run_parts(
    run: RunReader, settings: Settings, decoder: DecoderChoice, equaliser: OwnEqualiser | None
) -> list[RunPart]:
    # Turning a knob in the GUI leaves counts that were cancelled before their first capture.
    segments = [each for each in last_attempts(run) if each.count or each.info.point]
    points = points_of(segments)
    return [RunPart(segment, points[segment.number], settings, decoder, equaliser) for segment in segments]


def last_attempts(run: RunReader) -> list[Segment]:
    """The segments that count: of a campaign's point that was measured again, only the last."""
    return list({(segment.tag or {}).get("point", -1 - segment.number): segment for segment in run.segments}.values())


def flat_settings(segment: Segment) -> dict[str, Any]:
    sections = {name: keys for name, keys in segment.info.settings.items() if isinstance(keys, dict)}
    return {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}


def points_of(segments: Sequence[Segment]) -> dict[int, dict[str, Any]]:
    """By segment number, the swept settings; outside a campaign, those that differ between the segments."""
    if any(segment.info.point for segment in segments):
        return {segment.number: segment.info.point for segment in segments}
    settings = {segment.number: flat_settings(segment) for segment in segments}
    first = next(iter(settings.values()), {})
    varied = [key for key in first if any(other.get(key) != first[key] for other in settings.values())]
    return {number: {key: values.get(key) for key in varied} for number, values in settings.items()}
