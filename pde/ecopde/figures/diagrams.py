"""Bifurcation diagrams, recovery rates and optimal paths."""

import contextlib
import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecopde.analysis.continuation import Continuation
from ecopde.analysis.control import Control
from ecopde.analysis.limit import mean_start, ode_limit
from ecopde.analysis.recovery import Recovery
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError, InputError
from ecopde.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, YELLOW, canvas, colour, literal
from ecopde.simulation.run import run_into
from ecopde.storage.writing import MemoryStore
from ecopde_solvers.arrays import Array

MARKS = {
    "fold": (ORANGE, "o"),
    "hopf": (GREEN, "s"),
    "branch": (PURPLE, "D"),
    "onset": (PURPLE, "D"),
    "eckhaus": (YELLOW, "^"),
    "boundary": ("black", "X"),
    "cycle-fold": (YELLOW, "o"),
    "period-doubling": (YELLOW, "v"),
    "torus": (ORANGE, "^"),
}
MOST_PANELS = 3
ARROWS = 3  # on each stable stretch


def continuation_figure(result: Continuation) -> Figure:
    species, name = result._setup.species[:MOST_PANELS], result.varied[0]
    count = len(species) + bool(result.cycles) + bool(result.curves)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = canvas(max(3.7 * columns, 6.5), 3.1 * rows + 0.8, result._setup.title)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels[count:]:
        axes.remove()
    trajectory = _trajectory(result.slow_flow._full) if result.slow_flow else {}
    for axes, shown in zip(panels, species):
        _branches(axes, result, shown)
        if result.slow_flow:
            _slow_flow(axes, result, shown, trajectory)
    if result.cycles:
        for family in result.cycles:
            _by_stability(panels[len(species)], family.parameter, family.period, family.stable, BLUE, "cycle")
        panels[len(species)].set_ylabel("period")
    for curve in result.curves:
        panels[count - 1].plot(curve.parameter, curve.second, color=MARKS[curve.kind][0])
        panels[count - 1].set(ylabel=result.varied[1], ylim=(result._spans[1].start, result._spans[1].stop))
    span = result._spans[0]
    for axes in panels[:count]:
        axes.set(
            xlabel=name, xscale="log" if span.logarithmic and span.start > 0 else "linear", xlim=(span.start, span.stop)
        )
    shared_legend(figure, panels[:1])
    return figure


def shared_legend(figure: Figure, panels: list[Axes]) -> None:
    entries = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=int(figure.get_figwidth() / 1.3))


def _branches(axes: Axes, result: Continuation, name: str) -> None:
    for low, high in result.hysteresis:
        axes.axvspan(low, high, color=YELLOW, alpha=0.15, linewidth=0, label="hysteresis")
    for branch in result.branches:
        style: dict[str, Any] = (
            {"linewidth": 1.7, "label": "stable"}
            if branch.stable
            else {"linestyle": "--", "linewidth": 0.9, "label": "unstable"}
        )
        axes.plot(branch.parameter, branch.state[name], color="black", **style)
    for family in result.cycles:
        for extreme in (family.minimum, family.maximum):
            _by_stability(axes, family.parameter, extreme[name], family.stable, BLUE, "cycle")
    for point in result.points:
        shade, marker = MARKS[point.kind]
        axes.plot(
            point.parameter, point.state[name], marker, color=shade, markeredgecolor="white", label=point.kind, zorder=5
        )
    # A branch that runs off to huge values would flatten all that matters.
    wanted = [v for b in result.branches if b.stable for v in b.state[name]] + [p.state[name] for p in result.points]
    wanted += [value for family in result.cycles for value in family.maximum[name]]
    if wanted and 0 < 8 * max(wanted) < axes.get_ylim()[1]:
        axes.set_ylim(min(min(wanted), 0) - 0.1 * max(wanted), 2 * max(wanted))
    axes.set_ylabel(name)


def _by_stability(axes: Axes, x: list[float], y: list[float], stable: list[bool], shade: str, what: str) -> None:
    for is_stable, group in itertools.groupby(range(len(x)), stable.__getitem__):
        first, *rest = group
        part = slice(max(first - 1, 0), first + len(rest) + 1)
        axes.plot(
            x[part], y[part], "-" if is_stable else ":", color=shade, label=f"{'' if is_stable else 'un'}stable {what}"
        )


def _trajectory(full: Setup) -> dict[str, Array]:
    if (start := mean_start(full)) is not None and full.end:
        changes = {f"initial.{name}": value for name, value in zip(full.species, start.tolist())}
        with contextlib.suppress(InputError, ComputationError):
            result = run_into(
                with_changes(full, changes | {"domain": None, "time.save_every": full.end / 20_000}), MemoryStore()
            )
            return {name: result[name] for name in full.species}
    return {}


