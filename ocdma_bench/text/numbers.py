"""Numbers as people write them: decimal commas, groups of thousands, typographic signs."""

import re
import unicodedata

_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | {"\u2019": "'", "\u200b": None})
"""This turns dashes into minus signs and a curly apostrophe into a straight one, and drops zero-width spaces."""
_POWER = re.compile("(?<=[0-9])(?=[\u207a\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079])")
"""This matches the place between a digit and a raised power."""
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([,. '_])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?", re.ASCII)
"""This matches a number such as 1,250,000.5, and gives its whole part, its grouping mark, and its fraction."""
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}", re.ASCII)


def tidy(text: str) -> str:
    """Return `text` with plain digits, spaces and minus signs, and no space around it. A raised power gets a "^"."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _POWER.sub("^", text)).translate(_SIGNS)
    return text.strip()


def reads_either_way(text: str) -> bool:
    """Tell whether the one mark in `text` could be a decimal mark or could group thousands, as in 1,250."""
    return bool(_EITHER_WAY.fullmatch(text))


def plain_number(text: str, decimal: str = ".") -> str | None:
    """Return `text` in the form that `float` reads, or None if it is not a number.

    Either decimal mark is read. `decimal` settles only the numbers that read either way.
    """
    text = tidy(text)
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (reads_either_way(text) and decimal in text):
        whole_part, group_mark, fraction = grouped.groups("")
        text = whole_part.replace(group_mark, "") + fraction
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None
