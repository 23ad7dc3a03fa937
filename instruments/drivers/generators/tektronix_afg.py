"""Tektronix AFG3000, and AFG31000 in basic mode."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.generators.function_generator import ArbitraryGenerator, GeneratorTable
from instruments.drivers.generators.uploads import STORED_WAVEFORM, compared, is_as_sent, verify_if_able, verify_length
from instruments.errors import LimitError
from instruments.roles import Precaution
from instruments.transport.scpi import same_keyword

_TOP_CODE = 16382
_SPOT_CHECKS = 12

_RESET = Precaution("the reset of the edit memory", "if an upload is lost, the old waveform plays and counts as errors")
_TRIGGER_OUTPUT = Precaution("the trigger output's mode", "a scope that is triggered by it may wait in vain")


class _AfgTable(GeneratorTable):
    edit_memories: int = Field(1, ge=1, le=2)
    user_slot: int | None = Field(None, ge=1, le=4)
    """The stored waveform that may be overwritten, where two lanes have one edit memory between them."""


class TektronixAfg(ArbitraryGenerator):
    output_header = "OUTP{}:STAT"
    load_header = "OUTP{}:IMP"
    levels_header = "SOUR{}:VOLT:LEV:IMM"
    alignment_command = "SOUR1:PHAS:INIT"
    level_step_v = 1e-3
    slowest_bytes_per_s = 40e3
    rate_state = "repeat_rate_hz", "SOUR{}:FREQ"
    table_type = _AfgTable

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        settings = self.table
        two_lanes = np.shape(volts)[:-1] == (2,)
        if two_lanes and settings.channels == 1:
            self.ask_limits(2)
        if two_lanes and self.limits.outputs > settings.edit_memories and not settings.user_slot:
            raise LimitError(
                f"{self.label} has one edit memory, so a second lane would overwrite a stored waveform at every "
                "capture. Use one lane, or allow that with `user_slot` in a profile: see docs/instruments.md."
            )
        return super().load(volts, sample_rate_hz)

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        max_points = int(self.at_least(self.table.max_points, "DATA:POIN? EMEM,MAX"))
        return super().wider_limits(lanes) | {"max_points": max_points}

    def upload(self, fractions: list[NDArray[np.floating]], fresh: bool) -> None:
        shared = len(fractions) > self.table.edit_memories
        for n, fraction in enumerate(fractions, 1):
            codes = np.rint(fraction * _TOP_CODE).astype(">u2")
            memory = "EMEM" if n == 1 or shared else f"EMEM{n}"
            command = f"DATA:DATA {memory}"
            self.precautions.write(_RESET, f"DATA:DEFINE {memory},{codes.size}")
            self.send_waveform(f"{command},", codes.tobytes())
            slot = f"USER{self.table.user_slot}" if shared and n == 1 else None
            if slot:
                self._store(slot, codes.size)
            self.check_errors(command)
            verify_length(self, command, f"DATA:POIN? {memory}", codes.size)
            verify_if_able(self, STORED_WAVEFORM, command, partial(self._spot_check, memory, codes), is_as_sent)
            self._select(n, slot or memory)

    def _store(self, slot: str, points: int) -> None:
        # The edit memory is emptied and filled from the slot, so that what is checked is what the slot holds.
        copying_s = 2 * points / self.slowest_bytes_per_s
        self.complete(f"DATA:COPY {slot},EMEM", copying_s)
        self.precautions.write(_RESET, "DATA:DEFINE EMEM,2")
        self.complete(f"DATA:COPY EMEM,{slot}", copying_s)

    def _spot_check(self, memory: str, codes: NDArray[np.integer]) -> str:
        """Tell the new data from old data of the same length. Reading it all back can hang an AFG31000."""
        spread = np.linspace(1, codes.size - 1, _SPOT_CHECKS).astype(int).tolist()
        extremes = [max(1, int(codes.argmin())), max(1, int(codes.argmax()))]

        def holds(point: int) -> bool:
            code = self.link.number(f"DATA:DATA:VAL? {memory},{point}")
            return code in codes[point - 1 : point + 1]  # Points may be counted from 1 or from 0.

        return compared(all(holds(point) for point in sorted({*spread, *extremes})))

    def _select(self, channel: int, memory: str) -> None:
        header = f"SOUR{channel}:FUNC:SHAP"
        # An AFG31000 answers EMEM for either channel's own memory.
        names = {memory, memory.removesuffix(str(channel)), f"{memory}{channel}"}
        self.link.confirm(
            f"{header} {memory}", f"{header}?", lambda reply: any(same_keyword(reply, name) for name in names)
        )

    def set_rate(self, lanes: int, points: int, sample_rate_hz: float) -> float:
        # There is no sample rate to set, only how often the whole record repeats.
        for n in range(1, lanes + 1):
            reading = self.link.ensure(f"SOUR{n}:FREQ", sample_rate_hz / points, 1e-6)
        return float(reading) * points

    def set_sync_output(self) -> None:
        self.precautions.ensure(_TRIGGER_OUTPUT, "OUTP:TRIG:MODE", "TRIG")
