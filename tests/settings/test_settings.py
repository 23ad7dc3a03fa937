"""Reading, changing and saving a bench file's settings."""

import re
import tomllib
from pathlib import Path

import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings, save_settings, template


def load(tmp_path, text, **options):
    path = tmp_path / "bench.toml"
    path.write_text(text, encoding="utf-8")
    return load_settings(path, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[code]\nlenght = 8", "code.lenght: there is no such setting. Did you mean 'length'?"),
        ("[scop]\nchannel = 1", "Did you mean 'scope'?"),
        ("[code]\nchip_rate_hz = 1e6", "Did you mean 'frame.chip_rate_hz'?"),
        ("[code]\nlength = 300", "code.length = 300 is out of range. The nearest valid value is 256."),
        ("[code]\nlength = 'eight'", "code.length: 'eight' is not a number"),
        ("[code]\nlength = true", "code.length: True is not a count"),
        ("[code]\nlength = 8.5", "code.length: 8.5 is not a whole number"),
        ("[frame]\nchip_rate_hz = nan", "frame.chip_rate_hz: nan is not a finite number"),
        ("[frame]\nchip_rate_hz = '5 V'", "cannot be converted to Hz"),
        ("[frame]\npayload = 'prbs32'", "Did you mean 'prbs3"),
        ("[receiver]\ndecoder = 'fdaa'", "Did you mean 'fda'?"),
        ("[scope]\naddress = 5025", "scope.address = 5025: it should be a valid string"),
        ("[[laser]]\npower_dbm = 0", "laser is a section"),
        ("format = 2", "newer ocdma-bench"),
    ],
)
def test_a_mistake_is_named_with_the_nearest_valid_choice(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(tmp_path, text)
    assert "bench.toml" in str(caught.value)


def test_all_mistakes_are_reported_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, "[code]\nlength = 0\n[frame]\nsead = 1")
    assert len(str(caught.value).splitlines()) == 2


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("frame.chip_rate_hz", "10 MHz", 1e7),
        ("laser.power_dbm", "0,1 mW", -10),
        ("laser.current_a", "20 mA", 0.02),
        ("laser.enabled", "FALSE", False),
        ("receiver.decoder", "ML", "ml"),
        ("code.active", "1, 3", (1, 3)),
        ("code.active", "[2]", (2,)),
        ("code.users", "auto", None),
        ("scope.trigger", "External", "external"),
        ("simulation.preset", "Harsh", "harsh"),
        ("simulation.lane_skew_s", "[0, 10 ns]", (0, 1e-8)),
    ],
)
def test_values_are_read_as_people_type_them(key, text, value):
    assert Settings().changed({key.upper(): text}).value(key) == value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code.users": 14}, "13"),
        ({"code.active": [14]}, "from 1 to 13"),
        ({"generator.lanes": 14}, "at most 13 lanes"),
        ({"length": 8}, "code.length"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Transmitter(Settings().changed(changes))


def test_the_template_is_the_default_bench_and_each_of_its_lines_can_be_uncommented(tmp_path):
    assert load(tmp_path, template()).to_dict() == Settings().to_dict()
    everything = load(tmp_path, re.sub(r"(?m)^# (\w+ = )", r"\1", template()))
    assert everything.frame == Settings().frame
    assert not everything.simulated


@pytest.mark.parametrize("name", ["prawndo", "other"])
def test_a_bench_file_that_has_the_name_of_a_profile_is_not_taken_for_one(tmp_path, name):
    for stem in ("prawndo", name):
        (tmp_path / f"{stem}.toml").write_text("[generator]\nprofile = 'prawndo'", encoding="utf-8")
    assert load_settings(tmp_path / f"{name}.toml").generator.profile == "prawndo"


def test_a_plan_that_has_the_name_of_a_profile_is_not_taken_for_one(tmp_path):
    (tmp_path / "prawndo.toml").write_text("[sweep]\n'code.users' = [1, 2]", encoding="utf-8")
    assert load(tmp_path, "[generator]\nprofile = 'prawndo'").generator.profile == "prawndo"


def test_files_are_found_beside_the_bench_file_and_saved_with_its_comments(tmp_path):
    (tmp_path / "mine.toml").touch()
    settings = load(tmp_path, "[code]\nfile = 'm.txt' # from the paper\n[scope]\nprofile = 'mine'")
    assert settings.code.file == str(tmp_path / "m.txt")
    assert settings.scope.profile == str(tmp_path / "mine.toml")
    changed = settings.changed({"frame.seed": 7})
    with pytest.raises(InputError, match="already exists"):
        save_settings(changed, tmp_path / "bench.toml")
    save_settings(changed, tmp_path / "bench.toml", overwrite=True)
    assert "file = 'm.txt' # from the paper" in (tmp_path / "bench.toml").read_text(encoding="utf-8")
    assert load_settings(tmp_path / "bench.toml").to_dict() == changed.to_dict()


def test_an_attenuator_that_is_neither_driven_nor_declared_is_not_relied_on():
    real = Settings().changed({"scope.address": "a", "generator.address": "b"})
    assert real.attenuation_db == 0
    assert real.changed({"attenuator.attenuation_db": 10}).attenuation_db == 10


def test_a_bench_file_of_format_1_opens_whole():
    path = Path(__file__).parent / "fixtures" / "bench-v1.toml"
    stored = tomllib.loads(path.read_text(encoding="utf-8"))
    loaded = load_settings(path).to_dict()
    assert stored.pop("format") == 1
    for section, values in stored.items():
        for key, value in values.items():
            names_file = key in ("file", "calibration")
            assert loaded[section][key] == (str(path.parent / value) if names_file else value)


@pytest.mark.parametrize("text", ["1-4", "1-3, 4", "[1-4]", "1 2 3 4", "1,2,3,4", "[1, 2, 3, 4]", "1\u20134"])
def test_active_users_take_ranges(text):
    assert Settings().changed({"code.active": text}).code.active == (1, 2, 3, 4)


@pytest.mark.parametrize("arguments", [(42, None), ({"code.length": 4}, None), (None, ["a=b"]), (None, {1: 2})])
def test_a_wrong_type_gets_a_message(arguments):
    with pytest.raises(InputError, match=r"Give settings as|given as a dict"):
        load_settings(*arguments)


def test_either_rate_replaces_an_earlier_one_but_two_that_disagree_are_refused():
    by_bits = Settings().changed({"frame.chip_rate_hz": 1e6}).changed({"frame.bit_rate_bps": 13e6})
    assert Transmitter(by_bits).settings.frame.chip_rate_hz == 8e6
    for chip_rate_hz in (1e6, Settings().frame.chip_rate_hz):
        with pytest.raises(InputError, match="disagree"):
            Transmitter(Settings().changed({"frame.bit_rate_bps": 13e6, "frame.chip_rate_hz": chip_rate_hz}))


def test_set_up_commands_are_parted_at_semicolons_and_keep_their_commas():
    settings = load_settings(None, {"scope.setup": "TRSE EDGE,SR,C1; C1:INVS OFF"})
    assert settings.scope.setup == ("TRSE EDGE,SR,C1", "C1:INVS OFF")


@pytest.mark.parametrize(
    ("text", "command"), [('":CHAN1:BWL 20M"', ":CHAN1:BWL 20M"), (':CHAN1:LAB "rx"', ':CHAN1:LAB "rx"')]
)
def test_quotes_round_a_setup_command_are_not_sent_but_those_within_it_are(text, command):
    assert load_settings(None, {"scope.setup": text}).scope.setup == (command,)


def test_one_rate_may_be_set_to_auto_while_the_other_is_given():
    settings = load_settings(overrides={"frame.chip_rate_hz": "auto", "frame.bit_rate_bps": 1e6})
    assert settings.given() == {"frame.bit_rate_bps": 1e6}
