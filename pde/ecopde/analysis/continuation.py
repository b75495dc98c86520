"""Branches of equilibria and cycles over a range, with their bifurcations."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ecopde.analysis.cycle_branches import CycleBranch, Point, cycle_branches
from ecopde.analysis.limit import Varying, explained
from ecopde.analysis.omissions import left_out
from ecopde.analysis.slow_flow import SlowFlow, frozen_for, slow_flow
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.ranges import Range, interval
from ecopde.config.setup import Setup
from ecopde.errors import InputError
from ecopde.problem import Source, setup_of
from ecopde.report import Report, named, shown
from ecopde_solvers.dynamics.arclength import distance_to
from ecopde_solvers.dynamics.branches import (
    MOST_BRANCHES,
    SAME_CURVE,
    Curve,
    Dropped,
    Event,
    all_branches,
    follow_event,
)
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.hopf import lyapunov_coefficient
from ecopde_solvers.dynamics.subspaces import Span

LOCUS_ENDINGS = {
    "stopped": "its frequency vanishes (a Bogdanov-Takens point)",
    "stuck": "it cannot be followed",
    "long": "it cannot be followed",
}


@dataclass(frozen=True)
class Branch:
    """A stretch of equilibria between special points, all stable or all not."""

    parameter: list[float]
    state: dict[str, list[float]]
    stable: bool


@dataclass(frozen=True)
class Locus:
    """A special point followed in a second parameter."""

    kind: str
    parameter: list[float]
    second: list[float]
    state: dict[str, list[float]]


@dataclass(repr=False, eq=False)
class Continuation(Report):
    """A bifurcation diagram.

    Attributes
    ----------
    varied
        The names that were varied.
    points
        The bifurcations, each with its `kind`, `parameter` and `state`.
    branches, cycles
        Stretches of equilibria that are all stable or all not, and the families of cycles.
    hysteresis
        The ranges with more than one stable equilibrium.
    curves
        The bifurcations followed in a second parameter.
    slow_flow
        If a species was varied, where its own slow motion comes to rest.
    notes
        Whatever could not be followed, where, and why; and the parts of the config that were left out.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.

    Examples
    --------
    >>> harvest = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0.1}}
    >>> sorted(branch.stable for branch in ecopde.continuation(harvest, {"h": "0.1:0.5"}).branches)
    [False, True]
    """

    varied: list[str]
    points: list[Point]
    branches: list[Branch]
    cycles: list[CycleBranch]
    hysteresis: list[list[float]]  # ranges with more than one stable equilibrium
    curves: list[Locus]
    slow_flow: SlowFlow | None
    notes: list[str]
    conserved: list[Total]
    _setup: Setup
    _spans: list[Span] = field(default_factory=list)

    def _lines(self) -> Iterator[str]:
        name = self.varied[0]
        yield from total_lines(self.conserved)
        if not self.points:
            yield f"No transition lies between {name} = {self._spans[0].start:g} and {self._spans[0].stop:g}."
        for point in self.points:
            more = f", {point.criticality}, period {shown(point.period)}" if point.criticality else ""
            yield f"{point.kind} at {name} = {point.parameter:.9g}: {shown(point.state)}{more}"
        yield from (
            f"Hysteresis: two stable states from {name} = {low:.9g} to {high:.9g}." for low, high in self.hysteresis
        )
        for family in self.cycles:
            first, *_, last = family.parameter
            yield f"Cycles from {name} = {first:.6g} to {last:.6g}, where {family.ending}."
        for curve in self.curves:
            yield f"A {curve.kind} curve spans {self.varied[1]} = {min(curve.second):.6g} to {max(curve.second):.6g}."
        for rest in self.slow_flow.equilibria if self.slow_flow else ():
            yield f"The slow flow rests at {shown(rest.state)}, with eigenvalue {shown(rest.slow_eigenvalue)}."
        yield from self.notes


def continuation(problem: Source, vary: Mapping[str, Range]) -> Continuation:
    """Follow all equilibria and cycles of the ODE limit over a range, and locate their bifurcations.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    vary
        A name and its range, as in {"K": "10:60"}. A species may be varied too: it is frozen, and its slow flow is
        reported. With a second entry, the folds, Hopf points and branch points are followed in both parameters.

    Returns
    -------
    Continuation

    Examples
    --------
    >>> harvest = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0.1}}
    >>> [(point.kind, round(point.parameter, 6)) for point in ecopde.continuation(harvest, {"h": "0.1:0.5"}).points]
    [('fold', 0.25)]
    """
    if not 1 <= len(vary or ()) <= 2:
        raise InputError('Vary one parameter, or two, as in `vary={"K": "10:60"}`.')
    setup = setup_of(problem)
    spans = {name: Span(*sorted(interval(name, spec, setup.own_names))) for name, spec in vary.items()}
    setup, full = frozen_for(setup, spans)
    family = Varying(setup, spans)
    with explained("Nothing can be continued"):
        curves, dropped, has_unfollowed = all_branches(
            family.fields, lambda share: family([share]).equilibria(family.sizes)
        )
    notes = _dropped_notes(family, dropped)
    if has_unfollowed:
        notes.append(f"Only the first {MOST_BRANCHES} branches were followed.")
    events = [event for curve in curves for event in curve.events]
    points = [_point(family, event) for event in events]
    cycles, cycle_points, cycle_notes = cycle_branches(family, list(zip(events, points)))
    points += [point for curve in curves for point in _ends(family, curve, notes)]
    branches = [branch for curve in curves for branch in _stretches(family, curve)]
    return Continuation(
        family.names,
        _distinct(points + cycle_points, family.spans[0]),
        branches,
        cycles,
        _hysteresis(branches),
        _loci(family, events, notes) if len(spans) == 2 else [],
        slow_flow(full, family.names[0], family.spans[0]) if full else None,
        notes + cycle_notes + left_out(full or setup, uses_space=False),
        totals_of(family([])),
        family.setup,
        family.spans,
    )


def _dropped_notes(family: Varying, dropped: list[Dropped]) -> list[str]:
    """One for each reason and set of species present, since a curve is met at many seeds."""
    notes: dict[tuple[str, bytes], str] = {}
    for share, state, reason in dropped:
        where = f"{shown(named(family.setup.species, state))} at {family.names[0]} = {family.spans[0].value(share):.6g}"
        notes.setdefault((reason, (state != 0).tobytes()), f"The equilibrium {where} was not followed: {reason}.")
    return list(notes.values())


def _point(family: Varying, event: Event) -> Point:
    state, share = event.subspace.state(event.point), event.point[-1]
    value, by_name = family.spans[0].value(share), named(family.setup.species, state)
    if event.kind != "hopf":
        return Point(event.kind, value, by_name)
    criticality = "degenerate"
    if not event.invasion:
        with contextlib.suppress(np.linalg.LinAlgError):
            sign = np.sign(
                lyapunov_coefficient(family.fields([share]), state, event.subspace.present, event.subspace.scales)
            )
            criticality = {-1: "supercritical", 1: "subcritical"}.get(sign, criticality)
    return Point("hopf", value, by_name, criticality, 2 * np.pi / event.frequency)


def _ends(family: Varying, curve: Curve, notes: list[str]) -> Iterator[Point]:
    """Where a species drops out of a branch, the branch without it has already reported a branch point."""
    subspace, name, species = curve.subspace, family.names[0], family.setup.species
    for point, ending in zip(curve.points[[0, -1]], curve.endings):
        value, state = family.spans[0].value(point[-1]), subspace.state(point)
        if ending in ("stuck", "long"):
            notes.append(f"A branch could not be followed beyond {name} = {value:.6g}, {shown(named(species, state))}.")
        elif isinstance(ending, int) and ending < subspace.count and 1e-6 < point[-1] < 1 - 1e-6:
            index = np.flatnonzero(subspace.present)[ending]
            if abs(point[ending]) > 1:
                notes.append(f"On one branch {species[index]} grows without bound near {name} = {value:.6g}.")
            elif not subspace.loses_invader(point):
                state[index] = 0
                notes.append(
                    f"A branch leaves the admissible region at {name} = {value:.6g}: {species[index]} turns negative."
                )
                yield Point("boundary", value, named(species, state))


def _distinct(points: list[Point], span: Span) -> list[Point]:
    """The same crossing can be met from both its branches. It is listed once, as a branch point."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.kind != "branch"):
        if not any(
            abs(span.share(point.parameter) - span.share(other.parameter)) < 1e-6
            and other.kind in (point.kind, "branch")
            and (point.kind == "hopf") == (other.kind == "hopf")
            and np.allclose(list(point.state.values()), list(other.state.values()), rtol=1e-3, atol=1e-4)
            for other in kept
        ):
            kept.append(point)
    return sorted(kept, key=lambda point: point.parameter)


