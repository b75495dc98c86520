"""The whole of `ecopde.run`, with its set-up, diagnostics and verdict."""

import numpy as np

import ecopde


def accuracies(target):
    return [target * 10 ** (k / 2) for k in range(5, -5, -1)]


def methods(workload):
    return ["order 12", "order 8"] + ["spectral"] * (workload.name != "W2")  # W2 invades empty habitat


def prepare(workload, method=None, points=None, accuracy=None, threads=None):
    solver = {"order": int(method.split()[1])} if method and "order" in method else {"method": method}
    problem = ecopde.load(workload.config(), solver, points=points, tolerance=accuracy, threads=threads)

    def solve():
        result = ecopde.run(problem)
        return result.x, np.array([result["u"], result["v"]])

    return solve
