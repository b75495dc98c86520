"""py-pde's second-order differences with its compiled adaptive Runge-Kutta stepper, which is built only once."""

import numpy as np
import pde


def accuracies(target):
    return [target / 100]  # its error in space is far larger


def methods(workload):
    return ["order 2, Runge-Kutta"]


def grids(workload):
    """Each costs a compilation, so they double."""
    return [workload.grids[len(workload.grids) // 2] * 2**k for k in range(8)]


def prepare(workload, method, points, accuracy):
    w = workload
    grid = pde.CartesianGrid([[0, w.length]] * w.axes, points, periodic=w.boundary == "periodic")
    cross = f"{w.c}*d_dx(u)*d_dx(v)" if w.c else "0"
    equations = {
        "u": f"laplace(u) + {cross} + u*(1 - u) - u*v/(u + {w.H})",
        "v": f"laplace(v) - {cross} + {w.k}*(u/(u + {w.H}) - {w.r})*v",
    }
    nodes = grid.axes_coords[0]
    start = pde.FieldCollection([pde.ScalarField(grid, a, label=n) for a, n in zip(w.start_on(nodes), "uv")])
    solver = pde.solvers.RungeKuttaSolver(pde.PDE(equations), backend="numba", adaptive=True, tolerance=accuracy)
    step = solver.make_stepper(start, 1e-3)

    def solve():
        state, frames = start.copy(), [start.data]
        for before, after in zip(w.times, w.times[1:]):
            step(state, before, after)
            frames.append(state.data.copy())
        return nodes, np.swapaxes(frames, 0, 1)

    return solve
