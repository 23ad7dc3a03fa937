"""`ocdma-bench salvage`: rescue what is sound in a damaged run file."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.text.terminal import printable


def command(
    damaged: Annotated[Path, typer.Argument(metavar="DAMAGED.h5", help="A run file. It is never changed.")],
    out: Annotated[Path, typer.Option(metavar="RUN.h5", help="The sound run file to write.")],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Make a sound run file from every capture that verifies in a damaged one."""
    from ocdma_bench.cli.display import print_json, progress_line
    from ocdma_bench.storage.runfile.salvage import salvage

    with progress_line(f"Searching {damaged.name}") as show:
        outcome = salvage(damaged, out, overwrite, progress=show)
    if as_json:
        print_json(asdict(outcome))
        return
    lines = [f"{out} holds {outcome.captures:,} captures in {outcome.segments:,} segment(s), all verified."]
    if outcome.lost:
        lines += ["Lost:", *(f"  {loss}" for loss in outcome.lost)]
    else:
        lines.append("Nothing was lost.")
    if outcome.lost and outcome.kind == "campaign":
        lines.append(f"To measure what is missing, run the campaign again with --out {out} --resume.")
    print(printable("\n".join(lines)))
