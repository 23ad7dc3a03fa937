"""Code matrices, patterns and tables of measured values, as people type and export them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ocdma_bench.errors import InputError
from ocdma_bench.text.symbols import as_levels, read_levels, read_matrix
from ocdma_bench.text.tables import read_table
from tests.text.saving import SAVINGS

MATRIX = [[0, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 1]]
BITS = [1, 0, 0, 1, 1, 0]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    path = tmp_path_factory.mktemp("tables") / "table.txt"
    return save


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.filterwarnings("ignore:.*line 2 is empty")
def test_a_matrix_and_a_pattern_read_the_same_however_they_are_saved(save, saving):
    for text in ("# café\n0110\n1000\n1101\n", "u1;u2;u3;u4\n0,0;1,0;1,0;0,0\n1;0;0;0\n1;1;0;1\n"):
        assert read_matrix(save(SAVINGS[saving](text))).tolist() == MATRIX
    assert read_levels(save(SAVINGS[saving]("1\n0\n0\n1\n1\n0\n"))).tolist() == BITS


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 0\n1 0 0 0\n1 1 0 1",
        "0, 1, 1, 0,\n1, 0, 0, 0,\n1, 1, 0, 1,\n,,,,\n",
        "0,0 1,0 1,0 0,0\n1,0 0,0 0,0 0,0\n1,0 1,0 0,0 1,0",
        '"0","1","1","0"\n"1","0","0","0"\n"1","1","0","1"',
        "0.0e+00\t1.0e+00\t1.0e+00\t0.0e+00\n1\t0\t0\t0\n1\t1\t0\t1",
        "C = [0,1,1,0; 1,0,0,0; 1,1,0,1];",
        "np.array([[0, 1, 1, 0],\n  [1, 0, 0, 0],\n  [1, 1, 0, 1]], dtype=uint8)",
        ",0,1,2,3\n0,0,1,1,0\n1,1,0,0,0\n2,1,1,0,1",
        "chip,1,2,3,4\nc1,0,1,1,0\nc2,1,0,0,0\nc3,1,1,0,1",
        ",0,1,1,0,checked\n,1,0,0,0,checked\n,1,1,0,1,new",
        "Code 1\nRows: 3\n0110\n1000\n1101",
        "FALSE;TRUE;TRUE;FALSE\nTRUE;FALSE;FALSE;FALSE\nTRUE;TRUE;FALSE;TRUE",
    ],
)
def test_a_matrix_is_read_in_any_layout(save, text):
    assert read_matrix(save(text)).tolist() == MATRIX


@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_a_quoted_number_is_not_split(save, separator):
    text = f'0{separator}"0,5"\n"1,5"{separator}1'
    assert read_matrix(save(text)).tolist() == [[0, 0.5], [1.5, 1]]


def test_a_quoted_label_is_not_split(save):
    assert read_matrix(save('"a; first",0,1,1,0\n"b, next",1,0,0,0\nlast,1,1,0,1')).tolist() == MATRIX


def test_a_quoted_row_beside_its_name_is_split(save):
    assert read_matrix(save('c1,"0,1,1,0"\nc2,"1,0,0,0"\nc3,"1,1,0,1"')).tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "100110",
        "1001 10\n",
        "1,0,0,1,1,0",
        "1,0,0\n1,1,0",
        "[1, 0, 0, 1, 1, 0]",
        "+1\n-1\n-1\n1\n1\n-1",
        "1,0\n0,0\n0,0\n1,0\n1,0\n0,0",
        "1.000e+00\n0.000e+00\n0\n1\n1\n0",
        "index,bit\n0,1\n1,0\n2,0\n3,1\n4,1\n5,0",
        'Pattern\n""\nbit\n-\n1\n0\n0\n1\n1\n0',
        "Pattern 1\n100110",
    ],
)
def test_a_pattern_is_read_in_any_layout(save, text):
    assert read_levels(save(text)).tolist() == BITS


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_matrix, "0110\n100\n1101", "line 2: this row has 3"),
        (read_matrix, "0l10\n1000\n1101", "line 1: '0l10'"),
        (read_matrix, "0,l,1,0\n1,0,0,0", "line 1: 'l'"),
        (read_matrix, "x,1,1,0\n1,0,0,0", "line 1: 'x'"),
        (read_matrix, "0,1,1,0\n1,,0,0", "line 2: a cell is empty"),
        (read_matrix, "0110\n1,1E+3\n", "line 2"),
        (read_matrix, "only a title", "no rows"),
        (read_levels, "1\n0\n2\n0" + 99 * "\n1\n0", "line 3: 2 occurs only 1 time"),
        (read_levels, "1\n0\n-1\n0" + 99 * "\n1\n0", "line 3"),
        (read_levels, "index,bit\n0,\n1,0\n2,1\n3,1", "line 2: a cell is empty"),
        (read_levels, "3,1,x,2\n0,1,2,2", "line 1: 'x'"),
        (read_levels, " ".join(str(n * n) for n in range(17)), "17 distinct"),
        (read_table, "f,gain\n1,-2\n2,\n3,-4", "line 3: a cell is empty"),
        (read_table, "f,gain\n1,oops\n2,-3\n3,-4", "line 2: 'oops'"),
        (read_table, "f,gain\nn/a,-2\n2,-3\n3,-4", "line 2: 'n/a'"),
        (read_table, "f,gain\n1,(2)\n2,(3)\n3,(4)", "line 2: '.2.'"),
        (read_table, "f,gain", "no rows"),
        (read_levels, "bit\nNaN\n1\n0", "line 2"),
        (read_levels, 'bit\n1\n""\n0', "line 3"),
        (read_levels, "PRBS7: 1000001\n0000110", "line 1"),
        (read_levels, "O\n0\n1\n0", "line 1"),
        (read_levels, "1\n#N/A\n1\n0", "line 2"),
        (read_levels, "1,0,0\n,1,0\n1,1,0", "line 2: a cell is empty"),
    ],
)
def test_refusals_name_the_line(save, reader, text, cause):
    with pytest.raises(InputError, match=cause):
        reader(save(text))


def test_npy_is_read_and_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    path = tmp_path / "array.npy"
    np.save(path, np.array(MATRIX))
    assert read_matrix(path).tolist() == MATRIX
    np.save(path, np.array(BITS, bool))
    assert read_levels(path).tolist() == BITS
    np.save(path, np.array([Trap()]), allow_pickle=True)
    with pytest.raises(InputError, match="Python objects"):
        read_matrix(path)
    assert not (tmp_path / "unpickled").exists()


@given(
    arrays(np.uint8, st.tuples(st.integers(1, 5), st.integers(3, 6)), elements=st.integers(0, 1)),
    st.sampled_from(["", " ", ",", ", ", ";", "\t"]),
    st.sampled_from(list(SAVINGS)),
)
@settings(max_examples=100)
def test_any_matrix_reads_back(save, matrix, separator, saving):
    path = save(SAVINGS[saving]("".join(separator.join(map(str, row)) + "\n" for row in matrix)))
    assert read_matrix(path).tolist() == matrix.tolist()
    assert read_levels(path).tolist() == matrix.ravel().tolist()


@given(st.text('01 ,;\n[]"x.-#e9', max_size=30))
@settings(max_examples=200)
def test_any_text_is_read_or_refused(save, text):
    with contextlib.suppress(InputError):
        assert read_matrix(save(text)).ndim == 2
    with contextlib.suppress(InputError):
        assert read_levels(save(text)).max() < 16


def test_a_matrix_keeps_a_second_column_of_zeros(tmp_path):
    path = tmp_path / "code.csv"
    path.write_text("1,0\n0,0\n1,0\n", encoding="utf-8")
    assert read_matrix(path).tolist() == [[1, 0], [0, 0], [1, 0]]


@pytest.mark.parametrize(
    "text", ["bit\n\n0\n1\n1", 'bit\n""\n0\n1\n1', "bit,remark\n,lost\n0,ok\n1,ok\n1,ok", "0\n\n1\n1"]
)
def test_an_empty_cell_in_a_column_of_bits_is_named(save, text):
    with pytest.warns(UserWarning, match="line 2 is empty"):
        assert read_levels(save(text)).tolist() == [0, 1, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["# bits\n\n0\n1\n# more\n1\n\n", "bit\n\n0\n\n1\n\n1", "Title\n\nbit\n0\n1\n1"])
def test_empty_rows_that_hide_no_bit_get_no_warning(save, text):
    assert read_levels(save(text)).tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("0,1,2,3\n3,0,1,2", [0, 1, 2, 3, 3, 0, 1, 2]),
        ("symbol,remark\n-1,ok\n3,ok\n1,ok", [0, 2, 1]),
        ("bit,index\n" + "".join(f"{n % 2},{n}\n" for n in range(20)), [0, 1] * 10),
        ("0 1 2 3", [0, 1, 2, 3]),
        ("symbol\n-3\n+3\n1\n-1", [0, 3, 2, 1]),
        ("10 11 0 1 15 2", [3, 4, 0, 1, 5, 2]),
        ("0123321\n10", [0, 1, 2, 3, 3, 2, 1, 1, 0]),
        ("tx = [-1, -0.3333333, 1, -0.33333334];", [0, 1, 2, 1]),
        ("n;level\n1;3,0\n2;1,0\n3;5,0\n4;1,0", [1, 0, 2, 0]),
    ],
)
def test_the_levels_of_a_pattern_are_numbered_from_the_lowest(save, text, levels):
    assert read_levels(save(text)).tolist() == levels


def test_an_array_is_a_pattern_only_if_it_has_a_few_real_levels():
    assert as_levels(np.array([[-7], [7], [1]], np.int8), "tx").tolist() == [0, 2, 1]
    for values in (np.eye(3), [1j, 2], [0, np.nan], [5, 5], np.linspace(0, 1, 99)):
        with pytest.raises(InputError, match=r"^tx "):
            as_levels(values, "tx")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("f (MHz),gain dB\n10,-0.5\n25000,-3.25\n", ["f (MHz)", "gain dB"]),
        ("f (MHz),gain dB\n-------,-------\n10,-0.5\n25000,-3.25\n", ["f (MHz)", "gain dB"]),
        ("Frequency;Gain\nMHz;dB\n10;-0,5\n25000;-3,25\n", ["Frequency MHz", "Gain dB"]),
        ("!VNA\nBEGIN CH1\nFreq,S21\n10,-0.5\n25000,-3.25\nEND\n", ["Freq", "S21"]),
        ("10 -0.5 ! first\n2.5e4 -3.25\n", ["", ""]),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(save, text, headings):
    for name, saving in SAVINGS.items():
        table = read_table(save(saving(text)))
        assert table.values.tolist() == [[10, -0.5], [25000, -3.25]], name
        expected = [heading.upper() for heading in headings] if name == "capitals" else headings
        assert table.headings == expected, name


def test_a_table_keeps_its_comments_and_lines(save):
    table = read_table(save("! made up\n# f gain\n1 2\n\n3 4\n"))
    assert table.headings == ["f", "gain"]
    assert table.comments == ["! made up", "# f gain"]
    assert table.lines.tolist() == [3, 5]


def test_a_first_symbol_that_is_taken_for_a_heading_is_named(save):
    with pytest.warns(UserWarning, match="line 2 was skipped"):
        assert read_levels(save("symbol\nabout -3\n3\n1\n-3")).tolist() == [2, 1, 0]
