"""Give a cell its share of the two sides of a condition: a border that stays put or moves, or a density's threshold."""

from collections.abc import Callable

import sympy

from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import SPACING, TOLERANCE
from ecopde.generation.symbolic import POSITION, TIME, along, jet, jets_in, slopes_in
from ecopde.generation.traits import moves

RAMP = 1.25  # cells on each side of a moving border or a threshold, over which a condition goes from false to true
# By the number of axes: the least such width at a threshold, in tolerances of its size. Steps must be able to stay
# within that layer, and a rectangle has no implicit ones for its stiffness.
LAYER = {1: 30, 2: 300}


def shared(rate: Expr, model: Model) -> Expr:
    """The same rate, in a form in which conditions may take values between 0 and 1."""
    rate = _softened(rate, lambda comparison: _threshold(comparison, model))
    return _softened(rate, lambda comparison: _border(comparison, model.axes)).replace(f.where, _blended)


def _blended(condition: Expr, inside: Expr, outside: Expr) -> Expr:
    """A condition on position alone becomes a coefficient, which is averaged over each cell."""
    is_fixed = condition.has(*POSITION) and not condition.has(TIME) and not jets_in(condition)
    if is_fixed and jets_in(sympy.Tuple(inside, outside)):
        return _mixture(f.where(condition, 1, 0), inside, outside)
    return f.where(condition, inside, outside)


def _mixture(share: Expr, inside: Expr, outside: Expr) -> Expr:
    return f.where(share, share * inside, 0) + f.where(1 - share, (1 - share) * outside, 0)


def _softened(expression: Expr, soften: Callable[[Expr], Expr]) -> Expr:
    """With each comparison replaced, and a mixture in place of each choice that depends on one which changed."""
    if isinstance(expression, f.less | f.at_most):
        return soften(expression)
    if isinstance(expression, f.SWITCHES) or not expression.has(f.less, f.at_most):
        return expression
    parts = [_softened(part, soften) for part in expression.args]
    if isinstance(expression, f.where):
        condition, *branches = expression.args
        if parts[0] == condition or any(_may_be_undefined(branch, condition) for branch in branches):
            return f.where(condition, *parts[1:])
        return _mixture(f.smaller(f.magnitude(parts[0]), 1), *parts[1:])
    return expression.func(*parts)


def _threshold(comparison: Expr, model: Model) -> Expr:
    """The share of the cell in which a condition on densities holds, judged by their slopes.

    Otherwise a cell would switch all at once and too late, and slow a front by some per cent. Where the densities are
    flat, a thin layer is left, at whose edge the condition is as written. A density that both sides push towards the
    threshold rests in it, with Filippov's rate, and does not cross and recross in ever shorter steps.
    """
    low, high = comparison.args
    if not (model.axes and jets_in(comparison)) or 0 in (low, high):  # zero has no size to measure a layer by
        return comparison
    margin, size = high - low, (f.magnitude(low) + f.magnitude(high)) / 2
    layer = LAYER[model.axes] * TOLERANCE * size
    squares = layer**2 + sum((RAMP * _change_across_cell(margin, model, axis)) ** 2 for axis in range(model.axes))
    width = f.smaller(f.sqrt(squares + 1e-300), size + 1e-150)  # so that an empty cell beside a jump has no share
    return _quintic((margin + (layer if isinstance(comparison, f.at_most) else -layer)) / width)


def _change_across_cell(margin: Expr, model: Model, axis: int) -> Expr:
    """Through the species that move. Each cell of any other keeps to itself, so it has no slope to go by."""
    if slopes_in(margin):
        return sympy.S.Zero
    moving = [i for i in range(len(model.species)) if moves(model, i, axis)]
    return SPACING[axis] * sum(margin.diff(jet(i)) * jet(i, along(axis)) for i in moving)


def _border(comparison: Expr, axes: int) -> Expr:
    """The share of the cell on the true side of a moving border. It keeps a wide patch's area.

    Otherwise the rate would jump whenever the border met a node, and each time cost many short steps.
    """
    if jets_in(comparison) or not (comparison.has(TIME) and comparison.has(*POSITION)):
        return comparison
    margin = comparison.args[1] - comparison.args[0]
    across_cell = f.sqrt(sum((margin.diff(x) * spacing) ** 2 for x, spacing in zip(POSITION[:axes], SPACING)))
    return f.where(f.less(0, across_cell), _quintic(margin / (RAMP * across_cell + 1e-300)), comparison)


def _quintic(position: Expr) -> Expr:
    """From 0 at -1 to 1 at 1, with two continuous derivatives."""
    s = f.larger(f.smaller(position, 1), -1)
    # Left as a sum, its constant would be added to the other terms first, and a rare density lost in round-off.
    return f.larger((8 + s * (15 - s**2 * (10 - 3 * s**2))) / 16, 0)


def _may_be_undefined(branch: Expr, condition: Expr) -> bool:
    """Just beyond its own side of the condition, as sqrt(x - t) is."""
    variables = jets_in(condition) or POSITION
    partial = branch.atoms(f.sqrt, f.log, f.log1p, f.power, f.asin, f.acos)
    return any(each.has(*variables) for each in partial | {p for p in branch.atoms(sympy.Pow) if p.exp.is_negative})
