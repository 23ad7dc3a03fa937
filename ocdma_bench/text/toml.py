"""TOML as people type it, with missing or curly quotation marks, Windows paths, a title, or True for true.

The text is parsed strictly. Each line that the parser refuses is mended, if it has only one sensible meaning, and the
text is parsed again.
"""

import json
import re
import tomllib
import unicodedata
from typing import Any

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import UNREADABLE, read_text
from ocdma_bench.text.numbers import tidy

MAX_TOML_BYTES = 2**20
_MAX_MENDED_LINES = 500

_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u00ab\u00bb\u2018\u2019", '"""""\'\'')
_UNUSUAL_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_STRING = r"""(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_STRING_OR_COMMENT = re.compile(rf'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|{_STRING}|#.*''')
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:\\.*|\.{1,2}\\.*|[^"]*\\[^"]*\.[A-Za-z]\w{1,3})"')
_ESCAPE_IN_A_PATH = re.compile(r'\\[\\"]|\\u[0-9a-fA-F]{4}')
"""A program that writes a path as TOML uses only these escapes."""
_LIST = re.compile(r"\[[^\[\]]*\]")
_SIGN_OF_DECIMAL_COMMAS = re.compile(r", +[-+\d]|,\d+ +[^\W\d]|\d,0\d")
"""The signs are another comma with a space after it, a unit after the digits, and digits that start with a zero."""
_SIGN_OF_A_SETTING = re.compile(r"""[=:\[\]"']|\.toml""")
_PLACE_OF_FAULT = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
"""Before Python 3.14, tomllib gives the place and the kind of a fault only in the words of its message."""
_AMBIGUOUS_COMMAS = "the commas in this list may be decimal marks. Write it like [6.5, 8.5] or [6, 5, 8, 5]."


def read_toml(path: PathLike, *, keep_case: bool = False) -> dict[str, Any]:
    """Return the content of a TOML file as plain types, with its keys in lower case unless `keep_case`."""
    text = unicodedata.normalize("NFC", _UNUSUAL_SPACES.sub(" ", read_text(path, MAX_TOML_BYTES)))
    try:
        table = _parse(text)
        has_comments = re.search(r"(?m)^[ \t]*#", text)  # A template may have every setting commented out.
        if not table and not has_comments:
            raise InputError("line 1: there are no settings in it. Write them like: length = 8")
        return table if keep_case else _lower_keys(table)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None


def parse_value(text: str) -> Any:
    """Return the value of a `--set`: a TOML number, boolean, string, list or table if it is one, or else the text."""
    text = _UNUSUAL_SPACES.sub(" ", text).strip()
    if _has_ambiguous_commas(text):
        raise InputError(f"{text}: {_AMBIGUOUS_COMMAS}")
    if "\n" in text or ("#" in text and text[0] not in "\"'[{"):  # TOML would drop a part of such a text.
        return text
    try:
        value = _parse(f"value = {text}")["value"]
    except InputError:
        return text
    return value if isinstance(value, str | int | float | list | dict) else text


def _parse(text: str) -> dict[str, Any]:
    """Parse `text`, mending one line at a time until it is TOML."""
    lines = _STRING_OR_COMMENT.sub(_keep_backslashes, text).split("\n")
    for _ in range(_MAX_MENDED_LINES):
        try:
            table = tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            _mend_or_raise(lines, str(error))
        except (RecursionError, ValueError):
            raise InputError("line 1 or later: a list is nested too deeply, or a number is too long.") from None
        else:
            _refuse_ambiguity("\n".join(lines))
            return table
    raise InputError(f"line 1 on: over {_MAX_MENDED_LINES} lines are not TOML. Check that it is the right file.")


def _keep_backslashes(match: re.Match[str]) -> str:
    """Stop "C:\\temp\\new.txt" from being read with a tab and a line end in it."""
    string = match[0]
    if _WINDOWS_PATH.fullmatch(string) and "\\" in _ESCAPE_IN_A_PATH.sub("", string):
        return _quoted(string[1:-1])
    return string


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: "" if match[0].startswith("#") else match[0], text)


def _quoted(text: str) -> str:
    """Return `text` as a TOML string, whose escapes are those of JSON."""
    return json.dumps(text, ensure_ascii=False)


