"""The calibration file: what `calibrate` measured, as versioned JSON."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from instruments.roles import Origin
from ocdma_bench.errors import InputError
from ocdma_bench.text.decode import read_text
from ocdma_bench.text.output import claim_output

FORMAT = "ocdma-bench calibration"
VERSION = 1


class Calibration(BaseModel):
    """How to drive one bench so that its optical levels come out even."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    created_utc: str
    origin: Origin
    modulation: Literal["mach-zehnder", "direct"]
    bias_v: float | None = None
    """The bias to set. None where the bench cannot set one."""
    vpi_v: float | None = None
    """As measured, for the record: the drive follows the table alone."""
    volts: tuple[float, ...]
    power: tuple[float, ...]
    """The light at each of `volts`, from 0 at the lowest level to 1 at the highest."""
    lane_power_db: tuple[float, ...] | None = None
    """Each lane's full swing, relative to the strongest. None with one lane."""
    lane_gains: tuple[Annotated[float, Field(gt=0, le=1)], ...] | None = None
    """What levels the lanes. None with one lane, or with outputs that are only on or off."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.volts) != len(self.power) or len(self.volts) < 2:
            raise ValueError("volts and power must be lists of one length, at least 2")
        if datetime.fromisoformat(self.created_utc).tzinfo is None:
            raise ValueError("created_utc must be a time with its zone")
        rises = np.diff(self.power)
        if not (np.diff(self.volts) > 0).all() or not ((rises > 0).all() or (rises < 0).all()):
            raise ValueError("volts must rise, and power must only rise or only fall")
        return self

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **self.model_dump(mode="json")}

    @classmethod
    def from_dict(cls, data: Any, source: str = "The calibration") -> Self:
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
    def load(cls, path: str | os.PathLike[str]) -> Self:
        text = read_text(path)
        try:
            data = json.loads(text)
        except (ValueError, RecursionError):
            data = None
        return cls.from_dict(data, str(path))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        path = claim_output(path, overwrite)
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.to_dict().items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        return path
