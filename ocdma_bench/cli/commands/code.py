"""`ocdma-bench code`: show a spreading code, verify a matrix, or search for one."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from ocdma_bench.cli import options
from ocdma_bench.coding.limits import DEFAULT_LEVELS, MAX_LENGTH, FamilyName
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.text.labels import counted

if TYPE_CHECKING:
    from ocdma_bench.coding.code import Code

Users = Annotated[int | None, typer.Option(metavar="K", help="Use fewer users than the code carries.")]
Levels = Annotated[int, typer.Option(metavar="M", help="Levels of the pam family.")]
FAMILIES_HELP = f"From {', '.join(get_args(FamilyName))}."

_LONGEST_SEARCH_S = 1e7
_WIDEST_SHOWN = 100
"""A matrix is shown only if its rows fit in this many characters."""
_MOST_CHIPS_LISTED = 16


def command(
    source: Annotated[
        str, typer.Argument(metavar="L|FILE", help=f"A length from 1 to {MAX_LENGTH}, or a text, CSV or .npy matrix.")
    ],
    users: Users = None,
    family: Annotated[str, typer.Option(metavar="NAME", help=FAMILIES_HELP)] = "recursive",
    levels: Levels = DEFAULT_LEVELS,
    search: Annotated[
        str | None, typer.Option(metavar="SECONDS", help="Search this long for the matrix that needs the least light.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the search.")] = 0,
    workers: options.Workers = None,
    matrix: Annotated[bool, typer.Option("--matrix", help="Print the matrix alone, as this command reads it.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show, verify or search for a code: its matrix, load, levels, minimum distance and the light it spends."""
    from ocdma_bench.cli import display

    family = family.strip().lower()
    interrupted = False
    check_levels(levels, [family])
    if search is None:
        code = open_code(source, users, family, levels)
    elif _is_length(source) and family in ("recursive", "light"):
        code, interrupted = _search(int(source), users, search, seed, workers)
    else:
        raise InputError(
            "--search finds an on-off matrix of a given size. Write it like: code 8 --users 13 --search 40"
        )
    if as_json:
        display.print_json(_describe(code))
    elif matrix:
        print("\n".join(" ".join(map(str, row)) for row in code.matrix))
    else:
        print("\n".join(_lines(_describe(code))))
    raise typer.Exit(options.INTERRUPTED_STATUS if interrupted else 0)


def open_code(source: str, users: int | None, family: str, levels: int) -> "Code":
    """Return the code that `source` names: a family's code of that length, or the matrix in that file.

    `users` keeps the first columns of a file's matrix.
    """
    from ocdma_bench.coding.code import Code, whole_number

    if _is_length(source):
        return Code.from_family(family, int(source), users, levels)
    if not Path(source).exists():
        raise InputError(f"'{source}' is neither a code length nor a file. Give a whole number, such as 8, or a path.")
    if family != "recursive":
        raise InputError(f"A matrix file and --family {family} both choose the code. Give one of them.")
    code = Code.load(source)
    if users is None:
        return code
    return code.select(range(whole_number(users, f"The number of users in {source}", 1, code.users)))


def check_levels(levels: int, families: list[str]) -> None:
    """Refuse `--levels` if none of the `families` would use it."""
    if levels != DEFAULT_LEVELS and "pam" not in families:
        raise InputError(f"--levels {levels} is for PAM alone. Add --family pam, or leave it out.")


def _is_length(source: str) -> bool:
    return source.strip().removeprefix("-").isdecimal()


def _search(length: int, users: int | None, time_text: str, seed: int, workers: int | None) -> tuple["Code", bool]:
    """Return the best code that a search finds, and whether Ctrl-C cut the search short."""
    from ocdma_bench.cli import display
    from ocdma_bench.coding.search import search_codes
    from ocdma_bench.parallel import open_pool
    from ocdma_bench.text.quantity import parse_quantity

    try:
        seconds = parse_quantity(time_text, "s")
    except InputError as error:
        raise InputError(f"--search: {error}") from None
    if not 0 < seconds <= _LONGEST_SEARCH_S:
        raise InputError(f"--search {time_text}: give a time above 0 and up to {_LONGEST_SEARCH_S:g} s, such as 40.")
    best = None
    began_s = time.monotonic()
    try:
        with display.progress_line() as show, open_pool(workers) as pool:
            for best in search_codes(pool, length, users, seconds, seed):
                status = f"Lightest so far: {best.matrix.sum()} ones" if best else "None is uniquely decodable yet"
                show(status, min(1.0, (time.monotonic() - began_s) / seconds))
    except KeyboardInterrupt:
        if best is None:
            raise
        display.warn("Interrupted. This is the best matrix so far.")
        return best, True
    if best is None:
        raise BenchError(
            f"No uniquely decodable {length}x{users} matrix was found in {seconds:g} s, and there may be none. "
            "Search for longer, or with fewer users."
        )
    return best, False


