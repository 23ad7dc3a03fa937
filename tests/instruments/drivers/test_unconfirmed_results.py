"""What a driver could not confirm, could not know or was told to send reaches the results of a whole bench."""

from pathlib import Path

import pytest

import ocdma_bench as ob
from instruments.emulators.scopes.lecroy import WaveMaster
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.errors import InputError
from ocdma_bench.gui.engine.feed import Feed
from ocdma_bench.settings import examples
from ocdma_bench.storage.runfile import RunReader

pytestmark = pytest.mark.timeout(120)
SMALL = {"frame.payload_symbols": 64, "scope.frames": 1, "scope.timeout_s": 1.0}
FRAME_BITS = 13 * 64


def emulate(changes=None):
    return EmulatedBench({"scope": "lecroy-xstream"}, SMALL | (changes or {}))


def unconfirmed_modes(result):
    [hint] = [hint for hint in result.hints if hint.kind == "unconfirmed"]
    return [(mode["role"], mode["mode"]) for mode in hint.values["modes"]]


def test_the_hint_reaches_the_result_the_gui_the_run_file_and_its_replay(tmp_path):
    path = tmp_path / "run.h5"
    gui_log = []
    feed = Feed(lambda level, text: gui_log.append(text))
    with emulate() as emulated:
        emulated.inject("scope:unknown,on=C1.AverageSweeps")
        with ob.Bench.open(emulated.bench_settings()) as bench:
            result = bench.measure(bits=FRAME_BITS, out=path, progress=lambda update: feed.add(1, update))
    assert any("averaging is unconfirmed" in text for text in gui_log)
    assert unconfirmed_modes(result) == [("scope", "averaging")]
    assert "would flatter the BER" in " ".join(result.hints)
    assert unconfirmed_modes(ob.replay(path)) == [("scope", "averaging")]
    assert unconfirmed_modes(ob.replay(path, decoder="ml")) == [("scope", "averaging")]


def test_a_precaution_that_fails_in_mid_run_reaches_the_result_and_its_replay(tmp_path):
    path = tmp_path / "run.h5"
    with emulate() as emulated, ob.Bench.open(emulated.bench_settings()) as bench:

        def lose_a_command(update):
            if update.analysis.score.index == 0:
                emulated.inject("scope:unknown,on=C1.BandwidthLimit")

        result = bench.measure(bits=8 * FRAME_BITS, out=path, progress=lose_a_command)
    assert unconfirmed_modes(result) == [("scope", "the bandwidth limit")]
    assert unconfirmed_modes(ob.replay(path)) == [("scope", "the bandwidth limit")]


@pytest.mark.slow
def test_every_point_of_a_campaign_has_the_hint(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text('[sweep]\n"frame.chip_rate_hz" = [4e6, 5e6]\n[stop]\nbits = 800', encoding="utf-8")
    with emulate() as emulated:
        emulated.inject("scope:unknown,on=C1.Invert")
        with ob.Bench.open(emulated.bench_settings()) as bench:
            results = ob.run_campaign(plan, tmp_path / "run.h5", bench=bench)
    assert [unconfirmed_modes(result) for result in results] == [[("scope", "the inversion of channel 1")]] * 2


def test_a_labs_own_commands_are_sent_and_recorded(tmp_path):
    setup = {"scope.setup": ["TRSE EDGE,SR,C3"], "generator.setup": ["SOUR1:FUNC:ARB:FILT NORM"]}
    with emulate(setup) as emulated, ob.Bench.open(emulated.bench_settings()) as bench:
        bench.measure(bits=FRAME_BITS, out=tmp_path / "run.h5")
        assert emulated.emulators["scope"].trigger_source == 3
        assert emulated.emulators["generator"].sources[1].filter == "NORMal"
        with pytest.raises(InputError, match="cannot change while the bench is open"):
            bench.change({"scope.setup": []})
    with RunReader(tmp_path / "run.h5") as run:
        stored = run.segments[0].info.settings
    assert {f"{role}.setup": list(stored[role]["setup"]) for role in ("scope", "generator")} == setup


@pytest.mark.parametrize(
    ("guess", "changes"),
    [
        ("max_sample_rate_hz = 5e6", {}),
        pytest.param("max_samples = 1000", {}, marks=pytest.mark.slow),
        pytest.param("channels = 2", {"scope.channel": 3}, marks=pytest.mark.slow),
    ],
)
def test_a_profiles_guess_does_not_refuse_what_the_scope_can_do(tmp_path, guess, changes):
    profile = tmp_path / "guess.toml"
    profile.write_text(f'based_on = "lecroy-xstream"\nscope.{guess}', encoding="utf-8")
    with (
        emulate({"scope.profile": str(profile)} | changes) as emulated,
        ob.Bench.open(emulated.bench_settings()) as bench,
    ):
        result = bench.measure(bits=FRAME_BITS)
    assert result.bits >= FRAME_BITS
    assert result.frames_lost == 0


def test_a_scope_that_is_really_too_slow_is_refused_with_its_own_rate(tmp_path):
    profile = tmp_path / "guess.toml"
    profile.write_text('based_on = "lecroy-xstream"\nscope.max_sample_rate_hz = 1e6', encoding="utf-8")
    with emulate({"scope.profile": str(profile)}) as emulated:
        emulated.emulators["scope"].rates_hz = [1e6, 5e6]
        with (
            pytest.raises(InputError, match="samples at most at 5 MHz"),
            ob.Bench.open(emulated.bench_settings()) as bench,
        ):
            bench.measure(bits=FRAME_BITS)


@pytest.mark.slow
def test_an_hdo9404_takes_a_link_beyond_its_profiles_rate(monkeypatch):
    monkeypatch.setattr(WaveMaster, "IDENTITY", WaveMaster.IDENTITY.replace("WM820ZI-B", "HDO9404"))
    changes = SMALL | {"frame.chip_rate_hz": 4e9, "scope.timeout_s": 10}
    fibre = Path(examples.__file__).with_name("fibre.toml")
    with (
        EmulatedBench({"scope": "lecroy-xstream"}, changes, bench_file=fibre) as emulated,
        ob.Bench.open(emulated.bench_settings()) as bench,
    ):
        assert bench.measure(bits=FRAME_BITS).frames_lost == 0
        assert bench.rig.scope.limits.max_sample_rate_hz >= 8e9
