"""numba's compiler, with only the passes that our plain loops over pointers need."""

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager

# The usual pipeline also looks for closures, raises and unrolled tuples, and renames each assignment so that a
# variable may change its type. Without those, a variable must keep one type throughout a function.
PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class PlainCompiler(CompilerBase):
    """For `pipeline_class`, which is numba's way of choosing passes."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("plain")
        for each in PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]
