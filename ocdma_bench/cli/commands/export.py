"""`ocdma-bench export`: write a recording as MATLAB arrays."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options


def command(
    file: options.RecordingFile,
    out: Annotated[Path, typer.Option(metavar="ARRAYS.mat", help="The MATLAB file to write.")],
    captures: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the first N of each setting.")] = None,
    bench: options.SentWith = None,
    decoder: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first that the run used.")] = None,
    channel: options.Channel = None,
    pattern: options.Pattern = None,
    prbs: options.Prbs = None,
    pam: options.Pam = None,
    raw: options.Raw = None,
    sample_rate: options.SampleRate = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Save the samples, chips and bits of a recording for MATLAB."""
    from ocdma_bench.cli import display
    from ocdma_bench.measurement.arrays import open_run

    with (
        display.progress_line(f"Exporting {file.name}"),
        open_run(
            file,
            decoder=decoder,
            bench=bench,
            overrides=options.parse_overrides(settings),
            channel=channel,
            pattern=pattern,
            prbs=prbs,
            pam=pam,
            raw=raw,
            sample_rate_hz=sample_rate,
        ) as run,
    ):
        saved = run.save_mat(out, captures=captures, overwrite=overwrite)
    display.console().print(f"Wrote {out}: info, and {saved:,} capture(s) from capture_1 on.", soft_wrap=True)
