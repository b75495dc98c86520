"""A model in SymPy: rates in terms of each species' derivatives, split into fluxes and the rest."""

import functools
from dataclasses import dataclass

import sympy

from ecopde.equations.model import Model
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr

TIME = sympy.Symbol("t")
POSITION = sympy.symbols("x[0] x[1]")
Along = sympy.Function("Along")  # Along(expression, axis): a derivative that has not been carried out
Orders = tuple[int, int]
JETS: dict[Expr, tuple[int, Orders]] = {}


def jet(species: int, orders: Orders = (0, 0)) -> Expr:
    """The symbol for a species, or for its derivative of these orders in x and y."""
    symbol = sympy.Symbol(f"u{species}_{'x' * orders[0]}{'y' * orders[1]}" if any(orders) else f"u[{species}]")
    JETS[symbol] = species, orders
    return symbol


def along(axis: int, order: int = 1) -> Orders:
    return (0, order) if axis else (order, 0)


def parameter(index: int) -> Expr:
    return sympy.Symbol(f"p[{index}]")


def jets_in(expression: Expr) -> list[Expr]:
    return sorted(expression.free_symbols & JETS.keys(), key=str)


def slopes_in(expression: Expr) -> list[Expr]:
    return [symbol for symbol in jets_in(expression) if any(JETS[symbol][1])]


def is_uniform(expression: Expr) -> bool:
    """The same everywhere, whatever the state."""
    return not jets_in(expression) and not expression.has(*POSITION)


def jumps(expression: Expr) -> bool:
    return any(not is_uniform(switch) for switch in expression.atoms(*f.SWITCHES))


def to_sympy(tree: Node, zeros: tuple[int, ...] = ()) -> Expr:
    args = [to_sympy(arg, zeros) for arg in tree.args]
    match tree.op:
        case "number":
            return f.exact(tree.value)
        case "species":
            return jet(tree.value)
        case "parameter":
            return sympy.S.Zero if tree.value in zeros else parameter(tree.value)
        case "position":
            return POSITION[tree.value]
        case "time":
            return TIME
        case "sum":
            return _accurate_sum(sympy.Add(*args))
        case "product":
            return sympy.Mul(*args)
        case "minus":
            return -args[0]
        case "over":
            return 1 / args[0]
        case "derivative":
            return sympy.S.Zero if is_uniform(args[0]) else Along(args[0], tree.value)
        case "log" if args[0].is_Add and args[0].as_coeff_Add()[0] == 1:
            return f.log1p(args[0] - 1)
    return f.BY_NAME[tree.op](*args)


def _accurate_sum(total: Expr) -> Expr:
    """1 - exp(-c*u) would lose a rare u altogether."""
    constant, rest = total.as_coeff_Add()
    factor, term = rest.as_coeff_Mul()
    return factor * f.expm1(term.args[0]) if isinstance(term, f.exp) and factor == -constant else total


def carried_out(expression: Expr) -> Expr:
    """Derivatives expanded by the chain rule."""

    def total_derivative(inner: Expr, axis: Expr) -> Expr:
        result = inner.diff(POSITION[axis])
        for symbol in jets_in(inner):
            species, (in_x, in_y) = JETS[symbol]
            if in_x + in_y == 2:
                raise InputError(
                    "equations: derivatives beyond the second cannot be solved by ecopde, in any form. "
                    "Each species takes at most second derivatives, as in laplace(u) or div(D*grad(u))."
                )
            result += inner.diff(symbol) * jet(species, (in_x + 1 - int(axis), in_y + int(axis)))
        return result

    return expression.replace(Along, total_derivative)


def smoothly_carried_out(expression: Expr) -> Expr:
    if any(jumps(derivative) for derivative in expression.atoms(Along)):
        raise InputError(
            "equations: the derivative of a jump is taken, which only finite differences of order 2 can do, and only "
            "in a term such as div(D*grad(u)) or laplace(D*u). Use that form and order, or smooth the jump with tanh."
        )
    return carried_out(expression)


