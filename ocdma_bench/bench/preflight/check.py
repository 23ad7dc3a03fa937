"""Test each instrument of a bench, and whether its settings fit them. No light is switched on.

This is the work of `ocdma-bench check`. It goes on past any fault, so that one report names all that is wrong.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from instruments.errors import InstrumentError, LimitError
from instruments.roles import ROLES, Instrument, Origin, unconfirmed_of
from ocdma_bench.bench.capture.planning.plan import plan_capture
from ocdma_bench.bench.preflight.findings import Finding, review_settings
from ocdma_bench.bench.preflight.trial import rehearse
from ocdma_bench.bench.rig import (
    REQUIRED_ROLES,
    Rig,
    Transcript,
    describe,
    new_connections,
    open_role,
    simulate_rig,
    unconfirmed_sentences,
)
from ocdma_bench.errors import BenchError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.origins import is_simulated
from ocdma_bench.parallel.relay import Relay
from ocdma_bench.settings.bench import Settings


@dataclass(frozen=True)
class CheckReport:
    """A report holds all that a check has found."""

    origin: Origin | None
    """This is "hardware" only if every instrument that answered is real. It is None if none answered."""
    findings: tuple[Finding, ...]
    instruments: dict[str, dict[str, Any]]
    """By role, this holds the `identity` and the `state` of each instrument that answered."""
    tried: bool = False
    """This is true if a measurement was rehearsed."""

    @property
    def passed(self) -> bool:
        """Whether nothing failed. There may still be warnings."""
        return _none_failed(self.findings)

    @property
    def ready(self) -> bool:
        """Whether nothing failed, and nothing is left to try. A simulated bench has no commands that could fail."""
        return self.passed and (self.tried or self.origin == "simulated")

    @property
    def verdict(self) -> str:
        """The line that sums the report up."""
        statuses = [finding.status for finding in self.findings]
        counts = f"{statuses.count('fail')} failed, {statuses.count('warning')} with a warning."
        if not self.passed:
            return f"Not ready: {counts}"
        if self.ready:
            return f"Ready: {counts}"
        return f"No fault so far: {counts} A measurement has not been tried."

    def to_dict(self) -> dict[str, Any]:
        simulated = is_simulated(self.origin)
        return {"passed": self.passed, "ready": self.ready, "simulated": simulated, **asdict(self)}


@dataclass
class _Survey:
    """A survey holds what came of asking each instrument in turn."""

    findings: list[Finding] = field(default_factory=list)
    descriptions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By role, this holds the identity and the state of each instrument that gave them."""
    answered: dict[str, Any] = field(default_factory=dict)
    """By role, this holds each instrument that answered every question."""

    @property
    def origin(self) -> Origin | None:
        """One instrument that is not real gives its origin to the whole bench."""
        origins = [description["identity"]["origin"] for description in self.descriptions.values()]
        return max(origins, key=lambda origin: origin != "hardware", default=None)


def check(
    settings: Settings,
    *,
    rig: Rig | None = None,
    transcript: Transcript | None = None,
    progress: Callable[[str, float], None] | None = None,
    trial: bool = False,
) -> CheckReport:
    """Look at every instrument, whatever is wrong with the others, and review the settings. No output is changed.

    Given the `rig` of an open bench, it uses those connections. With `trial`, and if nothing has failed, it then
    switches the outputs off and rehearses a measurement. `progress` gets a sentence and the fraction done. A cancel
    ends it with `CancelledError`.
    """
    progress = progress or (lambda text, fraction: None)
    if rig is None and settings.simulated:
        rig = simulate_rig(settings)
    with _instrument_opener(settings, rig, transcript) as instrument_for:
        survey = _survey(settings, instrument_for, progress, expected_on=rig is not None)
        findings = list(survey.findings)
        working_rig = None
        if all(role in survey.answered for role in REQUIRED_ROLES):
            working_rig = Rig(**survey.answered, optics=rig.optics if rig else None)
            findings += _ask_for_limits(settings, working_rig)
        findings += review_settings(settings, working_rig)
        tried = False
        if trial and working_rig is not None and _none_failed(findings):
            progress("Rehearsing a measurement, with no light", 1.0)
            findings += rehearse(settings, working_rig)
            tried = True
        elif trial:
            findings.append(Finding("trial", "skipped", "Mend what has failed first."))
        findings = _with_unconfirmed(findings, survey.answered)
    return CheckReport(survey.origin, tuple(findings), survey.descriptions, tried)


