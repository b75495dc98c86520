"""The value of a time series within a stage."""

from ecopde_solvers.compiled.calls import helper, offset, to_doubles, whole
from ecopde_solvers.compiled.simd import larger, smaller


@helper
def series_at(table_address: float, t: float) -> float:
    """By straight lines. The table holds the number of records, their times, and their values."""
    table = to_doubles(whole(table_address))
    count = whole(table[0])
    times, values = offset(table, 1), offset(table, 1 + count)
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= t:
            low = middle
        else:
            high = middle
    share = smaller(larger((t - times[low]) / (times[high] - times[low]), 0.0), 1.0)
    return (1.0 - share) * values[low] + share * values[high]
