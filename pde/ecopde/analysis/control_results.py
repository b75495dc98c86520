"""The parts of an optimal control problem's solution."""

from dataclasses import dataclass

from ecopde.report import State


@dataclass(frozen=True)
class SteadyState:
    state: State
    controls: State
    shadow_prices: State
    eigenvalues: list[complex]
    saddle: bool  # has it as many stable directions as there are states?
    concave: bool  # Arrow's test, which is local and does not prove optimality
    singular: bool = False  # is it held by a control that enters linearly, and reached in finite time?


@dataclass(frozen=True)
class OptimalPath:
    target: int  # an index into the steady states
    value: float
    t: list[float]
    state: dict[str, list[float]]
    controls: dict[str, list[float]]
    shadow_prices: dict[str, list[float]]


@dataclass(frozen=True)
class Skiba:
    state: State
    value: float
    paths: list[OptimalPath]