@contextmanager
def _instrument_opener(
    settings: Settings, rig: Rig | None, transcript: Transcript | None
) -> Iterator[Callable[[str], Instrument]]:
    """Give a function that returns the instrument for a role: that of `rig`, or else one connected for the block."""
    if rig is not None:
        yield partial(getattr, rig)
        return
    with ExitStack() as stack:
        relay = None if transcript is None else stack.enter_context(Relay(transcript, "transcript"))
        connections = new_connections(settings, relay)
        stack.callback(connections.close)
        yield partial(open_role, connections, settings)


def _survey(
    settings: Settings,
    instrument_for: Callable[[str], Instrument],
    progress: Callable[[str, float], None],
    expected_on: bool,
) -> _Survey:
    """Ask the instrument of each role who it is and how it stands. One that fails does not stop the others."""
    survey = _Survey()
    for done, role in enumerate(ROLES):
        subject = _subject(role)
        address = getattr(settings, role).address
        if not (address or settings.simulated):
            survey.findings.append(_without_address(role))
            continue
        progress(f"Asking the {subject}", done / len(ROLES))
        try:
            instrument = instrument_for(role)
            survey.descriptions[role] = describe(instrument)
            for finding in _examine(subject, instrument, address, expected_on):
                survey.findings.append(finding)
            survey.answered[role] = instrument
        except (InstrumentError, BenchError) as error:
            survey.findings.append(Finding(subject, "fail", str(error)))
    return survey


def _subject(role: str) -> str:
    return role.replace("_", " ")


def _none_failed(findings: Iterable[Finding]) -> bool:
    return all(finding.status != "fail" for finding in findings)


def _ask_for_limits(settings: Settings, rig: Rig) -> list[Finding]:
    """Let the instruments correct their profiles, where those would refuse the settings."""
    try:
        plan_capture(Transmitter(settings), rig)
    except (BenchError, LimitError):
        pass  # The review of the settings names it.
    except InstrumentError as error:
        return [Finding("timing", "fail", str(error))]
    return []


def _with_unconfirmed(findings: list[Finding], instruments: dict[str, Instrument]) -> list[Finding]:
    """Add each precaution that has been given up, in place of the briefer event in which its driver noted that."""
    causes = [mode.cause for instrument in instruments.values() for mode in unconfirmed_of(instrument)]
    listed = [
        finding
        for finding in findings
        if finding.status != "warning" or not any(cause in finding.text for cause in causes)
    ]
    for role, instrument in instruments.items():
        listed += [Finding(_subject(role), "warning", text) for text in unconfirmed_sentences(role, instrument)]
    return listed


def _without_address(role: str) -> Finding:
    subject = _subject(role)
    if role in REQUIRED_ROLES:
        return Finding(subject, "fail", f"{role}.address is missing, and a real bench needs a {role}. Add it.")
    if role == "power_meter":
        return Finding(subject, "skipped", "No address: absent.")
    return Finding(subject, "skipped", "No address: set by hand.")


def _examine(subject: str, instrument: Instrument, address: str | None, expected_on: bool) -> Iterator[Finding]:
    """Yield who the instrument is, its faults and its retries. Unless `expected_on`, warn of an output that is on."""
    identity = instrument.identity
    parts = [f"{identity.maker} {identity.model}"]
    if address:
        details = {"serial": identity.serial, "firmware": identity.firmware, "profile": identity.profile, "at": address}
        parts += [f"{name} {value}" for name, value in details.items() if value]
    yield Finding(subject, "ok", ", ".join(parts))
    # Reading clears the error queue, so whatever comes a second time is a standing fault.
    faults = instrument.faults()
    standing = instrument.faults()
    for fault in dict.fromkeys(faults + standing):
        if fault in standing:
            yield Finding(subject, "fail", f"{fault.rstrip('.')}. Clear it at the instrument, then check again.")
        else:
            yield Finding(subject, "warning", f"An earlier error was queued, and is now cleared: {fault}")
    if not expected_on and (getattr(instrument, "emitting", False) or getattr(instrument, "output_enabled", False)):
        yield Finding(subject, "warning", "It was already ON. Only a trial or a measurement switches it off.")
    for event in instrument.take_events():
        yield Finding(subject, "warning", event)
