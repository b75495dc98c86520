"""The cycles born at Hopf points, followed over the range."""

from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import Varying, coordinates_of
from ecopde.report import State, named
from ecopde_solvers.dynamics.branches import Event
from ecopde_solvers.dynamics.cycle_families import MOST_STEPS, CycleFamily, CycleTracer
from ecopde_solvers.dynamics.flow import NotFound

ENDINGS = {
    "stopped": "they shrink into another Hopf point",
    "long-period": "their period grows without bound, as it does on nearing a saddle",
    "stuck": "they can be followed no further",
    "long": f"the search was ended after {MOST_STEPS} steps",
}


@dataclass(frozen=True)
class Point:
    kind: str  # fold, hopf, branch, boundary, cycle-fold or period-doubling
    parameter: float
    state: State
    criticality: str | None = None  # of a Hopf point
    period: float | None = None


@dataclass(frozen=True)
class CycleBranch:
    parameter: list[float]
    period: list[float]
    minimum: dict[str, list[float]]
    maximum: dict[str, list[float]]
    stable: list[bool]
    ending: str


def cycle_branches(
    family: Varying, found: list[tuple[Event, Point]]
) -> tuple[list[CycleBranch], list[Point], list[str]]:
    """The families, the special points on them, and what could not be done."""
    branches, points, notes = [], [], []
    pending = [(event, point) for event, point in found if event.kind == "hopf"]
    while pending:
        event, hopf = pending.pop(0)
        try:
            cycles = _traced(family, event) if hopf.criticality != "degenerate" else None
            if not cycles or not cycles.orbits:
                raise NotFound("no family of limit cycles leaves it within the range")
            branches.append(_described(family, hopf, cycles))
        except NotFound as error:
            notes.append(f"At the Hopf point {family.names[0]} = {hopf.parameter:.6g}, {error}.")
            continue
        for kind, share, orbit in cycles.events:
            state = named(family.setup.species, orbit.state)
            points.append(Point(kind, family.spans[0].value(share), state, period=orbit.period))
        if cycles.ending == "stopped":
            pending = [
                (e, p)
                for e, p in pending
                if e.subspace is not event.subspace or abs(e.point[-1] - cycles.shares[-1]) > 0.03
            ]
    return branches, points, notes


def _traced(family: Varying, event: Event) -> CycleFamily:
    state = event.subspace.state(event.point)
    return CycleTracer(
        lambda share: family.fields([share]),
        lambda share: family([share]),
        lambda share: coordinates_of(family([share]), state, event.subspace.scales),
        state,
        event.point[-1],
    ).family()


def _described(family: Varying, hopf: Point, cycles: CycleFamily) -> CycleBranch:
    centre = np.array(list(hopf.state.values()))
    lows, highs = np.transpose([(centre, centre), *(orbit.extremes() for orbit in cycles.orbits)], (1, 2, 0)).tolist()
    stable = [bool(np.abs(orbit.others()).max() < 1) for orbit in cycles.orbits]
    return CycleBranch(
        [hopf.parameter, *map(family.spans[0].value, cycles.shares)],
        [hopf.period or 0, *(orbit.period for orbit in cycles.orbits)],
        dict(zip(family.setup.species, lows)),
        dict(zip(family.setup.species, highs)),
        stable[:1] + stable,
        ENDINGS.get(str(cycles.ending), "the range ends"),
    )
