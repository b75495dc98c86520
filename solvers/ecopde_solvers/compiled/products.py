"""To and from the modes of diffusion on a rectangle, by a matrix product along each axis.

BLAS is no quicker at these sizes. It would also have to be held to one thread, and SciPy imported to reach it.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset, to_doubles
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, load, store

Rows = tuple[Doubles, int]  # a matrix, and the distance between its rows


@helper
def _multiply(left: Rows, right: Rows, product: Rows, rows: int, inner: int, columns: int) -> None:
    """`left` is rows by inner, and has at least PRODUCT_ROWS. The last block of rows may overlap the one before."""
    (factors, across), (given, down), (made, width) = left, right, product
    column = 0
    while column < columns:
        row = 0
        while row < rows:
            row = row if row + at.PRODUCT_ROWS <= rows else rows - at.PRODUCT_ROWS
            here, strip = offset(factors, row * across), offset(given, column)
            a = b = c = d = e = f = broadcast(0.0)
            k = 0
            while k < inner:
                part = load(strip, k * down)
                a, b, c = a + here[k] * part, b + here[k + across] * part, c + here[k + 2 * across] * part
                d, e = d + here[k + 3 * across] * part, e + here[k + 4 * across] * part
                f, k = f + here[k + 5 * across] * part, k + 1
            out = offset(made, row * width + column)
            store(out, 0, a)
            store(out, width, b)
            store(out, 2 * width, c)
            store(out, 3 * width, d)
            store(out, 4 * width, e)
            store(out, 5 * width, f)
            row += at.PRODUCT_ROWS
        column += VECTOR_SIZE


def transform(
    plane: Doubles, modes: Doubles, spare: Doubles, shape: Integers, terms: Integers, species: int, forward: int
) -> int:
    """Each species has four matrices: on the left and on the right, backward and then forward."""
    rows, columns, width = shape[at.ROWS], shape[at.COLUMNS], terms[at.MODE_COLUMNS]
    left = offset(to_doubles(terms[at.MATRICES]), (2 * species + forward) * terms[at.MATRICES_SIZE])
    right = offset(left, terms[at.MATRICES_SIZE] - columns * shape[at.WIDTH])
    nodes, amplitudes = (offset(plane, shape[at.ORIGIN]), shape[at.WIDTH]), (modes, width)
    between = spare, shape[at.WIDTH]
    _multiply(nodes if forward else amplitudes, (right, shape[at.WIDTH]), between, rows, columns, columns)
    _multiply((left, rows), between, amplitudes if forward else nodes, rows, rows, columns)
    return 0
