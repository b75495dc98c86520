"""Which steady state a start leads to."""

import itertools
import math

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.posedness import require_sound_boundaries, require_well_posed
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import start_state
from ecopde.errors import ComputationError
from ecopde.inputs.profiles import Profile
from ecopde.patterns.equations import FEWEST_POINTS, PatternEquations
from ecopde.patterns.measures import Examined
from ecopde.patterns.runs import Stage, stages
from ecopde.progress import counter, progress_bar
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.solutions import Solution, is_moving, is_uniform, on_grid
from ecopde_solvers.patterns.system import distance, is_admissible, solved

FIRST_STAGE = 20  # in units of the reactions' time scale; each further stage is twice as long
STAGES = {1: 9, 2: 7}  # by the number of axes
NEAR = 2e-2  # of each species' size: how far a steady state may lie from a run that has all but reached it
NEAR_ON_A_SHAPE = 0.1  # a state is moved to another grid only roughly beside an edge
# How far from a steady state a start may be, and count as one. A uniform state is known to round-off.
ALREADY, ALREADY_UNIFORM = 1e-4, 1e-11
GUESS = 0.2  # how far from a steady state a start may lie, and have been meant for it
FIRST_LOOK = {1: 128, 2: 48}


def approached(equations: PatternEquations, nearest: bool, progress: bool) -> tuple[Examined, list[str]]:
    """The start if it is steady, or else the state that a run from it nears; and what the user should know of that.

    With `nearest`, it is the state to which Newton's method leads from the start.
    """
    with counter(progress, "correcting the start", "states"):
        start = equations.solution(first_state(equations, equations.setup, equations.share), equations.share)
        found = _steady(equations, solved(equations, start, within=math.inf if nearest else 2 * GUESS))
        if nearest and not found:
            raise ComputationError(
                "Newton's method found no steady state from [initial]. Give a guess nearer to one, or follow one from "
                'a stable state, as in `vary={"L": "2:20"}`.'
            )
        if found and (nearest or _is_already(equations, start, found)):
            return Examined(equations, found), []
    reached, warnings = _by_a_run(equations, progress)
    if found and not is_uniform(equations, found.state) and distance(equations, found.state, start.state) < GUESS:
        settled = on_grid(equations, reached.solution, found.points).state
        if distance(equations, found.state, settled) > GUESS:
            warnings.append("Another steady state lies near [initial], but a run leaves it. `nearest=True` finds it.")
    return reached, warnings


def _by_a_run(equations: PatternEquations, progress: bool) -> tuple[Examined, list[str]]:
    durations = [FIRST_STAGE / equations.pace * 2**k for k in range(STAGES[equations.setup.axes])]
    while sum(durations) < (equations.setup.end or 0):
        durations.append(2 * durations[-1])
    reached: Examined | None = None
    with progress_bar(progress, sum(durations), "running towards it") as on_progress:
        for stage in stages(equations.setup, durations):
            on_progress(stage.end)
            reached = _reached(equations, stage, reached)
            if reached and reached.spectrum.is_stable is not False:  # a run can linger beside a saddle
                return reached, []
    if reached:
        return reached, ["The run stays beside an unstable state: its start lacks the disturbance that would grow."]
    return _by_newton(equations, stage)


def _reached(equations: PatternEquations, stage: Stage, earlier: Examined | None) -> Examined | None:
    """The steady state beside which this stage of the run ends, if any. It may be the `earlier` one."""
    if distance(equations, stage.states[-1], stage.states[-len(stage.states) // 4]) > NEAR:
        return None
    last = _followable(equations, stage.states[-1])
    near = NEAR_ON_A_SHAPE if equations.setup.model.edges else NEAR
    found = _steady(equations, solved(equations, last, within=2 * near))
    if not found or distance(equations, found.state, last.state) > near:
        return None
    if earlier and distance(equations, found.state, on_grid(equations, earlier.solution, found.points).state) < ALREADY:
        return earlier
    return Examined(equations, found)


def _by_newton(equations: PatternEquations, stage: Stage) -> tuple[Examined, list[str]]:
    unsettled = f"A run from [initial] had not settled by t = {stage.end:.3g}"
    guesses = {"mean": stage.states.mean(axis=0), "last state": stage.states[-1]}
    for (name, guess), time_step in itertools.product(guesses.items(), (math.inf, 1 / equations.pace)):
        if found := _steady(equations, solved(equations, _followable(equations, guess), time_step)):
            return Examined(equations, found), [f"{unsettled}, so Newton's method found this state from its {name}."]
    raise ComputationError(
        f"{unsettled}, and Newton's method found no steady state from its mean. Give a start nearer to one, "
        'or follow one from a smaller domain, as in `vary={"L": "2:20"}`. For a pattern that travels, use `waves`.'
    )


def first_state(equations: PatternEquations, setup: Setup, share: float) -> Array:
    """The start of this `setup`, on the grid that it needs."""

    def on(points: tuple[int, ...]) -> Array:
        return start_state(setup, Scheme(equations.order, equations.axes(share, points)))

    grids = [start.grid for start in setup.initial.values() if isinstance(start, Profile) and start.grid]
    start = on((FIRST_LOOK[setup.axes],) * setup.axes)
    if grids and not equations.has_own_grid:  # an earlier result is steady on its own grid
        start = on(equations.affordable(tuple(max(axis.points, FEWEST_POINTS[2]) for axis in grids[0])))
    else:
        for _ in range(1 if setup.has_random_start else 3):
            start = on(equations.points_for(equations.solution(start, share)))
    axes = equations.axes(share, start.shape[1:])
    require_well_posed(setup, axes, equations.terms(share, start.shape[1:]), start)
    require_sound_boundaries(setup, axes, np.zeros(1))
    return start


def _is_already(equations: PatternEquations, start: Solution, found: Solution) -> bool:
    space = tuple(range(1, start.state.ndim))
    if (start.state.any(axis=space) & ~found.state.any(axis=space)).any():
        return False  # a rare invader is no round-off, and must be given its chance
    allowed = ALREADY_UNIFORM if is_uniform(equations, found.state) else ALREADY
    return distance(equations, found.state, start.state) < allowed


def _followable(equations: PatternEquations, state: Array) -> Solution:
    """The run's grid is kept, unless the solvers want a finer one."""
    solution = equations.solution(state, equations.share)
    wanted = equations.points_for(solution)
    if aligned := equations.aligned(solution):
        return aligned
    if equations.has_own_grid or equations.setup.model.edges:  # a run's grid for a shape is far finer than Newton needs
        return on_grid(equations, solution, wanted)
    return on_grid(equations, solution, equations.affordable(tuple(map(max, wanted, solution.points))))


def _steady(equations: PatternEquations, solution: Solution | None) -> Solution | None:
    if solution is None or not is_admissible(equations, solution) or is_moving(equations, solution):
        return None
    return solution
