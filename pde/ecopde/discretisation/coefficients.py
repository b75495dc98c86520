"""A kernel's coefficients on a grid."""

import re
from collections.abc import Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.formulas import OfPosition
from ecopde.equations.formulas import Coefficient
from ecopde.errors import InputError
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.projection import Cells, cells_of, projected, projected_whole


def name_of(coefficient: Coefficient, setup: Setup) -> str:
    """Its expression in the user's own names, and where in the cell it is taken."""
    names = {"p": (*setup.value_names, "Lx", "Ly"), "x": ("x", "y")}
    text = re.sub(r"\b([px])\[(-?\d+)\]", lambda found: names[found[1]][int(found[2])], coefficient.name)
    if any(coefficient.shift):
        text += f" at {coefficient.shift}"
    return f"harmonic mean of {text}" if coefficient.harmonic else text


def on_cells(coefficient: Coefficient, axes: Sequence[Axis], values: Array, has_jumps: bool) -> Array:
    """At each node and one more along each axis, for the last face. Rough places get their means over a cell."""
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
        at_ends = on_nodes(coefficient, [line.clip(0, axis.length) for line, axis in zip(lines, axes)], values)
        result = np.where(np.isfinite(beyond) & (not has_jumps), beyond, at_ends)
        formula = coefficient.formula.of_position(values)
        if coefficient.harmonic and not result.min() < 0 < result.max():
            result[np.ix_(*whole)] = 1 / projected(
                OfPosition(lambda x: 1 / formula(x)), cells, has_jumps, centred=False
            )
        else:
            result[np.ix_(*whole)] = projected(OfPosition(formula), cells, has_jumps)
    for index in (index for index, axis in enumerate(axes) if axis.kind == "ring"):
        result.swapaxes(0, index)[-1] = result.swapaxes(0, index)[0]
    return _finite(result)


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
