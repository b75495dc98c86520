"""Steady states, waves and fronts with their spectra; and their bifurcation diagrams."""

import string
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecopde.figures.diagrams import MARKS, MOST_PANELS, shared_legend
from ecopde.figures.panels import outline
from ecopde.figures.style import BLUE, GREY, MAPS, ORANGE, SKY, canvas, colour, literal
from ecopde.patterns.diagram import PatternDiagram
from ecopde.patterns.invasion import Invasion
from ecopde.patterns.measures import Profiles, profiles
from ecopde.patterns.steady import Steady
from ecopde.patterns.stretches import PatternBranch
from ecopde.patterns.waves import Wave
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.subspaces import Span
from ecopde_solvers.patterns.solutions import on_grid
from ecopde_solvers.patterns.stability import Spectrum
from ecopde_solvers.patterns.trains import bloch_eigenvalues

STABILITY = {True: "stable", False: "unstable", None: "stability not determined"}
EXAMPLES = 3  # solutions beside a diagram
BLOCH_WORK, MOST_BLOCH_NUMBERS = 6e8, 24  # the first is their number times the cube of the unknowns: a few seconds
VISIBLE = 2e-3  # of a species' range: a front's profile is cut off where it changes by less
WIDE = 30  # the ratio of a range's ends beyond which its axis is logarithmic
SMOOTHING = 4  # points drawn for each node, since a high order needs few
UNLIKE = 8  # species whose sizes differ by more are each drawn against their own


def steady_figure(result: Steady) -> Figure:
    figure, panels = _profile_panels(result)
    _spectrum(panels[-1], np.array(result.eigenvalues))
    panels[-1].set_title(STABILITY[result.stable])
    return figure


def wave_figure(result: Wave) -> Figure:
    figure, panels = _profile_panels(result)
    panels[0].set_title(f"speed {result.speed:.4g}")
    values, spectrum = np.array(result.eigenvalues), result._spectrum
    _spectrum(panels[-1], values, "ring")
    count = int(np.clip(BLOCH_WORK / spectrum.solution.state.size**3, 1, MOST_BLOCH_NUMBERS))
    train = np.concatenate([bloch_eigenvalues(spectrum, share / count) for share in range(1, count + 1)])
    train = train[(train.real >= values.real.min()) & (np.abs(train.imag) <= 1.2 * np.abs(values.imag).max())]
    panels[-1].plot(np.tile(train.real, 2), np.append(train.imag, -train.imag), ".", color=SKY, ms=2, label="train")
    words = ["stable" if each else "unstable" for each in (result.stable, result.train_stable)]
    panels[-1].set_title("ring {}, train {}".format(*words))
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    return figure


def invasion_figure(result: Invasion) -> Figure:
    figure, panels = _profile_panels(result)
    (x,), values = result.nodes, np.array(list(result._values.values()))
    sizes = VISIBLE * np.ptp(values, axis=1, keepdims=True)
    behind, ahead = (x[(np.abs(values - values[:, [end]]) > sizes).any(axis=0)] for end in (0, -1))
    margin = 0.2 * (ahead.max() - behind.min())
    for axes in panels[:-1]:
        axes.set(xlim=(max(behind.min() - margin, x[0]), ahead.max() + margin), xlabel="x, from the front")
    times, positions = result._path
    panels[-1].plot(times, positions, color="black", label="a run")
    panels[-1].plot(times, result.speed * times, "--", color=ORANGE, label=f"speed {result.speed:.5g}")
    if result.kind != "pulled" and result.linear_speed is not None:
        panels[-1].plot(times, result.linear_speed * times, ":", color=GREY, label="linear speed")
    panels[-1].set(xlabel="t", ylabel="position of the front", title=result.kind)
    panels[-1].legend()
    return figure


def diagram_figure(result: PatternDiagram) -> Figure:
    """The diagram at the left; and beside it, solutions at the lettered places with their spectra."""
    equations, species = result._equations, result._setup.species[:MOST_PANELS]
    rows, examples = len(species) + equations.travels, _chosen_examples(result)
    figure = canvas(10.5 + 3.5 * bool(result.chart), max(2 * max(rows, len(examples)) + 0.9, 4.2), result._setup.title)
    parts = figure.subfigures(
        1, 2 + bool(result.chart), width_ratios=(1, 1, 0.7)[: 2 + bool(result.chart)], squeeze=False
    )[0]
    panels = list(parts[0].subplots(rows, sharex=True, squeeze=False)[:, 0])
    for axes, name in zip(panels, [*species, None]):
        _branches(axes, result, name)
    assert equations.varied
    panels[-1].set_xlabel(literal(result.varied[0]))
    scale_by_span(panels[-1], equations.varied.span)
    grid = parts[1].subplots(len(examples), 2, squeeze=False, width_ratios=(1.2, 1)) if examples else []
    for letter, index, (left, right) in zip(string.ascii_lowercase, examples, grid):
        branch, solution = result.branches[index], result._examples[index]
        place = len(branch.parameter) // 2
        point = branch.parameter[place], branch.maximum[species[0]][place]
        panels[0].plot(*point, "o", color="black", markersize=3)
        panels[0].annotate(letter, point, (0, 4), textcoords="offset points", ha="center", fontweight="bold")
        smooth = on_grid(equations, solution, tuple(SMOOTHING * count for count in solution.points))
        _together(left, *profiles(equations, smooth))
        verdict = STABILITY[branch.stable]
        left.set_title(literal(f"{letter}: {result.varied[0]} = {point[0]:.4g}, {verdict}"), loc="left")
        _spectrum(right, Spectrum(equations, solution).leading())
    if result.chart:
        _chart(parts[2].subplots(), result)
    shared_legend(figure, panels[:1])
    return figure


