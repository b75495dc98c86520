"""Steady states, waves and fronts on default settings, beside a plain run that would only begin to answer each."""

import functools

import ecopde
from models import config
from timing import HERE, table, timed

CONFIGS = HERE.parent / "configs"
SCHNAKENBERG = ("laplace(u) + 0.1 - u + u^2*v", "40*laplace(v) + 0.9 - u^2*v")
SPOTS = ("1 + 0.5*cos(8*pi*x/Lx)*cos(4*pi*y/Ly) + 0.1*cos(pi*x/Lx)", 0.9)
COMPETITORS = ("laplace(u) + u*(1 - u - 0.9*v)", "laplace(v) + v*(1 - v - 5*u)")


def answers():
    """By name: the function, the problem, what is varied, and the time to which the plain run goes."""
    square = ecopde.load(config(SCHNAKENBERG, SPOTS, [40, 40], "neumann", 1), points=128)
    turing = ecopde.load(config(SCHNAKENBERG, ("1 + 0.7*cos(pi*x/L)", 0.7), 5, "neumann", 1))
    front = ecopde.load(config(COMPETITORS, ("x < 100", "x > 100"), 400, "neumann", 1))
    ring = ecopde.load(CONFIGS / "feng-li-waves.toml", initial={"u": "0.3 + 0.2*cos(2*pi*x/L)", "v": 0.3})
    return {
        "A Turing pattern on a line": (ecopde.steady, turing, None, 1000),
        "Its branches, L = 2 to 12": (ecopde.steady, turing, {"L": "2:12"}, 1000),
        "An island's branches, L = 2 to 12": (ecopde.steady, CONFIGS / "island-sizes.toml", {"L": "2:12"}, 1000),
        "Spots on 128 x 128, with their eigenvalues": (ecopde.steady, square, None, 1000),
        "Feng and Li's wave at L = 30": (ecopde.waves, ring, None, 10_000),
        "The same from L = 10 to 1200": (ecopde.waves, ring.replace(L=1200), {"L": "10:1200"}, 10_000),
        "A pushed front of competitors": (lambda problem, _: ecopde.invasion(problem), front, None, 200),
    }


def solved():
    rows = []
    for name, (function, problem, vary, end) in answers().items():
        plain = functools.partial(ecopde.run, ecopde.load(problem, end=end, save_every=end / 100))
        # The first of each may compile.
        (seconds, result), (run_seconds, _) = (
            min((timed(each) for _ in range(2)), key=lambda pair: pair[0])
            for each in (functools.partial(function, problem, vary), plain)
        )
        rows.append([name, f"{result.error_estimate:.0e}", seconds, f"t = {end}", round(seconds / run_seconds, 1)])
    table("Patterns, waves and fronts", ["Answer", "Error estimate", "Seconds", "A plain run to", "In such runs"], rows)
