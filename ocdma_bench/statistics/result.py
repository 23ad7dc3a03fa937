"""A BER with all that is needed to trust it. The attributes are declared in `result_fields.py`."""

from dataclasses import asdict
from typing import Any, Self

from ocdma_bench.notices import Hint, kinds_of
from ocdma_bench.statistics import summary
from ocdma_bench.statistics.result_fields import ResultFields
from ocdma_bench.statistics.result_fields import UserResult as UserResult


class Result(ResultFields):
    """A `Result` is the BER of one decoder at one setting."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        data: dict[str, Any] = asdict(self) | {"ber_with_lost": self.ber_with_lost, "users_failing": self.users_failing}
        data["hint_kinds"] = kinds_of(self.hints)
        if self.ngmi is None:
            for user in data["per_user"]:
                del user["ngmi"]
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Return the result that `to_dict` gave, in this release or an earlier one. JSON's lists become tuples."""
        values = {key: value for key, value in data.items() if key in cls.__dataclass_fields__}
        values["per_user"] = tuple(
            UserResult(**user | {"ber_interval": tuple(user["ber_interval"])}) for user in data["per_user"]
        )
        values["ber_interval"] = tuple(data["ber_interval"])
        values["hints"] = tuple(Hint.restored(data["hints"], data.get("hint_kinds")))
        return cls(**values)

    def __repr__(self) -> str:
        return f"<Result: {summary.one_line(self)}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self)
