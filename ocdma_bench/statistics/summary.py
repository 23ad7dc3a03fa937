"""A result in words, the same in a terminal, at a Python prompt and in a notebook."""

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
_MOST_USER_ROWS, _WORST_USER_ROWS = 40, 10
_NOTABLE_SNR_SPREAD_DB = 1.0
"""Users whose SNRs all lie closer together than this are shown as equal."""


def format_ber(result: ResultFields | UserResult) -> str:
    """The BER, or its upper bound where no error was seen."""
    return f"{result.ber:.2e}" if result.ber else f"< {result.ber_interval[1]:.2e}"


format_bit_rate = rate_text  # FORWARD: use ocdma_bench.text.labels.rate_text


def interval_text(interval: Interval) -> str:
    """Return the interval of a BER, such as "0 to 3.69e-06"."""
    low, high = interval
    low_text = f"{low:.2e}" if low else "0"
    return f"{low_text} to {high:.2e}"


def count_cells(result: ResultFields | UserResult) -> list[str]:
    """Return the cells that stand under `COUNT_COLUMNS`."""
    return [f"{result.bits:,}", f"{result.errors:,}", format_ber(result), interval_text(result.ber_interval)]


def title(result: ResultFields) -> str:
    if result.length == result.users == 1:
        signal = result.format if result.bits > result.symbols else "Plain on-off keying"
    elif result.family in ("tdma", "pam"):
        signal = f"{result.format}, {result.users} users taking turns"
    else:
        family = f", {result.family} code" * (result.family != "recursive")
        signal = f"{result.users} users on {result.length} chips{family}"
    return f"{signal}, decoder {result.decoder}"


def snrs_differ(snrs_db: Iterable[float | None]) -> bool:
    """Return whether the users' SNRs differ by enough to be worth showing."""
    known = [snr_db for snr_db in snrs_db if snr_db is not None]
    return bool(known) and max(known) - min(known) >= _NOTABLE_SNR_SPREAD_DB


def user_table(result: ResultFields) -> tuple[list[list[str]], str]:
    """The headings, a row for each user and one for all; and what was left out."""
    users, note = result.per_user if result.users > 1 else (), ""
    if len(users) > _MOST_USER_ROWS:
        users = tuple(sorted(users, key=lambda user: -user.ber)[:_WORST_USER_ROWS])
        note = "The ten users with most errors are shown; --json has them all."
    labelled: list[tuple[str, ResultFields | UserResult]] = [
        *((str(user.user), user) for user in users),
        ("All", result),
    ]
    rows = [
        [label, *count_cells(each), *([] if each.ngmi is None else [f"{each.ngmi:.4f}"])] for label, each in labelled
    ]
    headings = ["User", *COUNT_COLUMNS]
    if result.ngmi is not None:
        headings.append("NGMI")
    if snrs_differ(user.snr_db for user in result.per_user):
        headings.append("SNR dB")
        for row, (_, counted) in zip(rows, labelled, strict=True):
            row.append("" if counted.snr_db is None else f"{counted.snr_db:.1f}")
    return [headings, *rows], note


def verdict_text(result: ResultFields) -> str:
    """Such as "PASS (pooled), but users 4 and 10 are above the target"."""
    text = str(result.verdict).upper() + " (pooled)" * (result.users > 1)
    if result.frames_lost and result.verdict == "fail":
        text += "; a link that loses frames cannot pass"
    if (failing := result.users_failing) and result.users > 1:
        *others, last = failing
        who = f"users {', '.join(map(str, others))} and {last} are" if others else f"user {last} is"
        who = f"{len(failing)} users are" if len(failing) > _MOST_USER_ROWS else who
        who = "all users are" if len(failing) == result.users else who
        text += f"{';' if result.verdict == 'fail' else ', but'} {who} above the target"
    return text


def facts(result: ResultFields) -> Iterator[tuple[str, str]]:
    """What stands under the table."""
    found = result.diagnostics
    if result.point:
        yield "At", point_as_typed(result.point)
    if result.channel is not None:
        yield "Channel", result.channel
    if result.bit_rate_bps is not None:
        yield "Bit rate", rate_text(result.bit_rate_bps)
    if result.snr_db is not None:
        reference = found.get("white_noise_ber")
        yield "SNR", f"{result.snr_db:.2f} dB" + (f" (white noise would give BER {reference:.1e})" if reference else "")
    if result.osnr_db is not None:
        yield "OSNR", f"{result.osnr_db:.2f} dB in 12.5 GHz"
    if result.power_dbm is not None:
        yield "Received power", f"{result.power_dbm:.2f} dBm"
    if result.frames:
        yield "Frames", f"{result.frames:,} counted, {result.frames_lost:,} lost, in {result.samples:,} samples"
    if result.bits_lost:
        share = result.bits_lost / (result.bits + result.bits_lost)
        words = f"{100 * share:.3g} % of the bits; if they were guessed, the BER would be {result.ber_with_lost:.2e}"
        yield "Lost", words + ", which the interval allows for" * (result.ber_interval[1] >= result.ber_with_lost)
    yield (
        "Symbols",
        f"{result.symbols:,}, of which {result.distinct_symbols:,} distinct and {result.symbol_errors:,} wrong",
    )
    if training := found.get("training_bits"):
        yield "Training", f"{training:,} known bits{' of a capture' * (result.captures > 1)}, not counted"
    if result.unproved:
        yield "Not proved ML", f"{result.unproved:,} symbols"
    if chain := found.get("chain"):
        ran = found.get("chain_captures", result.captures)
        where = f" (in {ran:,} of {result.captures:,} captures)" * (ran < result.captures)
        yield "Receiver", "; ".join(f"{stage}: {method}" for stage, method in chain.items()) + where
    if result.estimator == "importance":
        yield "Estimator", IMPORTANCE_NOTE
    yield "Stopped by", str(result.stopped_by)
    if result.verdict:
        yield "Target", f"BER {result.target_ber:.2e}: {verdict_text(result)}"


def one_line(result: ResultFields) -> str:
    bits, errors, ber, interval = count_cells(result)
    counts = f"{errors} errors in {bits} bits" if result.estimator == "count" else "by importance sampling"
    parts = [f"BER {ber} ({interval})", counts]
    parts += [f"{result.frames_lost:,} frames lost (BER {result.ber_with_lost:.2e} with them)"] * bool(result.bits_lost)
    parts += [
        result.format,
        result.decoder,
        point_as_typed(result.point),
        result.origin,
        verdict_text(result) * bool(result.verdict),
    ]
    return ", ".join(filter(None, [*parts, f"hints: {len(result.hints)}" * bool(result.hints)]))


def as_html(result: ResultFields) -> str:
    def row(cells: Iterable[str], tag: str = "td") -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    (headings, *users, total), note = user_table(result)
    lines = [note, *(f"{name}: {value}" for name, value in facts(result)), *(f"Hint: {hint}" for hint in result.hints)]
    return (
        f"<p><b>{escape(ORIGIN_LABELS[result.origin])}</b><br>{escape(title(result))}</p>"
        f"<table>{row(headings, 'th')}{''.join(map(row, users))}{row(total, 'th')}</table>"
        f"<p>{'<br>'.join(map(escape, filter(None, lines)))}</p>"
    )
