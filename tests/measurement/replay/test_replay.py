"""A replay must say of each count what the run said, and nothing that is no longer true."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import ndtr

import ocdma_bench as ob
from instruments.trace import Trace
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.measurement.counting import Count
from ocdma_bench.measurement.replay.scope_files import ScopePart
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader, RunWriter

SMALL = {"frame.payload_symbols": 256}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_a_missed_target_is_missed_again(cli, path):
    measured = cli("measure", "--target-ber", "1e-5", "--out", path, "--json")
    again = cli("replay", path, "--json")
    assert again.status == 1
    assert again.json["verdict"] == "fail"
    assert again.json == measured.json
    other = ob.replay(path, decoder="mf")
    assert other.bits == measured.json["bits"]
    assert other.verdict == "fail"
    assert other.stopped_by == "end_of_file"


def test_a_recording_whose_settings_changed_names_them_and_skips_empty_counts(cli, path):
    with ob.Bench.open(overrides=SMALL) as bench, RunWriter.create(path, kind="measure", note="fibre B") as writer:
        for attenuation_db in (9, 10, 11):
            bench.attenuator.attenuation_db = attenuation_db
            if attenuation_db == 10:
                Count(simulated_capturer(Request(bench.transmitter, 0)).info, StopRule(), writer=writer)
            else:
                bench.count(StopRule(bits=1), writer=writer)
    outcome = cli("replay", path, "--json", "--out", path.with_name("again.h5"))
    assert [result["point"] for result in outcome.json] == [{"attenuator.attenuation_db": db} for db in (9, 11)]
    assert outcome.err == ""
    with RunReader(path.with_name("again.h5")) as run:
        assert run.note == "fibre B"


def test_a_point_measured_again_counts_once_and_an_unfinished_one_is_marked(cli, path):
    with ob.Bench.open(overrides=SMALL) as bench, RunWriter.create(path, kind="campaign") as writer:
        for key, (point, ending) in enumerate([(0, "failed"), (0, "bits"), (1, None)]):
            acquisition = simulated_capturer(Request(bench.transmitter, key, point={"repeat": point}))
            segment = writer.begin_segment(acquisition.info, {"point": point, "attempt": key})
            analysis = Analyser(acquisition.info).analyse(acquisition.capture(0))
            writer.add_capture(segment, analysis.capture, analysis.score)
            if ending:
                writer.finish_segment(segment, [], ending)
    with pytest.warns(UserWarning, match="Left out: 1 earlier attempt"):
        assert [(result.point["repeat"], result.stopped_by) for result in ob.replay(path)] == [
            (0, "bits"),
            (1, "end_of_file"),
        ]
    assert "end_of_file" in cli("replay", path).out


def test_stored_counts_never_stand_in_for_a_users_own_decoder(path):
    class Constant:
        def __init__(self, bit):
            self.bit = bit

        def decode(self, y):
            return np.full((len(y), 13), self.bit, np.uint8)

    with ob.Bench.open(overrides=SMALL) as bench, RunWriter.create(path, kind="measure", keep="none") as writer:
        bench.count(StopRule(bits=1), decoder=Constant(0), writer=writer)
    with pytest.raises(ob.InputError, match="did not keep"):
        ob.replay(path, decoder=Constant(1))


def test_segments_of_a_scope_file_are_said_to_repeat_one_pattern():
    settings = load_settings(None, SMALL)
    transmitter = Transmitter(settings)
    levels = np.tile(transmitter.levels(transmitter.payload())[0], 3).repeat(4)
    rng = np.random.default_rng(1)
    traces = [Trace(levels + rng.normal(0, 0.4, len(levels)), 1.0, 0.0, 1 / 20e6) for _ in range(2)]
    part = ScopePart({"": traces}, settings)
    (result,) = Count(part.analyser.info, StopRule()).run(part.analyser.analyse(part.capture(n)) for n in range(2))
    assert result.errors > 0
    assert result.distinct_symbols == 256
    assert "the same 256 symbols" in result.hints[-1]


def test_a_pattern_listed_many_times_counts_as_one_period(tmp_path):
    bits = np.tile(prbs(7, 127), 40)
    (bits.repeat(4) + np.random.default_rng(1).normal(0, 0.1, len(bits) * 4)).astype("<f4").tofile(tmp_path / "scope")
    np.savetxt(tmp_path / "bits.txt", bits, fmt="%d")
    options = {"raw": "float32", "sample_rate_hz": 20e6}
    result = ob.replay(tmp_path / "scope", pattern=tmp_path / "bits.txt", **options)
    assert result.errors == 0
    assert result.distinct_symbols == 127
    assert ob.replay(tmp_path / "scope", pattern=bits, **options) == result


def test_a_pattern_is_judged_and_saved_and_its_run_file_replays(cli, tmp_path, path):
    bits = np.tile(prbs(7, 127), 80)
    (bits.repeat(4) + np.random.default_rng(1).normal(0, 0.45, len(bits) * 4)).astype("<f4").tofile(tmp_path / "scope")
    np.savetxt(tmp_path / "bits.txt", bits, fmt="%d")
    raw = ("replay", tmp_path / "scope", "--raw", "float32", "--sample-rate", "20e6", "--json", "--overwrite")
    for sent, target, verdict in ((("--prbs", "7"), 1e-3, "fail"), (("--pattern", tmp_path / "bits.txt"), 0.1, "pass")):
        first = cli(*raw, *sent, "--target-ber", target, "--out", path).json
        assert first["verdict"] == verdict
        assert first["errors"] > 0
        assert cli("replay", path, "--json").json == first


def test_a_short_pattern_gives_a_useful_interval_around_the_closed_form(tmp_path):
    random = np.random.default_rng(1)
    bits = random.integers(0, 2, 32)
    samples = np.tile(bits, 2000).repeat(4) + random.normal(0, 0.45, 32 * 2000 * 4)
    samples.astype("<f4").tofile(tmp_path / "scope")
    np.savetxt(tmp_path / "bits.txt", bits, fmt="%d")
    low, high = ob.replay(
        tmp_path / "scope", pattern=tmp_path / "bits.txt", raw="float32", sample_rate_hz=20e6
    ).ber_interval
    assert low < ndtr(-0.5 / 0.225) < high < 2 * low


def test_the_channel_decoded_is_named_with_those_that_were_passed_over(cli, tmp_path):
    rng = np.random.default_rng(1)
    drive = np.tile(prbs(7, 127), 40).repeat(4) + rng.normal(0, 0.01, 127 * 160)
    columns = np.c_[np.arange(len(drive)) / 20e6, rng.normal(size=len(drive)), drive, drive]
    np.savetxt(tmp_path / "scope.csv", columns, delimiter=",", header="time,CH1,CH2,CH3", comments="")
    result = ob.replay(tmp_path / "scope.csv", prbs=7)
    assert result.channel == "CH2"
    assert result.hints[0].values["also"] == "CH3"
    assert result.hints[0].values["unlocked"] == "CH1"
    assert "Channel:        CH3" in cli("replay", tmp_path / "scope.csv", "--prbs", 7, "--channel", "CH3").out


def test_what_was_sent_never_stands_in_for_a_received_signal_that_does_not_lock(tmp_path):
    sent = np.tile(prbs(7, 127), 40).repeat(4).astype(float)
    savemat(tmp_path / "scope.mat", {"rx": np.random.default_rng(1).normal(size=len(sent)), "tx": sent, "Fs": 20e6})
    with pytest.raises(ob.NoLockError, match="not tried: tx"):
        ob.replay(tmp_path / "scope.mat", prbs=7)
    assert ob.replay(tmp_path / "scope.mat", prbs=7, channel="tx").errors == 0


def test_what_a_reader_leaves_out_of_a_file_reaches_the_result(tmp_path):
    sent = np.tile(prbs(7, 127), 40).repeat(4) + np.random.default_rng(1).normal(0, 0.01, 127 * 160)
    savemat(tmp_path / "scope.mat", {"rx": sent * (1 + 1j), "monitor": sent, "Fs": 20e6})
    result = ob.replay(tmp_path / "scope.mat", prbs=7)
    assert result.channel == "monitor"
    assert any("rx" in hint and "complex" in hint for hint in result.hints)
