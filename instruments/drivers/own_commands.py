"""Which commands a lab may send of its own, as `scope.setup` and `generator.setup`.

The guards on light and voltage hold only for what the bench sets itself. So a command is refused by its header if it
could switch an output, change a voltage or a waveform, change an input's termination, or recall a whole state. No list
knows every dialect, so the driver also reads back what it relies on after sending them.
"""

import re
from collections.abc import Iterator, Sequence

from instruments.errors import LimitError

_WHOLE_STATE = r"^\*(?!OPC|WAI|CLS)|\b(S?RST|SREST|RCL|RCPN|PNSU|RECA|PRES|FAC|ASET|AUTOS|MMEM|DISK|SETTODEF)|^AUTO?$"
_SELF_TEST = r"^\*?(TST|TEST|CAL|DIAG)"
"""These act even as queries."""
_SCOPE_OUTPUT = r"\b(OUTP|WGEN|AFG|GEN\b|WAVESOURCE|AUXOUT|VTER|PIN\b)|^SOUR"
_SCOPE_INPUT = (
    r"^((C|CH|CHAN|CHANNEL):)?(IMP|INP|TER|CPL|COUP)|\.(C|CHANNELS\([^)]*\))\.COUP"
    r"|^ACQ\w*:SOUR\w*:(GAIN|COUP)|^EXT\w*:IMP"
)
_OUTPUT = r"\bOUTP\w*\b(?!:ROSC)|\b(APPL|PIN\b)"
_VOLTAGE = r"\b(VOLT|AMPL|OFFS|HIGH|LOW|PTP|POW|GAIN|SCAL|LOAD|IMP|POL|INV|UNIT|DAC|INITV|LASTV|CORR|CHAR)"
_OTHER_LEVELS = r"^INST\w*:MODE|^FGEN"
"""As a function generator, a Tektronix AWG has levels of its own."""
_WAVEFORM = r"\b(TRACE?\b|DATA|WLIS|WAV|CASS|MEM)|\b(FUNC|SHAP|ARB|USER|EFIL)\w*$"
_ADDED_SIGNAL = r"\b(SUM|COMB|AM\b|TRACK|MARK|SYNC|ADD|INJ)"
_MODE_SWITCH = re.compile(r"\b(SUM|COMB\w*|AM|TRACK|SYNC)(:STATE?)?$")
"""These add a signal when they are on, so switching them off is safe."""

_REFUSED = {
    "scope": {
        _WHOLE_STATE: "replace its whole set-up",
        _SCOPE_OUTPUT: "put a voltage on a connector",
        _SCOPE_INPUT: "change the termination that the limit on its input relies on",
    },
    "generator": {
        _WHOLE_STATE: "replace its whole set-up",
        _SELF_TEST: "put test signals on an output",
        _OUTPUT: "switch or change an output",
        _VOLTAGE: "change the drive voltage",
        _OTHER_LEVELS: "drive at other levels",
        _WAVEFORM: "replace the waveform",
        _ADDED_SIGNAL: "add a signal to an output",
    },
}
"""By role: patterns for a header in capitals and without its digits, each with what such a command could do."""


def check_own_commands(role: str, commands: Sequence[str]) -> None:
    """Raise `LimitError` for the first command that could get round a guard."""
    for command in commands:
        if not command.strip() or not (command.isascii() and command.isprintable()):
            raise LimitError(f"{role}.setup: {command!a} is refused. Give each command as one line of plain ASCII.")
        if danger := _danger(role, command):
            raise LimitError(
                f"{role}.setup: `{command}` is refused, since it could {danger} without the bench's guards. "
                "Remove it, and use the bench file's own settings for that."
            )


def has_query(command: str) -> bool:
    return any(header.endswith("?") for header, _ in _parts(command))


def _danger(role: str, command: str) -> str | None:
    for header, argument in _parts(command):
        if header.startswith("VBS"):  # A LeCroy script names what it sets in its argument, even in a query.
            header = re.sub(r"\d", "", f"{header} {argument}")
        elif _is_harmless(header, argument):
            continue
        for pattern, danger in _REFUSED[role].items():
            if re.search(pattern, header):
                return danger
    return None


def _is_harmless(header: str, argument: str) -> bool:
    if header.endswith("?"):
        return not re.search(_SELF_TEST, header)
    return argument in ("OFF", "0") and _MODE_SWITCH.search(header) is not None


def _parts(message: str) -> Iterator[tuple[str, str]]:
    """Yield the full header and the argument of each command in a message, in capitals. Headers lose their digits."""
    node = ""
    for command in re.findall(r"""(?:'[^']*'|"[^"]*"|[^;])+""", message.upper()):
        header, _, argument = command.strip().partition(" ")
        header = re.sub(r"\d", "", header)
        if not header.startswith(("*", "VBS")):
            # Without a leading colon, a command continues from the node of the one before.
            header = header[1:] if header.startswith(":") else node + header
            node = header[: header.rfind(":") + 1]
        yield header, argument.strip()
