"""A result in words, the same in a terminal, at a Python prompt and in a notebook.

A result in full is its `title`, its `user_table`, and the `facts` under that. `one_line` is its short form.
"""

from collections.abc import Iterable, Iterator
from html import escape

from ocdma_bench.statistics.intervals import Interval
from ocdma_bench.statistics.result_fields import ResultFields, UserResult
from ocdma_bench.text.labels import point_as_typed, rate_text

ORIGIN_LABELS = {
    "hardware": "Measured on hardware",
    "emulated": "SIMULATED: emulated instruments in front of simulated optics",
    "simulated": "SIMULATED: no instrument and no light",
    "file": "Decoded from a scope file",
}
COUNT_COLUMNS = ("Bits", "Errors", "BER", "95 % interval")
IMPORTANCE_NOTE = "importance sampling: errors are provoked and weighted, so the BER is not errors / bits"
_MOST_USER_ROWS = 40
_WORST_USER_ROWS = 10
"""A result of more than `_MOST_USER_ROWS` users shows only this many, those with most errors."""
_NOTABLE_SNR_SPREAD_DB = 1.0
"""Users whose SNRs all lie closer together than this are shown as equal."""


def format_ber(result: ResultFields | UserResult) -> str:
    """Return the BER, or its upper bound where no error was seen."""
    return f"{result.ber:.2e}" if result.ber else f"< {result.ber_interval[1]:.2e}"


def interval_text(interval: Interval) -> str:
    """Return the interval of a BER, such as "0 to 3.69e-06"."""
    low, high = interval
    low_text = f"{low:.2e}" if low else "0"
    return f"{low_text} to {high:.2e}"


def count_cells(result: ResultFields | UserResult) -> list[str]:
    """Return the cells that stand under `COUNT_COLUMNS`."""
    return [f"{result.bits:,}", f"{result.errors:,}", format_ber(result), interval_text(result.ber_interval)]


def title(result: ResultFields) -> str:
    """Return what was sent and how it was decoded, such as "13 users on 8 chips, decoder fda"."""
    if result.length == result.users == 1:
        signal = result.format if result.bits > result.symbols else "Plain on-off keying"
    elif result.family in ("tdma", "pam"):
        signal = f"{result.format}, {result.users} users taking turns"
    else:
        signal = f"{result.users} users on {result.length} chips"
        if result.family != "recursive":
            signal += f", {result.family} code"
    return f"{signal}, decoder {result.decoder}"


def snrs_differ(snrs_db: Iterable[float | None]) -> bool:
    """Return whether the users' SNRs differ by enough to be worth showing."""
    known = [snr_db for snr_db in snrs_db if snr_db is not None]
    return bool(known) and max(known) - min(known) >= _NOTABLE_SNR_SPREAD_DB


def user_table(result: ResultFields) -> tuple[list[list[str]], str]:
    """Return a table, and a note on what it leaves out. Its rows are the headings, each user, and all users pooled."""
    users = result.per_user if result.users > 1 else ()
    note = ""
    if len(users) > _MOST_USER_ROWS:
        users = tuple(sorted(users, key=lambda user: -user.ber)[:_WORST_USER_ROWS])
        note = "The ten users with most errors are shown; --json has them all."
    shows_snr = snrs_differ(user.snr_db for user in result.per_user)

    def row(label: str, counted: ResultFields | UserResult) -> list[str]:
        cells = [label, *count_cells(counted)]
        if counted.ngmi is not None:
            cells.append(f"{counted.ngmi:.4f}")
        if shows_snr:
            cells.append("" if counted.snr_db is None else f"{counted.snr_db:.1f}")
        return cells

    headings = ["User", *COUNT_COLUMNS]
    if result.ngmi is not None:
        headings.append("NGMI")
    if shows_snr:
        headings.append("SNR dB")
    user_rows = [row(str(user.user), user) for user in users]
    return [headings, *user_rows, row("All", result)], note


def verdict_text(result: ResultFields) -> str:
    """Return the verdict on the target BER, such as "PASS (pooled), but users 4 and 10 are above the target"."""
    text = str(result.verdict).upper()
    if result.users > 1:
        text += " (pooled)"
    if result.frames_lost and result.verdict == "fail":
        text += "; a link that loses frames cannot pass"
    if result.users > 1 and result.users_failing:
        conjunction = ";" if result.verdict == "fail" else ", but"
        text += f"{conjunction} {_who_fails(result)} above the target"
    return text


