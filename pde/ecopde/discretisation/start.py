"""The starting state on a grid."""

import functools
from collections.abc import Sequence
from typing import Any, SupportsIndex

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.coefficients import continued, has_maps, samples_per_cell
from ecopde.discretisation.formulas import OfPosition
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.scheme import Scheme, quadrature_weights
from ecopde.equations.model import Model
from ecopde.equations.numeric import DATA, evaluate
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.inputs.profiles import Profile
from ecopde.kinetics.local import Kinetics
from ecopde.report import named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.projection import cells_of, projected, projected_whole, sampled_means

ROUND_OFF = 1e-13
START_STREAM, NOISE_STREAM, LYAPUNOV_STREAM, BRIDGE_STREAM = range(4)


def start_state(setup: Setup, scheme: Scheme, sampled: bool = False) -> Array:
    """Shaped (species, *points), with totals and centres right. If `sampled`, it is just the values at the nodes."""
    axes, shape = scheme.axes, scheme.points
    state = np.empty((len(setup.species), *shape))
    for index, name in enumerate(setup.species):
        if name not in setup.initial:
            raise InputError(f"initial.{name} is missing. Under [initial], give a number, an expression or a file.")
        state[index] = _values(setup, index, scheme, sampled)
        if habitat := shape_on(setup, axes):
            values = continued(state[index], setup, [axis.nodes for axis in axes])
            if not setup.signed[index]:  # beyond the edge, a formula may turn negative
                values = np.where(habitat.outline.centres, values, np.maximum(values, 0))
            state[index] = np.where(habitat.inside[index], values, 0.0)
        values, floor = state[index], -ROUND_OFF * max(np.abs(state[index]).max(), _size(setup, name))
        if not np.isfinite(values).all():
            where = place(axes, np.unravel_index(np.argmin(np.isfinite(values)), shape))
            raise InputError(f"initial.{name} is not finite{where}. Look for a division by zero or a log of zero.")
        if not setup.signed[index]:
            if values.min() < floor:
                where = place(axes, np.unravel_index(values.argmin(), shape))
                raise InputError(
                    f"initial.{name} is negative: {values.min():.3g}{where}. "
                    f'Raise it or wrap it in max(0, ...); if {name} is not a density, add signed = ["{name}"].'
                )
            state[index] = np.maximum(values, 0)
    return state


def with_means(setup: Setup, scheme: Scheme, start: Array, means: Array) -> Array:
    """Each grid sums a start with a tiny error of its own. This gives it another grid's means, by species."""
    weighted, space = quadrature_weights(setup, scheme) * start, tuple(range(1, start.ndim))
    missing = means.reshape(-1, *(1,) * len(space)) - weighted.mean(space, keepdims=True)
    return start + np.abs(start) * missing / (np.abs(weighted).mean(space, keepdims=True) + 1e-300)


def place(axes: Sequence[Axis], node: Sequence[SupportsIndex]) -> str:
    """ " at x = ...", for messages."""
    return f" at {shown(named('xy', (axis.nodes[i] for axis, i in zip(axes, node))), 4)}" if axes else ""


def _values(setup: Setup, index: int, scheme: Scheme, sampled: bool) -> Array:
    name, axes = setup.species[index], scheme.axes
    start = setup.initial[name]
    if isinstance(start, Profile):
        try:
            weights = np.broadcast_to(quadrature_weights(setup, scheme), (len(setup.species), *scheme.points))
            return start.on(axes, weights[index], sampled)
        except InputError as error:
            raise InputError(f"initial.{name}: {error}") from None
    leaves: dict[str, Any] = {"parameter": setup.values, "time": 0.0, "position": mesh([axis.nodes for axis in axes])}
    if start.has("random"):
        generator = np.random.default_rng([setup.seed, START_STREAM, index])
        leaves["random"] = lambda: generator.random([axis.points for axis in axes])
    if start.has("star"):
        leaves["star"] = _star(setup)
    if sampled or start.has("random") or not start.has("position"):
        return evaluate(start, leaves)
    if start.has(*DATA) and has_maps(setup):
        formula = OfPosition(lambda position: evaluate(start, leaves | {"position": position}))
        return sampled_means(formula, list(map(cells_of, axes)), samples_per_cell(setup, axes))
    # Only the values that the formula uses are passed, so that a sweep over any other finds the line in the cache.
    used = tuple((n.op, n.value, leaves[n.op][n.value]) for n in start.walk() if n.op in ("parameter", "star"))
    return (_projected_line if len(axes) == 1 else _projected)(start, used, scheme)


def _projected(start: Node, used: tuple[tuple[str, int, float], ...], scheme: Scheme) -> Array:
    """`used` has the kind, the index and the value of each parameter and equilibrium in the formula."""
    leaves = {kind: {index: value for op, index, value in used if op == kind} for kind in ("parameter", "star")}
    with np.errstate(all="ignore"):
        formula = OfPosition(lambda position: evaluate(start, leaves | {"time": 0.0, "position": position}))
        cells = list(map(cells_of, scheme.axes))
        return projected(formula, cells, has_jumps=False) if scheme.order else projected_whole(formula, cells)


_projected_line = functools.lru_cache(maxsize=8)(_projected)


def _size(setup: Setup, name: str) -> float:
    """The scale of round-off in a start that may cancel to nothing."""
    start = setup.initial[name]
    return float(np.abs(_star(setup)).max()) if isinstance(start, Node) and start.has("star") else 0.0


def _star(setup: Setup) -> Array:
    """The coexistence equilibrium, shaped (species,)."""
    lengths = len(setup.values) - 2
    leaves = (node for rate in setup.model.rates for node in rate.walk())
    uses_length = any(node.op == "position" or (node.op == "parameter" and node.value >= lengths) for node in leaves)
    # A sweep over L then solves for it only once.
    return _coexistence(setup.model, (*setup.values[:-2], *(setup.values[-2:] if uses_length else (1.0, 1.0))))


@functools.lru_cache(maxsize=64)
def _coexistence(model: Model, values: tuple[float, ...]) -> Array:
    local = Kinetics(model, np.array(values), [length / 2 for length in values[-2:]])
    roots = local.coexistence(np.ones(len(model.species)))
    if len(roots) > 1:
        roots = [root for root in roots if local.is_stable(root.state)] or roots
    if len(roots) == 1 and roots[0].isolated:
        return roots[0].state
    found = "; ".join(shown(named(model.species, root.state)) for root in roots[:4])
    reason = f"there are several: {found}" if roots else "there is none for these parameters"
    if not all(root.isolated for root in roots):
        reason = "there is a whole family of them, as when a total is conserved"
    raise InputError(f"[initial]: NAME_star is the coexistence equilibrium, but {reason}. Write numbers instead.")
