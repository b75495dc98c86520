"""Exponax's ETDRK4 in float64, with the whole rollout under one jit. Its accuracy is the fixed step."""

import exponax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def accuracies(target):
    return [10 / steps for steps in (80, 100, 125, 160, 200, 250, 320, 400)]


def methods(workload):
    return ["ETDRK4"] if workload.boundary == "periodic" else []


def prepare(workload, method, points, accuracy):
    class Reaction(exponax.nonlin_fun.BaseNonlinearFun):
        derivative: jax.Array

        def __init__(self, derivative):
            super().__init__(1, points)  # without dealiasing it reaches the error on fewer points
            self.derivative = derivative

        def __call__(self, modes):
            u, v, u_x, v_x = self.ifft(jnp.concatenate([modes, self.derivative * modes]))
            (du, dv), cross = workload.reaction(u, v), workload.c * u_x * v_x
            return self.fft(jnp.stack([du + cross, dv - cross]))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative):
            return derivative**2

        def _build_nonlinear_fun(self, derivative):
            return Reaction(derivative)

    stepper = Stepper(1, workload.length, points, accuracy, num_channels=2, order=4)
    frame = exponax.RepeatedStepper(stepper, round(workload.times[1] / accuracy))
    rollout, nodes = jax.jit(exponax.rollout(frame, workload.frames, include_init=True)), workload.nodes(points)
    start = jnp.asarray(workload.start_on(nodes))
    return lambda: (nodes, np.asarray(rollout(start)).swapaxes(0, 1))
