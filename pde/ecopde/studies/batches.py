"""Short runs go to a worker several at a time, since a message costs a tenth as much as one of them."""

import collections
import itertools
import time
from collections.abc import Iterator

from ecopde.studies.tasks import RunSummary, Task, perform

MOST_IN_A_BATCH = 8
BATCH_SECONDS = 0.2  # after which a worker reports what it has, and leaves the rest


def perform_batch(batch: list[Task]) -> tuple[list[RunSummary], bool]:
    """The summaries of the first few tasks, and whether there was time to spare."""
    deadline, summaries = time.monotonic() + BATCH_SECONDS, []
    for task in batch:
        summaries.append(perform(task))
        if time.monotonic() > deadline:
            return summaries, False
    return summaries, True


class Backlog:
    """The tasks not yet handed out, of which only the next few are held. `places` batches may be out at once."""

    def __init__(self, tasks: Iterator[Task], places: int) -> None:
        self._fresh, self._places, self._size = tasks, places, 1
        self._waiting = collections.deque(itertools.islice(tasks, MOST_IN_A_BATCH * places))
        self._suspects: list[Task] = []

    def __len__(self) -> int:
        return len(self._waiting) + len(self._suspects)

    def take(self) -> list[Task]:
        """Batches shrink towards the end, so that the workers finish together."""
        if self._suspects:
            return [self._suspects.pop()]
        batch = [self._waiting.popleft() for _ in range(max(1, min(self._size, len(self._waiting) // self._places)))]
        self._waiting.extend(itertools.islice(self._fresh, max(0, MOST_IN_A_BATCH * self._places - len(self))))
        return batch

    def give_back(self, tasks: list[Task]) -> None:
        self._waiting.extendleft(reversed(tasks))

    def finished(self, batch: list[Task], summaries: list[RunSummary], in_time: bool) -> list[RunSummary]:
        self.give_back(batch[len(summaries) :])
        self._size = min(2 * self._size, MOST_IN_A_BATCH) if in_time else max(1, len(summaries) - 1)
        return summaries

    def failed(self, batch: list[Task], reason: str) -> list[RunSummary]:
        """Only a task that fails alone is to blame, so those of a larger batch are tried again one by one."""
        if len(batch) == 1:
            return [batch[0].failed(reason)]
        self._suspects += batch
        return []
