"""Check what a person typed against a pydantic model, and say what is wrong in their terms.

`validate` works in two steps. It first normalises the data: keys are put in one spelling, and values such as "5 MHz"
or "1-3, 7" become the types of their fields. Pydantic then checks the ranges and the model's own rules. The problems
of both steps are reported together, one to a line.
"""

import os
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.settings.code import parse_users
from ocdma_bench.text.labels import unit_of
from ocdma_bench.text.quantity import parse_count, parse_quantity
from ocdma_bench.text.toml import parse_value

ModelT = TypeVar("ModelT", bound=BaseModel)

WORDS_FOR_NONE = ("", "none", "auto")
"""TOML and the command line have no None. Any of these leaves an optional setting to its default."""
_SMALLEST_NUMBER = 1e-36
"""This is low enough for the rounding error that a sweep through zero leaves in a time of picoseconds."""
_LARGEST_NUMBER = 1e100
"""This is high enough for the 1e99 that people write for "no limit"."""
_NEAR_SPELLING = 0.5
"""A key this similar to one of its own section, from 0 to 1, is taken for a misspelling of that one."""
_USER_RANGES = re.compile(r"[-\u2013]|\d +\d|^all$")
"""A dash, a space between two numbers, or "all" marks a list of users that is not an ordinary list."""
_ADVICE_BY_BOUND = {
    "greater_than": "It must be above {gt:.12g}.",
    "greater_than_equal": "The nearest valid value is {ge:.12g}.",
    "less_than": "It must be below {lt:.12g}.",
    "less_than_equal": "The nearest valid value is {le:.12g}.",
}


def validate(model: type[ModelT], data: Mapping[str, Any], source: object = None) -> ModelT:
    """Return `data` as a `model`. Keys may be in any case, and numbers may carry units.

    The `InputError` lists every problem, each after the name of the `source` file if there is one.
    """
    problems: list[str] = []
    normalised = _normalise(model, data, "", model, problems)
    try:
        checked = model.model_validate(normalised)
    except ValidationError as error:
        details = error.errors()
        if problems:  # A key that was dropped above would only be reported again, as missing or in conflict.
            details = [detail for detail in details if detail["type"] not in ("missing", "value_error")]
        problems.extend(_explain(detail) for detail in details)
    if problems:
        where = f"{source}: " if source else ""
        raise InputError("\n".join(where + problem for problem in dict.fromkeys(problems)))
    return checked


def setting_name(key: Any) -> str:
    """Return a key in its one spelling: lower case, with underscores for hyphens."""
    return str(key).strip().lower().replace("-", "_")


def check_magnitude(key: str, value: object) -> None:
    """Refuse a number that no bench has and that the arithmetic cannot hold, such as a bandwidth of 1e-300 Hz.

    This is asked of what is typed or read from a bench file. The settings in a run file open whatever they are.
    """
    if key.startswith("limits."):  # Limits are only compared with, so any size will do.
        return
    numbers = value if isinstance(value, tuple) else (value,)
    for number in numbers:
        if not isinstance(number, float) or number == 0:
            continue
        if abs(number) < _SMALLEST_NUMBER:
            raise InputError(f"{key} = {number:g} is too small to compute with. Check its exponent and its unit.")
        if abs(number) > _LARGEST_NUMBER:
            raise InputError(f"{key} = {number:g} is too large to compute with. Check its exponent and its unit.")


# The fields of a model


def value_types(annotation: Any) -> list[Any]:
    """Return the alternatives that a field's type allows, with its unions and annotations taken apart."""
    if get_origin(annotation) is Annotated:
        return value_types(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for option in get_args(annotation) for kind in value_types(option)]
    return [annotation]


def choices_of(annotation: Any) -> list[Any]:
    """Return the fixed values that a field's type names in a `Literal`."""
    return [choice for kind in value_types(annotation) if get_origin(kind) is Literal for choice in get_args(kind)]


