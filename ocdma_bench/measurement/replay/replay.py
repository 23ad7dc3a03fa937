"""Count the errors in a recording again: the function `replay`, which the command of that name calls.

A recording has a part for each setting at which it was taken, and each part is counted by itself.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from ocdma_bench.aliases import PathLike
from ocdma_bench.coding.decoders.registry import Decoder
from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import DecoderChoice
from ocdma_bench.measurement.counting import Count, Interrupted, OnUpdate, Update
from ocdma_bench.measurement.replay.file_source import FileSource
from ocdma_bench.measurement.replay.part import Part
from ocdma_bench.measurement.replay.recording import Recording, SourceOptions
from ocdma_bench.measurement.replay.runs import last_attempts
from ocdma_bench.measurement.replay.scope_files import Source
from ocdma_bench.measurement.scheduler import Scheduler
from ocdma_bench.parallel import open_pool
from ocdma_bench.settings.frame import RATE_SETTINGS
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import NoEarlyStop, StopRule
from ocdma_bench.storage.runfile import RunReader, RunWriter, recording
from ocdma_bench.text.decode import as_path
from ocdma_bench.text.quantity import format_quantity


class _Options(SourceOptions, total=False):
    """These are the keywords of `replay`, for its overloads."""

    bench: PathLike | None
    overrides: Mapping[str, Any] | None
    target_ber: float | str | None
    out: PathLike | None
    overwrite: bool
    workers: int | None
    scheduler: str | None
    progress: OnUpdate | None
    decoding: Callable[[float], None] | None


@overload
def replay(path: Source, *, decoder: str | Decoder | None = None, **options: Unpack[_Options]) -> Result: ...
@overload
def replay(path: Source, *, decoder: list[Any] | tuple[Any, ...], **options: Unpack[_Options]) -> list[Result]: ...
def replay(
    path: Source,
    *,
    decoder: DecoderChoice = None,
    equaliser: OwnEqualiser | None = None,
    bench: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    channel: str | int | None = None,
    pattern: PathLike | ArrayLike | None = None,
    prbs: int | None = None,
    pam: int | None = None,
    raw: str | None = None,
    sample_rate_hz: float | str | None = None,
    target_ber: float | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnUpdate | None = None,
    decoding: Callable[[float], None] | None = None,
) -> Result | list[Result]:
    """Decode a run file, a scope file, a trace or an array. For several settings or decoders, it returns a list.

    Samples that come with no run file are decoded with the settings in `bench` and `overrides`, or against `prbs` or
    `pattern`: an array, a file, or a variable of the file `path`. `pam` is the number of levels that the PRBS was
    sent on. `raw` names the sample type of a file with no header. `out` saves the outcome as a new run file.
    """
    target_ber = StopRule.checked(target_ber=target_ber).target_ber
    file = Path(path) if isinstance(path, str | os.PathLike) else None
    if file is not None and out is not None:
        _refuse_to_overwrite(file, out)
    reading = SourceOptions(
        equaliser=equaliser,
        channel=channel,
        pattern=pattern,
        prbs=prbs,
        pam=pam,
        raw=raw,
        sample_rate_hz=sample_rate_hz,
    )
    with closing(Recording.checked(path, bench, overrides, decoder, **reading)) as source:
        parts = source.parts
        run = source.run
        with _default_rate_named(source):
            for part in parts:
                if part.refusal:
                    raise part.refusal
        if run is not None:
            _warn_of_earlier_attempts(run)
        header = {"kind": "replay", "source": file and file.name, "note": run.note if run else ""}
        # The output is made last, so that a bad input leaves no empty file behind.
        with open_pool(workers, scheduler) as pool, recording(out, overwrite, **header) as writer:
            on_decoding = None if scheduler else decoding  # It cannot be sent to a cluster.
            with _default_rate_named(source), closing(Scheduler(pool)) as engine:
                results = _count(parts, target_ber, engine, writer, progress, on_decoding)

    # A campaign gives a list even if it holds one point, so that the type does not depend on how far it got.
    is_of_a_sweep = (run is not None and run.kind == "campaign") or bool(results[0].point)
    if is_of_a_sweep or len(parts) > 1 or len(results) > 1 or isinstance(decoder, list | tuple):
        return results
    return results[0]


def _refuse_to_overwrite(file: Path, out: PathLike) -> None:
    if as_path(out).exists() and file.exists() and file.samefile(out):
        raise InputError(f"{out} is the file being replayed. Choose another name for the output.")


def _warn_of_earlier_attempts(run: RunReader) -> None:
    left_out = len(run.segments) - len(last_attempts(run))
    if left_out:
        warnings.warn(f"Left out: {left_out} earlier attempt(s) at points that were measured again.", stacklevel=3)


@contextmanager
def _default_rate_named(source: Recording) -> Iterator[None]:
    """Add to the failure of a scope file that it was decoded at the default chip rate, if none was given."""
    frame = source.settings.frame
    try:
        yield
    except (NoLockError, InputError) as error:
        if source.run or RATE_SETTINGS & source.settings.given().keys():
            raise
        raise type(error)(
            f"{error}\nNo chip rate was given, so the default of {format_quantity(frame.chip_rate_hz, 'Hz')} was "
            "used. Give the signal's own with --set frame.chip_rate_hz=RATE."
        ) from None


def _count(
    parts: Sequence[Part],
    target_ber: float | None,
    scheduler: Scheduler,
    writer: RunWriter | None,
    progress: OnUpdate | None,
    decoding: Callable[[float], None] | None,
) -> list[Result]:
    """Return a result for each part and decoder. A part with no BER gives a warning, or an error if none has one."""
    results: list[Result] = []
    failures: dict[str, str] = {}
    total = sum(part.length for part in parts)
    captures_done = count(1)

    def on_update(update: Update) -> None:
        if progress is not None:
            progress(replace(update, fraction_done=next(captures_done) / total))

    for part in parts:
        rule = NoEarlyStop(target_ber=target_ber or part.target_ber)
        analyses = scheduler.analyses(FileSource(part, with_samples=writer is not None, decoding=decoding))
        try:
            counted = Count(part.info, rule, writer=writer, patience=None)
            results += counted.run(analyses, on_update if progress else None, at_end=part.ending)
        except NoLockError as error:
            failures[part.name] = str(error)
        except Interrupted as interrupt:
            interrupt.results = results + interrupt.results
            raise
    if not results:
        raise NoLockError(next(iter(failures.values()), "no lock: the run file holds no capture."))
    for name, cause in failures.items():
        warnings.warn(f"{name} has no BER: {cause}", stacklevel=3)
    return results
