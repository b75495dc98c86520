"""Overviews of sweeps and of threshold searches."""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecopde.errors import InputError, suggestion
from ecopde.figures.panels import field, name_bar, space_time
from ecopde.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, YELLOW, canvas, literal
from ecopde.figures.view import View, typical_range, value_range
from ecopde.storage.reading import open_result
from ecopde.storage.result import Result
from ecopde.studies.statistics import Estimate, Replicates
from ecopde.studies.summary import Sweep
from ecopde.studies.tasks import RunSummary
from ecopde.studies.threshold import Sample, Threshold

OUTCOMES = {
    "uniform-steady": (SKY, "s"),
    "uniform-cycle": (BLUE, "o"),
    "uniform-irregular": (PURPLE, "*"),
    "stationary-pattern": (YELLOW, "D"),
    "dynamic-pattern": (ORANGE, "^"),
    "extinct": ("black", "X"),
    "surviving": (GREEN, "P"),
    "undecided": ("#BBBBBB", "o"),
    "failed": ("#8B0000", "v"),
}
FURTHER_STYLES = (("#117733", "P"), ("#882255", "d"), ("#44AA99", "p"), ("#999933", "h"), ("#332288", "<"))
THUMBNAILS, SHOWN_CYCLES = 8, 12
NEGLIGIBLE = 1e-12  # of the greatest value in a panel: the foot of a logarithmic axis
CRITICAL: dict[str, Any] = {"color": GREEN, "linestyle": "--", "label": "Floquet critical length"}
WAVE_WINDOW: dict[str, Any] = {"color": ORANGE, "alpha": 0.15, "linewidth": 0, "zorder": 0}


def sweep_figure(sweep: Sweep, view: View) -> Figure:
    names = varied_names(sweep)
    if len(view.species) > 1:
        raise InputError("`species`: a sweep's overview shows one. Draw it once for each.")
    if len(names) > 1 and (view.species or view.cmap or view.log):
        raise InputError("A regime map shows outcomes, so it takes no `species`, `cmap` or `log=True`.")
    return _along(sweep, names[0], view) if len(names) == 1 else _regime_map(sweep, names)


def varied_names(sweep: Sweep) -> list[str]:
    """With the length first, and without the seed of replicates."""
    names = [name for name in sweep.varied if name != "seed" or not sweep.replicates] or ["seed"]
    return sorted(names, key=lambda name: name != sweep.length)


def _kind(run: RunSummary) -> str:
    """Its outcome, with who is left and after how many periods it repeats."""
    kind = run.kind if run.kind in OUTCOMES else "undecided"
    return literal(f"{kind}: {run._detail}") if run._detail else kind


def _styles(runs: Sequence[RunSummary]) -> dict[str, tuple[str, str]]:
    """The colour and the marker of each kind among them. An empty habitat keeps those of extinction."""
    kinds, spare, styles = sorted(set(map(_kind, runs))), itertools.cycle(FURTHER_STYLES), {}
    for outcome, style in OUTCOMES.items():
        for kind in (kind for kind in kinds if kind.partition(":")[0] == outcome):
            styles[kind] = style if kind in (outcome, "extinct: empty habitat") else next(spare)
    return styles


def _legend(
    figure: Figure, styles: dict[str, tuple[str, str]], marks: Sequence[Artist], marker: str | None = None
) -> None:
    handles = [
        Line2D([], [], color=shade, marker=marker or mark, linestyle="", label=kind)
        for kind, (shade, mark) in styles.items()
    ]
    width = max(map(len, styles)) / 14 + 0.5  # in inches
    figure.legend(handles=[*handles, *marks], loc="outside lower center", ncols=min(8, int(7.5 / width) + 1))


