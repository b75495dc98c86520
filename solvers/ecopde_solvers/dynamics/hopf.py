"""Which way a Hopf point goes."""

import itertools

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.roots import VectorField


def critical_mode(matrix: Array) -> tuple[float, Array, Array]:
    """The frequency and the right and left eigenvectors of the pair nearest the imaginary axis."""
    values, vectors = np.linalg.eig(matrix)
    k = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
    return float(values[k].imag), vectors[:, k], np.linalg.inv(vectors)[k]


def lyapunov_coefficient(field: VectorField, state: Array, present: Array, scales: Array) -> float:
    """The first one (Kuznetsov, Elements of Applied Bifurcation Theory, 5.4); negative if supercritical.

    l1 = Re <p, C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2iw - A)^-1 B(q, q))>/(2w), where B and C are the second
    and third derivatives, here differences of the Jacobian A. The three arrays are shaped (species,).
    """
    units = np.where(field.signed, scales, state)[present]
    n, h = len(units), 1e-3

    def jacobian(push: Array) -> Array:
        moved = state.copy()
        moved[present] += h * units * push
        return field.jacobian(moved)[np.ix_(present, present)] * units / units[:, None]

    axes, matrix = np.eye(n), jacobian(np.zeros(n))
    second = np.array([jacobian(a) - jacobian(-a) for a in axes]) / (2 * h)
    corners = [
        jacobian(a + b) - jacobian(a - b) - jacobian(b - a) + jacobian(-a - b) for a, b in itertools.product(axes, axes)
    ]
    third = np.reshape(corners, (n, n, n, n)) / (4 * h * h)
    frequency, right, left = critical_mode(matrix)

    def bilinear(a: Array, b: Array) -> Array:
        return np.einsum("kij,k,j->i", second, a, b)

    steady = np.linalg.solve(matrix, bilinear(right, right.conj()))
    doubled = np.linalg.solve(2j * frequency * axes - matrix, bilinear(right, right))
    terms = [
        np.einsum("klij,k,l,j->i", third, right, right, right.conj()),
        -2 * bilinear(right, steady),
        bilinear(right.conj(), doubled),
    ]
    parts = np.array(terms) @ left
    # What cancels to within the error of the differences is zero: a degenerate point, as in Lotka-Volterra.
    return float(parts.sum().real / (2 * frequency)) if abs(parts.sum().real) > 1e-5 * np.abs(parts).sum() else 0.0
