"""Pontryagin's canonical system for a discounted payoff, with the controls eliminated."""

import sympy

from ecopde.equations.formulas import Canonical, LinearControl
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
                f"Add a term such as log({name}) or -{name}^2. It may be linear only for one stock with one control."
            )
        rule = _solved(slope, control, name)
        rule = rule if low is None else f.larger(rule, to_sympy(low))
        rules[control] = rule if high is None else f.smaller(rule, to_sympy(high))

    closed = [rate.xreplace(rules) for rate in rates]
    slopes = [hamiltonian.diff(control, order).xreplace(rules) for order in (1, 2) for control in controls]
    names = [*model.species, *(f"lambda_{name}" for name in model.species)]
    lines = {f"{name}'": rate for name, rate in zip(names, rates)}
    lines |= {objective.names[index]: rule for (index, _, _), rule in zip(objective.controls, rules.values())}
    return Canonical(
        rates=formula(closed),
        jacobian=formula([rate.diff(variable) for rate in closed for variable in variables], (2 * count, 2 * count)),
        controls=formula(list(rules.values())),
        slopes=formula(slopes, (2, len(controls))),
        hamiltonian=formula([hamiltonian.xreplace(rules)], ()),
        text={key: _typed(value, names, objective) for key, value in lines.items()},
    )


def build_linear(model: Model, objective: Objective) -> LinearControl:
    """With N = B/G the payoff is A - N*F + N*x'. By parts, what counts is W = A - N*F + discount*int(N)."""
    if len(model.species) > 1 or len(objective.controls) > 1:
        return LinearControl(None)
    stock, control = jet(0), parameter(objective.controls[0][0])
    payoff, rate = (to_sympy(tree, model.zeros) for tree in (objective.payoff, model.rates[0]))
    (a, b), (free, push) = ((part.xreplace({control: sympy.S.Zero}), part.diff(control)) for part in (payoff, rate))
    if (
        push == 0
        or any(part.has(control) for part in (b, push))
        or (payoff + rate).has(f.smaller, f.larger, *f.SWITCHES)
    ):
        return LinearControl(None)
    slope = (a - b / push * free).diff(stock) + to_sympy(objective.discount) * b / push
    terms, (name,) = [a, b, free, push], model.species
    lines = {f"{name}'": rate, f"lambda_{name}": -b / push, objective.names[objective.controls[0][0]]: -free / push}
    return LinearControl(
        formula([*terms, *(term.diff(stock) for term in terms)], (2, 2, 2)),
        formula([slope, slope.diff(stock)]),
        {key: _typed(value, [name], objective) for key, value in lines.items()},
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


def _typed(expression: Expr, variables: list[str], objective: Objective) -> str:
    """In the words of a config."""
    readable = {jet(index): sympy.Symbol(name) for index, name in enumerate(variables)}
    readable |= {parameter(index): sympy.Symbol(name) for index, name in enumerate(objective.names)}
    source = text(expression.xreplace(readable))
    for ours, theirs in (("power(", "pow("), ("larger(", "max("), ("smaller(", "min("), ("magnitude(", "abs(")):
        source = source.replace(ours, theirs)
    return source
