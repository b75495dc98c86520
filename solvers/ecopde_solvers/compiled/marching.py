"""The adaptive loop that every time stepper shares: step-size control, landing on stops, positivity, records.

In 2-D each thread runs `march` on its own rows with its own copy of `step_state`. All read the same
row-by-row partial results, so all take the same decisions, whatever their number.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, helper, offset, to_address, to_doubles
from ecopde_solvers.compiled.measuring import HUGE
from ecopde_solvers.compiled.pointers import Address, Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, floor, larger, less, load, magnitude, smaller, store, where
from ecopde_solvers.compiled.stages import take_stages
from ecopde_solvers.compiled.step_control import blended, step_factor
from ecopde_solvers.compiled.team import barrier, meet_and_share_rows

NEGLIGIBLE = 1e-290  # flushed to zero, well before arithmetic turns subnormal and slow
LEAST_SHORTFALL = 1e-9  # of a ceiling, by which a cell may leave it; less may be the round-off of a stiff step
REPAIR_REACH = 4  # cells on each side that pay for filling a negative density
ABSOLUTE_SHARE = 1e-6  # of a peak: the size against which values with no relative accuracy are judged
# As shares of the time reached, the steps at which relative accuracy is given up: for a species that is visibly
# vanishing, and for any other. At the last, the run has stalled.
VANISHING_STEP, TINY_STEP, STALLED_STEP = 1e-6, 1e-12, 1e-15
DRAINED = 1e-9  # of the peak: an undershoot that is always reported, if transport could be its cause
MOST_JITTER = 100  # tolerances of a species' size, which a stiff method may leave as ripples
SURE_CREST = 1e-2  # of its height: a crest that stands out by so much counts at any tolerance
UNHINDERED = 4.0  # a factor so large that the step was cut short by a stop, and not by its error


@helper
def _fill_holes(values: Doubles, weights: Doubles, columns: int, across: int) -> None:
    """Raise a row's negative densities to zero at the neighbours' expense, so that no mass is made."""
    for i in range(columns):
        if values[i] < 0.0:
            deficit, available = -values[i] * weights[i], NEGLIGIBLE
            for k in range(-REPAIR_REACH, REPAIR_REACH + 1):
                available += larger(values[i + k], 0.0) * weights[i + k]
                available += larger(values[i + k * across], 0.0) * weights[i + k * across]
            values[i] = 0.0
            kept = larger(1.0 - deficit / available, 0.0)
            for k in range(-REPAIR_REACH, REPAIR_REACH + 1):
                values[i + k] *= where(less(0.0, values[i + k]), kept, 1.0)
                values[i + k * across] *= where(less(0.0, values[i + k * across]), kept, 1.0)


@helper
def _count_crests(step_state: Doubles, record: Doubles, probe: float) -> None:
    """A crest counts once the probe has risen to it and fallen from it by more than step-size control can stir it."""
    t, last, earlier = step_state[at.TIME], step_state[at.LAST_TIME], step_state[at.EARLIER_TIME]
    top, is_waiting = record[at.LAST_PROBE], record[at.UNCOUNTED] < 0.0
    size = where(record[at.SIGNED], record[at.PEAK], top)
    margin = smaller(MOST_JITTER * step_state[at.TOLERANCE], SURE_CREST) * size
    rise, fall = top - record[at.EARLIER_PROBE], probe - top
    if rise > 0.0 and fall < 0.0 and top - record[at.TURN] > (0.0 if is_waiting else margin):
        # The top of the parabola through the last three values
        curvature = (fall / (t - last) - rise / (last - earlier)) / (t - earlier)
        slope = rise / (last - earlier) + curvature * (last - earlier)
        record[at.TURN], record[at.UNCOUNTED] = top, 0.5 * slope / curvature - last
        is_waiting = True
    if is_waiting and probe < record[at.TURN] - margin:
        record[at.CRESTS] += 1.0
        record[at.CREST_TIME], record[at.UNCOUNTED] = -record[at.UNCOUNTED], 0.0
        is_waiting = False
    if not is_waiting:
        record[at.TURN] = smaller(record[at.TURN], probe)


@helper
def _record(step_state: Doubles, record: Doubles, low: float, high: float, probe: float) -> None:
    """Keep what frames alone would miss: extremes between them, and the range at one probe point."""
    record[at.LAST_HIGH] = record[at.HIGH]
    record[at.LOW] = low
    record[at.HIGH] = high
    record[at.PEAK] = larger(record[at.PEAK], larger(high, -low))
    record[at.LEAST_SHARE] = smaller(low / high, record[at.LEAST_SHARE])  # an absent species' NaN is passed over
    record[at.LOWEST] = smaller(record[at.LOWEST], low)
    record[at.HIGHEST] = larger(record[at.HIGHEST], high)
    record[at.WIDEST] = larger(record[at.WIDEST], high - low)
    record[at.PROBE_LOW] = smaller(record[at.PROBE_LOW], probe)
    record[at.PROBE_HIGH] = larger(record[at.PROBE_HIGH], probe)
    _count_crests(step_state, record, probe)
    record[at.EARLIER_PROBE] = record[at.LAST_PROBE]
    record[at.LAST_PROBE] = probe


@helper
def _least_scale(step_state: Doubles, species: int, index: int, step_share: float) -> float:
    """The size below which a species' errors are judged absolutely."""
    record = offset(step_state, at.HEADER_SIZE + index * at.RECORD_SIZE)
    size = larger(record[at.HIGH], -record[at.LOW])
    largest = 0.0
    for other in range(species):
        largest = larger(largest, step_state[at.HEADER_SIZE + other * at.RECORD_SIZE + at.PEAK])
    if size == 0.0:  # a source may be about to fill it
        return ABSOLUTE_SHARE * where(largest, largest, 1.0)
    if record[at.SIGNED] != 0.0:
        return larger(size, ABSOLUTE_SHARE * largest)
    # A density that reaches zero in finite time has no relative accuracy there, and would stop the clock.
    vanishing = record[at.LAST_UNDERSHOOT] > 0.0 and size < ABSOLUTE_SHARE * record[at.PEAK]
    if step_share < (VANISHING_STEP if vanishing else TINY_STEP):
        return ABSOLUTE_SHARE * record[at.PEAK]
    return larger(step_state[at.RELATIVE_FLOOR] * size, NEGLIGIBLE)


