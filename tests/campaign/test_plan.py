"""Reading a plan, laying out its points, and checking them before any is measured."""

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.preview import check_points
from ocdma_bench.campaign.schedule import Schedule
from ocdma_bench.errors import InputError
from tests.campaign.plans import ATTENUATION, saved


def points(**keys):
    """Return the swept values of each point of the plan with these keys."""
    return [tuple(point.values.values()) for point in Schedule(Plan.from_dict(keys)).points]


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        (ATTENUATION, [6, "8 dB", "0,5"], [6, 8, 0.5]),
        (ATTENUATION, {"start": 0.3, "stop": 0, "step": 0.1}, [0.3, 0.2, 0.1, 0]),
        (ATTENUATION, "6:11:2", [6, 8, 10]),
        (ATTENUATION, np.linspace(1, 2, 3), [1, 1.5, 2]),
        ("code.users", range(8, 11), [8, 9, 10]),
        ("code.users", {"start": 8, "stop": 12, "points": 3}, [8, 10, 12]),
        ("frame.chip_rate_hz", {"start": "100 kHz", "stop": "10 MHz", "points": 3, "log": True}, [1e5, 1e6, 1e7]),
        ("laser.power_dbm", {"start": "1 mW", "stop": "-6 dBm", "step": "3 dB"}, [0, -3, -6]),
        ("code.active", [[1, 2], [3]], [[1, 2], [3]]),
    ],
)
def test_a_list_or_a_range_gives_its_values_as_the_setting_holds_them(key, given, values):
    assert points(sweep={key: given}) == [(value,) for value in values]


def test_zipped_settings_move_together_and_repeats_come_last():
    sweep = {"code.length": [4, 8], ATTENUATION: [1, 2], "code.users": [5, 12]}
    once = [(4, 5, 1), (4, 5, 2), (8, 12, 1), (8, 12, 2)]
    assert points(sweep=sweep, zip=["code.length", "code.users"]) == once
    assert points(sweep=sweep, zip=[["code.length", "code.users"]], repeats=2) == [
        (*p, n) for n in (1, 2) for p in once
    ]


def test_the_keys_that_seed_the_captures_are_those_of_earlier_releases():
    schedule = Schedule(Plan.from_dict({"sweep": {ATTENUATION: [1, 2]}, "repeats": 2}))
    assert [point.key(attempt=0) for point in schedule.points] == [0, 1, 2, 3]
    assert schedule.points[3].key(attempt=2) == 2_097_155


def test_a_plan_is_read_as_people_type_it(tmp_path):
    text = "Settle_s = 200 ms\r\n[Sweep]\r\nAttenuator.Attenuation_dB = [6,5; 8]\r\n[STOP]\r\nbits = 10k\r\n"
    (tmp_path / "plan.toml").write_bytes(text.encode("utf-16"))
    schedule = Schedule(Plan.load(tmp_path / "plan.toml"))
    assert schedule.plan.settle_s == 0.2
    assert schedule.points[0].stop.bits == 10_000
    assert schedule.swept == {ATTENUATION: [6.5, 8]}


def test_a_saved_plan_loads_as_it_was_and_finds_its_files(tmp_path):
    (tmp_path / "bench.toml").write_text("[frame]\nseed = 7\n")
    keys = {"sweep": {"code.users": [8, "auto"]}, "search": {"target_ber": 1e-3, "low": 5, "high": 15}, "note": "Zoë"}
    plan = Plan.from_dict(keys | {"bench": tmp_path / "bench.toml"})
    plan.save(tmp_path / "plan.toml")
    assert Plan.load(tmp_path / "plan.toml") == plan
    assert 'bench = "bench.toml"' in (tmp_path / "plan.toml").read_text(encoding="utf-8")
    assert Schedule(plan).base.frame.seed == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "nothing to sweep"),
        ({"sweep": {"attenuator.atenuation_db": [1]}}, "Did you mean 'attenuation_db'"),
        ({"sweep": {ATTENUATION: []}}, "empty"),
        ({"sweep": {ATTENUATION: 6}}, "single value"),
        ({"sweep": {ATTENUATION: [6, -1]}}, "out of range"),
        ({"sweep": {ATTENUATION: "1:2:0"}}, "step is 0"),
        ({"sweep": {ATTENUATION: {"from": 1, "to": 2}}}, "cannot be made of"),
        ({"sweep": {"scope.address": ["a"]}}, "cannot be swept"),
        ({"sweep": {ATTENUATION: [1]}, "set": {ATTENUATION: 2}}, "Keep one"),
        ({"sweep": {ATTENUATION: [1], "code.users": [8, 9]}, "zip": [ATTENUATION, "code.users"]}, "as many values"),
        ({"sweep": {ATTENUATION: [1]}, "code": {"length": 4}}, r"under \[set\]"),
        ({"sweep": {ATTENUATION: [1]}, "stop": {"bitz": 4}}, "Did you mean 'bits'"),
        ({"sweep": {ATTENUATION: [1], "decoders": ["ml"]}}, r"decoders stands under \[sweep\]. Move it to the top"),
        ({"sweep": {ATTENUATION: [1]}, "stop": {"keep": "none"}}, r"keep stands under \[stop\]"),
        ({"sweep": {ATTENUATION: "6:7:8:9"}}, "not a range"),
        ({"sweep": {"code.file": "C:/lab/code.txt"}}, "is a single value"),
        ({"sweep": {"repeat": [1, 2]}}, "repeats = 3"),
        ({"sweep": {ATTENUATION: {"start": 1, "stop": 2}}}, "cannot be made of start, stop"),
        ({"sweep": {"attenuation_db": {"start": 1, "stop": 2, "step": 1}}}, f"Did you mean '{ATTENUATION}'"),
        ({"search": {"target_ber": 1e-3, "low": "-20 dBm", "high": 9}}, f"are values of {ATTENUATION}"),
        ({"sweep": {ATTENUATION: [1]}, "format": 2}, "newer"),
        ({"search": {"target_ber": 1e-3, "low": 5, "high": 9}, "decoders": ["fda", "ml"]}, "one decoder"),
    ],
)
def test_a_mistake_in_a_plan_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        points(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"sweep": {ATTENUATION: "0:100:1e-12"}},
        {"sweep": {ATTENUATION: {"start": 0, "stop": 1, "points": 10**15}}},
        {"sweep": {"frame.seed": range(10**15)}},
        {"sweep": dict.fromkeys(("frame.seed", "simulation.seed", ATTENUATION), range(9000))},
        {"sweep": {ATTENUATION: [1]}, "repeats": 10**15},
    ],
)
@pytest.mark.timeout(20)
def test_a_huge_plan_is_refused_without_being_listed(keys):
    with pytest.raises(InputError, match="10,000"):
        Plan.from_dict(keys)


