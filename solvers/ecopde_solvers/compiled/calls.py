"""How functions are compiled, and how compiled code calls another function by its address."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

# Only `contract`: NaN must stay visible, and sums must not depend on how the compiler orders them.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_rewrites": True}
TYPES = {
    "D": types.CPointer(types.float64),
    "I": types.CPointer(types.int64),
    "d": types.float64,
    "i": types.int64,
    "f": types.voidptr,
}
INLINED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}

# Compiled afresh for each constant that it is passed, which shapes a kernel's code.
helper: Any = numba.njit(**INLINED, **OPTIONS)
# Compiled once whatever the constants, which shortens a first run.
general_helper: Any = register_jitable(**INLINED, **OPTIONS)
# Code that makes arrays needs numba's runtime, so loading it has to import numba.
array_helper: Any = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS | {"_nrt": True, "no_rewrites": False}
)


def c_function(function: Callable[..., int], signature: str) -> Any:
    return numba.cfunc(types.int64(*(TYPES[letter] for letter in signature)), **OPTIONS)(function)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """call(address, (a, b, ...)) for a C function that returns an integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.bitcast(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), emit


@intrinsic
def offset(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def pinned(_: Any, pointer: Any, count: Any) -> Any:
    """As `offset`, but hidden from the optimiser, which would keep a running pointer for every row of a stencil."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(values[0], [values[1]])
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], side_effect=False)

    return pointer(pointer, types.int64), emit


@intrinsic
def to_address(_: Any, integer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], ir.IntType(8).as_pointer())

    return types.voidptr(types.int64), emit
