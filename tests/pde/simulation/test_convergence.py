"""Measured orders, against solutions that are made exact by adding a source."""

import numpy as np
import pytest
import sympy
from scipy.interpolate import make_interp_spline
from sympy import cos, exp, pi, sin

import ecopde
from support import line, order_of, ring

x, y, t = sympy.symbols("x y t")
END = 0.2
ONE_SIDED_ORDER = 6  # of the closure at an end that is no mirror, as none is with a source in x
SHAPES = {
    "periodic": (exp(sin(pi * x)), 2 + cos(pi * x + 1)),
    "neumann": (exp(cos(pi * x / 2)), 2 + cos(pi * x)),
    "dirichlet": (sin(pi * x / 2) * exp(x / 2), x * (2 - x) * (2 + sin(2 * x))),
}


def manufactured(exact, boundary, axes=(x,), flux=False):
    """Cross-migration, or else taxis and nonlinear diffusion, on a side of 2."""
    u, v = exact

    def div(weight, potential):
        return sum((weight * potential.diff(axis)).diff(axis) for axis in axes)

    cross = sum(u.diff(axis) * v.diff(axis) for axis in axes)
    equations = {
        "u": ("laplace(u) + dot(grad(u), grad(v))/2 - u*v", div(1, u) + cross / 2 - u * v),
        "v": ("laplace(v) - dot(grad(u), grad(v))/2 + u*v/9", div(1, v) - cross / 2 + u * v / 9),
    }
    if flux:
        equations = {
            "u": ("div((1 + u/4)*grad(u))", div(1 + u / 4, u)),
            "v": ("div(grad(v) - v*grad(u)/3)", div(1, v) - div(v, u) / 3),
        }
    return {
        "signed": ["u", "v"],
        "equations": {n: f"{text} + {w.diff(t) - rate}" for (n, (text, rate)), w in zip(equations.items(), exact)},
        "initial": {"u": str(u.subs(t, 0)), "v": str(v.subs(t, 0))},
        "domain": {"L": [2] * len(axes), "boundary": boundary},
        "time": {"end": END, "save_every": END},
        "solver": {"tolerance": 1e-12},
    }


def errors(settings, exact, counts, **solver):
    found = []
    for points in counts:
        result = ecopde.run(ecopde.load(settings, points=points, **solver))
        grid = (result.x, 0) if result.y is None else np.meshgrid(result.x, result.y, indexing="ij")
        truth = [sympy.lambdify((x, y), w.subs(t, END))(*grid) for w in exact]
        found.append(max(np.abs(result[name][-1] - values).max() for name, values in zip("uv", truth)))
    return found


def on_a_line(boundary):
    return [shape * (1 + t) for shape in SHAPES[boundary]]


def on_a_square(along_x, along_y):
    exact = [a * b.subs(x, y) * (1 + t) / 3 for a, b in zip(SHAPES[along_x], SHAPES[along_y][::-1])]
    return exact, {"left": along_x, "right": along_x, "bottom": along_y, "top": along_y}


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("boundary", SHAPES)
def test_differences_have_their_order_on_a_line(boundary, order):
    exact = on_a_line(boundary)
    found = errors(manufactured(exact, boundary), exact, (24, 48), order=order)
    assert order_of(found) > min(order, 8 if boundary == "periodic" else ONE_SIDED_ORDER) - 0.4


@pytest.mark.parametrize("order", [8, 12])
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.thorough
def test_rings_and_ends_that_mirror_the_solution_keep_the_highest_orders(boundary, order):
    problem = line("laplace(u)", "2 + cos(4*x)", boundary, "pi", END, order=order, tolerance=1e-13)
    results = [ecopde.run(problem.replace(points=points)) for points in (16, 32)]
    found = [np.abs(r["u"][-1] - 2 - np.exp(-16 * END) * np.cos(4 * r.x)).max() for r in results]
    assert order_of(found) > order - 0.4


def test_order_12_takes_fluxes_on_a_rectangle():
    exact, boundary = on_a_square(*SQUARES[0])
    settings = manufactured(exact, boundary, (x, y), flux=True)
    assert order_of(errors(settings, exact, ([32, 30], [48, 45]), order=12, tolerance=1e-11), 1.5) > 10.5


