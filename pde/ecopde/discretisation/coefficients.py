"""A kernel's coefficients on a grid."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ecopde.config.habitats import is_inside
from ecopde.config.landscape import cells_of_maps
from ecopde.config.setup import Setup
from ecopde.discretisation.formulas import OfPosition
from ecopde.equations.formulas import Coefficient
from ecopde.equations.numeric import DATA
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.projection import Cells, cells_of, projected, projected_whole, sampled_means
from ecopde_solvers.space.shape import nearest_inside

SLIVER = 1e-3  # of a cell: the mean over a smaller part is lost in the error of quadrature


def name_of(coefficient: Coefficient, setup: Setup) -> str:
    """Its expression in the user's own names, and where in the cell it is taken."""
    names = {"p": (*setup.value_names, "Lx", "Ly"), "x": ("x", "y")}
    text = re.sub(r"\b([px])\[(-?\d+)\]", lambda found: names[found[1]][int(found[2])], coefficient.name)
    if any(coefficient.shift):
        text += f" at {coefficient.shift}"
    if coefficient.side:
        text += f" where {coefficient.side.source}"
    return f"harmonic mean of {text}" if coefficient.harmonic else text


def on_cells(coefficient: Coefficient, setup: Setup, axes: Sequence[Axis]) -> Array:
    """At each node and one more along each axis, for the last face. Rough places get their means over a cell."""
    values, has_jumps = (
        np.append(setup.values, [*(axis.spacing for axis in axes), 1.0][:2]),
        traits(setup.model).has_jumps,
    )
    lines, cells, whole = [], [], []
    for axis, shift in zip(axes, coefficient.shift):
        line = axis.nodes[0] + (np.arange(axis.points + 1) + shift) * axis.spacing
        inside = np.flatnonzero((line > 0.49 * axis.spacing) & (line < axis.length - 0.49 * axis.spacing))
        is_ring = axis.kind == "ring"
        whole.append(np.arange(axis.points) if is_ring else inside)
        marks = line[whole[-1][0]] + (np.arange(2 * len(whole[-1]) + 1) - 1) * axis.spacing / 2
        cells.append(Cells(marks, axis.length) if is_ring else Cells(marks.clip(0, axis.length)))
        lines.append(cells[-1].wrapped(line))
    with np.errstate(all="ignore"):
        # Beyond an end a smooth formula goes on, which keeps the order. Any other keeps its value at the end.
        beyond = on_nodes(coefficient, lines, values)
        margin = 1e-13 if has_jumps else 0  # a jump at the very end lies outside the habitat
        within = [line.clip(margin * axis.length, (1 - margin) * axis.length) for line, axis in zip(lines, axes)]
        at_ends = on_nodes(coefficient, within, values)
        result = np.where(np.isfinite(beyond) & (not has_jumps), beyond, at_ends)
        formula = coefficient.formula.of_position(values)
        is_harmonic = coefficient.harmonic and not result.min() < 0 < result.max()
        has_data = any(name in coefficient.name for name in DATA)

        def means_of(function: Callable[..., Array]) -> Array:
            if has_data and has_maps(setup):
                return sampled_means(OfPosition(function), cells, samples_per_cell(setup, axes, coefficient.shift))
            is_centred = not (is_harmonic or has_data or coefficient.side)
            return projected(OfPosition(function), cells, has_jumps, is_centred)

        if coefficient.side:
            side = coefficient.side.of_position(values)
            shares, parts = means_of(side), means_of(lambda x: np.where(side(x), formula(x), 0.0))
            result[np.ix_(*whole)] = np.where(shares > SLIVER, parts / shares, result[np.ix_(*whole)])
        else:
            result[np.ix_(*whole)] = 1 / means_of(lambda x: 1 / formula(x)) if is_harmonic else means_of(formula)
    if setup.model.edges:
        result = continued(result, setup, [line.clip(0, axis.length) for line, axis in zip(lines, axes)])
    for index in (index for index, axis in enumerate(axes) if axis.kind == "ring"):
        result.swapaxes(0, index)[-1] = result.swapaxes(0, index)[0]
    return _finite(result)


def has_maps(setup: Setup) -> bool:
    """Is some parameter read from one?"""
    return any(key.startswith("parameters.") and data.letters == "xy" for key, data in setup.landscape.data.items())


def samples_per_cell(setup: Setup, axes: Sequence[Axis], shift: Sequence[float] = (0, 0)) -> list[int]:
    """Along each axis, enough to meet every cell of the finest map. On its own grid, that is its own values."""
    counts, finest = [], cells_of_maps(setup.landscape.data, setup.lengths) or (0, 0)
    for axis, cells, offset in zip(axes, finest, shift):
        fits = cells and (cells % axis.points == 0 or axis.points % cells == 0)
        count = math.ceil(cells / axis.points) if fits else max(math.ceil(2 * cells / axis.points), 3)
        counts.append(2 * count if fits and offset % 1 else count)
    return counts


def continued(values: Array, setup: Setup, lines: list[Array]) -> Array:
    """A formula need have no value outside the habitat. A cut cell whose centre lies there takes the nearest."""
    assert setup.habitat
    is_finite = np.isfinite(values)
    if is_finite.all() or (is_inside(setup.habitat, setup.values, mesh(lines)) & ~is_finite).any():
        return values
    return values.ravel()[nearest_inside(is_finite)]


def on_fine_grid(coefficient: Coefficient, axes: Sequence[Axis], lines: list[Array], values: Array) -> Array:
    """For the spectral method, whose products are formed at these positions along each axis."""
    cells = []
    for axis, nodes in zip(axes, lines):
        if axis.kind == "chebyshev":  # the nodes are nearly even in this angle, so smooth values stay smooth
            angles = np.arccos(1 - 2 * nodes / axis.length)
            middles = axis.length * (1 - np.cos((angles[1:] + angles[:-1]) / 2)) / 2
            edges = np.concatenate([[0], middles, [axis.length]])
            cells.append(Cells(np.append(np.column_stack([edges[:-1], nodes]), axis.length)))
        else:
            cells.append(cells_of(Axis(axis.length, len(nodes), axis.kind)))
    with np.errstate(all="ignore"):
        result = projected_whole(OfPosition(coefficient.formula.of_position(values)), cells)
    return _finite(np.broadcast_to(result, [len(nodes) for nodes in lines]))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("[equations]: a coefficient is not finite somewhere in the domain. Check its ends first.")
    return values


def on_nodes(coefficient: Coefficient, lines: list[Array], values: Array) -> Array:
    """Shaped by the positions along each axis."""
    return np.broadcast_to(coefficient.formula(None, values, 0.0, mesh(lines)), [len(line) for line in lines])
