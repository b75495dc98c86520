"""How functions are compiled, and how compiled code calls another function by its address."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable

from ecopde_solvers.compiled.pipeline import PlainCompiler

Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its types, and the function that emits its code

# Only `contract`: NaN must stay visible, and sums must not depend on how the compiler orders them.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_rewrites": True}
TYPES = {
    "D": types.CPointer(types.float64),
    "I": types.CPointer(types.int64),
    "d": types.float64,
    "i": types.int64,
    "f": types.voidptr,
}
INLINED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "pipeline_class": PlainCompiler}

# Compiled afresh for each constant that it is passed, which shapes a kernel's code.
helper: Any = numba.njit(**INLINED, **OPTIONS)
# Compiled once whatever the constants, which shortens a first run.
general_helper: Any = register_jitable(**INLINED, **OPTIONS)
# Code that makes arrays needs numba's runtime, so loading it has to import numba.
array_helper: Any = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS | {"_nrt": True, "no_rewrites": False}
)


def c_function(function: Callable[..., int], signature: str) -> Any:
    kinds = types.int64(*(TYPES[letter] for letter in signature))
    try:
        return numba.cfunc(kinds, pipeline_class=PlainCompiler, **OPTIONS)(function)
    except numba.TypingError:  # a kernel may use one name for a number in one loop, and for a vector in another
        return numba.cfunc(kinds, **OPTIONS)(function)


@intrinsic
def call(_: Context, address: types.Type, arguments: types.Type) -> Intrinsic:
    """call(address, (a, b, ...)) for a C function that returns an integer."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.bitcast(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), emit


@intrinsic
def offset(_: Context, pointer: types.Type, count: types.Type) -> Intrinsic:
    """The pointer `count` elements further on."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def pinned(_: Context, pointer: types.Type, count: types.Type) -> Intrinsic:
    """As `offset`, but hidden from the optimiser, which would keep a running pointer for every row of a stencil."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        address = builder.gep(values[0], [values[1]])
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], side_effect=False)

    return pointer(pointer, types.int64), emit


def _cast_to(kind: types.Type) -> Callable[[int], Any]:
    """A compiled function that reads an integer as a pointer of this kind."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return intrinsic(lambda _, integer: (kind(types.int64), emit))


to_address, to_doubles, to_integers = (_cast_to(TYPES[letter]) for letter in "fDI")
