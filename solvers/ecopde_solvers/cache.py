"""A private, checksummed disk cache. A missing, corrupt or unwritable one costs time and nothing else."""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

log = logging.getLogger(__name__)
DIGEST_BYTES = 32


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """The bytes stored under `key`, built and stored first if need be."""
    name, folder = _name(key), _private_folder()
    if folder:
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:DIGEST_BYTES] == _seal(name, stored[DIGEST_BYTES:]):
                return stored[DIGEST_BYTES:]
    log.info("building %s", name)
    with _without_garbage_collection():
        content = build()
    if folder:
        _store(folder / name, _seal(name, content) + content)
    return content


def has_room_for(key: str) -> bool:
    """Whether nothing is stored under `key`, and something could be."""
    folder = _private_folder()
    return bool(folder and os.access(folder, os.W_OK) and not os.path.exists(folder / _name(key)))


@functools.cache
def fingerprint(*folders: Path) -> str:
    """Changes whenever the Python files in these folders do, so that no cache entry outlives its generator."""
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """SymPy and numba make millions of lasting objects, and looking them over takes a fifth of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:40]


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _private_folder() -> Path | None:
    root = os.environ.get("ECOPDE_CACHE") or platformdirs.user_cache_dir("ecopde")
    folder = Path(root) / "kernels"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # Entries are executed, so a folder that anyone else can write to is not used.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


def _store(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        descriptor, temporary = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)
