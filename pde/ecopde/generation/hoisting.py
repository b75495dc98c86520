"""Take out of a kernel's inner loop whatever does not depend on the state."""

import sympy

from ecopde.equations.derived import Field, Formula
from ecopde.generation.functions import Expr
from ecopde.generation.printing import formula, text
from ecopde.generation.symbolic import POSITION, TIME

SPACING = sympy.symbols("p[-2] p[-1]")
Shift = tuple[float, ...]


class Hoister:
    """Constants are computed once a run, functions of time once a stage, and fields once a node."""

    def __init__(self) -> None:
        self._constants: dict[Expr, Expr] = {}
        self._timed: dict[Expr, Expr] = {}
        self._fields: dict[tuple[Expr, Shift, bool], Expr] = {}

    def hoisted(self, expression: Expr, shift: Shift | None) -> Expr:
        """With no `shift`, position is left for the kernel to supply."""
        kind = self._kind(expression)
        if expression.is_Number:
            return expression
        if kind == "constant":
            return self._constants.setdefault(expression, sympy.Symbol(f"c{len(self._constants)}"))
        if kind == "field" and shift is not None:
            return self.field(expression, shift)
        args = list(expression.args)
        if expression.is_Add or expression.is_Mul:
            groups: dict[str, list[Expr]] = {"constant": [], "timed": [], "field": [], "state": []}
            for arg in args:
                groups[self._kind(arg)].append(arg)
            host = "field" if groups["field"] else "timed" if groups["timed"] and kind != "timed" else "constant"
            merged = groups.pop("constant") + groups.pop(host, [])
            if merged and len(merged) < len(args):
                args = [expression.func(*merged), *(arg for group in groups.values() for arg in group)]
        if args:
            expression = expression.func(*(self.hoisted(arg, shift) for arg in args))
        if kind == "timed" and args:
            return self._timed.setdefault(expression, sympy.Symbol(f"now{len(self._timed)}"))
        return expression

    def field(self, expression: Expr, shift: Shift, harmonic: bool = False) -> Expr:
        return self._fields.setdefault((expression, shift, harmonic), sympy.Symbol(f"f{len(self._fields)}"))

    def field_reads(self, expressions: list[Expr], origin: str) -> list[str]:
        used = set().union(*(expression.free_symbols for expression in expressions))
        symbols = enumerate(self._fields.values())
        return [f"{symbol} = load(fields, {origin} + {k}*plane)" for k, symbol in symbols if symbol in used]

    def preamble(self) -> list[str]:
        constants = [f"{symbol} = p[{index}]" for index, symbol in enumerate(self._constants.values())]
        return constants + [f"{symbol} = {text(value)}" for value, symbol in self._timed.items()]

    def constants(self) -> Formula:
        return formula(list(self._constants))

    def fields(self) -> tuple[Field, ...]:
        return tuple(Field(formula([value], ()), shift, harmonic) for value, shift, harmonic in self._fields)

    @staticmethod
    def _kind(expression: Expr) -> str:
        variables = {symbol for symbol in expression.free_symbols if not symbol.name.startswith("p[")}
        if not variables:
            return "constant"
        return "timed" if variables == {TIME} else "field" if variables <= set(POSITION) else "state"
