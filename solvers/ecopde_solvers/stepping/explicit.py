"""Explicit Runge-Kutta methods, written as stage lists and laid out for the fused kernel.

A stage evaluates k = step * f(source) and, row by row, forms weighted sums of k and earlier values.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.cache import cached
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.workspace import KernelWorkspace
from ecopde_solvers.stepping.stepper import Stages, Stepper

Terms = dict[str, float]
START, RESULT, ERROR, COARSE = "start", "result", "error", "coarse"
# Modelled nanoseconds: a rate and its sums for each unknown, calling the kernel, and controlling a step
UNKNOWN_COST, STAGE_COST, STEP_COST = 1.0, 30.0, 100.0


@dataclass(frozen=True)
class Stage:
    """Evaluates `rate` = step*f(t + time*step, `source`), and then forms the `sums`. Values are known by name."""

    time: float
    source: str
    rate: str
    sums: dict[str, Terms]  # by target, in the order in which they are formed


@dataclass(frozen=True)
class Method:
    """Its stages leave RESULT, ERROR and optionally COARSE, a cruder estimate that tempers the other."""

    order: int
    stability: float  # the real interval (-stability, 0) is stable
    stages: Sequence[Stage]

    @functools.cached_property
    def registers(self) -> dict[str, int]:
        """A register for each value. A sum overwrites a term that is no longer needed, since that is in cache."""
        actions: list[tuple[str, Sequence[str]]] = []  # what is written, and what is read for it
        for stage in self.stages:
            actions += [(stage.rate, []), *((target, list(terms)) for target, terms in stage.sums.items())]
            actions.append((START, [stage.source]))  # other rows read the source until the stage is over
        last_read = {name: index for index, (_, names) in enumerate(actions) for name in names}
        assigned, kept = {START: 0, RESULT: 1}, (START, RESULT, ERROR, COARSE)
        free: list[int] = []
        count = len(assigned)
        for index, (written, names) in enumerate(actions):
            free += [assigned[name] for name in names if last_read[name] == index and name not in (written, *kept)]
            if written not in assigned:
                assigned[written], count = (free.pop(), count) if free else (count, count + 1)
        return assigned

    @property
    def register_count(self) -> int:
        return max(self.registers.values()) + 1

    @functools.cached_property
    def tables(self) -> tuple[Array, Array]:
        """Register numbers and weights, a row for each sum."""
        rows = [(stage, target, terms) for stage in self.stages for target, terms in stage.sums.items()]
        numbers = np.zeros((len(rows), at.SUM_WIDTH), dtype=np.int64)
        weights = np.zeros(numbers.shape)
        for number, weight, (stage, target, terms) in zip(numbers, weights, rows):
            number[[at.SOURCE, at.RATE, at.TARGET]] = [self.registers[n] for n in (stage.source, stage.rate, target)]
            number[[at.TERM_COUNT, at.SUM_COUNT]] = len(terms), len(stage.sums)
            number[at.TERMS :][: len(terms)] = [self.registers[name] for name in terms]
            weight[at.STAGE_TIME] = stage.time
            weight[at.TERMS :][: len(terms)] = list(terms.values())
        return numbers, weights

    def in_pool(self, size: int) -> tuple[Array, Array, tuple[int, int]]:
        """The tables, with offsets for registers of this size; and those of the two error estimates."""
        numbers, weights = self.tables
        terms = numbers * size
        terms[:, at.TERM_COUNT : at.TERMS] = numbers[:, at.TERM_COUNT : at.TERMS]
        error = self.registers[ERROR]
        return terms, weights, (error * size, self.registers.get(COARSE, error) * size)


def dop853_stepper(workspace: KernelWorkspace) -> Stepper:
    method = dop853()
    cost = cost_of(len(method.stages), workspace)
    return Stepper("dop853", method.order, method.stability, cost, lambda _: laid_out(method, workspace))


def cost_of(stages: int, workspace: KernelWorkspace) -> float:
    """Modelled nanoseconds a step."""
    return stages * (UNKNOWN_COST * workspace.state.size + STAGE_COST) + STEP_COST


def laid_out(method: Method, workspace: KernelWorkspace) -> Stages:
    return Stages(workspace.kernel.function, workspace.kernel.constants, *method.in_pool(workspace.layout.register))


@functools.cache
def _dop853_tableau() -> Array:
    """Rows of A, then the weights and the two error estimators, of Hairer, Norsett and Wanner's DOP853."""

    def from_scipy() -> bytes:
        from scipy.integrate import DOP853

        return np.vstack([DOP853.A, DOP853.B, DOP853.E5[:12], DOP853.E3[:12]]).tobytes()

    return np.frombuffer(cached("dop853", from_scipy)).reshape(15, 12)  # importing scipy.integrate is slow


@functools.cache
def dop853() -> Method:
    """Order 8. The best choice unless stability, rather than accuracy, limits the step."""
    tableau = _dop853_tableau()

    def rates(row: Array) -> Terms:
        return {f"k{j}": float(weight) for j, weight in enumerate(row) if weight}

    values = [START, *(f"y{j}" for j in range(1, 12)), RESULT]
    stages = [
        Stage(math.fsum(tableau[j]), values[j], f"k{j}", {values[j + 1]: {**rates(row), START: 1.0}})
        for j, row in enumerate(tableau[1:13])
    ]
    # The cruder estimate differs from the step itself in three rates only.
    coarse = rates(tableau[14] - tableau[12]) | {RESULT: 1.0, START: -1.0}
    stages[-1].sums.update({ERROR: rates(tableau[13]), COARSE: coarse})
    for early, late in ((6, 7), (6, 8), (9, 10), (9, 11)):
        _begin_early(stages, early, late)
    return Method(8, 6.39, stages)


def _begin_early(stages: Sequence[Stage], early: int, late: int) -> None:
    """Let one stage add up what it already can of a later one's sums, while those terms are in cache."""
    known = {START, *(stage.rate for stage in stages[: early + 1])}
    for target, terms in stages[late].sums.items():
        part = {name: weight for name, weight in terms.items() if name in known}
        if len(part) > 3:  # fewer would not repay storing it
            stages[early].sums[target] = part
            stages[late].sums[target] = {target: 1.0} | {n: weight for n, weight in terms.items() if n not in part}
