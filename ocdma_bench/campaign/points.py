"""A plan laid out on its bench: every point, with its settings and its seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from ocdma_bench.campaign.axes import plain
from ocdma_bench.campaign.plan import Plan, setting_name
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.registry import decoder_name
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser, segment_info
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.frame import RATE_KEYS
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.text.labels import point_as_typed

REPEAT = "repeat"
_NUMBERS = 1 << 20
"""More than a plan's points times a search's steps."""


@dataclass(frozen=True)
class Point:
    number: int
    """Its place in the plan, whatever was skipped before it."""
    values: dict[str, Any]
    """The swept settings, and `repeat` if the plan has several."""
    stop: StopRule

    def key(self, attempt: int) -> int:
        """Seeds the payload and the simulated noise."""
        return self.number + attempt * _NUMBERS


describe = point_as_typed  # FORWARD: use ocdma_bench.text.labels.point_as_typed


class Schedule:
    """Raises `InputError` if a point's settings are invalid. Instrument limits are checked elsewhere."""

    def __init__(
        self, plan: Plan, decoders: Any = None, overrides: Mapping[str, Any] | None = None, base: Settings | None = None
    ) -> None:
        """`base` serves if the plan names no bench file."""
        self.plan = plan
        if not isinstance(overrides, Mapping | None):
            Settings().changed(overrides)  # It says how settings are given.
        overrides = {setting_name(key): value for key, value in (overrides or {}).items()}
        self.varied = [*plan.sweep, *([plan.search.setting] if plan.search else [])]
        for key in set(overrides) & set(self.varied):
            raise InputError(f"{key} is swept by the plan, so it cannot also be set. Change the plan.")
        fixed = plan.set | overrides
        self.base = load_settings(plan.bench, fixed) if plan.bench or base is None else base.changed(fixed)
        self._decoders = _as_list(plan.decoders if decoders is None else decoders)
        self._check_choices(overrides)
        rule = StopRule.checked(plan.stop.bits, plan.stop.errors, plan.stop.target_ber)
        rows = [[dict(zip(axis, row, strict=True)) for row in zip(*axis.values(), strict=True)] for axis in plan.axes]
        sweep = [self.checked({key: v for row in chosen for key, v in row.items()}) for chosen in product(*rows)]
        repeats: list[dict[str, int]] = [{REPEAT: n + 1} for n in range(plan.repeats)] if plan.repeats > 1 else [{}]
        self.points = [Point(n, values | repeat, rule) for n, (repeat, values) in enumerate(product(repeats, sweep))]
        along = {key: [self.checked(sweep[0] | row)[key] for row in axis] for axis in rows for key in axis[0]}
        self.swept = {key: along[key] for key in plan.sweep}
        """Each swept setting's values, as the settings hold them."""
        self.curve_points = len(rows[-1]) if rows else 1
        """A curve is one pass along the last axis."""

    @property
    def decoder_names(self) -> list[str]:
        """Empty if each point uses its `receiver.decoder`."""
        return [
            getattr(each, "__name__", "own") if _is_factory(each) else decoder_name(each) for each in self._decoders
        ]

    @property
    def built_in_decoders(self) -> bool:
        return all(isinstance(each, str) for each in self._decoders)

    @property
    def first_settings(self) -> Settings:
        search = self.plan.search
        return self.settings(self.points[0].values | ({search.setting: search.low} if search else {}))

    def decoders(self, code: Code) -> list[Any] | None:
        """What decodes a point that sends `code`."""
        return [each(code) if _is_factory(each) else each for each in self._decoders] or None

    def analyser(self, transmitter: Transmitter, origin: str = "simulated") -> Analyser:
        info = segment_info(transmitter, transmitter.settings.frame.chip_rate_hz, origin)
        return Analyser(info, self.decoders(transmitter.code))

    def settings(self, values: Mapping[str, Any]) -> Settings:
        return self.base.changed({key: value for key, value in values.items() if key != REPEAT})

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` as the settings hold them: "10 MHz" becomes 1e7."""
        settings = self.settings(values)
        return {key: value if key == REPEAT else plain(settings.value(key)) for key, value in values.items()}

    def _check_choices(self, overrides: Mapping[str, Any]) -> None:
        if self._decoders and "receiver.decoder" in (*self.varied, *self.plan.set, *overrides):
            raise InputError("Both decoders and receiver.decoder are given. Keep one.")
        for given in ({*self.varied, *self.plan.set}, {*self.varied, *overrides}):
            if {f"frame.{key}" for key in RATE_KEYS} <= given:
                raise InputError("frame.chip_rate_hz and frame.bit_rate_bps are both given. Keep one.")
        if self.plan.search and len(self._decoders) > 1:
            raise InputError('A search follows one decoder. For several, put "receiver.decoder" under [sweep].')
        for key in filter(self.base.is_hand_set, self.varied):
            raise InputError(
                f"{key} cannot be swept: no instrument on this bench obeys it, so every point would be the same. "
                "Give the instrument's address in the bench file, or measure each value by itself."
            )


def _as_list(decoders: Any) -> list[Any]:
    if isinstance(decoders, str):
        decoders = decoders.split(",")
    listed = decoders if isinstance(decoders, Sequence) else [decoders]
    return [each.strip().lower() if isinstance(each, str) else each for each in listed]


def _is_factory(decoder: Any) -> bool:
    """A class or function that makes a decoder for a `Code`."""
    return isinstance(decoder, type) or (callable(decoder) and not hasattr(decoder, "decode"))
