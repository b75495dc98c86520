"""Cycles between lethal ends as one would find them with SciPy: a sine series, and the whole monodromy matrix."""

import numpy as np
from scipy.integrate import solve_ivp

H, K, R = 0.2, 1.0, 0.5
TOLERANCE, CONVERGED = 1e-7, 1e-4  # Newton's last step leaves about the square of that


class DenseShooting:
    def __init__(self, modes):
        """Chebyshev nodes would be more accurate, but are so stiff that they take several times as long."""
        waves = np.pi * np.arange(1, modes + 1)
        self.places = np.arange(1, modes + 1) / (modes + 1)  # on a unit length
        sines = np.sin(np.outer(self.places, waves))
        self.second = -2 / (modes + 1) * sines * waves**2 @ sines.T
        self.size = 2 * len(self.places)

    def rates(self, _, values, length):
        """The first column is the state, and any others are its derivatives by the start."""
        columns = values.reshape(2, len(self.places), -1)
        (u, v), (du, dv) = columns[:, :, :1], columns[:, :, 1:]
        found, response = self.second / length**2 @ columns, u / (u + H)
        eaten = H * v / (u + H) ** 2 * du + response * dv
        found[0, :, :1] += u * (1 - u) - response * v
        found[1, :, :1] += K * (response - R) * v
        found[0, :, 1:] += (1 - 2 * u) * du - eaten
        found[1, :, 1:] += K * (eaten - R * dv)
        return found.ravel()

    def run(self, values, end, length):
        options = {"rtol": TOLERANCE, "atol": TOLERANCE, "args": (length,), "t_eval": [end]}
        return solve_ivp(self.rates, (0, end), values.ravel(), "DOP853", **options).y[:, -1]

    def cycle(self, guess, length):
        """The state with the period appended; and the multiplier of the greatest lopsided disturbance."""
        point, identity = guess.copy(), np.eye(self.size)
        for _ in range(10):
            ends = self.run(np.column_stack([point[:-1], identity]), point[-1], length).reshape(self.size, -1)
            end, monodromy = ends[:, 0], ends[:, 1:]
            top = np.column_stack([monodromy - identity, self.rates(0, end, length)])
            matrix = np.vstack([top, np.append(self.rates(0, point[:-1], length), 0)])
            step = np.linalg.solve(matrix, np.append(point[:-1] - end, 0))
            point += step
            if np.abs(step).max() < CONVERGED:
                mirror = identity.reshape(2, -1, self.size)[:, ::-1].reshape(self.size, -1)
                values = np.linalg.eigvals(monodromy @ (identity - mirror) / 2)
                return point, values[np.abs(values).argmax()].real
        raise RuntimeError(f"Newton's method failed at L = {length}")

    def branch(self, lengths, period):
        """Follows the symmetric cycle, from a run at the first length. Returns where its stability changes."""
        start = np.tile(0.4 * np.sin(np.pi * self.places), 2)
        points, excesses = [np.append(self.run(start, 20 * period, lengths[0]), period)], []
        for length in lengths:
            point, multiplier = self.cycle(2 * points[-1] - points[-2] if len(points) > 2 else points[-1], length)
            points.append(point)
            excesses.append(multiplier - 1)
        samples = list(zip(lengths, points[1:], excesses))
        return [self.crossing(a, b) for a, b in zip(samples, samples[1:]) if a[2] * b[2] < 0]

    def crossing(self, older, newer):
        """By the secant method."""
        while abs(newer[0] - older[0]) > 1e-3 * newer[0]:
            part = older[2] / (older[2] - newer[2])
            length, guess = (older[k] + part * (newer[k] - older[k]) for k in (0, 1))
            point, multiplier = self.cycle(guess, length)
            older, newer = newer, (length, point, multiplier - 1)
        return older[0] + older[2] / (older[2] - newer[2]) * (newer[0] - older[0])
