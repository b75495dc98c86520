"""The fused finite-difference kernel: ghosts, stencils, reaction and one Runge-Kutta stage, row by row."""

from typing import NamedTuple

import sympy

from ecopde.equations.formulas import Kernel
from ecopde.equations.model import Model
from ecopde.generation.boundaries import Ghosts
from ecopde.generation.cut_cells import CutCells
from ecopde.generation.functions import Expr
from ecopde.generation.limiters import van_albada, van_leer
from ecopde.generation.printing import block
from ecopde.generation.sharing import shared
from ecopde.generation.stencils import GEOMETRY, Stencils
from ecopde.generation.symbolic import (
    POSITION,
    Along,
    along,
    balances,
    jet,
    linear_diffusion,
    linear_drift,
    require_flux_form,
)
from ecopde.generation.traits import reflecting

STAGE = """\
from ecopde_solvers.compiled.kernel_names import *
{tables}

def kernel(pool, shape, p, terms, weights, t, step, first, last, part):
    rows, columns, width, plane = shape[at.ROWS], shape[at.COLUMNS], shape[at.WIDTH], shape[at.PLANE]
    base = offset(pool, shape[at.ORIGIN])
    coefficients, rate = offset(base, shape[at.COEFFICIENTS]), offset(base, terms[at.RATE])
    stage_sums = to_address(shape[at.SUMS_ADDRESS])
{preamble}
{parts}
    return 0
"""
FLUXES = """\
for row in range(first, {end}):
    for i in range(row*width, row*width + columns + 1, VECTOR_SIZE):
{body}"""
RATES = """\
for row in range(first, last):
    for i in range(row*width, row*width + columns, VECTOR_SIZE):
{body}
    call(stage_sums, (pool, shape, terms, weights, shape[at.ORIGIN] + row*width))"""


class Flux(NamedTuple):
    plane: str  # the name of the scratch that holds it
    species: int
    axis: int
    value: Expr


def build(model: Model, order: int, tangent: bool, smoothly: bool) -> Kernel:
    """The kernel that writes step*rate; or, with `tangent`, step*J*d for the direction d in the TARGET register."""
    limiter = van_albada if smoothly else van_leer
    stencils = CutCells(model, limiter) if model.edges else Stencils(model, order, limiter)
    ghosts = Ghosts(model, order, stencils.hoister)
    rates, fluxes = _rates_and_fluxes(model, stencils)
    planes = {"u": "SOURCE", "du": "TARGET"} if tangent else {"u": "SOURCE"}
    if tangent:
        rates = list(map(stencils.linearised, rates))
        fluxes += [flux._replace(plane=f"d{flux.plane}", value=stencils.linearised(flux.value)) for flux in fluxes]

    parts: list[list[str]] = [[]]

    def add_ghosts(by_axis: list[list[str]]) -> None:
        """Ghost rows are filled in a new part of the stage, since they need the other threads' rows."""
        for statements in by_axis[-1:]:
            parts[-1] += statements
        parts.extend(by_axis[:-1])

    add_ghosts([ghosts.cells(axis, tangent) for axis in range(model.axes)])
    if fluxes:
        lines, results = stencils.lines([flux.value for flux in fluxes], "w")
        lines += [f"store({flux.plane}, i, broadcast({value}))" for flux, value in zip(fluxes, results)]
        end = "last + (last == rows)" if model.axes == 2 else "last"
        parts[-1].append(FLUXES.format(end=end, body=block(lines, 2)))
        by_axis = [{flux.plane: flux.species for flux in fluxes if flux.axis == axis} for axis in range(model.axes)]
        add_ghosts([ghosts.faces(axis, along_axis) for axis, along_axis in enumerate(by_axis)])
    lines, results = stencils.lines(rates, "s")
    lines += [f"k{i} = broadcast(step*({value}))" for i, value in enumerate(results)]
    lines += [f"store(rate, i + {i}*plane, k{i})" for i in range(len(rates))]
    parts[-1].append(RATES.format(body=block(lines, 2)))

    pointers = [
        f"{prefix}{i} = offset(base, terms[at.{register}] + {i}*plane)"
        for prefix, register in planes.items()
        for i in range(len(rates))
    ]
    pointers += [f"{flux.plane} = offset(base, shape[at.FLUXES] + {k}*plane)" for k, flux in enumerate(fluxes)]
    coefficients = stencils.hoister.coefficients()
    shape_planes = enumerate(stencils.geometry, len(coefficients))
    pointers += [f"{GEOMETRY}{name} = offset(coefficients, {k}*plane)" for k, name in shape_planes]
    branches = [f"if part == {number}:\n{block(part, 1)}" for number, part in enumerate(parts)]
    source = STAGE.format(
        tables="\n".join(ghosts.tables.values()),
        preamble=block([*pointers, *stencils.hoister.preamble()], 1),
        parts=block(branches if len(parts) > 1 else parts[0], 1),
    )
    return Kernel(source, stencils.hoister.constants(), coefficients, len(fluxes), geometry=tuple(stencils.geometry))


def _rates_and_fluxes(model: Model, stencils: Stencils) -> tuple[list[Expr], list[Flux]]:
    """In terms of stencil sums. The rates read the fluxes' planes."""
    rates: list[Expr] = []
    fluxes: list[Flux] = []
    for i, balance in enumerate(balances(model)):
        rate, divergence = stencils.reaction(shared(balance.rest, model)), sympy.S.Zero
        for axis, flux in enumerate(balance.fluxes):
            if _closed_by_flux(model, i, axis):
                require_flux_form(model, i, axis)
            else:  # the compact stencil is cheaper, and conserves the total just as well
                diffusivities, flux = linear_diffusion(flux, axis)
                for j, value in diffusivities.items():
                    if model.edges and model.edges[j] != model.edges[i]:  # its curvature would obey another condition
                        flux += value * Along(jet(j), axis)
                    else:
                        rate += value * jet(j, along(axis, 2))
                if model.is_ring(axis) and stencils.order > 2:
                    speeds, flux = linear_drift(flux)
                    rate += sum(value * jet(j, along(axis)) for j, value in speeds.items())
            if flux != 0:
                plane = f"flux{len(fluxes)}"
                fluxes.append(Flux(plane, i, axis, stencils.flux(flux, i, axis)))
                divergence += stencils.stencil(plane, along(axis), stencils.shift(axis, 0.5))
                divergence += stencils.through_edge(flux, i, axis)
        rates.append(stencils.rate(i, rate, divergence))
    return rates, fluxes


def _closed_by_flux(model: Model, species: int, axis: int) -> bool:
    if model.edges and model.edges[species].is_no_flux and balances(model)[species].fluxes[axis].has(*POSITION):
        return True  # taxis up a jump in the habitat must see the diffusion that balances it
    ends = zip(model.boundaries[species][axis], reflecting(model)[species][axis])
    return any(condition.is_no_flux and not is_reflecting for condition, is_reflecting in ends)
