"""Where frames go: memory, a file that survives a kill at any moment, or nowhere."""

import contextlib
import functools
import json
import math
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecopde import limits
from ecopde.errors import InputError
from ecopde.files import beside, explained_write_errors
from ecopde.inputs.layout import (
    DIAGNOSTICS,
    FORMAT_VERSION,
    INPUTS,
    MEASURES,
    SAMPLES,
    STEP_SERIES,
    STEP_STATES,
    WINDOWS,
)
from ecopde.inputs.result_files import opened, read_frames
from ecopde.storage.additions import copy_additions
from ecopde.storage.result import Reader, Result
from ecopde.storage.staging import put, staged
from ecopde.version import __version__
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

if TYPE_CHECKING:
    import h5py

FILL_DOUBLES = 1 << 17
FEWER_FRAMES = "Raise time.save_every, or use a coarser grid."


@dataclass(frozen=True)
class Header:
    """All that is known of a result before its first step."""

    species: tuple[str, ...]
    times: Array
    axes: tuple[Axis, ...]
    config: Callable[[], str]
    weights: Array
    step_state_size: int
    checkpoint_size: int  # 0 for a run that needs only its last frame to go on
    inputs: Mapping[str, Array | str]
    origin: tuple[float, float] | None = None
    crs: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.times), *(axis.points for axis in self.axes)

    @property
    def frame_bytes(self) -> int:
        return 8 * len(self.species) * math.prod(self.shape)


class Store:
    """Keeps nothing."""

    path: Path | None = None
    keeps_frames = False

    def open(self, header: Header) -> None:
        pass

    def write(self, first: int, states: Array, measures: Array, step_states: Array) -> None:
        """Frames from number `first` on. Each array has them along its first axis."""

    def keep_checkpoint(self, frame: int, numbers: Array) -> None:
        """What is needed to go on from the frame of this number."""

    def keep_samples(self, rows: Array, first: int) -> None:
        """The series between frames, from row number `first` on, in place of any that were there."""

    def another(self) -> "Store":
        """One for the same place, which takes this one's place when it is published."""
        return type(self)()

    def reader(self, published: bool = False) -> Reader:
        """Reads the frames written so far: for now, or from when the file is published."""
        return _nothing_kept

    def publish(self) -> None:
        """From now on the file stands under its own name."""

    def finish(self, result: Result, weights: Array) -> None:
        """Stores the summary, the final status, and the weights of the last frame's scheme."""

    def close(self) -> None:
        pass


class MemoryStore(Store):
    keeps_frames = True

    def open(self, header: Header) -> None:
        limits.require_memory(header.frame_bytes, "Holding every frame", f'Pass output="run.h5". {FEWER_FRAMES}')
        self._species, self._states = header.species, np.empty((len(header.species), *header.shape))

    def write(self, first: int, states: Array, measures: Array, step_states: Array) -> None:
        self._states[:, first : first + len(states)] = states.swapaxes(0, 1)

    def reader(self, published: bool = False) -> Reader:
        return functools.partial(_from_memory, dict(zip(self._species, self._states)))