def _slow_flow(axes: Axes, result: Continuation, name: str, trajectory: dict[str, Array]) -> None:
    assert result.slow_flow
    full, slow = result.slow_flow._full, result.varied[0]
    local = ode_limit(full)
    if trajectory:
        axes.plot(trajectory[slow], trajectory[name], color=BLUE, linewidth=3, alpha=0.55, label="full trajectory")
    for branch in (branch for branch in result.branches if branch.stable and len(branch.parameter) > ARROWS + 2):
        values = branch.state | {slow: branch.parameter}
        for k in np.linspace(1, len(branch.parameter) - 2, ARROWS + 2).astype(int)[1:-1]:
            rate = local.rates(np.array([values[species][k] for species in full.species]))[full.species.index(slow)]
            ahead = k + (1 if rate * (values[slow][k + 1] - values[slow][k]) > 0 else -1)
            arrow = {"arrowstyle": "-|>", "color": "black", "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
            axes.annotate(
                "", (values[slow][ahead], values[name][ahead]), (values[slow][k], values[name][k]), arrowprops=arrow
            )
    for rest in result.slow_flow.equilibria:
        style: dict[str, Any] = {
            "color": "black",
            "markerfacecolor": "black" if rest.stable else "white",
            "markersize": 10,
            "zorder": 6,
        }
        axes.plot(
            rest.state[slow], rest.state[name], "*", label=f"{'' if rest.stable else 'un'}stable rest point", **style
        )


def recovery_figure(result: Recovery) -> Figure:
    if not result.samples:
        raise ComputationError(f"There is nothing to draw. {result.message}")
    figure = canvas(3.7 * (2 + bool(result.by_second)), 3.6, result._title)
    panels = figure.subplots(1, 2 + bool(result.by_second))
    values = [sample.parameter for sample in result.samples]
    end = [] if result.critical is None or result.kind == "boundary" else [result.critical]
    panels[0].plot(values + end, [sample.rate for sample in result.samples] + [0] * len(end), color="black")
    panels[0].set(ylabel="recovery rate", ylim=(0, None))
    for index, name in enumerate(result.noise):
        if all(variances := [sample.variance[name] for sample in result.samples]) and min(variances) > 0:
            panels[1].semilogy(values, variances, color=colour(index), label=name)
    panels[1].set_ylabel("variance under weak noise")
    for axes in panels[:2]:
        axes.set_xlabel(result.varied[0])
        if result.warning:
            axes.axvspan(result.peak, result.critical, color=YELLOW, alpha=0.15, linewidth=0, label="warning")
        if result.critical is not None:
            axes.axvline(result.critical, color=ORANGE, linestyle="--", label=result.kind)
    if result.by_second:
        rows = np.array([(row.value, row.warning) for row in result.by_second], float).T
        panels[2].plot(*rows, "o-", color=BLUE)
        scales = ["log" if (line > 0).all() and line.max() > 50 * line.min() else "linear" for line in rows]
        panels[2].set(
            xlabel=literal(result.varied[1]), ylabel="width of the warning", xscale=scales[0], yscale=scales[1]
        )
    shared_legend(figure, list(panels[:2]))
    return figure


def control_figure(result: Control) -> Figure:
    if not result.steady_states:
        raise ComputationError("There is nothing to draw: no admissible steady state was found.")
    paths = result.skiba.paths if result.skiba else result.paths
    names, controls = list(result.steady_states[0].state), list(result.steady_states[0].controls)[:2]
    figure = canvas(3.9 * (1 + len(controls)), 3.8, result._title)
    plane, *panels = figure.subplots(1, 1 + len(controls))
    across, up = (names + controls)[:2]
    for index, path in enumerate(paths):
        values = path.state | path.controls
        plane.plot(values[across], values[up], color=colour(index), label=f"to {path.target}, value {path.value:.6g}")
        for axes, name in zip(panels, controls):
            axes.plot(path.t, path.controls[name], color=colour(index))
    for index, rest in enumerate(result.steady_states):
        place = [(rest.state | rest.controls)[name] for name in (across, up)]
        style = {"color": "black", "markerfacecolor": "black" if rest.saddle else "white"}
        label = "saddle" if rest.saddle else "not a saddle"
        plane.plot(*place, "o", label="singular state" if rest.singular else label, **style)
        plane.annotate(str(index), place, xytext=(5, 4), textcoords="offset points")
    for path in paths[: 1 if len(names) > 1 else None]:
        start = [(path.state | path.controls)[name][0] for name in (across, up)]
        plane.plot(*start, "D", color=GREY, label="Skiba point" if result.skiba else "start")
    plane.set(xlabel=across, ylabel=up)
    for axes, name in zip(panels, controls):
        axes.set(xlabel="t", ylabel=name)
        if paths and max(path.t[-1] for path in paths) > 1e4 * paths[0].t[1] > 0:
            axes.set_xscale("symlog")
        axes.set_xlim(0, None)
    shared_legend(figure, [plane])
    return figure
