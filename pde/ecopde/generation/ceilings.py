"""Levels that a species cannot rise above, as a frequency cannot rise above 1."""

import sympy

from ecopde.equations.formulas import Ceiling
from ecopde.equations.model import Model
from ecopde.generation.functions import Expr
from ecopde.generation.printing import formula, guarded
from ecopde.generation.symbolic import (
    JETS,
    TIME,
    Along,
    balances,
    carried_out,
    is_uniform,
    jet,
    jets_in,
    jumps,
    slopes_in,
)


def ceilings(model: Model, species: int, reaction: Expr) -> tuple[Ceiling, ...]:
    """The levels at which a species' rate vanishes, whatever the others do. By the maximum principle it stays below.

    Those that attract at a fixed rate, as in u*(1 - u), are listed too, since they shield any that lie higher.
    """
    density, part = jet(species), balances(model)[species]
    is_walled = any(end.is_no_flux for end in model.conditions_on(species))
    found = []
    for level in _candidates(reaction, density):
        if _at_level(part.rate, species, level) != 0 or any(_jumps_at(flux, species, level) for flux in part.fluxes):
            continue
        # A flux that goes on at that level piles the species up against a wall.
        if is_walled and any(_at_level(carried_out(flux), species, level) != 0 for flux in part.fluxes):
            continue
        growth = guarded(_at_level(reaction.diff(density), species, level), model)
        if not growth.has(sympy.nan, sympy.zoo):
            is_fixed = is_uniform(growth) and not growth.has(TIME)
            found.append(Ceiling(formula([level], ()), formula([growth], ()), is_fixed))
    return tuple(found)


def _candidates(reaction: Expr, density: Expr) -> list[Expr]:
    """1, and the root of each factor such as (1 - u/K)."""
    if not reaction.has(density):
        return []
    levels = {sympy.S.One}
    for factor in reaction.atoms(sympy.Add):
        if jets_in(factor) == [density] and (slope := factor.diff(density)) != 0:
            level = -factor.xreplace({density: sympy.S.Zero}) / slope
            if is_uniform(level) and not level.has(TIME, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
                levels.add(level)
    return sorted(levels, key=str)


def _jumps_at(flux: Expr, species: int, level: Expr) -> bool:
    """Does a flux pile the species up at a border, where it is flat at that level? The chain rule cannot see that."""
    flat = _at_level(flux, species, level)
    return jumps(flat.replace(Along, lambda inner, axis: sympy.S.Zero if is_uniform(inner) else Along(inner, axis)))


def _at_level(expression: Expr, species: int, level: Expr) -> Expr:
    """Its value where the species is flat, at that level."""
    flat = {symbol: sympy.S.Zero for symbol in slopes_in(expression) if JETS[symbol][0] == species}
    return expression.xreplace(flat | {jet(species): level})