def _describe(code: "Code") -> dict[str, Any]:
    """Return what `--json` prints. Light and distances are in units of A, the step between two levels."""
    from ocdma_bench.coding.decoders.registry import serving_decoders
    from ocdma_bench.coding.distance import minimum_distance

    distance = minimum_distance(code)
    light = float(code.user_means.sum())
    return {
        "family": code.family,
        "length": code.length,
        "users": code.users,
        "load": code.bits_per_symbol / code.length,
        "recursive": code.columns is not None,
        "columns": code.columns and [column + 1 for column in code.columns],
        "uniquely_decodable": True if code.proof else None,
        "proof": code.proof,
        "levels_per_chip": (code.peaks.sum(axis=1) + 1).tolist(),
        "ones": int(code.matrix.sum()),
        "top_level": code.top_level,
        "min_distance": math.sqrt(distance.squared),
        "min_distance_exact": distance.exact,
        "nearest_neighbours": distance.neighbours,
        "mean_level": light / code.length,
        "light_per_bit": light / code.bits_per_symbol,
        "ebn0_minus_snr_db": code.ebn0_db(0.0),
        "decoders": serving_decoders(code),
        "matrix": code.matrix.tolist(),
    }


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    """Yield the lines of text that show the `facts` from `_describe`."""
    size = f"{counted(facts['users'], 'user')} on {counted(facts['length'], 'chip')}"
    kind = {"own": "Own matrix", "recursive": "Recursive code"}.get(facts["family"], f"Family {facts['family']}")
    yield f"{kind}: {size}\n"
    if facts["users"] <= _WIDEST_SHOWN:
        gap = " " if 2 * facts["users"] <= _WIDEST_SHOWN else ""
        for row in facts["matrix"]:
            yield "  " + gap.join(map(str, row))
    else:
        yield "  The matrix is too wide to show here; --matrix prints it."
    yield ""
    for name, value in _figures(facts).items():
        yield f"{name + ':':<20}{value}"
    yield "\nA is the step between levels: one on-off user's amplitude on a chip that it lights."


def _figures(facts: dict[str, Any]) -> dict[str, str]:
    """Return the lines under the matrix, by their labels."""
    levels = facts["levels_per_chip"]
    levels_text = " ".join(map(str, levels)) if len(levels) <= _MOST_CHIPS_LISTED else f"{min(levels)} to {max(levels)}"
    verified = f"yes, {facts['proof']}" if facts["proof"] else "not verified: too large to search in full"
    figures = {
        "Load": f"{facts['load']:.4g} bits a chip",
        "Uniquely decodable": verified,
        "Levels per chip": levels_text,
        "Minimum distance": _distance_text(facts),
        "Ones in the matrix": str(facts["ones"]),
        "Light": f"mean {facts['mean_level']:.4g} A, peak {facts['top_level']} A",
        "Light per bit": f"{facts['light_per_bit']:.4g} A for one chip",
        "Eb/N0": f"SNR {facts['ebn0_minus_snr_db']:+.2f} dB",
        "Decoders": ", ".join(facts["decoders"]),
    }
    first_columns = list(range(1, facts["users"] + 1))
    if facts["recursive"] and facts["columns"] != first_columns:
        figures["Columns"] = " ".join(map(str, facts["columns"]))
    return figures


def _distance_text(facts: dict[str, Any]) -> str:
    """Return the least distance between two codewords, or its bound if the code is too large to search."""
    text = f"{facts['min_distance']:.3g} A"
    if not facts["min_distance_exact"]:
        text = f"at most {text}"
    if facts["nearest_neighbours"] is not None:
        text += f", with {facts['nearest_neighbours']:.3g} nearest neighbours on average"
    elif not facts["min_distance_exact"]:
        text += " (too large to search in full)"
    return text