def _mend_or_raise(lines: list[str], problem: str) -> None:
    """Mend the one of `lines` to which the parser's message `problem` points, or raise InputError if that fails."""
    place = _PLACE_OF_FAULT.search(problem)
    last_filled = "\n".join(lines).rstrip().count("\n")
    index = int(place[1]) - 1 if place and place[1] else last_filled
    line = lines[index]
    at_top = all(not above.strip() or above.lstrip().startswith("#") for above in lines[:index])
    in_list = "=" not in line and problem.startswith(("Unclosed array", "Invalid value"))
    if _has_ambiguous_commas(line):
        raise InputError(f"line {index + 1}: {line.strip()[:80]}: {_AMBIGUOUS_COMMAS}")
    mended = _mend(line, at_top, in_list)
    if mended != line:
        lines[index] = mended
        return
    cause = problem[: place.start()] if place else problem
    if "overwrite" in cause or "twice" in cause:
        raise InputError(f"line {index + 1}: {line.strip()[:80]}: this is given twice. Keep one.")
    raise InputError(
        f"line {index + 1}: {line.strip()[:80]}: {cause[0].lower()}{cause[1:]}. "
        'Write sections like [code], and settings like length = 8 or file = "code.txt".'
    )


def _mend(line: str, at_top: bool, in_list: bool) -> str:
    """Return `line` with one fault put right, or unchanged.

    It is `at_top` if only comments stand above it, and `in_list` if it goes on with a list from the line before.
    """
    stripped = line.strip()
    is_title = at_top and not _SIGN_OF_A_SETTING.search(stripped)
    if is_title or stripped.startswith(("```", ";")):  # The others are Markdown's fence, and an INI file's comment.
        return ""
    plain = tidy(line).translate(_STRAIGHT_QUOTES)
    if plain != stripped:
        return _STRING_OR_COMMENT.sub(_keep_backslashes, plain)
    if in_list:
        items = _mend_value(f"[{_without_comments(stripped)}]")
        return f"{items[1:-1].rstrip(', ')}," if items else line
    key, _, value = stripped.partition("=")
    value = value.strip()
    mended = _mend_value(value)
    if mended is None or mended == value:
        return line
    return f"{key}= {mended}"


def _mend_value(value: str) -> str | None:
    """Return a typed value as TOML, or None if there is no one sensible way to do so. Bare words become a string."""
    value = _without_comments(value).rstrip("; \t")
    if not value:
        return None
    if _is_literal(value):
        return value
    if _is_literal(value.lower()) and value[0] not in "\"'[{":
        return value.lower()
    if _LIST.fullmatch(value):
        return _mend_list(value)
    if re.fullmatch(r'"[^"]*\\[^"]*"', value):  # Its backslashes are no escapes, or it would be a literal.
        return _quoted(value[1:-1])
    if re.search(r"""["=\[\]{}]|^'""", value):  # It is broken TOML, and not bare words.
        return None
    return _quoted(value)


def _mend_list(value: str) -> str | None:
    """Return a list as TOML, if each item can be mended. Semicolons may part the items, to allow decimal commas."""
    items = [item.strip() for item in value[1:-1].split(";" if ";" in value else ",")]
    mended = [_mend_value(item) for item in items if item]
    if None in mended:
        return None
    return f"[{', '.join(map(str, mended))}]"


def _is_literal(value: str) -> bool:
    """Tell whether `value` is TOML as it stands."""
    try:
        tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return False
    return True


def _has_ambiguous_commas(text: str) -> bool:
    """Tell whether a list looks like [6,5, 8,5], [0,5 mW] or [10,000], where a comma may not part two items."""
    for items in _LIST.findall(_STRING_OR_COMMENT.sub("", text)):
        if ";" in items or "." in items:  # Either of these shows what the commas are for.
            continue
        if re.search(r"\d,\d", items) and _SIGN_OF_DECIMAL_COMMAS.search(items):
            return True
    return False


def _refuse_ambiguity(text: str) -> None:
    """Raise InputError for a line that is valid TOML, but may not mean what it is read as."""
    for number, line in enumerate(_without_comments(text).split("\n"), 1):
        if UNREADABLE in line:
            raise InputError(f"line {number}: its letters are in an unknown code page. Save the file as UTF-8.")
        if _has_ambiguous_commas(line):
            raise InputError(f"line {number}: {line.strip()[:80]}: {_AMBIGUOUS_COMMAS}")


def _lower_keys(value: Any) -> Any:
    """Return `value` with the keys of every table within it in lower case."""
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"key '{key}': this is given twice, in different letter case. Keep one.")
        lowered[key.lower()] = _lower_keys(item)
    return lowered
