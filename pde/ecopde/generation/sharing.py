"""Give a cell that lies astride two habitats its share of each, whether their border stays put or moves."""

import sympy

from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import SPACING
from ecopde.generation.symbolic import POSITION, TIME, jets_in

RAMP = 1.25  # cells on each side of a moving border, over which a condition goes from false to true


def shared(rate: Expr, axes: int) -> Expr:
    """The same rate, in a form in which conditions on position may take values between 0 and 1."""
    return _ramped(rate, axes).replace(f.where, _blended)


def _blended(condition: Expr, inside: Expr, outside: Expr) -> Expr:
    """A condition on position alone becomes a coefficient, which is averaged over each cell."""
    is_fixed = condition.has(*POSITION) and not condition.has(TIME) and not jets_in(condition)
    if is_fixed and jets_in(sympy.Tuple(inside, outside)):
        return _mixture(f.where(condition, 1, 0), inside, outside)
    return f.where(condition, inside, outside)


def _mixture(share: Expr, inside: Expr, outside: Expr) -> Expr:
    return f.where(share, share * inside, 0) + f.where(1 - share, (1 - share) * outside, 0)


def _ramped(expression: Expr, axes: int) -> Expr:
    """Otherwise the rate would jump whenever a moving border met a node, and each time cost many short steps."""
    if not (expression.has(TIME) and expression.has(*POSITION)):
        return expression
    if isinstance(expression, f.less | f.at_most) and not jets_in(expression):
        return _ramp(expression, axes)
    if isinstance(expression, f.SWITCHES):
        return expression
    parts = [_ramped(part, axes) for part in expression.args]
    if isinstance(expression, f.where):
        condition, *branches = expression.args
        if parts[0] == condition or any(map(_may_be_undefined, branches)):
            return f.where(condition, *parts[1:])
        return _mixture(f.smaller(f.magnitude(parts[0]), 1), *parts[1:])
    return expression.func(*parts)


def _ramp(comparison: Expr, axes: int) -> Expr:
    """A quintic in the distance to the border, with two continuous derivatives. It keeps a wide patch's area."""
    margin = comparison.args[1] - comparison.args[0]
    across_cell = f.sqrt(sum((margin.diff(x) * spacing) ** 2 for x, spacing in zip(POSITION[:axes], SPACING)))
    s = f.larger(f.smaller(margin / (RAMP * across_cell + 1e-300), 1), -1)
    return f.where(f.less(0, across_cell), (8 + s * (15 - s**2 * (10 - 3 * s**2))) / 16, comparison)


def _may_be_undefined(branch: Expr) -> bool:
    """Just beyond its own side of the border, as sqrt(x - t) is."""
    partial = branch.atoms(f.sqrt, f.log, f.log1p, f.power, f.asin, f.acos)
    return any(each.has(*POSITION) for each in partial | {p for p in branch.atoms(sympy.Pow) if p.exp.is_negative})