def summands(expression: Expr, *markers: Expr) -> list[Expr]:
    """The terms of a sum, with products multiplied out as far as needed to part those that hold a marker."""
    if expression.is_Add:
        return [term for part in expression.args for term in summands(part, *markers)]
    marked = [factor for factor in sympy.Mul.make_args(expression) if markers and factor.has(*markers)]
    if len(marked) == 1 and marked[0].is_Add:
        others = sympy.Mul(*(factor for factor in expression.args if factor is not marked[0]))
        return [others * term for term in summands(marked[0], *markers)]
    return [expression]


@dataclass(frozen=True)
class Balance:
    """rate = rest + the sum over the axes of d(flux)/d(axis). Fluxes still hold `Along`."""

    rest: Expr
    fluxes: tuple[Expr, ...]
    rate: Expr  # everything, carried out


@functools.lru_cache(maxsize=16)
def balances(model: Model) -> list[Balance]:
    return [_balance(to_sympy(tree, model.zeros), name, model.axes) for tree, name in zip(model.rates, model.species)]


def _balance(rate: Expr, name: str, axes: int) -> Balance:
    if rate.has(sympy.zoo, sympy.nan) or any(not abs(value) < 1e308 for value in rate.atoms(sympy.Number)):
        raise InputError(f"equations.{name}: it is not finite. Look for a parameter of 0 in a divisor or a logarithm.")
    rest, fluxes = sympy.S.Zero, [sympy.S.Zero] * axes
    for term in summands(rate, Along):
        factor, derivative = term.as_independent(Along, as_Add=False)
        if isinstance(derivative, Along) and is_uniform(factor):
            fluxes[derivative.args[1]] += factor * derivative.args[0]
        else:
            rest += term
    return Balance(smoothly_carried_out(rest), tuple(fluxes), carried_out(rate))


def linear_diffusion(flux: Expr, axis: int) -> tuple[dict[int, Expr], Expr]:
    """By species, the uniform coefficient of its gradient in a flux; and what is left of the flux."""
    coefficients: dict[int, Expr] = {}
    left = sympy.S.Zero
    for term in summands(flux, Along):
        factor, gradient = term.as_independent(Along, as_Add=False)
        if isinstance(gradient, Along) and is_uniform(factor) and gradient.args[0] in JETS and gradient.args[1] == axis:
            species = JETS[gradient.args[0]][0]
            coefficients[species] = coefficients.get(species, 0) + factor
        else:
            left += term
    return coefficients, left


def linear_drift(flux: Expr) -> tuple[dict[int, Expr], Expr]:
    """By species, the uniform coefficient of its density in a flux; and what is left of the flux."""
    coefficients: dict[int, Expr] = {}
    left = sympy.S.Zero
    for term in summands(flux, Along, *JETS):
        factor, density = term.as_independent(Along, *JETS, as_Add=False)
        if density in JETS and not any(JETS[density][1]) and is_uniform(factor):
            coefficients[JETS[density][0]] = coefficients.get(JETS[density][0], 0) + factor
        else:
            left += term
    return (coefficients, left) if coefficients else ({}, flux)


def carried_part(flux: Expr, species: int) -> tuple[Expr, Expr]:
    """(w, left) with flux = w*u + left: the terms in which the density itself is carried along."""
    density, carried, left = jet(species), sympy.S.Zero, sympy.S.Zero
    for term in summands(flux, Along):
        exponent = term.as_powers_dict().get(density, 0)
        if exponent > 0 and not any(derivative.has(density) for derivative in term.atoms(Along)):
            carried += term / density
        else:
            left += term
    return carried, left


def require_flux_form(model: Model, species: int, axis: int) -> None:
    if any(JETS[symbol][1][axis] == 2 for symbol in jets_in(balances(model)[species].rest)):
        raise InputError(
            f'domain.boundary: "no-flux" needs the diffusion of {model.species[species]} in flux form, such as '
            'div(D*grad(u)). Write it so, or use "neumann".'
        )
