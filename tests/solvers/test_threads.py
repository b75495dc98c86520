"""The threads that share a rectangle's rows."""

import _thread
import gc
import threading

import numpy as np
import pytest

import ecopde
from ecopde.integration.frames import integration_of
from ecopde_solvers.compiled import slots as at
from support import ring, wait_until

START = {"u": "0.3 + 0.2*cos(2*pi*x/Lx)*cos(2*pi*y/Ly)", "v": "0.3*exp(-((x - 50)^2 + (y - 30)^2)/40)"}


def rectangle(**changes):
    return ring(L=[100, 80], points=[101, 83], initial=START, **changes)


def members():
    return [thread for thread in threading.enumerate() if thread.name == "ecopde-rows"]


@pytest.mark.parametrize("changes", [{}, {"chi_v": 2, "boundary": "neumann"}])
@pytest.mark.parametrize("slow", [0, 1, 2])
def test_a_slow_thread_hands_over_rows_and_no_number_changes(slow, changes):
    alone, shared = (integration_of(rectangle(threads=n, **changes)._setup).integrator for n in (1, 3))
    blocks = shared.steppers.team.blocks
    for stop in 0.01 * np.arange(1, 31):
        blocks[slow, at.LATENESS] = 1000
        for integrator in (alone, shared):
            assert integrator.advance(np.array([stop]), np.array([True])) == (1, None)
    firsts, ends = blocks[:, at.FIRST_ROW].tolist(), blocks[:, at.END_ROW].tolist()
    assert [*firsts, 101] == [0, *ends]
    assert at.ROWS_PER_THREAD <= ends[slow] - firsts[slow] < at.ROWS_PER_THREAD + 4
    assert np.array_equal(alone.state, shared.state)


def test_the_threads_end_with_their_run():
    gc.collect()
    wait_until(lambda: not members())
    result = ecopde.run(rectangle(threads=2, end=1))
    wait_until(lambda: not members())
    assert result.status == "complete"


def test_an_interrupt_strands_no_thread():
    gc.collect()
    wait_until(lambda: not members())
    threading.Thread(target=lambda: (wait_until(members), _thread.interrupt_main()), daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        ecopde.run(rectangle(threads=2, end=1e6, save_every=1e6))
    wait_until(lambda: (gc.collect(), not members())[1])
