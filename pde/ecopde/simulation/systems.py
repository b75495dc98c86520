"""Join a generated kernel, its coefficients and a grid into an integrator."""

import functools
import itertools
import math
import os

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.derived import Field, Kernel, kernel, traits
from ecopde.errors import InputError
from ecopde.simulation.scheme import Scheme, has_one_sided_end
from ecopde.simulation.transport import Transport
from ecopde_solvers.arrays import LINE, Array
from ecopde_solvers.machine_code import POINTWISE, STAGE, generated_function
from ecopde_solvers.space import stencils
from ecopde_solvers.space.grid import Axis, Layout, mesh
from ecopde_solvers.stepping.differences import Coupling, difference_system
from ecopde_solvers.stepping.integrator import Integrator
from ecopde_solvers.stepping.system import System

SUBCELLS = {1: 32, 2: 6}  # samples along each axis of a cell in which a coefficient may jump


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def build_integrator(setup: Setup, scheme: Scheme, transport: Transport, start: Array, tolerance: float) -> Integrator:
    code = kernel(setup.model, scheme.order)
    constants = np.append(code.constants(None, _with_spacings(setup, scheme.axes)), 0.0)
    if not np.isfinite(constants).all():
        raise InputError("[equations]: a combination of parameters is not finite. Look for a division by zero.")
    threads = setup.config.solver.threads or usable_cores()
    if scheme.order:
        system = _differences(setup, scheme.order, scheme.axes, code, constants, threads)
        unit_radius = stencils.spectral_radius(scheme.order, has_one_sided_end(setup))
    else:
        system, unit_radius = (
            _spectral(setup, scheme, code, constants, transport.diffusivities(start), tolerance, threads),
            0,
        )
    radius = functools.partial(transport.radius, unit_radius=unit_radius)
    integrator = Integrator(system, tolerance, np.array(setup.signed), setup.thresholds, radius, transport.reaction)
    pace = np.abs(transport.reaction(0.0, start)).max() / (np.abs(start).max() or 1) + radius(0.0, start)
    integrator.begin(start, 0.01 / max(pace, 1e-2))
    return integrator


def _with_spacings(setup: Setup, axes: tuple[Axis, ...]) -> Array:
    return np.append(setup.values, [*(axis.spacing for axis in axes), 1.0, 1.0][:2])


def _outer(lines: list[Array]) -> Array:
    return math.prod(mesh(lines), start=np.array(1.0))


def _differences(
    setup: Setup, order: int, axes: tuple[Axis, ...], code: Kernel, constants: Array, threads: int
) -> System:
    facts, layout = traits(setup.model), Layout(len(setup.species), tuple(axis.points for axis in axes))
    weights = [
        _outer(
            [
                stencils.conserved_weights(order, a.points, (True, True) if a.kind == "ring" else e)
                for a, e in zip(axes, ends)
            ]
        )
        for ends in facts.mirrored or [()] * layout.species
    ]
    reach = stencils.coupling_reach(order, code.fluxes > 0, has_one_sided_end(setup)) if axes else 0
    coupling = Coupling(reach, bool(axes) and axes[0].kind == "ring", not facts.varies_in_time)
    function = generated_function(code.source, STAGE)
    system = difference_system(
        function, constants, layout, order, np.array(weights), len(code.fields), code.fluxes, coupling, threads
    )
    subcells = SUBCELLS[len(axes)] if order == 2 and facts.switches.shape[0] else 1
    for plane, field in zip(system.workspace.fields, code.fields):
        values = np.atleast_2d(_sampled(field, axes, _with_spacings(setup, axes), subcells))
        plane[layout.ghost_rows :, LINE:][: values.shape[0], : values.shape[1]] = values
    return system


def _sampled(field: Field, axes: tuple[Axis, ...], values: Array, subcells: int) -> Array:
    """At each node and one more, for the last face; averaged over a cell's width if there are several samples."""

    def at(offsets: tuple[float, ...], clip: bool) -> Array:
        lines = []
        for axis, shift, offset in zip(axes, field.shift, offsets):
            line = axis.nodes[0] + (np.arange(axis.points + 1) + shift + offset) * axis.spacing
            lines.append(line % axis.length if axis.kind == "ring" else line.clip(0, axis.length) if clip else line)
        return np.broadcast_to(field.formula(None, values, 0.0, mesh(lines)), [len(line) for line in lines])

    total, inverses, signs = (np.zeros([axis.points + 1 for axis in axes]) for _ in range(3))
    samples = list(itertools.product((np.arange(subcells) + 0.5) / subcells - 0.5, repeat=len(axes)))
    with np.errstate(all="ignore"):
        for offsets in samples:
            sample = at(offsets, clip=subcells > 1)
            sample = np.where(np.isfinite(sample), sample, at(offsets, clip=True))
            total, inverses, signs = total + sample, inverses + 1 / sample, signs + (sample < 0)
        one_signed = field.harmonic & (signs % len(samples) == 0)
        result = np.where(one_signed, len(samples) / inverses, total / len(samples))
    if not np.isfinite(result).all():
        raise InputError("[equations]: a coefficient is not finite somewhere in the domain. Check its ends first.")
    return result


def _spectral(
    setup: Setup, scheme: Scheme, code: Kernel, constants: Array, diffusivities: Array, tolerance: float, threads: int
) -> System:
    from ecopde_solvers.space.bases import basis, quadrature
    from ecopde_solvers.stepping.spectral import Pointwise, spectral_system

    assert code.omitted_diffusion
    omitted = code.omitted_diffusion(None, setup.values)
    diffusion = np.maximum(diffusivities.max(axis=2).T, 0)
    diffusion = np.where(np.isclose(diffusion, omitted, rtol=1e-12, atol=0), omitted, diffusion)
    moves = traits(setup.model).moves
    bases = [
        [
            basis(axis, (low.kind, high.kind) if moving else ("free", "free"))
            for axis, (low, high), moving in zip(scheme.axes, walls, along)
        ]
        for walls, along in zip(setup.model.walls, moves)
    ]
    fine = [each.fine_nodes for each in bases[0]]
    fields = [
        np.broadcast_to(f.formula(None, setup.values, 0.0, mesh(fine)), list(map(len, fine))) for f in code.fields
    ]
    pointwise = Pointwise(generated_function(code.source, POINTWISE), code.inputs, code.outputs, fields, omitted)
    layout, weights = Layout(len(setup.species), scheme.points), _outer(list(map(quadrature, scheme.axes)))
    return spectral_system(pointwise, constants, layout, bases, diffusion, weights, tolerance, threads)
