"""The columns of results, in CSV files and in tables for people."""

from dataclasses import replace

import pytest

import ocdma_bench as ob
from ocdma_bench.statistics.columns import result_table
from ocdma_bench.storage.export import result_rows, user_rows

RELEASED_RESULT_HEADINGS = (
    "origin simulated decoder length users power_dbm snr_db ebn0_db bits errors ber ber_low ber_high frames "
    "frames_lost captures distinct_symbols unproved stopped_by target_ber verdict family format bit_rate_bps symbols "
    "symbol_errors osnr_db ngmi channel receiver_version estimator users_failing bits_lost ber_with_lost"
)
RELEASED_USER_HEADINGS = (
    "origin simulated decoder length users power_dbm snr_db ebn0_db user bits errors ber ber_low ber_high ngmi family "
    "format bit_rate_bps user_snr_db"
)


@pytest.fixture(scope="module")
def result():
    return replace(ob.simulate(ob.Code.recursive(4), snr_db=12, bits=1000), point={"frame.chip_rate_hz": 2.5e6})


def only_row(result, brief):
    """Return the cells of a table of one result, by their headings."""
    headings, (row,) = result_table([result], brief)
    return dict(zip(headings, row, strict=True))


def test_csv_files_keep_the_headings_that_were_released(result):
    assert list(result_rows([result])[0]) == ["frame.chip_rate_hz", *RELEASED_RESULT_HEADINGS.split()]
    assert list(user_rows([result])[0]) == ["frame.chip_rate_hz", *RELEASED_USER_HEADINGS.split()]


def test_a_brief_table_leaves_out_what_is_routine(result):
    assert list(only_row(result, brief=True)) == [
        "frame.chip_rate_hz",
        "Decoder",
        "SNR dB",
        "Bits",
        "Errors",
        "BER",
        "95 % interval",
    ]


def test_a_full_table_says_that_no_frame_was_lost(result):
    assert only_row(result, brief=False)["Frames lost"] == "0"


@pytest.mark.parametrize("brief", [True, False])
def test_either_table_shows_what_qualifies_a_ber(result, brief):
    row = only_row(replace(result, frames_lost=1200, unproved=3, stopped_by="no_lock"), brief)
    assert row["frame.chip_rate_hz"] == "2.5 Mchip/s"
    assert row["Frames lost"] == "1,200"
    assert row["Not proved ML"] == "3"
    assert row["Stopped by"] == "no_lock"
