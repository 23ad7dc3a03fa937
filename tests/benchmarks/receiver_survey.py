"""The receiver on random links that owe nothing to the simulated bench.

    python tests/benchmarks/receiver_survey.py [--links 360] [--first 0] [--workers 1] [--all]
                                               [--only linear,textbook] [--save FILE.json]

Beyond what chance explains, these claims must hold on every link:

    linear     The default receiver is no worse than its linear setting.
    textbook   Nor is it worse than the best of four textbook receivers, which are given the true clock.
    prbs       A PRBS payload does not beat random data.
    pattern    Nor does a bare PRBS beat a random pattern, for OOK and PAM-4.
    light      1 dB more light does not make a link worse, unless its detector saturates.

Bits that are lost count as guessed, and a PRBS that is not received at all is a miss. The misses are listed, and the
exit status is 1 if there is one. The errors of `mlse` are counted too, but not judged.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np

from tests.link.survey.cases import FAMILIES, KINDS, draw_case
from tests.link.survey.trial import CLAIMS, Trial

COMPARISONS = (*CLAIMS, "mlse")
TABULATED = ("textbook", "linear", "default", "mlse")
COUNTABLE_BER = (1e-4, 2e-2)


def survey_link(seed, comparisons):
    """One link's row: the case, its counts and the verdict on each claim."""
    trial = Trial(draw_case(seed))
    claims = [claim for claim in CLAIMS if claim in comparisons and trial.applies(claim)]
    names = ["default", *(name for claim in claims for name in CLAIMS[claim])]
    if "mlse" in comparisons:
        names.append("mlse")
    row = asdict(trial.case) | {"counts": {}, "claims": {}}
    for name in names:
        count = getattr(trial, name)
        fields = ("errors", "bits", "ber", "lost", "snr_db", "chain")
        row["counts"][name] = {field: getattr(count, field) for field in fields}
    for claim in claims:
        row["claims"][claim] = asdict(trial.judge(claim))
    return row


def survey(seeds, comparisons, workers):
    job = partial(survey_link, comparisons=comparisons)
    if workers == 1:
        yield from map(job, seeds)
        return
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        yield from pool.map(job, seeds)


def misses(row):
    return {claim: verdict["message"] for claim, verdict in row["claims"].items() if not verdict["holds"]}


def print_link(row):
    counts = ", ".join(f"{name} {count['errors']}" for name, count in row["counts"].items())
    print(f"seed {row['seed']}, {row['family']} on {row['kind']}, {row['counts']['default']['bits']} bits: {counts}")


def summary(rows, claims, receivers):
    """The cells of one line of a table, by their headings."""
    defaults = [row["counts"]["default"] for row in rows]
    lowest, highest = COUNTABLE_BER
    cells = {
        "Links": len(rows),
        "Countable": sum(lowest <= count["ber"] <= highest for count in defaults),
        "Frames lost": sum(count["lost"] for count in defaults),
    }
    for claim in claims:
        verdicts = [row["claims"][claim] for row in rows if claim in row["claims"]]
        cells[f"Misses: {claim}"] = f"{sum(not verdict['holds'] for verdict in verdicts)} of {len(verdicts)}"
    for name in receivers:
        cells[f"Median BER: {name}"] = f"{np.median([row['counts'][name]['ber'] for row in rows]):.1e}"
    return cells


def print_table(rows, key, values, comparisons):
    claims = [claim for claim in CLAIMS if claim in comparisons]
    receivers = [name for name in TABULATED if name in rows[0]["counts"]]
    groups = {value: [row for row in rows if row[key] == value] for value in values} | {"All": rows}
    lines = {name: summary(group, claims, receivers) for name, group in groups.items() if group}
    headings = [key.capitalize(), *lines["All"]]
    print("\n|", " | ".join(headings), "|")
    print("|" + "---|" * len(headings))
    for name, cells in lines.items():
        print("|", " | ".join([name, *map(str, cells.values())]), "|")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--links", type=int, default=360)
    parser.add_argument("--first", type=int, default=0, help="the first link's seed")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--all", action="store_true", help="list the errors of every link")
    parser.add_argument("--only", default=",".join(COMPARISONS), help="some of %(default)s")
    parser.add_argument("--save", type=Path, metavar="FILE.json", help="write a row for each link")
    arguments = parser.parse_args()
    arguments.only = arguments.only.split(",")
    if not set(arguments.only) <= set(COMPARISONS):
        parser.error(f"--only takes some of {','.join(COMPARISONS)}")
    if min(arguments.links, arguments.workers) < 1:
        parser.error("--links and --workers must be at least 1")
    return arguments


def main():
    arguments = parse_arguments()
    seeds = range(arguments.first, arguments.first + arguments.links)
    rows = []
    for row in survey(seeds, arguments.only, arguments.workers):
        rows.append(row)
        if arguments.all:
            print_link(row)
        for claim, message in misses(row).items():
            print(f"Miss ({claim}): {message}")
        sys.stdout.flush()
    print_table(rows, "kind", KINDS, arguments.only)
    print_table(rows, "family", FAMILIES, arguments.only)
    if arguments.save:
        arguments.save.write_text(json.dumps(rows, indent=1), encoding="utf-8")
    return 1 if any(misses(row) for row in rows) else 0


if __name__ == "__main__":
    sys.exit(main())
