"""The threads that share the rows of one integration."""

import ctypes
import functools
import operator
import sys
import threading
import weakref
from collections.abc import Callable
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

    def run(self, compiled_call: Callable[[int], Callable[[], int]]) -> int:
        """Makes each rank's call at the same time, and returns the first's result.

        `compiled_call` must hold the arrays that the calls use, and these must enter no Python code.
        """
        if self.size == 1:
            return compiled_call(0)()
        finished: SimpleQueue[int] = SimpleQueue()
        handovers = [
            functools.partial(inbox.put, (compiled_call(rank), finished, compiled_call))
            for rank, inbox in enumerate(self._inboxes, 1)
        ]
        # No interrupt can land inside `map`. One between these calls would strand the others at a barrier.
        calls: list[Any] = [*handovers, compiled_call(0)]
        result: int = list(map(operator.call, calls))[-1]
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
