"""Sizes beyond which input is refused at once. `docs/config.md` lists them for users."""

import functools
import logging
import shutil
from pathlib import Path

from ecopde.errors import InputError

CONFIG_BYTES = 1_000_000
PROFILE_BYTES = 1_000_000_000
MAP_CELLS = 25_000_000
EXPRESSION_CHARACTERS = 4_000
EXPRESSION_DEPTH = 50
EXPRESSION_NODES = 5_000  # after parameters and functions are written out
SPECIES = 64
SPECIES_FOR_EQUILIBRIA = 10  # every subset of them is searched
GRID_POINTS = 100_000_000
CHEBYSHEV_POINTS = 2_048  # their transforms are dense matrices
UNKNOWNS_WITH_KERNELS = 3_000  # that are chosen for a Jacobian, in which every node may meet every other
FRAMES = 1_000_000
KICKS_PER_FRAME = 1_000_000
RUNS = 1_000_000
ANNOUNCED_BYTES = 1_000_000_000  # a job that takes more is not refused, but says so first

log = logging.getLogger(__name__)


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    if needed < 1e8:
        return
    import psutil

    available = psutil.virtual_memory().available
    if needed > available:
        raise InputError(f"{purpose} needs {_size(needed)} of memory, and {_size(available)} is free. {remedy}")
    if needed > ANNOUNCED_BYTES:
        _announce(f"{purpose} will take about {_size(needed)} of memory.")


def require_disk(needed: float, path: Path, remedy: str) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(f"{path} needs {_size(needed)} of disk space, and {_size(free)} is free. {remedy}")
    if needed > ANNOUNCED_BYTES:
        _announce(f"{path} will take about {_size(needed)} of disk space.")


@functools.lru_cache(maxsize=8)  # so that it is said once
def _announce(notice: str) -> None:
    log.warning(notice)


def _size(count: float) -> str:
    return f"{count / 1e9:.3g} GB"