def _along(sweep: Sweep, name: str, view: View) -> Figure:
    pictures = pictured_runs(sweep, name, THUMBNAILS)
    figure = canvas(11, 6 if pictures else 3.3, sweep.title)
    *above, below = figure.subfigures(
        1 + bool(pictures), 1, height_ratios=(1.15, 1)[: 1 + bool(pictures)], squeeze=False
    )[:, 0]
    if pictures:
        _thumbnails(above[0], name, pictures, view)
    known = next((list(run.mean) for run in sweep.runs if run.mean), [""])
    species = view.species[0] if view.species else known[0]
    if species not in known:
        raise InputError(f"`species`: there is no '{species}'. {suggestion(species, known)}")
    panels: dict[str, Callable[[RunSummary], float | None]] = {
        f"final spatial spread of {species}": lambda run: run.spread.get(species),
        f"least spatial mean of {species}": lambda run: run.least_mean.get(species),
        "synchrony": lambda run: run.synchrony,
        "dominant wavelength": lambda run: run.wavelength,
    }
    if not any(run.points for run in sweep.runs):
        panels = {
            f"mean {species}": lambda run: run.mean.get(species),
            f"least {species}": lambda run: run.minimum.get(species),
            "period": lambda run: run.period,
        }
    if not any(run.wavelength for run in sweep.runs) and "synchrony" in panels:
        panels = dict(list(panels.items())[:3]) | {"period": lambda run: run.period}
    replicated = bool(sweep.replicates) and name != "seed"
    grid = below.subplots(1, 3 if replicated else len(panels))
    for axes, (label, measure) in list(zip(grid, panels.items()))[: 1 if replicated else None]:
        _scatter(axes, sweep.runs, name, measure)
        axes.set_ylabel(literal(label))
    if replicated:
        _shares(grid[1], sweep.replicates, name)
        _lifetimes(grid[2], sweep, name)
    for axes in grid:
        axes.set_xlabel(literal(name))
        for line in sweep.critical_lengths:
            axes.axvline(line.critical_length, color=GREEN, linestyle="--")
        for window in sweep.wave_windows:
            axes.axvspan(*window, **WAVE_WINDOW)
    marks: list[Artist] = [Line2D([], [], **CRITICAL)] if sweep.critical_lengths else []
    if sweep.wave_windows and sweep.waves_tried_to:
        is_partial = sweep.waves_tried_to < 0.999 * max(run.values[name] for run in sweep.runs)
        reach = f" (sought up to {sweep.waves_tried_to:.3g})" if is_partial else ""
        marks.append(Patch(label=f"a travelling wave is stable{reach}", **WAVE_WINDOW))
    _legend(below, _styles(sweep.runs), marks)
    return figure


def _scatter(axes: Axes, runs: Sequence[RunSummary], name: str, measure: Callable[[RunSummary], float | None]) -> None:
    for kind, (shade, marker) in (_styles(runs) | {"failed": OUTCOMES["failed"]}).items():
        points = np.array([(run.values[name], measure(run)) for run in runs if _kind(run) == kind], float).reshape(
            -1, 2
        )
        if kind == "failed":  # along the foot of the panel, since they have no value
            axes.plot(points[:, 0], [0.03] * len(points), marker, color=shade, transform=axes.get_xaxis_transform())
        else:
            axes.plot(*points.T, marker, color=shade, markersize=5 if len(runs) < 100 else 3)
    axes.update_datalim([(run.values[name], 0) for run in runs], updatey=False)
    values = np.array([value for run in runs if (value := measure(run))])
    if len(values) and values.min() > 0 and values.max() > 1e3 * values.min():
        axes.set_yscale("log")
        if values.min() < (floor := NEGLIGIBLE * values.max()):  # a lost species would squeeze the rest into a line
            for line in axes.lines[:-1]:
                line.set_ydata(np.maximum(line.get_ydata(), floor))
            axes.set_ylim(floor / 3, 3 * values.max())
            axes.text(0.98, 0.02, f"{floor:.0e} or less", ha="right", va="bottom", transform=axes.transAxes)
    elif len(values) and values.min() >= 0:
        axes.set_ylim(-0.04 * values.max(), 1.06 * values.max())


