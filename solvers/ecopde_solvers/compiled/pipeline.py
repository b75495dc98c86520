"""numba's compiler, with only what our plain loops over pointers need. The rest would triple the time to compile.

This reaches into numba further than its extension API does. If a release of numba renames one of the methods that are
emptied here, compiling gets slower, and stays right.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numba import types
from numba.core import codegen, compiler, cpu, fastmathpass, typed_passes, typing, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.typing import arraydecl, builtins, templates  # noqa: F401  # importing the first two declares them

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
def translated(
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
