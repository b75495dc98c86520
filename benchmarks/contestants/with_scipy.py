"""The method of lines as a practised user writes it: vectorised, with both species in each transform."""

import numpy as np
from scipy import fft, ndimage, special
from scipy.integrate import solve_ivp


def accuracies(target):
    return [target * 10 ** (k / 2) for k in range(5, -7, -1)]


def methods(workload):
    spaces = ["spectral"] * (workload.name != "W2") + ["order 12", "order 8"]
    return [f"{space}, {stepper}" for space in spaces for stepper in ("DOP853", "RK45")]


def stencils(order, h):
    """The weights of the centred first and second differences."""
    m, k = order // 2, np.arange(1, order // 2 + 1)
    side = (-1) ** (k + 1) * special.comb(2 * m, m - k) / special.comb(2 * m, m) / k
    return np.r_[-side[::-1], 0, side] / h, 2 * np.r_[(side / k)[::-1], -2 * sum(side / k), side / k] / h**2


def differences(workload, points, order):
    mode = "wrap" if workload.boundary == "periodic" else "reflect"
    first, second = stencils(order, workload.length / points)

    def derivatives(state):
        laplacian = ndimage.correlate1d(state, second, -1, mode=mode)
        if workload.axes == 2:
            laplacian += ndimage.correlate1d(state, second, 1, mode=mode)
        return laplacian, ndimage.correlate1d(state, first, -1, mode=mode) if workload.c else None

    return derivatives


def spectral(workload, points):
    if workload.boundary == "periodic":
        q = 2 * np.pi * fft.rfftfreq(points, workload.length / points)
        factors = np.array([-(q**2), 1j * q])[:, None]
        return lambda state: fft.irfft(factors * fft.rfft(state), points)
    q2 = (np.pi * np.arange(points) / workload.length) ** 2
    factor, axes = -(q2 + q2[:, None]) if workload.axes == 2 else -q2, range(1, 1 + workload.axes)
    return lambda state: (fft.idctn(factor * fft.dctn(state, axes=axes), axes=axes, overwrite_x=True), None)


def prepare(workload, method, points, accuracy):
    space, stepper = method.split(", ")
    derivatives = spectral(workload, points) if space == "spectral" else differences(workload, points, int(space[6:]))
    start = workload.start_on(nodes := workload.nodes(points))

    def rates(_, flat):
        state = flat.reshape(start.shape)
        result, slopes = derivatives(state)
        du, dv = workload.reaction(*state)
        if workload.c:
            cross = workload.c * slopes[0] * slopes[1]
            du, dv = du + cross, dv - cross
        result[0] += du
        result[1] += dv
        return result.ravel()

    def solve():
        with np.errstate(all="ignore"):
            found = solve_ivp(
                rates, (0, workload.end), start.ravel(), stepper, workload.times, rtol=accuracy, atol=accuracy / 1000
            )
        return nodes, np.moveaxis(np.reshape(found.y, (*start.shape, -1)), -1, 1)

    return solve
