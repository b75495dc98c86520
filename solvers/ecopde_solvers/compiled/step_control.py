"""The step-size controller of Hairer, Norsett and Wanner (1993, II.4 and II.10)."""

from ecopde_solvers.compiled.calls import helper
from ecopde_solvers.compiled.elementary import c_power
from ecopde_solvers.compiled.simd import larger, smaller, sqrt

SAFETY, LEAST_FACTOR, GREATEST_FACTOR = 0.9, 0.2, 5.0


@helper
def blended(error: float, coarse: float, tolerance: float) -> float:
    """A step's error in units of the tolerance, from its estimate and a cruder one, which may be the same."""
    return error * (error / sqrt(error * error + 0.01 * coarse * coarse + 1e-290) / tolerance)


@helper
def step_factor(error: float, order: float) -> float:
    """The next step over this one, for an error that goes as this power of the step. NaN gives the least."""
    return smaller(larger(SAFETY * c_power(error, -1.0 / order), LEAST_FACTOR), GREATEST_FACTOR)
