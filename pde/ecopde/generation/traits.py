"""The reaction, its Jacobian and the transport matrices, and which ends the solution is symmetric about."""

import functools
import math

import sympy

from ecopde.equations.formulas import Argument, Formula, Traits
from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.ceilings import ceilings
from ecopde.generation.functions import Expr
from ecopde.generation.printing import block, formula, guarded, statements
from ecopde.generation.symbolic import (
    JETS,
    POSITION,
    TIME,
    Orders,
    along,
    balances,
    carried_out,
    carried_part,
    is_uniform,
    jet,
    jets_in,
    linear_drift,
    slopes_in,
    to_sympy,
)

VECTOR_FIELD = """\
from ecopde_solvers.compiled.kernel_names import *

def kernel(u, p, out):
{body}
    return 0
"""


def build(model: Model) -> Traits:
    local, count = model.extended, len(model.species)
    parts, arguments = balances(local)[:count], [to_sympy(average.of, model.zeros) for average in model.averages]
    limits: dict[Expr, Expr] = {}
    for index, argument in enumerate(arguments, count):
        limits[jet(index)] = argument.xreplace(limits)
    rates = [part.rate for part in parts]
    terms = [term for part in parts for term in (part.rest, *part.fluxes)] + arguments

    def flat(expression: Expr) -> Expr:
        return expression.xreplace(dict.fromkeys(slopes_in(expression), sympy.S.Zero) | limits)

    def uniform(expression: Expr) -> Expr:
        return guarded(flat(expression), model)

    def matrices(*derivatives: Orders) -> list[Expr]:
        return [uniform(rate.diff(jet(j, orders))) for orders in derivatives for rate in rates for j in range(count)]

    def stacked(entries: list[Expr]) -> Formula:
        return formula(entries, (len(entries) // count**2, count, count))

    reaction = list(map(uniform, rates))
    jacobian = (
        [uniform(flat(rate).diff(jet(j))) for rate in rates for j in range(count)] if limits else matrices((0, 0))
    )
    diffusion = matrices(*[(2, 0), (0, 2), (1, 1)][: 3 if model.axes == 2 else 1])
    switches = {s for term in terms for s in term.atoms(*f.SWITCHES) if s.has(*POSITION) and not jets_in(s)}
    switches |= {s for term in terms for s in carried_out(term).atoms(f.measured_slope) if s.has(*POSITION)}
    speeds = [carried_part(flux, i)[0] for i, part in enumerate(parts) for flux in part.fluxes]
    shared, results = statements([*reaction, *jacobian, *diffusion[: count**2]])
    return Traits(
        reaction=formula(reaction),
        jacobian=formula(jacobian, (count, count)),
        diffusion=stacked(diffusion),
        drift=stacked(matrices(*map(along, range(model.axes)))),
        pure_drift=formula(
            [pure_drift(local, i, axis) for axis in range(model.axes) for i in range(count)], (model.axes, count)
        ),
        switches=formula(sorted(switches, key=str)),
        vector_field=VECTOR_FIELD.format(
            body=block([*shared, *(f"out[{i}] = {value}" for i, value in enumerate(results))], 1)
        ),
        reflecting=reflecting(local)[:count],
        moves=tuple(tuple(moves(local, i, axis) for axis in range(model.axes)) for i in range(count)),
        drifts_outside_flux=tuple(
            tuple(uniform(part.rest.diff(jet(i, along(axis)))) != 0 for axis in range(model.axes))
            for i, part in enumerate(parts)
        ),
        can_be_drained=tuple(_can_be_drained(local, i) for i in range(count)),
        reaction_vanishes=all(
            model.signed[i] or reaction[i].xreplace({jet(i): sympy.S.Zero}) == 0 for i in range(count)
        ),
        varies_in_space=any(term.has(*POSITION) for term in terms),
        varies_in_time=any(term.has(TIME) for term in terms)
        or any(tree.has("time") for condition in model.conditions for tree in condition.numbers),
        has_thresholds=any(jets_in(switch) for term in terms for switch in term.atoms(*f.SWITCHES)),
        has_nonlinear_diffusion=any(map(jets_in, diffusion)),
        has_singular_end=any(ends_singularly(local, i, axis) for i in range(count) for axis in range(model.axes)),
        carries=any(speed != 0 for speed in speeds),
        steepens=any(map(jets_in, diffusion)) or not all(map(is_uniform, speeds)),
        held_at_edge=tuple(is_held_at_edge(local, i) for i in range(count)),
        ceilings=tuple(ceilings(local, i, flat(rate)) for i, rate in enumerate(rates)),
        arguments=tuple(_arguments(local, argument) for argument in arguments),
    )


def _arguments(model: Model, argument: Expr) -> tuple[Argument, Argument, Argument]:
    def without(absent: list[int]) -> Argument:
        value = argument.xreplace({jet(i): sympy.S.Zero for i in absent})
        if value.has(sympy.nan, sympy.zoo):  # a ratio such as u/(u + v) has no value where there is nothing
            value = sympy.S.Zero
        slopes = [guarded(value.diff(jet(i)), model) for i in range(len(model.species))]
        return Argument(formula([guarded(value, model)], ()), formula(slopes))

    at_sides = [i for i, sides in enumerate(model.boundaries) if any(end.loses for pair in sides for end in pair)]
    return without([]), without(at_sides), without([i for i, edge in enumerate(model.edges) if edge.loses])


def is_held_at_edge(model: Model, species: int) -> bool:
    is_mobile = any(moves(model, species, axis) for axis in range(model.axes))
    return bool(model.edges) and model.edges[species].is_dirichlet and is_mobile


@functools.lru_cache(maxsize=16)
def reflecting(model: Model) -> tuple[tuple[tuple[bool, bool], ...], ...]:
    """Reflecting a species across an end keeps the full order only if all that it depends on is even there too."""
    if not model.boundaries:
        return ()
    even = [[_even_species(model, axis, side) for side in range(2)] for axis in range(model.axes)]
    return tuple(tuple((i in low, i in high) for low, high in even) for i in range(len(model.species)))


def moves(model: Model, species: int, axis: int) -> bool:
    """Without transport along an axis, a species takes no condition at its ends."""
    part = balances(model)[species]
    return part.fluxes[axis] != 0 or any(JETS[s][0] == species and JETS[s][1][axis] for s in jets_in(part.rest))


def pure_drift(model: Model, species: int, axis: int) -> Expr:
    """The constant c, if dx(c*u) is all that moves a species along an axis whose ends let it pass; else 0.

    High orders then lean upwind, and ignore the condition at the end where it leaves, as the equation itself does.
    """
    ends = model.boundaries[species][axis] if model.boundaries and not model.edges else ()
    if not ends or any(not (end.is_dirichlet or end.is_neumann) for end in ends):
        return sympy.S.Zero
    part = balances(model)[species]
    speeds, left = linear_drift(part.fluxes[axis])
    if left != 0 or list(speeds) != [species] or any(JETS[symbol][1][axis] for symbol in jets_in(part.rest)):
        return sympy.S.Zero
    return sympy.S.Zero if speeds[species].has(TIME) else speeds[species]


def ends_singularly(model: Model, species: int, axis: int) -> bool:
    """Does a density's diffusion vanish with it, at an end that holds it at zero? Its slope is infinite there."""
    if model.signed[species] or not model.boundaries:
        return False
    if not any(end.is_lethal for end in model.boundaries[species][axis]):
        return False
    diffusivity = balances(model)[species].rate.diff(jet(species, along(axis, 2)))
    at_zero = diffusivity.xreplace({jet(species): sympy.S.Zero})
    return diffusivity != 0 and at_zero.replace(f.power, lambda a, b: a if a == 0 else f.power(a, b)) == 0


def _can_be_drained(model: Model, species: int) -> bool:
    if model.signed[species]:
        return False
    if any(end.gives_flux for end in model.conditions_on(species)):
        return True
    part = balances(model)[species]
    own = {symbol: sympy.S.Zero for symbol in jets_in(part.rate) if JETS[symbol][0] == species}
    return bool(slopes_in(part.rate.xreplace(own)))


def _even_species(model: Model, axis: int, side: int) -> set[int]:
    needs = {}
    for i, part in enumerate(balances(model)):
        slopes = {symbol for symbol in jets_in(part.rate) if JETS[symbol][1][axis] == 1}
        symmetric = _parity(part.rate, slopes) == 1
        homogeneous = not any(term.has(POSITION[axis]) for term in (part.rest, *part.fluxes))
        across = [condition for other, pair in enumerate(model.boundaries[i]) if other != axis for condition in pair]
        plain_corners = not any(tree.has("position") for condition in across for tree in condition.numbers)
        end = model.boundaries[i][axis][side]
        closed = end.is_closed or (not end.is_open and not moves(model, i, axis))
        if symmetric and homogeneous and plain_corners and closed and not model.is_ring(axis):
            needs[i] = {JETS[symbol][0] for symbol in jets_in(part.rate)}
    while broken := [i for i, others in needs.items() if not others <= needs.keys()]:
        del needs[broken[0]]
    return set(needs)


def _parity(expression: Expr, slopes: set[Expr]) -> int:
    """1 if it is even under a change of these slopes' signs, -1 if it is odd, and 0 if it is not known to be either."""
    if not expression.args:
        return -1 if expression in slopes else 1
    parities = [_parity(arg, slopes) for arg in expression.args]
    if expression.is_Mul:
        return math.prod(parities)
    if expression.is_Pow and expression.exp.is_Integer:
        return parities[0] ** abs(int(expression.exp))
    if set(parities) == {-1} and expression.is_Add:
        return -1
    return int(set(parities) == {1})
