"""The explorer's panel of growth against wavenumber, for a uniform equilibrium or the uniform cycle."""

from typing import NamedTuple

import numpy as np
from bokeh import models
from bokeh.layouts import column

from ecopde.analysis.dispersion import dispersion
from ecopde.errors import ComputationError, InputError
from ecopde.figures.display import panel, text
from ecopde.figures.style import GREY, ORANGE
from ecopde.orbits.floquet import floquet
from ecopde.problem import Problem
from ecopde.report import shown
from ecopde_solvers.arrays import Array

SAMPLES = 120


class Curve(NamedTuple):
    """`modes` are this domain's, as pairs. A mode grows where the curve is above `neutral`."""

    message: str
    x: Array = np.zeros(0)
    y: Array = np.zeros(0)
    modes: list[tuple[float, float]] = []
    labels: tuple[str, str] = ("wavenumber q", "growth rate")
    neutral: float = 0.0


def curve_of(problem: Problem) -> Curve:
    """That of the cycle if the reactions have one, and otherwise of the equilibrium; or why there is neither."""
    try:
        cycle = floquet(problem)
    except (InputError, ComputationError):
        cycle = None
    if cycle and cycle.period:
        q, sizes = cycle._curve(SAMPLES)
        modes = [(mode.q, abs(mode.multipliers[0])) for mode in cycle.modes if mode.q <= q[-1]]
        verdict = {True: " It is stable on this domain.", False: " It is unstable on this domain.", None: ""}[
            cycle.stable
        ]
        limit = f"breaks up from L = {cycle.critical_length:.6g}" if cycle.resonant else "resonates at no L"
        message = f"The uniform cycle, of period {cycle.period:.6g}, {limit}.{verdict}"
        return Curve(message, q, sizes[:, 0], modes, ("wavenumber q", "Floquet multiplier"), 1.0)
    try:
        state = dispersion(problem)
    except (InputError, ComputationError) as error:
        return Curve(f"There is no growth curve. {error}")
    message = f"About {shown(state.state, 4)}: {state.message}"
    if state._by_length:
        lengths, rates = np.transpose(state._by_length)
        here = [(problem._setup.lengths[0], value.real) for value in state.eigenvalues[:1]]
        return Curve(
            message, lengths, rates.clip(-3 * np.abs(rates[[-1, rates.argmax()]]).max()), here, ("L", "growth rate")
        )
    q, values = state._curve(SAMPLES)
    return Curve(
        message,
        q,
        values.real,
        [(mode.q, mode.eigenvalues[0].real) for mode in state.modes if mode.q <= q[-1] and mode.eigenvalues],
    )


class StabilityPanel:
    def __init__(self) -> None:
        self._line, self._modes = (models.ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        self.plot, self.message = panel("", "", "the dots are this domain's modes"), text()
        self._neutral = models.Span(location=0, dimension="width", line_color=GREY)
        self.plot.add_layout(self._neutral)
        self.plot.line("x", "y", source=self._line, color="black", line_width=1.5)
        self.plot.scatter("x", "y", source=self._modes, color=ORANGE, size=7)
        self.message.css_classes = ["stability"]
        self.layout = column(self.plot, self.message, sizing_mode="stretch_width")

    def show(self, curve: Curve) -> None:
        self._line.data = {"x": curve.x, "y": curve.y}
        self._modes.data = {"x": [x for x, _ in curve.modes], "y": [y for _, y in curve.modes]}
        self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = curve.labels
        self._neutral.location, self.message.text = curve.neutral, curve.message
