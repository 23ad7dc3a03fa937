"""Every command that a Tektronix driver sends is in Tektronix's own list for each model that it serves."""

from dataclasses import replace

import pytest

from instruments.emulators.syntax import spellings
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import station
from tests.instruments.emulators.clients import client


def headers(node):
    if isinstance(node, dict):
        yield from (header for channel in (1, 2, 3, 4) for header in headers(node[channel]))
        return
    yield getattr(node, "cmd_syntax", "")
    for child in vars(node).values():
        if hasattr(child, "cmd_syntax") or (hasattr(child, "default_factory") and hasattr(child[1], "cmd_syntax")):
            yield from headers(child)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "families"),
    [
        ("tektronix-dpo3000", ["MDO3", "MDO3K", "MDO4KC"]),
        ("tektronix-dpo70000", ["DPO5K", "MSO5KB", "DPO7KC", "DSA70KD", "DPO70KDX", "DPO70KSX"]),
        ("tektronix-mso456", ["MSO4B", "MSO5", "MSO6B"]),
    ],
)
def test_tm_devices_knows_every_command(name, families):
    with station("scope", name) as at:
        at.emulator.inject("measurement-warning")
        at.driver.limits = replace(at.driver.limits, has_external_trigger=True)
        for trigger in ("free", "external"):
            at.driver.configure(replace(SETUP, trigger=trigger))
        sent = {line.split()[0].rstrip("?") for line in at.emulator.log if not line.startswith("*")}
    assert len(sent) > 35
    for family in families:
        known = set(headers(getattr(client("tm_devices.commands"), f"{family}Commands")()))
        # Comparing the first two letters spares most of the slow comparisons.
        beginnings = {header[:2] for header in sent}
        known = [header for header in known if header and header[:2].upper() in beginnings]
        assert {header for header in sent if not is_among(header, known)} == set(), family


def is_among(header, patterns):
    """Return whether a header that was sent is a spelling of one of the manual's patterns."""
    of_its_depth = (pattern for pattern in patterns if pattern.count(":") == header.count(":"))
    return any(spellings(pattern, True).fullmatch(header) for pattern in of_its_depth)
