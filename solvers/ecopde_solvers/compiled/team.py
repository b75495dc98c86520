"""How threads that all run the same compiled loop wait for one another, and share out the rows."""

from llvmlite import ir
from numba import types

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, helper, intrinsic, offset, to_address
from ecopde_solvers.compiled.pointers import Context, Integers, Intrinsic, Signature, Values

SPINS_BEFORE_SLEEPING = 100_000  # about as long as the shortest sleep takes
SHARES_PER_THREAD = 64  # rows change hands one such share at a time


@intrinsic
def _fetch_and_increment(pointer: types.Type, index: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.atomic_rmw("add", builder.gep(values[0], [values[1]]), ir.IntType(64)(1), "seq_cst")

    return types.int64(pointer, types.int64), emit


@intrinsic
def _fetch(pointer: types.Type, index: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.load_atomic(builder.gep(values[0], [values[1]]), "acquire", 8)

    return types.int64(pointer, types.int64), emit


@helper
def barrier(team: Integers, by_rows: bool) -> None:
    """`by_rows` says that a thread with fewer rows would have come sooner, so that lateness counts."""
    members, counter = team[at.MEMBERS], at.ARRIVALS - team[at.RANK] * at.TEAM_SIZE
    if members > 1:
        ticket = _fetch_and_increment(team, counter)
        place = ticket % members
        team[at.LATENESS] += place * by_rows
        team[at.MEETINGS] += by_rows
        spins = 0
        while _fetch(team, counter) < ticket - place + members:
            spins += 1
            if spins > SPINS_BEFORE_SLEEPING:  # the thread we wait for may need this core
                call(to_address(team[at.SLEEP_ADDRESS]), (1,))


@helper
def meet_and_share_rows(team: Integers, rows: int) -> None:
    """A barrier, after which a thread that kept arriving later than its neighbour hands it some rows.

    Cores differ in speed when some are shared or of another kind. No result depends on who computes a row.
    """
    meetings = team[at.MEETINGS]
    team[at.TOLD_LATENESS], team[at.TOLD_ROWS] = team[at.LATENESS], team[at.END_ROW] - team[at.FIRST_ROW]
    team[at.LATENESS] = team[at.MEETINGS] = 0
    barrier(team, True)
    count = 1 + rows // (SHARES_PER_THREAD * team[at.MEMBERS])
    for side in range(team[at.RANK] == 0, 1 + (team[at.RANK] + 1 < team[at.MEMBERS])):
        below, above = offset(team, (side - 1) * at.TEAM_SIZE), offset(team, side * at.TEAM_SIZE)
        lead = 2 * (above[at.TOLD_LATENESS] - below[at.TOLD_LATENESS])
        least = at.ROWS_PER_THREAD + 2 * count  # it may be handing rows to its other neighbour too
        if lead > meetings and above[at.TOLD_ROWS] >= least:
            team[at.FIRST_ROW + side] += count
        if -lead > meetings and below[at.TOLD_ROWS] >= least:
            team[at.FIRST_ROW + side] -= count
