"""The `ocdma-bench` entry point: finds the commands and turns errors into messages and exit statuses.

The status is 0 for success, 1 for a failure of the bench or a missed target, 2 for a mistake in what was given, and 130
for Ctrl-C.
"""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from instruments.errors import CancelledError, InstrumentError, LimitError
from ocdma_bench.cli.options import INTERRUPTED_STATUS
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.interrupts import treat_termination_as_interrupt
from ocdma_bench.jit import when_compiling
from ocdma_bench.text.output import explain_os_error
from ocdma_bench.text.terminal import printable
from ocdma_bench.version import __version__

COMMANDS = (
    "measure", "replay", "gui", "campaign", "report", "simulate", "code",
    "waveform", "inspect", "export", "salvage", "init", "check", "calibrate", "emulate",
)  # fmt: skip
_YOUNG_COLLECTIONS_PER_FULL = 100
COMPILING = "Compiling inner loops that have not been used before. This takes some seconds, once for each."


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ocdma-bench {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Measure the bit error rate of overloaded optical CDMA. Try: ocdma-bench measure"""


def build_app() -> typer.Typer:
    """Return the program, with the `command` of each module in `COMMANDS`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in COMMANDS:
        command = import_module(f"ocdma_bench.cli.commands.{name}").command
        # Left to itself, the list of commands cuts each summary off at the end of the line.
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _print_to_stderr(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _fail(error: BaseException, message: str, status: int) -> NoReturn:
    """Print `message` and any notes that were added to `error`, and exit."""
    _print_to_stderr(f"Error: {message}")
    for note in getattr(error, "__notes__", ()):
        _print_to_stderr(note)
    sys.exit(status)


@contextmanager
def _announce_compiling() -> Iterator[None]:
    """Say once, on stderr, if kernels have to be compiled within the block."""
    announced = False

    def announce() -> None:
        nonlocal announced
        if announced:
            return
        announced = True
        from ocdma_bench.parallel.relay import Relay

        # The light may be on, so the line goes through a relay, which never waits for a paused terminal.
        say = relays.enter_context(Relay(_print_to_stderr, "log"))
        say(COMPILING)

    with ExitStack() as relays, when_compiling(announce):
        yield


def main(args: list[str] | None = None) -> None:
    """Run one command. This always ends in `SystemExit`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A legacy console cannot show every file name.
    # Our matrices are small, and idle BLAS threads spin on the cores that the workers need.
    # This must be set before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    treat_termination_as_interrupt()
    # On its way out, Python would search all that NumPy, SciPy and numba have loaded for garbage, for half a second.
    atexit.register(gc.freeze)
    # It would do so three times while they load, too. The young objects are collected as often as ever.
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS_PER_FULL)
    try:
        with warnings.catch_warnings(), _announce_compiling():
            warnings.showwarning = lambda message, *_, **__: _print_to_stderr(f"Warning: {message}")
            build_app()(args, prog_name="ocdma-bench")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED_STATUS)
    except (InputError, LimitError) as error:
        _fail(error, str(error), 2)
    except (BenchError, InstrumentError, CancelledError) as error:
        _fail(error, str(error), 1)
    except MemoryError as error:
        _fail(error, "Out of memory. Lower frame.payload_symbols, scope.frames or --workers.", 1)
    except OSError as error:
        _fail(error, explain_os_error(error), 2)
