"""The adaptive loop that every time stepper shares: step control, landing on stops, positivity, records.

In 2-D each thread runs `march` on its own rows with its own copy of `control`. All read the same
row-by-row partial results, so all take the same decisions, whatever their number.
"""

from typing import Any

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.elementary import c_power
from ecopde_solvers.compiled.lanes import (
    LANES,
    floor,
    greatest,
    larger,
    least,
    less,
    load,
    magnitude,
    smaller,
    spread,
    sqrt,
    store,
    total,
    where,
)
from ecopde_solvers.compiled.stages import take_stages
from ecopde_solvers.compiled.team import barrier, meet_and_share_rows

HUGE = 1e308
NEGLIGIBLE = 1e-290  # flushed to zero, well before arithmetic turns subnormal and slow
REPAIR_REACH = 4


@helper
def _measure(pool: Any, shape: Any, cursor: Any, start: int, scales: tuple[float, float], out: Any) -> None:
    """Error estimates of one row, relative to the densities within the stencil's reach, and its extremes.

    Far ahead of a front, stencils leave ripples about zero, which no short step would mend. So beside an
    empty cell, an error counts only if it exceeds the last step's undershoot.
    """
    old, new = offset(pool, shape[at.STATE]), offset(pool, shape[at.NEW_STATE])
    mask = offset(pool, shape[at.MASK] - start)
    (least_scale, ripple_scale), reach, width = scales, shape[at.REACH], shape[at.WIDTH] * (shape[at.ROWS] > 1)
    across = reach * width
    errors, coarse_errors = offset(pool, cursor[at.ERROR_AT]), offset(pool, cursor[at.COARSE_ERROR_AT])
    error = coarse = change = poison = spread(0.0)
    low, high = spread(HUGE), spread(-HUGE)
    for i in range(start, start + shape[at.COLUMNS], LANES):
        inside, before, after = load(mask, i), load(old, i), load(new, i)
        near = larger(larger(load(old, i - reach), load(old, i + reach)), load(old, i - across))
        near = larger(larger(near, load(old, i + across)), least_scale)
        if ripple_scale > least_scale:
            lowest = before
            for k in range(-reach, reach + 1):
                lowest = smaller(lowest, smaller(load(old, i + k), load(old, i + k * width)))
            near = larger(near, where(less(0.0, lowest), 0.0, ripple_scale))
        weight = inside / larger(larger(magnitude(before), magnitude(after)), near)
        estimate = where(inside, magnitude(load(errors, i)) * weight, 0.0)
        error = larger(estimate, error)
        coarse = larger(magnitude(load(coarse_errors, i)) * weight, coarse)
        change = larger(magnitude(after - before) * weight, change)
        low, high = smaller(where(inside, after, HUGE), low), larger(where(inside, after, -HUGE), high)
        poison = poison + (estimate + where(inside, after, 0.0)) * 0.0  # NaN would slip through the comparisons
    out[at.ROW_ERROR] = greatest(error)
    out[at.ROW_COARSE_ERROR] = greatest(coarse)
    out[at.ROW_CHANGE] = greatest(change)
    out[at.ROW_LOW] = least(low)
    out[at.ROW_HIGH] = greatest(high)
    out[at.ROW_POISON] = total(poison)


@helper
def _fill_holes(values: Any, weights: Any, columns: int, across: int) -> None:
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
def _record(control: Any, record: Any, low: float, high: float, probe: float) -> None:
    """Keep what frames alone would miss: extremes between them, and the crests of one probe point."""
    t, last, earlier = control[at.TIME], control[at.LAST_TIME], control[at.EARLIER_TIME]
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
    rise, fall = record[at.LAST_PROBE] - record[at.EARLIER_PROBE], probe - record[at.LAST_PROBE]
    if rise > 0.0 and fall < 0.0:  # the top of the parabola through the last three values
        curvature = (fall / (t - last) - rise / (last - earlier)) / (t - earlier)
        slope = rise / (last - earlier) + curvature * (last - earlier)
        record[at.CRESTS] += 1.0
        record[at.CREST_TIME] = last - 0.5 * slope / curvature
        record[at.EARLIER_CREST_HEIGHT] = record[at.CREST_HEIGHT]
        record[at.CREST_HEIGHT] = record[at.LAST_PROBE] - 0.25 * slope * slope / curvature
    record[at.EARLIER_PROBE] = record[at.LAST_PROBE]
    record[at.LAST_PROBE] = probe


