"""Rodas5P (Steinebach 2023): a linearly implicit method of order 5 for stiff ODEs and 1-D grids.

The Jacobian is banded, so a step costs time in proportion to the number of points.
"""

import functools
from collections.abc import Callable

import numpy as np

from ecopde_solvers.arrays import Array

ORDER = 5
GAMMA = 0.21193756319429014
TIMES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1)
TIME_SLOPES = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0)
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
# fmt: off
A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
# fmt: on
INCREMENT = 1e-5  # balances round-off against truncation in a central difference


class Rosenbrock:
    """States are (species, points). `rate(t, state)` couples points at most `reach` apart."""

    def __init__(
        self, rate: Callable[[float, Array], Array], species: int, points: int, reach: int, ring: bool, autonomous: bool
    ) -> None:
        self._rate, self._species, self._points = rate, species, points
        self._reach, self._ring, self._autonomous = min(reach, points - 1), ring, autonomous
        self._band = min(species * (self._reach * (2 if ring else 1) + 1), species * points) - 1

    @property
    def cost(self) -> float:
        return 3e5 + self._species * self._points * (300 + 25 * self._band + self._band**2)

    def step(self, t: float, size: float, state: Array, least_scale: Array) -> tuple[Array, Array]:
        """The new state and its error estimate; NaN if the step is too long to be solved."""
        from scipy.linalg.lapack import dgbtrf, dgbtrs
        from scipy.ndimage import maximum_filter1d

        # In units of the local density, pivoting cannot leak a common species' round-off into a rare one.
        local = maximum_filter1d(np.abs(state), 2 * self._reach + 1, mode="wrap" if self._ring else "nearest")
        scale = np.maximum(local, least_scale[:, None])
        matrix = self._negative_jacobian(t, state, scale)
        matrix[2 * self._band] += 1 / (GAMMA * size)
        factors, pivots, singular = dgbtrf(matrix, self._band, self._band, overwrite_ab=True)
        if singular:
            return state * np.nan, state * np.nan

        first_rate = self._rate(t, state)
        drift: Array | float = 0.0
        if not self._autonomous:
            delay = 1e-4 * size
            drift = (4 * self._rate(t + delay, state) - self._rate(t + 2 * delay, state) - 3 * first_rate) / (2 * delay)
        place, ordered = self._position, np.empty(state.size)
        stages = np.empty((len(TIMES), state.size))
        for j, (time, slope) in enumerate(zip(TIMES, TIME_SLOPES)):
            argument = state + np.dot(A[j], stages[:j]).reshape(state.shape)
            right = self._rate(t + time * size, argument) if j else first_rate
            right = right + np.dot(C[j], stages[:j]).reshape(state.shape) / size + size * slope * drift
            ordered[place] = right / scale
            stages[j] = (dgbtrs(factors, self._band, self._band, ordered, pivots)[0][place] * scale).ravel()
        error = stages[-1].reshape(state.shape)
        return argument + error, error

    def _negative_jacobian(self, t: float, state: Array, scale: Array) -> Array:
        """In LAPACK's band storage, by differences in many well-separated points at once."""
        colours, sources, targets, height = self._pattern
        changes = np.empty((self._species, colours.max() + 1, *state.shape))
        for species, colour in np.ndindex(changes.shape[:2]):
            push = np.zeros(state.shape)
            push[species] = INCREMENT * scale[species] * (colours == colour)
            changes[species, colour] = self._rate(t, state - push) - self._rate(t, state + push)
        changes /= 2 * INCREMENT * scale
        matrix = np.zeros(height * state.size)
        matrix[targets] = changes.ravel()[sources]
        return matrix.reshape(state.size, height).T

    @functools.cached_property
    def _position(self) -> Array:
        """The row of each unknown. A ring is folded in two, which makes its matrix banded."""
        point = np.arange(self._points)
        if self._ring:
            point = np.minimum(2 * point, 2 * (self._points - 1 - point) + 1)
        return point * self._species + np.arange(self._species)[:, None]

    @functools.cached_property
    def _pattern(self) -> tuple[Array, Array, Array, int]:
        species, points, reach = self._species, self._points, self._reach
        groups = np.array_split(np.arange(points), max(1, points // (2 * reach + 1)))
        colours = np.concatenate([np.arange(len(group)) for group in groups])
        pushed, moved, cause, shift = np.indices((species, species, points, 2 * reach + 1)).reshape(4, -1)
        effect = cause + shift - reach
        if self._ring:
            effect %= points
        inside = (effect >= 0) & (effect < points)
        pushed, moved, cause, effect = (index[inside] for index in (pushed, moved, cause, effect))
        sources = np.ravel_multi_index(
            (pushed, colours[cause], moved, effect), (species, colours.max() + 1, species, points)
        )
        row, column, height = self._position[moved, effect], self._position[pushed, cause], 3 * self._band + 1
        targets = column * height + 2 * self._band + row - column
        order = np.argsort(targets)
        return colours, sources[order], targets[order], height
