"""Rates that switch at a density."""

import math

import numpy as np
import pytest

import ecopde
from support import close, line, ode, order_of

MCKEAN_SPEED = 0.5 / math.sqrt(0.25 * 0.75)  # (1 - 2a)/sqrt(a(1 - a)); McKean (1970)


def mckean(length=80, **settings):
    return line("laplace(u) - u + (u > 0.25)", "exp(-x^2/16)", "neumann", length, 40, save_every=20).replace(**settings)


def speed(result):
    means = result.diagnostics["mean"][:, 0]
    return (means[2] - means[1]) * 80 / 20


def test_a_front_that_a_threshold_drives_has_its_exact_speed():
    result = ecopde.run(mckean())
    assert speed(result) == close(MCKEAN_SPEED, 1e-4) and not result.warnings
    assert result.steps < 100_000  # millions, if the rare tail were lost in the round-off of the share


def test_that_speed_converges_at_second_order():
    errors = [abs(speed(ecopde.run(mckean(points=points))) - MCKEAN_SPEED) for points in (400, 800)]
    assert order_of(errors) > 1.7


def test_a_straight_front_on_a_rectangle_is_the_same_as_on_a_line():
    on_line, on_strip = ecopde.run(mckean(points=320)), ecopde.run(mckean([80, 4], points=[320, 16]))
    assert speed(on_strip) == close(speed(on_line), 1e-3)


def test_a_density_rests_at_a_threshold_that_both_sides_push_it_to():
    result = ecopde.run(line("laplace(u) + 1 - 3*(u > 0.5)", 0, "dirichlet", 4, 4, points=80))
    inward = np.minimum(np.minimum(result.x, 4 - result.x), 1)
    assert result["u"][-1] == close(inward - inward**2 / 2, abs=1e-3)
    assert result["u"][-1, 30:50] == close(np.full(20, 0.5), 1e-4)


@pytest.mark.parametrize(("condition", "expected"), [("u > 0.5", 0.5), ("u >= 0.5", 1.5)])
def test_at_the_threshold_itself_the_condition_is_as_written(condition, expected):
    result = ecopde.run(line(f"laplace(u) + ({condition})", 0.5, "periodic", 4, 1))
    assert result["u"][-1].mean() == close(expected, 1e-6)


def test_a_threshold_does_not_spread_a_species_that_stays_put():
    equations, start = {"u": "(u > 0.5) - u", "v": "laplace(v)"}, {"u": "x/L", "v": 1}
    result = ecopde.run(ode(equations, start, 30, domain={"L": 1, "boundary": "neumann", "points": 32}))
    assert result["u"][-1] == close(1.0 * (result.x > 0.5), abs=1e-6)
