"""Small made-up runs, in which every value follows from the capture's index."""

import numpy as np

from instruments.trace import Trace
from ocdma_bench.statistics.tally import count_errors
from ocdma_bench.storage.records import Capture, Score, SegmentInfo
from ocdma_bench.storage.runfile import RunReader, RunWriter

MATRIX = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]], np.uint8)


def info(origin="simulated"):
    settings = {"attenuator": {"attenuation_db": 12.5}, "code": {}, "note": "Müller"}
    return SegmentInfo(settings, MATRIX, (1, 2, 3), {"version": 1, "payload_symbols": 40}, 5e6, origin, ("fda",))


def capture(index, samples=3000):
    """Return a capture with `index % 3` errors, and its score."""
    rng = np.random.default_rng(index)
    trace = Trace(rng.integers(-9999, 9999, samples, np.int16), 1e-4, 0.25, 2e-8, -1e-6, (-32000, 32000), "CH1", ("w",))
    payload = rng.integers(0, 2, (40, 3), np.uint8)
    decoded = payload.copy()
    decoded[: index % 3, 1] ^= 1
    utc = "2026-01-01T00:00:00Z"
    score = Score(index, utc, samples, 1, 0, {"fda": count_errors(payload, decoded)}, {"hints": []}, 1e-5)
    return Capture(index, utc, trace, payload, 1e-5, ("retried",)), score


def write_run(path, segments=2, captures=3, **options):
    with RunWriter.create(path, kind="measure", **options) as writer:
        for _ in range(segments):
            number = writer.begin_segment(info())
            for index in range(captures):
                writer.add_capture(number, *capture(index))
            writer.add_event("a line", number)
            writer.finish_segment(number, [{"errors": 3}], "bits")
    return path


def contents(path):
    """Return all that the reader gives, in a form that can be compared."""
    with RunReader(path) as run:
        items = [run.kind, run.note, [event["text"] for event in run.events]]
        for segment in run.segments:
            items += [repr(segment.info), segment.stopped_by, segment.results, list(segment.scores())]
            for kept in map(segment.capture, range(segment.count)):
                trace = kept.trace
                items += [trace.codes.dtype, trace.codes.tobytes(), trace.scale_v, kept.payload.tobytes()]
    return items


def assert_as_written(segment, positions, samples=3000):
    for position in positions:
        expected, score = capture(position, samples)
        assert segment.score(position) == score
        np.testing.assert_array_equal(segment.capture(position).trace.codes, expected.trace.codes)
