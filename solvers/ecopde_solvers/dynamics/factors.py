"""LU factors of a sparse Jacobian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


def factorised(matrix: sparse.sparray, shift: complex) -> SuperLU:
    """Of matrix - shift. It raises LinAlgError if that is singular."""
    shifted = (matrix - shift * sparse.eye_array(matrix.shape[0])).tocsc()
    try:
        return splu(shifted, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
