"""How many cores there are to work with."""

import contextlib
import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@functools.cache
def usable_cores() -> int:
    """It heeds the process's affinity, and a container's quota."""
    import loky

    return loky.cpu_count()


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """BLAS rounds differently on different numbers of threads, and results must not depend on those."""
    return _linear_algebra().limit(limits=1)


@functools.cache
def _linear_algebra() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  # it brings a second BLAS
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
