"""Growth against wavenumber, and the resonance chart."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecopde.analysis.dispersion import Dispersion
from ecopde.analysis.modes import Modes
from ecopde.errors import ComputationError
from ecopde.figures.panels import edges
from ecopde.figures.style import BLUE, GREEN, GREY, ORANGE, canvas, colour
from ecopde.orbits.floquet import Floquet
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Band

KINDS = {"synchronous": ORANGE, "period-doubling": BLUE, "complex": GREEN, "turing": ORANGE, "wave": BLUE}
SAMPLES = 400
CHART_PIXELS = 900
NO_CYCLE = "#E4E4E4"


def floquet_figure(result: Floquet) -> Figure:
    if result.chart:
        return _chart(result)
    problem = result._problem
    if not (problem and result._setup and result._modes and result.period):
        raise ComputationError(f"There is nothing to draw. {result.message}")
    q, sizes = result._curve(SAMPLES)
    figure = canvas(10 if result.bands else 6.5, 3.8, result._setup.title)
    panels = figure.subplots(1, 1 + bool(result.bands), squeeze=False)[0]
    panels[0].semilogy(q, np.maximum(sizes, 1e-300), color="black", linewidth=1.1)
    panels[0].axhline(1, color=GREY, linewidth=0.8)
    _finish(panels[0], q[-1], result.bands, [(mode.q, abs(mode.multipliers[0])) for mode in result.modes])
    panels[0].set(ylabel="size of the multipliers", ylim=(min(0.05, 0.5 / sizes.max()), 2.5 * sizes.max()))
    if result.bands:
        _by_length(panels[1], result._modes, result.bands, q, sizes[:, 0])
    return figure


def dispersion_figure(result: Dispersion) -> Figure:
    figure = canvas(6.5, 3.8, result._setup.title)
    axes = figure.subplots()
    if result._by_length:
        _growth_by_length(axes, result)
        return figure
    q, values = result._curve(SAMPLES)
    axes.plot(q, values.real, color="black", label="growth rate")
    if values.imag.any():
        axes.plot(q, np.abs(values.imag), ":", color=colour(2), label="frequency")
    axes.axhline(0, color=GREY, linewidth=0.8)
    _finish(axes, result._reach, result.bands, [(mode.q, mode.eigenvalues[0].real) for mode in result.modes])
    axes.set_ylabel("leading eigenvalue")
    return figure


def _growth_by_length(axes: Axes, result: Dispersion) -> None:
    """Between ends that admit no sinusoids, growth is known against L and not against wavenumber."""
    lengths, rates = np.transpose(result._by_length)
    here = result._setup.lengths[0]
    longest = 3 * max(result.critical_length or 0, here)
    axes.plot(lengths, rates, color="black")
    axes.axhline(0, color=GREY, linewidth=0.8)
    for window in (window for window in result.windows if not window.stable):
        axes.axvspan(window.L_min, window.L_max or longest, color=ORANGE, alpha=0.22, linewidth=0)
    if result.eigenvalues:
        axes.plot(here, result.eigenvalues[0].real, "o", color="black", markerfacecolor="white", label="this domain")
        axes.legend(loc="lower right")
    size = max(abs(rates.max()), abs(rates[-1]), *(abs(value.real) for value in result.eigenvalues[:1]))
    axes.set(xlabel="L (unstable where shaded)", ylabel="growth rate", xlim=(0, longest), ylim=(-3 * size, 1.3 * size))


def _finish(axes: Axes, reach: float, bands: Sequence[Band], modes: list[tuple[float, float]]) -> None:
    seen = set()
    for band in bands:
        label = band.kind if band.kind not in seen else None
        axes.axvspan(band.q_min, band.q_max or reach, color=KINDS[band.kind], alpha=0.22, linewidth=0, label=label)
        seen.add(band.kind)
    if inside := [mode for mode in modes if mode[0] <= reach]:
        axes.plot(
            *zip(*inside), "o", color="black", markerfacecolor="white", markersize=4, label="modes of this domain"
        )
    axes.set(xlabel="wavenumber q", xlim=(0, reach))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))


def _by_length(axes: Axes, modes: Modes, bands: Sequence[Band], q: Array, sizes: Array) -> None:
    longest = 3 * modes.products[0] / (bands[-1].q_max or q[-1])
    lengths = np.linspace(0, longest, CHART_PIXELS)[1:]
    leading = np.max([np.interp(product / lengths, q, sizes, right=0) for product in modes.products[:40]], axis=0)
    axes.semilogy(lengths[leading > 0], leading[leading > 0], color="black", linewidth=1.1)
    axes.axhline(1, color=GREY, linewidth=0.8)
    for window in modes.windows(bands):
        if not window.stable and window.L_min < longest:
            axes.axvspan(window.L_min, window.L_max or longest, color=GREY, alpha=0.25, linewidth=0)
    axes.set(xlabel=f"L {modes.ends} (unstable where shaded)", ylabel="leading spatial multiplier", xlim=(0, longest))
    axes.set_ylim(min(0.05, 0.5 / sizes.max()), 2.5 * sizes.max())


def _chart(result: Floquet) -> Figure:
    """Each length is coloured by its lowest unstable mode, so the tongues of mode 1 lie in front."""
    assert result._setup and result._modes
    rows, products = sorted(result.chart, key=lambda row: row.value), result._modes.products[:40]
    criticals = [row.critical_length for row in rows if row.critical_length]
    longest = 3 * float(np.median(criticals)) if criticals else (result._setup.lengths or (100.0,))[0]
    values = np.array([row.value for row in rows])
    gap = (values[-1] - values[0]) / (2 * len(values)) or 0.5
    borders = edges(values, values[0] - gap, values[-1] + gap)
    figure = canvas(7.5, 4.8, result._setup.title)
    axes = figure.subplots()
    for row, low, high in zip(rows, borders, borders[1:]):
        if not row.period:
            axes.axhspan(low, high, color=NO_CYCLE, linewidth=0)
        for band in row.bands:
            top = band.q_max or math.inf
            for n, product in enumerate(products[products < longest * top], 1):
                left, right = product / top, min(product / band.q_min if band.q_min else longest, longest)
                corners = [left, right, right, left], [low, low, high, high]
                axes.fill(*corners, color=KINDS[band.kind], linewidth=0, antialiased=False, zorder=1 + 1 / n)
    kinds = dict.fromkeys(band.kind for row in rows for band in row.bands)
    handles = [Patch(color=KINDS[kind], label=kind) for kind in kinds]
    handles += [Patch(facecolor="white", edgecolor=GREY, label="stable cycle")]
    if any(not row.period for row in rows):
        handles.append(Patch(color=NO_CYCLE, label="no cycle"))
    axes.set(xlabel=f"L {result._modes.ends}", ylabel=result.varied, xlim=(0, longest), ylim=borders[[0, -1]])
    axes.legend(handles=handles, ncols=5, loc="lower right", bbox_to_anchor=(1, 0.99))
    return figure
