"""The `ocdma-bench` entry point: finds the commands and turns errors into messages and exit statuses."""

import io
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from instruments.errors import CancelledError, InstrumentError, LimitError
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.interrupts import treat_termination_as_interrupt
from ocdma_bench.text.output import explain_os_error
from ocdma_bench.text.terminal import printable
from ocdma_bench.version import __version__

COMMANDS = (
    "measure", "replay", "gui", "campaign", "report", "simulate", "code",
    "waveform", "inspect", "export", "salvage", "init", "check", "calibrate", "emulate",
)  # fmt: skip


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ocdma-bench {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Measure the bit error rate of overloaded optical CDMA. Try: ocdma-bench measure"""


def build_app() -> typer.Typer:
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


def _fail(error: BaseException, message: str, status: int) -> NoReturn:
    print(*map(printable, [f"Error: {message}", *getattr(error, "__notes__", ())]), sep="\n", file=sys.stderr)
    sys.exit(status)


def main(args: list[str] | None = None) -> None:
    """Run one command. Always ends in `SystemExit`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A legacy console cannot show every file name.
    # Before NumPy loads. Our matrices are small, and idle BLAS threads spin on the cores that the workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    treat_termination_as_interrupt()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(printable(f"Warning: {message}"), file=sys.stderr)
            build_app()(args, prog_name="ocdma-bench")
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, LimitError) as error:
        _fail(error, str(error), 2)
    except (BenchError, InstrumentError, CancelledError) as error:
        _fail(error, str(error), 1)
    except MemoryError as error:
        _fail(error, "Out of memory. Lower frame.payload_symbols, scope.frames or --workers.", 1)
    except OSError as error:
        _fail(error, explain_os_error(error), 2)
