"""Give a cell its share of the two sides of a condition: a border that stays put or moves, or a density's threshold."""

from collections.abc import Callable

import sympy

from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import SPACING, TOLERANCE
from ecopde.generation.symbolic import POSITION, TIME, jets_in

RAMP = 1.25  # cells on each side of a moving border, over which a condition goes from false to true
# By the number of axes: the same at a threshold, in tolerances of its size. Steps must be able to stay within that
# layer, and a rectangle has no implicit ones for its stiffness.
LAYER = {1: 30, 2: 300}


def shared(rate: Expr, axes: int) -> Expr:
    """The same rate, in a form in which conditions may take values between 0 and 1."""
    rate = _softened(rate, lambda comparison: _layer(comparison, axes))
    return _softened(rate, lambda comparison: _ramp(comparison, axes)).replace(f.where, _blended)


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


def _layer(comparison: Expr, axes: int) -> Expr:
    """Where both sides push a density towards a threshold, it then rests in a thin layer, with Filippov's rate.

    Otherwise it would cross and recross in ever shorter steps. At the threshold itself the condition is as written.
    """
    low, high = comparison.args
    if not (axes and jets_in(comparison)) or 0 in (low, high):  # zero has no size to measure a layer by
        return comparison
    share = (high - low) / (LAYER[axes] * TOLERANCE * (f.magnitude(low) + f.magnitude(high)) / 2 + 1e-150)
    return f.larger(f.smaller(share + int(isinstance(comparison, f.at_most)), 1), 0)


def _ramp(comparison: Expr, axes: int) -> Expr:
    """A quintic in the distance to a moving border, with two continuous derivatives. It keeps a wide patch's area.

    Otherwise the rate would jump whenever the border met a node, and each time cost many short steps.
    """
    if jets_in(comparison) or not (comparison.has(TIME) and comparison.has(*POSITION)):
        return comparison
    margin = comparison.args[1] - comparison.args[0]
    across_cell = f.sqrt(sum((margin.diff(x) * spacing) ** 2 for x, spacing in zip(POSITION[:axes], SPACING)))
    s = f.larger(f.smaller(margin / (RAMP * across_cell + 1e-300), 1), -1)
    return f.where(f.less(0, across_cell), (8 + s * (15 - s**2 * (10 - 3 * s**2))) / 16, comparison)


def _may_be_undefined(branch: Expr, condition: Expr) -> bool:
    """Just beyond its own side of the condition, as sqrt(x - t) is."""
    variables = jets_in(condition) or POSITION
    partial = branch.atoms(f.sqrt, f.log, f.log1p, f.power, f.asin, f.acos)
    return any(each.has(*variables) for each in partial | {p for p in branch.atoms(sympy.Pow) if p.exp.is_negative})