@helper
def _error_norm(partials: Doubles, count: int, step_state: Doubles) -> float:
    """The step's error in units of the tolerance."""
    error = coarse = change = poison = 0.0
    for j in range(0, count * at.PARTIAL_SIZE, at.PARTIAL_SIZE):
        error = larger(error, partials[j + at.ROW_ERROR])
        coarse = larger(coarse, partials[j + at.ROW_COARSE_ERROR])
        change = larger(change, partials[j + at.ROW_CHANGE])
        poison += partials[j + at.ROW_POISON]
    step_state[at.CHANGE] = change
    error = blended(error, coarse, step_state[at.TOLERANCE])
    return error if error + poison < HUGE else HUGE


@helper
def _accept(
    pool: Doubles, shape: Integers, step_state: Doubles, ceilings: Doubles, first: int, last: int, team: Integers
) -> int:
    """Make the new state current. Returns the event that Python must see, if any."""
    event = at.DONE
    rows, width = shape[at.ROWS], shape[at.WIDTH]
    for species in range(shape[at.SPECIES]):
        record = offset(step_state, at.HEADER_SIZE + species * at.RECORD_SIZE)
        partials = offset(pool, shape[at.PARTIALS] + species * rows * at.PARTIAL_SIZE)
        start = species * shape[at.PLANE] + shape[at.ORIGIN]
        old, new = offset(pool, shape[at.STATE] + start), offset(pool, shape[at.NEW_STATE] + start)
        low, high = HUGE, -HUGE
        for row in range(rows):
            low = smaller(low, partials[row * at.PARTIAL_SIZE + at.ROW_LOW])
            high = larger(high, partials[row * at.PARTIAL_SIZE + at.ROW_HIGH])
        signed = record[at.SIGNED]
        if signed == 0.0:
            record[at.LAST_UNDERSHOOT] = smaller(larger(-low, 0.0), step_state[at.TOLERANCE] * high)
            undershoot = -low / larger(larger(high, record[at.PEAK]), NEGLIGIBLE)
            is_new = undershoot > larger(2.0 * record[at.UNDERSHOOT], 1e-14)
            if is_new or undershoot * record[at.CAN_BE_DRAINED] > DRAINED:
                record[at.UNDERSHOOT] = larger(undershoot, record[at.UNDERSHOOT])
                step_state[at.ALARM] = low
                event = at.WENT_NEGATIVE
            if low < -1e-18 * high:
                for row in range(rows if first == 0 else 0):  # one thread, since holes reach across rows
                    if partials[row * at.PARTIAL_SIZE + at.ROW_LOW] < 0.0:
                        weights = offset(pool, shape[at.WEIGHTS] + start + row * width)
                        _fill_holes(offset(new, row * width), weights, shape[at.COLUMNS], width * (rows > 1))
                barrier(team, True)
            low, high = larger(low, 0.0), where(less(high, NEGLIGIBLE), 0.0, high)
            if 0.0 < high < record[at.THRESHOLD] and event == at.DONE:
                event = at.BELOW_THRESHOLD
        ceiling = ceilings[species]
        for row in range(first, last):
            for i in range(row * width, row * width + shape[at.COLUMNS], VECTOR_SIZE):
                top = where(less(load(old, i), ceiling), ceiling, (1.0 - LEAST_SHORTFALL) * ceiling)
                value = where(less(top, load(new, i)), ceiling, load(new, i))
                store(old, i, where(less(where(signed, magnitude(value), value), NEGLIGIBLE), 0.0, value))
        probe = larger(smaller(new[shape[at.PROBE_INDEX]], ceiling), smaller(low, ceiling))
        _record(step_state, record, smaller(low, ceiling), smaller(high, ceiling), probe)
    return event


