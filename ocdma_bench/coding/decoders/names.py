"""The decoders' names and limits, apart from the decoders so that settings and help texts load without numba."""

DECODER_NAMES = ("fda", "ml", "nda", "pda", "mmse", "mf", "mlse", "fda-general", "threshold")

EXHAUSTIVE_USERS = 20
"""Up to this many users, work that grows as 2^K is affordable."""

DEFAULT_RETRIES = 4
"""The fast decoder tries again this many times if its decisions are no codeword. The paper calls it N_c."""
MAX_RETRIES = 10**6

DEFAULT_BUDGET = 250_000
"""The decoder `ml` may try this many branches for one symbol."""
MAX_BUDGET = 10**12
