"""A finite-difference system: a generated stage kernel, its memory, and the steppers that suit it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.machine_code import Function, library_function
from ecopde_solvers.space.grid import Layout
from ecopde_solvers.space.stencils import ghost_depth
from ecopde_solvers.stepping import explicit, rosenbrock
from ecopde_solvers.stepping.explicit import Stepper
from ecopde_solvers.stepping.system import System
from ecopde_solvers.stepping.threads import Team
from ecopde_solvers.stepping.workspace import Workspace

CHEBYSHEV_DEGREES = (8, 16, 32, 64, 128, 256)
RELATIVE_FLOOR = 1e-30
CACHE_BYTES = 24e6  # about what a processor's cores share. It bears on speed alone.
MOST_LAG = 48  # rows between the first and last of the stages that move together; more gains nothing


@dataclass(frozen=True)
class Coupling:
    """What an implicit method needs to know about the kernel."""

    reach: int
    ring: bool
    autonomous: bool


def difference_system(
    kernel: Function,
    parameters: Array,
    layout: Layout,
    order: int,
    weights: Array,
    fields: int,
    fluxes: int,
    coupling: Coupling,
    threads: int,
) -> System:
    method = explicit.dop853()
    reach = ghost_depth(order) if layout.points else 0
    workspace = Workspace(layout, method.register_count, weights, reach, fields, fluxes)
    workspace.shape[at.SUMS_ADDRESS] = library_function("sums", "stage_sums", "DIIDi").address
    team = Team(layout, threads)
    unknowns = workspace.state.size

    def chebyshev(degree: int) -> Callable[[], Stepper]:
        return lambda: explicit.laid_out(explicit.chebyshev(degree), layout.register, unknowns)

    ladder = [lambda: explicit.laid_out(method, layout.register, unknowns)]
    if len(layout.points) == 2:
        ladder += map(chebyshev, CHEBYSHEV_DEGREES)
        parts = workspace.shape[at.PARTS] = 2 + (fluxes > 0)
        workspace.shape[at.STAGES_TOGETHER] = _stages_together(workspace, team, (parts - 1) * reach)
    else:
        ladder.append(lambda: _implicit(kernel, parameters, workspace, coupling))
    return System(workspace, team, kernel, parameters, ladder, RELATIVE_FLOOR)


def _stages_together(workspace: Workspace, team: Team, lag: int) -> int:
    """As many, each `lag` rows behind the last, as keep their rows in cache. 0 where that would gain nothing."""
    rows, share_in_cache = workspace.layout.rows / team.size, CACHE_BYTES / workspace.pool.nbytes
    count = int(min(MOST_LAG, rows * share_in_cache, rows / 4) // lag)
    return count if count > 1 and share_in_cache < 1 else 0


def _implicit(kernel: Function, parameters: Array, workspace: Workspace, coupling: Coupling) -> Stepper:
    layout = workspace.layout
    shape = (layout.species, layout.columns)
    state, new, error, argument, result = (workspace.register(number).reshape(shape) for number in range(5))
    row, weight = np.zeros(at.SUM_WIDTH, dtype=np.int64), np.zeros(at.SUM_WIDTH)
    row[[at.SOURCE, at.RATE]] = 3 * layout.register, 4 * layout.register
    held = (workspace.pool, workspace.shape, parameters, row, weight)
    addresses = [array.ctypes.data for array in held]

    def rate(t: float, values: Array, _keep_alive: object = held) -> Array:
        argument[...] = values
        kernel.call(*addresses, t, 1.0, 0, 1, 0)
        return result.copy()

    method = rosenbrock.Rosenbrock(rate, *shape, coupling.reach, coupling.ring, coupling.autonomous)

    def supply(t: float, step: float, least_scale: Array) -> None:
        # Ghosts left by an earlier explicit step would make a resumed run differ from an unbroken one.
        values = state.copy()
        workspace.pool[: 2 * layout.register] = 0
        state[...] = values
        with np.errstate(all="ignore"):
            new[...], error[...] = method.step(t, step, values, least_scale)

    no_stages, estimates = np.empty(0), (2 * layout.register,) * 2
    return Stepper("rodas5p", rosenbrock.ORDER, math.inf, method.cost, no_stages, no_stages, estimates, supply)
