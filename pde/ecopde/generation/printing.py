"""SymPy expressions as source text that NumPy and the vector kernels can both run."""

import textwrap
from collections.abc import Sequence

import sympy

from ecopde.equations.formulas import Formula
from ecopde.equations.model import Model
from ecopde.errors import InputError
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.symbolic import jet

LEAST_ARGUMENT, LEAST_DIVISOR = 1e-250, 1e-150  # a divisor may be squared
LONGEST_CHAIN = 50  # Python's compiler recurses once for each operator in a row


def guarded(expression: Expr, model: Model) -> Expr:
    """Keeps u*log(u), u^0.5 and u*v/(u + v) finite where habitat is empty or a stage undershoots."""
    empty = {jet(i): sympy.S.Zero for i, signed in enumerate(model.signed) if not signed}

    def guard(node: Expr) -> Expr:
        singular = isinstance(node, f.log | f.sqrt | f.power) or (node.is_Pow and node.exp.is_negative)
        if singular and node.args[0].xreplace(empty) in (0, sympy.zoo, sympy.nan):
            floors = {u: f.larger(u, LEAST_DIVISOR if node.is_Pow else LEAST_ARGUMENT) for u in empty}
            return node.func(node.args[0].xreplace(floors), *map(guard, node.args[1:]))
        args = tuple(map(guard, node.args))
        if node.is_Mul and args != node.args:  # or an undershoot would be multiplied by something huge
            args = tuple(f.larger(arg, 0) if arg in empty else arg for arg in args)
        return node.func(*args) if args else node

    return guard(expression)


def text(expression: Expr) -> str:
    if expression.is_Symbol:
        return expression.name
    if expression.is_number and not (expression.is_Number and abs(expression) < 1.7e308):
        raise InputError("equations: a term is not finite. Look for a division by zero or a huge power.")
    if expression.is_Number:
        return repr(float(expression))
    if expression.is_Add:
        return _chain([text(term) for term in expression.args], " + ").replace("+ -", "- ")
    if expression.is_Mul or expression.is_Pow:
        return _product(expression)
    return f"{expression.func.__name__}({', '.join(map(text, expression.args))})"


def _product(expression: Expr) -> str:
    coefficient, rest = expression.as_coeff_Mul()
    above: list[str] = [] if abs(coefficient) == 1 else [text(abs(coefficient))]
    below: list[str] = []
    for factor in sympy.Mul.make_args(rest):
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        operand = text(base) if base.is_Symbol or base.is_Function else f"({text(base)})"
        whole = exponent.is_Integer and abs(exponent) <= 16
        copies = [operand] * int(abs(exponent)) if whole else [f"power({operand}, {text(abs(exponent))})"]
        (above if exponent > 0 else below).extend(copies)
    result = _chain(above or ["1.0"], "*") + "".join(f"/{divisor}" for divisor in below)
    return f"-{result}" if coefficient < 0 else result


def _chain(parts: list[str], operator: str) -> str:
    if len(parts) > LONGEST_CHAIN:
        half = len(parts) // 2
        parts = [f"({_chain(parts[:half], operator)})", f"({_chain(parts[half:], operator)})"]
    return operator.join(parts)


def statements(expressions: Sequence[Expr], prefix: str = "s") -> tuple[list[str], list[str]]:
    """Assignments of the shared subexpressions, and the text of each expression in terms of them."""
    shared, reduced = sympy.cse(list(map(sympy.sympify, expressions)), sympy.numbered_symbols(prefix), order="none")
    return [f"{name} = {text(value)}" for name, value in shared], list(map(text, reduced))


def block(lines: Sequence[str], depth: int) -> str:
    return textwrap.indent("\n".join(lines), "    " * depth)


def formula(expressions: Sequence[Expr], shape: tuple[int, ...] | None = None) -> Formula:
    shared, results = statements(expressions)
    source = f"def formula(u, p, t, x):\n{block([*shared, 'return [' + ', '.join(results) + ']'], 1)}\n"
    return Formula((len(results),) if shape is None else shape, source)
