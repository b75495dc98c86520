"""The threads that share the rows of one integration."""

import contextlib
import ctypes
import functools
import operator
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Layout

POINTS_PER_THREAD = 2048
FIRST_STEPS = 2  # few, since on a busy machine each may take many time slices
LEAST_WATCHED = 5e-3  # seconds; a shorter call says little, and has lost little
LEAST_SHARE = 0.62  # of its cores that a team must get. Beside a busy program on each, it gets half at most.
PATIENCE, LONGEST_ALONE = 20, 5.0  # the time to work alone: times that of the poor call, and at most in seconds


class Team:
    """The caller is its first member. The others are started when first needed, and end with the team."""

    def __init__(self, layout: Layout, threads: int) -> None:
        useful = min(layout.rows // at.ROWS_PER_THREAD, layout.rows * layout.columns // POINTS_PER_THREAD)
        self.size = max(1, min(threads, useful))
        self.blocks = np.zeros((self.size, at.TEAM_SIZE), dtype=np.int64)
        for rank, block in enumerate(self.blocks):
            rows = (layout.rows * bound // self.size for bound in (rank, rank + 1))
            block[: at.END_ROW + 1] = self.size, rank, _sleep_address() if self.size > 1 else 0, *rows
        self.alone = np.zeros(at.TEAM_SIZE, dtype=np.int64)  # the caller's block when it works by itself
        self.alone[[at.MEMBERS, at.END_ROW]] = 1, layout.rows

    def run(self, calls: Sequence[Callable[[], int]], owner: object) -> int:
        """Makes each member's call at the same time, and returns the first's result.

        The calls must enter no Python code. `owner` holds their arrays, and is kept alive until all have returned.
        """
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


class Contention:
    """Notices when other programs keep the cores busy. Threads would then mostly wait for one another.

    It goes by the clock, which is safe because no result depends on the number of threads.
    """

    busy_until = 0.0  # shared by all the runs of this process

    def __init__(self) -> None:
        self.steps = FIRST_STEPS  # the most to take together before looking again

    @property
    def is_busy(self) -> bool:
        return time.perf_counter() < Contention.busy_until

    @contextlib.contextmanager
    def watched(self, threads: int) -> Iterator[None]:
        began, used = time.perf_counter(), time.process_time()
        yield
        now = time.perf_counter()
        if now - began > LEAST_WATCHED and time.process_time() - used < LEAST_SHARE * threads * (now - began):
            Contention.busy_until, self.steps = now + min(PATIENCE * (now - began), LONGEST_ALONE), FIRST_STEPS
        else:
            self.steps = min(4 * self.steps, 1 << 30)


def _serve(inbox: SimpleQueue[Any]) -> None:
    while job := inbox.get():
        call, finished = job[:2]
        finished.put(call())
        del job  # or the team would be held for ever


@functools.cache
def _sleep_address() -> int:
    function = ctypes.CDLL("kernel32").SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).usleep
    return ctypes.cast(function, ctypes.c_void_p).value or 0
