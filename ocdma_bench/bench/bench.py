"""An open bench: its settings, its instruments, and measurements on it. This is `ob.Bench`.

Every job that needs light gets it through `Bench.operate`, and `Bench.outputs_off` ends any of them from any thread.
"""

import atexit
import itertools
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from numbers import Integral
from threading import Event, Lock
from typing import Any, Literal, Self

from instruments.cancelling import CancelledError, cancelled_by, uncancellable
from instruments.errors import UnreachableError
from instruments.roles import ROLES
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.capture.planning.plan import plan_capture, plan_from_limits, size_of
from ocdma_bench.bench.operation import Operation, warning_added_to
from ocdma_bench.bench.rig import Transcript, detector_of, open_rig
from ocdma_bench.bench.safety.awake import kept_awake
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.bench.safety.suspend import before_suspension, suspending
from ocdma_bench.bench.simulated_source import Job, worker_module
from ocdma_bench.coding.decoders.registry import Decoder
from ocdma_bench.console_close import before_console_closes
from ocdma_bench.errors import BenchError, InputError, SafetyError
from ocdma_bench.interrupts import interrupts_held, treat_termination_as_interrupt
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser, DecoderChoice, Scoring, segment_info
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.measurement.counting import PATIENCE, Count, OnUpdate
from ocdma_bench.measurement.decoder_choice import require_one_decoder
from ocdma_bench.notices import RunEvent
from ocdma_bench.parallel import Pool, open_pool
from ocdma_bench.parallel.relay import Relay
from ocdma_bench.settings.bench import Settings, keys_like
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunWriter, recording

CONNECTION_KEYS = (
    *(f"{role}.{key}" for role in ROLES for key in ("address", "profile", "timeout_s")),
    *("laser.slot", "attenuator.slot", "power_meter.slot"),
    *("visa.library", "laser.wavelength_nm", "generator.load_ohm", "modulator.kind"),
    *("generator.setup", "scope.setup"),
)
"""These settings are used in connecting, and so cannot change while a bench is open."""
_UNGUARDED = (
    "This bench was opened off the main thread, so SIGTERM, Ctrl-Z or a closed terminal would leave its light on. "
    "Open it on the main thread, and use it from any."
)
_COMMANDS = ("laser.enabled", "laser.power_dbm", "laser.current_a", "attenuator.attenuation_db", "modulator.bias_v")
"""A user expects an instrument to follow these settings, and is warned where the part is set by hand."""


class _SwitchedOffError(CancelledError, BenchError):
    """A cancel that has left a script's call with nothing to return. A script catches it as a `BenchError`."""


@contextmanager
def _cancel_as_bench_error() -> Iterator[None]:
    try:
        yield
    except CancelledError:
        raise _SwitchedOffError("The outputs were switched off, so the measurement was stopped.") from None


class _Section:
    """One section of the settings, to read and assign: `bench.attenuator.attenuation_db = 12`."""

    def __init__(self, bench: "Bench", name: str) -> None:
        self.__dict__.update(_bench=bench, _name=name)

    def __getattr__(self, key: str) -> Any:
        return self._bench.settings.value(f"{self._name}.{key}")

    def __setattr__(self, key: str, value: Any) -> None:
        self._bench.change({f"{self._name}.{key}": value})

    def __repr__(self) -> str:
        return repr(getattr(self._bench.settings, self._name))


