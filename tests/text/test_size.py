"""Files that are far too large, or one long run of nonsense, are refused and not laboured over."""

import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.simulation.response_table import read_response
from ocdma_bench.text import size, symbols
from ocdma_bench.text.symbols import read_levels, read_matrix
from ocdma_bench.text.tables import read_table
from ocdma_bench.text.toml import read_toml


def response(path):
    return read_response(str(path))


@pytest.mark.parametrize(
    ("read", "name", "unit", "count", "what"),
    [
        (read_levels, "pam.csv", "0\n3\n", 1_250_001, "2,500,002 lines"),
        (read_levels, "row.csv", "0,1,", 5_000_001, "10,000,001 values"),
        (read_matrix, "code.txt", "0 1\n", 2_500_001, "2,500,001 lines"),
        (read_table, "table.csv", "1,2\n", 2_500_001, "2,500,001 lines"),
        (response, "link.s2p", "1 ", 10_000_002, "10,000,001 values"),
    ],
)
def test_a_table_over_a_limit_is_refused(tmp_path, read, name, unit, count, what):
    (tmp_path / name).write_bytes(unit.encode() * count)
    with pytest.raises(InputError, match=f"holds {what}, over the limit"):
        read(tmp_path / name)


def test_only_bare_bits_may_be_longer(tmp_path, monkeypatch):
    monkeypatch.setattr(size, "MAX_LINES", 10)
    monkeypatch.setattr(symbols, "MAX_VALUES", 10)
    path = tmp_path / "pattern.txt"
    path.write_text("# A comment\n" + "0\n1\n" * 20)
    assert read_levels(path).tolist() == [0, 1] * 20
    path.write_text("bits\n" + "01" * 20)
    with pytest.raises(InputError, match=r"40 values.*\.npy"):
        read_levels(path)


@pytest.mark.parametrize(
    ("read", "name", "text"),
    [
        pytest.param(response, "link.s2p", "[" * 1_000_000, id="brackets in Touchstone"),
        pytest.param(response, "link.s2p", "1" * 500_000 + "x", id="digits in Touchstone"),
        pytest.param(read_table, "table.csv", "1" * 500_000 + "x", id="digits in a table"),
        pytest.param(read_table, "table.csv", "0\n1\n1,1,1", id="a row wider than the first"),
        pytest.param(read_levels, "bits.txt", "x=[" * 1_000_000, id="lists that never close"),
        pytest.param(read_toml, "bench.toml", "\n" * 400_000 + "x", id="empty lines"),
        pytest.param(Calibration.load, "lab.json", "[" * 100_000, id="brackets in JSON"),
        pytest.param(Calibration.load, "lab.json", "1" * 100_000, id="digits in JSON"),
    ],
)
def test_long_nonsense_is_refused(tmp_path, read, name, text):
    """A reader that took quadratic time would run into the suite's own timeout."""
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)
