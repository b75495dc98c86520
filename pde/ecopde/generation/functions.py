"""SymPy functions for what SymPy's own would over-simplify, or differentiate into deltas and 0/0."""

from collections.abc import Callable
from typing import Any, TypeAlias

import sympy

from ecopde.equations.numeric import FUNCTIONS, evaluate
from ecopde.equations.syntax import Node, number

Expr: TypeAlias = sympy.Expr


def exact(value: float) -> Expr:
    return sympy.Integer(int(value)) if abs(value) < 2**31 and value == int(value) else sympy.Float(value)


def _function(name: str, slopes: Callable[..., tuple[Expr, ...]], simplify: Callable[..., Expr] | None = None) -> Any:
    def fold(_: type, *args: Expr) -> Expr:
        if all(arg.is_Number and arg.is_finite for arg in args):
            return exact(float(evaluate(Node(name, tuple(map(number, args))), {})))
        return simplify(*args) if simplify else None

    def fdiff(self: Expr, argindex: int = 1) -> Expr:
        return sympy.sympify(slopes(*self.args)[argindex - 1])

    return type(name, (sympy.Function,), {"eval": classmethod(fold), "fdiff": fdiff})


def _simple_power(base: Expr, exponent: Expr) -> Expr:
    # Only small whole powers become products, so that SymPy never expands a huge number.
    small = all(abs(value) < 1e15 for value in base.atoms(sympy.Number))
    return base**exponent if exponent.is_Integer and abs(exponent) <= 16 and small else None


less, at_most, equal = (_function(name, lambda a, b: (0, 0)) for name in ("less", "at_most", "equal"))
floor = _function("floor", lambda a: (0,))
where: Any = _function(
    "where",
    lambda c, a, b: (0, where(c, 1, 0), where(c, 0, 1)),
    lambda c, a, b: (a if c != 0 else b) if c.is_Number or a == b else None,
)
# Differentiating each branch apart keeps a NaN in the unused one out of the result.
where._eval_derivative = lambda self, symbol: where(self.args[0], *(arg.diff(symbol) for arg in self.args[1:]))
smaller = _function("smaller", lambda a, b: (less(a, b), at_most(b, a)))
larger = _function("larger", lambda a, b: (less(b, a), at_most(a, b)))
magnitude = _function("magnitude", lambda a: (less(0, a) - less(a, 0),))
exp: Any = _function("exp", lambda a: (exp(a),))
expm1 = _function("expm1", lambda a: (exp(a),))
log = _function("log", lambda a: (1 / a,))
log1p = _function("log1p", lambda a: (1 / (1 + a),))
sqrt: Any = _function("sqrt", lambda a: (1 / (2 * sqrt(a)),))
power: Any = _function("power", lambda a, b: (b * power(a, b - 1), power(a, b) * log(a)), _simple_power)
sin: Any = _function("sin", lambda a: (cos(a),))
cos: Any = _function("cos", lambda a: (-sin(a),))
tan: Any = _function("tan", lambda a: (1 + tan(a) ** 2,))
sinh: Any = _function("sinh", lambda a: (cosh(a),))
cosh: Any = _function("cosh", lambda a: (sinh(a),))
tanh: Any = _function("tanh", lambda a: (1 - tanh(a) ** 2,))
asin = _function("asin", lambda a: (1 / sqrt(1 - a**2),))
acos = _function("acos", lambda a: (-1 / sqrt(1 - a**2),))
atan = _function("atan", lambda a: (1 / (1 + a**2),))

measured_slope: Any = _function("measured_slope", lambda *args: (0,) * len(args))
classed = _function("classed", lambda *args: (0,) * len(args))
measured = _function("measured", lambda handle, *x: (0, *(measured_slope(axis, handle, *x) for axis in range(len(x)))))
table_address = _function("table_address", lambda handle: (0,))
series_at = sympy.Function("series_at")

BY_NAME = {name: globals()[name] for name in FUNCTIONS}
SWITCHES = (less, at_most, equal, floor, classed)
