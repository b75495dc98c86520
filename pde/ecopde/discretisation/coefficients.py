"""A kernel's coefficients on a grid."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.formulas import Coefficient
from ecopde.errors import InputError
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh

SUBCELLS = {1: 32, 2: 6}  # samples along each axis of a cell in which a coefficient may jump


def name_of(coefficient: Coefficient, setup: Setup) -> str:
    """Its expression in the user's own names, and where in the cell it is taken."""
    names = {"p": (*setup.value_names, "Lx", "Ly"), "x": ("x", "y")}
    text = re.sub(r"\b([px])\[(-?\d+)\]", lambda found: names[found[1]][int(found[2])], coefficient.name)
    if any(coefficient.shift):
        text += f" at {coefficient.shift}"
    return f"harmonic mean of {text}" if coefficient.harmonic else text


def on_cells(coefficient: Coefficient, axes: Sequence[Axis], values: Array, averaged: bool) -> Array:
    """At each node and one more along each axis, for the last face. If `averaged`, the mean over a cell's width."""
    subcells = SUBCELLS[len(axes)] if averaged else 1

    def at(offsets: tuple[float, ...], clip: bool) -> Array:
        lines = []
        for axis, shift, offset in zip(axes, coefficient.shift, offsets):
            line = axis.nodes[0] + (np.arange(axis.points + 1) + shift + offset) * axis.spacing
            if axis.kind == "ring":
                line %= axis.length
            lines.append(line.clip(0, axis.length) if clip else line)
        return on_nodes(coefficient, lines, values)

    total, inverses, negatives = (np.zeros([axis.points + 1 for axis in axes]) for _ in range(3))
    samples = list(itertools.product((np.arange(subcells) + 0.5) / subcells - 0.5, repeat=len(axes)))
    with np.errstate(all="ignore"):
        for offsets in samples:
            sample = at(offsets, clip=averaged)
            sample = np.where(np.isfinite(sample), sample, at(offsets, clip=True))
            total, inverses, negatives = total + sample, inverses + 1 / sample, negatives + (sample < 0)
        one_signed = coefficient.harmonic & (negatives % len(samples) == 0)
        result = np.where(one_signed, len(samples) / inverses, total / len(samples))
    if not np.isfinite(result).all():
        raise InputError("[equations]: a coefficient is not finite somewhere in the domain. Check its ends first.")
    return result


def on_nodes(coefficient: Coefficient, lines: list[Array], values: Array) -> Array:
    """Shaped by the positions along each axis."""
    return np.broadcast_to(coefficient.formula(None, values, 0.0, mesh(lines)), [len(line) for line in lines])
