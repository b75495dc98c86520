"""The problem's dispersal and competition kernels: as functions of distance, on a grid, and acting on waves."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.formulas import Argument
from ecopde.equations.model import Model
from ecopde.equations.numeric import evaluate
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.non_local import Averaging, Part
from ecopde_solvers.space.convolution import Convolution
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.radial import Radial
from ecopde_solvers.space.shape import Shape


def radials(setup: Setup, model: Model | None = None) -> list[Radial]:
    """The kernel of each of a model's averages. The model is the problem's own by default."""
    model, found = model or setup.model, []
    for average in model.averages:
        name, tree = list(setup.kernels.items())[average.kernel]
        used = {node.value: float(setup.values[node.value]) for node in tree.walk() if node.op == "parameter"}
        try:
            found.append(_radial(tree, tuple(used.items()), model.axes))
        except ValueError as error:
            raise InputError(
                f"kernels.{name}: {error} over the whole {'line' if model.axes == 1 else 'plane'}, so it cannot be "
                'scaled to 1. Give one that falls with distance, such as "exp(-distance/2)" or "distance < 1".'
            ) from None
    return found


def averagings(setup: Setup, axes: tuple[Axis, ...], order: int, shape: Shape | None) -> list[Averaging]:
    """`shape` is that of the extended model."""
    model, position, found = setup.model, mesh([axis.nodes for axis in axes]), []

    def part(share: Array | None, argument: Argument) -> Part:
        def value(t: float, state: Array) -> Array:
            return argument.value.everywhere(state, setup.values, t, position)

        return Part(share, value, lambda t, state: argument.slopes.everywhere(state, setup.values, t, position))

    by_average = zip(
        model.averages, radials(setup), traits(model).arguments, model.extended.boundaries[len(model.species) :]
    )
    for average, kernel, (within, past_sides, past_edge), ends in by_average:
        convolution = _convolution(kernel, axes, order, tuple((low.loses, high.loses) for low, high in ends))
        kept, areas, beyond = np.ones([axis.points for axis in axes]), None, []
        if any(end.loses for pair in ends for end in pair):
            kept = convolution(kept)
            beyond.append(part(1 - kept, past_sides))
        if shape:  # a jump that would cross a closed edge is not made
            sources = [node.value for node in average.of.walk() if node.op == "species" and shape.held[node.value]]
            areas = shape.areas[sources[0]] if sources else shape.open_areas
            beyond.append(part(kept - convolution(areas), past_edge))
        found.append(Averaging(convolution, part(areas, within), beyond))
    return found


class Linearised:
    """A model with kernels, about uniform `states` shaped (species, count).

    A ripple in each species makes ripples in the averages, each smaller by its kernel's factor for that ripple.
    """

    def __init__(self, setup: Setup, model: Model, states: Array, t: float | Array = 0.0) -> None:
        self.kernels, self._count = radials(setup, model), len(states)
        arguments, facts = [each[0] for each in traits(model).arguments], traits(model.extended)
        where = setup.values, t, [0.0] * model.axes
        extended = np.vstack([states, np.zeros((len(arguments), states.shape[1]))])
        for index, argument in enumerate(arguments, len(states)):
            extended[index] = argument.value.everywhere(extended, *where)
        self._slopes = [argument.slopes.everywhere(extended, *where).T for argument in arguments]
        # Shaped ([direction,] state, species, species and averages)
        self.jacobian, self.diffusion, self.drift = (
            np.moveaxis(formula.everywhere(extended, *where), -1, -3)[..., : len(states), :]
            for formula in (facts.jacobian, facts.diffusion, facts.drift)
        )

    def of_wave(self, q: Sequence[float] | Array) -> Array:
        """The matrix of exp(i q.x), shaped (state, species, species). The wavenumbers left out are zero."""
        along = np.append(q, np.zeros(len(self.drift) - len(q)))
        squares = np.append(along**2, along.prod())[: len(self.diffusion)]
        matrices = self.jacobian - np.tensordot(squares, self.diffusion, 1)
        if self.drift.any():
            matrices = matrices + 1j * np.tensordot(along, self.drift, 1)
        return matrices @ self._responses(lambda kernel: kernel.transform(float(np.linalg.norm(along))))

    def of_tail(self, decay: float) -> Array:
        """The same for exp(-decay*x), on a line."""
        matrices = self.jacobian - decay * self.drift[0] + decay**2 * self.diffusion[0]
        return matrices @ self._responses(lambda kernel: kernel.on_tail(decay))

    def strengths(self) -> Array:
        """Shaped (averages, species, species): the greatest rate at which each lets one species act on another."""
        slopes = self._responses(lambda _: 1.0)[:, self._count :]
        return np.abs(np.einsum("kia,kaj->kaij", self.jacobian[..., self._count :], slopes)).max(axis=0)

    def _responses(self, factor: Callable[[Radial], float]) -> Array:
        states, count, size = self.jacobian.shape
        responses = np.repeat(np.eye(size, count)[None], states, axis=0)
        for index, (kernel, slopes) in enumerate(zip(self.kernels, self._slopes), count):
            responses[:, index] = factor(kernel) * np.einsum("ka,kaj->kj", slopes, responses)
        return responses


@functools.lru_cache(maxsize=32)
def _radial(tree: Node, values: tuple[tuple[int, float], ...], axes: int) -> Radial:
    parameters = {index: np.float64(value) for index, value in values}
    return Radial(lambda distances: evaluate(tree, {"parameter": parameters, "distance": distances}), axes)


_convolution = functools.lru_cache(maxsize=8)(Convolution)
