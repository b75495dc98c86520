"""Pontryagin's canonical system for a discounted payoff, with the controls eliminated."""

import sympy

from ecopde.equations.formulas import Canonical
from ecopde.equations.model import Model, Objective
from ecopde.errors import InputError
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.printing import formula, text
from ecopde.generation.symbolic import jet, parameter, to_sympy

MOST_OPERATIONS = 14  # in a condition that SymPy is asked to solve; larger ones can take it for ever
_TO_SYMPY = {f.log: sympy.log, f.exp: sympy.exp, f.sqrt: sympy.sqrt, f.power: sympy.Pow}
_TO_SYMPY |= {f.expm1: lambda a: sympy.exp(a) - 1, f.log1p: lambda a: sympy.log(1 + a)}


def build(model: Model, objective: Objective) -> Canonical:
    """With H = payoff + sum(lambda*rate): lambda' = discount*lambda - dH/du, and each control solves dH/dc = 0."""
    count = len(model.species)
    variables = [jet(i) for i in range(2 * count)]
    states, costates = variables[:count], variables[count:]
    controls = [parameter(index) for index, _, _ in objective.controls]
    rates = [to_sympy(tree, model.zeros) for tree in model.rates]
    payoff, discount = to_sympy(objective.payoff, model.zeros), to_sympy(objective.discount)
    hamiltonian = payoff + sum(costate * rate for costate, rate in zip(costates, rates))
    rates += [discount * costate - hamiltonian.diff(state) for state, costate in zip(states, costates)]

    rules = {}
    for control, (index, low, high) in zip(controls, objective.controls):
        slope, name = hamiltonian.diff(control), objective.names[index]
        if not slope.has(control) or slope.has(*(other for other in controls if other != control)):
            raise InputError(
                f"control.payoff: the Hamiltonian must be strictly concave in {name}, and hold no product of controls. "
                f"Add a term such as log({name}) or -{name}^2."
            )
        rule = _solved(slope, control, name)
        rule = rule if low is None else f.larger(rule, to_sympy(low))
        rules[control] = rule if high is None else f.smaller(rule, to_sympy(high))

    closed = [rate.xreplace(rules) for rate in rates]
    slopes = [hamiltonian.diff(control, order).xreplace(rules) for order in (1, 2) for control in controls]
    names = [*model.species, *(f"lambda_{name}" for name in model.species)]
    readable = {symbol: sympy.Symbol(name) for symbol, name in zip(variables, names)}
    readable |= {parameter(index): sympy.Symbol(name) for index, name in enumerate(objective.names)}
    lines = {f"{name}'": rate for name, rate in zip(names, rates)} | {
        readable[c].name: rule for c, rule in rules.items()
    }
    return Canonical(
        rates=formula(closed),
        jacobian=formula([rate.diff(variable) for rate in closed for variable in variables], (2 * count, 2 * count)),
        controls=formula(list(rules.values())),
        slopes=formula(slopes, (2, len(controls))),
        hamiltonian=formula([hamiltonian.xreplace(rules)], ()),
        text={key: _typed(text(value.xreplace(readable))) for key, value in lines.items()},
    )


def _solved(slope: Expr, control: Expr, name: str) -> Expr:
    """The control at which the slope is zero. All that does not hold the control is hidden from SymPy's solver."""
    hidden: dict[Expr, Expr] = {}

    def hide(part: Expr) -> Expr:
        if part.is_Number or part == control:
            return part
        if not part.has(control):
            return hidden.setdefault(part, sympy.Dummy())
        if part.is_Add or part.is_Mul:
            fixed, varying = part.as_independent(control)
            return part.func(hide(fixed), *map(hide, part.func.make_args(varying)))
        return _TO_SYMPY.get(part.func, part.func)(*map(hide, part.args))

    equation, roots = hide(slope), []
    if sympy.count_ops(equation) <= MOST_OPERATIONS and all(
        abs(p.exp) <= 2 for p in equation.atoms(sympy.Pow) if p.exp.is_Integer
    ):
        try:
            roots = [
                root for root in sympy.solve(equation, control, check=False) if not root.has(sympy.I, sympy.LambertW)
            ]
        except NotImplementedError:
            roots = []
    if not 1 <= len(roots) <= 2:
        raise InputError(
            f"control.payoff: the best {name} has no closed form. Use a logarithm, a power or a quadratic in it."
        )

    def restored(root: Expr) -> Expr:
        root = root.replace(sympy.log, f.log).replace(sympy.exp, f.exp)
        root = root.replace(lambda e: e.is_Pow and not e.exp.is_Integer, lambda e: f.power(*e.args))
        return root.xreplace({dummy: part for part, dummy in hidden.items()})

    first, last = restored(roots[0]), restored(roots[-1])
    return f.where(f.less(slope.diff(control).xreplace({control: first}), 0), first, last)


def _typed(source: str) -> str:
    """In the words of a config."""
    for ours, theirs in (("power(", "pow("), ("larger(", "max("), ("smaller(", "min("), ("magnitude(", "abs(")):
        source = source.replace(ours, theirs)
    return source
