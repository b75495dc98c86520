"""A dispersal or competition kernel as a function of distance: its integral, its reach and its transforms."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ecopde_solvers.arrays import Array

# The distances between which it is first integrated. Its units are unknown, so they span all that are likely.
FIRST_EDGES = np.concatenate(
    [[0], np.geomspace(1e-30, 1e-9, 70)[:-1], np.geomspace(1e-9, 1e9, 480), np.geomspace(1e9, 1e30, 70)[1:]]
)
GAUSS_POINTS = 10
TOLERANCE, MOST_HALVINGS, MOST_PANELS = 1e-15, 50, 20_000
NEGLIGIBLE = {1: 1e-18, 2: 1e-15}  # by the number of axes: the share of the jumps that go beyond the reach
WITHIN_SCALE = 0.68  # the share of the jumps that are shorter than the scale, which is then a Gaussian's deviation
# In radians. So many waves out, a smooth tail adds nothing to a transform, and is faded away.
FADE_AT, FADE_OVER = 1500, 100


class Radial:
    """`profile` gives the kernel at any distances. It is scaled to integral 1 on a line or a plane, as `axes` says.

    It raises ValueError with the reason if it has no such integral.

    Attributes
    ----------
    scale, reach
        A usual length of a jump, and one that almost none exceeds.
    """

    def __init__(self, profile: Callable[[Array], Array], axes: int) -> None:
        self._profile, self.axes, self._total = profile, axes, 1.0
        self._edges, self._remembered_transform = self._panels(), functools.lru_cache(maxsize=256)(self._transform)
        distances, masses = self.points()
        sizes = np.abs(masses)
        if not np.isfinite(sizes.sum()) or sizes[(distances > 1e25) | (distances < 1e-25)].sum() > 1e-3 * sizes.sum():
            raise ValueError("its integral is infinite")
        if not masses.sum() > 1e-9 * sizes.sum():
            raise ValueError("its integral is not positive")
        self._total, beyond = float(masses.sum()), np.cumsum(sizes[::-1])[::-1] / sizes.sum()
        self.scale = float(distances[beyond >= 1 - WITHIN_SCALE][-1])
        self.reach = float(self._edges[self._edges >= distances[beyond > NEGLIGIBLE[axes]][-1]][0])

    def __call__(self, distances: Array) -> Array:
        """Where its formula has no value, as in sqrt(1 - distance^2) beyond 1, it is zero."""
        values = np.broadcast_to(self._profile(distances), distances.shape)
        return np.where(np.isnan(values), 0.0, values / self._total)

    def points(self, cuts: Array | None = None, count: int = GAUSS_POINTS) -> tuple[Array, Array]:
        """A quadrature: rising distances, and the share of the kernel at each.

        With `cuts`, it ends at the last of them, and is exact for a smooth factor that may have a corner at each.
        """
        edges = self._edges if cuts is None else np.union1d(self._edges[self._edges < cuts.max()], cuts)
        distances, masses = self._masses(edges[:-1], edges[1:], *legendre.leggauss(count))
        return distances[masses != 0], masses[masses != 0]

    def transform(self, q: float) -> float:
        """The factor by which it multiplies a wave of this wavenumber."""
        return self._remembered_transform(q)

    def _transform(self, q: float) -> float:
        from scipy.special import erfc, j0

        if not q:
            return 1.0
        end = min(self.reach, (FADE_AT + 6 * FADE_OVER) / q)
        distances, masses = self.points(np.linspace(0, end, 2 + math.ceil(end * q / 4)))
        waves = np.cos(q * distances) if self.axes == 1 else j0(q * distances)
        return float(masses @ (waves * erfc((q * distances - FADE_AT) / FADE_OVER) / 2))

    def on_tail(self, decay: float) -> float:
        """On a line, the factor by which it multiplies exp(-decay*x): its moment generating function."""
        distances, masses = self._fine_points
        with np.errstate(over="ignore"):
            rising, falling = (np.exp(np.log(np.abs(masses)) + sign * decay * distances) for sign in (1, -1))
        return float(np.sign(masses) @ np.minimum(rising + falling, 1e100) / 2)

    @property
    def has_fat_tail(self) -> bool:
        """Does it fall more slowly than any exponential? That would need twice the distance to fall twice as far."""
        distances = np.geomspace(self.scale, FIRST_EDGES[-1], 4000)
        shares = np.abs(self(distances)) * self.scale**self.axes
        near, far = (distances[shares > level].max(initial=self.scale) for level in (1e-100, 1e-200))
        return bool(far > 2.2 * near or shares[-1] > 0)

    @functools.cached_property
    def _fine_points(self) -> tuple[Array, Array]:
        """Far into the tail too, which a rising exponential makes count."""
        return self.points(np.append(np.linspace(0, 20 * self.reach, 500), FIRST_EDGES[-1]))

    def _masses(self, low: Array, high: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """Shaped (panels, nodes), for a rule on [-1, 1]."""
        half = (high - low)[:, None] / 2
        distances = low[:, None] + half * (1 + nodes)
        with np.errstate(all="ignore"):
            return distances, self(distances) * half * weights * (2 if self.axes == 1 else 2 * np.pi * distances)

    def _panels(self) -> Array:
        """Edges between which it is smooth. Lobatto's rule has a panel's ends as nodes, so no jump escapes it."""
        inner = legendre.Legendre.basis(GAUSS_POINTS)
        nodes = np.concatenate([[-1], np.sort(inner.deriv().roots().real), [1]])
        rules = legendre.leggauss(GAUSS_POINTS), (nodes, 2 / (GAUSS_POINTS * (GAUSS_POINTS + 1) * inner(nodes) ** 2))
        edges, low, high, size = FIRST_EDGES, FIRST_EDGES[1:-1], FIRST_EDGES[2:], 0.0
        for _ in range(MOST_HALVINGS):
            gauss, lobatto = (self._masses(low, high, *rule)[1].sum(axis=1) for rule in rules)
            size = max(size, np.abs(gauss).sum())
            with np.errstate(invalid="ignore"):
                is_rough = np.abs(gauss - lobatto) > TOLERANCE * size
            if not is_rough.any() or len(edges) > MOST_PANELS:
                break
            middles = (low + high)[is_rough] / 2
            edges = np.union1d(edges, middles)
            low, high = np.append(low[is_rough], middles), np.append(middles, high[is_rough])
        return edges