def scale_by_span(axes: Axes, span: Span) -> None:
    axes.set_xlim(span.start, span.stop)
    if 0 < WIDE * span.start < span.stop:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")


def _profile_panels(result: Profiles) -> tuple[Figure, list[Axes]]:
    """One for each species, and an empty one at the right."""
    names = list(result._values)[:MOST_PANELS]
    figure = canvas(3.5 * len(names) + 3.9, 3.3, result._setup.title)
    panels = list(figure.subplots(1, len(names) + 1))
    for index, (axes, name) in enumerate(zip(panels, names)):
        if len(result.nodes) == 2:
            _field(axes, result.nodes, name, result[name], index)
        else:
            axes.plot(result.nodes[0], result[name], color=colour(index))
            axes.set(xlabel="x", ylabel=name)
    return figure, panels


def _field(axes: Axes, nodes: list[Array], name: str, values: Array, index: int) -> None:
    picture = axes.pcolormesh(*nodes, values.T, cmap=MAPS[index % len(MAPS)], rasterized=True)
    outline(axes, nodes, values)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.figure.colorbar(picture, ax=axes, label=name, shrink=0.8)


def _together(axes: Axes, nodes: list[Array], values: dict[str, Array]) -> None:
    """All species on a line, or the first on a rectangle."""
    if len(nodes) == 2:
        _field(axes, nodes, *next(iter(values.items())), 0)
        return
    peaks = np.abs(list(values.values())).max(axis=1)
    are_unlike = peaks.any() and peaks.max() > UNLIKE * peaks[peaks > 0].min()
    for index, ((name, line), peak) in enumerate(zip(values.items(), peaks)):
        divisor = float(f"{peak:.2g}") if are_unlike and peak else 1
        axes.plot(nodes[0], line / divisor, color=colour(index), label=name if divisor == 1 else f"{name}/{divisor:g}")
    axes.set_xlabel("x")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, borderaxespad=0)


def _spectrum(axes: Axes, values: Array, label: str | None = None) -> None:
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.scatter(values.real, values.imag, 14, np.where(values.real > 0, ORANGE, BLUE), label=label, zorder=3)
    axes.set(xlabel="growth rate", ylabel="frequency")
    axes.locator_params(nbins=4)


def _branches(axes: Axes, result: PatternDiagram, name: str | None) -> None:
    """A species' greatest value; or with no name, the speed."""
    for branch in result.branches:
        heights = branch.maximum[name] if name else branch.speed
        axes.plot(branch.parameter, heights or [], **_line_style(branch))
    for point in sorted(result.points, key=lambda point: point.changes_stability):
        (shade, marker), height = MARKS[point.kind], point.maximum[name] if name else point.speed
        size = 7 if point.changes_stability or point.kind == "onset" else 4
        axes.plot(point.parameter, height or 0, marker, color=shade, mec="white", ms=size, label=point.kind, zorder=5)
    axes.set_ylabel(f"greatest {name}" if name else "speed")


def _line_style(branch: PatternBranch) -> dict[str, Any]:
    if branch.train_stable:
        return {"color": BLUE, "linewidth": 3, "label": "stable as a train"}
    if branch.stable is None:
        return {"color": "grey", "linestyle": ":", "linewidth": 1.2, "label": STABILITY[None]}
    if branch.stable:
        return {"color": "black", "linewidth": 1.8, "label": "stable"}
    return {"color": "black", "linestyle": "--", "linewidth": 0.8, "label": "unstable"}


def _chosen_examples(result: PatternDiagram) -> list[int]:
    """The stretches to show: the longest, patterned and stable first, and an unstable one for contrast."""
    branches = result.branches
    ranked = sorted(
        range(len(branches)),
        key=lambda k: (branches[k].uniform, not branches[k].stable, -len(branches[k].parameter)),
    )
    unstable = [k for k in ranked if not branches[k].stable and not branches[k].uniform]
    chosen = list(dict.fromkeys([*ranked[: EXAMPLES - 1], *unstable[:1], *ranked]))[:EXAMPLES]
    return sorted(chosen, key=lambda k: np.median(branches[k].parameter))


def _chart(axes: Axes, result: PatternDiagram) -> None:
    """A bar for each value of the second parameter."""
    rows = sorted(result.chart or [], key=lambda row: row.value)
    values = np.array([row.value for row in rows])
    height = 0.8 * np.diff(values).min() if len(rows) > 1 else 0.1 * (abs(values[0]) or 1)
    kinds = {"exists": ("#DDDDDD", "a wave exists"), "stable": (SKY, "stable on its ring")}
    for kind, (shade, label) in (kinds | {"train_stable": (BLUE, "stable as a train")}).items():
        bars = [(row.value, high - low, low) for row in rows for low, high in getattr(row, kind)]
        if bars:
            places, widths, lefts = np.transpose(bars)
            axes.barh(places, widths, height, lefts, color=shade, label=label)
    axes.set(xlabel=literal(result.varied[0]), ylabel=literal(result.varied[1]))
    if axes.patches:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