@helper
def _least_scale(control: Any, species: int, index: int, step_share: float) -> float:
    """The size below which a species' errors are judged absolutely."""
    record = offset(control, at.HEADER_SIZE + index * at.RECORD_SIZE)
    size = larger(record[at.HIGH], -record[at.LOW])
    largest = 0.0
    for other in range(species):
        largest = larger(largest, control[at.HEADER_SIZE + other * at.RECORD_SIZE + at.PEAK])
    if size == 0.0:  # a source may be about to fill it
        return 1e-6 * where(largest, largest, 1.0)
    if record[at.SIGNED] != 0.0:
        return larger(size, 1e-6 * largest)
    # A density that reaches zero in finite time has no relative accuracy there, and would stop the clock.
    vanishing = record[at.LAST_UNDERSHOOT] > 0.0 and size < 1e-6 * record[at.PEAK]
    if step_share < (1e-6 if vanishing else 1e-12):
        return 1e-6 * record[at.PEAK]
    return larger(control[at.RELATIVE_FLOOR] * size, NEGLIGIBLE)


@helper
def _verdict(partials: Any, count: int, control: Any) -> float:
    """The step's error in units of the tolerance; Hairer's blend of two estimates where there are two."""
    error = coarse = change = poison = 0.0
    for j in range(0, count * at.PARTIAL_SIZE, at.PARTIAL_SIZE):
        error = larger(error, partials[j + at.ROW_ERROR])
        coarse = larger(coarse, partials[j + at.ROW_COARSE_ERROR])
        change = larger(change, partials[j + at.ROW_CHANGE])
        poison += partials[j + at.ROW_POISON]
    control[at.CHANGE] = change
    error *= error / sqrt(error * error + 0.01 * coarse * coarse + NEGLIGIBLE) / control[at.TOLERANCE]
    return error if error + poison < HUGE else HUGE


@helper
def _accept(pool: Any, shape: Any, control: Any, first: int, last: int, team: Any) -> int:
    """Make the new state current. Returns the event that Python must see, if any."""
    event = at.DONE
    rows, width = shape[at.ROWS], shape[at.WIDTH]
    for species in range(shape[at.SPECIES]):
        record = offset(control, at.HEADER_SIZE + species * at.RECORD_SIZE)
        partials = offset(pool, shape[at.PARTIALS] + species * rows * at.PARTIAL_SIZE)
        start = species * shape[at.PLANE] + shape[at.ORIGIN]
        old, new = offset(pool, shape[at.STATE] + start), offset(pool, shape[at.NEW_STATE] + start)
        low, high = HUGE, -HUGE
        for row in range(rows):
            low = smaller(low, partials[row * at.PARTIAL_SIZE + at.ROW_LOW])
            high = larger(high, partials[row * at.PARTIAL_SIZE + at.ROW_HIGH])
        signed = record[at.SIGNED]
        if signed == 0.0:
            record[at.LAST_UNDERSHOOT] = smaller(larger(-low, 0.0), control[at.TOLERANCE] * high)
            undershoot = -low / larger(larger(high, record[at.PEAK]), NEGLIGIBLE)
            if undershoot > larger(2.0 * record[at.UNDERSHOOT], 1e-14):
                record[at.UNDERSHOOT] = undershoot
                control[at.ALARM] = low
                event = at.WENT_NEGATIVE
            if low < -1e-18 * high:
                for row in range(rows * (first == 0)):
                    if partials[row * at.PARTIAL_SIZE + at.ROW_LOW] < 0.0:
                        weights = offset(pool, shape[at.WEIGHTS] + start + row * width)
                        _fill_holes(offset(new, row * width), weights, shape[at.COLUMNS], width * (rows > 1))
                barrier(team, True)
            low, high = larger(low, 0.0), where(less(high, NEGLIGIBLE), 0.0, high)
            if 0.0 < high < record[at.THRESHOLD] and event == at.DONE:
                event = at.BELOW_THRESHOLD
        for row in range(first, last):
            for i in range(row * width, row * width + shape[at.COLUMNS], LANES):
                value = load(new, i)
                store(old, i, where(less(where(signed, magnitude(value), value), NEGLIGIBLE), 0.0, value))
        _record(control, record, low, high, new[shape[at.PROBE_INDEX]])
    return event


