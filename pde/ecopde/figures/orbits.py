"""Periodic orbits with their multipliers; and what a habitat sustains over a range."""

import contextlib
import math
import string
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecopde.figures.diagrams import MARKS, MOST_PANELS, shared_legend
from ecopde.figures.panels import outline
from ecopde.figures.patterns import EXAMPLES, STABILITY, scale_by_span
from ecopde.figures.style import BLUE, GREY, MAPS, ORANGE, canvas, colour, literal
from ecopde.orbits.diagram import OrbitDiagram
from ecopde.orbits.equations import OrbitEquations
from ecopde.orbits.orbit import Orbit
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle
from ecopde_solvers.cycles.multipliers import Multipliers
from ecopde_solvers.cycles.shooting import ROUGH
from ecopde_solvers.dynamics.eigenvalues import COUNT
from ecopde_solvers.dynamics.flow import NotFound

TIMES, LEAST_COLUMNS = 300, 300  # that a space-time picture shows
FURTHEST = 3  # a multiplier beyond this size is drawn there, in its own direction


def orbit_figure(result: Orbit) -> Figure:
    equations, names = result._equations, result._equations.setup.species[:MOST_PANELS]
    figure = canvas(3.6 * len(names) + 3.4, 3.4, equations.setup.title)
    panels, (times, states) = figure.subplots(1, len(names) + 1), _one_period(equations, result._cycle)
    for index, axes in enumerate(panels[:-1]):
        _picture(axes, equations, result._cycle, times, states, index)
    panels[0].set_title(f"period {result.period:.6g}")
    _unit_circle(panels[-1], np.array(result.multipliers, complex))
    panels[-1].set_title(f"multipliers: {STABILITY[result.stable]}")
    return figure


def orbit_diagram_figure(result: OrbitDiagram) -> Figure:
    """The diagram at the left; and beside it, the orbits at the lettered places with their multipliers."""
    equations, examples = result._equations, _chosen_examples(result)
    assert equations.varied
    species = equations.setup.species[:MOST_PANELS]
    figure = canvas(11.5, max(2.1 * max(len(species), len(examples)) + 0.9, 4.2), equations.setup.title)
    left, right = figure.subfigures(1, 2, width_ratios=(1.15, 1), squeeze=False)[0]
    panels = list(left.subplots(len(species), sharex=True, squeeze=False)[:, 0])
    for axes, name in zip(panels, species):
        _branches(axes, result, name)
    panels[-1].set_xlabel(literal(result.varied[0]))
    scale_by_span(panels[-1], equations.varied.span)
    grid = right.subplots(len(examples), 2, squeeze=False, width_ratios=(1.5, 1)) if examples else []
    for letter, index, (picture, circle) in zip(string.ascii_lowercase, examples, grid):
        branch, cycle = result.branches[index], result._examples[index]
        place = len(branch.parameter) // 2
        for axes, name in zip(panels, species):
            point = branch.parameter[place], branch.maximum[name][place]
            axes.plot(*point, "o", color="black", markersize=3)
            axes.annotate(letter, point, (0, 4), textcoords="offset points", ha="center", fontweight="bold")
        title = f"{letter}: {result.varied[0]} = {branch.parameter[place]:.4g}, {STABILITY[branch.stable]}"
        picture.set_title(literal(title), loc="left")
        with contextlib.suppress(NotFound), np.errstate(all="ignore"):
            shown = equations.setup.species.index(branch.present[0]) if branch.present else 0
            _picture(picture, equations, cycle, *_one_period(equations, cycle), shown)
            _unit_circle(circle, Multipliers(equations, cycle, ROUGH, COUNT).leading())
    shared_legend(figure, panels[:1])
    return figure


