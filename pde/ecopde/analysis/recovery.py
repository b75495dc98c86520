"""The recovery rate along a parameter: its peak, and the transition that its fall warns of."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ecopde.analysis.limit import Varying, chosen_state, explained, typical_sizes
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.ranges import Range, grid_values, interval
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import InputError
from ecopde.kinetics.local import Kinetics
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.branches import events_on, scales_of
from ecopde_solvers.dynamics.subspaces import Span, Subspace

USUAL_NOISE = 0.01
PLATEAU = 1e-9  # relative difference within which rates are the same
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class RecoverySample:
    parameter: float
    rate: float
    state: State
    variance: State


@dataclass(frozen=True)
class WarningRow:
    value: float
    peak: float | None
    peak_rate: float | None
    critical: float | None
    kind: str | None
    warning: float | None


@dataclass(repr=False, eq=False)
class Recovery(Report):
    """The recovery rate along a parameter.

    Attributes
    ----------
    varied, message
        The names that were varied, and the finding in words.
    peak, peak_rate
        Where the rate is greatest, and its value there.
    critical, kind
        Where stability ends, and how: "hopf", "fold", "branch" or "boundary".
    warning
        The distance from the peak to the transition.
    samples, noise
        The rate, the state and its variance along the way, for noise of this strength.
    by_second
        The same findings for each value of a second parameter.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.
    warnings
        The parts of the config that were left out.

    Examples
    --------
    >>> harvest = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0.1}}
    >>> round(ecopde.recovery(harvest, {"h": "0.16:0.5"}).samples[0].rate, 6)
    0.6
    """

    varied: list[str]
    message: str
    peak: float | None = None
    peak_rate: float | None = None
    critical: float | None = None
    kind: str | None = None  # hopf, fold, branch or boundary
    warning: float | None = None  # the distance from the peak to the transition
    noise: State = field(default_factory=dict)  # the strength for which variances are given
    samples: list[RecoverySample] = field(default_factory=list)
    by_second: list[WarningRow] = field(default_factory=list)
    conserved: list[Total] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _title: str = ""

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        yield self.message
        for row in self.by_second:
            found = {"peak": row.peak, "transition": row.critical, "warning": row.warning}
            yield f"{self.varied[1]} = {row.value:g}: {shown(found)}"


def recovery(problem: Source, vary: Mapping[str, Range]) -> Recovery:
    """Follow the recovery rate of a stable equilibrium along a parameter, to the transition that its fall warns of.

    The rate is minus the greatest real part of an eigenvalue.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    vary
        A name and its range, as in {"K": "11:50"}. A second entry lists values to repeat that for.

    Returns
    -------
    Recovery

    Examples
    --------
    >>> harvest = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0.1}}
    >>> found = ecopde.recovery(harvest, {"h": "0.1:0.5"})
    >>> found.kind, round(found.critical, 6)
    ('fold', 0.25)
    """
    if not 1 <= len(vary or ()) <= 2:
        raise InputError('Vary one parameter, as in `vary={"K": "11:50"}`, and at most a second as a list of values.')
    setup, ((name, spec), *second) = setup_of(problem), vary.items()
    span = Span(*interval(name, spec, setup.own_names))
    others = [(other, value) for other, values in second for value in grid_values(other, values, setup.own_names)]
    result = _along(setup, name, span)
    result.warnings = left_out(setup, uses_space=False, uses_noise=True)
    result.varied += [other for other, _ in second]
    for other, value in others:
        row = _along(with_changes(setup, {other: value}), name, span)
        result.by_second.append(WarningRow(value, row.peak, row.peak_rate, row.critical, row.kind, row.warning))
    return result


def _along(setup: Setup, name: str, span: Span) -> Recovery:
    family = Varying(setup, {name: span})
    local, name = family([0.0]), family.names[0]
    stable = [root.state for root in local.equilibria(typical_sizes(family.setup)) if local.is_stable(root.state)]
    result = Recovery([name], "", conserved=totals_of(local), _title=setup.title)
    if not stable:
        result.message = (
            f"No equilibrium is stable at {name} = {span.start:g}, so there is no recovery rate. Start where one is."
        )
        return result
    state = chosen_state(family.setup, local, stable)
    subspace = Subspace(family.fields, local.signed | (state != 0), scales_of([state]))
    if not subspace.is_invariant:
        subspace = Subspace(family.fields, np.ones(len(state), bool), subspace.scales)

    def rate(point: Array) -> float:
        return -float(np.linalg.eigvals(_linearised(family([point[-1]]), subspace.state(point))).real.max())

    with explained("The equilibrium could not be followed"):
        points, result.kind, end = _stable_part(subspace, subspace.point(state, 0.0))
    last = span.value(points[-1, -1])
    result.critical = last if result.kind else None
    if (peak := _peak(subspace, points, rate)) is not None:
        result.peak, result.peak_rate = span.value(peak[-1]), rate(peak)
        result.warning = abs(last - result.peak) if result.kind else None
        points = np.array(sorted([*points, peak], key=lambda point: point[-1]))
    strengths = setup.noise if setup.noise.any() else np.full(len(state), USUAL_NOISE)
    result.noise = named(setup.species, strengths)
    result.samples = [
        _sample(family, subspace, point, strengths) for point in points if rate(point) > 1e-8 * rate(points[0])
    ]
    top = (
        f"The recovery rate peaks at {name} = {result.peak:.9g}, at {shown(result.peak_rate)}."
        if result.peak is not None
        else ""
    )
    ending = (
        f"Stability ends at {name} = {last:.9g} ({result.kind})."
        if result.kind
        else f"There is no transition up to {name} = {last:.6g}{end}."
    )
    warning = f" The rate falls for {shown(result.warning)} beforehand: that is the warning." if result.warning else ""
    result.message = f"{top or 'The recovery rate has no peak inside the range.'} {ending}{warning}"
    return result


def _stable_part(subspace: Subspace, start: Array) -> tuple[Array, str | None, str]:
    """The branch up to its first transition, the kind of that, and otherwise why the branch ends."""
    tangent = subspace.tracer.tangent(start)
    points, ending = subspace.tracer.trace(start, tangent * np.sign(tangent[-1]))
    if events := events_on(subspace, points):
        return np.vstack([points[: events[0].index + 1], events[0].point]), events[0].kind, ""
    if isinstance(ending, int) and ending < subspace.count and abs(points[-1, ending]) < 1:
        return points, "branch" if subspace.loses_invader(points[-1]) else "boundary", ""
    return points, None, "" if ending == subspace.count else ", beyond which the equilibrium could not be followed"


def _peak(subspace: Subspace, points: Array, rate: Callable[[Array], float]) -> Array | None:
    """By golden section, which does not mind a corner. On a plateau it is where the fall begins."""
    rates = np.array(list(map(rate, points)))
    level = rates.max() * (1 - PLATEAU)
    best = int(np.flatnonzero(rates >= level)[-1])
    if len(points) < 2:
        return None

    def at(place: float) -> Array:
        index = min(int(place), len(points) - 2)
        return subspace.tracer.between(points[index], points[index + 1], place - index)

    low, high = float(max(best - 1, 0)), float(min(best + 1, len(points) - 1))
    if best and rates[best - 1] >= level and rate(at(best - 0.5)) <= rates[best] * (1 + PLATEAU):
        return (
            None if high == best else subspace.tracer.locate(points[best], points[best + 1], lambda p: rate(p) - level)
        )
    while high - low > 1e-12:
        left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        low, high = (left, high) if rate(at(left)) < rate(at(right)) else (low, right)
    return max(at(low), at(high), key=rate) if 1e-5 < low < len(points) - 1 - 1e-5 else None


def _linearised(local: Kinetics, state: Array) -> Array:
    """The Jacobian, for the changes that keep every conserved total."""
    return local.restricted(local.jacobian(state))


def _sample(family: Varying, subspace: Subspace, point: Array, strengths: Array) -> RecoverySample:
    """With weak noise du = strength*u*dW, the stationary covariance C solves J C + C J' + Q = 0.

    Where a total is conserved, the noise is taken on condition that it leaves the total alone.
    """
    local, state, names = family([point[-1]]), subspace.state(point), family.setup.species
    matrix, (columns, rows), noise = _linearised(local, state), local.directions(), np.diag((strengths * state) ** 2)
    if local.invariants:
        shared = local.invariants.weights @ noise
        noise = noise - shared.T @ np.linalg.pinv(shared @ local.invariants.weights.T) @ shared
    covariance = columns @ solve_continuous_lyapunov(matrix, -rows @ noise @ rows.T) @ columns.T
    rate, variances = -float(np.linalg.eigvals(matrix).real.max()), named(names, np.diag(covariance).clip(0))
    return RecoverySample(family.spans[0].value(point[-1]), rate, named(names, state), variances)
