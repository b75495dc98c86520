"""Explicit Runge-Kutta methods, written as stage lists and laid out for the fused kernel.

A stage evaluates k = step * f(source) and, row by row, forms target = own * k + sum of terms.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.cache import cached
from ecopde_solvers.compiled import slots as at

Terms = dict[str, float]
START, RESULT, ERROR, COARSE = "start", "result", "error", "coarse"


@dataclass(frozen=True)
class Stage:
    time: float
    source: str
    rate: str
    target: str
    own: float
    terms: Terms


@dataclass(frozen=True)
class Method:
    name: str
    order: int
    error_order: int
    stability: float  # the real interval (-stability, 0) is stable
    stages: Sequence[Stage]
    estimates: tuple[Terms, Terms]  # the error, and optionally a cruder one that tempers it

    @functools.cached_property
    def _rows(self) -> list[Stage]:
        """The stages and then the estimates, with each stage's own rate as one more term."""
        rows = [
            Stage(s.time, s.source, s.rate or s.target, s.target, 0, s.terms | {s.rate or s.target: s.own})
            for s in self.stages
        ]
        fine, coarse = self.estimates
        return [
            *rows,
            Stage(0, START, ERROR, ERROR, 0, fine),
            Stage(0, START, ERROR, COARSE if coarse else ERROR, 0, coarse),
        ]

    @functools.cached_property
    def registers(self) -> dict[str, int]:
        """A register for each value, reusing those whose last reader has passed."""
        last_read = {name: index for index, row in enumerate(self._rows) for name in (row.source, *row.terms)}
        # Other threads may still be reading the last stage's source while the estimates are written.
        last_read |= dict.fromkeys((ERROR, COARSE, self.stages[-1].source), len(self._rows))
        assigned = {START: 0, RESULT: 1}
        live: dict[str, int] = {}
        for index, row in enumerate(self._rows):
            live = {name: register for name, register in live.items() if last_read[name] >= index}
            for name in (row.target, row.rate):
                if name not in assigned:
                    live[name] = assigned[name] = min(set(range(2, len(live) + 3)) - set(live.values()))
        return assigned

    @property
    def register_count(self) -> int:
        return max(self.registers.values()) + 1

    @functools.cached_property
    def tables(self) -> tuple[Array, Array]:
        """Register numbers and weights: a row a stage, then a row for each estimate."""
        rows = self._rows
        numbers = np.zeros((len(rows), at.STAGE_WIDTH), dtype=np.int64)
        weights = np.zeros(numbers.shape)
        for number, weight, stage in zip(numbers, weights, rows):
            number[: at.TERM_COUNT] = [self.registers[n] for n in (stage.source, stage.rate, stage.target)]
            number[at.TERM_COUNT] = len(stage.terms)
            number[at.TERMS :][: len(stage.terms)] = [self.registers[name] for name in stage.terms]
            weight[at.STAGE_TIME] = stage.time
            weight[at.TERMS :][: len(stage.terms)] = list(stage.terms.values())
        return numbers, weights


@dataclass(frozen=True)
class Stepper:
    """What the marching loop needs to know about any method."""

    name: str
    error_order: int
    stability: float
    cost: float  # modelled nanoseconds a step. Never measured, so that runs repeat exactly.
    stage_count: int
    terms: Array
    weights: Array
    supply: Callable[[float, float, Array], None] | None = None  # (t, step, scales): steps in place of the stages


def laid_out(method: Method, register_size: int, unknowns: int) -> Stepper:
    numbers, weights = method.tables
    terms = numbers * register_size
    terms[:, at.TERM_COUNT] = numbers[:, at.TERM_COUNT]
    cost = len(method.stages) * (unknowns + 30.0) + 100
    return Stepper(method.name, method.error_order, method.stability, cost, len(method.stages), terms, weights)


def error_in_register(register_offset: int, stage_count: int) -> tuple[Array, Array]:
    """Tables for a method that leaves its own error estimate in a register."""
    terms = np.zeros((stage_count + 2, at.STAGE_WIDTH), dtype=np.int64)
    terms[stage_count:, at.TARGET] = register_offset
    return terms, np.zeros(terms.shape)


@functools.cache
def dop853_tableau() -> Array:
    """Rows of A, then the weights and the two error estimators, of Hairer, Norsett and Wanner's DOP853."""

    def from_scipy() -> bytes:
        from scipy.integrate import DOP853

        return np.vstack([DOP853.A, DOP853.B, DOP853.E5[:12], DOP853.E3[:12]]).tobytes()

    return np.frombuffer(cached("dop853", from_scipy)).reshape(15, 12)  # importing scipy.integrate is slow


@functools.cache
def dop853() -> Method:
    """Order 8. The best choice unless stability, rather than accuracy, limits the step."""
    tableau = dop853_tableau()

    def rates(row: Array) -> Terms:
        return {f"k{j}": float(weight) for j, weight in enumerate(row) if weight}

    values = [START, *(f"y{j}" for j in range(1, 12)), RESULT]
    stages = [
        Stage(math.fsum(tableau[j]), values[j], f"k{j}", values[j + 1], row[j], {**rates(row[:j]), START: 1.0})
        for j, row in enumerate(tableau[1:13])
    ]
    # The cruder estimate differs from the step itself in three rates only.
    coarse = rates(tableau[14] - tableau[12]) | {RESULT: 1.0, START: -1.0}
    return Method("dop853", 8, 8, 6.39, stages, (rates(tableau[13]), coarse))


@functools.cache
def chebyshev(degree: int) -> Method:
    """Order 4, stable for steps that grow as the square of the work. For stiff problems on rectangles.

    Damped first-order Chebyshev steps, 1 to 4 of them across the step, are extrapolated as in the
    ESERK methods of Martin-Vaquero and Kleefeld. The damping keeps the extrapolation stable.
    """
    angle = math.acosh(1 / 0.27) / degree
    shift = math.cosh(angle)
    chebyshev_at_shift = np.cosh(angle * np.arange(degree + 1))
    scale = math.sinh(angle) / (degree * math.tanh(degree * angle))
    elapsed = [scale * j * math.tanh(j * angle) / math.sinh(angle) for j in range(degree)]
    stages: list[Stage] = []
    ends = []
    for count in (1, 2, 3, 4):
        current = previous = START
        for substep in range(count):
            for j in range(degree):
                ratio = chebyshev_at_shift[j] / chebyshev_at_shift[j + 1]
                own, terms = scale / shift, {current: 1.0}
                if j:
                    own, terms = 2 * scale * ratio, {current: 2 * shift * ratio, previous: 1 - 2 * shift * ratio}
                stages.append(Stage((substep + elapsed[j]) / count, current, "", f"y{len(stages)}", own / count, terms))
                previous, current = current, stages[-1].target
        ends.append(current)
    fourth_order, third_order = (-1 / 6, 4, -27 / 2, 32 / 3), (0, 2, -9, 8)

    # The last stage yields the extrapolated result, from which the fourth sequence's end can be recovered.
    last, share = stages.pop(), fourth_order[3]
    terms = {**dict(zip(ends[:3], fourth_order)), **{name: share * weight for name, weight in last.terms.items()}}
    stages.append(Stage(last.time, last.source, "", RESULT, share * last.own, terms))
    through_result = third_order[3] / share
    error = {end: through_result * high - low for end, high, low in zip(ends[:3], fourth_order, third_order)}
    error[RESULT] = 1 - through_result
    return Method(f"chebyshev-{degree}", 4, 4, (1 + shift) / scale, stages, (error, {}))
