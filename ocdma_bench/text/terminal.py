"""Make foreign text safe to show.

A note, a label or an instrument's error must not be able to steer a terminal or break an SVG file.
"""

import re

# Control characters but for tab and line feed, the marks that reverse the order of text, undecodable bytes, and the two
# codes that are no characters.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Return `text` with each character that a terminal would act on written out, as in \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text).replace("\r\n", "\n"))
