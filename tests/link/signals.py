"""Frames with a known payload, and measures of how well they came through."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from ocdma_bench.coding.code import Code
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.link.transmit.payload import make_payload


@dataclass(frozen=True)
class Sent:
    """One frame with its payload. Tests call it `tx`."""

    frame: FrameFormat
    bits: np.ndarray
    levels: np.ndarray
    """(chips,) one whole frame."""
    chips: np.ndarray
    """(symbols, L) its payload."""

    def through(self, channel, periods=3.2, start_chip=-1000.3, **options):
        """Loop the frame through a channel, and return what the receiver makes of it."""
        samples = channel.send(self.levels, periods, start_chip)
        return receive(samples, channel.samples_per_chip, self.frame, **options)

    def error(self, reception):
        """Return the (frames, symbols, L) received chips less those that were sent."""
        return reception.chips.reshape(reception.frames, *self.chips.shape) - self.chips

    def snr_db(self, reception):
        """Return the true SNR, from the chips that were really sent and not from the receiver's estimate."""
        return -10 * np.log10(np.mean(self.error(reception) ** 2))

    def tail_snr_db(self, reception):
        """Return the SNR of the Gaussian noise that passes half a level as often as the true errors do.

        Where that is too rare to count, they are matched at the size that 2 chips in 1,000 pass.
        """
        errors = np.abs(self.error(reception))
        share = max(np.mean(errors > 0.5), 0.002)
        return -20 * np.log10(np.quantile(errors, 1 - share) / -ndtri(share / 2))


@cache
def sent(code=8, payload_symbols=None):
    """Return a frame with a fixed random payload. `code` is a `Code`, or the length of a recursive one."""
    frame = FrameFormat(Code.recursive(code) if isinstance(code, int) else code, payload_symbols)
    bits = make_payload(frame.code.bits_per_symbol, frame.payload_symbols, seed=1)
    return Sent(frame, bits, frame.levels(bits)[0], frame.code.spread(bits))