@helper
def _sample(pool: Doubles, shape: Integers, step_state: Doubles, cursor: Integers) -> None:
    """Notes the cheap series after a step, so that they can follow what frames are too far apart to show."""
    species, rows = shape[at.SPECIES], shape[at.ROWS]
    out = offset(to_doubles(cursor[at.SAMPLES_ADDRESS]), cursor[at.SAMPLE_COUNT] * (1 + species * at.SAMPLE_SIZE))
    out[0] = step_state[at.TIME]
    for index in range(species):
        record, own = (
            offset(step_state, at.HEADER_SIZE + index * at.RECORD_SIZE),
            offset(out, 1 + index * at.SAMPLE_SIZE),
        )
        amount = 0.0
        for row in range(rows):
            amount += pool[shape[at.PARTIALS] + (index * rows + row) * at.PARTIAL_SIZE + at.ROW_TOTAL]
        # The amount was summed before undershoots were repaired.
        own[at.SAMPLE_MEAN] = smaller(larger(amount / (rows * shape[at.COLUMNS]), record[at.LOW]), record[at.HIGH])
        own[at.SAMPLE_PROBE] = record[at.LAST_PROBE]
        own[at.SAMPLE_LOW], own[at.SAMPLE_HIGH] = record[at.LOW], record[at.HIGH]
    cursor[at.SAMPLE_COUNT] += 1


@helper
def _visit_stop(
    pool: Doubles, shape: Integers, step_state: Doubles, buffer: Doubles, is_frame: int, first: int, last: int
) -> None:
    """Copy the state into a frame's buffer, or multiply it by the factors that a kick's buffer holds."""
    for species in range(shape[at.SPECIES]):
        for row in range(first, last):
            start = species * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
            state = offset(pool, shape[at.STATE] + start)
            for i in range(0, shape[at.COLUMNS], VECTOR_SIZE):
                if is_frame:
                    store(buffer, start + i, load(state, i))
                else:
                    store(state, i, load(state, i) * load(buffer, start + i))


