"""The reaction, its Jacobian and the transport matrices, and which walls the solution is symmetric about."""

import functools

import sympy

from ecopde.equations.derived import Formula, Traits
from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.printing import block, formula, guarded, statements
from ecopde.generation.symbolic import (
    JETS,
    POSITION,
    TIME,
    Orders,
    along,
    balances,
    carried_part,
    jet,
    jets_in,
    slopes_in,
)

FIELD = """\
from ecopde_solvers.compiled.kernel_names import *

def kernel(u, p, out):
{body}
    return 0
"""


def build(model: Model) -> Traits:
    parts, count = balances(model), len(model.species)
    rates = [part.rate for part in parts]
    terms = [term for part in parts for term in (part.rest, *part.fluxes)]

    def uniform(expression: Expr) -> Expr:
        return guarded(expression.xreplace(dict.fromkeys(slopes_in(expression), sympy.S.Zero)), model)

    def matrices(*derivatives: Orders) -> list[Expr]:
        return [uniform(rate.diff(jet(j, orders))) for orders in derivatives for rate in rates for j in range(count)]

    def stacked(entries: list[Expr]) -> Formula:
        return formula(entries, (len(entries) // count**2, count, count))

    reaction, jacobian = list(map(uniform, rates)), matrices((0, 0))
    diffusion = matrices(*[(2, 0), (0, 2), (1, 1)][: 3 if model.axes == 2 else 1])
    switches = {s for term in terms for s in term.atoms(*f.SWITCHES) if s.has(*POSITION) and not jets_in(s)}
    shared, results = statements([*reaction, *jacobian, *diffusion[: count**2]])
    return Traits(
        reaction=formula(reaction),
        jacobian=formula(jacobian, (count, count)),
        diffusion=stacked(diffusion),
        drift=stacked(matrices(*map(along, range(model.axes)))),
        switches=formula(sorted(switches, key=str)),
        field=FIELD.format(body=block([*shared, *(f"out[{i}] = {value}" for i, value in enumerate(results))], 1)),
        mirrored=mirrored(model),
        moves=tuple(tuple(moves(model, i, axis) for axis in range(model.axes)) for i in range(count)),
        varies_in_space=any(term.has(*POSITION) for term in terms),
        varies_in_time=any(term.has(TIME) for term in terms)
        or any(tree.has("time") for wall in model.all_walls for tree in (wall.a, wall.b, wall.c)),
        carries=any(carried_part(flux, i)[0] != 0 for i, part in enumerate(parts) for flux in part.fluxes),
    )


@functools.lru_cache(maxsize=16)
def mirrored(model: Model) -> tuple[tuple[tuple[bool, bool], ...], ...]:
    """Reflecting a species across a wall keeps the full order only if all that it depends on is even there too."""
    if not model.walls:
        return ()
    even = [[_even_species(model, axis, side) for side in range(2)] for axis in range(model.axes)]
    return tuple(tuple((i in low, i in high) for low, high in even) for i in range(len(model.species)))


def moves(model: Model, species: int, axis: int) -> bool:
    """Without transport along an axis, a species takes no condition at its ends."""
    part = balances(model)[species]
    return part.fluxes[axis] != 0 or any(JETS[s][0] == species and JETS[s][1][axis] for s in jets_in(part.rest))


def _even_species(model: Model, axis: int, side: int) -> set[int]:
    needs = {}
    for i, part in enumerate(balances(model)):
        flipped = {symbol: -symbol for symbol in jets_in(part.rate) if JETS[symbol][1][axis] == 1}
        symmetric = part.rate.xreplace(flipped) == part.rate
        homogeneous = not any(term.has(POSITION[axis]) for term in (part.rest, *part.fluxes))
        across = [wall for other, pair in enumerate(model.walls[i]) if other != axis for wall in pair]
        plain_corners = not any(tree.has("position") for wall in across for tree in (wall.a, wall.b, wall.c))
        reflects = model.walls[i][axis][side].reflects or not moves(model, i, axis)
        if symmetric and homogeneous and plain_corners and reflects and not model.is_ring(axis):
            needs[i] = {JETS[symbol][0] for symbol in jets_in(part.rate)}
    while broken := [i for i, others in needs.items() if not others <= needs.keys()]:
        del needs[broken[0]]
    return set(needs)
