"""From settings to what is sent: code, lanes, payload, levels and drive voltages. No instrument is touched."""

from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.drive import Drive, TransferCurve
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.link.transmit.payload import make_payload
from ocdma_bench.link.transmit.pulse import Pulse
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.settings.code import CodeSettings
from ocdma_bench.settings.frame import FrameSettings


@lru_cache(maxsize=8)
def _load_code(path: str, modified_ns: int) -> Code:
    """Cached, since proving a matrix uniquely decodable is slow and a sweep asks at every point."""
    return Code.load(path)


def code_of(settings: CodeSettings) -> Code:
    """The code with all its users, switched on or not."""
    if settings.file is None:
        return Code.from_family(settings.family, settings.length, settings.users, settings.levels)
    path = Path(settings.file)
    code = _load_code(settings.file, path.stat().st_mtime_ns) if path.is_file() else Code.load(path)
    if "length" in settings.model_fields_set and settings.length != code.length:
        raise InputError(f"code.length is {settings.length}, but {path.name} has {code.length} rows. Set only one.")
    if settings.users is not None and settings.users > code.users:
        raise InputError(f"code.users is {settings.users}, but {path.name} has {code.users} columns. Lower it.")
    return code if settings.users is None else code.select(range(settings.users))


def _with_chip_rate(settings: Settings, code: Code) -> Settings:
    """`settings`, where `frame.chip_rate_hz` is what follows from any `frame.bit_rate_bps`."""
    given = settings.frame
    if given.bit_rate_bps is None:
        return settings
    rate_hz = given.bit_rate_bps * code.length / code.bits_per_symbol
    if "chip_rate_hz" in given.model_fields_set and given.chip_rate_hz != rate_hz:
        raise InputError("frame.chip_rate_hz and frame.bit_rate_bps are both set, and disagree. Remove one.")
    # The rate does not count as given, so that it follows a later change of the code.
    values = given.model_dump() | {"chip_rate_hz": rate_hz}
    frame = FrameSettings.model_construct(given.model_fields_set - {"chip_rate_hz"}, **values)
    return settings.model_copy(update={"frame": frame})


class Transmitter:
    """Raises `InputError` where the settings do not fit together."""

    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        """`calibration` stands in for the file that the settings name."""
        modulator, lane_count = settings.modulator, settings.generator.lanes
        self.whole_code = code_of(settings.code)
        users = self.whole_code.users
        self.user_numbers = tuple(sorted(set(settings.code.active or range(1, users + 1))))
        if self.user_numbers[0] < 1 or self.user_numbers[-1] > users:
            raise InputError(f"code.active is {list(self.user_numbers)}. Choose users from 1 to {users}.")
        if lane_count > users:
            raise InputError(f"generator.lanes is {lane_count}, for {users} users. Use at most {users} lanes.")
        columns = [number - 1 for number in self.user_numbers]
        self.code = self.whole_code if len(columns) == users else self.whole_code.select(columns)
        self.settings = _with_chip_rate(settings, self.code)
        self.frame = FrameFormat(self.code, settings.frame.payload_symbols)
        self.lanes = [[i for i, column in enumerate(columns) if column % lane_count == n] for n in range(lane_count)]
        # Taken from the whole code, so that switching a user off leaves the others as bright as they were.
        self.top_level = max(int(self.whole_code.peaks[:, n::lane_count].sum(axis=1).max()) for n in range(lane_count))

        if calibration is None and modulator.calibration:
            calibration = Calibration.load(modulator.calibration)
        self.calibration = calibration
        self.gains = calibration.lane_gains if calibration else None
        if self.gains is not None and len(self.gains) != lane_count:
            raise InputError(f"The calibration is for {len(self.gains)} lanes, not {lane_count}. Run calibrate again.")
        if calibration and calibration.modulation != modulator.kind:
            raise InputError(f"The calibration is not for modulator.kind '{modulator.kind}'. Run calibrate again.")
        if calibration:
            self.curve = TransferCurve.of(calibration)
        elif modulator.kind == "direct":
            self.curve = TransferCurve.linear(modulator.low_v, modulator.high_v)
        else:
            self.curve = TransferCurve.mach_zehnder(modulator.vpi_v, modulator.depth)
        steps = np.reshape(self.gains or [1.0] * lane_count, (-1, 1)) / self.top_level
        means = np.array([[self.code.user_means[:, lane].sum(axis=1).mean()] for lane in self.lanes])
        pulse = Pulse(settings.generator.pulse, settings.generator.roll_off)
        self._drive = Drive(self.curve, steps, self.top_level, pulse, settings.driver_amplifier, means)
        self.swing_v = self._drive.swing_v
        """The lowest and highest voltage at the modulator."""

    def with_symbols(self, payload_symbols: int) -> "Transmitter":
        """The same, with a frame of that length which no instrument will change."""
        return Transmitter(self.settings.changed({"frame.payload_symbols": payload_symbols}), self.calibration)

    @property
    def bias_v(self) -> float:
        modulator = self.settings.modulator
        if modulator.bias_v is not None:
            return modulator.bias_v
        if self.calibration and self.calibration.bias_v is not None:
            return self.calibration.bias_v
        return modulator.bias_vpi_v / 2

    def payload(self, index: int = 0) -> NDArray[np.uint8]:
        """(N, B) bits of one frame. Each index gives fresh ones; `waveform` writes index 0."""
        frame = self.settings.frame
        return make_payload(self.code.bits_per_symbol, self.frame.payload_symbols, frame.seed, index, frame.payload)

    def levels(self, bits: NDArray[np.uint8]) -> NDArray[np.integer]:
        """(lanes, chips) optical levels of one frame."""
        return self.frame.levels(bits, self.lanes)

    def volts(self, levels: NDArray[np.integer], samples_per_chip: float) -> NDArray[np.floating]:
        """(lanes, points) at the generator, for a loop of (lanes, chips) `levels`."""
        return self._drive.volts(levels, samples_per_chip, self._frame_means)

    @cached_property
    def _frame_means(self) -> NDArray[np.float64]:
        """(lanes, 1) as expected of any payload, so that every capture is driven between the same voltages."""
        frame, known = self.frame, self.frame.known
        sums = known.header_users.sum(axis=0, dtype=np.int64) + known.postamble_users.sum(axis=0, dtype=np.int64)
        sums = sums + frame.payload_symbols * self.code.user_means.sum(axis=0)
        return np.array([[sums[lane].sum() / frame.chips] for lane in self.lanes])
