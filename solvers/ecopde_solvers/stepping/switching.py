"""Choose among the steppers by trying a promising one for a few steps, now and then.

Trial steps are ordinary error-controlled steps. Everything here is counted in steps and modelled
cost and kept in `step_state`, so a run makes the same choices on any machine and after a resume.
"""

import functools
import math
from collections.abc import Callable, Sequence

from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.stepper import Stepper

Radius = Callable[[Stepper], float]
SETTLED, WARMING_UP, MEASURING = range(3)
TRIAL_STEPS = 12  # enough for the step to find its length, and again to measure it
WORTHWHILE_GAIN = 1.2  # a smaller one may be chance, and would make the choice flicker
HOPELESS = 0.7  # of the incumbent's speed: a trial that is slower after warming up is cut short
SURE_GAIN = 12  # a costlier stepper that promises less must wait longer, so that a failed trial loses little
REVIEW_COST = 6e6  # modelled nanoseconds between reviews; shorter runs have nothing to gain
MOST_STEPS_BETWEEN_REVIEWS = 4096  # the stability limit is brought up to date at each
GREATEST_CHANGE = 0.7  # relative change in one step beyond which no method follows the solution
CHANGE_PER_ERROR = 10  # and a method of order p allows about this times tolerance^(1/p)
SWIFT = 0.2  # relative change in one step at which a lower order gains no speed, and its trial costs accuracy
GREATEST_HOPE = 1000  # times the present step
CREEPING = 1e-4  # relative change in one step so small that something unforeseen holds it back
OFTEN_REJECTED = 0.25  # of all steps: the rate has corners, as from a limiter, so a high order gains nothing
NEAR_STABILITY_LIMIT = 0.3  # of the longest stable step; shorter steps are held back by accuracy


def review(
    methods: Sequence[Stepper],
    step_state: Array,
    next_stop: float,
    radius: Radius,
    reaction_radius: Callable[[], float],
) -> None:
    """Updates the choice of stepper in `step_state`, and the step count at which to review again.

    `radius` gives the fastest rate of the transport that a stepper takes explicitly, and `reaction_radius` that of
    the reactions.
    """
    index, phase = int(step_state[at.STEPPER]), step_state[at.TRIAL_PHASE]
    steps = step_state[at.STEPS_TRIED] - step_state[at.MARK_STEPS]
    mean_step = max(step_state[at.TIME] - step_state[at.MARK_TIME], 1e-300) / max(steps, 1)
    speed = mean_step / methods[index].cost
    step, best = step_state[at.STEP], _best_of_family(methods, index, step_state[at.STEP], radius)
    # A run need not have done much work before its first trial, if stability alone makes the next stop a long way off.
    is_first = not step_state[at.STEPS_TRIED]
    work_ahead = (next_stop - step_state[at.TIME]) / _speed(methods[index], math.inf, radius) if is_first else 0.0
    if phase == WARMING_UP and _speed(methods[best], step, radius) > HOPELESS * step_state[at.INCUMBENT_SPEED]:
        index, phase = best, MEASURING
    elif phase != SETTLED:
        phase = SETTLED
        if speed > WORTHWHILE_GAIN * step_state[at.INCUMBENT_SPEED]:
            index, step_state[at.PATIENCE] = best, 1
        else:
            step_state[at.PATIENCE] *= 2
            index = int(step_state[at.INCUMBENT])
    else:
        step_state[at.WORK_SINCE_TRIAL] += steps * methods[index].cost
        candidate = _candidate(methods, step_state, mean_step, radius, reaction_radius)
        # While more stages would do, a trial of a yet costlier method would only be against a weak incumbent.
        if candidate is None or methods[index].cost < methods[best].cost < methods[candidate].cost:
            index = best
        else:
            step_state[[at.INCUMBENT, at.INCUMBENT_SPEED, at.WORK_SINCE_TRIAL]] = index, speed, 0
            index, phase = candidate, WARMING_UP
    step_state[[at.STEPPER, at.TRIAL_PHASE]] = index, phase
    interval = _interval(methods[index]) if phase == SETTLED else TRIAL_STEPS
    if work_ahead > REVIEW_COST:
        step_state[at.WORK_SINCE_TRIAL], interval = REVIEW_COST, 2 * TRIAL_STEPS
    step_state[at.REVIEW_AT] = step_state[at.STEPS_TRIED] + interval
    step_state[[at.MARK_TIME, at.MARK_STEPS]] = step_state[[at.TIME, at.STEPS_TRIED]]


