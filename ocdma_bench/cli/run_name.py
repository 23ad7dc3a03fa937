"""The check on a run file's name, made before any instrument is waited for."""

from pathlib import Path

from ocdma_bench.errors import InputError

_TABLE = "For a table, `ocdma-bench report {run} --out FOLDER` then writes results.csv."
_FIGURES = "For figures, `ocdma-bench report {run} --out FOLDER` then draws them."
_OTHER_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xls", ".xlsx"), _TABLE),
    **dict.fromkeys((".html", ".pdf", ".png", ".svg"), _FIGURES),
    **dict.fromkeys(
        (".mat", ".npy", ".npz"), "For arrays, `ocdma-bench export {run} --out ARRAYS.mat` then writes them."
    ),
    ".json": "For JSON, add --json and send the output to a file.",
}


def require_run_name(out: Path) -> None:
    """Refuse a name for a new run file that promises another format."""
    if advice := _OTHER_FORMATS.get(out.suffix.lower()):
        run = out.with_suffix(".h5")
        raise InputError(
            f"--out records a run, which is HDF5 and not {out.suffix}. Write --out {run}. {advice.format(run=run)}"
        )
