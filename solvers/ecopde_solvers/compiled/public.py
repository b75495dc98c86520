"""What `pipeline` does, by numba's public interface alone. It takes several times as long to compile."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types

from ecopde_solvers.compiled.pointers import Context, Intrinsic, Signature, Values
from ecopde_solvers.errors import CompilerError

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}  # NaN must stay visible, and sums keep their order


def intrinsic(definition: Callable[..., Intrinsic]) -> Any:
    """A function for compiled code. From its arguments' types, `definition` gives its signature and emits its code."""

    @extending.intrinsic
    def function(_: object, *kinds: types.Type) -> Intrinsic:
        signature, emit = definition(*map(types.unliteral, kinds))

        def emit_from_tuple(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
            given = (builder.extract_value(values[0], index) for index in range(len(kinds)))
            converted = [context.cast(builder, *each) for each in zip(given, kinds, signature.args)]
            return emit(context, builder, signature, converted)

        return signature.return_type(types.StarArgTuple.from_types(kinds)), emit_from_tuple

    return function


def helper(function: Any, for_numbers: Any = None, makes_arrays: bool = False) -> Any:
    """Lets compiled code call a function. If no argument is a vector, `for_numbers` stands in."""
    if numba.config.DISABLE_JIT:
        raise CompilerError("NUMBA_DISABLE_JIT is set, and this method needs numba's compiler. Unset that variable.")
    compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=makes_arrays, **OPTIONS)(function)
    if for_numbers is None:
        return compiled
    plain = helper(for_numbers)

    def either(*_: object) -> None:
        raise NotImplementedError("only compiled code can call this")

    @extending.overload(either, jit_options={"_nrt": False, **OPTIONS})
    def choose(*values):  # type: ignore[no-untyped-def]  # numba wants the very signature of what it returns
        chosen = plain if all(isinstance(kind, types.Number) for kind in values) else compiled
        return lambda *values: chosen(*values)

    return either


def entry(function: Callable[..., int], kinds: tuple[types.Type, ...]) -> tuple[str, str]:
    """The LLVM IR of a function that C can call, and its name there."""
    made = numba.cfunc(types.int64(*kinds), _nrt=False, **OPTIONS)(function)
    return made.inspect_llvm(), made.native_name