def after_new_grid(methods: Sequence[Stepper], step_state: Array, work_ratio: float) -> None:
    """A step now costs `work_ratio` times as much, and trials that failed on the old grid may succeed."""
    step_state[at.INCUMBENT_SPEED] /= work_ratio
    step_state[at.PATIENCE] = max(1, step_state[at.PATIENCE] // 2)
    if step_state[at.TRIAL_PHASE] == SETTLED:
        soon = step_state[at.STEPS_TRIED] + _interval(methods[int(step_state[at.STEPPER])])
        step_state[at.REVIEW_AT] = min(step_state[at.REVIEW_AT], soon)


def _speed(method: Stepper, step: float, radius: Radius) -> float:
    """Time for each modelled nanosecond, if accuracy allows this step."""
    return min(step, method.stability / max(radius(method), 1e-300)) / method.cost


def _best_of_family(methods: Sequence[Stepper], member: int, step: float, radius: Radius) -> int:
    """Methods that differ only in their number of stages are equally accurate, so no trial is needed among them."""
    family = [other for other, method in enumerate(methods) if method.family == methods[member].family]
    return max(family, key=lambda other: _speed(methods[other], step, radius)) if len(family) > 1 else member


def _interval(method: Stepper) -> int:
    return int(min(max(2 * TRIAL_STEPS, REVIEW_COST / method.cost), MOST_STEPS_BETWEEN_REVIEWS))


def _candidate(
    methods: Sequence[Stepper],
    step_state: Array,
    mean_step: float,
    radius: Radius,
    reaction_radius: Callable[[], float],
) -> int | None:
    """The stepper that is worth a trial now, if any. After a failed trial, the next best has its turn."""
    index, waited = int(step_state[at.STEPPER]), step_state[at.WORK_SINCE_TRIAL] / step_state[at.PATIENCE]
    if waited < REVIEW_COST / 2:
        return None
    current = methods[index]

    @functools.cache
    def is_held_back() -> bool:
        is_stiff = mean_step * (radius(current) + reaction_radius()) > NEAR_STABILITY_LIMIT * current.stability
        is_rough = step_state[at.REJECTED] > OFTEN_REJECTED * step_state[at.STEPS_TRIED]
        return bool(is_stiff or is_rough or step_state[at.CHANGE] < CREEPING)

    def hope(other: int) -> float:
        """The most that it could gain, if only stability and the solution's pace bound its step."""
        method = methods[other]
        if method.error_order < current.error_order and step_state[at.CHANGE] > SWIFT:
            return 0.0
        step = method.stability / max(radius(method), 1e-300)
        change = min(GREATEST_CHANGE, CHANGE_PER_ERROR * step_state[at.TOLERANCE] ** (1 / method.error_order))
        if method.cost > current.cost or method.error_order < current.error_order:
            step = min(step, mean_step * change / max(step_state[at.CHANGE], 1e-300))
        gain = min(step / mean_step, GREATEST_HOPE) * current.cost / method.cost
        wait = TRIAL_STEPS * method.cost * (max(1, SURE_GAIN / max(gain, 1)) if other else 1)
        return gain if method.cost <= current.cost or waited > wait else 0.0

    members = {method.family: other for other, method in enumerate(methods) if method.family != current.family}
    others = [_best_of_family(methods, member, step_state[at.STEP], radius) for member in members.values()]
    work = step_state[at.STEPS_TRIED] * current.cost
    hopes = {other: hope(other) for other in others if work >= methods[other].not_before}
    turns = sorted((other for other in hopes if hopes[other] > WORTHWHILE_GAIN), key=lambda other: -hopes[other])
    # The first method has the highest order: it may beat any other, and none beats it unless it is held back.
    if turns and not is_held_back():
        turns = [other for other in turns if other == 0 or (index and methods[other].cost < current.cost)]
    return turns[(int(step_state[at.PATIENCE]).bit_length() - 1) % len(turns)] if turns else None
