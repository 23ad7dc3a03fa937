"""A simulated measurement on a pool of workers."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.bench import simulated_source
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.measurement.analysis import Scoring
from ocdma_bench.parallel import open_pool
from ocdma_bench.statistics.stopping import StopRule
from tests.bench.rigs import SMALL, transmitter

NOISY = SMALL | {"attenuator.attenuation_db": 14, "simulation.fade_every": 7, "simulation.fade_db": 50}


def counts(result):
    return result.per_user, result.captures, result.frames_lost, result.snr_db, result.stopped_by, result.hints


@pytest.mark.parametrize("rule", [{"bits": 9000}, {"errors": 40}], ids=str)
@pytest.mark.slow
def test_any_number_of_workers_counts_what_the_live_pipeline_does(rule):
    with ob.Bench.open(overrides=NOISY) as bench:
        (expected,) = bench.count(StopRule.checked(**rule))
    assert expected.errors
    assert expected.frames_lost
    for number in (1, 2, 5):
        with ob.Bench.open(overrides=NOISY) as bench:
            assert counts(bench.measure(**rule, workers=number)) == counts(expected)


@pytest.mark.slow
def test_worker_processes_count_and_record_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(simulated_source, "_PROCESS_START_SAMPLES", 0)
    with ob.Bench.open() as one, ob.Bench.open() as two:
        expected = one.measure(bits=1.5e7, workers=1)
        assert two.measure(bits=1.5e7, workers=2, out=tmp_path / "run.h5") == expected
    assert ob.replay(tmp_path / "run.h5") == expected


@pytest.mark.parametrize("number", [1, 3])
def test_errors_inserted_in_mid_run_land_in_the_very_next_capture(number):
    errors = []

    def note(update):
        errors.append(update.results[0].errors)
        if len(errors) == 6:
            bench.insert_errors(2, 9)

    with ob.Bench.open(overrides=SMALL) as bench:
        bench.measure(bits=6000, progress=note, workers=number)
    assert np.diff(errors).nonzero()[0].tolist() == [5]
    assert errors[-1] == 9


def test_a_count_on_workers_is_the_same_and_has_whole_analyses_to_plot():
    updates = []
    with ob.Bench.open(overrides=NOISY) as alone, ob.Bench.open(overrides=NOISY) as pooled, open_pool(2) as pool:
        expected = alone.count(StopRule(bits=5000))
        assert pooled.count(StopRule(bits=5000), pool=pool, progress=updates.append) == expected
    assert updates[-1].analysis.is_whole


def test_a_count_on_another_process_has_its_first_capture_whole():
    job = simulated_source.Job(Request(transmitter()), Scoring(), "none", viewed=True)
    sent = pickle.loads(pickle.dumps(job))
    returned = pickle.loads(pickle.dumps(sent.run(range(1)) + sent.run(range(1, 2))))
    assert [analysis.is_whole for _, analysis in returned] == [True, False]


def test_a_callback_may_switch_off_at_the_last_capture_and_then_do_work_of_its_own():
    def switch_off_and_simulate(update):
        if update.last:
            bench.outputs_off()
            ob.simulate(ob.Code.recursive(4), snr_db=10, bits=100, workers=1)

    with ob.Bench.open(overrides=SMALL) as bench:
        assert bench.measure(bits=1, progress=switch_off_and_simulate).stopped_by == "bits"


@pytest.mark.parametrize("call", ["measure", "captures"])
def test_a_call_that_is_stopped_before_it_has_anything_raises_a_bench_error(monkeypatch, call):
    with ob.Bench.open(overrides=SMALL) as bench:
        monkeypatch.setattr(bench, "validate", lambda *_: bench.outputs_off())
        with pytest.raises(ob.BenchError, match="switched off"):
            getattr(bench, call)(1)


def test_an_update_that_is_read_later_gives_the_results_of_its_own_time():
    at_once = []
    kept = []
    with ob.Bench.open(overrides=NOISY) as first, ob.Bench.open(overrides=NOISY) as second:
        first.measure(bits=4000, progress=lambda update: at_once.append(update.results))
        second.measure(bits=4000, progress=kept.append)
    assert len(kept) > 7
    assert [[result.to_dict() for result in update.results] for update in kept] == [
        [result.to_dict() for result in results] for results in at_once
    ]


def test_outputs_off_ends_a_count_on_workers():
    with ob.Bench.open(overrides=SMALL) as bench:
        result = bench.measure(bits=1e9, progress=lambda _: bench.outputs_off(), workers=2)
    assert result.stopped_by == "cancelled"
    assert result.captures == 1


def test_a_bad_number_of_workers_is_refused_before_a_file_is_made(tmp_path):
    with ob.Bench.open() as bench, pytest.raises(ob.InputError, match="0 workers"):
        bench.measure(workers=0, out=tmp_path / "run.h5")
    assert list(tmp_path.iterdir()) == []


def test_a_users_own_decoder_sees_only_the_captures_that_count():
    calls = []

    def decode(y):
        calls.append(len(y))
        return np.zeros((len(y), 5), np.uint8)

    with ob.Bench.open(overrides=SMALL) as bench:
        result = bench.measure(errors=500, decoder=SimpleNamespace(decode=decode), workers=4)
    assert len(calls) == result.captures
    assert 5 * sum(calls) == result.bits
