"""One run of a study, as a worker carries it out, and the summary that comes back."""

import contextlib
import dataclasses
import functools
import pickle
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError, InputError
from ecopde.ownership import owned_file
from ecopde.report import State, jsonable
from ecopde.simulation.run import run_into
from ecopde.storage.result import Result, detail_of
from ecopde.storage.writing import FileStore, Store


@dataclass(frozen=True)
class RunSummary:
    """All fields but `values` and `end` are those of a `Result`."""

    values: dict[str, float | int]
    file: str | None = None
    status: str = "failed"
    outcome: str = "undecided"
    tendency: str | None = None
    time_needed: float | None = None
    period: float | None = None
    wavelength: float | None = None
    synchrony: float | None = None
    lifetime: float | None = None
    extinction_time: float | None = None
    lyapunov: float | None = None
    mean: State = field(default_factory=dict)
    least_mean: State = field(default_factory=dict)
    minimum: State = field(default_factory=dict)
    maximum: State = field(default_factory=dict)
    spread: State = field(default_factory=dict)
    points: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    end: float | None = None  # the time that it reached
    error_estimate: float | None = None
    agrees_until: float | None = None
    survivors: list[str] | None = None
    repeats_after: int | None = None

    @property
    def kind(self) -> str:
        """One word for summaries: the outcome, or else "failed" or, under noise, "surviving"."""
        if self.status == "failed":
            return "failed"
        return "surviving" if self.tendency == "surviving" else self.outcome

    @property
    def _detail(self) -> str:
        return detail_of(self.kind, self.survivors, self.repeats_after)


@dataclass(frozen=True)
class Task:
    setup: Setup
    values: dict[str, float]
    changes: Mapping[str, Any]
    path: Path | None = None

    def failed(self, reason: str) -> RunSummary:
        return RunSummary(self.values, error=reason)

    def __reduce__(self) -> tuple[Any, ...]:
        """A study's tasks share one setup, so it is packed and unpacked only once."""
        return _task, (_packed(self.setup), self.values, self.changes, self.path)


_packed, _unpacked = functools.lru_cache(1)(pickle.dumps), functools.lru_cache(1)(pickle.loads)


def _task(setup: bytes, values: dict[str, float], changes: Mapping[str, Any], path: Path | None) -> Task:
    return Task(_unpacked(setup), values, changes, path)


def for_a_worker(task: Task) -> Task:
    """It has one core, and perhaps another working folder."""
    path = task.path and task.path.absolute()
    return dataclasses.replace(task, changes={**task.changes, "solver.threads": 1}, path=path)


def perform(task: Task) -> RunSummary:
    try:
        result = _result(with_changes(task.setup, task.changes), task.path)
    except (InputError, ComputationError) as error:
        return task.failed(str(error))
    except MemoryError:
        return task.failed("The run ran out of memory. Use fewer jobs or a coarser grid.")
    names = [f.name for f in dataclasses.fields(RunSummary) if f.name not in ("values", "end")]
    return RunSummary(task.values, **{name: jsonable(getattr(result, name)) for name in names}, end=float(result.t[-1]))


def perform_elsewhere(task: Task) -> tuple[RunSummary, bytes | None]:
    """For a worker that shares no disk with us: the file travels back as bytes."""
    if task.path is None:
        return perform(task), None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        summary = perform(dataclasses.replace(task, path=path))
        return summary, path.read_bytes() if path.exists() else None


def _result(setup: Setup, path: Path | None) -> Result:
    if not path:
        return run_into(setup, Store())
    with owned_file(path):
        if path.exists():
            with contextlib.suppress(InputError):  # a damaged file of the study's own is simply made again
                return run_into(setup, FileStore(path, is_resumed=True), resume=True)
        return run_into(setup, FileStore(path))
