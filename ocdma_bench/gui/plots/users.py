"""The plot of each user's BER."""

from collections.abc import Sequence

from ocdma_bench.figures.curves import user_panel
from ocdma_bench.figures.models.ber import UserPanel
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.ber import PointSeries, TargetPlot, show_ber_range
from ocdma_bench.gui.plots.key import KeyEntry
from ocdma_bench.statistics.result import Result

_MOST_DECODERS = 2
_DECODER_SPACING_USERS = 0.3
"""The decoders' points for one user stand this far apart, so that neither hides the other."""
_MARGIN_USERS = 0.6
_USERS_BEFORE_ANY_RESULT = 13
_CROWDED_USERS = 40
_DOT_PIXELS = 6
_CROWDED_DOT_PIXELS = 4


class UsersPlot(TargetPlot):
    """A `UsersPlot` shows the users' BERs in the present count, for one decoder or two."""

    def __init__(self) -> None:
        super().__init__(
            "BER per user",
            "Each user's BER over the whole count, with its 95 % interval. A user with no error is shown by a hollow "
            "triangle at the upper bound.",
        )
        self._results: Sequence[Result] = ()
        self._series = [PointSeries(self, number) for number in range(_MOST_DECODERS)]

    def show_results(self, results: Sequence[Result]) -> None:
        """Take the result of each decoder."""
        self._results = results
        self.stale = True

    def model(self) -> UserPanel:
        return user_panel(list(self._results), [result.decoder for result in self._results], self.limits)

    def draw(self, panel: UserPanel) -> None:
        for number, series in enumerate(self._series):
            if number >= len(panel.curves):
                series.show([], [], _DOT_PIXELS)
                continue
            curve = panel.curves[number]
            shift = _DECODER_SPACING_USERS * (number - (len(panel.curves) - 1) / 2)
            size_pixels = _DOT_PIXELS if len(curve.x) < _CROWDED_USERS else _CROWDED_DOT_PIXELS
            # A user stands at its own number, so that switching one off moves none of the others.
            series.show([user + shift for user in sorted(curve.x)], panel.points_of(curve), size_pixels)
        last_user = max((max(curve.x) for curve in panel.curves), default=_USERS_BEFORE_ANY_RESULT)
        self.item.setXRange(1 - _MARGIN_USERS, last_user + _MARGIN_USERS, padding=0)
        show_ber_range(self, panel.ber_range)
        self._show_key(panel)

    def _show_key(self, panel: UserPanel) -> None:
        muted = theme.current().muted
        entries = [series.key_entry(curve.label) for series, curve in zip(self._series, panel.curves, strict=False)]
        entries += [KeyEntry(key.UPRIGHT_LINE, muted, "95 %"), self.target_entry()]
        if panel.has_bounds:
            entries.append(KeyEntry(key.HOLLOW_TRIANGLE, muted, "no error"))
        self.key.show_entries(entries)
