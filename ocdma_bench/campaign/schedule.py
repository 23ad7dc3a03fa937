"""A plan laid out on its bench: every point to measure, in order, with its settings, its stop rule and its seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from ocdma_bench.campaign.plan import Axis, Plan, plain_value
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.registry import decoder_name
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser, segment_info
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.frame import RATE_SETTINGS
from ocdma_bench.settings.validation import setting_name
from ocdma_bench.statistics.stopping import StopRule

REPEAT = "repeat"
"""In a plan with several repeats, each point has this key beside its settings. It counts from 1."""
_KEYS_PER_ATTEMPT = 1 << 20
"""This is more than a plan's points times a search's steps, so no two attempts share a key. Stored runs rely on it."""


@dataclass(frozen=True)
class PlannedPoint:
    """A `PlannedPoint` is one count that a campaign is to make."""

    number: int
    """Its place in the plan, from 0, whatever was skipped before it."""
    values: dict[str, Any]
    """The swept settings by "section.key", and `repeat` if the plan has several."""
    stop: StopRule

    def key(self, attempt: int) -> int:
        """Return the number that seeds the payload and the simulated noise of this attempt at the point."""
        return self.number + attempt * _KEYS_PER_ATTEMPT


class Schedule:
    """A `Schedule` lists the points of a plan, and gives the settings and the decoders of each.

    Making one raises `InputError` if any point's settings are invalid. `preview.check_points` checks the limits.
    """

    def __init__(
        self, plan: Plan, decoders: Any = None, overrides: Mapping[str, Any] | None = None, base: Settings | None = None
    ) -> None:
        """`decoders` replaces the plan's, and `overrides` adds to its [set]. `base` serves if it names no bench."""
        self.plan = plan
        self.varied = plan.varied
        """The settings that are swept or searched."""
        overrides = self._checked_overrides(overrides)
        if plan.bench or base is None:
            base = load_settings(plan.bench)
        self.base = base.changed(plan.set | overrides)
        """The settings that all points share."""
        self._decoders = _as_list(plan.decoders if decoders is None else decoders)
        self._check_choices(overrides)

        axes = [_steps_along(axis) for axis in plan.axes]
        grid = [self.checked(_merged(steps)) for steps in product(*axes)]
        self.points = self._numbered(grid)
        self.swept = self._swept_values(axes, grid[0])
        """Each swept setting's values, as the settings hold them."""
        self.curve_points = len(axes[-1]) if axes else 1
        """The number of points on one curve, which is one pass along the last axis."""

    @property
    def decoder_names(self) -> list[str]:
        """The list of names is empty if each point uses its own `receiver.decoder`."""
        return [_name_of(decoder) for decoder in self._decoders]

    @property
    def built_in_decoders(self) -> bool:
        """This is false if a decoder is the user's own object, class or function."""
        return all(isinstance(decoder, str) for decoder in self._decoders)

    @property
    def first_settings(self) -> Settings:
        """These are the settings of the first count, with which the bench can be opened."""
        values = self.points[0].values
        search = self.plan.search
        if search:
            values = values | {search.setting: search.low}
        return self.settings(values)

    def decoders(self, code: Code) -> list[Any] | None:
        """Return the decoders of a point that sends `code`, or None if its `receiver.decoder` is to be used."""
        return [decoder(code) if _is_factory(decoder) else decoder for decoder in self._decoders] or None

    def analyser(self, transmitter: Transmitter, origin: str = "simulated") -> Analyser:
        """Return the analyser that would score the captures of `transmitter` with this campaign's decoders."""
        info = segment_info(transmitter, transmitter.settings.frame.chip_rate_hz, origin)
        return Analyser(info, self.decoders(transmitter.code))

    def settings(self, values: Mapping[str, Any]) -> Settings:
        """Return all the settings of the point that has these swept `values`."""
        return self.base.changed({key: value for key, value in values.items() if key != REPEAT})

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return `values` as the settings hold them: "10 MHz" becomes 1e7."""
        settings = self.settings(values)
        return {key: value if key == REPEAT else plain_value(settings.value(key)) for key, value in values.items()}

    def _numbered(self, grid: list[dict[str, Any]]) -> list[PlannedPoint]:
        """Return the points of the whole `grid`, once for each repeat."""
        stop = self.plan.stop
        rule = StopRule.checked(stop.bits, stop.errors, stop.target_ber)
        if self.plan.repeats > 1:
            grid = [values | {REPEAT: repeat} for repeat in range(1, self.plan.repeats + 1) for values in grid]
        return [PlannedPoint(number, dict(values), rule) for number, values in enumerate(grid)]

    def _swept_values(self, axes: list[list[dict[str, Any]]], first: dict[str, Any]) -> dict[str, list[Any]]:
        """Return the values of each swept setting, read along its axis from the `first` point."""
        swept: dict[str, list[Any]] = {key: [] for key in self.plan.sweep}
        for steps in axes:
            for step in steps:
                values = self.checked(first | step)
                for key in step:
                    swept[key].append(values[key])
        return swept

    def _checked_overrides(self, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
        """Return `overrides` with their keys in one spelling. None of them may be swept."""
        if not isinstance(overrides, Mapping | None):
            Settings().changed(overrides)  # This raises the error that says how settings are given.
        respelled = {setting_name(key): value for key, value in (overrides or {}).items()}
        also_swept = [key for key in respelled if key in self.varied]
        if also_swept:
            raise InputError(f"{also_swept[0]} is swept by the plan, so it cannot also be set. Change the plan.")
        return respelled

    def _check_choices(self, overrides: Mapping[str, Any]) -> None:
        """Refuse two ways of choosing one thing, and the sweep of a setting that no instrument obeys."""
        if self._decoders and "receiver.decoder" in (*self.varied, *self.plan.set, *overrides):
            raise InputError("Both decoders and receiver.decoder are given. Keep one.")
        # Each source of fixed settings is checked by itself, so the overrides may give another rate than [set] does.
        for fixed in (self.plan.set, overrides):
            if RATE_SETTINGS.issubset([*self.varied, *fixed]):
                raise InputError("frame.chip_rate_hz and frame.bit_rate_bps are both given. Keep one.")
        if self.plan.search and len(self._decoders) > 1:
            raise InputError('A search follows one decoder. For several, put "receiver.decoder" under [sweep].')
        hand_set = [key for key in self.varied if self.base.is_hand_set(key)]
        if hand_set:
            raise InputError(
                f"{hand_set[0]} cannot be swept: no instrument on this bench obeys it, so every point would be the "
                "same. Give the instrument's address in the bench file, or measure each value by itself."
            )


def _steps_along(axis: Axis) -> list[dict[str, Any]]:
    """Turn {"a": [1, 2], "b": [3, 4]} into [{"a": 1, "b": 3}, {"a": 2, "b": 4}]."""
    return [dict(zip(axis, values, strict=True)) for values in zip(*axis.values(), strict=True)]


def _merged(steps: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the point that one step on each axis makes."""
    return {key: value for step in steps for key, value in step.items()}


def _as_list(decoders: Any) -> list[Any]:
    """Return a list for one decoder, a sequence of them, or names with commas between them."""
    if isinstance(decoders, str):
        decoders = decoders.split(",")
    elif not isinstance(decoders, Sequence):
        decoders = [decoders]
    return [decoder.strip().lower() if isinstance(decoder, str) else decoder for decoder in decoders]


def _name_of(decoder: Any) -> str:
    return getattr(decoder, "__name__", "own") if _is_factory(decoder) else decoder_name(decoder)


def _is_factory(decoder: Any) -> bool:
    """Return whether `decoder` is a class or function that makes a decoder for a `Code`."""
    return isinstance(decoder, type) or (callable(decoder) and not hasattr(decoder, "decode"))
