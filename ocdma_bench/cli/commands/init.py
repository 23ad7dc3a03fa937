"""`ocdma-bench init`: write a bench file to start from."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options


def command(
    bench_file: Annotated[Path, typer.Argument(metavar="[BENCH.toml]", help="The file to write.")] = Path("bench.toml"),
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write a short file for one kind of lab: fibre, led or lanes.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a bench file that explains every setting, or a commented example."""
    from ocdma_bench.settings.benchfile import template
    from ocdma_bench.settings.examples import example_text
    from ocdma_bench.text.output import claim_output

    text = template() if example is None else example_text(example)
    claim_output(bench_file, overwrite, kind="settings").write_text(text, encoding="utf-8")
    print(f"Wrote {bench_file}. It describes the simulated bench until you give it your instruments' addresses.")
