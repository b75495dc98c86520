"""A study's runs on the workers of a Dask scheduler, which may come and go."""

import concurrent.futures
import itertools
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ecopde.errors import ComputationError, InputError
from ecopde.files import replacing
from ecopde.studies.tasks import RunSummary, Task, for_a_worker, perform_elsewhere

if TYPE_CHECKING:
    from distributed import Future

# In seconds:
CONNECT_WITHIN = 10
COUNT_WORKERS_EVERY = 2
REMIND_EVERY = 600  # that there are none; a batch queue may take hours, so the study never gives up
NO_WORKERS = (
    "The Dask scheduler at %s has no workers, so the runs are waiting for some. "
    "Start workers, or press Ctrl-C; the same command resumes a stored sweep."
)
KILLED = (
    "Every worker that tried this run died, most likely from lack of memory or at the end of its wall time. "
    "Give each worker more of both, or save fewer frames. The same command tries it again."
)
LOST = "The connection to the Dask scheduler was lost. The same command resumes."

log = logging.getLogger(__name__)


class Cluster:
    """`map` yields summaries in any order. Dask itself runs a task again if its worker dies."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('`scheduler` needs Dask. Install it with: pip install "ecopde[cluster]"') from None
        try:
            self._client = _in_time(lambda: Client(address, timeout=CONNECT_WITHIN, set_as_default=False))
        except Exception as error:  # what answers at a wrong address can make Dask fail in any way
            cause = str(error).rstrip(".") or "it says nothing"
            raise InputError(f"No Dask scheduler answers at {address}: {cause}. {_remedy(address)}") from None
        self._address, self._threads = address, 0
        self._count_at = self._remind_at = 0.0

    def map(self, tasks: Iterable[Task]) -> Iterator[RunSummary]:
        fresh = map(for_a_worker, tasks)
        pending: dict[Future, Task] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        while True:
            self._count_workers()
            room = 16 + 2 * self._threads - len(pending)  # more than the workers can take, so that a cluster grows
            for task in itertools.islice(fresh, max(room, 0)):
                future = self._client.submit(perform_elsewhere, task, pure=False)
                pending[future] = task
                future.add_done_callback(finished.put)
            if not pending:
                return
            try:
                future = finished.get(timeout=COUNT_WORKERS_EVERY)
            except queue.Empty:
                continue
            yield _received(pending.pop(future), future)

    def close(self) -> None:
        self._client.close()

    def _count_workers(self) -> None:
        if self._client.status != "running":
            raise ComputationError(LOST)
        if (now := time.monotonic()) < self._count_at:
            return
        try:
            self._threads = sum(self._client.nthreads().values())
        except OSError:
            raise ComputationError(LOST) from None
        self._count_at = now + COUNT_WORKERS_EVERY
        if self._threads:
            self._remind_at = 0
        elif now >= self._remind_at:
            log.warning(NO_WORKERS, self._address)
            self._remind_at = now + REMIND_EVERY


def _received(task: Task, future: "Future") -> RunSummary:
    try:
        summary, content = future.result()
    except (Exception, concurrent.futures.CancelledError) as error:
        return task.failed(_explained(error))
    if task.path and content:
        with replacing(task.path) as temporary:
            temporary.write_bytes(content)
    return summary


def _explained(error: BaseException) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return KILLED
    if isinstance(error, MemoryError):
        return "Its worker ran out of memory. Give each worker more, or save fewer frames."
    if isinstance(error, concurrent.futures.CancelledError):
        return "Dask cancelled it. The same command tries it again."
    is_installation = isinstance(error, ImportError | AttributeError | TypeError) or "serializ" in str(error)
    return f"Dask could not run it: {error!r}." + (" Do the workers have this ecopde?" if is_installation else "")


def _remedy(address: str) -> str:
    if address.startswith("tls://"):
        return "For TLS, name your certificates in Dask's own settings, under distributed.comm.tls."
    return "Give the address that the scheduler printed, such as tcp://HOST:8786, and not that of its dashboard."


def _in_time(connect: Callable[[], Any]) -> Any:
    """Dask waits for ever on a server of another kind, such as its dashboard, that accepts and says nothing."""
    answer: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def attempt() -> None:
        try:
            answer.set_result(connect())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return answer.result(timeout=2 * CONNECT_WITHIN)
