"""What in the input could fall between nodes or steps: jumps and narrow peaks, anywhere in space and time.

Two grids that both miss a feature agree with each other. So features are sought in the formulas and the tables
themselves, by interval arithmetic.
"""

import contextlib
import functools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.intervals import Interval, bounds
from ecopde.equations.numeric import DATA, SWITCHES, evaluate
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled.slots import SWITCH_MARGIN
from ecopde_solvers.space import scanning

ARITHMETIC = ("sum", "product", "minus")
LINES = 32  # along which a formula of several variables is scanned, besides its envelope over them all
TIME = -1  # in place of the number of an axis
POINT = 1e-7  # of the length: a narrower patch is round-off, where a formula only touches its threshold


class Feature(NamedTuple):
    """A peak, a dip or a patch: its width along one axis, and its place on that axis."""

    width: float = math.inf
    place: float = math.nan


class Formula(NamedTuple):
    """A tree with the values that it uses, and no others, so that a sweep finds its features in a cache.

    `extents` has the length of each axis, and then the time to look to.
    """

    tree: Node
    values: tuple[tuple[int, float], ...]
    extents: tuple[float, ...]

    def bounds_along(self, axis: int, lines: int) -> scanning.Bounds:
        """Line 0 is the envelope over all other variables. On any further line they have fixed, scattered values."""
        shares = np.outer(np.sqrt([2, 3, 5]), np.arange(1, lines)) % 1
        lows = [extent * np.append(0, each) for extent, each in zip(self.extents, shares)]
        highs = [extent * np.append(1, each) for extent, each in zip(self.extents, shares)]

        def within(line: Array, low: Array, high: Array) -> tuple[Array, Array]:
            boxes = [Interval(first[line], last[line]) for first, last in zip(lows, highs)]
            boxes[axis] = Interval(low, high)
            leaves = {"parameter": dict(self.values), "time": boxes[TIME], "position": boxes}
            found = bounds(evaluate(self.tree, leaves))
            return np.broadcast_to(found.low, line.shape), np.broadcast_to(found.high, line.shape)

        return within


def formula_of(setup: Setup, tree: Node) -> Formula:
    used = sorted({node.value for node in tree.walk() if node.op == "parameter"})
    horizon = 2.0 ** math.ceil(math.log2(setup.end)) if setup.end and tree.has("time") else 0.0
    extents = (*setup.lengths, horizon) if tree.has("position") else (horizon,)
    return Formula(tree, tuple((index, setup.values[index]) for index in used), extents)


def input_trees(setup: Setup) -> list[Node]:
    """The equations, and the numbers of the boundary conditions."""
    return [*setup.model.rates, *(tree for end in setup.model.conditions for tree in end.numbers)]


def under_derivatives(setup: Setup) -> list[Node]:
    return [
        node for rate in setup.model.rates if rate.has("position") for node in rate.walk() if node.op == "derivative"
    ]


def coefficients_in(trees: Iterable[Node], variable: str) -> dict[Node, bool]:
    """The parts that vary with "position" or "time", but not with the state; and whether each is a whole coefficient.

    The terms and the factors of a coefficient are listed too, since a small peak would be lost beside a large term.
    """
    found: dict[Node, bool] = {}

    def visit(node: Node, is_whole: bool) -> None:
        if not node.has(variable) or not node.args or _is_map(node):
            return
        is_free = not node.has("species", "derivative", "kernel", "random", "star")
        is_listed = is_free and (is_whole or node.op not in ARITHMETIC) and not any(map(_is_map, node.walk()))
        if is_listed:
            part = Node("product", (node,)) if node.op == "over" else node  # a divisor has no value by itself
            found[part] = found.get(part, False) or is_whole
        for arg in node.args:
            visit(arg, is_whole and not is_listed)

    for tree in trees:
        visit(tree, True)
    return found


def narrowest(setup: Setup, trees: Iterable[Node]) -> list[Feature]:
    """Along each axis, the narrowest feature of the coefficients in these trees, at any time in the run."""
    return _narrowest_of(setup, coefficients_in(trees, "position"))


def narrowest_moving(setup: Setup) -> list[Feature]:
    """The same for those that vary in time too. They are taken at the nodes, and not averaged over cells."""
    parts = coefficients_in(input_trees(setup), "position")
    return _narrowest_of(setup, {tree: is_whole for tree, is_whole in parts.items() if tree.has("time")})


def narrowest_in_transport(setup: Setup) -> list[Feature]:
    """The same for the coefficients under a derivative, and for their reciprocals, which are the resistances."""
    parts = coefficients_in(under_derivatives(setup), "position")
    resistances = {Node("product", (Node("over", (tree,)),)): False for tree, is_whole in parts.items() if is_whole}
    return _narrowest_of(setup, parts | resistances)