def _bars(axes: Axes, places: Sequence[float], estimates: Sequence[Estimate], **style: Any) -> None:
    value, low, high = np.array([(e.value, e.low, e.high) for e in estimates], float).reshape(-1, 3).T
    axes.errorbar(places, value, np.abs([value - low, high - value]), marker="o", markersize=4, capsize=2, **style)


def _shares(axes: Axes, groups: Sequence[Replicates], name: str) -> None:
    groups = sorted(groups, key=lambda group: group.values[name])
    any_lost = any(group.extinct.value for group in groups)
    places = [group.values[name] for group in groups]
    if any_lost:
        _bars(axes, places, [group.extinct for group in groups], color="black", label="extinct")
    if not any_lost or any(group.patterned.value for group in groups):
        _bars(axes, places, [group.patterned for group in groups], color=ORANGE, label="patterned")
    axes.set(ylabel="share of runs, with 95% interval", ylim=(-0.04, 1.04))
    axes.legend()


def _lifetimes(axes: Axes, sweep: Sweep, name: str) -> None:
    if any(run.extinction_time for run in sweep.runs):
        _scatter(axes, sweep.runs, name, lambda run: run.extinction_time)
        axes.set_ylabel("time of extinction")
        return
    groups = sweep.replicates
    _bars(
        axes, [group.values[name] for group in groups], [group.lifetime for group in groups], color=ORANGE, linestyle=""
    )
    if bounds := [(g.values[name], g.lifetime.low) for g in groups if g.lifetime.low and not g.lifetime.value]:
        axes.plot(*zip(*bounds), "^", color=ORANGE, fillstyle="none", label="at least")
        axes.legend()
    axes.set(ylabel="mean lifetime of patterns", yscale="log" if any(g.lifetime.low for g in groups) else "linear")


def pictured_runs(sweep: Sweep, name: str, most: int) -> list[tuple[RunSummary, Result]]:
    """An even selection of those with frames in space, one for each value of this name."""
    firsts = sorted({run.values[name]: run for run in reversed(sweep.runs) if run.file and run.points}.items())
    pictures = []
    for index in np.unique(np.linspace(0, len(firsts) - 1, min(most, len(firsts))).round().astype(int)):
        run = firsts[index][1]
        with contextlib.suppress(InputError):  # the overview stands without a run that was deleted
            if (result := open_result(run.file or "")).frames > 1:
                pictures.append((run, result))
    return pictures


def _thumbnails(panel: SubFigure, name: str, pictures: list[tuple[RunSummary, Result]], view: View) -> None:
    index = view.indices(pictures[0][1])[0]
    lows, highs = zip(*((value_range if view.log else typical_range)(result, index) for _, result in pictures))
    is_line = len(pictures[0][1]._axes) == 1
    row = panel.subplots(1, len(pictures), sharey=is_line, squeeze=False)[0]
    end, scale = max(result.t[-1] for _, result in pictures), view.scale(min(lows), max(highs))
    # More cycles than this would blur into stripes.
    start = max(0, end - SHOWN_CYCLES * max((run.period for run, _ in pictures if run.period), default=end))
    start *= all(result.t[-2] > start for _, result in pictures)
    for axes, (run, result) in zip(row, pictures):
        late = dataclasses.replace(view, times=(start,))
        image = space_time(axes, result, index, late, scale) if is_line else field(axes, result, index, -1, view, scale)
        axes.set(xlabel="x", ylabel="", xticks=(0, result._axes[0].length))
        axes.set_title(f"{literal(name)} = {run.values[name]:g}\n{run._detail or _kind(run)}", fontsize=8.5)
        for label, side in zip(axes.get_xticklabels(), ("left", "right")):
            label.set_horizontalalignment(side)
    row[0].set_ylabel("t" if is_line else "y")
    if is_line:
        row[0].set_ylim(start, end)
    name_bar(panel.colorbar(image, ax=row, pad=0.01), pictures[0][1].species[index])


