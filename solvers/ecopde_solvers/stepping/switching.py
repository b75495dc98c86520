"""Choose among a system's steppers by trying the neighbouring one for a few steps, now and then.

Trial steps are ordinary error-controlled steps. Everything here is counted in steps and modelled
cost and kept in `control`, so a run makes the same choices on any machine and after a resume.
"""

from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.system import System

SETTLED, WARMING_UP, MEASURING = range(3)
TRIAL_STEPS = 12
WORTHWHILE_GAIN = 1.2
LEAST_WAIT = 2e7  # modelled nanoseconds; runs shorter than this have nothing to gain


def review(system: System, control: Array, radius: float) -> None:
    """Updates the choice of stepper and the step count at which to review again."""
    rung, phase = int(control[at.STEPPER]), control[at.TRIAL_PHASE]
    attempts = control[at.ATTEMPTS] - control[at.MARK_ATTEMPTS]
    work = attempts * system.stepper(rung).cost
    mean_step = (control[at.TIME] - control[at.MARK_TIME]) / max(attempts, 1)
    speed = mean_step / system.stepper(rung).cost
    if phase == WARMING_UP:
        phase = MEASURING
    elif phase == MEASURING:
        phase = SETTLED
        won = speed > WORTHWHILE_GAIN * control[at.INCUMBENT_SPEED]
        control[at.PATIENCE] = 1 if won else 2 * control[at.PATIENCE]
        rung = rung if won else int(control[at.INCUMBENT])
    else:
        control[at.WORK_SINCE_TRIAL] += work
        candidate = _candidate(system, control, rung, mean_step, radius)
        if candidate is not None:
            control[[at.INCUMBENT, at.INCUMBENT_SPEED, at.WORK_SINCE_TRIAL]] = rung, speed, 0
            rung, phase = candidate, WARMING_UP
    interval = TRIAL_STEPS
    if phase == SETTLED:
        interval = int(min(max(2 * TRIAL_STEPS, LEAST_WAIT / system.stepper(rung).cost), 4096))
    control[[at.STEPPER, at.TRIAL_PHASE, at.REVIEW_AT]] = rung, phase, control[at.ATTEMPTS] + interval
    control[[at.MARK_TIME, at.MARK_ATTEMPTS]] = control[[at.TIME, at.ATTEMPTS]]


def _candidate(system: System, control: Array, rung: int, mean_step: float, radius: float) -> int | None:
    waited = control[at.WORK_SINCE_TRIAL] / control[at.PATIENCE]
    if waited < 0.5 * LEAST_WAIT:
        return None
    cost = system.stepper(rung).cost
    if rung > 0:
        lower = system.stepper(rung - 1)
        could_be_faster = lower.stability / lower.cost > WORTHWHILE_GAIN * radius * mean_step / cost
        # With only reactions to bound the step, take turns at trying both neighbours.
        its_turn = rung + 1 == len(system.ladder) or int(control[at.PATIENCE]).bit_length() % 2 == 0
        if could_be_faster and its_turn:
            return rung - 1
    if rung + 1 < len(system.ladder):
        higher = system.stepper(rung + 1).cost
        # To pay, the dearer step must be longer in proportion, and still follow the solution.
        if control[at.CHANGE] * higher / cost < 0.7 and waited > TRIAL_STEPS * higher:
            return rung + 1
    return None