def narrowest_in_habitat(setup: Setup) -> list[Feature]:
    """Along each axis, the narrowest hole, islet, corridor or fence of a habitat that a formula gives."""
    parts = coefficients_in([setup.habitat] if setup.habitat else [], "position")
    return _narrowest_of(setup, {tree: False for tree in parts if tree.op in SWITCHES})


def jumps_along(conditions: Iterable[Formula], axis: int) -> Array:
    """The places on an axis at which some of these conditions change, whatever the other coordinate."""
    chosen = [each for each in conditions if _axes_in(each.tree) == {axis}]
    return np.unique(np.concatenate([[], *(_jumps(formula, axis) for formula in chosen)]))


def times_to_stop(setup: Setup) -> Array:
    """The times that no step may pass over, in order: both sides of each switch, each pulse, and each record."""
    found = [data.positions["t"] for _, data in setup.landscape.series()]
    for tree in coefficients_in(input_trees(setup), "time"):
        if tree.op in SWITCHES and not tree.has("position"):
            found += [_jumps(formula_of(setup, tree), TIME) * (1 + side * SWITCH_MARGIN) for side in (-1, 1)]
        elif _may_pulse(tree):
            found.append(_pulse_times(formula_of(setup, tree)))
    return np.unique(np.concatenate([[], *found]))


def _may_pulse(node: Node) -> bool:
    """Between its switches and its records. Sums and products of t, sines, records and conditions cannot."""
    if not node.has("time") or node.op in DATA or (node.op in SWITCHES and not node.has("position")):
        return False
    return node.op not in (*ARITHMETIC, "where", "time", "sin", "cos") or any(map(_may_pulse, node.args))


def _is_map(node: Node) -> bool:
    """Its own cells are its features."""
    return node.op in DATA and len(node.args) > 2


def _axes_in(tree: Node) -> set[int]:
    return {node.value for node in tree.walk() if node.op == "position"}


def _narrowest_of(setup: Setup, parts: dict[Node, bool]) -> list[Feature]:
    """`parts` says of each tree whether a feature counts that a side of the domain cuts off."""
    found = [Feature()] * setup.axes
    for tree, at_ends in parts.items():
        for axis in _axes_in(tree):
            found[axis] = min(found[axis], _narrowest(formula_of(setup, tree), axis, at_ends))
    return found


@functools.lru_cache(maxsize=256)
def _narrowest(formula: Formula, axis: int, at_ends: bool) -> Feature:
    tree, length = formula.tree, formula.extents[axis]
    lines = 1 + LINES * (tree.has("time") or len(_axes_in(tree)) > 1)
    try:
        peaks = scanning.peaks(formula.bounds_along(axis, lines), lines, 0.0, length, at_ends)
    except scanning.TooManyFeatures:
        return Feature(length / scanning.MOST_INTERVALS, length / 2)
    by_line, has_edges = [Feature()] * (LINES + 1), tree.has(*SWITCHES)
    for index in np.argsort(-peaks.widths):
        if peaks.widths[index] > POINT * length * has_edges:
            by_line[peaks.lines[index]] = Feature(float(peaks.widths[index]), float(peaks.places[index]))
    # A line that grazes a wide patch finds a narrow one. That may happen on its two sides, but no more.
    return min(by_line[0], sorted(by_line[1:])[2 * has_edges])


@functools.lru_cache(maxsize=256)
def _jumps(formula: Formula, axis: int) -> Array:
    with _refused_if_countless():
        return scanning.jumps(formula.bounds_along(axis, 1), 0.0, formula.extents[axis])


@functools.lru_cache(maxsize=256)
def _pulse_times(formula: Formula) -> Array:
    """At and beside each peak that is narrow against the quiet time around it, in which steps would grow long."""
    with _refused_if_countless():
        _, places, widths = scanning.peaks(formula.bounds_along(TIME, 1), 1, 0.0, formula.extents[TIME], at_ends=True)
    gaps = np.diff(np.concatenate([[0], places, [formula.extents[TIME]]]))
    is_isolated = 4 * widths < np.maximum(gaps[1:], gaps[:-1])
    return (places[is_isolated, None] + widths[is_isolated, None] * [-2, 0, 2]).ravel()


@contextlib.contextmanager
def _refused_if_countless() -> Iterator[None]:
    try:
        yield
    except scanning.TooManyFeatures:
        raise InputError(
            "equations: a coefficient switches or turns millions of times, too often to follow. Use its mean instead."
        ) from None
