"""Who carries out a study's runs: this process, one process a core, or a Dask cluster."""

import atexit
import collections
import concurrent.futures
import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

from ecopde.cores import usable_cores
from ecopde.errors import InputError
from ecopde.studies.batches import Backlog, perform_batch
from ecopde.studies.cluster import Cluster
from ecopde.studies.tasks import RunSummary, Task, for_a_worker, perform

# The last is for Accelerate on macOS, which threadpoolctl cannot limit once it is loaded.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DEATH = "Its worker died, perhaps for lack of memory. The same command tries it again."
QUEUED = 2  # batches handed to a process at once, so that it never waits for the next
IDLE_SECONDS = 30  # for which a process waits for a script's next sweep; starting one takes as long as many runs
_idle: list[Any] = []


class Workers:
    """Runs tasks here, one by one. `map` yields summaries in any order."""

    def map(self, tasks: Iterable[Task]) -> Iterator[RunSummary]:
        return map(perform, tasks)

    def close(self) -> None:
        pass


Pool = Workers | Cluster


@contextlib.contextmanager
def workers(jobs: int | None, scheduler: str | None, runs: int) -> Iterator[Pool]:
    if jobs is not None and jobs < 1:
        raise InputError("`jobs` must be 1 or more.")
    count = min(jobs or usable_cores(), runs)
    pool: Pool = Workers()
    if scheduler:
        pool = Cluster(scheduler)
    elif count > 1:
        pool = Processes(count)
    with contextlib.closing(pool):
        yield pool


@atexit.register
def _dismiss_idle() -> None:
    while _idle:
        _idle.pop().shutdown()


class Processes(Workers):
    """Each process has an executor of its own, so that a death costs one run and not the whole pool.

    loky starts them without importing the caller's script, which therefore needs no `__main__` guard.
    """

    def __init__(self, count: int) -> None:
        self._executors = [_idle.pop() if _idle else self._start() for _ in range(count)]
        self._busy = False

    def map(self, tasks: Iterable[Task]) -> Iterator[RunSummary]:
        from loky import BrokenProcessPool

        backlog = Backlog(map(for_a_worker, tasks), QUEUED * len(self._executors))
        queues: list[collections.deque[tuple[list[Task], Any]]] = [collections.deque() for _ in self._executors]
        self._busy = True
        while backlog or any(queues):
            # The last few tasks are not queued ahead, since whichever process is free first should have them.
            while backlog and len(queue := min(queues, key=len)) < (QUEUED if len(backlog) > len(queues) else 1):
                slot, batch = next(index for index, other in enumerate(queues) if other is queue), backlog.take()
                try:
                    queue.append((batch, self._executors[slot].submit(perform_batch, batch)))
                except BrokenProcessPool:
                    backlog.give_back(batch)
                    if queue:
                        break
                    self._executors[slot] = self._start()
            concurrent.futures.wait([queue[0][1] for queue in queues if queue], return_when="FIRST_COMPLETED")
            for slot, queue in enumerate(queues):
                if queue and queue[0][1].done():
                    batch, future = queue.popleft()
                    if not (error := future.exception()):
                        yield from backlog.finished(batch, *future.result())
                        continue
                    if died := isinstance(error, BrokenProcessPool):
                        while queue:
                            backlog.give_back(queue.pop()[0])
                        self._executors[slot] = self._start()
                    yield from backlog.failed(batch, DEATH if died else repr(error))
        self._busy = False

    def close(self) -> None:
        for executor in self._executors:
            if self._busy:
                executor.shutdown(kill_workers=True)
            else:
                _idle.append(executor)

    @staticmethod
    def _start() -> Any:
        import loky

        executor = loky.ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD
        )
        executor.submit(int)  # starts the process while the caller is still compiling
        return executor


def _serve(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and never outlives it."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
