"""Change an HDF5 file in an order that neither a kill nor a full disk can leave unreadable."""

import contextlib
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py
    from _typeshed import ReadableBuffer, WriteableBuffer

PAGE = 1 << 16  # the first page holds the root's attributes, so one write changes them all


@contextlib.contextmanager
def staged(file: io.FileIO, mode: str) -> Iterator["h5py.File"]:
    """The h5py file. HDF5, which can crash on a failed write, only ever writes to memory."""
    import h5py

    pages = _Pages(file)
    with h5py.File(pages, mode, libver=("earliest", "v108")) as opened:
        yield opened
    pages.commit()


def put(file: io.FileIO, offset: int, data: memoryview) -> None:
    file.seek(offset)
    while data:
        data = data[file.write(data) :]


class _Pages(io.RawIOBase):
    """A view of the file that keeps its changes until `commit`."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0
        self._size = self._old_size = file.seek(0, io.SEEK_END)
        self._changed: dict[int, bytearray] = {}

    def commit(self) -> None:
        """What is new goes first, since nothing refers to it yet; then the superblock, which admits it."""
        self._file.truncate(max(self._size, self._old_size))
        for start in sorted(self._changed, reverse=True):
            fresh = max(start, self._old_size)
            put(self._file, fresh, memoryview(self._changed[start])[fresh - start : max(self._size - start, 0)])
        for start in sorted(self._changed):
            put(self._file, start, memoryview(self._changed[start])[: max(self._old_size - start, 0)])

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def readinto(self, buffer: "WriteableBuffer") -> int:
        for start, inside, piece in self._pieces(buffer):
            piece[:] = self._page(start)[inside]
        return memoryview(buffer).nbytes

    def write(self, buffer: "ReadableBuffer") -> int:
        for start, inside, piece in self._pieces(buffer):
            self._changed.setdefault(start, self._page(start))[inside] = piece
        self._size = max(self._size, self._position)
        return memoryview(buffer).nbytes

    def _pieces(self, buffer: "ReadableBuffer") -> Iterator[tuple[int, slice, memoryview]]:
        rest = memoryview(buffer).cast("B")
        while rest:
            skip = self._position % PAGE
            piece, rest = rest[: PAGE - skip], rest[PAGE - skip :]
            yield self._position - skip, slice(skip, skip + len(piece)), piece
            self._position += len(piece)

    def _page(self, start: int) -> bytearray:
        if start in self._changed:
            return self._changed[start]
        page = bytearray(PAGE)
        self._file.seek(start)
        self._file.readinto(page)
        return page
