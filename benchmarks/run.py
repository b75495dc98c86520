"""Runs the benchmarks that are named, or all of them, and prints Markdown tables. Figures go to outputs/benchmarks."""

import functools
import platform
import sys

import llvmlite.binding as llvm

import everyday
import explorer
import landscapes
import machine
import no_settings
import orbits
import patterns
import peers
import scaling
import stiff
from ecopde.cores import usable_cores
from models import HARD, ROUGH
from workloads import WORKLOADS

BENCHMARKS = {
    "smooth": no_settings.smooth_starts,
    "rough": functools.partial(no_settings.against_grids_by_hand, "Rough starts", ROUGH),
    "hard": functools.partial(no_settings.against_grids_by_hand, "Harder problems", HARD),
    **{name: functools.partial(peers.compare, workload) for name, workload in WORKLOADS.items()},
    "estimate": no_settings.cost_of_the_estimate,
    "defaults": functools.partial(peers.defaults, WORKLOADS.values()),
    "stage": scaling.cost_per_point,
    "machine": machine.limits,
    "memory": scaling.memory_of_a_large_run,
    "stiff": stiff.line,
    "stiff-grids": stiff.ten_times_the_points,
    "busy": scaling.busy_machine,
    "sweep": scaling.sweeps,
    "start-up": everyday.start_up,
    "patterns": patterns.solved,
    "orbit": orbits.one_orbit,
    "orbit-branches": orbits.branches,
    "shapes": landscapes.shapes,
    "map": landscapes.large_map,
    "kernels": landscapes.kernels,
    "floquet": everyday.floquet,
    "explorer": explorer.slider_to_picture,
    "animation": everyday.animation,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    print(
        f"{llvm.get_host_cpu_name()}, {usable_cores()} cores, {platform.system()}, Python {platform.python_version()}"
    )
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