def _who_fails(result: ResultFields) -> str:
    """Return the subject and the verb of a sentence about the users who miss the target."""
    failing = result.users_failing
    if len(failing) == result.users:
        return "all users are"
    if len(failing) > _MOST_USER_ROWS:
        return f"{len(failing)} users are"
    *others, last = failing
    if others:
        return f"users {', '.join(map(str, others))} and {last} are"
    return f"user {last} is"


def facts(result: ResultFields) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each line that stands under the table."""
    yield from _link_facts(result)
    yield from _count_facts(result)
    if result.diagnostics.get("chain"):
        yield "Receiver", _receiver_text(result)
    if result.estimator == "importance":
        yield "Estimator", IMPORTANCE_NOTE
    yield "Stopped by", str(result.stopped_by)
    if result.verdict:
        yield "Target", f"BER {result.target_ber:.2e}: {verdict_text(result)}"


def _link_facts(result: ResultFields) -> Iterator[tuple[str, str]]:
    """Yield the lines that say how the link was set, and how good its signal was."""
    if result.point:
        yield "At", point_as_typed(result.point)
    if result.channel is not None:
        yield "Channel", result.channel
    if result.bit_rate_bps is not None:
        yield "Bit rate", rate_text(result.bit_rate_bps)
    if result.snr_db is not None:
        white_noise_ber = result.diagnostics.get("white_noise_ber")
        comparison = f" (white noise would give BER {white_noise_ber:.1e})" if white_noise_ber else ""
        yield "SNR", f"{result.snr_db:.2f} dB{comparison}"
    if result.osnr_db is not None:
        yield "OSNR", f"{result.osnr_db:.2f} dB in 12.5 GHz"
    if result.power_dbm is not None:
        yield "Received power", f"{result.power_dbm:.2f} dBm"


def _count_facts(result: ResultFields) -> Iterator[tuple[str, str]]:
    """Yield the lines that say what was counted, and what was not."""
    if result.frames:
        yield "Frames", f"{result.frames:,} counted, {result.frames_lost:,} lost, in {result.samples:,} samples"
    if result.bits_lost:
        share = result.bits_lost / (result.bits + result.bits_lost)
        lost = f"{100 * share:.3g} % of the bits; if they were guessed, the BER would be {result.ber_with_lost:.2e}"
        if result.ber_interval[1] >= result.ber_with_lost:
            lost += ", which the interval allows for"
        yield "Lost", lost
    symbols = f"{result.symbols:,}, of which {result.distinct_symbols:,} distinct and {result.symbol_errors:,} wrong"
    yield "Symbols", symbols
    training_bits = result.diagnostics.get("training_bits")
    if training_bits:
        of_what = " of a capture" if result.captures > 1 else ""
        yield "Training", f"{training_bits:,} known bits{of_what}, not counted"
    if result.unproved:
        yield "Not proved ML", f"{result.unproved:,} symbols"


def _receiver_text(result: ResultFields) -> str:
    """Return the method of each of the receiver's stages, and in how many captures it was so if not in all."""
    text = "; ".join(f"{stage}: {method}" for stage, method in result.diagnostics["chain"].items())
    captures_alike = result.diagnostics.get("chain_captures", result.captures)
    if captures_alike < result.captures:
        text += f" (in {captures_alike:,} of {result.captures:,} captures)"
    return text


def one_line(result: ResultFields) -> str:
    """Return a result as its `repr` shows it."""
    bits, errors, ber, interval = count_cells(result)
    counts = f"{errors} errors in {bits} bits" if result.estimator == "count" else "by importance sampling"
    parts = [f"BER {ber} ({interval})", counts]
    if result.bits_lost:
        parts.append(f"{result.frames_lost:,} frames lost (BER {result.ber_with_lost:.2e} with them)")
    parts += [result.format, result.decoder, point_as_typed(result.point), result.origin]
    if result.verdict:
        parts.append(verdict_text(result))
    if result.hints:
        parts.append(f"hints: {len(result.hints)}")
    return ", ".join(part for part in parts if part)


def as_html(result: ResultFields) -> str:
    """Return a result in full, as a notebook shows it."""

    def row(cells: Iterable[str], tag: str = "td") -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    (headings, *users, total), note = user_table(result)
    lines = [note] if note else []
    lines += [f"{name}: {value}" for name, value in facts(result)]
    lines += [f"Hint: {hint}" for hint in result.hints]
    return (
        f"<p><b>{escape(ORIGIN_LABELS[result.origin])}</b><br>{escape(title(result))}</p>"
        f"<table>{row(headings, 'th')}{''.join(map(row, users))}{row(total, 'th')}</table>"
        f"<p>{'<br>'.join(map(escape, lines))}</p>"
    )
