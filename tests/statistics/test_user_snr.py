"""Each user's own SNR, from a capture's diagnostics to wherever a user's figures appear."""

import json
import math
import pickle

import h5py
import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.cli.commands import inspect
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analysis, segment_info
from ocdma_bench.measurement.counting import Count
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.summary import user_table
from ocdma_bench.statistics.tally import Score, count_errors
from ocdma_bench.storage.export import user_rows
from ocdma_bench.storage.runfile import recording

PAYLOAD = np.zeros((100, 2), np.uint8)


def capture(user_snrs_db, frames=1):
    diagnostics = {"snr_db": 15.0}
    if user_snrs_db is not None:
        diagnostics["user_snrs_db"] = user_snrs_db
    return Analysis(Score(0, "", 0, frames, 0, {"fda": count_errors(PAYLOAD, PAYLOAD)}, diagnostics))


def result_of(*captures, writer=None):
    info = segment_info(Transmitter(Settings().changed({"code.length": 2})), 1e6, "simulated")
    return Count(info, StopRule(), writer=writer).run(captures)[0]


def snrs_db(result):
    return [user.snr_db for user in result.per_user]


@pytest.fixture
def run_file(tmp_path):
    with recording(tmp_path / "run.h5", False, kind="measure", note="") as writer:
        result_of(capture([33.0, 13.0]), writer=writer)
    return tmp_path / "run.h5"


def test_a_users_snr_is_averaged_over_frames_as_noise_power():
    result = result_of(capture([10.0, 30.0], frames=1), capture([20.0, 30.0], frames=3))
    assert snrs_db(result) == pytest.approx([-10 * math.log10((0.1 + 3 * 0.01) / 4), 30])
    assert result.diagnostics["user_snrs_db"] == snrs_db(result)


def test_a_users_snr_is_none_where_the_receiver_gave_none():
    assert snrs_db(result_of(capture(None))) == [None, None]


@pytest.mark.parametrize("importance", [False, True])
def test_in_white_noise_a_users_snr_is_that_of_the_run(importance):
    assert snrs_db(ob.simulate(ob.Code.recursive(2), snr_db=12, bits=1000, importance=importance)) == [12, 12]


def test_a_users_snr_survives_json():
    data = json.loads(json.dumps(result_of(capture([33.0, 13.0])).to_dict()))
    assert snrs_db(ob.Result.from_dict(data)) == [33, 13]


def test_a_user_pickled_without_an_snr_has_none():
    user = result_of(capture([33.0, 13.0])).per_user[0]
    del vars(user)["snr_db"]
    assert pickle.loads(pickle.dumps(user)).snr_db is None


def test_a_users_snr_is_the_last_column_of_the_exported_table():
    rows = user_rows([result_of(capture([33.0, 13.0]))])
    assert [list(row.items())[-1] for row in rows] == [("user_snr_db", 33), ("user_snr_db", 13)]


def test_the_printed_table_shows_snrs_only_where_users_differ():
    unequal, _ = user_table(result_of(capture([33.0, 13.0])))
    equal, _ = user_table(result_of(capture([15.2, 14.8])))
    assert [row[-1] for row in unequal] == ["SNR dB", "33.0", "13.0", "15.0"]
    assert "SNR dB" not in equal[0]


def test_a_run_file_gives_each_users_snr_back(run_file):
    with ob.open_run(run_file) as run:
        assert snrs_db(run.results[0]) == [33, 13]


def test_a_stored_user_has_only_the_keys_that_every_reader_of_format_2_knows(run_file):
    with h5py.File(run_file) as file:
        (stored,) = json.loads(file["segments/0/results"][()])["results"]
    assert set(stored["per_user"][0]) == {"user", "bits", "errors", "ber", "ber_interval"}


def test_inspect_shows_each_users_snr(run_file, capsys):
    inspect.command(run_file)
    assert "SNR by user: 1: 33.0 dB, 2: 13.0 dB" in capsys.readouterr().out
