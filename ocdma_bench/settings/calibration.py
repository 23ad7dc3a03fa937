"""The calibration file: what `calibrate` measured, as versioned JSON.

Its heart is the modulator's transfer table, which gives the light at each drive voltage. A lane is one generator output
with its modulator.
"""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from instruments.roles import Origin
from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import read_text
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import draft_for

FORMAT = "ocdma-bench calibration"
VERSION = 1


class Calibration(BaseModel):
    """A `Calibration` says how to drive one bench so that its optical levels come out even."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    created_utc: str
    origin: Origin
    modulation: Literal["mach-zehnder", "direct"]
    bias_v: float | None = None
    """The bias to set. It is None where the bench cannot set one."""
    vpi_v: float | None = None
    """The half-wave voltage, as measured. It is only for the record: the drive follows the table alone."""
    volts: tuple[float, ...]
    power: tuple[float, ...]
    """The light at each of `volts`, from 0 at the lowest level to 1 at the highest."""
    lane_power_db: tuple[float, ...] | None = None
    """Each lane's full swing, relative to the strongest. It is None with one lane."""
    lane_gains: tuple[Annotated[float, Field(gt=0, le=1)], ...] | None = None
    """The factor on each lane's drive that makes the lanes equal. It is None with one lane, or on-off outputs."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.volts) != len(self.power) or len(self.volts) < 2:
            raise ValueError("volts and power must be lists of one length, at least 2")
        if datetime.fromisoformat(self.created_utc).tzinfo is None:
            raise ValueError("created_utc must be a time with its zone")
        power_steps = np.diff(self.power)
        power_is_monotonic = (power_steps > 0).all() or (power_steps < 0).all()
        if not (np.diff(self.volts) > 0).all() or not power_is_monotonic:
            raise ValueError("volts must rise, and power must only rise or only fall")
        return self

    def to_dict(self) -> dict[str, Any]:
        """Return what the file holds, as JSON types."""
        return {"format": FORMAT, "version": VERSION, **self.model_dump(mode="json")}

    @classmethod
    def from_dict(cls, data: Any, source: str = "The calibration") -> Self:
        """Return the calibration that `to_dict` gave. Errors begin with `source`."""
        again = "Run `ocdma-bench calibrate` to make a new one."
        if not isinstance(data, dict) or data.get("format") != FORMAT or not isinstance(data.get("version"), int):
            raise InputError(f"{source} is not an ocdma-bench calibration. {again}")
        if data["version"] > VERSION:
            raise InputError(
                f"{source} has format version {data['version']}, and this program reads up to {VERSION}. "
                "Upgrade ocdma-bench."
            )
        try:
            return cls(**{key: value for key, value in data.items() if key not in ("format", "version")})
        except ValidationError as error:
            first = error.errors()[0]
            where = "".join(f"{part}: " for part in first["loc"][:1])
            problem = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{source} is damaged ({where}{problem}). {again}") from None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a calibration file."""
        text = read_text(path)
        try:
            data = json.loads(text)
        except (ValueError, RecursionError):
            data = None  # `from_dict` then says that this is no calibration.
        return cls.from_dict(data, str(path))

    def save(self, path: PathLike, overwrite: bool = False) -> Path:
        """Write the calibration as JSON with one key to a line, and return the path."""
        path = claim_output(path, overwrite)
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.to_dict().items())
        with draft_for(path) as draft:
            draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        return path
