"""A pair of decoders takes from the recording whatever the user has left open."""

import pytest

from ocdma_bench.measurement.decoder_choice import DecoderPair


@pytest.mark.parametrize(
    ("pair", "recorded", "expected"),
    [
        (DecoderPair(), ["Mine", "ml", "mf"], ["ml"]),
        (DecoderPair(), ["Mine"], ["pda"]),
        (DecoderPair(second_as_recorded=True), ["ml", "Mine", "mf"], ["ml", "mf"]),
        (DecoderPair(second_as_recorded=True), ["ml"], ["ml"]),
        (DecoderPair(first="mf", second_as_recorded=True), ["ml", "mf"], ["mf"]),
        (DecoderPair(first="fda", second="nda"), ["ml", "mf"], ["fda", "nda"]),
    ],
)
def test_what_is_left_open_comes_from_the_recordings_built_in_decoders(pair, recorded, expected):
    assert pair.names(recorded, default="pda") == expected