def dotted_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield the name of every setting of `model`, as "section.key"."""
    for name, field in model.model_fields.items():
        section = _section_model(field.annotation)
        if section:
            yield from dotted_keys(section, f"{prefix}{name}.")
        else:
            yield prefix + name


def _section_model(annotation: Any) -> type[BaseModel] | None:
    """Return the model of a field that is a whole section, or None for a field that is one setting."""
    for kind in value_types(annotation):
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


# The first step: normalising


def _normalise(model: type[BaseModel], data: Any, prefix: str, root: type[BaseModel], problems: list[str]) -> Any:
    """Return `data` with the keys and types of `model`. What cannot be read is left out, and added to `problems`.

    `model` is either the `root` model itself, or its section with the `prefix` "section.".
    """
    if isinstance(data, BaseModel):
        return data
    if not isinstance(data, Mapping):
        section_name = prefix.removesuffix(".")
        problems.append(f"{section_name} is a section. Write [{section_name}] once, with its keys on the lines below.")
        return {}
    normalised = {}
    for key, value in data.items():
        name = setting_name(key)
        field = model.model_fields.get(name)
        if field is None:
            problems.append(_unknown_key(name, model, prefix, root))
            continue
        section = _section_model(field.annotation)
        if section and value is not None:
            normalised[name] = _normalise(section, value, f"{prefix}{name}.", root, problems)
            continue
        try:
            normalised[name] = _coerce(name, field.annotation, value)
        except InputError as error:
            problems.append(f"{prefix}{name}: {error}")
    return normalised


def _unknown_key(name: str, model: type[BaseModel], prefix: str, root: type[BaseModel]) -> str:
    """Say that `model` has no key `name`. Suggest a near spelling, or else the section that does have the key."""
    elsewhere = [key for key in dotted_keys(root) if key.rpartition(".")[2] == name]
    advice = suggest(name, model.model_fields)
    if elsewhere and not get_close_matches(name, model.model_fields, cutoff=_NEAR_SPELLING):
        advice = f"Did you mean '{elsewhere[0]}'?"
    return f"{prefix}{name}: there is no such {'setting' if prefix else 'section or key'}. {advice}"


def _coerce(key: str, annotation: Any, value: Any) -> Any:
    """Return `value` as the field's type, where it is that type in another spelling. Pydantic judges all else."""
    kinds = value_types(annotation)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    word = value.strip().strip("\"'").lower() if isinstance(value, str) else None
    if word in choices_of(annotation):
        return word
    if NoneType in kinds and (value is None or word in WORDS_FOR_NONE):
        return None
    if str in kinds:
        return _as_text(word if word and key == "preset" else value)
    if key == "active" and word and _USER_RANGES.search(word):
        return parse_users(word.strip("[]"))
    item_type = _item_type(kinds, value, word)
    if item_type is not None:
        return _coerce_list(key, item_type, value, word)
    return _coerce_number(key, annotation, value)


def _as_text(value: Any) -> Any:
    """Return a path as text, and text without the pair of quotes round it that some shells pass on."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str):
        return re.sub(r"""^(["'])(.*)\1$""", r"\2", value.strip())
    return value


def _item_type(kinds: list[Any], value: Any, word: str | None) -> Any:
    """Return the type of the items if `value` is to be read as a list, or else None."""
    sequence = next((kind for kind in kinds if get_origin(kind) in (list, tuple)), None)
    if sequence is None:
        return None
    may_be_one_number = float in kinds or int in kinds
    looks_like_a_list = isinstance(value, list | tuple) or (word or "").startswith("[")
    if may_be_one_number and not looks_like_a_list:
        return None
    return get_args(sequence)[0]


def _coerce_list(key: str, item_type: Any, value: Any, word: str | None) -> list[Any]:
    """Return the items of a list, of text such as "1, 2" or "0,5; 1,5", or of a single value."""
    if item_type is str and word is not None and not word.startswith("["):
        # An instrument's command may hold commas, so only semicolons part the items.
        return [part.strip() for part in _as_text(value).split(";") if part.strip()]
    items: Any
    if not isinstance(value, str):
        items = value if isinstance(value, list | tuple | range) else [value]
    elif value.startswith("["):
        items = parse_value(value)
    elif ";" in value:
        items = re.split(r"\s*;\s*", value)
    else:
        items = value.split(",")
    return [_coerce(key, item_type, item) for item in items]


def _coerce_number(key: str, annotation: Any, value: Any) -> Any:
    """Return `value` as a number if the field is one. Refuse it if the field has fixed choices, and it is none."""
    kinds = value_types(annotation)
    choices = choices_of(annotation)
    if float in kinds:
        return parse_quantity(value, unit_of(key))
    if int in kinds or any(isinstance(choice, int) for choice in choices):
        return value if type(value) is int else parse_count(value)
    if choices:
        raise InputError(f"{value!r} is not a valid choice. {suggest(str(value), map(str, choices))}")
    return value


# The second step: pydantic's findings


def _explain(detail: Any) -> str:
    """Put one of pydantic's error details into a sentence that begins with the setting's name."""
    key = ".".join(part for part in detail["loc"] if isinstance(part, str) and part.isidentifier())
    if detail["type"] == "value_error":
        return f"{key}: {detail['ctx']['error']}" if key else str(detail["ctx"]["error"])
    if detail["type"] == "missing":
        return f"{key} is missing. Add it."
    if detail["type"] in _ADVICE_BY_BOUND:
        advice = _ADVICE_BY_BOUND[detail["type"]].format(**detail["ctx"])
        return f"{key} = {detail['input']!r} is out of range. {advice}"
    return f"{key} = {detail['input']!r}: {detail['msg'].replace('Input', 'it', 1)}."
