"""Check what a person typed against a pydantic model, and say what is wrong in their terms."""

import re
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.settings.code import parse_users
from ocdma_bench.text.labels import unit_of as unit_of  # FORWARD: use ocdma_bench.text.labels.unit_of
from ocdma_bench.text.quantity import parse_count, parse_quantity
from ocdma_bench.text.toml import parse_value

M = TypeVar("M", bound=BaseModel)

_BOUNDS = {
    "greater_than": "It must be above {gt:.12g}.",
    "greater_than_equal": "The nearest valid value is {ge:.12g}.",
    "less_than": "It must be below {lt:.12g}.",
    "less_than_equal": "The nearest valid value is {le:.12g}.",
}


def value_types(annotation: Any) -> list[Any]:
    """The alternatives that a field's type allows, without unions and annotations."""
    if get_origin(annotation) is Annotated:
        return value_types(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for option in get_args(annotation) for kind in value_types(option)]
    return [annotation]


def choices_of(annotation: Any) -> list[Any]:
    """The fixed values that a field's type names."""
    return [choice for kind in value_types(annotation) if get_origin(kind) is Literal for choice in get_args(kind)]


def _submodel(annotation: Any) -> type[BaseModel] | None:
    models = [kind for kind in value_types(annotation) if get_origin(kind) is None and isinstance(kind, type)]
    return next((model for model in models if issubclass(model, BaseModel)), None)


def dotted_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Every setting, as "section.key"."""
    for name, field in model.model_fields.items():
        section = _submodel(field.annotation)
        yield from dotted_keys(section, f"{prefix}{name}.") if section else [prefix + name]


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return parse_value(value) if value.startswith("[") else re.split(r"\s*;\s*" if ";" in value else ",", value)
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _unquoted(text: str) -> str:
    """Return `text` without the pair of quotes round it, which some shells pass on."""
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", text.strip())


def _coerce(key: str, annotation: Any, value: Any) -> Any:
    """`value` as the field's type, where it is that type in another spelling."""
    kinds, choices = value_types(annotation), choices_of(annotation)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    word = value.strip().strip("\"'").lower() if isinstance(value, str) else None
    if word in choices:
        return word
    if NoneType in kinds and (value is None or word in ("", "none", "auto")):
        return None
    if str in kinds:
        value = word if word and key == "preset" else value
        return _unquoted(value) if isinstance(value, str) else value
    if key == "active" and word and re.search(r"[-\u2013]|\d +\d|^all$", word):
        return parse_users(word.strip("[]"))
    sequence = next((kind for kind in kinds if get_origin(kind) in (list, tuple)), None)
    is_scalar = float in kinds or int in kinds
    if sequence and (not is_scalar or isinstance(value, list | tuple) or (word or "").startswith("[")):
        item_type = get_args(sequence)[0]
        if item_type is str and word is not None and not word.startswith("["):  # A command may hold commas.
            return [part.strip() for part in _unquoted(value).split(";") if part.strip()]
        return [_coerce(key, item_type, item) for item in _as_list(value)]
    if float in kinds:
        return parse_quantity(value, unit_of(key))
    if int in kinds or any(isinstance(choice, int) for choice in choices):
        return value if type(value) is int else parse_count(value)
    if choices:
        raise InputError(f"{value!r} is not a valid choice. {suggest(str(value), map(str, choices))}")
    return value


def _unknown(name: str, model: type[BaseModel], prefix: str, root: type[BaseModel]) -> str:
    elsewhere = [key for key in dotted_keys(root) if key.rpartition(".")[2] == name]
    advice = suggest(name, model.model_fields)
    if elsewhere and not advice.startswith("Did"):
        advice = f"Did you mean '{elsewhere[0]}'?"
    return f"{prefix}{name}: there is no such {'setting' if prefix else 'section or key'}. {advice}"


def _normalise(model: type[BaseModel], data: Any, prefix: str, root: type[BaseModel], problems: list[str]) -> Any:
    if isinstance(data, BaseModel):
        return data
    if not isinstance(data, Mapping):
        problems.append(f"{prefix[:-1]} is a section. Write [{prefix[:-1]}] once, with its keys on the lines below.")
        return {}
    clean = {}
    for key, value in data.items():
        name = str(key).strip().lower().replace("-", "_")
        field = model.model_fields.get(name)
        if field is None:
            problems.append(_unknown(name, model, prefix, root))
        elif (section := _submodel(field.annotation)) and value is not None:
            clean[name] = _normalise(section, value, f"{prefix}{name}.", root, problems)
        else:
            try:
                clean[name] = _coerce(name, field.annotation, value)
            except InputError as error:
                problems.append(f"{prefix}{name}: {error}")
    return clean


def _explain(problem: Any) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str) and part.isidentifier())
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}" if key else str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if problem["type"] in _BOUNDS:
        return f"{key} = {problem['input']!r} is out of range. {_BOUNDS[problem['type']].format(**problem['ctx'])}"
    return f"{key} = {problem['input']!r}: {problem['msg'].replace('Input', 'it', 1)}."


def validate(model: type[M], data: Mapping[str, Any], source: object = None) -> M:
    """`data` as `model`. Keys may be in any case and numbers may carry units. `source` names the file in errors."""
    problems: list[str] = []
    clean = _normalise(model, data, "", model, problems)
    try:
        checked = model.model_validate(clean)
    except ValidationError as error:
        # A key that was dropped above would only be reported again, as missing or in conflict.
        found = [each for each in error.errors() if not problems or each["type"] not in ("missing", "value_error")]
        problems.extend(map(_explain, found))
    if problems:
        raise InputError("\n".join(f"{source}: {line}" if source else line for line in dict.fromkeys(problems)))
    return checked
