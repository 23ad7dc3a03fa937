"""Properties of the block, line and prompt readers, whatever way the bytes are split."""

import itertools
from contextlib import suppress
from time import monotonic, sleep

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyvisa.util import to_ieee_block

from instruments.transport.port import Fault
from instruments.transport.reader import Reader

pytestmark = pytest.mark.timeout(60)
many = settings(max_examples=100)
splits = st.lists(st.integers(1, 40), min_size=1, max_size=6)
payloads = st.binary(max_size=300) | st.lists(st.sampled_from(b"\n\r#0\0"), max_size=300).map(bytes)
replies = st.text('ABCxyz0123456789+-.,:"#', min_size=1, max_size=30)
endings = st.sampled_from([b"\n", b"\r", b"\r\n", b"\n\r", b"\n\n"])


class Pieces:
    def __init__(self, data, sizes):
        self.data = data
        self.sizes = itertools.cycle(sizes)

    def receive(self, expected, timeout_s):
        if not self.data:
            raise TimeoutError
        size = next(self.sizes)
        piece = self.data[:size]
        self.data = self.data[size:]
        return piece


def soon():
    return monotonic() + 5


@many
@given(
    payloads,
    splits,
    st.sampled_from([b"", b"\n", b":CURVE "]),
    st.sampled_from([b"", b"\n", b"\n\n", b"\r\n"]),
    replies,
)
def test_a_block_comes_whole_and_leaves_the_next_reply_alone(payload, sizes, prefix, trailer, reply):
    reader = Reader(Pieces(prefix + to_ieee_block(payload, "B") + trailer + reply.encode() + b"\n", sizes))
    assert reader.block(5, 300) == payload
    assert reader.line(soon()) == reply


@many
@given(payloads, splits, st.integers(3, 9), st.data())
def test_a_block_cut_anywhere_is_never_returned(payload, sizes, digits, data):
    whole = b"#%d%0*d" % (digits, digits, len(payload)) + payload
    cut = data.draw(st.integers(0, len(whole) - 1))
    assert Reader(Pieces(whole, sizes)).block(5, 300) == payload
    with pytest.raises((Fault, TimeoutError)):
        Reader(Pieces(whole[:cut], sizes)).block(5, 300)


@many
@given(st.lists(st.sampled_from(b"##0123\n-_ x\xff"), max_size=30).map(bytes), splits)
def test_garbage_gives_a_fault_or_a_block_that_was_really_announced(garbage, sizes):
    with suppress(Fault, TimeoutError):
        payload = Reader(Pieces(garbage, sizes)).block(5, 100)
        assert b"%d" % len(payload) + payload in garbage


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"#0abc\n", "definite length"),
        (b"#9999999999", "claims"),
        (b"+1.0\n#11x", "expected a block"),
        (b"#2-1", "number"),
    ],
)
def test_odd_blocks_are_named(data, cause):
    with pytest.raises(Fault, match=cause):
        Reader(Pieces(data, [99])).block(5, 100)


@many
@given(st.lists(st.tuples(replies, endings), max_size=6), replies, splits)
def test_lines_come_in_order_and_half_a_line_never_does(lines, half, sizes):
    reader = Reader(Pieces(b"".join(line.encode() + end for line, end in lines) + half.encode(), sizes))
    assert [reader.line(soon()) for _ in lines] == [line for line, _ in lines]
    with pytest.raises(TimeoutError):
        reader.line(soon())


@many
@given(st.lists(st.tuples(replies, replies), max_size=5), splits, st.sampled_from(["", "\0"]))
def test_prompted_replies_keep_their_echo(exchanges, sizes, nul):
    text = "".join(f"{nul.join(echo)}\r\n{value}{nul}\r\n>>" for echo, value in exchanges) + "half\r\n1\r\n>"
    reader = Reader(Pieces(text.encode(), sizes))
    assert [tuple(reader.until(b">>", soon())) for _ in exchanges] == exchanges
    with pytest.raises(TimeoutError):
        reader.until(b">>", soon())


@pytest.mark.parametrize("piece", [b"x", b"\n", b"x" * 100_000])
def test_an_endless_trickle_cannot_stretch_the_deadline(piece):
    class Endless:
        def receive(self, expected, timeout_s):
            sleep(0.001)
            return piece

    with pytest.raises(TimeoutError):
        Reader(Endless()).line(monotonic() + 0.02)
