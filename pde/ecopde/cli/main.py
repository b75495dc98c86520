"""The `ecopde` command: every way of ending becomes a message and an exit status."""

import _thread
import atexit
import gc
import signal
import sys
import threading

import click

from ecopde.cli import analysing, simulating
from ecopde.cli.common import FAILED, INTERRUPTED, REFUSED, fail
from ecopde.errors import ComputationError, InputError
from ecopde.version import __version__
from ecopde_solvers.errors import CompilerError

YOUNG_OBJECTS = 200_000  # between collections of garbage; imports make about so many, and all of them last


@click.group(
    commands=[*simulating.COMMANDS, *analysing.COMMANDS], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="ecopde")
def commands() -> None:
    """Simulate and analyse spatial predator-prey dynamics.

    Start with `ecopde init predator-prey`. Exit status: 0 done, 1 the computation failed, 2 the input
    was refused, 130 interrupted.
    """


def main() -> None:
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or Python would look over all of numba's objects once more, just before it ends
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _repeat_lost_interrupt
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Greek name must not crash a console that lacks it
            stream.reconfigure(errors="backslashreplace")
    try:
        commands.main(prog_name="ecopde", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        fail(REFUSED, f"{error.format_message()} See --help.")
    except InputError as error:
        fail(REFUSED, str(error))
    except ComputationError as error:
        fail(FAILED, str(error), error.result.to_dict() if error.result else None)
    except CompilerError as error:
        fail(FAILED, str(error))
    except MemoryError:
        fail(FAILED, "Memory ran out. Use a coarser grid, or fewer jobs.")
    except OSError as error:
        fail(FAILED, f"{error.filename or 'A file'}: {error.strerror or error}.")
    except (click.Abort, KeyboardInterrupt):
        fail(
            INTERRUPTED,
            "Interrupted. Finished frames are kept: continue a run with --resume, a sweep with the same command.",
        )


def _repeat_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a finaliser, and h5py and LLVM run many of those."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)
