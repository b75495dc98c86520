"""A barrier for threads that all run the same compiled loop, each on its own rows."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ecopde_solvers.compiled.calls import call, helper, to_address
from ecopde_solvers.compiled.slots import ARRIVALS, MEMBERS, YIELD_ADDRESS

SPINS_BEFORE_YIELDING = 2000


@intrinsic
def _fetch_and_increment(_: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(values[0], [values[1]]), ir.IntType(64)(1), "seq_cst")

    return types.int64(pointer, types.int64), emit


@intrinsic
def _fetch(_: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.gep(values[0], [values[1]]), "acquire", 8)

    return types.int64(pointer, types.int64), emit


@helper
def barrier(team: Any) -> None:
    members = team[MEMBERS]
    if members > 1:
        everyone = (_fetch_and_increment(team, ARRIVALS) // members + 1) * members
        spins = 0
        while _fetch(team, ARRIVALS) < everyone:
            spins += 1
            if spins > SPINS_BEFORE_YIELDING:  # the thread we wait for may need this core
                call(to_address(team[YIELD_ADDRESS]), ())
