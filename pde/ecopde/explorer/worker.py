"""The one thread that computes, so that the page stays live. Each page waits for its latest wish only."""

import contextlib
import logging
import threading
from collections.abc import Callable

Job = Callable[[Callable[[float], None]], None]  # it is given `Worker._go_on`

log = logging.getLogger(__name__)


class Dropped(Exception):
    """The sliders have moved on, so the answer is no longer wanted."""


class Worker:
    def __init__(self) -> None:
        self._waiting: dict[object, Job | None] = {}
        self._changed, self._is_closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._work, name="ecopde-solver", daemon=True)

    def submit(self, page: object, job: Job | None) -> None:
        """It takes the place of the page's earlier job, even one that has begun. None only drops that."""
        with self._changed:
            if not self._thread.ident:
                self._thread.start()
            self._waiting[page] = job
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                self._page = next(iter(self._waiting))
                job = self._waiting.pop(self._page)
            try:
                with contextlib.suppress(Dropped):
                    if job:
                        job(self._go_on)
            except Exception:  # the next move of a slider must still be served
                log.exception("The explorer met an error of its own.")

    def _go_on(self, pause: float) -> None:
        """Raises Dropped if the job's page wants another, now or within so many seconds."""
        with self._changed:
            if self._changed.wait_for(lambda: self._page in self._waiting or self._is_closed, pause):
                raise Dropped
