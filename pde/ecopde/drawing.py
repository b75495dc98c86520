"""How a result has itself drawn without knowing of the figures, which stand above it.

The package's `__init__` fills in the two functions.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

plot: Callable[..., "Figure"]
animate: Callable[..., Path]
