"""Phase planes: nullclines, flow, equilibria, separatrices and the cycle."""

import contextlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecopde.analysis.basins import window
from ecopde.analysis.cycle import Cycle, Periodic, reached
from ecopde.analysis.equilibria import Equilibria, equilibria
from ecopde.errors import ComputationError
from ecopde.figures.style import BLUE, GREEN, ORANGE, PURPLE, canvas, colour
from ecopde.problem import Problem
from ecopde_solvers.arrays import Array

GRID = 240
ORBIT_POINTS = 1500


def equilibria_figure(result: Equilibria) -> Figure:
    figure = canvas(6.8, 4.6, result._setup.title)
    orbit = None
    if any(point.type == "unstable focus" or point.type == "saddle-focus" for point in result.equilibria):
        with contextlib.suppress(ComputationError):  # the plane is worth drawing without a cycle
            orbit = reached(result._setup, result._local)
    _plane(figure.subplots(), result, orbit.orbit.states(ORBIT_POINTS)[1].T if isinstance(orbit, Periodic) else None)
    return figure


def cycle_figure(result: Cycle) -> Figure:
    found = equilibria(Problem(result._setup))
    if not result._orbit:
        return equilibria_figure(found)
    t, states = result._orbit.states(ORBIT_POINTS)
    figure = canvas(10.5, 3.9, f"{result._setup.title}; period {result.period:.6g}")
    left, right = figure.subplots(1, 2)
    for index, name in enumerate(result._setup.species):
        left.plot(t, states[:, index], color=colour(index), label=name)
    spans_decades = (states.min(axis=0) > 0).all() and (states.max(axis=0) > 1e3 * states.min(axis=0)).any()
    left.set(xlabel="t", ylabel="density", xlim=(0, t[-1]), yscale="log" if spans_decades else "linear")
    left.legend()
    _plane(right, found, states.T)
    return figure


def _plane(axes: Axes, result: Equilibria, orbit: Array | None) -> None:
    """With more than two species it is a projection, which has no flow or nullclines."""
    local, box = result._local, result._window
    if orbit is not None:
        states = [np.array(list(point.state.values())) for point in result.equilibria]
        box = window(local, [*states, orbit.min(axis=1), orbit.max(axis=1)], None, margin=0.1)
    lines = [np.linspace(low + 1e-9 * (high - low), high, GRID) for low, high in box.T[:2]]
    handles = []
    if len(local.species) == 1:
        axes.plot(lines[0], local.rates(lines[0][None])[0], color=BLUE)
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set(xlabel=local.species[0], ylabel="rate of change")
    else:
        axes.set(xlabel=local.species[0], ylabel=local.species[1], xlim=box[:, 0], ylim=box[:, 1])
    if len(local.species) == 2:
        rates = np.ma.masked_invalid(local.rates(np.array(np.meshgrid(*lines))))
        axes.streamplot(
            lines[0], lines[1], rates[0], rates[1], color="#CCCCCC", linewidth=0.6, arrowsize=0.7, density=0.9
        )
        for name, rate, shade in zip(local.species, rates, (BLUE, ORANGE)):
            if rate.min() < 0 < rate.max():
                axes.contour(*lines, rate, [0], colors=shade, linewidths=1.2)
                handles.append(Line2D([], [], color=shade, label=f"{name} nullcline"))
    for curve in result.separatrices:
        line = axes.plot(*curve.values(), "--", color=PURPLE, linewidth=1.6, label="separatrix")
    handles += line if result.separatrices else []
    if orbit is not None:
        handles += axes.plot(*orbit[:2], color=GREEN, linewidth=2, label="cycle", clip_on=False)
    for stable, label, fill in ((False, "unstable", "white"), (True, "stable", "black")):
        if points := [[*point.state.values(), 0][:2] for point in result.equilibria if point.stable == stable]:
            style: dict[str, Any] = {
                "color": "black",
                "markerfacecolor": fill,
                "clip_on": False,
                "zorder": 5,
                "label": label,
            }
            handles += axes.plot(*np.transpose(points), "o", **style)
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
