"""Measurements through `ob.Bench`, on the simulated bench."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.preflight.findings import warning_hints
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader
from tests.bench.rigs import SMALL, transmitter

CLEAN = {"attenuator.attenuation_db": 2}
BLOCKED = {"simulation.fade_every": 1, "simulation.fade_db": 80}


def counts(result):
    return [(user.user, user.bits, user.errors) for user in result.per_user]


def measure(overrides=None, **options):
    with ob.Bench.open(overrides=overrides) as bench:
        return bench.measure(**options)


def test_the_default_bench_measures_13_users_near_1e_3_and_replays_to_the_same_counts(tmp_path):
    result = measure(out=tmp_path / "run.h5")
    assert result.simulated is True
    assert result.length == 8
    assert result.users == 13
    assert result.decoder == "fda"
    assert result.bits >= 10**6
    assert 4e-4 < result.ber_interval[0] < result.ber < result.ber_interval[1] < 2.5e-3
    assert result.frames_lost == 0
    assert result.stopped_by == "bits"
    assert result.hints == ()
    assert result.distinct_symbols == result.captures * 3072
    chip_level = ob.simulate(ob.Code.recursive(8), snr_db=result.snr_db, bits=10**7, seed=1)
    assert result.ber == pytest.approx(chip_level.ber, rel=0.25)
    assert result.diagnostics["white_noise_ber"] == pytest.approx(chip_level.ber, rel=0.2)

    for workers in (1, 2):
        assert ob.replay(tmp_path / "run.h5", workers=workers) == result
    fda, ml = ob.replay(tmp_path / "run.h5", decoder="fda,ml")
    assert counts(fda) == counts(result)
    assert ml.errors < fda.errors


def test_the_seeds_decide_the_counts_and_a_second_measurement_is_fresh():
    with ob.Bench.open() as bench:
        first = bench.measure(bits=1e5)
        second = bench.measure(bits=1e5)
    assert counts(measure(bits=1e5)) == counts(first) != counts(second)
    assert counts(measure({"simulation.seed": 5}, bits=1e5)) != counts(first)


def test_two_decibels_of_light_are_four_of_snr():
    with ob.Bench.open() as bench:
        before = bench.measure(bits=1e5)
        bench.attenuator.attenuation_db += 2
        after = bench.measure(bits=1e5)
    assert before.power_dbm - after.power_dbm == pytest.approx(2, abs=0.05)
    assert before.snr_db - after.snr_db == pytest.approx(4, abs=0.3)
    assert after.ber_interval[0] > before.ber_interval[1]


@pytest.mark.parametrize(("user", "flips"), [(1, 1), (7, 25), (13, 3072)])
def test_bits_flipped_at_the_transmitter_are_counted_exactly(tmp_path, user, flips):
    with ob.Bench.open(overrides=CLEAN) as bench:
        bench.insert_errors(user, flips)
        result = bench.measure(bits=3e5, out=tmp_path / "run.h5")
    assert {counted.user: counted.errors for counted in result.per_user if counted.errors} == {user: flips}
    assert counts(ob.replay(tmp_path / "run.h5")) == counts(result)


def test_no_errors_give_an_upper_bound():
    result = measure(CLEAN, bits=1e5)
    assert result.errors == 0
    assert result.ber_interval[0] == 0
    assert 3 < result.ber_interval[1] * result.bits < 3.7 * 13


@pytest.mark.parametrize("overrides", [{"laser.enabled": False}, {"attenuator.attenuation_db": 55}])
def test_without_light_there_is_no_lock_and_no_ber(tmp_path, overrides):
    with pytest.raises(ob.NoLockError, match=r"^no lock.*laser"):
        measure(overrides, bits=1e4, out=tmp_path / "run.h5")
    with pytest.raises(ob.NoLockError, match=r"^no lock"):
        ob.replay(tmp_path / "run.h5")


def test_light_lost_in_mid_run_is_lost_frames_and_ends_the_run():
    with ob.Bench.open(overrides=CLEAN) as bench:
        (result,) = bench.count(StopRule(), progress=lambda _: bench.change(BLOCKED))
    assert result.stopped_by == "no_lock"
    assert result.errors == 0
    assert result.frames_lost >= 5
    assert result.bits == result.frames * 3072 * 13


@pytest.mark.parametrize(
    ("rule", "stopped_by", "verdict"),
    [
        ({"errors": 300}, "errors", None),
        ({"target_ber": 1e-2}, "target_ber", "pass"),
        ({"target_ber": 1e-5}, "target_ber", "fail"),
        ({"target_ber": 1.1e-3, "bits": 100}, "bits", "undecided"),
    ],
)
def test_stop_rules(rule, stopped_by, verdict):
    result = measure(**rule)
    assert result.stopped_by == stopped_by
    assert result.verdict == verdict
    assert result.errors >= rule.get("errors", 0)
    assert result.captures <= 10


def test_switching_users_off_leaves_the_others_their_numbers_and_amplitude():
    everyone = measure(bits=1e5)
    some = measure({"code.active": [2, 5, 13]}, bits=2e4)
    assert [user.user for user in some.per_user] == [2, 5, 13]
    assert some.snr_db == pytest.approx(everyone.snr_db, abs=0.4)
    assert some.power_dbm < everyone.power_dbm - 3


@pytest.mark.parametrize(
    "overrides",
    [
        {"code.length": 1},
        {"code.length": 16, "generator.lanes": 2},
        {"code.length": 64, "simulation.adc_bits": 12, "simulation.thermal_noise": False},
        {"modulator.kind": "direct", "generator.lanes": 13},
        {"detector.inverted": True, "detector.ac_corner_hz": 1e3},
        {"frame.payload": "prbs7", "scope.trigger": "external"},
        {"laser.current_a": "20 mA", "limits.laser_power_dbm": 3},
    ],
    ids=str,
)
def test_other_benches_are_ranged_and_run_clean(overrides):
    result = measure(CLEAN | overrides, bits=1e4)
    assert result.errors == 0
    assert result.frames_lost == 0
    assert result.diagnostics["clipped_fraction"] < 1e-4
    assert result.distinct_symbols == 127 or "frame.payload" not in overrides


def test_an_existing_file_is_kept_unless_asked(tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes(b"last night's run")
    with pytest.raises(ob.InputError, match="already exists"):
        measure(bits=1, out=path)
    assert path.read_bytes() == b"last night's run"
    assert measure(bits=1, out=path, overwrite=True).bits == ob.replay(path).bits
    with pytest.raises(ob.InputError, match="being replayed"):
        ob.replay(path, out=path, overwrite=True)


def test_a_users_own_decoder_serves_measure_and_replay(tmp_path):
    class Silence:
        def decode(self, y):
            return np.zeros((len(y), 13), np.uint8)

    result = measure(bits=1, decoder=Silence(), out=tmp_path / "run.h5")
    with RunReader(tmp_path / "run.h5") as run:
        assert result.errors == run.segments[0].capture(0).payload.sum() * result.frames
    assert counts(ob.replay(tmp_path / "run.h5", decoder=Silence())) == counts(result)
    with pytest.raises(ob.InputError, match="not built in"):
        ob.replay(tmp_path / "run.h5")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    sizes = []

    def note_size(update):
        if update.results[0].captures % 10 == 0:
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])

    with ob.Bench.open(overrides={"scope.frames": 1, "frame.payload_symbols": 256}) as bench:
        bench.measure(bits=1)
        tracemalloc.start()
        try:
            bench.count(StopRule(bits=100 * 256 * 13), progress=note_size)
        finally:
            tracemalloc.stop()
    # Keeping each capture would add 650 kB at every step. A cache that fills adds at only one.
    assert np.median(np.diff(sizes)) < 50_000


def test_overwrite_keeps_the_old_run_until_the_new_one_has_counted(tmp_path):
    path = tmp_path / "run.h5"
    old = measure(bits=1, out=path)
    with pytest.raises(ob.NoLockError):
        measure({"laser.enabled": False, "frame.payload_symbols": 64}, bits=1, out=path, overwrite=True)
    assert ob.replay(path) == old
    assert list(tmp_path.iterdir()) == [path]

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="still holds the old run"), pytest.raises(KeyboardInterrupt):
        measure(CLEAN, out=path, overwrite=True, progress=interrupt)
    assert ob.replay(path) == old
    assert ob.replay(next(tmp_path.glob("run.new-*"))).errors == 0


def test_a_new_run_survives_an_old_file_that_cannot_be_replaced(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    path.write_bytes(b"open in another program")

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    with pytest.warns(UserWarning, match="was not replaced"):
        result = measure(
            bits=1, out=path, overwrite=True, progress=lambda _: monkeypatch.setattr(Path, "replace", refuse)
        )
    assert ob.replay(next(tmp_path.glob("run.new-*.h5"))) == result


@pytest.mark.parametrize("name", ["attenuator", "attenuation_db", "attenuation"])
def test_a_setting_assigned_to_the_bench_itself_is_refused(name):
    with ob.Bench.open() as bench, pytest.raises(ob.InputError, match=r"bench\.attenuator\.attenuation_db"):
        setattr(bench, name, 3)


@pytest.mark.parametrize("decoder", ["fda,ml", ["fda", "ml"]])
def test_several_decoders_are_referred_to_replay(decoder):
    with pytest.raises(ob.InputError, match="replay"):
        measure(decoder=decoder)


def test_inserted_errors_are_declared_in_the_result_and_in_its_replay(tmp_path):
    with ob.Bench.open(overrides=CLEAN) as bench:
        bench.insert_errors(np.int64(3), np.int64(2))
        result = bench.measure(bits=1, out=tmp_path / "run.h5")
    assert result.errors == 2
    assert "on purpose" in result.hints[0]
    assert ob.replay(tmp_path / "run.h5").hints == result.hints


def test_a_short_prbs_repeats_within_a_capture_and_is_fresh_in_the_next():
    result = measure({"frame.payload": "prbs7"}, bits=3e5)
    assert result.distinct_symbols == 127 * result.captures > 127


def test_no_power_is_recorded_between_the_shots_of_a_one_shot_generator():
    roles = {"generator": "prawndo", "power_meter": "thorlabs-pm100"}
    with EmulatedBench(roles, {"frame.payload_symbols": 64}) as lab, ob.Bench.open(lab.bench_settings()) as bench:
        assert bench.rig.power_meter is not None
        assert bench.measure(bits=1).power_dbm is None


def test_a_decoder_made_for_another_matrix_is_refused_before_any_light():
    code = ob.Code.recursive(8)
    other = ob.make_decoder("ml", ob.Code.from_matrix(code.matrix[:, ::-1]))
    with pytest.raises(ob.InputError, match="another matrix"):
        ob.simulate(code, other, snr_db=16, bits=1)
    with ob.Bench.open() as bench:
        with pytest.raises(ob.InputError, match="another matrix"):
            bench.measure(bits=1, decoder=other)
        assert bench.rig.optics.generator.output_enabled is False
        assert bench.measure(bits=1, decoder=ob.make_decoder("ml", code)).ber < 3e-3


def test_what_check_would_warn_of_is_in_the_result_and_in_its_replay(tmp_path):
    wide = SMALL | {"detector.bandwidth_hz": 150e6}
    result = measure(wide, bits=1, out=tmp_path / "run.h5")
    assert any("folds into the signal's band" in hint for hint in result.hints)
    assert ob.replay(tmp_path / "run.h5").hints == result.hints
    with pytest.raises(ob.NoLockError, match="folds into"):
        measure(wide | {"laser.enabled": False}, bits=1)


def test_the_osnr_follows_from_the_light_that_enters_the_amplifier():
    link = SMALL | {"attenuator.attenuation_db": 25}
    plain = measure(link | {"laser.power_dbm": 13}, bits=1)
    amplified = measure(link | {"amplifier.gain_db": 20, "amplifier.filter_hz": 50e9}, bits=1)
    # The rule of thumb at 1550 nm: 58 dB, plus the input in dBm, less the noise figure.
    assert plain.osnr_db is None
    assert amplified.osnr_db == pytest.approx(58 + plain.power_dbm - 13 - 5, abs=0.1)


def test_captures_come_as_arrays_with_fresh_payload():
    with ob.Bench.open(overrides=SMALL) as bench:
        first, second = bench.captures(2)
        with pytest.raises(ob.InputError, match="0 captures"):
            bench.captures(0)
    assert np.array_equal(first.decoded_bits, first.sent_bits)
    assert np.abs(first.chips - first.code.spread(first.sent_bits)).max() < 0.5
    assert not np.array_equal(first.sent_bits[:64], second.sent_bits[:64])


def test_a_bipolar_code_is_not_warned_of_an_snr_that_serves_it():
    def warnings(attenuation_db):
        settings = transmitter({"code.family": "bipolar", "attenuator.attenuation_db": attenuation_db}).settings
        return [hint for hint in warning_hints(settings, simulate_rig(settings)) if hint.kind == "little_light"]

    first = next(hint for attenuation_db in range(10, 30) for hint in warnings(attenuation_db))
    code = ob.Code.from_family("bipolar", 4)
    assert ob.simulate(code, "ml", snr_db=first.values["snr_db"], bits=2e4, seed=1).ber > 1e-3


def test_a_path_given_to_the_class_itself_points_to_open():
    with pytest.raises(ob.InputError, match=r"Write Bench\.open\('bench\.toml'\)"):
        ob.Bench("bench.toml")


@pytest.mark.parametrize(("name", "advice"), [("results.csv", "report"), ("r.JSON", "--json"), ("r.mat", "export")])
@pytest.mark.parametrize("command", [["measure"], ["campaign", "plan.toml"]])
def test_a_run_is_not_recorded_under_the_name_of_another_format(cli, tmp_path, command, name, advice):
    outcome = cli(*command, "--out", tmp_path / name)
    assert outcome.status == 2
    assert list(tmp_path.iterdir()) == []
    assert ".h5" in outcome.err
    assert advice in outcome.err


@pytest.mark.parametrize("command", ["measure", "check", "calibrate"])
def test_a_plan_in_place_of_a_bench_file_points_to_campaign(cli, tmp_path, command):
    (plan := tmp_path / "plan.toml").write_text(
        '[sweep]\n"code.length" = [4, 8]\n[stop]\nbits = 10\n', encoding="utf-8"
    )
    outcome = cli(command, plan)
    assert outcome.status == 2
    assert f"ocdma-bench campaign {plan}" in outcome.err
