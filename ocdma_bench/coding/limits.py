"""The names and sizes of codes. They stand apart so that settings and help texts load without NumPy."""

from typing import Literal

FamilyName = Literal["recursive", "light", "bipolar", "tdma", "pam"]

PAM_LEVELS = (2, 4, 8, 16)
DEFAULT_LEVELS = 4

MAX_LENGTH = 256
"""No code of any family has more chips."""

MAX_SIDE = 2048
"""A user's own matrix may have so many chips, and so many users."""

PROVED_USERS = 26
"""Up to this many users, any matrix can be proved uniquely decodable: that takes two lists of 3^(K/2) sums."""
