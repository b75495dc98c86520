"""Choose among the steppers by trying the neighbouring one for a few steps, now and then.

Trial steps are ordinary error-controlled steps. Everything here is counted in steps and modelled
cost and kept in `step_state`, so a run makes the same choices on any machine and after a resume.
"""

from collections.abc import Callable, Sequence

from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.stepper import Stepper

SETTLED, WARMING_UP, MEASURING = range(3)
TRIAL_STEPS = 12  # enough for the step to find its length, and again to measure it
WORTHWHILE_GAIN = 1.2  # a smaller one may be chance, and would make the choice flicker
REVIEW_COST = 2e7  # modelled nanoseconds between reviews; shorter runs have nothing to gain
MOST_STEPS_BETWEEN_REVIEWS = 4096  # the stability limit is brought up to date at each
GREATEST_CHANGE = 0.7  # relative change in one step beyond which no method follows the solution
CREEPING = 1e-4  # relative change in one step so small that something unforeseen holds it back
NEAR_STABILITY_LIMIT = 0.3  # of the longest stable step; shorter steps are held back by accuracy


def review(methods: Sequence[Stepper], step_state: Array, radius: float, reaction_radius: Callable[[], float]) -> None:
    """Updates the choice of stepper in `step_state`, and the step count at which to review again.

    `radius` is the fastest rate of transport. `reaction_radius` gives that of the reactions, which costs more to find.
    """
    index, phase = int(step_state[at.STEPPER]), step_state[at.TRIAL_PHASE]
    steps = step_state[at.STEPS_TRIED] - step_state[at.MARK_STEPS]
    mean_step = (step_state[at.TIME] - step_state[at.MARK_TIME]) / max(steps, 1)
    speed = mean_step / methods[index].cost
    if phase == WARMING_UP:
        phase = MEASURING
    elif phase == MEASURING:
        phase = SETTLED
        if speed > WORTHWHILE_GAIN * step_state[at.INCUMBENT_SPEED]:
            step_state[at.PATIENCE] = 1
        else:
            step_state[at.PATIENCE] *= 2
            index = int(step_state[at.INCUMBENT])
    else:
        step_state[at.WORK_SINCE_TRIAL] += steps * methods[index].cost
        candidate = _candidate(methods, step_state, mean_step, radius, reaction_radius)
        if candidate is not None:
            step_state[[at.INCUMBENT, at.INCUMBENT_SPEED, at.WORK_SINCE_TRIAL]] = index, speed, 0
            index, phase = candidate, WARMING_UP
    step_state[[at.STEPPER, at.TRIAL_PHASE]] = index, phase
    _schedule(methods, step_state)


def start_afresh(methods: Sequence[Stepper], step_state: Array) -> None:
    """On a new grid, speeds measured on the old one mean nothing. A trial under way is given up."""
    if step_state[at.TRIAL_PHASE] != SETTLED:
        step_state[at.STEPPER] = step_state[at.INCUMBENT]
    step_state[[at.TRIAL_PHASE, at.PATIENCE]] = SETTLED, 1
    _schedule(methods, step_state)


def _schedule(methods: Sequence[Stepper], step_state: Array) -> None:
    interval = TRIAL_STEPS
    if step_state[at.TRIAL_PHASE] == SETTLED:
        affordable = REVIEW_COST / methods[int(step_state[at.STEPPER])].cost
        interval = int(min(max(2 * TRIAL_STEPS, affordable), MOST_STEPS_BETWEEN_REVIEWS))
    step_state[at.REVIEW_AT] = step_state[at.STEPS_TRIED] + interval
    step_state[[at.MARK_TIME, at.MARK_STEPS]] = step_state[[at.TIME, at.STEPS_TRIED]]


def _candidate(
    methods: Sequence[Stepper], step_state: Array, mean_step: float, radius: float, reaction_radius: Callable[[], float]
) -> int | None:
    """The neighbouring stepper that is worth a trial now, if any."""
    index, waited = int(step_state[at.STEPPER]), step_state[at.WORK_SINCE_TRIAL] / step_state[at.PATIENCE]
    if waited < REVIEW_COST / 2:
        return None
    current, is_last = methods[index], index + 1 == len(methods)
    if index > 0:
        cheaper = methods[index - 1]
        could_be_faster = cheaper.stability / cheaper.cost > WORTHWHILE_GAIN * radius * mean_step / current.cost
        # With only reactions to bound the step, take turns at trying both neighbours.
        its_turn = is_last or int(step_state[at.PATIENCE]).bit_length() % 2 == 0
        if could_be_faster and its_turn:
            return index - 1
    if is_last:
        return None
    dearer = methods[index + 1]
    # To pay, the dearer step must be longer in proportion, and still follow the solution.
    could_follow = step_state[at.CHANGE] * dearer.cost / current.cost < GREATEST_CHANGE
    if not could_follow or waited < TRIAL_STEPS * dearer.cost:
        return None
    is_stiff = mean_step * (radius + reaction_radius()) > NEAR_STABILITY_LIMIT * current.stability
    is_creeping = step_state[at.CHANGE] < CREEPING
    return index + 1 if is_stiff or is_creeping else None
