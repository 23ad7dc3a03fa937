"""How much a scope file may hold. Past a limit it is refused before the memory is taken."""

from ocdma_bench.errors import InputError

MAX_FILE_BYTES = 16 * 2**30
MAX_SAMPLES = 500_000_000
"""In one file, all channels and segments together."""
MAX_SEGMENTS = 200_000
MAX_UNPACKED_BYTES = 4 * 2**30
# Noise keeps a real record from packing this well. Small files are let through whatever their ratio.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 256 * 2**20


def check_samples(count: int, segments: int = 1) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"it holds {count:,} samples, over the limit of {MAX_SAMPLES:,}. Save a shorter record.")
    if segments > MAX_SEGMENTS:
        raise InputError(f"it holds {segments:,} segments, over the limit of {MAX_SEGMENTS:,}. Save fewer.")


def check_unpacked(size: int, packed_size: int) -> None:
    limit = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_size))
    if size > limit:
        raise InputError(
            f"it unpacks to more than {limit / 2**20:,.0f} MiB, the limit for a compressed file of its size. "
            "If it is a real record, save it without compression."
        )
