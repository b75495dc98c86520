"""numba's compiler, with only what our plain loops over pointers need. The rest would triple the time to compile.

This is the only file that reaches further into numba than its public interface. If anything here fails with some
release of numba, `public` takes its place.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from llvmlite import ir
from numba import TypingError, types
from numba.core import codegen, compiler, cpu, fastmathpass, typed_passes, typing, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.typing import arraydecl, builtins, templates  # noqa: F401  # importing the first two declares them
from numba.extending import lower_builtin

from ecopde_solvers.compiled.pointers import Context, Intrinsic, Signature, Values

# The usual pipeline also looks for closures, raises and unrolled tuples. And it renames each assignment, so that a
# variable may change its type: without that, a variable must keep one type throughout a function.
READING = (untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing)
RENAMING = (untyped_passes.ReconstructSSA,)
TYPING = (typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis, typed_passes.IRLegalization)
LOWERING = (typed_passes.AnnotateTypes, typed_passes.NativeLowering, typed_passes.NoPythonBackend)


class _Library(codegen.JITCodeLibrary):
    """Holds IR and no more. `machine_code` optimises and assembles the whole once, in place of each helper apart."""

    def _optimize_functions(self, module: object) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        pass


class _Codegen(codegen.JITCPUCodegen):
    _library_class = _Library


class _Typing(typing.Context):
    """Knows functions and operators. To learn any method or attribute, it would load all of numba."""

    def __init__(self) -> None:
        self._known = copy.copy(templates.builtin_registry)  # shares its lists, and so sees what is added later
        self._known.attributes = []
        self._resolved: dict[tuple[object, ...], object] = {}
        super().__init__()

    def refresh(self) -> None:
        self.install_registry(self._known)

    def resolve_function_type(self, function: object, kinds: Sequence[types.Type], named: Mapping[str, object]) -> Any:
        """Each call is resolved several times over, and a kernel makes the same few calls on every line."""
        key = function, *kinds, *named
        if key not in self._resolved:
            self._resolved[key] = super().resolve_function_type(function, kinds, named)
        return self._resolved[key]


class _Target(cpu.CPUContext):
    """Knows numbers, pointers, tuples and ranges; not arrays, strings, or functions such as `int` and `max`."""

    def load_additional_registries(self) -> None:
        from numba.cpython import builtins, iterators, numbers, rangeobj, tupleobj  # noqa: F401, F811

    def post_lowering(self, module: object, library: object) -> None:
        """Links no runtime, since nothing is allocated."""
        fastmathpass.rewrite_module(module, self.fastmath)

    @functools.cache  # noqa: B019  # there is one of these, which lasts
    def codegen(self) -> _Codegen:
        return _Codegen("ecopde")


@functools.cache
def _contexts() -> tuple[_Typing, _Target]:
    context = _Typing()
    return context, _Target(context)


def _pipeline(*passes: type) -> type:
    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[PassManager]:
            manager = PassManager("plain")
            for each in passes:
                manager.add_pass(each)
            manager.finalize()
            return [manager]

    return Compiler


@global_compiler_lock
def _translated(
    function: Callable[..., object], arguments: tuple[types.Type, ...], is_entry: bool = False, renames: bool = False
) -> Any:
    """numba's result, whose `library` has the LLVM IR. An entry can be called from C; any other will be inlined."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_rewrites = True
    flags.no_cfunc_wrapper = flags.forceinline = not is_entry
    # Only `contract`: NaN must stay visible, and sums must not depend on how the compiler orders them.
    flags.error_model, flags.fastmath, flags.nrt = "numpy", cpu.FastMathOptions({"contract"}), False
    pipeline = _pipeline(*READING, *(RENAMING if renames else ()), *TYPING, *LOWERING)
    result_type = types.int64 if is_entry else None
    return compiler.compile_extra(*_contexts(), function, arguments, result_type, flags, {}, pipeline_class=pipeline)


def intrinsic(definition: Callable[..., Intrinsic]) -> Any:
    """A function for compiled code. From its arguments' types, `definition` gives its signature and emits its code.

    numba's decorator of this name would load all of numba.
    """
    defined = functools.cache(definition)
    emitters: dict[Signature, Callable[..., ir.Value]] = {}

    def function(*_: object) -> None:
        raise NotImplementedError("only compiled code can call this")

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, kinds: Sequence[types.Type], _: object) -> Signature:
            signature, emitters[signature] = defined(*map(types.unliteral, kinds))
            return signature

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return emitters[signature](context, builder, signature, values)

    templates.infer_global(function, types.Function(Typing))
    return function


def helper(function: Any, for_numbers: Callable[..., float] | None = None) -> Any:
    """Lets compiled code call a function, which is inlined. If no argument is a vector, `for_numbers` stands in."""

    def definition(*kinds: types.Type) -> Intrinsic:
        is_plain = all(isinstance(kind, types.Number) for kind in kinds)
        result = _translated(for_numbers if for_numbers and is_plain else function, kinds)

        def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, emit

    return intrinsic(definition)


def entry(function: Callable[..., int], kinds: tuple[types.Type, ...]) -> tuple[str, str]:
    """The LLVM IR of a function that C can call, and its name there."""
    try:
        result = _translated(function, kinds, is_entry=True)
    except TypingError:  # a kernel may use one name for a number in one loop, and for a vector in another
        result = _translated(function, kinds, is_entry=True, renames=True)
    with global_compiler_lock:
        result.library.finalize()
    return result.library.get_llvm_str(), result.fndesc.llvm_cfunc_wrapper_name
