"""A missing client must not pass unseen."""

import pytest

from tests.instruments.emulators.clients import client


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_an_absent_client_fails_in_ci_and_skips_elsewhere(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    # Both are caught, since a skip that escaped would hide this test's own failure.
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="'clients' extra") as raised:
        client("no_such_client.scope")
    assert raised.type is outcome
