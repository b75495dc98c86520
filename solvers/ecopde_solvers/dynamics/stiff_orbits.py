"""A cycle that is too stiff for shooting: approach it with an implicit method, and finish by collocation."""

import math

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Tracer
from ecopde_solvers.dynamics.collocation import CollocatedOrbit, Collocation, Mesh, linearised, velocities
from ecopde_solvers.dynamics.flow import Coordinates, NotFound
from ecopde_solvers.dynamics.roots import VectorField
from ecopde_solvers.dynamics.sections import returns

STEPS_AT_ONCE, MOST_ROUNDS = 2000, 30
MOST_LOOPS = 8  # in one period
MOST_RETURNS = 60  # without a repeat, after which the orbit is taken to be irregular
REPEAT = 1e-3  # of the orbit's size
ACCURACIES = (1e-7, 1e-9, 1e-10)  # of the meshes in turn
STEPS_PER_INTERVAL = 4  # of the implicit method, in the first mesh


def stiff_orbit(
    field: VectorField, confined: VectorField, coordinates: Coordinates, start: Array
) -> tuple[CollocatedOrbit, float]:
    """The stable cycle reached from the start, and its period's relative change on the last refinement."""
    t, points = _one_period(field, coordinates, start)
    phases, log_period = (t - t[0]) / (t[-1] - t[0]), math.log(t[-1] - t[0])
    mesh = Mesh(np.interp(np.linspace(0, len(t) - 1, len(t) // STEPS_PER_INTERVAL + 2), np.arange(len(t)), phases))
    values = CubicSpline(phases, points)(mesh.phases)
    for accuracy in (None, *ACCURACIES):
        if accuracy:
            finer = mesh.adapted(values, accuracy)
            mesh, values = finer, mesh.at(values, finer.phases)
        equations = Collocation(lambda _: confined, coordinates, mesh, values, 1.0)
        guess, unbounded = equations.point(values, log_period, 0), np.full(values.size + 2, np.inf)
        tracer = Tracer(equations.system, -unbounded, unbounded, tolerance=1e-8)
        found = tracer.correct(guess, np.arange(len(guess)) == len(guess) - 1)
        if not found:
            raise NotFound("collocation found no periodic orbit")
        earlier, (values, log_period, _) = log_period, equations.parts(found[0])
    orbit = CollocatedOrbit(field, coordinates, mesh, values, math.exp(log_period))
    if np.abs(orbit.others()).max(initial=0) >= 1:
        raise NotFound("the periodic orbit nearby is unstable")
    return orbit, abs(log_period - earlier)


def _one_period(field: VectorField, coordinates: Coordinates, start: Array) -> tuple[Array, Array]:
    """The times (steps,) and points (steps, species) between two passes that agree."""
    solver = LSODA(
        lambda _, point: velocities(field, coordinates, point),
        0.0,
        coordinates.point(start),
        1e300,
        first_step=1e-12,
        rtol=1e-9,
        atol=1e-9,
        jac=lambda _, point: linearised(field, coordinates, point)[1],
    )
    rows = []
    for _ in range(MOST_ROUNDS):
        for _ in range(STEPS_AT_ONCE):
            if solver.status != "running" or not np.abs(solver.y).max() < 1e100:
                raise NotFound("the orbit does not go on")
            solver.step()
            rows.append([solver.t, *solver.y])
        path = np.array(rows[len(rows) // 4 :])
        passes, steps = returns(path, int(np.ptp(path[:, 1:], axis=0).argmax()))
        gaps = np.abs(passes[-2::-1, 1:] - passes[-1:, 1:]).max(axis=1, initial=0)[:MOST_LOOPS]
        for loops in 1 + np.flatnonzero(gaps < REPEAT * np.ptp(path[:, 1:], axis=0).max())[:1]:
            period = np.vstack([passes[-1 - loops], path[steps[-1 - loops] + 1 : steps[-1] + 1], passes[-1]])
            return period[:, 0], period[:, 1:]
        if len(passes) > MOST_RETURNS:
            break
    raise NotFound("the orbit does not repeat")
