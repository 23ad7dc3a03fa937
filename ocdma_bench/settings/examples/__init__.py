"""Commented bench files for three kinds of lab. Each is simulated until it is given addresses."""

from importlib.resources import files

from ocdma_bench.errors import InputError, suggest

_NAMES = ("fibre", "led", "lanes")
_SPELLINGS = {"fiber": "fibre"}


def example_text(name: str) -> str:
    """Return the text of the example bench file `name`."""
    name = name.strip().lower()
    name = _SPELLINGS.get(name, name)
    if name not in _NAMES:
        raise InputError(f"There is no example '{name}'. {suggest(name, _NAMES)}")
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")


def examples() -> dict[str, str]:
    """Return each example's title, by its name."""
    return {name: example_text(name).partition("\n")[0].strip("# .") for name in _NAMES}
