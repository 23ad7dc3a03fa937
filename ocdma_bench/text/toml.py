"""TOML as people type it. A line is mended only where it has one sensible meaning."""

import json
import os
import re
import tomllib
import unicodedata
from typing import Any

from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import UNREADABLE, read_text
from ocdma_bench.text.numbers import tidy

MAX_TOML_BYTES = 2**20
_MAX_MENDED_LINES = 500

_QUOTES = str.maketrans("\u201c\u201d\u201e\u00ab\u00bb\u2018\u2019", '"""""\'\'')
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_STRING = r"""(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_STRING_OR_COMMENT = re.compile(rf'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|{_STRING}|#.*''')
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:\\.*|\.{1,2}\\.*|[^"]*\\[^"]*\.[A-Za-z]\w{1,3})"')
_LIST = re.compile(r"\[[^\[\]]*\]")
_AMBIGUOUS_COMMAS = "the commas in this list may be decimal marks. Write it like [6.5, 8.5] or [6, 5, 8, 5]."


def read_toml(path: str | os.PathLike[str], *, keep_case: bool = False) -> dict[str, Any]:
    """A TOML file as plain types, with its keys in lower case unless `keep_case`."""
    text = unicodedata.normalize("NFC", _SPACES.sub(" ", read_text(path, MAX_TOML_BYTES)))
    try:
        table = _parse(text)
        if not table and not re.search(r"(?m)^[ \t]*#", text):
            raise InputError("line 1: there are no settings in it. Write them like: length = 8")
        return table if keep_case else _lower_keys(table)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None


def parse_value(text: str) -> Any:
    """The value of a `--set`: a TOML number, boolean, string, list or table if it is one, otherwise the text."""
    text = _SPACES.sub(" ", text).strip()
    if _has_ambiguous_commas(text):
        raise InputError(f"{text}: {_AMBIGUOUS_COMMAS}")
    if "\n" in text or ("#" in text and text[0] not in "\"'[{"):
        return text
    try:
        value = _parse(f"value = {text}")["value"]
    except InputError:
        return text
    return value if isinstance(value, str | int | float | list | dict) else text


def _parse(text: str) -> dict[str, Any]:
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
    found = match[0]
    if _WINDOWS_PATH.fullmatch(found) and "\\" in re.sub(r'\\[\\"]|\\u[0-9a-fA-F]{4}', "", found):
        return _quoted(found[1:-1])
    return found


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else match[0], text)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _mend_or_raise(lines: list[str], problem: str) -> None:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", problem)
    index = int(place[1]) - 1 if place and place[1] else len("\n".join(lines).rstrip().split("\n")) - 1
    line = lines[index]
    at_top = all(not above.strip() or above.lstrip().startswith("#") for above in lines[:index])
    if _has_ambiguous_commas(line):
        raise InputError(f"line {index + 1}: {line.strip()[:80]}: {_AMBIGUOUS_COMMAS}")
    mended = _mend(line, at_top, in_list="=" not in line and problem.startswith(("Unclosed array", "Invalid value")))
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
    """`line` with one fault put right, or unchanged."""
    stripped = line.strip()
    is_title = at_top and not re.search(r"""[=:\[\]"']|\.toml""", stripped)
    if is_title or stripped.startswith(("```", ";")):
        return ""
    if (plain := tidy(line).translate(_QUOTES)) != stripped:
        return _STRING_OR_COMMENT.sub(_keep_backslashes, plain)
    if in_list:
        items = _mend_value(f"[{_without_comments(stripped)}]")
        return f"{items[1:-1].rstrip(', ')}," if items else line
    key, equals, value = stripped.partition("=")
    mended = _mend_value(value.strip()) if equals else None
    return line if mended is None or mended == value.strip() else f"{key}= {mended}"


def _mend_value(value: str) -> str | None:
    value = _without_comments(value).rstrip("; \t")
    if not value or _is_literal(value):
        return value or None
    if _is_literal(value.lower()) and value[0] not in "\"'[{":
        return value.lower()
    if _LIST.fullmatch(value):
        items = [item.strip() for item in value[1:-1].split(";" if ";" in value else ",")]
        mended = [_mend_value(item) for item in items if item]
        return None if None in mended else f"[{', '.join(map(str, mended))}]"
    if re.fullmatch(r'"[^"]*\\[^"]*"', value):
        return _quoted(value[1:-1])
    return None if re.search(r"""["=\[\]{}]|^'""", value) else _quoted(value)


def _is_literal(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return False
    return True


def _has_ambiguous_commas(text: str) -> bool:
    """Whether a list looks like [6,5, 8,5], [0,5 mW] or [10,000], where a comma may not be meant to part two items."""
    return any(
        ";" not in found
        and "." not in found
        and re.search(r"\d,\d", found)
        and re.search(r", +[-+\d]|,\d+ +[^\W\d]|\d,0\d", found)
        for found in _LIST.findall(_STRING_OR_COMMENT.sub("", text))
    )


def _refuse_ambiguity(text: str) -> None:
    for number, line in enumerate(_without_comments(text).split("\n"), 1):
        if UNREADABLE in line:
            raise InputError(f"line {number}: its letters are in an unknown code page. Save the file as UTF-8.")
        if _has_ambiguous_commas(line):
            raise InputError(f"line {number}: {line.strip()[:80]}: {_AMBIGUOUS_COMMAS}")


def _lower_keys(value: Any) -> Any:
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
