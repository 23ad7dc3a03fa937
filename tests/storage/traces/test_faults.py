"""A damaged file is told from a fault of the reader, and no behaviour rests on the words of a message."""

import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from ocdma_bench import BenchError, InputError, read_trace
from ocdma_bench.notices import Hint
from ocdma_bench.storage.traces import PEAK_DETECT, is_peak_detect, read_scope_file
from ocdma_bench.storage.traces.arrays import matlab

TABLE = "time,volts\n" + "".join(f"{row}e-9,{row % 7}\n" for row in range(50))
VOLTS = np.random.default_rng(0).normal(size=500)


def mat_file(**variables):
    file = io.BytesIO()
    savemat(file, {"fs": 1e9, **variables}, do_compression=True)
    return file.getvalue()


def assert_is_put_down_to_the_program(path, error_name):
    with pytest.raises(BenchError, match=f"fault in ocdma-bench.*{error_name} at .*Please report it") as failure:
        read_trace(path)
    assert not isinstance(failure.value, InputError)
    assert "damaged" not in str(failure.value)


@pytest.mark.parametrize(
    ("content", "function"),
    [(TABLE, "csv.table.find_layout"), (mat_file(v=VOLTS), "arrays.variables._settings")],
    ids=["text", "parsed arrays"],
)
def test_an_error_outside_binary_parsing_is_the_programs_fault(save, monkeypatch, content, function):
    monkeypatch.setattr(f"ocdma_bench.storage.traces.{function}", lambda *_: [][0])
    assert_is_put_down_to_the_program(save(content), "IndexError")


def test_a_slip_in_our_own_binary_parser_is_the_programs_fault(save, monkeypatch):
    monkeypatch.setattr(matlab, "c_string", None)
    assert_is_put_down_to_the_program(save(mat_file(v=VOLTS)), "TypeError")


def test_a_missing_library_is_not_taken_for_damage(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "RigolWFM", None)
    assert_is_put_down_to_the_program(save(bytes(range(256))), "ModuleNotFoundError")


def test_bytes_that_a_parser_fails_on_are_damage(save):
    data = bytearray(mat_file(v=VOLTS))
    data[-100] ^= 1
    with pytest.raises(InputError, match=r"damaged.*Copy it from the scope again"):
        read_trace(save(bytes(data)))


def test_peak_detect_is_known_by_the_kind_of_a_warning_and_not_by_its_words(save):
    reworded = Hint(PEAK_DETECT.kind, "Ceci est une enveloppe.")
    assert is_peak_detect(replace(read_trace(save(TABLE)), warnings=(reworded,)))


@pytest.mark.parametrize(
    ("others", "warnings"), [({}, ()), ({"z": VOLTS + 1j}, ("Left out of the file: z (complex).",))]
)
def test_a_variable_that_is_used_is_no_longer_said_to_be_left_out(save, others, warnings):
    file = read_scope_file(save(mat_file(v=VOLTS, Symbols=VOLTS[:9], **others)))
    assert "Symbols" in file.traces[0].warnings[0]
    assert file.with_variable_used("symbols").traces[0].warnings == warnings


def test_the_reason_for_leaving_a_column_out_is_whole_even_with_a_full_stop_in_it(save):
    cells = {40: "1", 41: "2", 42: "n. a.", 43: "3"}
    table = "t,CH1,CH2\n" + "".join(f"{row}e-6,{cells.get(row, '')},{row % 2}\n" for row in range(100))
    assert read_scope_file(save(table)).left_out == {
        "CH1": "line 44: 'n. a.' is not a number, which leaves a gap in CH1"
    }