class FileStore(Store):
    """The whole structure is laid out and filled with NaN first, under a temporary name.

    After that numbers change in place, and `frames` is advanced last. If it `is_resumed`, it takes over whatever the
    user has added to the file that it replaces.
    """

    path: Path
    keeps_frames = True

    def __init__(self, path: Path, is_resumed: bool = False) -> None:
        self.path = self.location = path
        self._is_resumed, self._samples, self._samples_at = is_resumed, np.empty((0, 0)), 0
        self._file: Any = None
        self._turn = 0

    def another(self) -> "FileStore":
        return FileStore(self.path, self._is_resumed)

    def open(self, header: Header) -> None:
        per_frame = 8 * (header.step_state_size + len(MEASURES) * len(header.species))
        limits.require_disk(header.frame_bytes + per_frame * len(header.times), self.path, FEWER_FRAMES)
        with explained_write_errors(self.path):
            self.location = beside(self.path)
            self._file = open(self.location, "xb+", buffering=0)  # noqa: SIM115
            with staged(self._file, "w") as file:
                streams = _lay_out(file, header)
                self._weights_at = file[f"{DIAGNOSTICS}/weights"].id.get_offset()
                if header.checkpoint_size:
                    rows = _allocated(file, WINDOWS, (2, 1 + header.checkpoint_size))
                    rows[:, 0] = -1
                    self._checkpoints = rows.id.get_offset(), rows.nbytes // 2
                self._streams = [(dataset.id.get_offset(), dataset.nbytes // len(header.times)) for dataset in streams]
                if self._is_resumed:
                    with opened(self.path) as old:
                        copy_additions(old, file)
            filling = np.full(FILL_DOUBLES, np.nan, "<f8")
            for start, row_bytes in self._streams:
                end = start + row_bytes * len(header.times)
                for offset in range(start, end, filling.nbytes):
                    self._put(offset, filling[: (end - offset) // 8])

    def keep_checkpoint(self, frame: int, numbers: Array) -> None:
        (start, row_bytes), self._turn = self._checkpoints, 1 - self._turn
        with explained_write_errors(self.path):
            self._put(start + self._turn * row_bytes, np.array([-1.0]))
            self._put(start + self._turn * row_bytes + 8, numbers)
            self._put(start + self._turn * row_bytes, np.array([float(frame)]))

    def keep_samples(self, rows: Array, first: int) -> None:
        end, old = first + len(rows), self._samples
        with explained_write_errors(self.path):
            if end > len(old):
                self._samples = np.full((2 * end, rows.shape[1]), np.nan)
                self._samples[:end] = np.concatenate([old[:first].reshape(first, rows.shape[1]), rows])
                with staged(self._file, "r+") as file:
                    dataset = file.create_dataset(f"{SAMPLES}/{2 * end}", data=self._samples, dtype="<f8")
                    self._samples_at = dataset.id.get_offset()
            elif len(rows):
                old[first:end], old[end:] = rows, np.nan
                self._put(self._samples_at + first * old[0].nbytes, old[first : end if first else None])

    def write(self, first: int, states: Array, measures: Array, step_states: Array) -> None:
        with explained_write_errors(self.path):
            for (start, row_bytes), rows in zip(
                self._streams, [*states.swapaxes(0, 1), *measures.swapaxes(0, 1), step_states]
            ):
                self._put(start + first * row_bytes, rows)
            with staged(self._file, "r+") as file:
                file.attrs.modify("frames", first + len(states))

    def reader(self, published: bool = False) -> Reader:
        return functools.partial(read_frames, (self.path if published else self.location).absolute())

    def publish(self) -> None:
        if self.location != self.path:
            with explained_write_errors(self.path):
                if sys.platform == "win32":  # which cannot rename an open file
                    self._file.close()
                os.replace(self.location, self.path)
                self.location = self.path
                if self._file.closed:
                    self._file = open(self.path, "rb+", buffering=0)  # noqa: SIM115

    def finish(self, result: Result, weights: Array) -> None:
        with explained_write_errors(self.path):
            self._put(self._weights_at, weights)
            with staged(self._file, "r+") as file:
                file[DIAGNOSTICS].attrs["summary"] = json.dumps(result.to_dict() | {"file": None})
                for name, values in (result._steps or {}).items():
                    file[f"{STEP_SERIES}/{name}"] = values
            with staged(self._file, "r+") as file:
                file.attrs.modify("status", result.status)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
        if self.location != self.path:
            with contextlib.suppress(OSError):
                self.location.unlink()

    def _put(self, offset: int, values: Array) -> None:
        put(self._file, offset, np.ascontiguousarray(values, "<f8").data.cast("B"))


def _nothing_kept(species: str, frames: int | slice) -> Array:
    raise InputError("This run kept only its summary. Run it again without that option to see its frames.")


def _from_memory(states: Mapping[str, Array], species: str, frames: int | slice) -> Array:
    return states[species][frames]


def _allocated(file: "h5py.File", name: str, shape: tuple[int, ...]) -> "h5py.Dataset":
    """A dataset that has its place in the file already, to be filled as plain bytes."""
    import h5py

    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, "<f8", dcpl=early, fill_time="never")


def _lay_out(file: "h5py.File", header: Header) -> list["h5py.Dataset"]:
    """Returns the datasets that grow with time, in the order in which they are written."""
    import h5py

    def stream(name: str, shape: tuple[int, ...], scales: list[h5py.Dataset]) -> h5py.Dataset:
        dataset = _allocated(file, name, shape)
        for dimension, scale in zip(dataset.dims, scales):
            dimension.attach_scale(scale)
            dimension.label = scale.name.rpartition("/")[2]
        return dataset

    def scale(name: str, values: Array) -> h5py.Dataset:
        file[name] = values
        file[name].make_scale(name.rpartition("/")[2])
        return file[name]

    names = np.array(header.species, dtype=h5py.string_dtype())
    file.attrs.update(format_version=FORMAT_VERSION, ecopde_version=__version__, config=header.config())
    file.attrs.update(species=names, status="incomplete", frames=0)
    scales = [scale("t", header.times)]
    for letter, axis in zip("xy", header.axes):
        scales.append(scale(letter, axis.nodes))
        scales[-1].attrs.update(length=axis.length, nodes=axis.kind)
    for nodes, zero in zip(scales[1:], header.origin or ()):
        nodes.attrs.update({"origin": zero} | ({"crs": header.crs} if header.crs else {}))
    by_species = [scales[0], scale(f"{DIAGNOSTICS}/species", names)]
    weights = file.create_dataset(f"{DIAGNOSTICS}/weights", data=header.weights, dtype="<f8")
    for dimension, each in zip(weights.dims, [by_species[1], *scales[1:]]):
        dimension.attach_scale(each)
    file.create_group(SAMPLES)
    for name, values in header.inputs.items():
        file[f"{INPUTS}/{name}"] = values
    frames = len(header.times)
    return [
        *(stream(name, header.shape, scales) for name in header.species),
        *(stream(f"{DIAGNOSTICS}/{name}", (frames, len(names)), by_species) for name in MEASURES),
        stream(STEP_STATES, (frames, header.step_state_size), []),
    ]
