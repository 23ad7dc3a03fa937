"""Every long decoding can be watched and cancelled. Work is counted in calls, so no test needs a quick machine."""

import numpy as np
import pytest

from ocdma_bench import Code, make_decoder
from ocdma_bench.coding.decoders import progress
from tests.coding.channel import transmit, without_structure


class CancelledError(Exception):
    pass


@pytest.fixture(autouse=True)
def always_due(monkeypatch):
    monkeypatch.setattr(progress, "_PERIOD_S", 0.0)


@pytest.mark.parametrize(
    "name, make_code, unequal",
    [
        ("ml", lambda: Code.recursive(256), False),
        ("ml", lambda: Code.from_family("bipolar", 256), False),
        ("ml", lambda: Code.recursive(24), True),
        ("ml", lambda: without_structure(Code.recursive(24)), False),
        ("pda", lambda: Code.recursive(256), False),
    ],
)
def test_one_symbol_of_pure_noise_can_be_cancelled(name, make_code, unequal):
    code, calls = make_code(), []
    decoder = make_decoder(name, code, budget=10**12, amplitudes=np.full(code.users, 0.9) if unequal else None)

    def cancel(fraction):
        calls.append(fraction)
        if len(calls) == 4:
            raise CancelledError

    with pytest.raises(CancelledError), progress.in_short_steps(cancel):
        decoder.decode(transmit(code, 1, -12)[1])


@pytest.mark.parametrize("name, length, symbols, snr_db", [("ml", 64, 24, 8), ("ml", 22, 24, 4), ("pda", 128, 9, 14)])
def test_progress_rises_and_pauses_change_no_answer(name, length, symbols, snr_db):
    code, fractions = Code.recursive(length), []
    y, decoder = transmit(code, symbols, snr_db)[1], make_decoder(name, code)
    with progress.in_short_steps(fractions.append):
        bits = decoder.decode(y)
    assert fractions == sorted(fractions) and fractions[0] == 0 < fractions[-1] < 1
    assert (bits == np.concatenate([decoder.decode(row[None]) for row in y])).all()
