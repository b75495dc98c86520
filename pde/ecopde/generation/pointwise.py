"""The kernel of the spectral method: rates and fluxes, node by node, from derivatives that transforms supply."""

import sympy

from ecopde.equations.formulas import Kernel
from ecopde.equations.model import Model
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import Hoister
from ecopde.generation.printing import block, formula, guarded, statements
from ecopde.generation.symbolic import (
    JETS,
    TIME,
    along,
    balances,
    jet,
    jets_in,
    linear_diffusion,
    require_flux_form,
    smoothly_carried_out,
)

POINTWISE = """\
from ecopde_solvers.compiled.kernel_names import *

def kernel(inputs, outputs, coefficients, p, t, plane):
{preamble}
    for i in range(0, plane, VECTOR_SIZE):
{body}
    return 0
"""


def build(model: Model, tangent: bool) -> Kernel:
    """With `tangent`, the inputs are followed by their changes, and the outputs are changes too."""
    outputs: dict[tuple[int, int | None], Expr] = {}
    omitted = []
    for i, part in enumerate(balances(model)):
        outputs[i, None] = part.rest
        for axis, flux in enumerate(part.fluxes):
            if any(condition.is_no_flux for condition in model.boundaries[i][axis]):
                require_flux_form(model, i, axis)
            coefficients, left = linear_diffusion(flux, axis)
            omitted.append(coefficients.pop(i) if i in coefficients and not coefficients[i].has(TIME) else 0)
            flux = smoothly_carried_out(left) + sum(value * jet(j, along(axis)) for j, value in coefficients.items())
            if flux != 0:
                outputs[i, axis] = flux

    hoister = Hoister()
    inputs = jets_in(sympy.Tuple(*outputs.values()))
    names = {symbol: sympy.Symbol(f"in{k}") for k, symbol in enumerate(inputs)}
    values = [hoister.hoisted(guarded(value, model).xreplace(names), (0.0,) * model.axes) for value in outputs.values()]
    planes = list(names.values())
    if tangent:
        changes = [sympy.Symbol(f"d{name}") for name in planes]
        values = [sympy.Add(*(value.diff(a) * change for a, change in zip(planes, changes))) for value in values]
        planes += changes
    shared, results = statements(values)
    body = [f"{name} = load(inputs, i + {k}*plane)" for k, name in enumerate(planes)] + hoister.coefficient_reads(
        values, "i"
    )
    body += shared + [f"store(outputs, i + {k}*plane, broadcast({value}))" for k, value in enumerate(results)]
    return Kernel(
        POINTWISE.format(preamble=block(hoister.preamble(), 1), body=block(body, 2)),
        hoister.constants(),
        hoister.coefficients(),
        inputs=tuple((JETS[symbol][0], JETS[symbol][1][: model.axes]) for symbol in inputs),
        outputs=tuple(outputs),
        omitted_diffusion=formula(omitted, (len(model.species), model.axes)),
    )
