"""A progress bar with the time left, shown only on request and only where someone is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(wanted: bool, total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with how much is done."""
    if not (wanted and sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {n:.6g}/{total:.6g} [{elapsed}, {remaining} left]"
    with tqdm(total=total, desc=label, bar_format=layout, leave=False) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)
