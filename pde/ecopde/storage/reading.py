"""Open a result file, or say exactly what is wrong with it."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ecopde import limits
from ecopde.equations.syntax import is_name
from ecopde.errors import InputError
from ecopde.files import PathLike, require_file
from ecopde.storage.layout import CHECKPOINT, CONTROLS, DIAGNOSTICS, FORMAT_VERSION, MEASURES, STATUSES
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FROM_THE_FILE = ("file", "status", "species", "frames")


def open_result(path: PathLike) -> Result:
    """A stored run, finished or not. Frames are read when they are asked for."""
    path = Path(path)
    with opened(path) as file:
        if "runs" in file.attrs:
            raise InputError(f"{path} is the summary of a sweep, not a run. Give the folder, or one run's file.")
        species, frames = tuple(map(str, np.atleast_1d(file.attrs["species"]))), int(file.attrs["frames"])
        letters = "xy"[: file[species[0]].ndim - 1]
        axes = tuple(Axis(float(file[c].attrs["length"]), len(file[c]), file[c].attrs["nodes"]) for c in letters)
        shape = (len(file["t"]), *(axis.points for axis in axes))
        sound = all(is_name(name) and file[name].shape == shape for name in species) and 0 <= frames <= shape[0]
        if not sound or file.attrs["status"] not in STATUSES:
            raise ValueError("inconsistent")
        stored = (
            json.loads(file[DIAGNOSTICS].attrs.get("summary", "{}")) if file.attrs["status"] != "incomplete" else {}
        )
        kinds = {
            f.name: f.type for f in dataclasses.fields(Result) if f.name[0] != "_" and f.name not in _FROM_THE_FILE
        }
        return Result(
            **{key: msgspec.convert(value, kinds[key]) for key, value in stored.items() if key in kinds},
            file=str(path),
            status=file.attrs["status"],
            species=species,
            frames=frames,
            _times=file["t"][:frames],
            _axes=axes,
            _config=functools.partial(str, file.attrs["config"]),
            _diagnostics={name: file[DIAGNOSTICS][name][:frames] for name in MEASURES},
            _read=functools.partial(read_frames, path.absolute()),
        )


def read_frames(path: Path, species: str, frames: Any) -> Array:
    with opened(path) as file:
        dataset = file[species]
        if isinstance(frames, slice):
            needed = dataset.nbytes / len(dataset) * len(range(len(dataset))[frames])
            limits.require_memory(needed, f"Reading {species}", "Read some frames at a time with result.read.")
        return dataset[frames]


def read_checkpoint(path: Path, frames: int) -> tuple[dict[str, int], Array]:
    with opened(path) as file:
        return {key: int(value) for key, value in file[CHECKPOINT].attrs.items()}, file[CONTROLS][:frames]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The h5py file, if it is ours, of a format we know, and self-contained."""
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
        raise InputError(
            f"{path} is not an ecopde result: it is not an HDF5 file. Give a file that `ecopde run` wrote."
        )
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:  # by its bytes, so that no lock is taken or awaited
            _require_ours(file, path)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError, OverflowError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged or truncated"
        raise InputError(f"{path} is {state}. Copy it again, or repeat the run.") from None


def _require_ours(file: Any, path: Path) -> None:
    import h5py

    if "format_version" not in file.attrs or "ecopde_version" not in file.attrs:
        raise InputError(f"{path} is not an ecopde result: it is HDF5 from another program.")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}; this version reads {FORMAT_VERSION}. Upgrade ecopde.")
    size = path.stat().st_size

    def reaches_outside(name: str, link: Any) -> bool | None:
        if not isinstance(link, h5py.HardLink):
            return True
        item = file[name]
        return (
            isinstance(item, h5py.Dataset) and (item.external or item.is_virtual or item.nbytes > 1000 * size) or None
        )

    if file.visititems_links(reaches_outside):
        raise InputError(f"{path} is not an ecopde result: it refers to data outside itself.")
