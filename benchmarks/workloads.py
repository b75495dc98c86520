"""The three workloads, all of the predator-prey model, and how a solution of one is scored."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Workload:
    name: str
    H: float
    r: float
    k: float
    c: float  # c1 = c2
    length: float
    axes: int
    boundary: str
    start_text: tuple[str, str]
    start: Callable
    end: float
    frames: int  # after the start; all of them are scored
    target: float
    grids: tuple[int, ...]  # the points along an axis that contestants choose from

    @property
    def times(self):
        return np.linspace(0, self.end, self.frames + 1)

    def nodes(self, points):
        return (np.arange(points) + 0.5 * (self.boundary == "neumann")) * self.length / points

    def start_on(self, nodes):
        grid = np.meshgrid(*[nodes] * self.axes, indexing="ij")
        return np.array(np.broadcast_arrays(*self.start(*grid)), dtype=float)

    def reaction(self, u, v):
        response = u / (u + self.H)
        return u * (1 - u) - response * v, self.k * (response - self.r) * v

    def config(self):
        return {
            "model": "predator-prey",
            "parameters": {"H": self.H, "r": self.r, "k": self.k, "c1": self.c, "c2": self.c},
            "domain": {"L": [self.length] * self.axes, "boundary": self.boundary},
            "initial": dict(zip("uv", self.start_text)),
            "time": {"end": self.end, "save_every": self.end / self.frames},
        }


def grids(first, last):
    """Steps of about a tenth, in multiples of 8 with small factors, which suit FFTs and vectors alike."""
    smooth = (m * 2**p for m in (8, 9, 10, 11, 12, 14, 15) for p in range(12))
    return tuple(sorted(n for n in smooth if first <= n <= last and n % 8 == 0))


# fmt: off
WORKLOADS = {w.name: w for w in (
    Workload(
        "W1", 0.2, 0.5, 1, 1, 95, 1, "periodic",
        ("0.2 + 0.1*cos(2*pi*x/L)", "0.32 + 0.1*cos(2*pi*x/L)"),
        lambda x: (0.2 + 0.1 * np.cos(2 * np.pi * x / 95), 0.32 + 0.1 * np.cos(2 * np.pi * x / 95)),
        1000, 100, 1e-6, grids(48, 512),
    ),
    Workload(
        "W2", 0.3, 0.4, 2, 0, 400, 1, "neumann",
        ("1", "0.3*exp(-x^2/9)"),
        lambda x: (1, 0.3 * np.exp(-(x**2) / 9)),
        120, 1, 1e-4, grids(256, 2048),
    ),
    Workload(
        "W3", 0.3, 0.4, 2, 0, 200, 2, "neumann",
        ("0.2 + 0.15*cos(pi*x/200)", "0.4 + 0.3*cos(pi*y/200)"),
        lambda x, y: (0.2 + 0.15 * np.cos(np.pi * x / 200), 0.4 + 0.3 * np.cos(np.pi * y / 200)),
        100, 1, 1e-4, grids(40, 256),
    ),
)}
# fmt: on


def error(solution, reference):
    """Each is (nodes, frames), with frames shaped (species, time, *points). The reference is the finer."""
    from scipy.interpolate import make_interp_spline

    (nodes, frames), (fine_nodes, truth) = solution, reference
    if frames.shape[:2] != truth.shape[:2] or not np.isfinite(frames).all():
        return np.inf
    for axis in range(2, truth.ndim):
        truth = make_interp_spline(fine_nodes, truth, 9, axis=axis)(nodes)
    return float(np.abs(frames - truth)[:, 1:].max())
