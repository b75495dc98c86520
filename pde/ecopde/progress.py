"""Progress, shown on request: a bar where someone is watching, and elsewhere a line now and then for long work."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {n:.6g}/{total:.6g} "
FIRST_LINE = 20.0  # seconds. Each further line comes after twice as long.


def is_watched() -> bool:
    """In a terminal or a notebook."""
    return bool(sys.stderr and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")))


@contextlib.contextmanager
def signs_of_life(wanted: bool, describe: Callable[[], str], refresh: Callable[[], object] | None) -> Iterator[None]:
    """One step of the work may take minutes, so a thread of its own will `refresh` a bar, or else `describe` it."""
    ended, began = threading.Event(), time.monotonic()

    def show() -> None:
        while not ended.wait(1.0 if refresh else max(FIRST_LINE, time.monotonic() - began)):
            if refresh:
                refresh()
            else:
                print(f"After {duration(time.monotonic() - began)}: {describe()}.", file=sys.stderr)

    thread = threading.Thread(target=show, daemon=True)
    if wanted and sys.stderr:
        thread.start()
    try:
        yield
    finally:
        ended.set()
        if thread.ident:
            thread.join()


@contextlib.contextmanager
def progress_bar(wanted: bool, total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with how much is done."""
    if not (wanted and is_watched()):
        done = [0.0]
        with signs_of_life(wanted, lambda: f"{label}, {done[0] / (total or 1):.0%} done", None):
            yield lambda amount: done.__setitem__(0, min(amount, total))
        return
    from tqdm import tqdm

    with (
        tqdm(total=total, desc=label, bar_format=LAYOUT + "[{elapsed}, {remaining} left]", leave=False) as bar,
        signs_of_life(True, str, bar.refresh),
    ):
        yield lambda amount: bar.update(min(amount, total) - bar.n)


@contextlib.contextmanager
def counter(wanted: bool, label: str, unit: str) -> Iterator[Callable[[], object]]:
    """For work whose extent is not known beforehand. Yields a function to call when one more is done."""
    if not (wanted and is_watched()):
        done: list[None] = []
        with signs_of_life(wanted, lambda: f"{label}, {len(done)} {unit} so far", None):
            yield lambda: done.append(None)
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=f" {unit}", leave=False) as bar, signs_of_life(True, str, bar.refresh):
        yield bar.update


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
