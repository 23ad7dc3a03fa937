"""`ocdma-bench emulate`: serve emulated instruments on this PC, for trying the drivers with no lab."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import require_distinct

_IDLE_POLL_S = 0.2


def _profile(about: str) -> Any:
    """Return the option that chooses the model of one instrument."""
    return typer.Option(metavar="PROFILE", help=about)


def command(
    bench_file: options.BenchFile = None,
    scope: Annotated[str | None, _profile("Such as tektronix-mso456. Default: one that has the rate.")] = None,
    generator: Annotated[str | None, _profile("Such as prawndo. Default: one that has the rate.")] = None,
    laser: Annotated[str | None, _profile("Such as thorlabs-cld101x. Default: set by hand, and on.")] = None,
    modulator: Annotated[str | None, _profile("Such as thorlabs-mbx. Default: biased by hand.")] = None,
    attenuator: Annotated[str | None, _profile("Such as keysight-8156a. Default: set by hand.")] = None,
    power_meter: Annotated[str | None, _profile("Such as thorlabs-pm100. Default: none.")] = None,
    settings: options.Set = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE:NAME[,KEY=VALUE]", help="Inject a fault, such as scope:cut,after=5. Repeatable."),
    ] = None,
    write: Annotated[
        Path | None, typer.Option(metavar="BENCH.toml", help="Write their bench file once they listen.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Serve emulated instruments, in front of a bench file's simulated link, until interrupted."""
    from ocdma_bench.bench.emulation import EmulatedBench, is_untouched_bench_file
    from ocdma_bench.interrupts import treat_termination_as_interrupt
    from ocdma_bench.text.output import claim_output

    chosen = {
        "generator": generator,
        "laser": laser,
        "modulator": modulator,
        "attenuator": attenuator,
        "power_meter": power_meter,
        "scope": scope,
    }
    profiles = {role: name for role, name in chosen.items() if name}
    require_distinct(bench_file, write)
    bench = EmulatedBench(profiles, options.parse_overrides(settings), bench_file=bench_file)
    faults = [(text, bench.inject(text)) for text in fault or ()]
    if write:
        if is_untouched_bench_file(write):
            write.unlink()  # Whoever waits for the file must not find the old addresses.
        claim_output(write, overwrite, kind="settings")
    treat_termination_as_interrupt()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell starts background jobs with it ignored.
    with suppress(KeyboardInterrupt), bench:
        for role, address in bench.addresses.items():
            print(f"{role:<12} {bench.profiles[role]:<23} {address}")
        for text, injected in faults:
            print(f"Fault {text}: {injected.description}")
        if write:
            bench.write(write, overwrite)
            quoted = f'"{write}"' if " " in str(write) else write
            print(f"Wrote {write}. In another terminal, run: ocdma-bench measure {quoted}")
        print("These instruments are emulated. Ctrl-C stops them.", flush=True)
        while True:
            time.sleep(_IDLE_POLL_S)
