"""How functions are compiled, and how compiled code calls another function by its address."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import is_jitted

from ecopde_solvers import compiled
from ecopde_solvers.compiled import public
from ecopde_solvers.compiled.pointers import Context, Intrinsic, Signature, Values

if compiled.uses_internals:
    from ecopde_solvers.compiled.pipeline import entry, helper, intrinsic
else:
    from ecopde_solvers.compiled.public import entry, helper, intrinsic

__all__ = ["helper", "intrinsic"]

TYPES = {
    "D": types.CPointer(types.float64),
    "I": types.CPointer(types.int64),
    "d": types.float64,
    "i": types.int64,
    "f": types.voidptr,
}


def array_helper(function: Any) -> Any:
    """For code that makes arrays. That takes all of numba to compile, and its runtime to load."""
    return public.helper(function, makes_arrays=True)


def c_function(function: Callable[..., int], signature: str) -> tuple[str, str]:
    """The LLVM IR of a function that C can call, and its name there."""
    kinds = tuple(TYPES[letter] for letter in signature)
    return (public.entry if any(map(is_jitted, function.__globals__.values())) else entry)(function, kinds)


@intrinsic
def call(address: types.Type, arguments: types.Type) -> Intrinsic:
    """call(address, (a, b, ...)) for a C function that returns an integer."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.bitcast(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), emit


@intrinsic
def offset(pointer: types.Type, count: types.Type) -> Intrinsic:
    """The pointer `count` elements further on."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def pinned(pointer: types.Type, count: types.Type) -> Intrinsic:
    """As `offset`, but hidden from the optimiser, which would keep a running pointer for every row of a stencil."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        address = builder.gep(values[0], [values[1]])
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], side_effect=False)

    return pointer(pointer, types.int64), emit


def _cast_to(kind: types.Type) -> Callable[[int], Any]:
    """A compiled function that reads an integer as a pointer of this kind."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return intrinsic(lambda integer: (kind(types.int64), emit))


to_address, to_doubles, to_integers = (_cast_to(TYPES[letter]) for letter in "fDI")


@intrinsic
def whole(number: types.Type) -> Intrinsic:
    """As `int`, for which numba would load all its libraries."""
    return types.int64(types.float64), lambda _, builder, __, values: builder.fptosi(values[0], ir.IntType(64))


def table(numbers: Sequence[float]) -> Any:
    """A compiled function of no arguments, which points to these numbers."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        constant = ir.Constant(ir.ArrayType(ir.DoubleType(), len(numbers)), list(numbers))
        stored = ir.GlobalVariable(builder.module, constant.type, builder.module.get_unique_name("table"))
        stored.linkage, stored.global_constant, stored.initializer = "internal", True, constant
        return builder.bitcast(stored, context.get_value_type(TYPES["D"]))

    return intrinsic(lambda: (TYPES["D"](), emit))
