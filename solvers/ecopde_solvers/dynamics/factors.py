"""LU factors of a sparse Jacobian."""

import warnings
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ecopde_solvers.arrays import Array

DENSE = 0.2  # the share of entries, as with a kernel, from which LAPACK is the quicker


class Factors(Protocol):
    def solve(self, right: Array, /) -> Array: ...


def factorised(matrix: sparse.sparray, shift: complex) -> Factors:
    """Of matrix - shift. It raises LinAlgError if that is singular."""
    size = matrix.shape[0]
    if matrix.nnz > DENSE * size**2:
        return _Dense(matrix.toarray() - shift * np.eye(size))
    try:
        return splu(
            (matrix - shift * sparse.eye_array(size)).tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


class _Dense:
    def __init__(self, matrix: Array) -> None:
        with warnings.catch_warnings(action="ignore"):  # of a zero pivot, which is raised below
            self._factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        if not (np.abs(self._factors[0].diagonal()) > 0).all():
            raise np.linalg.LinAlgError("the matrix is singular")

    def solve(self, right: Array, /) -> Array:
        return linalg.lu_solve(self._factors, right, check_finite=False)
