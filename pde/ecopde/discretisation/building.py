"""Join the generated kernels, their coefficients and a grid into a discretisation."""

import dataclasses
import functools

import msgspec
import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.coefficients import name_of, on_cells, on_fine_grid
from ecopde.discretisation.ends import ends_of
from ecopde.discretisation.kernels import averagings
from ecopde.discretisation.scheme import Scheme, kernel_for
from ecopde.discretisation.terms import Terms
from ecopde.equations.formulas import Coefficient, Kernel
from ecopde.errors import InputError
from ecopde.generation.cached import kernel, traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import CompiledKernel, Discretisation
from ecopde_solvers.discretisations.differences import Differences
from ecopde_solvers.discretisations.non_local import NonLocal
from ecopde_solvers.discretisations.shaped import Shaped
from ecopde_solvers.machine_code import POINTWISE, STAGE, generated_function


def discretise(setup: Setup, scheme: Scheme, start: Array | None = None) -> Discretisation:
    """The equations on the scheme's grid. A spectral method takes its linear part from the `start`."""
    terms = Terms(setup, scheme.axes)
    if not scheme.order:
        assert start is not None
        return _spectral(setup, scheme, terms, start)
    if not setup.model.averages:
        return _differences(setup, scheme, terms)
    extended = dataclasses.replace(setup, model=setup.model.extended)
    local = _differences(extended, scheme, Terms(extended, scheme.axes))
    return NonLocal(local, averagings(setup, scheme.axes, scheme.order, local.habitat), terms, terms.habitat)


def _differences(setup: Setup, scheme: Scheme, terms: Terms) -> Differences:
    assert scheme.order
    reflecting, shape = terms.traits.reflecting, terms.habitat

    @functools.cache  # the tangent kernel has the same ones
    def values_of(coefficient: Coefficient) -> Array:
        shifts = coefficient.shift
        if not (terms.traits.has_jumps and any(shifts) and all(cells % 1 == 0 for cells in shifts)):
            return on_cells(coefficient, setup, scheme.axes)
        # Means over cells are costly, and a neighbour's are known.
        values = values_of(msgspec.structs.replace(coefficient, shift=(0.0,) * len(shifts)))
        for index, (axis, cells) in enumerate(zip(scheme.axes, shifts)):
            numbers = np.arange(axis.points + 1) + int(cells)
            values = values.take(numbers % axis.points if axis.kind == "ring" else numbers.clip(0, axis.points), index)
        return values

    def compiled(tangent: bool) -> CompiledKernel:
        code = kernel_for(setup, scheme.order, tangent)
        arrays = {name_of(each, setup): values_of(each) for each in code.coefficients}
        constants, geometry = _constants(code, setup, scheme), list(map(shape.plane, code.geometry)) if shape else ()
        return CompiledKernel(generated_function(code.source, STAGE), constants, arrays, code.fluxes, geometry)

    if shape:
        return Shaped(shape, reflecting, terms, compiled(False), lambda: compiled(True))
    ends = ends_of(setup, scheme)
    return Differences(scheme.axes, scheme.order, reflecting, terms, compiled(False), lambda: compiled(True), ends)


def _spectral(setup: Setup, scheme: Scheme, terms: Terms, state: Array) -> Discretisation:
    from ecopde_solvers.discretisations.spectral import Pointwise, Spectral
    from ecopde_solvers.space.bases import basis

    bases = [
        [
            basis(axis, (low.kind, high.kind) if moves else ("free", "free"))
            for axis, (low, high), moves in zip(scheme.axes, sides, by_axis)
        ]
        for sides, by_axis in zip(setup.model.boundaries, traits(setup.model).moves)
    ]

    @functools.cache
    def compiled(tangent: bool) -> CompiledKernel:
        code, fine = kernel(setup.model, None, tangent), [each.fine_nodes for each in bases[0]]
        arrays = {
            name_of(each, setup): on_fine_grid(each, scheme.axes, fine, setup.values) for each in code.coefficients
        }
        constants = _constants(code, setup, scheme)
        return CompiledKernel(generated_function(code.source, POINTWISE), constants, arrays)

    code = kernel(setup.model, None, False)
    assert code.omitted_diffusion
    omitted = code.omitted_diffusion(None, setup.values)
    # Where diffusion varies, its greatest value goes into the linear part, which keeps the rest from being stiff.
    diffusion = np.maximum(terms.diffusivities(state).max(axis=2).T, 0)
    diffusion = np.where(np.isclose(diffusion, omitted, rtol=1e-12, atol=0), omitted, diffusion)
    pointwise = Pointwise(code.inputs, code.outputs, omitted)
    return Spectral(scheme.axes, bases, pointwise, diffusion, terms, compiled(False), lambda: compiled(True))


def _constants(code: Kernel, setup: Setup, scheme: Scheme) -> Array:
    numbers = np.append(setup.values, [setup.tolerance, *(axis.spacing for axis in scheme.axes), 1.0, 1.0][:3])
    constants = np.append(code.constants(None, numbers), 0.0)  # never empty, so it has an address
    if not np.isfinite(constants).all():
        raise InputError("[equations]: a combination of parameters is not finite. Look for a division by zero.")
    return constants
