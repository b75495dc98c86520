"""Run a problem over a grid of values."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from ecopde import limits
from ecopde.config.ranges import Range
from ecopde.config.writing import written_out
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike
from ecopde.integration.frames import integration_of
from ecopde.ownership import owned_folder
from ecopde.problem import Source, setup_of
from ecopde.progress import progress_bar
from ecopde.studies.design import Design, changes_for, label
from ecopde.studies.folder import OVERVIEW, Folder
from ecopde.studies.statistics import by_replicates
from ecopde.studies.summary import CriticalLength, Sweep, write_summary
from ecopde.studies.tasks import RunSummary, Task
from ecopde.studies.workers import workers

FEWEST_FOR_WAVES = 4  # lengths; fewer make no picture on which to mark windows
MOST_FLOQUET_CHECKS = 40


def sweep(
    problem: Source,
    vary: Mapping[str, Range] | None = None,
    output: PathLike | None = None,
    *,
    replicates: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    summaries_only: bool = False,
    force: bool = False,
    progress: bool = False,
) -> Sweep:
    """One run for each combination of some values, on all cores. A run that fails is marked, and stops no other.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    vary
        By name, the values: "start:stop:step", "a,b,c" or a sequence. By default the config's [sweep].
    output
        A folder for the runs, the tables and an overview. The same call again resumes. Without one, only the
        summaries are kept.
    replicates
        Repeat each run with so many seeds.
    jobs
        The number of processes; by default one a core.
    scheduler
        The address of a Dask scheduler to send the runs to.
    summaries_only
        Keep no frames in the folder.
    force
        Overwrite what is already there.
    progress
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> study = ecopde.sweep(ecopde.load(logistic, end=100), {"h": [0.5, 1.5]}, jobs=1)
    >>> [run.outcome for run in study.runs]
    ['uniform-steady', 'extinct']
    """
    setup = setup_of(problem)
    design = Design(setup, vary, replicates)
    corners = [design.at(values) for values in design.corners()]
    if (
        design.replicated
        and len(design.axes["seed"]) > 1
        and not any(c.has_random_start or c.noise.any() for c in corners)
    ):
        raise InputError("Replicates would all be the same. Put random() in [initial], or add [noise].")
    with contextlib.nullcontext() if output is None else owned_folder(Path(output)):
        folder = None if output is None else Folder(Path(output), design, not summaries_only, force)
        return _swept(design, folder, jobs, scheduler, summaries_only, progress)


def _swept(
    design: Design, folder: Folder | None, jobs: int | None, scheduler: str | None, summaries_only: bool, progress: bool
) -> Sweep:
    setup = design.setup
    finished = folder.finished() if folder else {}
    remaining = design.count - len(finished)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(workers(jobs, scheduler if remaining else None, remaining))
        if remaining:
            _prepare(design, remaining, folder.path if folder and not summaries_only else None)
        note = stack.enter_context(folder.journal(finished)) if folder else lambda _: None
        on_progress = stack.enter_context(progress_bar(progress, remaining, "runs"))
        tasks = (
            Task(setup, values, changes_for(setup, values), folder.run_path(values) if folder else None)
            for values in design
            if label(values) not in finished
        )
        for count, run in enumerate(pool.map(tasks), 1):
            note(run)
            finished[label(run.values)] = run
            on_progress(count)
    runs = [_located(finished[label(values)], folder) for values in design]
    length = next((name for name, key in design.keys.items() if key == ("domain", "L")), None)
    result = Sweep(
        setup.title,
        str(folder.path) if folder else None,
        list(design.axes),
        length,
        runs,
        by_replicates(runs) if design.replicated else [],
        _critical_lengths(design, length) if length else [],
    )
    if folder and length and (found := _wave_windows(design, length)):
        result.wave_windows, result.waves_tried_to = found
    if folder:
        write_summary(result, folder.path, tomli_w.dumps(written_out(setup) | {"sweep": design.axes}))
        result.plot(folder.path / OVERVIEW, force=True)
    return result


def _prepare(design: Design, runs: int, folder: Path | None) -> None:
    """Compiles once for all workers, and refuses a sweep that cannot fit or of which no run can start."""
    sizes, refusal = [], None
    for values in itertools.chain(design.corners(), itertools.islice(design, 0, None, design.count // 16 + 1)):
        try:
            integration = integration_of(design.at(values))
        except InputError as error:
            refusal = refusal or error
            continue
        sizes.append(
            8
            * len(design.setup.species)
            * math.prod((integration.plan.coarsest or integration.plan.scheme).points)
            * len(integration.schedule.times)
        )
        if not folder or len(sizes) >= 2 ** len(design.axes):
            break
    if refusal and not sizes:
        raise refusal
    if folder:
        typical = math.exp(sum(map(math.log, sizes)) / len(sizes))
        limits.require_disk(typical * runs, folder / "*.h5", "Use `summaries_only=True`, or raise time.save_every.")


def _located(run: RunSummary, folder: Folder | None) -> RunSummary:
    path = folder.run_path(run.values) if folder else None
    return dataclasses.replace(run, file=str(path) if path and path.exists() else None)


def _wave_windows(design: Design, length: str) -> tuple[list[list[float]], float] | None:
    lengths = design.axes[length]
    if design.axes.keys() - {length, "seed"} or len(lengths) < FEWEST_FOR_WAVES:
        return None
    from ecopde.patterns.waves import quick_windows

    return quick_windows(design.setup, min(lengths), max(lengths))


def _critical_lengths(design: Design, length: str) -> list[CriticalLength]:
    from ecopde.orbits.floquet import critical_length

    others = {name: values for name, values in design.axes.items() if name not in (length, "seed")}
    found = []
    for point in (
        itertools.product(*others.values()) if math.prod(map(len, others.values())) <= MOST_FLOQUET_CHECKS else ()
    ):
        values = dict(zip(others, point))
        with contextlib.suppress(InputError, ComputationError):  # no uniform cycle, so no such length
            if shortest := critical_length(design.at(values)):
                found.append(CriticalLength(values, shortest))
    return found
