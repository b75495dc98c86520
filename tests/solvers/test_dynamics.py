import numpy as np

from ecopde_solvers.dynamics.arclength import Tracer, by_differences
from ecopde_solvers.dynamics.bands import Probe, Scan
from support import close


def test_a_band_far_narrower_than_the_scan_is_found():
    def probe(q):
        growth = 1e-7 - (q - 1.2345) ** 2
        return Probe(growth, "turing", (-growth,))

    (band,) = Scan(probe, 0.01, 100, 1.3, 1e-12).bands()
    assert [band.q_min, band.q_max] == close([1.2345 - 1e-7**0.5, 1.2345 + 1e-7**0.5])


def test_growth_within_the_noise_makes_no_band():
    assert Scan(lambda q: Probe(1e-12 - q * q, "turing", (q * q,)), 1e-9, 10, 1.3, 1e-9).bands() == []


def test_arclength_goes_round_folds_and_closes_a_loop():
    circle = Tracer(by_differences(lambda p: np.array([p @ p - 1])), np.full(2, -2.0), np.full(2, 2.0))
    points, endings = circle.both_ways(np.array([1.0, 0.0]))
    assert endings == ("closed", "closed")
    assert np.linalg.norm(points, axis=1) == close(1) and np.ptp(points, axis=0) == close(2, 1e-3)
