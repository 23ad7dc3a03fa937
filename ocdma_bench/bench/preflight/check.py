"""Test each instrument of a bench, and whether its settings fit them. No light is switched on."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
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
    origin: Origin | None
    """None if no instrument answered."""
    findings: tuple[Finding, ...]
    instruments: dict[str, dict[str, Any]]
    """By role: `identity` and `state`."""
    tried: bool = False
    """Whether a measurement was rehearsed."""

    @property
    def passed(self) -> bool:
        return _none_failed(self.findings)

    @property
    def ready(self) -> bool:
        """Whether nothing failed, and nothing is left to try. A simulated bench has no commands that could fail."""
        return self.passed and (self.tried or self.origin == "simulated")

    @property
    def verdict(self) -> str:
        statuses = [finding.status for finding in self.findings]
        counts = f"{statuses.count('fail')} failed, {statuses.count('warning')} with a warning."
        if not self.passed:
            return f"Not ready: {counts}"
        return f"Ready: {counts}" if self.ready else f"No fault so far: {counts} A measurement has not been tried."

    def to_dict(self) -> dict[str, Any]:
        simulated = is_simulated(self.origin)
        return {"passed": self.passed, "ready": self.ready, "simulated": simulated, **asdict(self)}


def check(
    settings: Settings,
    *,
    rig: Rig | None = None,
    transcript: Transcript | None = None,
    progress: Callable[[str, float], None] | None = None,
    trial: bool = False,
) -> CheckReport:
    """Look at every instrument, whatever is wrong with the others. An open bench's `rig` saves connecting.

    That changes no output. A `trial` then switches the outputs off and rehearses a measurement, if nothing has failed.
    A cancel ends it with `CancelledError`.
    """
    progress = progress or (lambda text, fraction: None)
    findings: list[Finding] = []
    answered: dict[str, Any] = {}
    described: dict[str, dict[str, Any]] = {}
    with ExitStack() as stack:
        if rig is None and settings.simulated:
            rig = simulate_rig(settings)
        elif rig is None:
            relay = None if transcript is None else stack.enter_context(Relay(transcript, "transcript"))
            connections = new_connections(settings, relay)
            stack.callback(connections.close)
        for done, role in enumerate(ROLES):
            subject, address = role.replace("_", " "), getattr(settings, role).address
            if not (address or settings.simulated):
                findings.append(_without_address(role, subject))
                continue
            progress(f"Asking the {subject}", done / len(ROLES))
            try:
                instrument = getattr(rig, role) if rig else open_role(connections, settings, role)
                described[role] = {"identity": asdict(instrument.identity), "state": instrument.state()}
                findings += _examine(subject, instrument, address, expected_on=rig is not None)
                answered[role] = instrument
            except (InstrumentError, BenchError) as error:
                findings.append(Finding(subject, "fail", str(error)))
        optics = rig.optics if rig else None
        working = Rig(**answered, optics=optics) if answered.keys() >= set(REQUIRED_ROLES) else None
        if working is not None:
            findings += _ask_for_limits(settings, working)
        findings += review_settings(settings, working)
        tried = False
        if trial and working is not None and _none_failed(findings):
            progress("Rehearsing a measurement, with no light", 1.0)
            findings += rehearse(settings, working)
            tried = True
        elif trial:
            findings.append(Finding("trial", "skipped", "Mend what has failed first."))
        findings = _with_unconfirmed(findings, answered)
    origins = (entry["identity"]["origin"] for entry in described.values())
    origin = max(origins, key=lambda origin: origin != "hardware", default=None)
    return CheckReport(origin, tuple(findings), described, tried)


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
        listed += [Finding(role.replace("_", " "), "warning", text) for text in unconfirmed_sentences(role, instrument)]
    return listed


def _without_address(role: str, subject: str) -> Finding:
    if role in REQUIRED_ROLES:
        return Finding(subject, "fail", f"{role}.address is missing, and a real bench needs a {role}. Add it.")
    return Finding(subject, "skipped", "No address: " + ("absent." if role == "power_meter" else "set by hand."))


def _examine(subject: str, instrument: Instrument, address: str | None, expected_on: bool) -> Iterator[Finding]:
    who = instrument.identity
    details = {"serial": who.serial, "firmware": who.firmware, "profile": who.profile, "at": address}
    named = [f"{name} {value}" for name, value in details.items() if value and address]
    yield Finding(subject, "ok", ", ".join([f"{who.maker} {who.model}", *named]))
    # Reading clears the error queue, so whatever comes a second time is a standing fault.
    faults, standing = instrument.faults(), instrument.faults()
    for fault in dict.fromkeys(faults + standing):
        if fault in standing:
            yield Finding(subject, "fail", f"{fault.rstrip('.')}. Clear it at the instrument, then check again.")
        else:
            yield Finding(subject, "warning", f"An earlier error was queued, and is now cleared: {fault}")
    if not expected_on and (getattr(instrument, "emitting", False) or getattr(instrument, "output_enabled", False)):
        yield Finding(subject, "warning", "It was already ON. Only a trial or a measurement switches it off.")
    for event in instrument.take_events():
        yield Finding(subject, "warning", event)
