"""A stored run as a `Result`, and what is needed to resume it."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ecopde.files import PathLike
from ecopde.inputs.layout import DIAGNOSTICS, MEASURES, SAMPLES, SERIES, STEP_SERIES, STEP_STATES
from ecopde.inputs.result_files import attribute, numbers, opened, read_frames, stored_run
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

if TYPE_CHECKING:
    import h5py

_FROM_THE_FILE = ("file", "status", "species", "frames", "origin", "crs")


def open_result(path: PathLike) -> Result:
    """Open a stored run, finished or not. Frames are read when they are asked for.

    Parameters
    ----------
    path
        An HDF5 file that `run` or `sweep` wrote, in this release or an earlier one.

    Returns
    -------
    Result
        A diagnostic that the file lacks is NaN.

    Raises
    ------
    InputError
        If the file is not a result, or is damaged.

    Examples
    --------
    >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
    >>> _ = ecopde.run(decay, "decay.h5")
    >>> ecopde.open_result("decay.h5").frames
    3
    """
    path = Path(path)
    with opened(path) as file:
        run = stored_run(file, path)
        return Result(
            **({} if run.status == "incomplete" else _summary(file)),
            file=str(path),
            status=run.status,
            species=run.species,
            frames=run.frames,
            **_placement(file),
            _times=file["t"][: run.frames],
            _axes=run.axes,
            _config=functools.partial(str, run.config),
            _diagnostics={name: _series(file, name, len(run.species))[: run.frames] for name in MEASURES},
            _read=functools.partial(read_frames, path.absolute()),
            _steps=_steps(file, len(run.species)) if run.status != "incomplete" else None,
        )


def read_step_states(path: Path, frames: int) -> Array:
    """The step-size state at each frame."""
    with opened(path) as file:
        return numbers(file, STEP_STATES)[:frames]


def read_by_frame(path: Path, name: str, frames: int) -> dict[int, Array] | None:
    """Rows that begin with the number of one of so many frames, by that number; None if there is no such dataset."""
    with opened(path) as file:
        if name not in file:
            return None
        return {int(row[0]): row[1:] for row in np.atleast_2d(numbers(file, name)[...]) if 0 < row[0] < frames}


def read_samples(path: Path, width: int) -> Array | None:
    """The series between frames of an unfinished run, in rows of this width; None if its release kept none."""
    with opened(path) as file:
        if SAMPLES not in file:
            return None
        stored = max((numbers(file, f"{SAMPLES}/{name}") for name in file[SAMPLES]), key=len, default=None)
        rows = np.empty((0, width)) if stored is None else numbers(file, stored.name, (len(stored), width))[...]
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows[np.unique(rows[:, 0], return_index=True)[1]]  # a kill may have cut a thinning short


def _summary(file: "h5py.File") -> dict[str, Any]:
    """The fields of a `Result` that the file has. Those of another release are left out, or take their defaults."""
    if "summary" not in file[DIAGNOSTICS].attrs:
        return {}
    stored = msgspec.json.decode(attribute(file[DIAGNOSTICS], "summary", str), type=dict)
    kinds = {f.name: f.type for f in dataclasses.fields(Result) if f.name[0] != "_" and f.name not in _FROM_THE_FILE}
    return {key: msgspec.convert(value, kinds[key]) for key, value in stored.items() if key in kinds}


def _steps(file: "h5py.File", species: int) -> dict[str, Array] | None:
    if f"{STEP_SERIES}/t" not in file:
        return None
    t = numbers(file, f"{STEP_SERIES}/t")[...].ravel()
    return {"t": t} | {name: numbers(file, f"{STEP_SERIES}/{name}", (len(t), species))[...] for name in SERIES}


def _placement(file: "h5py.File") -> dict[str, Any]:
    if "y" not in file or "origin" not in file["x"].attrs:
        return {}
    crs = attribute(file["x"], "crs", str) if "crs" in file["x"].attrs else None
    return {"origin": [attribute(file[letter], "origin", float) for letter in "xy"], "crs": crs}


def _series(file: "h5py.File", name: str, species: int) -> Array:
    """Shaped (t, species); NaN if the file was written before that diagnostic existed."""
    shape = (len(file["t"]), species)
    return numbers(file, f"{DIAGNOSTICS}/{name}", shape)[...] if name in file[DIAGNOSTICS] else np.full(shape, np.nan)
