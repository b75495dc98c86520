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
    else:
        ladder.append(lambda: _implicit(kernel, parameters, workspace, team, coupling))
    return System(workspace, team, kernel, parameters, ladder, RELATIVE_FLOOR)


def _implicit(kernel: Function, parameters: Array, workspace: Workspace, team: Team, coupling: Coupling) -> Stepper:
    layout = workspace.layout
    shape = (layout.species, layout.columns)
    state, new, error, argument, result = (workspace.register(number).reshape(shape) for number in range(5))
    row, weight = np.zeros(at.SUM_WIDTH, dtype=np.int64), np.zeros(at.SUM_WIDTH)
    row[[at.SOURCE, at.RATE]] = 3 * layout.register, 4 * layout.register
    held = (workspace.pool, workspace.shape, parameters, row, weight)
    addresses, team_address = [array.ctypes.data for array in held], team.blocks.ctypes.data

    def rate(t: float, values: Array, _keep_alive: object = held) -> Array:
        argument[...] = values
        kernel.call(*addresses, t, 1.0, 0, 1, team_address)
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
