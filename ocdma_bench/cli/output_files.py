"""The files that a command writes: checks on their names, and the file of `--transcript`.

The checks are made before any instrument is waited for. A transcript holds every command sent and every reply.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import first_bytes
from ocdma_bench.text.output import claim_output
from ocdma_bench.version import __version__

_TRANSCRIPT_HEADING = "# ocdma-bench"
_FOR_A_TABLE = "For a table, `ocdma-bench report {run} --out FOLDER` then writes results.csv."
_FOR_FIGURES = "For figures, `ocdma-bench report {run} --out FOLDER` then draws them."
_FOR_ARRAYS = "For arrays, `ocdma-bench export {run} --out ARRAYS.mat` then writes them."
_ADVICE_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xls", ".xlsx"), _FOR_A_TABLE),
    **dict.fromkeys((".html", ".pdf", ".png", ".svg"), _FOR_FIGURES),
    **dict.fromkeys((".mat", ".npy", ".npz"), _FOR_ARRAYS),
    ".json": "For JSON, add --json and send the output to a file.",
}

TranscriptFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write every command and reply here, for a bug report.")
]


def require_run_name(out: Path) -> None:
    """Refuse a name for a new run file that promises another format, and say how to get that format."""
    advice = _ADVICE_BY_SUFFIX.get(out.suffix.lower())
    if advice:
        run = out.with_suffix(".h5")
        raise InputError(
            f"--out records a run, which is HDF5 and not {out.suffix}. Write --out {run}. {advice.format(run=run)}"
        )


def require_distinct(*paths: Path | None) -> None:
    """Refuse an output that is the bench file or another output, which even `--overwrite` cannot mean."""
    given = [path.resolve() for path in paths if path is not None]
    repeated = [path for path in given if given.count(path) > 1]
    if repeated:
        raise InputError(f"{repeated[0]} is named twice, and would be overwritten. Give each output a name of its own.")


@contextmanager
def transcript_to(path: Path | None, overwrite: bool, append: bool = False) -> Iterator[Callable[[str], None] | None]:
    """Give a function that writes a line to the transcript, or None if there is no `path`.

    Lines reach the file at once, so that it is whole even after a hang. With `append`, an earlier transcript goes on.
    """
    if path is None:
        yield None
        return
    path = claim_output(path, overwrite or (append and _is_transcript(path)))
    with path.open("a" if append else "w", encoding="utf-8", errors="backslashreplace", buffering=1) as file:
        print(f"{_TRANSCRIPT_HEADING} {__version__}", file=file)
        yield lambda line: print(line, file=file)


def _is_transcript(path: Path) -> bool:
    return path.is_file() and first_bytes(path).startswith(_TRANSCRIPT_HEADING.encode())