def march(
    stage: Address,
    pool: Doubles,
    shape: Integers,
    parameters: Doubles,
    terms: Integers,
    weights: Doubles,
    stops: Doubles,
    is_frame: Integers,
    buffers: Doubles,
    snapshots: Doubles,
    team: Integers,
    step_state: Doubles,
    cursor: Integers,
) -> int:
    """Step from stop to stop until all are passed or Python is needed, and return the reason.

    The first six arguments are those of `Stages`. `stops` are times, and `buffers` and `snapshots` hold a register and
    a `step_state` for each. `slots` describes `shape`, `team`, `step_state` and `cursor`.
    """
    first, last = team[at.FIRST_ROW], team[at.END_ROW]
    species, rows = shape[at.SPECIES], shape[at.ROWS]
    state_size = at.HEADER_SIZE + species * at.RECORD_SIZE
    partials = offset(pool, shape[at.PARTIALS])
    while cursor[at.NEXT_STOP] < cursor[at.STOP_COUNT]:
        stop, t = cursor[at.NEXT_STOP], step_state[at.TIME]
        remaining = stops[stop] - t
        if remaining <= 0.0:
            _visit_stop(
                pool, shape, step_state, offset(buffers, stop * shape[at.REGISTER]), is_frame[stop], first, last
            )
            for j in range(state_size if first == 0 else 0):
                snapshots[stop * state_size + j] = step_state[j]
            for j in range(at.HEADER_SIZE, state_size if is_frame[stop] else 0, at.RECORD_SIZE):
                step_state[j + at.LOWEST] = step_state[j + at.PROBE_LOW] = HUGE
                step_state[j + at.HIGHEST] = step_state[j + at.PROBE_HIGH] = -HUGE
                step_state[j + at.WIDEST] = 0.0
            cursor[at.NEXT_STOP] += 1
            continue
        if step_state[at.STEPS_TRIED] >= step_state[at.REVIEW_AT] or cursor[at.STEP_BUDGET] <= 0:
            return at.PAUSED
        if remaining < 3.0 * at.SWITCH_MARGIN * t:  # so that no step sees both sides of a switch
            step_state[at.TIME] = stops[stop]
            continue

        wanted = smaller(step_state[at.STEP], step_state[at.STEP_LIMIT])
        clock = larger(t, 1e-6 * stops[stop])
        if wanted < STALLED_STEP * clock:
            return at.STALLED
        pieces = -floor(-0.9999 * remaining / wanted)
        step = step_state[at.TRIED_STEP] = remaining / pieces
        take_stages((stage, pool, shape, parameters, terms, weights, t, step), cursor[at.TABLE_END], team)

        for index in range(species):
            ripple = step_state[at.HEADER_SIZE + index * at.RECORD_SIZE + at.LAST_UNDERSHOOT]
            scale, ripple = _least_scale(step_state, species, index, wanted / clock), ripple / step_state[at.TOLERANCE]
            for row in range(first, last):
                start = index * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
                out = offset(partials, (index * rows + row) * at.PARTIAL_SIZE)
                call(to_address(cursor[at.MEASURE_ADDRESS]), (pool, shape, cursor, start, scale, ripple, out))
        meet_and_share_rows(team, rows)
        first, last = team[at.FIRST_ROW], team[at.END_ROW]
        error = _error_norm(partials, species * rows, step_state)
        factor = step_factor(error, step_state[at.ERROR_ORDER])
        step_state[at.STEPS_TRIED] += 1.0
        cursor[at.STEP_BUDGET] -= 1
        # A step cut short by a stop says little about how long the next may be.
        step_state[at.STEP] = larger(step * factor, wanted) if factor > UNHINDERED else step * factor
        if step_state[at.JUST_REJECTED]:  # a longer step at once would only be rejected in turn
            step_state[at.STEP] = smaller(step_state[at.STEP], wanted)
        step_state[at.JUST_REJECTED] = less(1.0, error)
        if error > 1.0:
            step_state[at.REJECTED] += 1.0
            continue
        step_state[at.EARLIER_TIME], step_state[at.LAST_TIME] = step_state[at.LAST_TIME], t
        step_state[at.TIME] = stops[stop] if pieces == 1.0 else t + step
        event = _accept(pool, shape, step_state, to_doubles(cursor[at.CEILINGS_ADDRESS]), first, last, team)
        if first == 0:
            _sample(pool, shape, step_state, cursor)
        if event != at.DONE:
            return event
    return at.DONE