def _regime_map(sweep: Sweep, names: list[str]) -> Figure:
    """The commonest outcome at each pair of values and, for replicates, a share beside it."""
    axes_values = [np.unique([run.values[name] for run in sweep.runs]) for name in names[:2]]
    cells = collections.defaultdict(list)
    for run in sweep.runs:
        cells[tuple(int(np.searchsorted(v, run.values[n])) for v, n in zip(axes_values, names))].append(_kind(run))
    kinds, styles = [kind.partition(":")[0] for found in cells.values() for kind in found], _styles(sweep.runs)
    counted = "extinct" if "extinct" in kinds else "pattern"
    commonest, shares = (np.full([len(values) for values in axes_values], np.nan) for _ in range(2))
    for cell, found in cells.items():
        commonest[cell] = list(styles).index(collections.Counter(found).most_common(1)[0][0])
        shares[cell] = np.mean(
            [kind.partition(":")[0].endswith(counted) for kind in found if kind != "failed"] or np.nan
        )

    several = len(kinds) > len(cells)
    figure = canvas(10.5 if several else 7.5, 4.4, sweep.title)
    panels = figure.subplots(1, 1 + several, squeeze=False)[0]
    borders = [np.arange(len(values) + 1) - 0.5 for values in axes_values]
    shades = ListedColormap([shade for shade, _ in styles.values()])
    lines = {"edgecolors": "white", "linewidth": 0.5 * (commonest.size < 1000)}
    panels[0].pcolormesh(*borders, commonest.T, cmap=shades, vmin=-0.5, vmax=len(styles) - 0.5, **lines)
    panels[0].set_title("commonest outcome" if several else "outcome")
    if several:
        mesh = panels[1].pcolormesh(*borders, shares.T, cmap="magma_r", vmin=0, vmax=1, **lines)
        figure.colorbar(mesh, ax=panels[1])
        panels[1].set_title(f"share of runs {'that go extinct' if counted == 'extinct' else 'that stay patterned'}")
    critical = sorted(
        (line.values[names[1]], line.critical_length) for line in sweep.critical_lengths if len(names) == 2
    )
    for axes in panels:
        for axis, name, values in zip((axes.xaxis, axes.yaxis), names, axes_values):
            ticks = range(0, len(values), len(values) // 11 + 1)
            axis.set_ticks(ticks, [f"{values[k]:g}" for k in ticks])
            axis.set_label_text(literal(name))
        if critical:
            ys, xs = (
                np.interp(line, v, range(len(v)), np.nan, np.nan) for line, v in zip(zip(*critical), axes_values[::-1])
            )
            axes.plot(xs, ys, marker="o", markersize=4, markeredgecolor="white", **CRITICAL)
    _legend(
        figure,
        {kind: style for number, (kind, style) in enumerate(styles.items()) if number in commonest},
        [Line2D([], [], **CRITICAL)] if critical else [],
        "s",
    )
    return figure


def _sample_kind(sample: Sample) -> str:
    return "surviving" if sample.side == "surviving" else sample.outcome


def threshold_figure(search: Threshold) -> Figure:
    figure = canvas(7.5, 3.4, f"Threshold in {search.name}")
    axes = figure.subplots()
    levels = list(dict.fromkeys([search.below, None, search.above, *(sample.side for sample in search.samples)]))
    for sample in search.samples:
        shade, marker = OUTCOMES[_sample_kind(sample)]
        axes.plot(sample.value, levels.index(sample.side) / 2, marker, color=shade)
    brackets = [change.bracket for change in search.changes]
    for low, high in [search.bracket] if search.bracket and not brackets else brackets:
        axes.axvspan(low, high, color=GREY, alpha=0.25, linewidth=0)
    if rows := search.probabilities:
        _bars(axes, [(row.low + row.high) / 2 for row in rows], [row.probability for row in rows], color=GREEN)
        axes.set_title(f"the curve is the probability of {search.above}, from 0 to 1")
    axes.set(
        xlabel=literal(search.name), yticks=np.arange(len(levels)) / 2, yticklabels=[side or "" for side in levels]
    )
    kinds = set(map(_sample_kind, search.samples))
    _legend(figure, {kind: style for kind, style in OUTCOMES.items() if kind in kinds}, [])
    return figure
