"""Every admissible equilibrium of the ODE limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.basins import LyapunovFunction, lyapunov_function, separatrices, window
from ecopde.analysis.limit import mean_start, ode_limit, through_start, typical_sizes
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.setup import Setup
from ecopde.kinetics.local import NEUTRAL, Kinetics
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array


@dataclass(frozen=True)
class Equilibrium:
    state: State
    eigenvalues: list[complex] | None  # None where the equations are not differentiable
    type: str
    stable: bool
    recovery_rate: float | None


@dataclass(repr=False, eq=False)
class Equilibria(Report):
    """The equilibria of the ODE limit.

    Attributes
    ----------
    equilibria
        Each has its `state`, `eigenvalues`, `type`, `stable` and, if stable, `recovery_rate`.
    separatrices
        For two species with several stable states, the curves that part their basins.
    lyapunov_function
        Volterra's function, where it proves that one state attracts every positive start.
    warnings
        Reasons to doubt the list.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> ecopde.equilibria(logistic).equilibria[-1].recovery_rate
    1.0
    """

    equilibria: list[Equilibrium]
    separatrices: list[dict[str, list[float]]]
    lyapunov_function: LyapunovFunction | None
    warnings: list[str]
    conserved: list[Total]
    _setup: Setup
    _local: Kinetics
    _window: Array

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        if not self.equilibria:
            yield "No admissible equilibrium was found."
        for point in self.equilibria:
            rate = f", recovery rate {shown(point.recovery_rate)}" if point.stable else ""
            yield f"{shown(point.state)}: {point.type}{rate}"
            yield f"    eigenvalues {shown(point.eigenvalues)}"
        if self.separatrices:
            yield "A saddle's stable manifold separates the basins; the figure draws it, and `separatrices` lists it."
        if self.lyapunov_function:
            yield f"The stable state attracts every positive start: {self.lyapunov_function.formula} always falls."


def equilibria(problem: Source) -> Equilibria:
    """Find all equilibria of the ODE limit with no negative density, those with species absent included.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        Its [initial] sets the order of size at which the search begins.

    Returns
    -------
    Equilibria

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> [(point.state, point.stable) for point in ecopde.equilibria(logistic).equilibria]
    [({'u': 0.0}, False), ({'u': 1.0}, True)]
    """
    setup = setup_of(problem)
    local = through_start(setup, ode_limit(setup), required=False)
    roots = local.equilibria(typical_sizes(setup))
    states = [root.state for root in roots]
    warnings = [
        f"The equilibria through {shown(named(setup.species, root.state))} are not isolated; one stands for them all."
        for root in roots
        if not root.isolated
    ]
    if warnings and mean_start(setup) is None:
        warnings.append("If a total is conserved, give [initial], which sets its value.")
    stable, box = [state for state in states if local.is_stable(state)], window(local, states, mean_start(setup))
    curves = separatrices(local, states, box) if len(stable) > 1 and not local.invariants else []
    return Equilibria(
        [described(local, state) for state in states],
        [dict(zip(setup.species, curve.tolist())) for curve in curves],
        lyapunov_function(local, stable[0]) if len(stable) == 1 and not local.invariants else None,
        warnings + left_out(setup, uses_space=False),
        totals_of(local),
        setup,
        local,
        box,
    )


def described(local: Kinetics, state: Array) -> Equilibrium:
    values, stable = local.eigenvalues(state), local.is_stable(state)
    if values is None:
        return Equilibrium(named(local.species, state), None, "singular", False, None)
    parts = np.where(np.abs(values.real) <= NEUTRAL * np.abs(values).max(initial=0), 0, values.real)
    if not (parts.size and parts.all()):
        kind = "non-hyperbolic"
    elif parts[0] > 0 > parts[-1]:
        kind = "saddle-focus" if values.imag.any() else "saddle"
    else:
        kind = f"{'stable' if stable else 'unstable'} {'focus' if values.imag.any() else 'node'}"
    return Equilibrium(
        named(local.species, state), values.tolist(), kind, stable, -float(parts[0]) if stable and parts.size else None
    )
