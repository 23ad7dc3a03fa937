"""The `[limits]` section: the most light and voltage that the user allows."""

from pydantic import Field

from instruments.errors import LimitError
from ocdma_bench.settings.section import Section


class LimitSettings(Section):
    """Safety limits. A setting beyond one is refused before anything is sent."""

    laser_current_a: float | None = Field(default=None, ge=0, description="Default: the controller's own limit.")
    laser_power_dbm: float = Field(
        default=13.0, description="Also taken as the output of a laser whose power cannot be set: keep it true."
    )
    detector_power_dbm: float | None = Field(
        default=None, description="Default, and at most: the detector's damage limit."
    )
    drive_v: float = Field(default=5.0, gt=0, description="Largest drive voltage, of either sign.")
    bias_v: float = Field(default=10.0, gt=0, description="Largest bias voltage, of either sign.")

    def check(self, key: str, what: str, value: float, unit: str) -> None:
        """Refuse a value above the limit called `key`, NaN included."""
        limit = getattr(self, key)
        if limit is not None and not value <= limit:
            raise LimitError(
                f"{what} of {value:g} {unit} is refused: limits.{key} is {limit:g} {unit}. "
                "Lower it, or raise the limit if the equipment allows."
            )