def _stretches(family: Varying, curve: Curve) -> Iterator[Branch]:
    subspace, first, opening = curve.subspace, 0, curve.points[:0]
    for event in [*curve.events, None]:
        last = event.index + 1 if event else len(curve.points)
        closing = event.point[None] if event else curve.points[:0]
        points = np.vstack([opening, curve.points[first:last], closing])
        half = len(points) // 2
        middle = subspace.tracer.between(points[half - 1], points[half], 0.5) if half else points[0]
        states = np.array([subspace.state(point) for point in points])
        yield Branch(
            [family.spans[0].value(share) for share in points[:, -1]],
            dict(zip(family.setup.species, states.T.tolist())),
            family([middle[-1]]).is_stable(subspace.state(middle)),
        )
        first, opening = last, closing


def _hysteresis(branches: list[Branch]) -> list[list[float]]:
    spans = [(min(branch.parameter), max(branch.parameter)) for branch in branches if branch.stable]
    marks = sorted({end for span in spans for end in span})
    found: list[list[float]] = []
    for low, high in itertools.pairwise(marks):
        if sum(a <= low and high <= b for a, b in spans) > 1:
            if found and found[-1][1] == low:
                found[-1][1] = high
            else:
                found.append([low, high])
    return [span for span in found if span[1] - span[0] > 1e-6 * (marks[-1] - marks[0])]


