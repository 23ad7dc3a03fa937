"""TOML as people type it: slips with one meaning are mended, and the others are refused with their line."""

import contextlib
import tomllib

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from ocdma_bench.errors import InputError
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.toml import parse_value, read_toml
from tests.text.saving import SAVINGS

BENCH = "[code]  # façade\nlength = 8\nactive = [1, 2]\n[laser]\nenabled = true\npower_dbm = -3e0\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, **options):
        path = folder / "bench.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(path, **options)

    folder = tmp_path_factory.mktemp("toml")
    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_reads_the_same_however_it_is_saved(read, saving):
    assert read(SAVINGS[saving](BENCH)) == tomllib.loads(BENCH)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("10 MHz  # fast", "10 MHz"),
        ("0,9", "0,9"),
        ("True", True),
        ("8;", 8),
        ("\u22123", -3),
        ("\u201cfda\u201d", "fda"),
        ("TCPIP::scope.example::INSTR", "TCPIP::scope.example::INSTR"),
        (r'"C:\temp\new.txt"', r"C:\temp\new.txt"),
        (r'"codes\tight.txt"', r"codes\tight.txt"),
        (r'"C:\\temp\\new.txt"', r"C:\temp\new.txt"),
        (r'"\\server\lab\code.txt"', r"\\server\lab\code.txt"),
        (r'"two\nlines"', "two\nlines"),
        ("[6; 8,5]", [6, "8,5"]),
        ("[1 MHz, 2 MHz]", ["1 MHz", "2 MHz"]),
        ("[6,8,10]", [6, 8, 10]),
    ],
)
def test_typed_values_mean_the_same_in_a_file_and_after_set(read, typed, value):
    assert read(f"Key\u00a0= {typed}\n") == {"key": value}
    assert parse_value(typed.partition("  #")[0]) == value


def test_a_list_over_several_lines_may_hold_units(read):
    assert read("rates = [\n  1 MHz,\n  2.5 MHz,  # top\n]\n") == {"rates": ["1 MHz", "2.5 MHz"]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[code]\nlength 8\n", "line 2: length 8"),
        ("[code]\nlength =\n", "line 2"),
        ('bench: "real.toml"\n[code]\n', "line 1"),
        ('[code]\nfile = "open\n', "line 2"),
        ("[code]\nlength = 8\nlength = 4\n", "line 3.*twice"),
        ("[code]\nlength = 8\nLength = 4\n", "twice"),
        ("\nsweep = [6,5, 8,5]\n", "line 2.*decimal"),
        ("\nsweep = [0,5 mW, 1,5 mW]\n", "line 2.*decimal"),
        ("\nsweep = [10,000]\n", "line 2.*decimal"),
        ("\nsweep = [0,05]\n", "line 2.*decimal"),
        ("\nsweep = [0,5 mW]\n", "line 2.*decimal"),
        ('[code]\nfile = "матрица.txt"\n'.encode("cp1251"), "line 2.*UTF-8"),
        ("just some words\n", "no settings"),
        ("a = " + "[" * 5000, "nested"),
        (b"", "empty"),
        (b"PK\x03\x04" + bytes(range(32)), "not a text file"),
        (b"#" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals_name_the_cause_and_the_line(read, content, cause, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    with pytest.raises(InputError, match=f"bench.toml.*{cause}"):
        read(content)


def test_the_computers_own_code_page_is_used(read, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp932")
    assert read('file = "符号表.txt"\n'.encode("cp932")) == {"file": "符号表.txt"}


def test_case_can_be_kept(read):
    assert read("[Models]\nSDG = 1\n", keep_case=True) == {"Models": {"SDG": 1}}


KEYS = st.text("abc_.", min_size=1, max_size=4)
VALUES = st.integers() | st.floats(allow_nan=False) | st.booleans() | st.text("ab \\\"'#=,.[]1", max_size=8)


@given(st.dictionaries(KEYS, st.dictionaries(KEYS, VALUES | st.lists(VALUES, max_size=3)), min_size=1, max_size=3))
@settings(max_examples=60)
def test_proper_toml_is_left_alone(read, table):
    assert read(tomlkit.dumps(table)) == table


@given(st.text("ab=[]\"'\\#,;. 1\n{}\u201c", max_size=30))
@settings(max_examples=200)
def test_any_text_is_read_or_refused(read, text):
    with contextlib.suppress(InputError):
        assert isinstance(read(text), dict)
    with contextlib.suppress(InputError):
        assert isinstance(parse_value(text), str | int | float | list | dict)


def test_outputs_are_not_overwritten_unasked(tmp_path):
    taken = tmp_path / "taken.csv"
    taken.touch()
    assert claim_output(taken, overwrite=True) == taken
    for path, cause in ((taken, "--overwrite"), (tmp_path, "folder"), (tmp_path / "no" / "a.csv", "does not exist")):
        with pytest.raises(InputError, match=cause):
            claim_output(path, overwrite=False)
