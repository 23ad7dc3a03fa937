"""The scores of a run on the simulated bench, kept so that they can be counted again under other rules."""

from dataclasses import dataclass, replace

import numpy as np

import ocdma_bench as ob
from ocdma_bench.measurement.counting import Count
from ocdma_bench.statistics.gains import Gains
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.records import SegmentInfo


@dataclass(frozen=True)
class Recording:
    info: SegmentInfo
    scores: list

    @classmethod
    def of(cls, overrides, seed, captures):
        """Measure at least so many captures, and keep exactly that many."""
        updates = []
        with ob.Bench.open(overrides=overrides | {"simulation.seed": seed, "frame.seed": seed}) as bench:
            frame_bits = bench.transmitter.frame.payload_symbols * bench.transmitter.code.bits_per_symbol
            bits = captures * bench.settings.scope.frames * frame_bits
            bench.measure(bits=bits, workers=1, progress=updates.append)
        return cls(updates[0].info, [update.analysis.score for update in updates[:captures]])

    def result(self, captures=None, target_ber=None):
        """Return the result of the first captures, or of fewer if a verdict on the target ends the count."""
        scores = self.scores[:captures]
        bits = sum(tally.bits for score in scores for tally in score.tallies.values())
        totals = Count(self.info, StopRule(bits=bits, target_ber=target_ber)).totals
        for _ in totals.count(scores, lambda score: score):
            pass
        return totals.results()[0]

    def without_gains(self):
        """Return the same counts as a run file without gains holds them."""
        scores = []
        for score in self.scores:
            tallies = {name: replace(tally, gains=Gains()) for name, tally in score.tallies.items()}
            scores.append(replace(score, tallies=tallies))
        return Recording(self.info, scores)


def true_bers(recordings):
    """Return the BER of all the recordings together, pooled and for each user."""
    results = [recording.result() for recording in recordings]
    user_errors = np.sum([[user.errors for user in result.per_user] for result in results], axis=0)
    user_bits = sum(result.per_user[0].bits for result in results)
    return user_errors.mean() / user_bits, user_errors / user_bits