@pytest.mark.parametrize(
    ("boundary", "order"), [("periodic", 8), ("neumann", 2), ("neumann", 6), ("no-flux", 4), ("dirichlet", 8)]
)
def test_fluxes_have_their_order(boundary, order):
    exact = on_a_line(boundary.replace("no-flux", "neumann"))
    found = errors(manufactured(exact, boundary, flux=True), exact, (48, 96), order=order)
    assert order_of(found) > min(order, 8 if boundary == "periodic" else ONE_SIDED_ORDER) - 0.5


@pytest.mark.parametrize("order", [2, 4, 8])
def test_moving_value_derivative_and_robin_ends_keep_the_order(order):
    u, v = exact = [2 + sin(2 * x + t), exp(x / 3) * cos(x - t)]
    boundary = {
        "u": {"left": {"value": str(u.subs(x, 0))}, "right": {"derivative": str(u.diff(x).subs(x, 2))}},
        "v": {
            "left": {"robin": {"a": 2, "b": 1, "c": str((2 * v - v.diff(x)).subs(x, 0))}},
            "right": {"robin": {"a": 1, "b": 3, "c": str((v + 3 * v.diff(x)).subs(x, 2))}},
        },
    }
    assert (
        order_of(errors(manufactured(exact, boundary), exact, (16, 32), order=order))
        > min(order, ONE_SIDED_ORDER) - 0.4
    )


@pytest.mark.parametrize("flux", [False, True])
@pytest.mark.parametrize("boundary", SHAPES)
def test_spectral_converges_exponentially_on_a_line(boundary, flux):
    exact = on_a_line(boundary)
    settings = manufactured(exact, boundary, flux=flux)
    coarse, middle, fine = errors(settings, exact, (8, 14, 28), method="spectral", tolerance=1e-11)
    assert middle < coarse / 50 and fine < 1e-9


SQUARES = [("periodic", "periodic"), ("neumann", "periodic"), ("dirichlet", "neumann")]


@pytest.mark.parametrize(
    ("ends", "order", "flux"),
    [(SQUARES[0], 8, False), (SQUARES[1], 6, False), (SQUARES[2], 4, False), (SQUARES[1], 4, True)],
)
def test_differences_have_their_order_on_a_rectangle(ends, order, flux):
    exact, boundary = on_a_square(*ends)
    settings = manufactured(exact, boundary, (x, y), flux)
    assert order_of(errors(settings, exact, ([28, 26], [56, 52]), order=order, tolerance=1e-10)) > order - 0.5


@pytest.mark.parametrize("ends", SQUARES)
def test_spectral_converges_exponentially_on_a_rectangle(ends):
    exact, boundary = on_a_square(*ends)
    settings = manufactured(exact, boundary, (x, y))
    coarse, fine = errors(settings, exact, ([10, 9], [20, 21]), method="spectral", tolerance=1e-9)
    assert fine < min(1e-7, coarse / 1000)


@pytest.mark.parametrize("boundary", SHAPES)
def test_differences_and_spectral_agree(boundary):
    wave = "sin(pi*x/L)^4" if boundary == "dirichlet" else "(1 + 0.3*cos(2*pi*x/L))"
    problem = ring(c1=1, c2=1, L=20, boundary=boundary, tolerance=1e-11, end=5, save_every=5)
    problem = problem.replace(initial={"u": f"0.4*{wave}", "v": f"0.3*{wave}"})
    fine, spectral = (ecopde.run(problem.replace(**c)) for c in ({"points": 400}, {"method": "spectral", "points": 64}))
    for name in "uv":
        assert np.abs(make_interp_spline(fine.x, fine[name][-1], 9)(spectral.x) - spectral[name][-1]).max() < 1e-8


def test_frames_near_the_stability_limit_are_as_good_as_the_tolerance():
    problem = line("laplace(u)", "1 + cos(pi*x/L)/2", "neumann", 20, 50, points=100, save_every=0.37, tolerance=1e-8)
    result = ecopde.run(problem)
    exact = 1 + np.outer(np.exp(-((np.pi / 20) ** 2) * result.t), np.cos(np.pi * result.x / 20)) / 2
    assert np.abs(result["u"] - exact).max() < 1e-9
