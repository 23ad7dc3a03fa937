"""The large figures and lamps above the plots, which are read from across the lab.

The lock and clipping lamps latch: once a capture has lost lock or clipped, they say so until they are clicked.
"""

from dataclasses import replace

from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QFrame, QGridLayout, QSizePolicy, QWidget

from ocdma_bench.gui.engine.feed import Reading, is_clipped, tally_of
from ocdma_bench.gui.widgets.lamps import Gauge, Lamp
from ocdma_bench.gui.words import NOTHING, ber_text
from ocdma_bench.statistics.intervals import Interval, pooled_interval
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.summary import interval_text
from ocdma_bench.statistics.tally import Score, Tally
from ocdma_bench.text.labels import clock_text, user_ranges

_VERDICTS = {"pass": ("good", "\u2714 PASS"), "fail": ("bad", "\u2718 FAIL"), "undecided": (None, "UNDECIDED")}
_VERDICT_TIP = "Whether the BER of all users together is shown to be below the target. Lost frames fail."
_LATCH_TIP = "It stays lit until you click it or reset."
_BOUND_TIP = "With no error, the upper end of the 95 % interval is shown."
_MOST_USERS_NAMED = 6
_LARGEST_COUNT_IN_FULL = 10**10 - 1


def _count_text(count: int) -> str:
    return f"{count:,}" if count <= _LARGEST_COUNT_IN_FULL else f"{count:.4e}"


def _ber_lines(tally: Tally, interval: Interval) -> tuple[str, ...]:
    return ber_text(tally.errors, tally.bits, interval), f"95 %: {interval_text(interval)}"


def _recent_lines(tally: Tally, frames_lost: int) -> tuple[str, ...]:
    """Return the recent BER over its interval, or over the number of lost frames if there are any.

    An interval of the counted bits alone would speak too well of a link that loses frames.
    """
    if frames_lost:
        ber = f"{tally.errors / tally.bits:.2e}" if tally.errors else NOTHING
        return ber, f"{frames_lost:,} frames lost"
    if not tally.bits:
        return (NOTHING,)
    return _ber_lines(tally, pooled_interval(tally))


def _comparison_line(result: Result) -> str:
    ber = ber_text(result.errors, result.bits, result.ber_interval)
    return f"{result.decoder}: {ber} ({interval_text(result.ber_interval)})"


