"""One run, from a problem to its result."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

from ecopde.config.setup import Setup
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike, require_writable
from ecopde.problem import Source, setup_of
from ecopde.progress import progress_bar
from ecopde.simulation.attempt import Attempt
from ecopde.simulation.checking import add_check, finer_scheme
from ecopde.simulation.lyapunov import largest_exponent
from ecopde.simulation.resuming import Resumption
from ecopde.simulation.scheme import choose_scheme, require_feasible
from ecopde.simulation.simulation import Simulation, with_time_steps
from ecopde.simulation.systems import usable_cores
from ecopde.storage.reading import read_frames
from ecopde.storage.result import Result
from ecopde.storage.writing import FileStore, MemoryStore, Store
from ecopde_solvers.machine_code import compile_ahead
from ecopde_solvers.stepping.integrator import MARCH


def run(
    problem: Source,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    check: bool = False,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate a problem, in memory or streaming to the HDF5 file `output`.

    `resume` continues or extends that file, and `check` repeats the run on a finer grid to estimate its
    error. If the solution breaks down, the `ComputationError` has the frames so far as its `result`.
    """
    setup, path = setup_of(problem), None if output is None else Path(output)
    if resume and (path is None or force):
        raise InputError("To resume, name the file to continue with -o, and leave --force out.")
    if path:
        if os.path.isfile(path) and not (force or resume):
            raise InputError(f"{path} already exists. Choose another name with -o, or use --resume or --force.")
        require_writable(path, force or resume)
    result = run_into(setup, FileStore(path) if path else MemoryStore(), resume, check, progress)
    if result.error:
        kept = f" The {result.frames} frames so far are in {path}." if path else ""
        raise ComputationError(result.error + kept, result)
    return result


def first_simulation(setup: Setup) -> Simulation:
    if usable_cores() > 1 and setup.config.solver.threads != 1:
        compile_ahead(*MARCH)  # it takes as long as deriving and compiling all the rest
    scheme = choose_scheme(setup)
    return Simulation(with_time_steps(setup, scheme), scheme)


def run_into(setup: Setup, store: Store, resume: bool = False, check: bool = False, progress: bool = False) -> Result:
    with contextlib.ExitStack() as stack:
        if setup.noise.any() or setup.config.solver.method == "spectral":
            stack.enter_context(_linear_algebra().limit(limits=1))
        return _run_into(setup, store, resume, check, progress)


@functools.cache
def _linear_algebra() -> Any:
    """BLAS rounds differently on different numbers of threads, and results must not depend on those."""
    import scipy.linalg  # noqa: F401  # it brings a second BLAS
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_into(setup: Setup, store: Store, resume: bool, check: bool, progress: bool) -> Result:
    resumption = Resumption(setup, store.path) if resume and store.path else None
    if resumption and resumption.nothing_to_do and (resumption.stored.check or not check):
        return resumption.stored
    simulation = resumption.simulation if resumption else first_simulation(setup)
    setup, end = simulation.setup, setup.end or 0
    if check:
        require_feasible(setup, finer_scheme(simulation.scheme))
    # A finished run stays in place until its extension is finished too.
    publish_early = not (resumption and resumption.was_finished)
    with contextlib.closing(store):
        attempt = resumption.attempt(store) if resumption else Attempt(simulation, store)
        del simulation, resumption
        while True:
            if publish_early:
                store.publish()
            with progress_bar(progress, end, "t") as on_progress:
                better = attempt.follow(on_progress)
            if not better:
                break
            del attempt  # its memory is needed
            attempt = Attempt(Simulation(setup, better), store)
        result = attempt.result()
        if check and not result.error:
            with progress_bar(progress, end, "checking") as on_progress:
                add_check(result, attempt, on_progress)
        if setup.config.diagnostics.lyapunov and not result.error:
            with progress_bar(progress, end, "Lyapunov exponent") as on_progress:
                try:
                    found = largest_exponent(attempt, result.outcome == "extinct", on_progress)
                    result.lyapunov, result.lyapunov_error = found
                except ComputationError as error:
                    result.warnings.append(str(error))
        if result.error and not publish_early:
            raise ComputationError(f"{result.error} {store.path} is left as it was.")
        store.finish(result)
        store.publish()
    if store.path:
        result.file, result._read = str(store.path), functools.partial(read_frames, store.path.absolute())
    return result
