"""A scope is asked before its profile's guess refuses a run."""

from dataclasses import replace

import pytest

from instruments.roles import unconfirmed_of
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import every, quick, station

pytestmark = pytest.mark.timeout(120)
QUICK = ("lecroy-xstream", "rigol-ds1000z")
each_scope = pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for _, name in every("scope")
        if name != "red-pitaya"
    ],
)


def guessing(name, **limits):
    """The scope, behind a profile that guesses these limits."""
    return station("scope", name, profiles={name: quick()[name] | {"scope": limits}})


def protective(limits):
    return replace(limits, channels=0, max_sample_rate_hz=0, max_samples=0)


@each_scope
def test_a_scope_shows_more_channels_and_rate_than_its_profile_guesses(name):
    with guessing(name, channels=2, max_sample_rate_hz=1e6) as at:
        before = at.driver.limits
        at.driver.ask_channels(4)
        at.driver.ask_rate(1, SETUP.sample_rate_hz)
        assert at.driver.limits.channels == 4
        assert at.driver.limits.max_sample_rate_hz >= SETUP.sample_rate_hz
        assert protective(at.driver.limits) == protective(before)
        at.work()


@each_scope
def test_a_scope_shows_more_depth_than_its_profile_guesses(name):
    depth = 6000 if name == "rigol-ds1000z" else 5000
    listed = {"depths": [depth]} if name.startswith(("rigol", "tektronix-dpo3")) else {}
    with guessing(name, max_samples=depth, **listed) as at:
        at.driver.ask_depth(1, 9000)
        assert at.driver.limits.max_samples >= 9000
        assert at.driver.configure(replace(SETUP, samples=9000)).samples >= 9000


@each_scope
def test_a_scope_that_has_no_more_keeps_its_limits_and_its_set_up(name):
    with station("scope", name) as at:
        at.work()
        before = at.driver.limits
        state = at.driver.state()
        at.hurry()
        at.driver.ask_channels(5)
        at.driver.ask_rate(1, 1e12)
        assert at.driver.limits.channels == 4
        assert at.driver.limits.max_sample_rate_hz <= 1.25 * before.max_sample_rate_hz
        assert at.driver.faults() == []
        assert unconfirmed_of(at.driver) == []
        assert at.driver.acquire().retaken == 0
        assert at.driver.state() == state
        at.transcript.clear()
        at.driver.ask_channels(5)
        assert at.transcript == []


def test_asking_changes_no_termination():
    with guessing("tektronix-mso456", max_sample_rate_hz=1e6) as at:
        at.driver.ask_rate(1, 10e6)
        assert at.emulator.channels[1].impedance_ohm == 1e6


def test_a_rate_that_a_tektronix_reaches_only_by_interpolating_is_not_taken_for_its_limit():
    with guessing("tektronix-mso456", max_sample_rate_hz=1e6) as at:
        at.driver.ask_rate(1, 25e9)
        assert at.driver.limits.max_sample_rate_hz == 6.25e9
