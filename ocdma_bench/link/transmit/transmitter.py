"""From settings to what is sent: code, lanes, payload, levels and drive voltages. No instrument is touched.

A lane is one output of the generator with its modulator, and carries the sum of its users' chips. Users are dealt to
the lanes in turn. People count users from 1, and the columns of the code count from 0.
"""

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
    """Load a code once for each time that its file changes. Proving it is slow, and a sweep asks at every point."""
    return Code.load(path)


def code_of(settings: CodeSettings) -> Code:
    """Return the code with all its users, switched on or not."""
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
    """Return `settings` with the `frame.chip_rate_hz` that follows from any `frame.bit_rate_bps`."""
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


def _active_users(settings: CodeSettings, users: int) -> tuple[int, ...]:
    """Return the numbers of the users that are switched on, rising from 1."""
    numbers = tuple(sorted(set(settings.active or range(1, users + 1))))
    if numbers[0] < 1 or numbers[-1] > users:
        raise InputError(f"code.active is {list(numbers)}. Choose users from 1 to {users}.")
    return numbers


def _check_calibration(calibration: Calibration, settings: Settings) -> None:
    """Raise `InputError` unless `calibration` was made for these lanes and this kind of modulator."""
    gains = calibration.lane_gains
    lane_count = settings.generator.lanes
    if gains is not None and len(gains) != lane_count:
        raise InputError(f"The calibration is for {len(gains)} lanes, not {lane_count}. Run calibrate again.")
    if calibration.modulation != settings.modulator.kind:
        raise InputError(f"The calibration is not for modulator.kind '{settings.modulator.kind}'. Run calibrate again.")


def _transfer_curve(settings: Settings, calibration: Calibration | None) -> TransferCurve:
    """Return the measured curve of light against volts if there is one, and otherwise the ideal one."""
    modulator = settings.modulator
    if calibration:
        return TransferCurve.of(calibration)
    if modulator.kind == "direct":
        return TransferCurve.linear(modulator.low_v, modulator.high_v)
    return TransferCurve.mach_zehnder(modulator.vpi_v, modulator.depth)


class Transmitter:
    """A transmitter makes payloads, their frames and their volts. Settings that do not fit raise `InputError`."""

    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        """`calibration` stands in for the file that the settings name."""
        lane_count = settings.generator.lanes
        self.whole_code = code_of(settings.code)
        users = self.whole_code.users
        self.user_numbers = _active_users(settings.code, users)
        if lane_count > users:
            raise InputError(f"generator.lanes is {lane_count}, for {users} users. Use at most {users} lanes.")
        columns = [number - 1 for number in self.user_numbers]
        self.code = self.whole_code if len(columns) == users else self.whole_code.select(columns)
        """This is the code of the users that are switched on."""
        self.settings = _with_chip_rate(settings, self.code)
        self.frame = FrameFormat(self.code, settings.frame.payload_symbols)

        self.lanes: list[list[int]] = [[] for _ in range(lane_count)]
        """Each lane carries these columns of `code`."""
        for active_column, whole_column in enumerate(columns):
            self.lanes[whole_column % lane_count].append(active_column)
        # The top level is the whole code's, so that switching a user off leaves the others as bright as they were.
        lane_peaks = (self.whole_code.peaks[:, lane::lane_count] for lane in range(lane_count))
        self.top_level = max(int(peaks.sum(axis=1).max()) for peaks in lane_peaks)

        if calibration is None and settings.modulator.calibration:
            calibration = Calibration.load(settings.modulator.calibration)
        if calibration:
            _check_calibration(calibration, settings)
        self.calibration = calibration
        self.gains = calibration.lane_gains if calibration else None
        self.curve = _transfer_curve(settings, calibration)

        steps = np.reshape(self.gains or [1.0] * lane_count, (-1, 1)) / self.top_level
        means = np.array([[self.code.user_means[:, lane].sum(axis=1).mean()] for lane in self.lanes])
        pulse = Pulse(settings.generator.pulse, settings.generator.roll_off)
        self._drive = Drive(self.curve, steps, self.top_level, pulse, settings.driver_amplifier, means)
        self.swing_v = self._drive.swing_v
        """These are the lowest and highest voltage at the modulator."""

    def with_symbols(self, payload_symbols: int) -> "Transmitter":
        """Return the same transmitter with a frame of that length, which no instrument will change."""
        return Transmitter(self.settings.changed({"frame.payload_symbols": payload_symbols}), self.calibration)

    @property
    def bias_v(self) -> float:
        """This is the bias that is set, or else the calibrated one, or else that of an ideal quadrature."""
        modulator = self.settings.modulator
        if modulator.bias_v is not None:
            return modulator.bias_v
        if self.calibration and self.calibration.bias_v is not None:
            return self.calibration.bias_v
        return modulator.bias_vpi_v / 2

    def payload(self, index: int = 0) -> NDArray[np.uint8]:
        """Return (symbols, bits of a symbol) for one frame. Each index gives fresh ones; `waveform` writes index 0."""
        frame = self.settings.frame
        return make_payload(self.code.bits_per_symbol, self.frame.payload_symbols, frame.seed, index, frame.payload)

    def levels(self, bits: NDArray[np.uint8]) -> NDArray[np.integer]:
        """Return (lanes, chips) the optical levels of the frame that carries `bits`."""
        return self.frame.levels(bits, self.lanes)

    def volts(self, levels: NDArray[np.integer], samples_per_chip: float) -> NDArray[np.floating]:
        """Return (lanes, points) the volts at the generator, for a loop of (lanes, chips) `levels`."""
        return self._drive.volts(levels, samples_per_chip, self._frame_means)

    @cached_property
    def _frame_means(self) -> NDArray[np.float64]:
        """This is (lanes, 1) the mean level expected of any frame, so that all are driven between the same volts."""
        frame = self.frame
        known = self.frame.known
        sums = known.header_users.sum(axis=0, dtype=np.int64) + known.postamble_users.sum(axis=0, dtype=np.int64)
        sums = sums + frame.payload_symbols * self.code.user_means.sum(axis=0)
        return np.array([[sums[lane].sum() / frame.chips] for lane in self.lanes])
