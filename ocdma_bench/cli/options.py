"""Options that several commands share."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, TextIO

import typer

from ocdma_bench.errors import InputError

INTERRUPTED_STATUS = 130
"""A program that Ctrl-C has stopped exits with this status, by the shells' convention."""
_json_streams: list[TextIO] = []
"""While a command with `--json` runs, this holds the true stdout."""


def _reserve_stdout(context: typer.Context, as_json: bool) -> bool:
    """Keep stdout for the JSON: until the command ends, all other output, even a library's, goes to stderr."""
    if as_json:
        # The command's own context would not be closed if a later option were refused.
        root = context.find_root()
        _json_streams.append(sys.stdout)
        root.call_on_close(_json_streams.pop)
        root.with_resource(redirect_stdout(sys.stderr))
    return as_json


def json_stream() -> TextIO:
    """Return the stream to which JSON is printed."""
    return _json_streams[-1] if _json_streams else sys.stdout


BenchFile = Annotated[
    Path | None, typer.Argument(metavar="[BENCH.toml]", help="Bench file. Without one, the bench is simulated.")
]
Json = Annotated[bool, typer.Option("--json", callback=_reserve_stdout, help="Print JSON alone on stdout.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a bench setting. Repeatable.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
Bits = Annotated[str | None, typer.Option(metavar="N", help="Stop after this many bits, all users together.")]
Errors = Annotated[str | None, typer.Option(metavar="N", help="Stop after this many bit errors.")]
TargetBer = Annotated[
    str | None, typer.Option(metavar="X", help="Stop once the BER is shown to be below or above this.")
]
Ngmi = Annotated[bool, typer.Option("--ngmi", help="Also give the NGMI. Same as --set receiver.ngmi=true.")]
Fallback = Annotated[
    str | None,
    typer.Option(metavar="simulated", help="If an instrument is unreachable, go on with the simulated bench."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers. Default: one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

RecordingFile = Annotated[Path, typer.Argument(metavar="FILE", help="A run file, a scope file or raw samples.")]
SentWith = Annotated[
    Path | None, typer.Option(metavar="BENCH.toml", help="The settings that the waveform was made with.")
]
Channel = Annotated[str | None, typer.Option(metavar="C", help="Default: the first that holds the signal.")]
Pattern = Annotated[
    str | None,
    typer.Option(metavar="FILE_OR_VARIABLE", help="Decode a signal with no frame against these 2 to 16 levels."),
]
Prbs = Annotated[int | None, typer.Option(metavar="ORDER", help="The same, against PRBS 7, 9, 15, 23 or 31.")]
Pam = Annotated[
    int | None, typer.Option(metavar="M", help="With --prbs: its bits were sent as PAM of 2, 4, 8 or 16 levels.")
]
Raw = Annotated[
    str | None, typer.Option(metavar="TYPE", help="The file is bare samples, such as int8, int16 or float32.")
]
SampleRate = Annotated[str | None, typer.Option(metavar="HZ", help="For a file with no time base.")]


def parse_overrides(assignments: list[str] | None) -> dict[str, str]:
    """Return the `--set` arguments as {"section.key": "text of the value"}."""
    overrides = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: there is no '='. Write it like --set code.length=16.")
        overrides[key.strip()] = value.strip()
    return overrides
