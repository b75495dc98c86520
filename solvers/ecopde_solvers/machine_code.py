"""Compile with numba once, then load the cached machine code without importing numba.

numba's own cache needs numba imported and its typing context built, which takes far longer than a
typical run, and it misses changes to helpers in other files.
"""

import atexit
import contextlib
import ctypes
import functools
import importlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from ecopde_solvers import compiled
from ecopde_solvers.cache import cached, fingerprint, has_room_for
from ecopde_solvers.errors import CompilerError

# One letter an argument: pointers to doubles and to integers, a double, an integer, and a function's address.
C_TYPES = {"D": ctypes.c_void_p, "I": ctypes.c_void_p, "d": ctypes.c_double, "i": ctypes.c_int64, "f": ctypes.c_void_p}
STAGE = "DIDIDddiii"
VECTOR_FIELD = "DDD"
POINTWISE = "DDDDdi"

REINSTALL = "Install ecopde again in a fresh environment, with the numba that pip then chooses."

log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parent
_ENTRY = "entry"
_lock = threading.Lock()
_under_way: dict[tuple[str, str], Any] = {}  # the processes that `compile_ahead` started


class Function:
    """A loaded function that returns an integer. Calls release the interpreter lock."""

    def __init__(self, entry: bytes, signature: str) -> None:
        symbols, _, code = entry.partition(b"\n")
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        # If one outside symbol is missing, LLVM silently leaves all of them null.
        if missing := _missing_after_linking(symbols.decode().split()):
            raise CompilerError(f"Compiled code needs {', '.join(missing)}, which no library here has. {REINSTALL}")
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(_ENTRY)
        if not self.address:
            raise CompilerError(f"Compiled code could not be loaded. {REINSTALL}")
        self.call = _prototype(signature)(self.address)


class Callback(Function):
    """A Python function that compiled code can call. An error or an interrupt in it is raised when that returns."""

    def __init__(self, function: Callable[..., None], signature: str) -> None:
        errors: list[BaseException] = []

        def call(*arguments: object) -> int:
            try:
                if not errors:
                    function(*arguments)
            except BaseException as error:
                errors.append(error)
            return 0

        self._errors, self.call = errors, _prototype(signature)(call)
        self.address = ctypes.cast(self.call, ctypes.c_void_p).value or 0

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """To be held while compiled code may call it."""
        # An interrupt that lands before the `try` above would only be printed, and the stage would be skipped.

        def keep(lost: "sys.UnraisableHookArgs") -> None:
            if isinstance(lost.exc_value, KeyboardInterrupt):
                self._errors.append(lost.exc_value)
            else:
                usual(lost)

        usual, sys.unraisablehook = sys.unraisablehook, keep
        try:
            yield
        finally:
            sys.unraisablehook = usual
        if self._errors:
            raise self._errors.pop()


def _prototype(signature: str) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *(C_TYPES[letter] for letter in signature))


@functools.cache
def library_function(module: str, name: str, signature: str) -> Function:
    """A function of `ecopde_solvers.compiled`."""
    if process := _under_way.pop((module, name), None):
        process.wait()
    return _load(
        f"{module}.{name}",
        signature,
        lambda: getattr(importlib.import_module(f"ecopde_solvers.compiled.{module}"), name),
    )


@functools.cache
def is_uncompiled(module: str, name: str, signature: str) -> bool:
    """Whether a library function was missing from the cache when first asked for, and could be put there."""
    return has_room_for(_key(f"{module}.{name}", signature))


@functools.cache
def compile_ahead(module: str, name: str, signature: str) -> None:
    """Has another process put a library function into the cache meanwhile. If that fails, it only costs time."""
    if not is_uncompiled(module, name, signature) or not sys.executable or hasattr(sys, "frozen"):
        return
    from subprocess import DEVNULL, Popen

    # The process is short-lived, so collecting its garbage would only delay it.
    code = "import gc, sys; gc.disable(); sys.path[:] = sys.argv[4:]\n"
    code += f"import {__name__} as m; m.library_function(*sys.argv[1:4])"
    command = [sys.executable, "-c", code, module, name, signature, *map(str, sys.path)]
    with contextlib.suppress(OSError):
        process = _under_way[module, name] = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
        atexit.register(process.wait)
        atexit.register(process.kill)


