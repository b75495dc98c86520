"""Periodic orbits by Gauss collocation on a moving mesh, as in AUTO (Doedel 1981). Stiffness does not trouble it.

Time is a phase s from 0 to 1, so that y' = T f(y). On each interval of the mesh, y is the polynomial through
DEGREE + 1 evenly spaced nodes, and it meets the equation at the Gauss points.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.floquet import radau
from ecopde_solvers.dynamics.flow import Coordinates
from ecopde_solvers.dynamics.roots import VectorField

DEGREE = 4
FEWEST_INTERVALS, MOST_INTERVALS = 24, 1000
ERROR_CONSTANT = 6e-5  # the error is about this times (width * |y^(5)|^(1/5))^5
MOST_SUBSTEPS = 4000  # in the integration of the linearised equations
_NODES = np.linspace(0, 1, DEGREE + 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))  # from values at the nodes to coefficients
_GAUSS, _GAUSS_WEIGHTS = (legendre.leggauss(DEGREE)[0] + 1) / 2, legendre.leggauss(DEGREE)[1] / 2


def _basis(places: Array, derivative: int = 0) -> Array:
    """Shaped (*places, nodes): the weights that give a value or a derivative within an interval of width 1."""
    return polynomial.polyvander(places, DEGREE - derivative) @ polynomial.polyder(_TO_POWERS, derivative)


_AT_GAUSS, _SLOPES_AT_GAUSS = _basis(_GAUSS), _basis(_GAUSS, 1)


@dataclass(frozen=True)
class Mesh:
    """`edges` run from 0 to 1. Values on it are shaped (intervals*DEGREE, species), as the last node is the first."""

    edges: Array

    @functools.cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @functools.cached_property
    def phases(self) -> Array:
        return (self.edges[:-1, None] + self.widths[:, None] * _NODES[:-1]).ravel()

    @functools.cached_property
    def weights(self) -> Array:
        """The share of the period that each node stands for."""
        return np.repeat(self.widths / DEGREE, DEGREE)

    @functools.cached_property
    def nodes_of(self) -> Array:
        """Shaped (intervals, DEGREE + 1)."""
        return (DEGREE * np.arange(len(self.widths))[:, None] + np.arange(DEGREE + 1)) % len(self.phases)

    def at(self, values: Array, phases: Array, derivative: int = 0) -> Array:
        """Shaped (*phases, species)."""
        interval = (np.searchsorted(self.edges, phases, "right") - 1).clip(0, len(self.widths) - 1)
        widths = self.widths[interval]
        weights = _basis((phases - self.edges[interval]) / widths, derivative) / widths[..., None] ** derivative
        return np.einsum("...k,...ki->...i", weights, values[self.nodes_of[interval]])

    def adapted(self, values: Array, tolerance: float) -> "Mesh":
        """The mesh on which every interval has the same error, and that about `tolerance` (de Boor 1973)."""
        fourth = self.at(values, self.edges[:-1] + self.widths / 2, DEGREE)
        fifth = np.abs(np.roll(fourth, -1, 0) - fourth).max(axis=1) / ((self.widths + np.roll(self.widths, -1)) / 2)
        density = ((fifth + np.roll(fifth, 1)) / 2) ** (1 / (DEGREE + 1))
        density = density + 0.2 * (density @ self.widths) + 1e-300  # no stretch is left bare
        reached = np.append(0, np.cumsum(density * self.widths))
        count = math.ceil(reached[-1] * (ERROR_CONSTANT / tolerance) ** (1 / (DEGREE + 1)))
        count = min(max(count, FEWEST_INTERVALS), MOST_INTERVALS)
        return Mesh(np.interp(np.linspace(0, reached[-1], count + 1), reached, self.edges))


@dataclass(frozen=True)
class CollocatedOrbit:
    """`values` are in the given coordinates, on the mesh."""

    field: VectorField
    coordinates: Coordinates
    mesh: Mesh
    values: Array
    period: float

    @property
    def state(self) -> Array:
        return self.coordinates.state(self.values[0])

    @property
    def size(self) -> float:
        return float(np.ptp(self.values, axis=0).max())

    def states(self, count: int) -> tuple[Array, Array]:
        """Times, denser where the orbit is fast, and the states then."""
        edges = self.mesh.edges
        phases = np.interp(np.linspace(0, len(edges) - 1, count), np.arange(len(edges)), edges)
        return self.period * phases, self.coordinates.state(self.mesh.at(self.values, phases))

    def extremes(self) -> tuple[Array, Array]:
        """Each species' least and greatest value, from close samples beside its extreme nodes."""
        phases = np.concatenate([self.mesh.phases[-1:] - 1, self.mesh.phases, [1]])
        nodes = np.append(self.values.argmin(axis=0), self.values.argmax(axis=0))
        points = self.mesh.at(self.values, np.linspace(phases[nodes], phases[nodes + 2], 200).ravel() % 1)
        return self.coordinates.state(points.min(axis=0)), self.coordinates.state(points.max(axis=0))

    def others(self) -> Array:
        """The multipliers without the trivial one and those of conserved totals. `field` must not be confined."""
        conserved = len(self.coordinates.invariants.totals) if self.coordinates.invariants else 0
        if self.values.shape[1] - conserved == 2:  # Liouville's formula needs no integration, however stiff
            return np.array([math.exp(min(self.log_determinant(), 700))])
        edges, propagators = self._propagators()
        across = self.coordinates.across(self.mesh.at(self.values, edges), self.mesh.at(self.values, edges, 1))
        maps, log_scale = np.roll(across, -1, 0).swapaxes(1, 2) @ propagators @ across, 0.0
        while len(maps) > 1:  # by pairs, rescaled, since a canard stretches by far more than 1e308
            maps = np.concatenate([maps[1::2] @ maps[:-1:2], maps[len(maps) // 2 * 2 :]])
            sizes = np.abs(maps).max(axis=(1, 2), keepdims=True) + 1e-300
            maps, log_scale = maps / sizes, log_scale + np.log(sizes).sum()
        return np.linalg.eigvals(maps[0]) * math.exp(min(log_scale, 700))

    def log_determinant(self) -> float:
        """Of the monodromy matrix, as the integral of the trace."""
        matrices = linearised(self.field, self.coordinates, _AT_GAUSS @ self.values[self.mesh.nodes_of])[1]
        return float(self.period * self.mesh.widths @ np.trace(matrices, axis1=2, axis2=3) @ _GAUSS_WEIGHTS)

    def _propagators(self) -> tuple[Array, Array]:
        """The starts of short steps round the orbit, and z' = T J z solved across each by Radau IIA."""
        mesh, count = self.mesh, self.values.shape[1]
        matrices = linearised(self.field, self.coordinates, self.values[::DEGREE])[1]
        turns = np.abs(np.linalg.eigvals(matrices)).max(axis=1) * self.period * mesh.widths
        reached = np.append(0, np.cumsum(1 + np.minimum(turns, MOST_SUBSTEPS / len(turns))))
        edges = np.interp(np.linspace(0, reached[-1], math.ceil(reached[-1]) + 1), reached, mesh.edges)
        (nodes, tableau), steps = radau(), np.diff(edges)
        matrices = linearised(
            self.field, self.coordinates, mesh.at(self.values, edges[:-1, None] + np.outer(steps, nodes))
        )[1]
        size = len(nodes) * count
        system = np.eye(size) - np.einsum("k,ab,kbij->kaibj", self.period * steps, tableau, matrices).reshape(
            -1, size, size
        )
        return edges[:-1], np.linalg.solve(system, np.tile(np.eye(count), (len(nodes), 1)))[:, -count:]


def velocities(field: VectorField, coordinates: Coordinates, points: Array) -> Array:
    """In the coordinates, shaped (..., species) like the points."""
    return np.moveaxis(field.rates(np.moveaxis(_states(coordinates, points), -1, 0)), 0, -1) / _scales(
        coordinates, points
    )


def linearised(field: VectorField, coordinates: Coordinates, points: Array) -> tuple[Array, Array]:
    """The velocities, and their Jacobians shaped (..., species, species)."""
    rates, scales = velocities(field, coordinates, points), _scales(coordinates, points)
    matrices = np.moveaxis(field.jacobian(np.moveaxis(_states(coordinates, points), -1, 0)), (0, 1), (-2, -1))
    logged = np.diag(coordinates.units == 0)
    return rates, matrices * (scales[..., None, :] / scales[..., None]) - logged * rates[..., None]


def _floored(coordinates: Coordinates, points: Array) -> Array:
    """Rarer densities are evaluated at this logarithm, where their rates per capita are the same."""
    return np.where(coordinates.units == 0, np.maximum(points, -300), points)


def _states(coordinates: Coordinates, points: Array) -> Array:
    return coordinates.state(_floored(coordinates, points))


def _scales(coordinates: Coordinates, points: Array) -> Array:
    return coordinates.scales(_floored(coordinates, points))


class Collocation:
    """The equations for an orbit on one mesh, as a system for `arclength.Tracer`.

    A point holds the values, weighted so that its length is an integral over the period; then the period's logarithm;
    then a parameter. The first two are multiplied by `scale`. The phase is the one nearest to the `reference` values.
    """

    def __init__(
        self,
        field_at: Callable[[float], VectorField],
        coordinates: Coordinates,
        mesh: Mesh,
        reference: Array,
        scale: float,
    ) -> None:
        self._field_at, self._coordinates, self.mesh, self._scale = field_at, coordinates, mesh, scale
        self._weights = np.broadcast_to(scale * np.sqrt(mesh.weights)[:, None], reference.shape)
        motion = (mesh.at(reference, mesh.phases, 1) * self._weights).ravel()
        self._motion, self._reference = motion / np.linalg.norm(motion), (reference * self._weights).ravel()
        unknown = np.arange(reference.size).reshape(reference.shape)
        # By interval, Gauss point, species, node and species
        rows, columns = np.broadcast_arrays(
            unknown.reshape(-1, DEGREE, reference.shape[1], 1, 1), unknown[mesh.nodes_of][:, None, None]
        )
        every, size = unknown.ravel(), reference.size
        self._column_weights = self._weights.ravel()[columns]
        self._places = (
            np.concatenate([rows.ravel(), every, every, np.full(size, size)]),
            np.concatenate([columns.ravel(), np.full(size, size), np.full(size, size + 1), every]),
        )

    def point(self, values: Array, log_period: float, parameter: float) -> Array:
        return np.append(values * self._weights, [self._scale * log_period, parameter])

    def parts(self, point: Array) -> tuple[Array, float, float]:
        """The inverse of `point`."""
        return point[:-2].reshape(self._weights.shape) / self._weights, point[-2] / self._scale, float(point[-1])

    def system(self, point: Array) -> tuple[Array, sparse.coo_array]:
        values, log_period, parameter = self.parts(point)
        by_interval, durations = values[self.mesh.nodes_of], np.exp(log_period) * self.mesh.widths[:, None, None]
        at_gauss = _AT_GAUSS @ by_interval
        rates, matrices = linearised(self._field_at(parameter), self._coordinates, at_gauss)
        push = 1e-7 if parameter < 0.5 else -1e-7  # inward, since the equations may be undefined beyond the range
        pushed = velocities(self._field_at(parameter + push), self._coordinates, at_gauss)
        blocks = np.einsum("gk,ij->gikj", _SLOPES_AT_GAUSS, np.eye(values.shape[1])) - np.einsum(
            "mgij,gk->mgikj", durations[..., None] * matrices, _AT_GAUSS
        )
        entries = [blocks / self._column_weights, -durations * rates / self._scale, durations * (rates - pushed) / push]
        # The phase condition is scaled down, so that elimination leaves its full row for last.
        phase = 1e-6 * self._motion
        residual = np.append(_SLOPES_AT_GAUSS @ by_interval - durations * rates, phase @ (point[:-2] - self._reference))
        data = np.concatenate([*entries, phase], axis=None)
        return residual, sparse.coo_array((data, self._places), shape=(values.size + 1, values.size + 2))
