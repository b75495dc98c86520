"""Threads give way when other programs keep the cores busy. The clocks here are made up."""

import types

import pytest

import ecopde
from ecopde_solvers.stepping import threads
from support import identical, ring


@pytest.mark.parametrize(("share", "is_busy"), [(0.95, False), (0.5, True)])
def test_a_team_that_gets_half_its_cores_works_alone_for_a_while(share, is_busy, monkeypatch):
    now = [100.0]
    clocks = types.SimpleNamespace(perf_counter=lambda: now[0], process_time=lambda: 2 * share * now[0])
    monkeypatch.setattr(threads, "time", clocks)
    monkeypatch.setattr(threads.Contention, "busy_until", 0.0)
    contention = threads.Contention()
    with contention.watched(2):
        now[0] += 0.05
    assert contention.is_busy == is_busy
    now[0] += threads.LONGEST_ALONE
    assert not contention.is_busy


def test_changing_between_a_team_and_one_thread_changes_no_number(monkeypatch):
    problem, turns = (
        ring({"initial.u": "0.3 + 0.1*cos(x*y/900)", "initial.v": 0.3}, L=[90, 90], points=96, end=10, save_every=0.5),
        iter(range(10**6)),
    )
    monkeypatch.setattr("ecopde.integration.frames.usable_cores", lambda: 2)
    monkeypatch.setattr(threads.Contention, "is_busy", property(lambda _: next(turns) % 2))
    assert identical(ecopde.run(problem), ecopde.run(problem.replace(threads=1))) and next(turns) > 2