def test_a_dry_run_estimates_what_the_run_then_uses(cli, tmp_path):
    plan = saved(tmp_path / "plan.toml", bits=60_000)
    out = tmp_path / "run.h5"
    cost = cli("campaign", plan, "--out", out, "--dry-run", "--json").json
    assert not out.exists()
    assert cost["points"] == [{ATTENUATION: 12}, {ATTENUATION: 11}]
    results = cli("campaign", plan, "--out", out, "--json").json
    assert sum(result["captures"] for result in results) == pytest.approx(cost["captures"], rel=0.2)
    assert out.stat().st_size == pytest.approx(cost["disk_bytes"], rel=0.3)
    assert "Time:" in cli("campaign", plan, "--dry-run").out


@pytest.mark.parametrize("dry", [["--dry-run"], []])
@pytest.mark.parametrize(
    ("sweep", "message"),
    [({"laser.power_dbm": [0, 20]}, "At laser.power_dbm = 20: "), ({"code.users": [13, 14]}, "At code.users = 14: ")],
)
def test_a_bad_last_point_stops_the_plan_before_its_first(cli, tmp_path, sweep, message, dry):
    outcome = cli("campaign", saved(tmp_path / "plan.toml", sweep=sweep), "--out", tmp_path / "run.h5", *dry)
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "run.h5").exists()


@pytest.mark.parametrize(
    ("key", "other", "value"),
    [("laser.power_dbm", "laser.current_a", 0.02), ("modulator.bias_v", "modulator.kind", "direct")],
)
def test_a_setting_that_has_no_effect_at_any_point_cannot_be_swept(key, other, value):
    def check(others):
        return check_points(Schedule(Plan.from_dict({"sweep": {key: [1, 2], other: others, ATTENUATION: [20]}})), None)

    with pytest.raises(InputError, match=f"{key} cannot be swept: .*{other}"):
        check([value])
    assert len(check([value, "mach-zehnder" if value == "direct" else "auto"])) == 4


def test_formats_are_swept_at_one_bit_rate():
    fixed = {"frame.bit_rate_bps": 1e6, "frame.payload_symbols": 64, "scope.frames": 1, "code.length": 4}
    plan = {"set": fixed, "sweep": {"code.family": ["recursive", "tdma", "pam"]}, "stop": {"bits": 1}}
    results = ob.run_campaign(plan, decoders=["fda", "mlse"], workers=1)
    assert [result.family for result in results[::2]] == ["recursive", "tdma", "pam"]
    assert [result.bit_rate_bps for result in results] == pytest.approx([1e6] * 6)


def test_levels_cannot_be_swept_for_a_family_that_has_none():
    with pytest.raises(ob.InputError, match=r"only code\.family 'pam'"):
        ob.run_campaign({"sweep": {"code.levels": [2, 4]}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plan": 3}, "not a plan"),
        ({"out": 3}, "not the path"),
        ({"overrides": ["a=b"]}, "as a dict"),
        ({"scheduler": 3}, "not a scheduler"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.run_campaign(**{"plan": {"repeats": 2}} | arguments)


def test_a_plan_cannot_give_both_the_bit_rate_and_the_chip_rate():
    sweep = {"sweep": {"frame.chip_rate_hz": [1e6, 2e6]}}
    rate = {"frame.bit_rate_bps": 4e6}
    for plan, overrides in [(sweep | {"set": rate}, None), (sweep, rate)]:
        with pytest.raises(ob.InputError, match="both given"):
            ob.run_campaign(plan, overrides=overrides)
