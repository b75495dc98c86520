"""The branches traced so far, kept so that none is traced twice, whether mirrored or shifted."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.solutions import Equations, Solution, on_grid

SKETCH_POINTS = {1: 96, 2: 24}  # along an axis
OFF_CHORD = 0.06  # of a chord's length: more than a branch strays from it within the greatest turn of a step
ALONG = 0.9  # the cosine of an angle beyond which a branch only crosses another


class Atlas:
    """It holds chords between sketches of solutions: their values on one small grid, and their share of the range."""

    def __init__(self, equations: Equations, example: Solution) -> None:
        self._equations, self._starts, self._chords = equations, list[Array](), list[Array]()
        axes = range(1, example.state.ndim)
        self._mirrors = [axis for axis in axes if _commutes(equations, example, functools.partial(np.flip, axis=axis))]
        lengths = [[axis.length for axis in equations.axes(share, example.points)] for share in (0, 1)]
        self._is_square = len(axes) == 2 and np.allclose(*np.transpose(lengths))
        self._is_square = self._is_square and _commutes(equations, example, lambda u: u.swapaxes(1, 2))

    def add(self, first: Solution, last: Solution) -> None:
        start, end = (self._images(solution)[0] for solution in (first, last))
        self._starts.append(start)
        self._chords.append(end - start)

    def holds(self, solution: Solution, tangent: Solution, reach: float = 0.0) -> bool:
        """Does it, or an image of it, lie on a chord and run along it? Each goes on for `reach` of its length."""
        if not self._chords:
            return False
        starts, chords = np.array(self._starts), np.array(self._chords)
        lengths = np.linalg.norm(chords, axis=1) + 1e-150
        for image, further in zip(self._images(solution), self._images(solution.moved(tangent, 1e-5))):
            shares = np.vecdot(image - starts, chords) / lengths**2
            is_on = np.linalg.norm(starts + shares[:, None] * chords - image, axis=1) <= OFF_CHORD * lengths
            is_along = np.abs(chords @ (further - image)) >= ALONG * lengths * np.linalg.norm(further - image)
            if (is_on & is_along & (np.abs(shares - 0.5) <= 0.5 + reach)).any():
                return True
        return False

    def _images(self, solution: Solution) -> list[Array]:
        equations, count = self._equations, len(solution.points)
        state = on_grid(equations, solution, (SKETCH_POINTS[count],) * count).state
        state = np.arcsinh(state.T / equations.scales).T / np.sqrt(state[0].size)
        subsets = (each for size in range(3) for each in itertools.combinations(self._mirrors, size))
        images = [np.flip(state, subset) for subset in subsets]
        if self._is_square:
            images += [image.swapaxes(1, 2) for image in images]
        if rings := [ring + 1 for ring in equations.sliding]:  # a shift changes only the modes' phases
            images = [np.abs(np.fft.fftn(image, axes=rings, norm="ortho")) for image in images]
        return [np.append(image, solution.share) for image in images]


def _commutes(equations: Equations, example: Solution, image: Callable[[Array], Array]) -> bool:
    """Is the rate of a rough state's image the image of its rate?"""
    points = (SKETCH_POINTS[2],) * len(example.points)
    state = on_grid(equations, example, points).state
    state = (np.abs(state).T + equations.scales * np.random.default_rng(0).uniform(0.1, 0.2, state.T.shape)).T
    discretisation = equations.discretised(0.382, points)
    wanted, found = image(discretisation.rate(0.0, state)), discretisation.rate(0.0, image(state))
    counts = discretisation.weights != 0
    return all(np.abs(a - b).max() <= 1e-9 * np.abs(a).max() for a, b in zip(wanted * counts, found * counts))
