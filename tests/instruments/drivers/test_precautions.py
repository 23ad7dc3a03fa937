"""The rules for needed commands and for precautions, which all drivers share."""

from contextlib import contextmanager

import pytest

from instruments.errors import InstrumentError
from instruments.roles import Precaution, unconfirmed_of
from tests.instruments.drivers.stations import quick, station

pytestmark = pytest.mark.timeout(60)

RANGING = Precaution("the ranging", "readings may be coarse")
HEADER = "SENS:POW:RANG:AUTO"


@contextmanager
def meter(**timing):
    with station("power_meter", "thorlabs-pm100", profiles=quick(**timing)) as at:
        at.hurry()
        yield at


def take_precaution(at):
    return at.driver.run(lambda: at.driver.precautions.ensure(RANGING, HEADER, False))


def read_precaution(at):
    return at.driver.run(lambda: at.driver.precautions.flag(RANGING, f"{HEADER}?"))


def timeouts(at):
    return sum("! no answer" in line for line in at.transcript)


def test_a_precaution_that_works_is_confirmed_and_then_costs_nothing_extra():
    with meter() as at:
        assert take_precaution(at) == "0"
        at.emulator.log.clear()
        take_precaution(at)
        assert list(at.emulator.log) == [f"{HEADER}?"]
        assert unconfirmed_of(at.driver) == []


@pytest.mark.parametrize("fault", ["unknown", "silent"])
def test_an_unanswered_precaution_costs_one_timeout_and_no_new_connection(fault):
    with meter() as at:
        at.emulator.inject(fault, on=f"{HEADER}?", times=None)
        assert [take_precaution(at), read_precaution(at), take_precaution(at)] == [None] * 3
        assert timeouts(at) == 1
        assert at.driver.link.connections == 1
        assert at.driver.faults() == []
        [unconfirmed] = unconfirmed_of(at.driver)
        assert str(unconfirmed).startswith("the ranging is unconfirmed: readings may be coarse (")
        assert f"`{HEADER}?`" in unconfirmed.cause


@pytest.mark.parametrize("fault", ["reject", "ignore"])
def test_a_refused_precaution_is_sent_once_and_still_read(fault):
    with meter() as at:
        injected = at.emulator.inject(fault, on=HEADER, times=None)
        assert [take_precaution(at), take_precaution(at)] == [None, None]
        assert injected.fired == 1
        assert read_precaution(at) is True
        assert "reads back as '1'" in unconfirmed_of(at.driver)[0].cause
        assert at.driver.faults() == []


def test_a_precaution_with_no_read_back_is_judged_by_the_error_queue():
    with meter() as at:
        at.driver.run(lambda: at.driver.precautions.write(RANGING, "NO:SUCH 1"))
        assert "after `NO:SUCH 1` it reports -113" in unconfirmed_of(at.driver)[0].cause


def test_a_precaution_does_not_swallow_the_error_of_a_needed_command():
    with meter() as at:

        def action():
            at.driver.link.write("NO:SUCH 1")
            at.driver.precautions.ensure(RANGING, HEADER, False)
            at.driver.check_errors("NO:SUCH 1")

        with pytest.raises(InstrumentError, match="after `NO:SUCH 1` it reports -113"):
            at.driver.run(action)
        assert unconfirmed_of(at.driver) == []


def test_one_lost_reply_does_not_end_a_precaution_that_has_worked():
    with meter() as at:
        take_precaution(at)
        at.emulator.inject("silent", on=f"{HEADER}?")
        assert take_precaution(at) == "0"
        assert unconfirmed_of(at.driver) == []


@pytest.mark.parametrize(("times", "given_up"), [(1, 0), (None, 1)])
def test_a_precaution_that_breaks_the_connection_is_blamed_the_second_time(times, given_up):
    with meter() as at:
        at.emulator.inject("cut", on=f"{HEADER}?", times=times)
        take_precaution(at)
        assert len(unconfirmed_of(at.driver)) == given_up


def test_an_unknown_needed_query_fails_after_two_timeouts_and_says_what_to_do():
    with meter(attempts=10) as at:
        at.emulator.inject("unknown", on="SYST:SENS:IDN?")
        with pytest.raises(InstrumentError, match=r"`SYST:SENS:IDN\?`.*-113.*by hand.*--transcript"):
            at.driver.read_power_w()
        assert timeouts(at) == 2


def test_a_long_wait_ends_once_the_instrument_says_that_it_lacks_the_command():
    with meter() as at:

        def action():
            at.driver.link.write("NO:SUCH")
            at.driver.wait(lambda: False, 3600, "`NO:SUCH` has not started it")

        with pytest.raises(InstrumentError, match="has not started it, and it reports -113"):
            at.driver.run(action)


def test_the_fault_unknown_needs_a_command():
    with meter() as at, pytest.raises(ValueError, match="needs a command"):
        at.emulator.inject("unknown")


def test_an_unknown_command_with_no_read_back_is_named():
    with meter() as at:

        def action():
            at.driver.link.write("NO:SUCH 1")
            at.driver.link.set(HEADER, True)
            at.driver.check_errors("the set-up commands")

        with pytest.raises(InstrumentError, match=r"It may be `NO:SUCH 1` that it does not know\."):
            at.driver.run(action)


def test_a_lasting_trip_is_not_blamed_on_a_precaution():
    with station("laser", "koheron-ctl200") as at:
        at.emulator.inject("overheated")
        assert "thermistor_ohm" in at.driver.state()
        assert unconfirmed_of(at.driver) == []
        assert "too hot" in " ".join(at.driver.faults())