@helper
def _visit_stop(pool: Any, shape: Any, control: Any, slot: Any, is_frame: int, first: int, last: int) -> None:
    """Copy the state into a frame's slot, or multiply it by the factors that a kick's slot holds."""
    for species in range(shape[at.SPECIES]):
        for row in range(first, last):
            start = species * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
            state = offset(pool, shape[at.STATE] + start)
            for i in range(0, shape[at.COLUMNS], LANES):
                if is_frame:
                    store(slot, start + i, load(state, i))
                else:
                    store(state, i, load(state, i) * load(slot, start + i))


def march(
    stage: Any,
    pool: Any,
    shape: Any,
    parameters: Any,
    terms: Any,
    weights: Any,
    stops: Any,
    is_frame: Any,
    slots: Any,
    snapshots: Any,
    team: Any,
    control: Any,
    cursor: Any,
) -> int:
    first, last = team[at.FIRST_ROW], team[at.END_ROW]
    species, rows = shape[at.SPECIES], shape[at.ROWS]
    control_size = at.HEADER_SIZE + species * at.RECORD_SIZE
    partials = offset(pool, shape[at.PARTIALS])
    while cursor[at.NEXT_STOP] < cursor[at.STOP_COUNT]:
        stop, t = cursor[at.NEXT_STOP], control[at.TIME]
        remaining = stops[stop] - t
        if remaining <= 0.0:
            _visit_stop(pool, shape, control, offset(slots, stop * shape[at.REGISTER]), is_frame[stop], first, last)
            for j in range(control_size * (first == 0)):
                snapshots[stop * control_size + j] = control[j]
            for j in range(at.HEADER_SIZE, control_size * is_frame[stop], at.RECORD_SIZE):
                control[j + at.LOWEST] = control[j + at.PROBE_LOW] = HUGE
                control[j + at.HIGHEST] = control[j + at.PROBE_HIGH] = -HUGE
                control[j + at.WIDEST] = 0.0
            cursor[at.NEXT_STOP] += 1
            continue
        if control[at.ATTEMPTS] >= control[at.REVIEW_AT] or cursor[at.ATTEMPT_BUDGET] <= 0:
            return at.PAUSED

        wanted = smaller(control[at.STEP], control[at.STEP_LIMIT])
        clock = larger(t, 1e-6 * stops[stop])
        if wanted < 1e-15 * clock:
            return at.STALLED
        pieces = -floor(-0.9999 * remaining / wanted)
        step = control[at.TRIED_STEP] = remaining / pieces
        if cursor[at.TABLE_END] == 0 and not cursor[at.STEP_SUPPLIED]:
            return at.NEEDS_STEP
        cursor[at.STEP_SUPPLIED] = 0
        take_stages((stage, pool, shape, parameters, terms, weights, t, step), cursor[at.TABLE_END], team)

        for index in range(species):
            ripple = control[at.HEADER_SIZE + index * at.RECORD_SIZE + at.LAST_UNDERSHOOT]
            scales = _least_scale(control, species, index, wanted / clock), ripple / control[at.TOLERANCE]
            for row in range(first, last):
                start = index * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
                out = offset(partials, (index * rows + row) * at.PARTIAL_SIZE)
                _measure(pool, shape, cursor, start, scales, out)
        meet_and_share_rows(team, rows)
        first, last = team[at.FIRST_ROW], team[at.END_ROW]
        error = _verdict(partials, species * rows, control)
        factor = smaller(larger(0.9 * c_power(error, -1.0 / control[at.ERROR_ORDER]), 0.2), 5.0)
        control[at.ATTEMPTS] += 1.0
        cursor[at.ATTEMPT_BUDGET] -= 1
        # A step cut short by a stop says little about how long the next may be.
        control[at.STEP] = larger(step * factor, wanted) if factor > 4.0 else step * factor
        if control[at.JUST_REJECTED]:  # a longer step at once would only be rejected in turn
            control[at.STEP] = smaller(control[at.STEP], wanted)
        control[at.JUST_REJECTED] = less(1.0, error)
        if error > 1.0:
            control[at.REJECTED] += 1.0
            continue
        control[at.EARLIER_TIME], control[at.LAST_TIME] = control[at.LAST_TIME], t
        control[at.TIME] = stops[stop] if pieces == 1.0 else t + step
        event = _accept(pool, shape, control, first, last, team)
        if event != at.DONE:
            return event
    return at.DONE
