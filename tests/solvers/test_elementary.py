"""The vector forms of exp, expm1, log and power, against NumPy's."""

import numpy as np
import pytest

from ecopde_solvers.machine_code import POINTWISE, generated_function

SOURCE = """\
from ecopde_solvers.compiled.kernel_names import *

def kernel(xs, out, ys, p, t, count):
    for i in range(0, count, VECTOR_SIZE):
        x, y = load(xs, i), load(ys, i)
        store(out, i, exp(x))
        store(out, i + count, expm1(x))
        store(out, i + 2*count, log(x))
        store(out, i + 3*count, power(x, y))
        store(out, i + 4*count, power(x, t))
        store(out, i + 5*count, power(t, x))
    return 0
"""
EDGES = [0, 1, -1, 2, -2, 0.5, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e-300, 1.7e308, 700, 709.7, 710, -745, -746]


def compiled(x, y, number):
    x, y = (np.resize(np.array(values, float), 8 * -(-len(x) // 8)) for values in (x, y))
    out = np.empty((6, len(x)))
    generated_function(SOURCE, POINTWISE).call(x.ctypes.data, out.ctypes.data, y.ctypes.data, None, number, len(x))
    with np.errstate(all="ignore"):
        return out, np.array([np.exp(x), np.expm1(x), np.log(x), x**y, x**number, number**x])


def assert_accurate(found, expected):
    finite = np.isfinite(expected) & (expected != 0)
    assert np.array_equal(found[~finite], expected[~finite], equal_nan=True)
    expected, found = np.where(finite, expected, 1), np.where(finite, found, 1)
    last_places = np.abs(found - expected) / np.spacing(np.abs(expected))
    assert last_places[:3].max() <= 4
    assert (last_places[3:] / (1 + np.abs(np.log(np.abs(expected[3:]))))).max() <= 5


@pytest.mark.parametrize("number", [0.37, 2.0, -3.0])
def test_they_are_accurate_over_the_whole_range(number):
    random = np.random.default_rng(1)
    sizes = [10 ** random.uniform(-320, 308, 20_000), random.uniform(0, 760, 20_000), random.uniform(0, 3, 40_000)]
    x = np.concatenate([*sizes, 1 + random.normal(size=4000) * 1e-9])
    assert_accurate(*compiled(np.append(x, -x), random.uniform(-3, 3, 2 * len(x)), number))


def test_zeros_infinities_and_nan_come_out_as_in_numpy():
    assert_accurate(*compiled(np.repeat(EDGES, len(EDGES)), np.tile(EDGES, len(EDGES)), 0.0))


def test_a_lane_does_not_depend_on_its_neighbours():
    x = np.random.default_rng(2).uniform(0, 5, 800)
    beside_nan = np.where(np.arange(800) % 8, x, np.nan)
    assert np.array_equal(*(compiled(values, x, 0.3)[0][:, np.isfinite(beside_nan)] for values in (x, beside_nan)))


def test_the_vector_beside_another_is_the_same_however_it_is_loaded():
    stores = "".join(f"    store(out, {8 * k}, beside(values, 16, {cells}))\n" for k, cells in enumerate(range(-8, 9)))
    source = f"from ecopde_solvers.compiled.kernel_names import *\n\ndef kernel(values, out):\n{stores}    return 0\n"
    values, out = np.arange(40.0), np.empty((17, 8))
    generated_function(source, "DD").call(values.ctypes.data, out.ctypes.data)
    assert np.array_equal(out, np.add.outer(np.arange(8, 25), np.arange(8)))
