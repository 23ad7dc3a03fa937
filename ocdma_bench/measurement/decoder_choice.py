"""Choose decoders for callers that can use only one or two: a measurement, the arrays of a run, and the GUI."""

from collections.abc import Sequence
from dataclasses import dataclass

from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.errors import InputError
from ocdma_bench.settings.receiver import decoders_of


def require_one_decoder(decoder: object, what: str, remedy: str) -> None:
    """Raise `InputError` if `decoder` is a list of decoders. The message names `what` takes one, and the `remedy`."""
    is_list = isinstance(decoder, list | tuple)
    is_list_in_text = isinstance(decoder, str) and "," in decoder
    if is_list or is_list_in_text:
        raise InputError(f"{what} takes one decoder. {remedy}")


@dataclass(frozen=True)
class DecoderPair:
    """A pair is a built-in decoder and, perhaps, a second one to compare it with.

    What it leaves open is filled in from the recording, separately for each part, since the parts of a run may have
    been counted with different decoders.
    """

    first: str | None = None
    """None stands for the first built-in decoder that the recording used."""
    second: str | None = None
    """None means that there is no second decoder, unless `second_as_recorded` is set."""
    second_as_recorded: bool = False

    def names(self, recorded: Sequence[str], default: str) -> list[str]:
        """Return the one or two decoders to use. The `default` serves if none of the `recorded` ones is built in."""
        built_in = [name for name in recorded if name in DECODER_NAMES] or [default]
        second = self.second
        if self.second_as_recorded and len(built_in) > 1:
            second = built_in[1]
        return decoders_of(self.first or built_in[0], second)
