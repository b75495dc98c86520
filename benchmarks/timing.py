"""Clocks and tables. Contenders take turns and each keeps its best time, so that a noisy machine treats all alike."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
PEAK_MEMORY = """
import resource, sys
from pathlib import Path
if sys.platform == "linux":  # where ru_maxrss would start from the parent's
    print(int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])/1e3)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss/1e6)
"""


def timed(function):
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def best_times(functions, rounds=7, seconds=0.25):
    """In each round a quick function is repeated until it has had `seconds`."""
    best = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            spent = 0.0
            while spent < seconds:
                took, _ = timed(function)
                best[name], spent = min(best[name], took), spent + took
    return best


def process(*command, cold=False):
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | {"PYTHONPATH": str(HERE)} | ({"ECOPDE_CACHE": empty} if cold else {})
        return subprocess.run(command, env=variables, check=True, stdout=subprocess.PIPE, text=True).stdout


def time_and_memory(code, cold=False):
    """Of a fresh process: seconds, and peak megabytes."""
    seconds, output = timed(lambda: process(sys.executable, "-c", code + PEAK_MEMORY, cold=cold))
    return seconds, float(output.split()[-1])


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines]
    print(f"\n## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in cells), flush=True)
