"""The BER of white noise that is set beside a measured one."""

import pytest
from scipy.special import ndtr

from ocdma_bench import Code, make_decoder, simulate
from ocdma_bench.awgn.reference import estimate_ber, white_noise_ber

CODE = Code.recursive(8)


@pytest.mark.parametrize(
    "length, users, name, snr_db",
    [(8, 13, "fda", 16.2), (8, 13, "mmse", 20), (8, 6, "ml", 10.3), (8, 9, "fda", 14), (32, 81, "ml", 15)],
)
def test_white_noise_reference_matches_counting(length, users, name, snr_db):
    code = Code.recursive(length, users)
    assert white_noise_ber(code, name, snr_db) == pytest.approx(simulate(code, name, snr_db, errors=6000).ber, rel=0.13)


def test_white_noise_reference_holds_far_below_what_can_be_counted():
    for snr_db in (20.2, 26, 33.7):
        exact = ndtr(-0.5 * 10 ** (snr_db / 20))
        assert white_noise_ber(Code.recursive(1), "fda", snr_db) == pytest.approx(exact, rel=0.1, abs=0)
    assert 0 < white_noise_ber(CODE, "fda", 300) <= 1e-300


def test_an_estimate_that_cannot_settle_is_bounded_by_chips_as_well_as_bits():
    class Counting:
        chips = 0

        def decode_counted(self, y):
            self.chips += y.size
            assert self.chips < 4e6
            return make_decoder("ml", code).decode_counted(y)

    code = Code.recursive(256, 1)
    assert estimate_ber(code, Counting(), sigma=0.005) == 0
