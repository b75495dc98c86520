"""ROCK4 (Abdulle 2002, SIAM J. Sci. Comput. 23:2041): explicit steps of order 4 for stiff diffusion.

With s stages it is stable for steps up to about 0.35 s^2 over the fastest rate. It solves nothing and transforms
nothing, so it serves any ends and coefficients, and rare densities keep their relative accuracy.

The stability polynomial is w(z) P(z). P, of degree s - 4, is orthogonal on the stable interval with the weight
w^2/sqrt(1 - x^2), and its three-term recurrence gives the first stages. Four more stages supply the quartic w, and
complete the order conditions. The coefficients are computed here, when first needed.
"""

import functools

import numpy as np
from numpy.polynomial.polynomial import polyval

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.workspace import KernelWorkspace
from ecopde_solvers.newton import newton
from ecopde_solvers.stepping.explicit import ERROR, RESULT, START, Method, Stage, cost_of, laid_out
from ecopde_solvers.stepping.stepper import Stepper

ORDER = 4
# The last four stages amplify round-off as s^8, which sets the end of this list.
STAGE_COUNTS = (7, 10, 15, 22, 33, 50)
EXPONENTIAL_SERIES = 1 / np.array([1, 1, 2, 6, 24])
# A value is known by its elementary weights (Butcher): for the empty tree, and then the eight up to order 4.
EXACT = 1 / np.array([1, 1, 2, 3, 6, 4, 8, 12, 24])
THIRD_ORDER = 5  # the number of those weights that a method of order 3 has right
ESTIMATE_SIZE = 0.002  # of (step*eigenvalue)^4; about twice the true error's weight on the next power
LINE_STRICTNESS = 10  # times that. A front on a line has far to go, and each step moves it by about the tolerance.
ITERATIONS = 60


def stepper(stages: int, workspace: KernelWorkspace) -> Stepper:
    size = ESTIMATE_SIZE * (LINE_STRICTNESS if workspace.layout.rows == 1 else 1)
    name, cost = f"chebyshev-{stages}", cost_of(stages, workspace)
    return Stepper(name, ORDER, stability(stages), cost, lambda _: laid_out(rock4(stages, size), workspace))


def stability(stages: int) -> float:
    """A little inside the longest interval, so that fine ripples are damped by a tenth in each step."""
    return 0.345 * stages**2 - 3.3


@functools.cache
def rock4(count: int, estimate_size: float = ESTIMATE_SIZE) -> Method:
    """The method with so many stages."""
    stages: list[Stage] = []
    name, earlier_name = START, START
    value = earlier = np.eye(len(EXACT))[0]
    passed = []
    for j, (of_rate, of_earlier) in enumerate(_recurrence(count)):
        terms = {f"k{j}": of_rate, name: 1 - of_earlier} | ({earlier_name: of_earlier} if j else {})
        stages.append(Stage(value[1], name, f"k{j}", {f"y{j}": terms}))
        value, earlier = of_rate * _rate(value) + (1 - of_earlier) * value + of_earlier * earlier, value
        name, earlier_name = f"y{j}", name
        passed.append((name, value))

    tableau, rate_names = _last_stages(value), [f"last rate {j}" for j in range(ORDER)]
    values, rates = _taken(tableau, value)
    value_names = [name, *(f"last value {j}" for j in range(1, ORDER)), RESULT]
    for j, row in enumerate(tableau):
        terms = dict(zip(rate_names[: j + 1], row)) | {name: 1.0}
        stages.append(Stage(values[j][1], value_names[j], rate_names[j], {value_names[j + 1]: terms}))

    # The estimate is the one combination of these that vanishes up to order 3. None of them grows with stiffness.
    # With the step's start in place of a later value, it would be blind to some ripples that the step amplifies.
    kept_name, kept = passed[2 * len(passed) // 3 - 1]
    parts = np.array([*rates, value, kept])
    weights = np.linalg.svd(parts[:, :THIRD_ORDER].T)[2][-1]
    weights *= estimate_size / (weights @ parts[:, -1])
    stages[-1].sums[ERROR] = dict(zip([*rate_names, name, kept_name], weights))
    return Method(ORDER, stability(count), stages)


def _recurrence(count: int) -> list[tuple[float, float]]:
    """(mu, kappa) of P_(j+1) = (mu z + 1 - kappa) P_j + kappa P_(j-1), by Stieltjes' procedure.

    P depends on w, and w is e^z/P up to order 4, so the two are found in turn.
    """
    nodes = 2 * count  # of Gauss-Chebyshev quadrature, which is exact for these products
    z = -stability(count) * np.sin(np.pi * (np.arange(nodes) + 0.5) / nodes / 2) ** 2
    quartic = EXPONENTIAL_SERIES * 0.6 ** np.arange(ORDER + 1)
    for _ in range(ITERATIONS):
        weights, found = polyval(z, quartic) ** 2, []
        here, before = np.ones(nodes), np.zeros(nodes)
        series, earlier_series, earlier_norm = np.eye(ORDER + 1)[0], np.zeros(ORDER + 1), np.inf
        for _ in range(count - ORDER):
            norm = np.sum(weights * here * here)
            own, other = np.sum(weights * z * here * here) / norm, np.sum(weights * z * here * before) / earlier_norm
            mu, kappa = -1 / (own + other), other / (own + other)  # so that each P is 1 at z = 0
            found.append((mu, kappa))
            here, before, earlier_norm = (mu * z + 1 - kappa) * here + kappa * before, here, norm
            shifted = np.append(0, series[:-1])
            series, earlier_series = mu * shifted + (1 - kappa) * series + kappa * earlier_series, series
        quotient = np.zeros(ORDER + 1)
        for power, wanted in enumerate(EXPONENTIAL_SERIES):
            quotient[power] = wanted - quotient[:power] @ series[power:0:-1]
        quartic = (quartic + quotient) / 2
    return found


def _rate(value: Array) -> Array:
    """The elementary weights of step*f(value)."""
    _, time, second, bushy, tall = value[:THIRD_ORDER]
    return np.array([0, 1, time, time**2, second, time**3, time * second, bushy, tall])


def _taken(tableau: Array, first: Array) -> tuple[list[Array], list[Array]]:
    """The values and the rates of the last stages. The last value is the step's result."""
    values, rates = [first], []
    for row in tableau:
        rates.append(_rate(values[-1]))
        values.append(first + row[: len(rates)] @ np.array(rates))
    return values, rates


def _last_stages(first: Array) -> Array:
    """A lower triangle of weights that completes the order, by Gauss-Newton steps from the classical method's."""
    tableau = (1 - first[1]) * np.array([[3, 0, 0, 0], [0, 3, 0, 0], [0, 0, 6, 0], [1, 2, 2, 1]]) / 6
    free = np.flatnonzero(np.tri(ORDER))
    nudges = 1e-30j * np.eye(ORDER**2)[free].reshape(-1, ORDER, ORDER)  # an imaginary step gives exact derivatives

    def correction(weights: Array, _: float) -> Array:
        missing, step = EXACT - _taken(weights, first)[0][-1], np.zeros(weights.shape)
        slopes = np.array([_taken(weights + nudge, first)[0][-1].imag * 1e30 for nudge in nudges])
        step.flat[free] = np.linalg.lstsq(slopes.T[1:], missing[1:])[0]
        return step

    found = newton(correction, tableau, most_steps=ITERATIONS)
    if found is None:
        raise ArithmeticError("the order conditions of ROCK4 were not met")
    return found
