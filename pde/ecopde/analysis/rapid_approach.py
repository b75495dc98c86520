"""One stock whose control enters linearly, as in Clark's fishery: singular states and the most rapid approach.

With the rate F + G*c and the payoff A + B*c, the value of a path is a constant plus the discounted integral of a
function W of the stock alone (Spence and Starrett 1975). The best path therefore climbs W as fast as it can.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from ecopde.analysis.control_results import OptimalPath, Skiba, SteadyState
from ecopde.analysis.limit import typical_sizes
from ecopde.config.setup import ControlProblem, Setup
from ecopde.equations.formulas import LinearControl
from ecopde_solvers.arrays import Array

DECADES, SAMPLES = 7, 4001  # of the search for stocks, on each side of the typical size
HORIZON = 25  # discounting times, after which nothing counts
PATH_POINTS, LINE_POINTS = 200, 33


class RapidApproach:
    def __init__(self, setup: Setup, table: ControlProblem, formulas: LinearControl) -> None:
        ((self.control, low, high),), (self._stock,) = table.bounds, setup.species
        self._bounds = low.value if low else -math.inf, high.value if high else math.inf
        self._formulas, self._values, self._discount = formulas, setup.values, table.discount.value
        self.text = dict(formulas.text)
        self._stocks = typical_sizes(setup)[0] * np.logspace(-DECADES, DECADES, SAMPLES)
        if setup.signed[0]:
            self._stocks = np.concatenate([-self._stocks[::-1], self._stocks])
        found = [*self._singular_states(), *self._rests_on_bounds()]
        if not setup.signed[0] and self._gain(self._stocks[0])[0] < 0:
            found += self._extinction()
        self.steady_states = sorted(found, key=lambda rest: -rest.state[self._stock])

    def paths(self, start: float) -> list[OptimalPath]:
        """To each steady state that can be reached, the most valuable first."""
        found = (self._path(start, target) for target in range(len(self.steady_states)))
        return sorted((path for path in found if path), key=lambda path: -path.value)

    def skiba(self, low: float, high: float) -> Skiba | None:
        """The start between these two at which the best steady state changes."""
        starts = np.linspace(low, high, LINE_POINTS)
        for (left, first), (right, second) in itertools.pairwise((start, self.paths(start)) for start in starts):
            if not (first and second) or first[0].target == second[0].target:
                continue
            targets = first[0].target, second[0].target

            def lead(start: float, targets: tuple[int, int] = targets) -> float:
                a, b = (self._path(start, target) for target in targets)
                return a.value - b.value if a and b else 1e300 * (bool(a) - bool(b))

            start = float(brentq(lead, left, right, xtol=1e-12 * (high - low)))
            paths = [path for target in targets if (path := self._path(start, target))]
            return Skiba({self._stock: start}, paths[0].value, paths)
        return None

    def _terms(self, stock: Array | float) -> Array:
        """Shaped (value or derivative, payoff or rate, constant or factor of the control, ...)."""
        assert self._formulas.terms
        return self._formulas.terms.everywhere(np.array([stock]), self._values)

    def _gain(self, stock: Array | float) -> Array:
        assert self._formulas.gain
        return self._formulas.gain.everywhere(np.array([stock]), self._values)

    def _under(self, control: float, stock: Array | float) -> Array:
        """Shaped (value or derivative, payoff or rate, ...)."""
        terms = self._terms(stock)
        return terms[:, :, 0] + control * terms[:, :, 1]

    def _fastest(self, stock: float, direction: float) -> float:
        """The bound that moves the stock that way."""
        return self._bounds[1] if self._terms(stock)[0, 1, 1] * direction > 0 else self._bounds[0]

    def _falling_zeros(self, function: Callable[[Array | float], Array]) -> list[float]:
        values = function(self._stocks)
        brackets = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
        zeros = [float(brentq(function, *self._stocks[k : k + 2], xtol=1e-300, rtol=1e-14)) for k in brackets]
        return [zero for zero, k in zip(zeros, brackets) if abs(function(zero)) <= 1e-6 * values[k]]  # or it is a pole

    def _singular_states(self) -> list[SteadyState]:
        found = []
        for stock in self._falling_zeros(lambda stock: self._gain(stock)[0]):
            (_, b), (free, push) = self._terms(stock)[0]
            if self._bounds[0] <= -free / push <= self._bounds[1]:
                found.append(self._described(stock, -free / push, -b / push, [], singular=True))
        return found

    def _rests_on_bounds(self) -> list[SteadyState]:
        """Where it would pay to move the stock further, and the control cannot."""
        found = []
        for bound in filter(math.isfinite, self._bounds):
            for stock in self._falling_zeros(lambda stock, bound=bound: self._under(bound, stock)[0, 1]):  # type: ignore[misc]
                if self._fastest(stock, self._gain(stock)[0]) == bound:
                    payoff_slope, decay = self._under(bound, stock)[1]
                    price, eigenvalues = payoff_slope / (self._discount - decay), [self._discount - decay, decay]
                    found.append(self._described(stock, bound, price, eigenvalues, singular=False))
        return found

    def _extinction(self) -> list[SteadyState]:
        """If the last of the stock is worth more taken than left, and it can be taken."""
        rare = self._stocks[0]
        (_, b), (free, push) = self._terms(rare)[0]
        control = self._fastest(rare, -1)
        if not free + push * control < 0:
            return []
        holding = control if self._terms(0.0)[0, 1, 1] == 0 and math.isfinite(control) else 0.0
        return [self._described(0.0, holding, -b / push, [], singular=False)]

    def _described(self, stock: float, control: float, price: float, rates: list[float], singular: bool) -> SteadyState:
        concave = bool(self._gain(stock or self._stocks[0])[1] <= 0)
        state, prices = {self._stock: stock}, {self._stock: float(price)}
        return SteadyState(
            state, {self.control: float(control)}, prices, list(map(complex, rates)), True, concave, singular
        )

    def _path(self, start: float, target: int) -> OptimalPath | None:
        rest = self.steady_states[target]
        goal, holding, price = rest.state[self._stock], rest.controls[self.control], rest.shadow_prices[self._stock]
        lasting, control = self._under(holding, goal)[0, 0] / self._discount, self._fastest(start, goal - start)
        if math.isinf(control) or start == goal:
            # An impulse earns B/G for each unit by which it moves the stock.
            value = lasting + quad(lambda stock: np.divide(*self._terms(stock)[0, :, 1]), start, goal)[0]
            t, stocks, prices = np.zeros(1), np.array([start]), -np.divide(*self._terms(np.array([start]))[0, :, 1])
        else:
            moved = self._moved(start, goal, control)
            if moved is None:
                return None
            t, stocks, earned = moved
            value = earned[-1] + math.exp(-self._discount * t[-1]) * lasting
            # Hamilton, Jacobi and Bellman: discount*V = payoff + price*rate
            payoffs, rates = self._under(control, stocks)[0]
            to_come = (value - earned) * np.exp(self._discount * t)
            is_moving = (np.abs(rates) > 1e-4 * np.abs(rates).max()) & (self._discount * t < HORIZON / 3)
            prices = np.divide(self._discount * to_come - payoffs, rates, out=np.full(len(t), price), where=is_moving)
        held = [t[-1], t[-1] + (t[-1] or 1 / self._discount) / 2]  # a stretch at rest closes the path
        return OptimalPath(
            target,
            float(value),
            [*t.tolist(), *map(float, held)],
            {self._stock: [*stocks.tolist(), goal, goal]},
            {self.control: [*np.full(len(t), holding if start == goal else control).tolist(), holding, holding]},
            {self._stock: [*prices.tolist(), price, price]},
        )

    def _moved(self, start: float, goal: float, control: float) -> tuple[Array, Array, Array] | None:
        """Times, stocks and the discounted payoff so far, under a constant control; None if it never arrives."""
        between = np.linspace(start, goal, PATH_POINTS)[:-1]
        if (self._under(control, between)[0, 1] * (goal - start) <= 0).any():
            return None

        def rates(t: float, both: Array) -> list[float]:
            payoff, rate = self._under(control, both[0])[0]
            return [rate, math.exp(-self._discount * t) * payoff]

        def arrival(_: float, both: Array) -> float:
            return (goal - both[0]) / (goal - start) - 1e-10

        arrival.terminal = True  # type: ignore[attr-defined]
        size = 1e-13 * np.array([abs(goal - start), np.abs(self._under(control, between)[0, 0]).max() / self._discount])
        path = solve_ivp(
            rates,
            (0, HORIZON / self._discount),
            [start, 0],
            "LSODA",
            None,
            True,
            arrival,
            rtol=1e-11,
            atol=size + 1e-300,
        )
        t = np.linspace(0, path.t[-1], PATH_POINTS)
        stocks, earned = path.sol(t)
        return t, stocks, earned
