"""Open an HDF5 file of ours, or say exactly what is wrong with it."""

import contextlib
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

import msgspec
import numpy as np

from ecopde import limits
from ecopde.equations.syntax import is_name
from ecopde.errors import InputError
from ecopde.files import require_file
from ecopde.inputs.layout import DIAGNOSTICS, FORMAT_VERSION, Status
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, NodeKind

if TYPE_CHECKING:
    import h5py

T = TypeVar("T")
SIGNATURE = b"\x89HDF\r\n\x1a\n"
GREATEST_COMPRESSION = 1000  # a dataset that claims to be larger than its file by more than this is a trap


class Damaged(Exception):
    """Raised within `opened` when a file's content contradicts the format."""


@dataclass(frozen=True)
class StoredRun:
    """What a run's file says of itself, checked against its datasets."""

    species: tuple[str, ...]
    axes: tuple[Axis, ...]
    frames: int
    status: Status
    config: str


@contextlib.contextmanager
def opened(path: Path, only: str | None = None) -> Iterator["h5py.File"]:
    """The file, if it is ours, of a format we know, and self-contained.

    A caller that reads `only` one top-level dataset spares the check of all the others, which outlasts a frame.
    What HDF5 cannot read within the block is reported as damage. An error in our own code passes through.
    """
    import h5py

    _require_hdf5(path)
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:  # by its bytes, so that no lock is taken or awaited
            _require_ours(file, path, only)
            yield file
    except (InputError, MemoryError):
        raise
    except Exception as error:
        from_hdf5 = any("h5py" in Path(frame.filename).parts for frame in traceback.extract_tb(error.__traceback__))
        if not (from_hdf5 or isinstance(error, Damaged | msgspec.MsgspecError)):
            raise
        state = "truncated" if "truncated" in str(error) else "damaged or truncated"
        raise InputError(f"{path} is {state}. Copy it again, or repeat the run.") from None


def attribute(item: "h5py.HLObject", name: str, kind: type[T]) -> T:
    """An attribute, which must be of this type."""
    return msgspec.convert(np.asarray(item.attrs[name]).tolist(), kind)


def numbers(file: "h5py.File", name: str, shape: tuple[int, ...] | None = None) -> "h5py.Dataset":
    """A dataset, which must hold real numbers along some axes, and have this shape if one is given."""
    import h5py

    item = file[name]
    if not (isinstance(item, h5py.Dataset) and item.dtype.kind == "f" and item.shape and shape in (None, item.shape)):
        raise Damaged(name)
    return item


def stored_run(file: "h5py.File", path: Path) -> StoredRun:
    if "runs" in file.attrs:
        raise InputError(f"{path} is the summary of a sweep, not a run. Give the folder, or one run's file.")
    species = msgspec.convert(np.atleast_1d(file.attrs["species"]).tolist(), tuple[str, ...])
    if not species or not all(map(is_name, species)):
        raise Damaged("species")
    axes = tuple(_axis(numbers(file, letter)) for letter in "xy"[: numbers(file, species[0]).ndim - 1])
    frames, room = attribute(file, "frames", int), len(numbers(file, "t"))
    for name in species:
        numbers(file, name, (room, *(axis.points for axis in axes)))
    if not 0 <= frames <= room:
        raise Damaged("frames")
    status = attribute(file, "status", cast(Any, Status))
    return StoredRun(species, axes, frames, status, attribute(file, "config", str))


def read_frames(path: Path, species: str, frames: int | slice) -> Array:
    """One frame shaped (*points), or several shaped (frames, *points)."""
    with opened(path, only=species) as file:
        dataset = numbers(file, species)
        if isinstance(frames, slice):
            needed = dataset.nbytes / len(dataset) * len(range(len(dataset))[frames])
            limits.require_memory(needed, f"Reading {species}", "Read some frames at a time with result.read.")
        return dataset[frames]


def read_weights(file: "h5py.File", run: StoredRun) -> Array:
    """Shaped (species, *points)."""
    return numbers(file, f"{DIAGNOSTICS}/weights", (len(run.species), *(axis.points for axis in run.axes)))[...]


def _axis(nodes: "h5py.Dataset") -> Axis:
    length = attribute(nodes, "length", cast(Any, Annotated[float, msgspec.Meta(gt=0)]))
    return Axis(length, len(nodes), attribute(nodes, "nodes", cast(Any, NodeKind)))


def _require_hdf5(path: Path) -> None:
    import h5py

    require_file(path)
    try:
        with path.open("rb") as raw:
            start = raw.read(len(SIGNATURE))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(start) < len(SIGNATURE) and SIGNATURE.startswith(start):
        raise InputError(f"{path} is empty or truncated. Copy it again, or repeat the run.")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an ecopde result: it is not an HDF5 file. Give a file that a run wrote.")


def _require_ours(file: "h5py.File", path: Path, only: str | None) -> None:
    import h5py

    if "format_version" not in file.attrs or "ecopde_version" not in file.attrs:
        raise InputError(f"{path} is not an ecopde result: it is HDF5 from another program.")
    if (version := attribute(file, "format_version", int)) > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}; this version reads {FORMAT_VERSION}. Upgrade ecopde.")
    largest = GREATEST_COMPRESSION * path.stat().st_size

    def reaches_outside(name: str, link: object) -> bool | None:
        """None goes on to the next item."""
        if not isinstance(link, h5py.HardLink):
            return True
        item = file[name]
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual or item.nbytes > largest):
            return True
        return None

    if only and (link := file.get(only, getlink=True)):
        is_outside = reaches_outside(only, link)
    else:
        is_outside = file.visititems_links(reaches_outside)
    if is_outside:
        raise InputError(f"{path} is not an ecopde result: it refers to data outside itself.")
