"""The threads that share the rows of one integration."""

import ctypes
import functools
import operator
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Layout

POINTS_PER_THREAD = 2048


class Team:
    """The caller is its first member. The others are started when first needed, and end with the team."""

    def __init__(self, layout: Layout, threads: int) -> None:
        useful = min(layout.rows // at.ROWS_PER_THREAD, layout.rows * layout.columns // POINTS_PER_THREAD)
        self.size = max(1, min(threads, useful))
        self.blocks = np.zeros((self.size, at.TEAM_SIZE), dtype=np.int64)
        for rank, block in enumerate(self.blocks):
            rows = (layout.rows * bound // self.size for bound in (rank, rank + 1))
            block[: at.END_ROW + 1] = self.size, rank, _yield_address() if self.size > 1 else 0, *rows

    def run(self, calls: Sequence[Callable[[], int]], owner: object) -> int:
        """Makes each member's call at the same time, and returns the first's result.

        The calls must enter no Python code. `owner` holds their arrays, and is kept alive until all have returned.
        """
        if self.size == 1:
            return calls[0]()
        finished: SimpleQueue[int] = SimpleQueue()
        handovers: list[Any] = [
            functools.partial(inbox.put, (call, finished, owner)) for inbox, call in zip(self._inboxes, calls[1:])
        ]
        # No interrupt can land inside `map`. One between these calls would strand the others at a barrier.
        result: int = list(map(operator.call, [*handovers, calls[0]]))[-1]
        for _ in handovers:
            finished.get()
        return result

    @functools.cached_property
    def _inboxes(self) -> list[SimpleQueue[Any]]:
        inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(1, self.size)]
        for inbox in inboxes:
            weakref.finalize(self, inbox.put, None)
            threading.Thread(target=_serve, args=(inbox,), name="ecopde-rows", daemon=True).start()
        return inboxes


def _serve(inbox: SimpleQueue[Any]) -> None:
    while job := inbox.get():
        call, finished = job[:2]
        finished.put(call())
        del job  # or the team would be held for ever


@functools.cache
def _yield_address() -> int:
    function = ctypes.CDLL("kernel32").SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
