"""The fused finite-difference kernel: ghosts, stencils, reaction and one Runge-Kutta stage, row by row."""

import sympy

from ecopde.equations.derived import Kernel
from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.printing import block
from ecopde.generation.sampling import Sampler
from ecopde.generation.symbolic import POSITION, along, balances, jet, jets_in, linear_diffusion, require_flux_form
from ecopde.generation.traits import mirrored
from ecopde.generation.walls import Walls

STAGE = """\
from ecopde_solvers.compiled.kernel_names import *
{tables}

def kernel(pool, shape, p, terms, weights, t, step, first, last, part):
    rows, columns, width, plane = shape[at.ROWS], shape[at.COLUMNS], shape[at.WIDTH], shape[at.PLANE]
    base = offset(pool, shape[at.ORIGIN])
    fields, rate = offset(base, shape[at.FIELDS]), offset(base, terms[at.RATE])
    stage_sums = to_address(shape[at.SUMS_ADDRESS])
{preamble}
{parts}
    return 0
"""
FLUXES = """\
for row in range(first, {end}):
    for i in range(row*width, row*width + columns + 1, LANES):
{body}"""
RATES = """\
for row in range(first, last):
    for i in range(row*width, row*width + columns, LANES):
{body}
    call(stage_sums, (pool, shape, terms, weights, shape[at.ORIGIN] + row*width))"""


def build(model: Model, order: int) -> Kernel:
    sampler = Sampler(model, order)
    walls = Walls(model, order, sampler.hoister)
    species, axes = range(len(model.species)), range(model.axes)
    rates = []
    fluxes: dict[str, Expr] = {}
    planes: list[dict[str, int]] = [{} for _ in axes]
    for i, part in enumerate(balances(model)):
        rate = _blended(part.rest)
        for axis, flux in enumerate(part.fluxes):
            if _closed_by_flux(model, i, axis):
                require_flux_form(model, i, axis)
            else:  # the compact stencil is cheaper, and conserves the total just as well
                coefficients, flux = linear_diffusion(flux, axis)
                rate += sum(value * jet(j, along(axis, 2)) for j, value in coefficients.items())
            if flux != 0:
                name = f"flux{len(fluxes)}"
                fluxes[name], planes[axis][name] = sampler.flux(flux, i, axis), i
                rate += sampler.stencil(name, along(axis), sampler.shift(axis, 0.5))
        rates.append(sampler.at(rate, sampler.shift()))

    parts: list[list[str]] = [[]]

    def close(by_axis: list[list[str]]) -> None:
        """Columns are closed in a new part of the stage, since they need the other threads' rows."""
        for ghosts in by_axis[-1:]:
            parts[-1] += ghosts
        parts.extend(by_axis[:-1])

    close([walls.cells(axis) for axis in axes])
    if fluxes:
        lines, results = sampler.lines(list(fluxes.values()), "w")
        lines += [f"store({name}, i, spread({value}))" for name, value in zip(fluxes, results)]
        parts[-1].append(
            FLUXES.format(end="last + (last == rows)" if model.axes == 2 else "last", body=block(lines, 2))
        )
        close([walls.faces(axis, planes[axis]) for axis in axes])
    lines, results = sampler.lines(rates, "s")
    pointers = [f"u{i} = offset(base, terms[at.SOURCE] + {i}*plane)" for i in species]
    pointers += [f"{name} = offset(base, shape[at.FLUXES] + {k}*plane)" for k, name in enumerate(fluxes)]
    lines += [f"k{i} = spread(step*({value}))" for i, value in enumerate(results)]
    lines += [f"store(rate, i + {i}*plane, k{i})" for i in species]
    parts[-1].append(RATES.format(body=block(lines, 2)))
    branches = [f"if part == {number}:\n{block(part, 1)}" for number, part in enumerate(parts)]
    source = STAGE.format(
        tables="\n".join(walls.tables.values()),
        preamble=block([*pointers, *sampler.hoister.preamble()], 1),
        parts=block(branches if len(parts) > 1 else parts[0], 1),
    )
    return Kernel(source, sampler.hoister.constants(), sampler.hoister.fields(), len(fluxes))


def _closed_by_flux(model: Model, species: int, axis: int) -> bool:
    ends = zip(model.walls[species][axis], mirrored(model)[species][axis])
    return any(wall.kind == "no-flux" and not is_mirrored for wall, is_mirrored in ends)


def _blended(rate: Expr) -> Expr:
    """A cell astride two habitats gets its share of each, since conditions on position are averaged over it."""

    def blend(condition: Expr, inside: Expr, outside: Expr) -> Expr:
        if condition.has(*POSITION) and not jets_in(condition) and jets_in(sympy.Tuple(inside, outside)):
            share = f.where(condition, 1, 0)
            return f.where(share, share * inside, 0) + f.where(1 - share, (1 - share) * outside, 0)
        return f.where(condition, inside, outside)

    return rate.replace(f.where, blend)
