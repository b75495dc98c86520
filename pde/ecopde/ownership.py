"""One writer at a time for a result file or a sweep's folder.

The lock is the operating system's, so it ends with its owner, however that ends. Its file is removed afterwards, which
libraries for locking do not promise.
"""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ecopde.errors import InputError
from ecopde.files import explained_write_errors, hidden_stem, remove_partial_files, require_writable

FOLDER_LOCK = ".lock"


@contextlib.contextmanager
def owned_file(path: Path) -> Iterator[None]:
    """Refuses if another is writing it."""
    require_writable(path, force=True)
    with _locked(path.with_name(f"{hidden_stem(path)}{path.suffix}.lock"), path):
        yield


@contextlib.contextmanager
def new_file(path: Path | None, force: bool) -> Iterator[None]:
    """The same, and it refuses a file that exists, unless by `force`. What a killed writer left is removed."""
    if path is None:
        yield
        return
    with owned_file(path):
        require_writable(path, force)
        remove_partial_files(path.parent, [path.name])
        yield


@contextlib.contextmanager
def owned_folder(path: Path) -> Iterator[None]:
    require_writable(path / FOLDER_LOCK, force=True)
    with _locked(path / FOLDER_LOCK, path):
        yield


@contextlib.contextmanager
def _locked(lock: Path, owned: Path) -> Iterator[None]:
    made = [folder for folder in lock.absolute().parents if not folder.exists()]
    with explained_write_errors(owned):
        descriptor = _acquired(lock)
    if descriptor is None:
        raise InputError(
            f"{owned} is being written by another run. Wait until that has ended, or choose another `output`."
        )
    try:
        yield
    finally:
        if sys.platform == "win32":  # which removes no file that is open
            os.close(descriptor)
        with contextlib.suppress(OSError):
            lock.unlink()
            for folder in made:  # input that is refused leaves nothing behind
                folder.rmdir()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquired(lock: Path) -> int | None:
    """The open lock file, or None if it is another's. Its last owner may remove it meanwhile, so that is checked."""
    while True:
        lock.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        if not _try_lock(descriptor):
            os.close(descriptor)
            return None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    """Some network file systems have no locks. Each writer still keeps to its own file there, and the last one wins."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
