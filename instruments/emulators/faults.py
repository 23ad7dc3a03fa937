"""Faults waiting to happen: by name, on a matching command, a number of times."""

from collections.abc import Collection
from dataclasses import dataclass

LINK_FAULTS = {
    "fragments": "The reply arrives in small pieces, spread over `seconds` (0.05).",
    "late": "The instrument is busy for `seconds` (20), then replies.",
    "silent": "The reply is lost.",
    "cut": "The connection closes half-way through the reply.",
    "stall": "The reply stops half-way: for `seconds` if given, or else until the client reconnects.",
    "no-terminator": "The reply lacks its line ending.",
    "two-terminators": "The reply has a second line ending, `seconds` (0) after the first.",
    "ignore": "A setting is accepted and not applied.",
    "reject": "A setting is refused with an error.",
    "unknown": "The firmware lacks the command that is named, for good. A setting takes its query with it.",
    "reboot": "The instrument drops the connection and returns to its power-on state.",
}
SERIAL_FAULTS = {
    "half-line": "Only the first half of the reply arrives; the rest follows after `seconds` if given.",
    "half-command": "Half a line is left in the instrument's input, and spoils the next command.",
    "junk": "Stray bytes precede the reply, as they do after a port is opened.",
}


@dataclass
class InjectedFault:
    name: str
    description: str
    command: str | None
    """It strikes this command. If this is None, it strikes every command that it can affect."""
    times: int | None
    """It strikes this many times, or for ever if this is None."""
    after: int
    """This many matching commands are still to pass unharmed."""
    seconds: float | None
    fired: int = 0
    query: str | None = None
    """The query that goes with `command`, for a fault that strikes both."""

    def delay_s(self, default: float) -> float:
        return default if self.seconds is None else self.seconds

    def strikes(self, commands: Collection[str]) -> bool:
        """Count one occasion on which the fault could happen, and say whether it does."""
        aimed_elsewhere = self.command is not None and self.command not in commands and self.query not in commands
        if self.fired == self.times or aimed_elsewhere:
            return False
        if self.after:
            self.after -= 1
            return False
        self.fired += 1
        return True
