"""Ecological diffusion, laplace(D*u). Where the motility D jumps, so does the density, and only D*u is continuous."""

from collections.abc import Iterable

import sympy

from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.symbolic import POSITION, TIME, Along, balances, jet, jets_in, jumps


def factored(expression: Expr) -> tuple[Expr, Expr]:
    """The product of its factors that vary with position alone, and the product of the others."""
    factors = sympy.Mul.make_args(expression)
    spatial = [each for each in factors if each.has(*POSITION) and not each.has(TIME, *jets_in(each), sympy.Dummy)]
    return sympy.Mul(*spatial), sympy.Mul(*(each for each in factors if each not in spatial))


def of_species(model: Model) -> dict[int, Expr]:
    """For each species that has one, a motility that jumps or comes from a file."""
    found = {}
    for species, balance in enumerate(balances(model)):
        for gradient in sorted(sympy.Tuple(*balance.fluxes).atoms(Along), key=str):
            motility, rest = factored(gradient.args[0])
            is_linear = rest.has(jet(species)) and not jets_in(rest / jet(species))
            if is_linear and (jumps(motility) or motility.has(f.measured)):
                found[species] = motility
    return found


def one_side(motilities: Iterable[Expr]) -> Expr:
    """0 or 1 at each place, changing at each border where one of these jumps."""
    comparisons = sympy.Tuple(*motilities).atoms(f.less, f.at_most)
    margins = {each.args[1] - each.args[0] for each in comparisons if each.has(*POSITION)}
    margins = {-margin if margin.could_extract_minus_sign() else margin for margin in margins}  # x < a, and x >= a
    return (1 - sympy.Mul(*(1 - 2 * f.less(0, margin) for margin in sorted(margins, key=str)))) / 2
