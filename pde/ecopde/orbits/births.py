"""The steady states over a range, and the Hopf points at which cycles are born from them."""

import math
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.continuation import continuation
from ecopde.errors import ComputationError, InputError
from ecopde.orbits.equations import OrbitEquations
from ecopde.patterns.measures import extent
from ecopde.patterns.runs import for_a_run
from ecopde.patterns.steady import steady_branches
from ecopde.problem import Problem
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Coordinates, Cycle, Direction
from ecopde_solvers.cycles.nodes import Event, Node, Outline
from ecopde_solvers.cycles.shooting import ROUGH
from ecopde_solvers.dynamics.eigenvalues import nearest
from ecopde_solvers.patterns.solutions import on_grid
from ecopde_solvers.patterns.system import solved


@dataclass(frozen=True)
class SteadyBranch:
    """A stretch of steady states. `stable` is None if that is not determined."""

    parameter: list[float]
    minimum: dict[str, list[float]]
    maximum: dict[str, list[float]]
    stable: bool | None


def steady_states(
    equations: OrbitEquations, notes: list[str], progress: bool
) -> tuple[list[SteadyBranch], list[Event]]:
    """It adds to the notes what could not be followed."""
    try:
        return _in_space(equations, notes, progress) if equations.space else _without_space(equations, notes)
    except (ComputationError, InputError) as error:
        if not equations.setup.initial:
            raise
        notes.append(f"Steady states were not followed, so the cycles that they give birth to may be missing. {error}")
        return [], []


def _in_space(equations: OrbitEquations, notes: list[str], progress: bool) -> tuple[list[SteadyBranch], list[Event]]:
    space = equations.space
    assert space
    found, births = steady_branches(space, False, progress, needs_start=False), list[Event]()
    notes += [f"Of the steady states: {note}" for note in found.notes]
    for event in (event for event in found._events if event.kind == "hopf"):
        state, frequency = event.solution, event.eigenvalue.imag
        is_new = all(
            abs(each.node.cycle.share - state.share) + abs(each.node.cycle.period * frequency / (2 * math.pi) - 1)
            > 1e-4
            for each in births
        )
        if is_new and state.state[list(min(event.modes).group)].any():
            sizes = np.array([list(table.values()) for table in vars(extent(space, state)).values()])
            for _ in range(4):  # it was located on a finer grid than a branch needs
                state = on_grid(space, state, space.points_for(state))
            values = np.nan_to_num(space.blanked(solved(space, state) or state))
            births.append(_birth(equations, values, state.share, frequency, sizes, event.error))
    return [SteadyBranch(each.parameter, each.minimum, each.maximum, each.stable) for each in found.branches], births


def _without_space(equations: OrbitEquations, notes: list[str]) -> tuple[list[SteadyBranch], list[Event]]:
    varied, births = equations.varied, []
    assert varied
    found = continuation(
        Problem(for_a_run(equations.setup, 1, 1)), {varied.name: (varied.span.start, varied.span.stop)}
    )
    for point in (point for point in found.points if point.kind == "hopf" and point.period):
        state, share = np.array(list(point.state.values())), varied.span.share(point.parameter)
        births.append(_birth(equations, state, share, 2 * math.pi / (point.period or 1), np.tile(state, (3, 1)), 0.0))
    return [SteadyBranch(each.parameter, each.state, each.state, each.stable) for each in found.branches], births


def _birth(
    equations: OrbitEquations, state: Array, share: float, frequency: float, sizes: Array, error: float | None
) -> Event:
    """Its direction is the mode that oscillates. `sizes` are the state's minimum, maximum and mean."""
    discretisation = equations.stepping(share, state.shape[1:], ROUGH.steps).discretisation
    extended = discretisation.habitat.extended(state) if discretisation.habitat else state
    mode = nearest(discretisation.jacobian(0.0, extended), 1j * frequency, 1)[1][:, 0].reshape(state.shape)
    coordinates = Coordinates(equations, state)
    mode = mode / coordinates.scales(state) * (coordinates.present & (discretisation.weights != 0).T).T
    direction = Direction((mode / mode.flat[np.abs(mode).argmax()]).real, 0.0, 0.0)
    cycle, outline = Cycle(state, 2 * math.pi / frequency, share), Outline(sizes[0], sizes[1], sizes[2], 0 * sizes[0])
    return Event("hopf", Node(cycle, direction, {}, outline, cycle.points), frozenset(), error)
