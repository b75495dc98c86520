"""The order in which one thread takes the stages of a step over its rows.

A stage is made of parts, and each part but the first reads the rows around it as the part before left them.
If a rectangle outgrows the cache, several stages move down the inner rows together, each part `reach` rows behind
the last, and each keeping that much further from the edges. The rest is then done a part at a time. Every number
is computed from the same values either way.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, helper, offset
from ecopde_solvers.compiled.pointers import Address, Doubles, Integers
from ecopde_solvers.compiled.team import barrier

Step = tuple[Address, Doubles, Integers, Doubles, Integers, Doubles, float, float]
STRIDE = 8  # rows by which the stages move at a time


@helper
def _take_part(step: Step, j: int, part: int, first: int, last: int) -> None:
    stage, pool, shape, parameters, terms, weights, t, size = step
    when = t + weights[j + at.STAGE_TIME] * size
    call(stage, (pool, shape, parameters, offset(terms, j), offset(weights, j), when, size, first, last, part))


@helper
def _after(terms: Integers, j: int) -> int:
    return j + terms[j + at.SUM_COUNT] * at.SUM_WIDTH


@helper
def _move_together(step: Step, shape: Integers, terms: Integers, begin: int, end: int, first: int, last: int) -> None:
    for front in range(first, last, STRIDE):
        j, lag = begin, 0
        while j < end:
            for part in range(shape[at.PARTS]):
                lag += shape[at.REACH] * (part > 0)
                low = front - lag if front - lag > first + lag else first + lag
                high = (front + STRIDE if front + STRIDE < last else last) - lag
                if low < high:
                    _take_part(step, j, part, low, high)
            j = _after(terms, j)


@helper
def take_stages(step: Step, table_end: int, team: Integers) -> None:
    """`step` is the stage kernel, its five arrays, the time and the length of the step."""
    _, _, shape, _, terms, _, _, _ = step
    first, last, together = team[at.FIRST_ROW], team[at.END_ROW], shape[at.STAGES_TOGETHER]
    if together:
        barrier(team, False)  # another thread may still be reading the last step's probe point
    j = 0
    while j < table_end:
        end, edge = table_end, shape[at.ROWS]
        if together:
            end, edge, count = j, at.ROWS_PER_THREAD, 0
            while end < table_end and count < together:
                end, count = _after(terms, end), count + 1
            _move_together(step, shape, terms, j, end, first + edge, last - edge)
            barrier(team, True)
        while j < end:
            for part in range(shape[at.PARTS]):
                if part:
                    barrier(team, not together)
                    edge += shape[at.REACH]
                if first + edge < last - edge:
                    _take_part(step, j, part, first, first + edge)
                    _take_part(step, j, part, last - edge, last)
                else:
                    _take_part(step, j, part, first, last)
            j = _after(terms, j)
