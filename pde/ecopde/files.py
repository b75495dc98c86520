"""Reading and writing files without surprises: nothing is overwritten unasked, and nothing is left half-written."""

import contextlib
import errno
import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ecopde.errors import ComputationError, InputError

PathLike = str | os.PathLike[str]
OUTPUTS = Path("outputs")


def require_file(path: Path, most_bytes: float = float("inf")) -> None:
    if not os.path.isfile(path):
        raise InputError(f"{path} is a folder; name a file." if os.path.isdir(path) else f"There is no file {path}.")
    if path.stat().st_size > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes / 1e6:g} MB. Is it the right file?")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    require_file(path, most_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def require_writable(path: Path, force: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file to write.")
    if os.path.lexists(path) and not force:
        raise InputError(
            f"{path} already exists. Choose another name with `output`, or overwrite it with `force=True`."
        )
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file. Choose another name with `output`.")
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"{path} cannot be written, since {folder} is not a writable folder. Choose another with `output`."
        )


def file_name(text: str) -> str:
    """Text as one harmless part of a path."""
    return re.sub(r"[^\w=,.+ -]", "_", text).lstrip(".")[:200] or "result"


def hidden_stem(path: Path) -> str:
    """How the names of its temporary files begin. It is short, and differs for each file."""
    stem = path.stem
    return "." + (stem if len(stem) <= 40 else f"{stem[:32]}{zlib.crc32(os.fsencode(stem)):08x}")


def beside(path: Path) -> Path:
    """A fresh hidden name in the same folder, from which a rename is atomic."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f"{hidden_stem(path)}.{secrets.token_hex(4)}.partial{path.suffix}")


def remove_partial_files(folder: Path, names: Iterable[str]) -> None:
    """Those that killed writers left `beside` the files of these names. The caller must own them."""
    if partial := list(folder.glob(".*.partial*")):
        own = {(hidden_stem(Path(name)), Path(name).suffix) for name in names}
        for path in partial:
            if (parts := re.fullmatch(r"(.*)\.[0-9a-f]{8}\.partial(.*)", path.name)) and parts.groups() in own:
                path.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of `path` only if the block succeeds."""
    with explained_write_errors(path):
        temporary = beside(path)
        try:
            yield temporary
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def explained_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            reason = "the disk is full, or a quota is reached. Free some space, or save fewer frames"
        else:
            reason = os.strerror(error.errno) if error.errno else str(error)
        raise ComputationError(f"{path} could not be written: {reason}.") from None