class Readout(QFrame):
    """The readout shows a `Reading`, which is the state of a count. It is `live`, or of a recording."""

    def __init__(self, live: bool) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.setAutoFillBackground(True)
        self.setBackgroundRole(QPalette.ColorRole.Base)
        self._target = StopRule()
        self._reading: Reading | None = None
        self._active = False
        # The reading had counted so many of each when the user last cleared the lamp.
        self._lock_losses_seen = 0
        self._clippings_seen = 0

        whole_count_tip = f"All users together, over the whole count. {_BOUND_TIP}"
        self.accumulated = Gauge("Accumulated BER", whole_count_tip, "8.88e-08", detail_lines=2)
        recent_caption = "Current BER" if live else "This capture"
        recent_tip = "Over the last second." if live else "Of the capture on show."
        self.current = Gauge(recent_caption, f"{recent_tip} {_BOUND_TIP}", "< 8.88e-08", detail_lines=2)
        self.bits = Gauge("Bits", "Payload bits compared, all users together.", "8,888,888,888")
        self.errors = Gauge("Errors", "Bits that were decoded wrongly.", "8,888,888,888")
        self.snr = Gauge("SNR", "One user's amplitude over the noise in a chip, in the capture on show.", "88:88:88")
        self.span = Gauge("Elapsed" if live else "Captures", "The length of this count.", "88:88:88")
        self.verdict = Lamp("Verdict", _VERDICT_TIP, "UNDECIDED")
        self.lock = Lamp("Lock", f"Whether frames are found, and whether one was lost. {_LATCH_TIP}", "LOCK WAS LOST")
        self.clipping = Lamp("Clipping", f"Whether samples leave the scope's range. {_LATCH_TIP}", "LOCK WAS LOST")
        self.lock.clicked.connect(self._clear_lock)
        self.clipping.clicked.connect(self._clear_clipping)
        self._lay_out()

    def show_target(self, target_ber: float) -> None:
        """Judge the count against `target_ber` from now on."""
        self._target = StopRule(target_ber=target_ber)
        self.show_reading(self._reading, self._active)

    def forget_latches(self) -> None:
        """Make ready for readings that count lock losses and clippings from zero again."""
        self._lock_losses_seen = 0
        self._clippings_seen = 0

    def show_reading(self, reading: Reading | None, active: bool = True) -> None:
        """Show `reading`. Once captures have stopped coming it is not `active`, and lamps show only what latched."""
        self._reading = reading
        self._active = active
        if reading is None:
            self._show_nothing()
        else:
            self._show_bers(reading)
            self._show_small_figures(reading)
            self._show_verdict(reading)
        self._show_lock()
        self._show_clipping()

    def _show_nothing(self) -> None:
        for gauge in (self.current, self.bits, self.errors, self.snr, self.span):
            gauge.show_value(NOTHING)
        self.accumulated.show_value(NOTHING, caption="Accumulated BER")
        self.verdict.light(None, "NO VERDICT")
        self.verdict.show_detail("")

    def _show_bers(self, reading: Reading) -> None:
        results = reading.results
        lines = _ber_lines(reading.total, results[0].ber_interval) if results else (NOTHING,)
        if len(results) > 1:
            lines += (_comparison_line(results[1]),)
        self.accumulated.show_value(*lines, caption=f"Accumulated BER, {reading.info.decoders[0]}")
        self.current.show_value(*_recent_lines(reading.recent, reading.recent_frames_lost))

    def _show_small_figures(self, reading: Reading) -> None:
        bits_caption = "Bits"
        errors_caption = "Errors"
        snr_caption = "SNR"
        span = NOTHING
        if reading.results:  # There are none until a frame has locked.
            result = reading.results[0]
            span = f"{result.captures:,}"
            if result.ngmi is not None:
                bits_caption += f", NGMI {result.ngmi:.3f}"
            if result.frames_lost:
                errors_caption += f", {result.frames_lost:,} frames lost"
            if result.power_dbm is not None:
                snr_caption += f" at {result.power_dbm:.1f} dBm"
        if reading.elapsed_s is not None:
            span = clock_text(reading.elapsed_s)
        snr_db = reading.score.diagnostics.get("snr_db")

        self.bits.show_value(_count_text(reading.total.bits), caption=bits_caption)
        self.errors.show_value(_count_text(reading.total.errors), caption=errors_caption)
        self.snr.show_value(NOTHING if snr_db is None else f"{snr_db:.1f} dB", caption=snr_caption)
        self.span.show_value(span)

    def _show_verdict(self, reading: Reading) -> None:
        """Show the verdict of all users together.

        Those who fail alone are named under it, and a pass is then yellow.
        """
        frames_lost = 0
        failing: list[int] = []
        if reading.results:
            result = replace(reading.results[0], target_ber=self._target.target_ber)
            frames_lost = result.frames_lost
            failing = result.users_failing
        tone, text = _VERDICTS[self._target.verdict(reading.total, frames_lost) or "undecided"]

        is_pooled = reading.total.users > 1
        detail = "pooled" if is_pooled else ""
        if is_pooled and failing:
            named = user_ranges(failing) if len(failing) <= _MOST_USERS_NAMED else f"{len(failing)} users"
            detail += f"; failing: {named}"
            if tone == "good":
                tone = "warning"
        tip = _VERDICT_TIP
        if failing:
            tip += f" Above it: users {user_ranges(failing)}."
        self.verdict.light(tone, text)
        self.verdict.show_detail(detail)
        self.verdict.setToolTip(tip)

    def _present_score(self) -> Score | None:
        """Return the score of the latest capture, or None unless captures are still coming."""
        if self._reading is None or not self._active:
            return None
        return self._reading.score

    def _show_lock(self) -> None:
        reading = self._reading
        score = self._present_score()
        if reading is not None and score is not None and not tally_of(score, reading.info).bits:
            self.lock.light("bad", "NO LOCK")
        elif reading is not None and reading.lock_losses > self._lock_losses_seen:
            self.lock.light("warning", "LOCK WAS LOST")
        elif score is not None:
            self.lock.light("good", "LOCKED")
        else:
            self.lock.light(None, f"LOCK {NOTHING}")

    def _show_clipping(self) -> None:
        score = self._present_score()
        if score is not None and is_clipped(score):
            self.clipping.light("bad", "CLIPPING")
        elif self._reading is not None and self._reading.clippings > self._clippings_seen:
            self.clipping.light("warning", "WAS CLIPPED")
        elif score is not None:
            self.clipping.light(None, "NO CLIPPING")
        else:
            self.clipping.light(None, f"CLIPPING {NOTHING}")

    def _clear_lock(self) -> None:
        self._lock_losses_seen = self._reading.lock_losses if self._reading else 0
        self._show_lock()

    def _clear_clipping(self) -> None:
        self._clippings_seen = self._reading.clippings if self._reading else 0
        self._show_clipping()

    def _lay_out(self) -> None:
        grid = QGridLayout(self)
        grid.setContentsMargins(14, 8, 8, 8)
        grid.setHorizontalSpacing(16)
        grid.setVerticalSpacing(4)
        # Each column has its share of the width, and its widgets from the top, each so many of the four rows high.
        columns: list[tuple[int, list[tuple[QWidget, int]]]] = [
            (30, [(self.accumulated, 4)]),
            (20, [(self.current, 4)]),
            (18, [(self.bits, 2), (self.errors, 2)]),
            (12, [(self.snr, 2), (self.span, 2)]),
            (16, [(self.verdict, 2), (self.lock, 1), (self.clipping, 1)]),
        ]
        for column, (share, widgets) in enumerate(columns):
            grid.setColumnStretch(column, share)
            row = 0
            for widget, rows in widgets:
                widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
                grid.addWidget(widget, row, column, rows, 1)
                row += rows
        for row in range(grid.rowCount()):
            grid.setRowStretch(row, 1)