@functools.cache
def generated_function(source: str, signature: str) -> Function:
    """The function called `kernel` in generated source."""
    return _load(source, signature, lambda: _kernel_of(source))


def assembly(source: str, signature: str) -> str:
    """What a generated kernel compiles to on this machine."""
    module = _compile(lambda: _kernel_of(source), signature)
    with _in_written_order():
        return _target_machine().emit_assembly(module)


def _missing_after_linking(symbols: list[str]) -> list[str]:
    """Code that calls an FFT or BLAS reaches it through numba's symbol table. No more is loaded than it needs."""

    def missing() -> list[str]:
        return [symbol for symbol in symbols if not llvm.address_of_symbol(symbol)]

    if missing():
        with contextlib.suppress(ImportError, AttributeError):  # these are numba's internals
            import rocket_fft  # noqa: F401
            from numba.core.registry import cpu_target

            context = cpu_target.target_context
            if missing():
                context.refresh()
    if missing():
        import numba

        numba.njit(lambda: 0)()  # its first compilation loads all of its runtime
    return missing()


def _kernel_of(source: str) -> Callable[..., int]:
    namespace: dict[str, Any] = {"__name__": "generated"}
    exec(source, namespace)
    return namespace["kernel"]


def _key(identity: str, signature: str) -> str:
    generator = fingerprint(_PACKAGE, _PACKAGE / "compiled")
    return repr((identity, signature, generator, _versions(), _processor()))


@functools.cache
def _versions() -> list[str]:
    """Of all that cached machine code was built by or calls into. None of it is imported for this."""
    return [metadata.version(name) for name in ("llvmlite", "numba", "rocket-fft", "scipy")]


def _load(identity: str, signature: str, python_function: Callable[[], Callable[..., int]]) -> Function:
    key = _key(identity, signature)
    with _lock:
        return Function(cached(key, lambda: _entry(_compile(python_function, signature))), signature)


def _entry(module: llvm.ModuleRef) -> bytes:
    """A line of the outside functions that the code calls, and then the code."""
    outside = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    with _in_written_order():
        return " ".join(outside).encode() + b"\n" + _target_machine().emit_object(module)


@contextlib.contextmanager
def _in_written_order() -> Iterator[None]:
    """LLVM's scheduler would pull a plane's stencils apart, and spill the values that they share."""
    llvm.set_option("ecopde", "-enable-misched=false")
    try:
        yield
    finally:  # the switch is shared with the user's own numba code
        llvm.set_option("ecopde", "-enable-misched=true")


def _translate(python_function: Callable[[], Callable[..., int]], signature: str) -> tuple[str, str]:
    """To LLVM IR, with its name there. If numba's internals fail us, its public interface is used from then on."""
    try:
        return importlib.import_module("ecopde_solvers.compiled.calls").c_function(python_function(), signature)
    except (CompilerError, MemoryError):
        raise
    except Exception as error:
        numba, cause = f"numba {metadata.version('numba')}", f"{type(error).__name__}: {error}".partition("\n")[0]
        if not compiled.uses_internals:
            raise CompilerError(f"{numba} could not compile the equations ({cause}). {REINSTALL}") from error
    log.warning("%s differs from the releases that ecopde knows (%s), so compiling will be slower.", numba, cause)
    compiled.uses_internals = False
    for name in [name for name in sys.modules if name.startswith(f"{compiled.__name__}.")]:
        del sys.modules[name]  # their functions were declared to numba in the other way
    return _translate(python_function, signature)


def _compile(python_function: Callable[[], Callable[..., int]], signature: str) -> llvm.ModuleRef:
    text, name = _translate(python_function, signature)
    module = llvm.parse_assembly(text.replace("{ noinline }", "{ alwaysinline }"))  # into numba's wrapper for C
    # Inlined helpers are then dropped, and so is numba's reporting of exceptions, which would import it on loading.
    for other in module.functions:
        if not other.is_declaration and other.name != name:
            other.linkage = "internal"
    module.get_function(name).name = _ENTRY
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = False  # our vectors are explicit
    builder = llvm.create_pass_builder(_target_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    return module


@functools.cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> llvm.TargetMachine:
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