def _loci(family: Varying, events: list[Event], notes: list[str]) -> list[Locus]:
    name, span = family.names[1], family.spans[1]
    here = float(family.setup.values[family.setup.value_names.index(name)])
    if not span.start <= here <= span.stop:
        raise InputError(
            f"{name} is {here:g}, outside its range. Curves start from there; change it with `Problem.replace`."
        )
    traced: list[tuple[Event, np.ndarray]] = []
    for event in events:
        start = np.append(event.point, span.share(here))
        same_kind = (points for other, points in traced if (other.subspace, other.kind) == (event.subspace, event.kind))
        if any(distance_to(points, start) < SAME_CURVE for points in same_kind):
            continue
        try:
            if event.kind == "branch" and not event.invasion:
                raise NotFound("branches that cross with the same species present need not go on crossing")
            points, endings = follow_event(event, span.share(here))
        except NotFound as error:
            where = f"{family.names[0]} = {family.spans[0].value(event.point[-1]):.6g}"
            notes.append(f"The {event.kind} point at {where} was not followed in {name}: {error}.")
            continue
        traced.append((event, points))
        for point, ending in zip(points[[0, -1]], endings):
            if why := LOCUS_ENDINGS.get(str(ending)):
                notes.append(f"The {event.kind} curve ends near {name} = {span.value(point[-1]):.4g}, where {why}.")
    return [
        Locus(
            event.kind,
            [family.spans[0].value(share) for share in points[:, -2]],
            [span.value(share) for share in points[:, -1]],
            dict(zip(family.setup.species, np.array([event.subspace.state(point) for point in points]).T.tolist())),
        )
        for event, points in traced
    ]
