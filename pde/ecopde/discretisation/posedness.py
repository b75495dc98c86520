"""Problems that no grid could solve, which are refused, and those that may not mean what they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.start import ROUND_OFF, place
from ecopde.discretisation.terms import Terms
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.numeric import evaluate
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh

# Weights of the xx, yy and xy diffusion matrices: along both axes, and along both diagonals
DIRECTIONS: dict[int, list[tuple[float, ...]]] = {
    1: [(1,)],
    2: [(1, 0, 0), (0, 1, 0), (0.5, 0.5, 0.5), (0.5, 0.5, -0.5)],
}
BACKWARD = 1e-10  # of the greatest diffusivity: an eigenvalue further below zero is no round-off
TIMES_SAMPLED = 200


def require_well_posed(setup: Setup, axes: Sequence[Axis], terms: Terms, state: Array) -> None:
    """The rates must be finite at this state, and diffusion must run forward."""
    undefined = ~np.isfinite(terms.reaction(0.0, state))
    if undefined.any():
        species, *node = np.unravel_index(undefined.argmax(), undefined.shape)
        raise InputError(
            f"equations.{setup.species[species]} is not finite at the start{place(axes, node)}. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
    for weights in DIRECTIONS.get(len(axes), ()):
        along = np.einsum("m,m...", weights, terms.diffusion_matrices(0.0, state))
        diagonal = np.diagonal(along, axis1=1, axis2=2)
        # Where the diagonal dominates, no eigenvalue can be negative.
        suspects = np.flatnonzero((2 * diagonal < np.abs(along).sum(axis=2)).any(axis=1))
        if not len(suspects):
            continue
        least = np.linalg.eigvals(along[suspects]).real.min(axis=1, initial=0)
        if least.min() < -BACKWARD * np.abs(along).max():
            where = place(axes, np.unravel_index(suspects[least.argmin()], state.shape[1:])) if len(along) > 1 else ""
            raise InputError(
                f"The problem is ill-posed: diffusion runs backward at the start{where} (its matrix has the "
                f"eigenvalue {least.min():.3g}), so the finest ripples grow fastest on any grid. "
                "Check the signs, or weaken cross-diffusion and taxis."
            )


def require_sound_boundaries(setup: Setup, axes: Sequence[Axis], times: Array) -> None:
    """Each condition must be finite and say something, and must not hold a density below zero."""
    for name, signed, condition, position in _placed_conditions(setup, axes):
        t = times[:: len(times) // TIMES_SAMPLED + 1].reshape(-1, *(1,) * len(axes))
        leaves = {"parameter": setup.values, "time": t, "position": position}
        a, b, c = (evaluate(tree, leaves) for tree in condition.numbers)
        if not np.isfinite(a + b + c).all() or (condition.is_robin and np.any((a == 0) & (b == 0))):
            raise InputError(f"domain.boundary: a condition on {name} is not finite, or is empty. Check it.")
        if condition.is_dirichlet and not signed and np.min(c) < -ROUND_OFF * np.max(np.abs(c)):
            raise InputError(f'domain.boundary gives {name} a negative value. Raise it, or add signed = ["{name}"].')


def transport_warnings(setup: Setup) -> list[str]:
    """Drift that a closed end seems to hold in, and does not; and an absorbing end that the method cannot feel."""
    facts, warnings = traits(setup.model), []
    if facts.has_singular_end and (setup.method == "spectral" or setup.order not in (None, 2)):
        warnings.append(
            "Diffusion vanishes with the density at an absorbing end, and only differences of order 2 let anything "
            "leave there. This result is wrong near that end. Leave solver.order and solver.method out."
        )
    outside = facts.drifts_outside_flux
    leaks = {
        (name, "xy"[axis]): None
        for name, _, axis, _, end in _conditions(setup)
        if end.is_no_flux and outside[setup.species.index(name)][axis]
    }
    return warnings + [
        f'The drift of {name} has the form a*d{letter}({name}) with an a that varies, which is no flux: "no-flux" ends '
        f"do not hold it in, as they would for a constant a, and the total is not conserved. "
        f"If {name} is carried by a current, write the flux form d{letter}(a*{name})."
        for name, letter in leaks
    ]


def _placed_conditions(
    setup: Setup, axes: Sequence[Axis]
) -> Iterator[tuple[str, bool, BoundaryCondition, list[Array]]]:
    """Those that could be unsound, each with the positions at which it holds."""

    def is_plain(condition: BoundaryCondition) -> bool:
        return not condition.is_robin and condition.c.op == "number" and condition.c.value >= 0

    shape = shape_on(setup, axes)
    for name, signed, index, side, condition in _conditions(setup):
        if is_plain(condition) or (shape and not shape.outline.openings[index].take(-side, index).any()):
            continue
        lines = [axis.nodes for axis in axes]
        lines[index] = np.array([side * setup.lengths[index]])
        if shape:
            lines[1 - index] = lines[1 - index][shape.outline.openings[index].take(-side, index) > 0]
        yield name, signed, condition, mesh(lines)
    for name, signed, condition in zip(setup.species, setup.signed, setup.model.edges):
        if shape and not is_plain(condition) and (is_shore := shape.outline.shores.any(axis=0)).any():
            yield name, signed, condition, list(shape.outline.feet[:, is_shore])


def _conditions(setup: Setup) -> Iterator[tuple[str, bool, int, int, BoundaryCondition]]:
    for name, signed, by_axis in zip(setup.species, setup.signed, setup.model.boundaries):
        for axis, pair in enumerate(by_axis):
            for side, condition in enumerate(pair):
                yield name, signed, axis, side, condition
