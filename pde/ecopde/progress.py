"""A progress bar with the time left, shown only on request and only where someone is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator

LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {n:.6g}/{total:.6g} "


def is_watched() -> bool:
    """In a terminal or a notebook."""
    return bool(sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules))


@contextlib.contextmanager
def progress_bar(wanted: bool, total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with how much is done."""
    if not (wanted and is_watched()):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, bar_format=LAYOUT + "[{elapsed}, {remaining} left]", leave=False) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)


@contextlib.contextmanager
def counter(wanted: bool, label: str, unit: str) -> Iterator[Callable[[], object]]:
    """For work whose extent is not known beforehand. Yields a function to call when one more is done."""
    if not (wanted and is_watched()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=f" {unit}", leave=False) as bar:
        yield bar.update
