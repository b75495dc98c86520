"""Take out of a kernel's inner loop whatever does not depend on the state."""

import sympy

from ecopde.equations.formulas import Coefficient, Formula
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.printing import formula, text
from ecopde.generation.symbolic import POSITION, TIME

TOLERANCE, *SPACING = sympy.symbols("p[-3] p[-2] p[-1]")  # they follow the parameters
Shift = tuple[float, ...]


class Hoister:
    """Constants are computed once a run, functions of time once a stage, and coefficients once a node."""

    def __init__(self) -> None:
        self._constants: dict[Expr, Expr] = {}
        self._timed: dict[Expr, Expr] = {}
        self._coefficients: dict[tuple[Expr, Shift, bool, Expr], Expr] = {}

    def hoisted(self, expression: Expr, shift: Shift | None, side: Expr = None) -> Expr:
        """The expression with symbols in place of its parts that do not depend on the state.

        Coefficients are read `shift` cells from the node. With no `shift`, position is left for the kernel to supply.
        With a `side`, they are means over the part of each cell where that is 1.
        """
        kind = self._kind(expression)
        if expression.is_Number:
            return expression
        if kind == "constant":
            return self._constants.setdefault(expression, sympy.Symbol(f"c{len(self._constants)}"))
        if kind == "spatial" and shift is not None:
            return self.coefficient(expression, shift, side=side)
        if kind == "timed" and isinstance(expression, f.measured):
            expression = f.series_at(f.table_address(expression.args[0]), TIME)
        args = list(expression.args)
        if expression.is_Add or expression.is_Mul:
            groups: dict[str, list[Expr]] = {"constant": [], "timed": [], "spatial": [], "state": []}
            for arg in args:
                groups[self._kind(arg)].append(arg)
            # Constants are folded into a part that is hoisted anyway.
            host = "constant"
            if groups["spatial"]:
                host = "spatial"
            elif groups["timed"] and kind != "timed":
                host = "timed"
            merged = groups.pop("constant") + groups.pop(host, [])
            if merged and len(merged) < len(args):
                args = [expression.func(*merged), *(arg for group in groups.values() for arg in group)]
        if args:
            expression = expression.func(*(self.hoisted(arg, shift, side) for arg in args))
        if kind == "timed" and args:
            return self._timed.setdefault(expression, sympy.Symbol(f"now{len(self._timed)}"))
        return expression

    def coefficient(self, expression: Expr, shift: Shift, harmonic: bool = False, side: Expr = None) -> Expr:
        symbol = sympy.Symbol(f"f{len(self._coefficients)}")
        return self._coefficients.setdefault((expression, shift, harmonic, side), symbol)

    def coefficient_reads(self, expressions: list[Expr], origin: str) -> list[str]:
        used = set().union(*(expression.free_symbols for expression in expressions))
        symbols = enumerate(self._coefficients.values())
        return [f"{symbol} = load(coefficients, {origin} + {k}*plane)" for k, symbol in symbols if symbol in used]

    def preamble(self) -> list[str]:
        constants = [f"{symbol} = p[{index}]" for index, symbol in enumerate(self._constants.values())]
        return constants + [f"{symbol} = {text(value)}" for value, symbol in self._timed.items()]

    def constants(self) -> Formula:
        return formula(list(self._constants))

    def coefficients(self) -> tuple[Coefficient, ...]:
        return tuple(
            Coefficient(
                text(value), formula([value], ()), shift, harmonic, None if side is None else formula([side], ())
            )
            for value, shift, harmonic, side in self._coefficients
        )

    @staticmethod
    def _kind(expression: Expr) -> str:
        variables = {symbol for symbol in expression.free_symbols if not symbol.name.startswith("p[")}
        if not variables:
            return "constant"
        if variables == {TIME}:
            return "timed"
        return "spatial" if variables <= set(POSITION) else "state"
