"""The `[code]` section: the matrix that spreads the bits of K users over L chips."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from ocdma_bench.coding.limits import MAX_LENGTH, FamilyName
from ocdma_bench.errors import InputError
from ocdma_bench.settings.section import Section


def parse_users(text: str) -> list[int] | None:
    """Return the users of a text such as "1-3, 7", in order. None stands for all users."""
    if text.strip().lower() in ("", "all"):
        return None
    users: set[int] = set()
    plain_dashes = re.sub(r"\s*[-\u2013]\s*", "-", text.strip(" ,;"))
    for part in re.split(r"[,;\s]+", plain_dashes):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"'{part}' is not a user or a range of users. Write it like 1-5, 8, or 'all'.")
        users.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(users)


class CodeSettings(Section):
    """The spreading code, or a baseline format to compare it with."""

    family: FamilyName = Field(
        default="recursive",
        description="The paper's codes, lighter ones, bipolar signalling, or users taking turns with OOK or PAM.",
    )
    length: int = Field(
        default=8, ge=1, le=MAX_LENGTH, description="Chips per symbol, L. `tdma` and `pam` have one for each user."
    )
    users: int | None = Field(default=None, ge=1, description="Users, K. Default: all that the code carries.")
    levels: Literal[2, 4, 8, 16] = Field(default=4, description="Levels of `pam`. Other families ignore it.")
    file: str | None = Field(
        default=None, description="Your own L x K matrix (text, CSV or .npy), in place of `length`."
    )
    active: tuple[int, ...] | None = Field(
        default=None, min_length=1, description="Users switched on, from 1, like [1, 2, 7] or 1-4,7. Default: all."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.family != "recursive":
            raise ValueError(f"file and family = '{self.family}' both choose the matrix. Keep one.")
        return self
