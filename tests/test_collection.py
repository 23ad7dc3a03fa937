"""Every test function lies where pytest collects it. One that does not would pass unseen for ever."""

import ast
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def is_test(node):
    return isinstance(node, FUNCTIONS) and node.name.startswith("test_")


def collected_from(body):
    """Return the tests that pytest collects from the statements of a module or of a class."""
    # A later definition hides an earlier one of the same name.
    by_name = {node.name: node for node in body if isinstance(node, (*FUNCTIONS, ast.ClassDef))}
    tests = []
    for node in by_name.values():
        if is_test(node):
            tests.append(node)
        elif isinstance(node, ast.ClassDef) and node.name.startswith("Test") and not has_constructor(node):
            tests += collected_from(node.body)
    return tests


def has_constructor(definition):
    return any(isinstance(node, FUNCTIONS) and node.name == "__init__" for node in definition.body)


def statements_within(node):
    """Yield the statements at every depth. This is much quicker than `ast.walk`, which visits expressions too."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from statements_within(child)


def uncollected(file_name, source):
    """Return the names of the test functions in a file that pytest would never run."""
    module = ast.parse(source)
    collected = collected_from(module.body) if file_name.startswith("test_") else []
    return [node.name for node in statements_within(module) if is_test(node) and node not in collected]


def test_no_test_lies_where_pytest_does_not_look():
    unseen = []
    for path in sorted(TESTS.rglob("*.py")):
        names = uncollected(path.name, path.read_text(encoding="utf-8"))
        unseen += [f"{path.relative_to(TESTS)}: {name}" for name in names]
    assert unseen == []


def test_no_test_file_is_empty_of_tests():
    empty = [path for path in TESTS.rglob("test_*.py") if "def test_" not in path.read_text(encoding="utf-8")]
    assert empty == []


@pytest.mark.parametrize(
    ("file_name", "source"),
    [
        pytest.param("helpers.py", "def test_a(): ...", id="in a helper's file"),
        pytest.param("test_x.py", "def test_a(): ...\ndef test_a(): ...", id="hidden by a namesake"),
        pytest.param("test_x.py", "def test_b():\n def test_a(): ...", id="inside another function"),
        pytest.param("test_x.py", "class Cases:\n def test_a(self): ...", id="in a class of another name"),
        pytest.param("test_x.py", "class TestX:\n def __init__(self): ...\n def test_a(self): ...", id="constructor"),
    ],
)
def test_each_way_to_hide_a_test_is_noticed(file_name, source):
    assert uncollected(file_name, source) == ["test_a"]