def _one_period(equations: OrbitEquations, cycle: Cycle) -> tuple[Array, Array]:
    """Times, and the states then. On a rectangle, the first is that at which the first species is most abundant."""
    linear = Multipliers(equations, cycle).linear
    plan, end = linear.plan.divided(math.ceil(TIMES / linear.plan.steps)), linear.stops[-1]
    times, states = [-math.inf], []
    for batch_times, batch in linear.stepping.path(plan, cycle.state, linear.stops):
        for t, state in zip(batch_times, batch):
            if t >= min(times[-1] + end / TIMES / 2, end):
                times.append(t)
                states.append(np.where(linear.inside, state, np.nan))
        if cycle.state.ndim == 3 and len(states) > 2:
            means = np.nanmean(np.array(states)[:, 0], axis=(1, 2))
            kept = sorted({int(means.argmax()), len(states) - 1})
            times, states = [-math.inf, *(times[1 + k] for k in kept)], [states[k] for k in kept]
    return np.array(times[1:]), np.array(states)


def _picture(axes: Axes, equations: OrbitEquations, cycle: Cycle, times: Array, states: Array, index: int) -> None:
    """One species: against time; in space and time; or on a rectangle, when the first species is most abundant."""
    name, grid = equations.setup.species[index], equations.scheme(cycle.share, cycle.points).axes
    if not grid:
        axes.plot(times, states[:, index], color=colour(index))
        axes.set(xlabel="t", ylabel=name)
        return
    colours = MAPS[index % len(MAPS)]
    if len(grid) == 1:
        points = (max(LEAST_COLUMNS, cycle.points[0]),)
        values = equations.moved(states[:, index], cycle.share, points)
        values = values if equations.signed[index] else values.clip(0)
        (fine,) = equations.scheme(cycle.share, points).axes
        picture = axes.pcolormesh(fine.nodes, times, values, cmap=colours, shading="gouraud", rasterized=True)
        axes.set(xlabel="x", ylabel="t")
    else:
        nodes = [axis.nodes for axis in grid]
        picture = axes.pcolormesh(*nodes, states[0, index].T, cmap=colours, rasterized=True)
        outline(axes, nodes, states[0, index])
        axes.set(xlabel="x", ylabel="y", aspect="equal")
        name = f"{name} at t = {times[0]:.3g}"
    axes.figure.colorbar(picture, ax=axes, label=name)


def _unit_circle(axes: Axes, values: Array) -> None:
    angles, sizes = np.linspace(0, 2 * np.pi, 200), np.abs(values)
    axes.plot(np.cos(angles), np.sin(angles), color=GREY, linewidth=0.8)
    placed = values / np.maximum(sizes / FURTHEST, 1)
    axes.scatter(placed.real, placed.imag, 14, np.where(sizes > 1, ORANGE, BLUE), zorder=3)
    for place, size in zip(placed[sizes > FURTHEST], sizes[sizes > FURTHEST]):
        axes.annotate(f"{size:.2g}", (place.real, place.imag), (0, 4), textcoords="offset points", ha="center")
    axes.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    axes.locator_params(nbins=3)


def _branches(axes: Axes, result: OrbitDiagram, name: str) -> None:
    for steady in result.steady:
        axes.plot(steady.parameter, steady.maximum[name], **_line_style("steady", steady.stable, "black"))
    for branch in result.branches:
        axes.plot(branch.parameter, branch.maximum[name], **_line_style("cycle", branch.stable, BLUE))
    for point in sorted(result.points, key=lambda point: point.changes_stability):
        (shade, marker), size = MARKS[point.kind], 8 if point.changes_stability else 5.5
        axes.plot(
            point.parameter, point.maximum[name], marker, color=shade, mec="white", ms=size, label=point.kind, zorder=5
        )
    axes.set_ylabel(f"greatest {name}")


def _line_style(what: str, stable: bool | None, shade: str) -> dict[str, Any]:
    style = {True: "-", False: "--", None: ":"}[stable]
    return {
        "color": shade,
        "linestyle": style,
        "linewidth": 2 if stable else 0.7,
        "label": f"{what}, {STABILITY[stable]}",
    }


def _chosen_examples(result: OrbitDiagram) -> list[int]:
    """The stretches to show: those with most species, stable ones first, and the widest."""
    branches = result.branches
    ranked = sorted(
        (k for k, branch in enumerate(branches) if branch.present),
        key=lambda k: (not branches[k].stable, -len(branches[k].present), -np.ptp(branches[k].parameter)),
    )
    return sorted(ranked[:EXAMPLES], key=lambda k: np.median(branches[k].parameter))
