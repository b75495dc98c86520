"""A matrix that is known only by its products with vectors, each of which is dear. None is ever formed twice."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq

from ecopde_solvers.arrays import Array

MOST_VECTORS = 600
INDEPENDENT = 1e-9  # of a vector's length: the least part that must be new


class Subspace:
    """Orthonormal vectors in the rows of `basis`, with their products in the rows of `images`."""

    def __init__(self, product: Callable[[Array], Array], size: int) -> None:
        self.product, self.basis, self.images = product, np.empty((0, size)), np.empty((0, size))

    def __len__(self) -> int:
        return len(self.basis)

    def extend(self, vector: Array) -> bool:
        """By the part of a vector that is new, if there is any. It raises LinAlgError if a product is not finite."""
        new = vector
        for _ in range(2):  # once is not enough in floating point
            new = new - (self.basis @ new) @ self.basis
        if not np.linalg.norm(new) > INDEPENDENT * np.linalg.norm(vector) or len(self) == len(vector):
            return False
        new = new / np.linalg.norm(new)
        if not np.isfinite(image := self.product(new)).all() or len(self) == MOST_VECTORS:
            raise np.linalg.LinAlgError("a product is not finite, or too many are needed")
        self.basis, self.images = np.vstack([self.basis, new]), np.vstack([self.images, image])
        return True

    def image(self, vector: Array) -> Array:
        """The product with a vector, which is kept."""
        self.extend(vector)
        return (self.basis @ vector) @ self.images

    def solve(self, columns: Array, rows: Array, right: Array, tolerance: float) -> Array:
        """Of [[M - I, columns], [rows]], for the columns of `right`. It is GMRES, on all the vectors known so far."""
        size, wanted = len(columns), tolerance * np.linalg.norm(right, axis=0)
        while True:
            within = np.vstack([(self.images - self.basis).T, rows[:, :size] @ self.basis.T])
            matrix = np.hstack([within, np.vstack([columns, rows[:, size:]])])
            weights = lstsq(matrix, right, 1e-12, lapack_driver="gelsy", check_finite=False)[0]
            residuals = (right - matrix @ weights).T
            unsolved = residuals[np.linalg.norm(residuals, axis=1) > wanted, :size]
            spare = [*self.images[-1:], *rows[:, :size], *columns.T]  # for a residual that lies within the basis
            known = len(self)
            if len(unsolved) and not any([*map(self.extend, unsolved)]):
                any(map(self.extend, spare))
            if len(self) == known:
                return np.vstack([self.basis.T @ weights[:known], weights[known:]])
