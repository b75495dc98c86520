"""One run, from a problem to its result."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path

from ecopde.accuracy.convergence import finer_scheme
from ecopde.config.setup import Setup
from ecopde.cores import one_blas_thread
from ecopde.discretisation.scheme import require_feasible
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike
from ecopde.integration.frames import integration_of
from ecopde.ownership import new_file
from ecopde.problem import Source, setup_of
from ecopde.simulation.commentary import commentary
from ecopde.simulation.recording import Recording
from ecopde.simulation.resuming import Resumption
from ecopde.simulation.summary import result_of, so_far
from ecopde.storage.result import Result
from ecopde.storage.writing import FileStore, MemoryStore, Store

Watcher = Callable[[Result], object]

WATCH_EVERY = 0.04  # seconds at least


def run(
    problem: Source,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    check: bool = False,
    force: bool = False,
    progress: bool = False,
    watch: Callable[[Result], object] | None = None,
) -> Result:
    """Simulate a problem from t = 0 to `time.end`, and classify its outcome.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    output
        The HDF5 file to stream the frames to. Without one they are kept in memory. A file that another run is
        writing is refused.
    resume
        Continue that file, or extend it to a later end. Datasets and attributes that you added to it are kept.
    check
        Repeat the run on a finer grid with a tighter tolerance, to estimate its error.
    force
        Overwrite what is already there.
    progress
        Show the method, the grid and a progress bar, in a terminal or a notebook. If the run will take over a minute,
        write to standard error which setting shortens it.
    watch
        A function to call with the unfinished `Result`, some twenty times a second. Whatever it raises ends the run.

    Returns
    -------
    Result
        The frames, the diagnostics and the outcome. Read its `warnings`, since nothing is printed.

    Raises
    ------
    InputError
        If the input is refused. Nothing has been written then.
    ComputationError
        If the solution breaks down. Its `result` has the frames so far.

    Examples
    --------
    >>> ring = {"L": 20, "boundary": "periodic"}
    >>> result = ecopde.run(ecopde.load("predator-prey", H=0.3, domain=ring, end=1000))
    >>> result.outcome, round(result.period, 1)
    ('uniform-cycle', 16.4)
    """
    setup, path = setup_of(problem), None if output is None else Path(output)
    if resume and (path is None or force):
        raise InputError("To resume, name the file to continue with `output`, and leave `force=True` out.")
    with new_file(path, force=True):
        if path and os.path.lexists(path) and not (force or resume):
            raise InputError(
                f"{path} already exists. Choose another name with `output`, or use `resume=True` or `force=True`."
            )
        result = run_into(setup, FileStore(path, resume) if path else MemoryStore(), resume, check, progress, watch)
    if result.error:
        kept = f" The {result.frames} frames so far are in {path}." if path else ""
        raise ComputationError(result.error + kept, result)
    return result


def run_into(
    setup: Setup,
    store: Store,
    resume: bool = False,
    check: bool = False,
    progress: bool = False,
    watch: Watcher | None = None,
) -> Result:
    """As `run`, for a resolved problem and any store. A breakdown is left in the result's `error`."""
    with contextlib.ExitStack() as stack:
        if setup.noise.any() or setup.method == "spectral":
            stack.enter_context(one_blas_thread())
        return _run_into(setup, store, resume, check, progress, watch)


def _run_into(setup: Setup, store: Store, resume: bool, check: bool, progress: bool, watch: Watcher | None) -> Result:
    resumption = Resumption(setup, store.path) if resume and store.path else None
    if resumption and resumption.nothing_to_do and (resumption.stored.check or not check):
        return resumption.stored
    integration = resumption.integration if resumption else integration_of(setup)
    if check:
        require_feasible(setup, finer_scheme(integration.plan.scheme))
    # A finished run stays in place until its extension is finished too.
    is_extension = bool(resumption and resumption.was_finished)
    with contextlib.closing(resumption.recording(store) if resumption else Recording(integration, store)) as recording:
        del resumption
        if not is_extension:
            recording.publish()
        with commentary(progress, integration, setup) as on_progress:
            recording.follow(_watched(recording, on_progress, watch) if watch else on_progress)
        result = result_of(recording, check, progress)
        if result.error and is_extension:
            raise ComputationError(f"{result.error} {store.path} is left as it was.")
        recording.store.finish(result, recording.history.weights(recording.history.last.scheme.order))
        recording.publish()
    return result


def _watched(recording: Recording, on_progress: Callable[[float], None], watch: Watcher) -> Callable[[float], None]:
    due = time.monotonic() + WATCH_EVERY

    def report(t: float) -> None:
        nonlocal due
        on_progress(t)
        if recording.history.count and time.monotonic() > due:
            watch(so_far(recording))
            due = time.monotonic() + WATCH_EVERY

    return report
