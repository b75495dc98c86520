"""How functions are compiled, and how compiled code calls another function by its address."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import is_jitted, lower_builtin

from ecopde_solvers.compiled.pipeline import translated

Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its types, and the function that emits its code

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}  # as in `pipeline.translated`
TYPES = {
    "D": types.CPointer(types.float64),
    "I": types.CPointer(types.int64),
    "d": types.float64,
    "i": types.int64,
    "f": types.voidptr,
}


def intrinsic(definition: Callable[..., Intrinsic]) -> Any:
    """A function for compiled code. From its arguments' types, `definition` gives its signature and emits its code.

    numba's decorator of this name would load all of numba.
    """
    defined = functools.cache(definition)
    emitters: dict[Signature, Callable[..., ir.Value]] = {}

    def function(*_: object) -> None:
        raise NotImplementedError("only compiled code can call this")

    class Typing(AbstractTemplate):
        key = function

        def generic(self, kinds: Sequence[types.Type], _: object) -> Signature:
            signature, emitters[signature] = defined(*map(types.unliteral, kinds))
            return signature

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return emitters[signature](context, builder, signature, values)

    infer_global(function, types.Function(Typing))
    return function


def helper(function: Any, for_numbers: Callable[..., float] | None = None) -> Any:
    """Lets compiled code call a function, which is inlined. If no argument is a vector, `for_numbers` stands in."""

    def definition(*kinds: types.Type) -> Intrinsic:
        is_plain = all(isinstance(kind, types.Number) for kind in kinds)
        result = translated(for_numbers if for_numbers and is_plain else function, kinds)

        def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, emit

    return intrinsic(definition)


def array_helper(function: Any) -> Any:
    """For code that makes arrays. That takes all of numba to compile, and its runtime to load."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True, **OPTIONS)(function)


def c_function(function: Callable[..., int], signature: str) -> tuple[str, str]:
    """The LLVM IR of a function that C can call, and its name there."""
    kinds = tuple(TYPES[letter] for letter in signature)
    if any(map(is_jitted, function.__globals__.values())):
        made = numba.cfunc(types.int64(*kinds), _nrt=False, **OPTIONS)(function)
        return made.inspect_llvm(), made.native_name
    try:
        result = translated(function, kinds, is_entry=True)
    except numba.TypingError:  # a kernel may use one name for a number in one loop, and for a vector in another
        result = translated(function, kinds, is_entry=True, renames=True)
    with global_compiler_lock:
        result.library.finalize()
    return result.library.get_llvm_str(), result.fndesc.llvm_cfunc_wrapper_name


@intrinsic
def call(address: types.Type, arguments: types.Type) -> Intrinsic:
    """call(address, (a, b, ...)) for a C function that returns an integer."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.bitcast(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), emit


@intrinsic
def offset(pointer: types.Type, count: types.Type) -> Intrinsic:
    """The pointer `count` elements further on."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def pinned(pointer: types.Type, count: types.Type) -> Intrinsic:
    """As `offset`, but hidden from the optimiser, which would keep a running pointer for every row of a stencil."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        address = builder.gep(values[0], [values[1]])
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], side_effect=False)

    return pointer(pointer, types.int64), emit


def _cast_to(kind: types.Type) -> Callable[[int], Any]:
    """A compiled function that reads an integer as a pointer of this kind."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return intrinsic(lambda integer: (kind(types.int64), emit))


to_address, to_doubles, to_integers = (_cast_to(TYPES[letter]) for letter in "fDI")


@intrinsic
def whole(number: types.Type) -> Intrinsic:
    """As `int`, for which numba would load all its libraries."""
    return types.int64(types.float64), lambda _, builder, __, values: builder.fptosi(values[0], ir.IntType(64))


def table(numbers: Sequence[float]) -> Any:
    """A compiled function of no arguments, which points to these numbers."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        constant = ir.Constant(ir.ArrayType(ir.DoubleType(), len(numbers)), list(numbers))
        stored = cgutils.global_constant(builder, "table", constant)
        return builder.bitcast(stored, context.get_value_type(TYPES["D"]))

    return intrinsic(lambda: (TYPES["D"](), emit))
