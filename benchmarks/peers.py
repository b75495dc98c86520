"""Work against precision beside the peers: each one's fastest setting that reaches the workload's error."""

import bisect
import functools
import importlib
import importlib.util
from dataclasses import dataclass

from contestants import CONTESTANTS, with_ecopde, with_scipy
from timing import HERE, best_times, table, time_and_memory, timed
from workloads import error

PATIENCE = 120  # seconds that one solution may take
HOPELESS = 4  # times the best so far, beyond which a method is given up
FIGURES = HERE.parent / "outputs" / "benchmarks"
REFERENCES = {  # two methods that share no code
    "W1": [(with_ecopde, "order 8", 480, 1e-12), (with_scipy, "spectral, DOP853", 160, 1e-12)],
    "W2": [(with_ecopde, "order 8", 2400, 1e-11), (with_scipy, "order 8, DOP853", 2000, 1e-11)],
    "W3": [(with_ecopde, "order 8", 320, 1e-9), (with_scipy, "spectral, DOP853", 160, 1e-10)],
}


@dataclass
class Trial:
    setting: tuple
    solve: object
    seconds: float
    error: float


@functools.cache
def reference(workload):
    first, second = (module.prepare(workload, *setting)() for module, *setting in REFERENCES[workload.name])
    gap = error(second, first)
    assert gap < workload.target / 30, f"the references for {workload.name} differ by {gap}"
    print(f"\n{workload.name}: the two references differ by {gap:.1e}")
    return first


def trial(module, workload, *setting):
    solve = module.prepare(workload, *setting)
    seconds, solution = timed(solve)
    # The first call may have compiled, and one reading of a quick solution is too noisy to choose by.
    if seconds < (0.5 if module is with_scipy else PATIENCE / 2):
        seconds = min(seconds, best_times({0: solve}, rounds=1)[0])
    return Trial(setting, solve, seconds, error(solution, reference(workload)))


def search(module, workload, target):
    """Coarse grids first. On one that can meet the target, the loosest accuracy that does is found by bisection."""
    trials, accuracies = [], module.accuracies(target)

    def meets(*setting):
        trials.append(trial(module, workload, *setting))
        return trials[-1].error <= target

    for method in module.methods(workload):
        successes = 0
        for points in module.grids(workload) if hasattr(module, "grids") else workload.grids:
            is_enough = meets(method, points, accuracies[-1])
            seconds, best = trials[-1].seconds, min((t.seconds for t in trials if t.error <= target), default=PATIENCE)
            if is_enough and seconds < HOPELESS * best:
                bisect.bisect(accuracies, False, hi=len(accuracies) - 1, key=functools.partial(meets, method, points))
            successes += is_enough
            # Doubling py-pde's grid makes it eight times slower at least.
            if successes == min(2, len(accuracies)) or seconds > min(HOPELESS * best, PATIENCE / 8):
                break
    return trials


def finalists(trials, target):
    good = sorted((t for t in trials if t.error <= target), key=lambda t: t.seconds)
    return [t for t in good[:4] if t.seconds < 1.6 * good[0].seconds] or [min(trials, key=lambda t: t.error)]


def retime(trials):
    quick = {index: t.solve for index, t in enumerate(trials) if t.seconds < 5}
    for index, seconds in best_times(quick, rounds=15).items():
        trials[index].seconds = seconds


def compare(workload, names=tuple(CONTESTANTS)):
    found = {}
    for name in names:
        if not importlib.util.find_spec(CONTESTANTS[name][1]):
            print(f'{name} is not installed, and is skipped. It comes with: pip install ".[bench]"')
        elif trials := search(
            importlib.import_module(f"contestants.{CONTESTANTS[name][0]}"), workload, workload.target
        ):
            found[name] = trials
    last_round = {name: finalists(trials, workload.target) for name, trials in found.items()}
    retime([t for trials in last_round.values() for t in trials])
    best = {name: min(trials, key=lambda t: t.seconds) for name, trials in last_round.items()}
    rows = []
    for name, t in best.items():
        code = f"from contestants.{CONTESTANTS[name][0]} import prepare\nfrom workloads import WORKLOADS\n"
        code += f"prepare(WORKLOADS[{workload.name!r}], *{t.setting!r})()\n"
        first_run, memory = time_and_memory(code, cold=True)
        setting = "{}, {} points, {:.1g}".format(*t.setting)
        reached = f"{t.error:.1e}" + " (misses)" * (t.error > workload.target)
        rows.append(
            [name, setting, reached, t.seconds, round(t.seconds / best["ecopde"].seconds, 1), first_run, round(memory)]
        )
    header = ["Solver", "Best setting", "Error", "Warm, s", "Ratio", "First run, s", "Peak MB"]
    table(f"{workload.name}, to an error of {workload.target:g}", header, rows)
    if workload.axes == 2 and "SciPy" in best:  # only rectangles are shared among threads
        alone = with_ecopde.prepare(workload, *best["ecopde"].setting, threads=1)
        times = best_times({"ecopde": alone, "SciPy": best["SciPy"].solve}, rounds=15)
        print(f"\nOn one thread, ecopde is {times['SciPy'] / times['ecopde']:.1f} times as fast as SciPy.")
    draw(workload, found)


def defaults(workloads):
    rows = []
    for workload in workloads:
        default = trial(with_ecopde, workload)
        picked = finalists(search(with_ecopde, workload, default.error), default.error)
        retime([default, *picked])
        best = min(picked, key=lambda t: t.seconds)
        setting = "{}, {} points, {:.1g}".format(*best.setting)
        rows.append(
            [workload.name, default.error, default.seconds, setting, best.seconds, default.seconds / best.seconds]
        )
    table("Defaults", ["Workload", "Error", "Default, s", "Best setting for that error", "Its time, s", "Ratio"], rows)


def draw(workload, found):
    from ecopde.figures.style import GREY, canvas, colour, drawn

    def figure():
        page = canvas(5.2, 3.8, workload.name)
        axes = page.subplots()
        for name, trials in found.items():
            front = [t for t in trials if not any(o.seconds < t.seconds and o.error < t.error for o in trials)]
            points = sorted((t.seconds, t.error) for t in front if t.error < 0.1)
            axes.loglog(*zip(*points), "o-", color=colour(list(CONTESTANTS).index(name)), label=name, markersize=4)
        axes.axhline(workload.target, color=GREY, linestyle="--", label="target")
        axes.set(xlabel="warm time, s", ylabel="greatest error")
        page.legend(loc="outside lower center", ncols=5)
        return page

    drawn(figure, FIGURES / f"{workload.name}.png", force=True)
