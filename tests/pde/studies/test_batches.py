import os

import pytest

from ecopde.studies import batches
from ecopde.studies.batches import Backlog, perform_batch
from ecopde.studies.tasks import Task
from ecopde.studies.workers import workers
from support import ode


class Fatal:
    """Ends the worker that receives it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def decays(count, fatal=None):
    setup = ode({"u": "-a*u"}, {"u": 1}, 1, parameters={"a": 1})._setup
    return [Task(setup, {"a": a}, {"a": Fatal() if a == fatal else a}) for a in range(1, count + 1)]


@pytest.mark.thorough
def test_a_death_amid_a_batch_costs_only_the_run_that_caused_it():
    with workers(2, None, 200) as team:
        runs = list(team.map(decays(200, fatal=120)))
    assert sorted(run.values["a"] for run in runs) == list(range(1, 201))
    assert [run.values["a"] for run in runs if run.status != "complete"] == [120]


def test_a_worker_out_of_time_reports_what_it_has(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SECONDS", -1)
    summaries, in_time = perform_batch(decays(3))
    assert [run.values for run in summaries] == [{"a": 1}] and not in_time


def test_batches_grow_while_runs_are_short_and_shrink_for_long_ones_and_at_the_end():
    backlog, sizes, done = Backlog(iter(range(100)), 4), [], []
    while backlog:
        batch = backlog.take()
        sizes.append(len(batch))
        slow = len(sizes) == 5
        done += backlog.finished(batch, batch[:1] if slow else batch, not slow)
    assert done == list(range(100))
    assert sizes[:8] == [1, 2, 4, 8, 8, 1, 2, 4] and sizes[-4:] == [1] * 4


def test_the_tasks_of_a_failed_batch_go_out_again_one_by_one():
    backlog = Backlog(iter([]), 4)
    assert backlog.failed(["first", "second"], "died") == []
    assert sorted([backlog.take(), backlog.take()]) == [["first"], ["second"]] and not backlog
