"""Other authors' clients, which are an extra."""

import importlib
import importlib.util
import os

import pytest

VISA = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def client(module):
    """Import a client's module. If its package is absent, the test is skipped, or in CI it fails."""
    package = module.partition(".")[0]
    if importlib.util.find_spec(package) is None:
        give_up = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        give_up(f"{package} is absent: install the 'clients' extra")
    return importlib.import_module(module)
