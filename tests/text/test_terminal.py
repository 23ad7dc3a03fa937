"""Foreign text cannot steer a terminal."""

import unicodedata

from ocdma_bench.text.terminal import printable


def test_no_character_that_a_terminal_acts_on_is_left():
    shown = printable("".join(map(chr, range(0x10000))))
    assert {character for character in shown if unicodedata.category(character) in ("Cc", "Cs")} == {"\t", "\n"}
    assert not {"RLO", "LRO", "RLE", "LRE", "RLI", "LRI", "FSI"} & set(map(unicodedata.bidirectional, shown))


def test_text_stays_readable():
    assert printable("Zoë\x1b[2J 5 µs\rPASS\r\n") == "Zoë\\x1b[2J 5 µs\\rPASS\n"