class Bench:
    """Use `Bench.open` in a `with` block. Nothing emits until a measurement starts; all goes off at the end."""

    def __init__(self, settings: Settings, *, transcript: Transcript | None = None) -> None:
        if not isinstance(settings, Settings):
            given = repr(os.fspath(settings)) if isinstance(settings, str | os.PathLike) else "path, overrides={...}"
            raise InputError(f"Bench() takes settings that are already loaded. Write Bench.open({given}) instead.")
        self.transmitter = Transmitter(settings)
        check_limits(self.transmitter)
        with ExitStack() as opening:
            # A driver notes each command before it sends it, the one that switches the laser off included.
            relay = None if transcript is None else opening.enter_context(Relay(transcript, "transcript"))
            self.rig = open_rig(settings, relay)
            self._once_dark = opening.pop_all()
            """This holds what must outlast switching off: the transcript, and keeping the PC awake."""
        self.light = LightControl(self.rig)
        self.fallback_reason: str | None = None
        """If the simulated bench stands in for one that could not be reached, this says why."""
        self.inserted = InsertedErrors()
        self._operation_scope = Event()
        """This is the cancel scope of the latest operation. It is set while none is under way."""
        self._operation_scope.set()
        self._asking_limits = Lock()
        """No operation begins while this is held, since the instruments are being asked for their limits."""
        self._job_scopes: set[Event] = set()
        self._keys = itertools.count()
        """Each measurement takes the next of these, and so has payload and noise of its own."""
        self._closed = False
        self._until_closed = ExitStack()
        self._until_closed.callback(self.rig.close)
        if not settings.simulated:
            self._guard_against_exits()
        if any(instrument.identity.origin == "hardware" for _, instrument in self.rig.instruments()):
            self._once_dark.enter_context(kept_awake())

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str] | Settings | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        fallback: Literal["simulated"] | None = None,
        transcript: Transcript | None = None,
    ) -> Self:
        """Open the bench in a bench file, or with no path the simulated one. `overrides` is {"section.key": value}.

        With `fallback="simulated"`, an unreachable instrument gives a warning and the simulated bench.
        `transcript` is called with a line for each command and reply.
        """
        if fallback not in (None, "simulated"):
            raise InputError(f"The fallback '{fallback}' is unknown. The only one is 'simulated'.")
        settings = path.changed(overrides) if isinstance(path, Settings) else load_settings(path, overrides)
        commands = [key.lower() for key in overrides or () if key.lower() in _COMMANDS]
        if not settings.laser.enabled:
            commands.append("laser.enabled")
        _warn_if_hand_set(settings, dict.fromkeys(commands))
        try:
            return cls(settings, transcript=transcript)
        except UnreachableError as error:
            if fallback is None:
                raise
            bench = cls(settings.without_instruments())
            bench.fallback_reason = f"{error} Going on with the SIMULATED bench."
            warnings.warn(bench.fallback_reason, stacklevel=2)
            return bench

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with warning_added_to(error):
            self.close()

    def __getattr__(self, name: str) -> Any:
        if name not in Settings.model_fields or name == "format":
            raise AttributeError(f"'Bench' object has no attribute '{name}'")
        return _Section(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Python would take `bench.attenuation_db = 12` in silence, and the BER would be of another setting.
        if keys := keys_like(name):
            raise InputError(f"bench.{name} cannot be assigned. Set one key, such as bench.{keys[0]}.")
        super().__setattr__(name, value)

    @property
    def settings(self) -> Settings:
        return self.transmitter.settings

    def validate(
        self, settings: Settings, decoder: DecoderChoice = None, equaliser: OwnEqualiser | None = None
    ) -> Transmitter:
        """Check that this bench could measure with `settings`, and return their transmitter. Nothing is switched on."""
        for key in CONNECTION_KEYS:
            if settings.value(key) != self.settings.value(key):
                raise InputError(f"{key} cannot change while the bench is open. Open it again with the new value.")
        transmitter = Transmitter(settings)
        check_limits(transmitter)
        with self._asking_limits:
            if self._operation_scope.is_set():
                plan_capture(transmitter, self.rig)
            else:  # Asking the instruments for their true limits would disturb the operation that has them.
                plan_from_limits(transmitter, self.rig.generator.limits, self.rig.scope.limits)
        check_limits(transmitter, self.rig)
        info = segment_info(transmitter, transmitter.settings.frame.chip_rate_hz, self.rig.origin)
        Analyser(info, decoder, equaliser)  # This refuses a decoder that cannot serve the code.
        return transmitter

    vet = validate  # Programs written for earlier releases may use this name.

    def change(self, changes: Mapping[str, Any] | Settings) -> None:
        """Check and adopt {"section.key": value}. The instruments follow when the next measurement starts.

        Only `laser.enabled = False` acts at once.
        """
        settings = changes if isinstance(changes, Settings) else self.settings.changed(changes)
        self.transmitter = self.validate(settings)
        if self.light.emitting and not settings.laser.enabled:
            self.outputs_off()
        if self.rig.optics is not None:
            self.rig.optics.update(settings, detector_of(settings))
        if not isinstance(changes, Settings):
            _warn_if_hand_set(settings, changes)

    def insert_errors(self, user: int, count: int = 1) -> None:
        """Invert `count` payload bits of `user` (from 1) at the transmitter, once, in the next capture."""
        self.inserted.ask(self.transmitter, user, count)

    def measure(
        self,
        bits: float | str | None = None,
        errors: float | str | None = None,
        target_ber: float | str | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        decoder: str | Decoder | None = None,
        overwrite: bool = False,
        note: str = "",
        progress: OnUpdate | None = None,
        workers: int | None = None,
        equaliser: OwnEqualiser | None = None,
        decoding: Callable[[float], None] | None = None,
    ) -> Result:
        """Count errors until the first of the limits given (by default a million bits), recording to `out`.

        The simulated bench runs on `workers` cores, by default all, with the same counts for any number.
        `decoding` is called, from another thread, with the share of a long decode that is done.
        """
        stop = StopRule.checked(bits, errors, target_ber)
        with _cancel_as_bench_error(), self.job(), ExitStack() as stack:
            scoring = self._one_decoder(decoder, equaliser, decoding)
            module = None
            if self._can_use_workers(scoring):
                module = worker_module([size_of(self.transmitter, self.rig, stop.bits)])
            pool = stack.enter_context(open_pool(workers, processes=module))
            writer = stack.enter_context(recording(out, overwrite, kind="measure", note=note))
            results = self._count(stop, scoring, writer, progress, pool)
        if not results:
            raise _SwitchedOffError("The outputs were switched off before a frame was counted, so there is no BER.")
        return results[0]

    def captures(
        self, count: int = 1, *, decoder: str | Decoder | None = None, equaliser: OwnEqualiser | None = None
    ) -> list[DecodedCapture]:
        """Take `count` captures, and give their samples, chips and bits as arrays."""
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"Cannot take {count!r} captures. Choose a whole number from 1.")
        with _cancel_as_bench_error(), self.job(), ExitStack() as stack:
            scoring = self._one_decoder(decoder, equaliser)
            operation = stack.enter_context(self.operate(stay_on=True))
            info, analyses = operation.analyses(Request(self.transmitter, next(self._keys)), scoring, self.inserted)
            return [DecodedCapture.of(info, analysis) for analysis in islice(analyses, count)]

    def count(
        self,
        stop: StopRule,
        *,
        decoder: DecoderChoice = None,
        writer: RunWriter | None = None,
        progress: OnUpdate | None = None,
        cancel: Event | None = None,
        patience: int | None = PATIENCE,
        decoding: Callable[[float], None] | None = None,
        pool: Pool | None = None,
    ) -> list[Result]:
        """Count at the present settings, as one segment of `writer`, and return a result for each decoder.

        A cancel ends it with the light still on, for the next count. It gives up after `patience` captures in a row
        without lock. A simulated bench is run by the workers of `pool`, if one is given. Only some of the analyses
        that `progress` gets are then whole.
        """
        with cancelled_by(cancel):
            return self._count(stop, Scoring(decoder, None, decoding), writer, progress, pool, patience, viewed=True)

    @contextmanager
    def job(self, cancel: Event | None = None) -> Iterator[Event]:
        """Open a cancel scope that `cancel` and `outputs_off` both end, for a job with checks to make first."""
        with cancelled_by(cancel) as scope:
            self._job_scopes.add(scope)
            try:
                yield scope
            finally:
                self._job_scopes.remove(scope)

    def operate(self, cancel: Event | None = None, writer: RunWriter | None = None, stay_on: bool = False) -> Operation:
        """Return an operation for a `with` block, which is the only way to switch on. `outputs_off` cancels it."""
        operation = Operation(self.light, cancel, writer, stay_on)
        with self._asking_limits, suspending:
            self._operation_scope.set()  # `outputs_off` reaches only the latest operation.
            self._operation_scope = operation.cancel
        if self._closed:  # Tested last, so that a `close` on another thread either is seen here or cancels it.
            raise BenchError("The bench is closed. Open it again.")
        if writer is not None and self.fallback_reason:
            writer.add_event(RunEvent("fallback", self.fallback_reason))
        return operation

    def outputs_off(self) -> None:
        """Stop any measurement and switch the laser and outputs off. Safe from any thread."""
        for scope in (self._operation_scope, *self._job_scopes.copy()):
            scope.set()
        self.light.switch_off()

    def close(self) -> None:
        """Switch off and disconnect. Raises `SafetyError` if an output may still be on."""
        if self._closed:
            return
        with uncancellable(), self._once_dark, interrupts_held():
            atexit.unregister(self.close)
            with self._until_closed:
                self._go_dark()

    def _guard_against_exits(self) -> None:
        """Have the outputs go off however the program ends, or is suspended."""
        treat_termination_as_interrupt()
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            warnings.warn(_UNGUARDED, stacklevel=4)
        atexit.register(self.close)
        self._until_closed.enter_context(before_console_closes(self._go_dark))
        self._until_closed.enter_context(before_suspension(self._suspend))

    def _can_use_workers(self, scoring: Scoring) -> bool:
        """A user's own parts see each capture once and in order, which workers that run ahead cannot promise."""
        return self.settings.simulated and scoring.is_built_in

    def _one_decoder(
        self,
        decoder: str | Decoder | None,
        equaliser: OwnEqualiser | None,
        decoding: Callable[[float], None] | None = None,
    ) -> Scoring:
        """Return the scoring of a job that takes one decoder, once the present settings are known to suit it."""
        require_one_decoder(decoder, "A measurement", "Record it with `out`, and replay that with several.")
        scoring = Scoring(None if decoder is None else [decoder], equaliser, decoding)
        self.validate(self.settings, scoring.decoders, equaliser)
        return scoring

    def _count(
        self,
        stop: StopRule,
        scoring: Scoring,
        writer: RunWriter | None,
        progress: OnUpdate | None,
        pool: Pool | None,
        patience: int | None = PATIENCE,
        viewed: bool = False,
    ) -> list[Result]:
        with self.operate(writer=writer, stay_on=True) as operation:
            request = Request(self.transmitter, next(self._keys), stop.bits)
            if pool is not None and self._can_use_workers(scoring):
                job = Job(request, scoring, keep="none" if writer is None else "all", viewed=viewed)
                info, analyses = operation.simulated_analyses(job, self.inserted, pool)
            else:
                info, analyses = operation.analyses(request, scoring, self.inserted)
            return Count(info, stop, writer=writer, patience=patience).run(analyses, progress)

    def _suspend(self) -> str:
        """Switch off before Ctrl-Z takes effect, and return what to tell the user."""
        try:
            self.outputs_off()
        except SafetyError as warning:
            return str(warning)
        return "The outputs are off, and any measurement is stopped."

    def _go_dark(self) -> None:
        """Switch off for good: nothing that is still running can switch on again."""
        self._closed = True
        self.outputs_off()


def _warn_if_hand_set(settings: Settings, keys: Iterable[str]) -> None:
    for key in filter(settings.is_hand_set, keys):
        warnings.warn(f"No instrument obeys {key} on this bench: set it by hand. It is recorded.", stacklevel=3)
