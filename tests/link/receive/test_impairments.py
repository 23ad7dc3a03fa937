"""What real links do, with the receiver at its defaults, and what it says about them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import ocdma_bench as ob
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.statistics.tally import count_errors
from tests.link.channel import Channel
from tests.link.signals import sent

PLAIN = Channel(snr_db=19, bandwidth=1.0, ppm=30)
PLAIN_SNR_DB = 18.2
"""What a matched filter gets from PLAIN."""


@pytest.mark.parametrize(
    ("change", "penalty_db", "hint"),
    [
        ({}, 0.15, None),
        ({"samples_per_chip": 2, "ppm": -200}, 0.4, None),
        ({"ppm": 1000}, 0.15, "chip rate"),
        ({"gain": -0.01, "offset": 3}, 0.15, None),
        ({"wander_chips": 2}, 0.15, None),
        ({"wander_chips": 0.2, "wander_period_chips": 5000}, 0.2, None),
        ({"ac_corner": 1 / 2000}, 0.2, None),
        ({"ac_corner": 1 / 300}, 0.4, "AC coupling"),
        ({"hum": 0.5}, 0.3, None),
        ({"ac_corner": 1 / 2000, "hum": 0.5}, 0.2, "ground loop"),
        ({"gain_swing": 0.1}, 0.5, None),
        ({"gain_swing": 0.3}, 1.3, "power changes"),
        ({"bandwidth": 0.5}, 1.4, None),
        ({"bandwidth": 0.25}, 7.3, "bandwidth"),
        ({"echo": 0.3, "echo_chips": 17.3}, 0.8, "echo"),
        ({"echo": 0.1, "echo_chips": 100}, 0.3, "echo"),
        ({"compression": 0.15}, 1.4, "compressed at the top"),
        ({"compression": -0.3, "compress_first": True}, 0.0, "compressed at the bottom"),
        ({"noise_growth": 8}, 6.4, "noise grows"),
    ],
    ids=str,
)
def test_an_impairment_costs_no_more_than_its_penalty_and_is_named(change, penalty_db, hint):
    tx = sent()
    channel = replace(PLAIN, **change)
    reception = tx.through(channel)
    diagnostics = reception.diagnostics
    assert reception.frames == 3
    assert reception.frames_lost == 0
    assert reception.amplitudes is None
    assert tx.snr_db(reception) > PLAIN_SNR_DB - penalty_db
    assert diagnostics["snr_db"] == pytest.approx(
        tx.tail_snr_db(reception), abs=0.5 if diagnostics["snr_db"] > 14 else 0.8
    )
    assert diagnostics["inverted"] == (channel.gain < 0)
    assert diagnostics["clock_offset_ppm"] == pytest.approx(channel.ppm, abs=1 + 25 * channel.wander_chips)
    assert diagnostics["ac_corner_per_chip_rate"] == pytest.approx(channel.ac_corner, rel=0.1)
    if hint is None:
        assert diagnostics["hints"] == []
    else:
        (only_hint,) = diagnostics["hints"]
        assert hint in only_hint
    assert json.loads(json.dumps(diagnostics, allow_nan=False)) == diagnostics


@pytest.mark.parametrize(
    ("length", "snr_db", "hum", "period_chips"),
    [(8, 12, 0.1, 1e5), (8, 30, 0.5, 1e5), (8, 19, 2, 2e4), (64, 19, 0.5, 1e5)],
)
def test_hum_behind_the_coupling_capacitor_costs_little(length, snr_db, hum, period_chips):
    tx = sent(length)
    quiet = replace(PLAIN, snr_db=snr_db, ac_corner=1 / 2000, hum_period_chips=period_chips)
    assert tx.snr_db(tx.through(replace(quiet, hum=hum))) > tx.snr_db(tx.through(quiet)) - 0.4


def test_two_hundred_samples_per_chip_cost_no_snr():
    tx = sent(8, 500)
    assert tx.snr_db(tx.through(replace(PLAIN, samples_per_chip=200, ppm=200), 1.1, -200)) > PLAIN_SNR_DB - 0.3


@pytest.mark.parametrize("ppm", [200, -200, 20])
def test_instant_edges_at_two_samples_per_chip_lose_no_frame(ppm):
    tx = sent()
    reception = tx.through(Channel(2, snr_db=20, ppm=ppm))
    assert reception.frames == 3
    assert reception.frames_lost == 0
    assert tx.snr_db(reception) > 19


def test_headers_that_all_fall_on_one_sampling_phase_do_not_mislead():
    tx = sent()
    reception = tx.through(Channel(2, snr_db=24, ppm=-20, bandwidth=1.2), 4.2, 5000.3)
    assert tx.snr_db(reception) > 21
    assert reception.diagnostics["snr_db"] == pytest.approx(tx.snr_db(reception), abs=0.3)


def test_leakage_is_followed_as_the_sampling_phase_creeps():
    tx = sent(16)
    channel = Channel(2.00001, snr_db=30, ppm=2.4, wander_chips=0.33, bandwidth=0.96)
    assert tx.snr_db(tx.through(channel, 2.4)) > 24


def test_level_means_and_spreads_are_those_of_the_link():
    diagnostics = sent().through(Channel(snr_db=26, ppm=90, compression=0.2, noise_growth=3), periods=6.2).diagnostics
    light = np.arange(7) * (1 - 0.2 * np.arange(7) / 6)
    means = np.array(diagnostics["level_means"])
    step = np.ptp(diagnostics["level_means"]) / light[-1]
    assert (means - means[0]) / step == pytest.approx(light, abs=0.02)
    assert np.array(diagnostics["level_spreads"]) / step == pytest.approx(0.05 * np.sqrt(1 + 3 * light / 4.8), rel=0.17)


def test_clipping_is_measured():
    tx = sent()
    codes = np.clip(PLAIN.send(tx.levels) * 45 - 120, -128, 127).astype(np.int8)
    diagnostics = receive(codes, 5.3, tx.frame, clip_codes=(-128.0, 127.0)).diagnostics
    assert diagnostics["clipped_fraction"] == np.isin(codes, (-128, 127)).mean()
    assert diagnostics["clipped_fraction"] > 0.01
    assert "clips" in diagnostics["hints"][0]


@pytest.mark.parametrize(("skew_chips", "hint_kinds"), [(0.0, ["unequal_users"]), (0.1, ["skew", "unequal_users"])])
def test_the_unequal_powers_of_thirteen_lanes_are_measured_and_help_the_decoder(skew_chips, hint_kinds):
    tx = sent()
    random = np.random.default_rng(1)
    powers = 10 ** random.uniform(-0.1, 0.1, 13)
    skews = random.uniform(-skew_chips, skew_chips, 13)
    lanes = tx.frame.levels(tx.bits, [[user] for user in range(13)])
    channel = Channel(8, ppm=20, integrate=True)
    light = sum(
        power * channel.send(0.05 + lane, 3.1, skew - 1000)
        for lane, power, skew in zip(lanes, powers, skews, strict=True)
    )
    reception = receive(light + 0.08 * np.sqrt(8) * random.standard_normal(len(light)), 8, tx.frame)
    assert reception.amplitudes / reception.amplitudes.mean() == pytest.approx(powers / powers.mean(), abs=0.04)
    assert [hint.kind for hint in reception.diagnostics["hints"]] == hint_kinds
    model = np.tile((tx.bits * reception.amplitudes) @ tx.frame.code.matrix.T, (3, 1))
    assert np.sqrt(np.mean((reception.chips - model) ** 2)) == pytest.approx(reception.sigma, rel=0.05)
    blind, informed = (
        count_errors(tx.bits, ob.make_decoder("ml", tx.frame.code, amplitudes=given).decode(reception.chips)).errors
        for given in (None, reception.amplitudes)
    )
    assert 10 * informed < blind


@pytest.mark.parametrize(("length", "least_db"), [(64, 26), (256, 24)])
def test_saturation_behind_the_filter_is_unmixed(length, least_db):
    tx = sent(length)
    reception = tx.through(Channel(snr_db=30, ppm=150, bandwidth=0.6, compression=0.15), periods=2.2)
    assert tx.snr_db(reception) > least_db
    assert reception.diagnostics["snr_db"] == pytest.approx(tx.tail_snr_db(reception), abs=1)


@pytest.mark.parametrize("corner", [0.004, 0.03])
def test_a_short_frame_behind_a_high_ac_corner_keeps_its_snr(corner):
    tx = sent(8, 128)
    light = Channel(8, snr_db=17, integrate=True).send(tx.levels, 5.3, -500)
    coupled = signal.lfilter(*signal.butter(1, corner, "highpass", fs=8), light - light.mean())
    assert tx.snr_db(receive(coupled, 8, tx.frame)) > 16.2


def test_a_rare_level_does_not_flatter_the_snr():
    tx = sent(ob.Code.recursive(8).select([12]), 128)
    for seed in range(8):
        diagnostics = tx.through(Channel(8, snr_db=16, integrate=True, seed=seed), 4.3).diagnostics
        assert diagnostics["volterra_terms"] == 0
        assert diagnostics["snr_db"] == pytest.approx(15.8, abs=0.5)


def test_levels_that_have_nearly_merged_are_still_told_apart():
    tx = sent(8, 1000)
    curve = np.array([0, 2.8, 5.3, 5.93, 5.98, 5.98, 5.98])
    light = np.tile(curve[tx.levels], 3)
    chips = receive(light + np.random.default_rng(1).normal(0, 0.005, len(light)), 1, tx.frame).chips
    assert np.mean(np.rint(chips[np.tile(tx.chips, (3, 1)) == 4]) < 4) < 0.01
