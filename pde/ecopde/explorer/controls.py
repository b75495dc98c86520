"""The explorer's sliders, and the problem that they stand for. They give numbers and fixed words, and never a path."""

import math
import tomllib
from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from ecopde.analysis.limit import mean_start
from ecopde.config.boundaries import WORDS
from ecopde.equations.latex import latex, symbol
from ecopde.errors import InputError
from ecopde.problem import Problem

AS_GIVEN, NO_SPACE = "as in the config", "none: the ODE limit"
USUAL_DOMAIN = {"L": 100, "boundary": "neumann"}
REACH = 3  # times its value, up to which a slider goes at first
RELEASE_WIDTH = 0.03  # of the domain's length


def typeset(problem: Problem) -> list[models.Div]:
    """The equations, with the functions, kernels and formulas that they use."""
    tables = tomllib.loads(problem.to_toml())
    lines = [rf"\partial_t {symbol(name)} = {latex(str(rate))}" for name, rate in tables["equations"].items()]
    formulas = {name: value for name, value in tables["parameters"].items() if isinstance(value, str)}
    lines += [f"{latex(name)} = {latex(body)}" for name, body in (tables.get("functions", {}) | formulas).items()]
    lines += [rf"{symbol(name)} \propto {latex(body)}" for name, body in tables.get("kernels", {}).items()]
    return [models.Div(text=rf"\({line}\)", css_classes=["equation"]) for line in lines]


class Controls:
    """`on_change` is called whenever `problem()` would be another."""

    def __init__(self, problem: Problem, on_change: Callable[[], object]) -> None:
        self._base, self._on_change, self._tables = problem, on_change, tomllib.loads(problem.to_toml())
        self._changes: dict[str, float] = {}
        self._releases: dict[str, str] = {}  # by species, the terms that clicks have added to its start
        domain = self._tables.get("domain")
        given = domain["boundary"] if domain else NO_SPACE
        self._first_ends = given if given in (*WORDS, NO_SPACE) else AS_GIVEN
        options = list(dict.fromkeys([self._first_ends, *WORDS, NO_SPACE]))
        self._ends = models.Select(title="ends", value=self._first_ends, options=options, css_classes=["ends"])
        self._ends.on_change("value", lambda _, __, ___: on_change())
        numbers = {"time.end": self._tables["time"]["end"]}
        if not problem._setup.geometry.origin:  # a map has its own size
            numbers = {"domain.L": (problem._setup.lengths or [USUAL_DOMAIN["L"]])[0], **numbers}
        numbers |= {
            f"parameters.{name}": value for name, value in problem.parameters.items() if isinstance(value, float)
        }
        forget = models.Button(label="Remove what clicks added", css_classes=["forget"])
        forget.on_click(self._forget_releases)
        self.layout = column(self._ends, *(self._slider(key, value) for key, value in numbers.items()), forget)

    def problem(self) -> Problem:
        """It raises InputError if the values make none."""
        changes: dict[str, Any] = {}
        if self._ends.value in WORDS and self._ends.value != self._first_ends:
            changes = {} if "domain" in self._tables else {"domain": USUAL_DOMAIN}
            changes["domain.boundary"] = self._ends.value
        changes |= self._changes
        for name, terms in self._releases.items():
            changes[f"initial.{name}"] = f"({self._tables['initial'][name]}){terms}"
        if self._ends.value != NO_SPACE:
            return self._base.replace(changes)
        without_space = {key: value for key, value in changes.items() if not key.startswith(("domain", "initial"))}
        start = mean_start(self._base._setup) if "domain" in self._tables else None
        means = {} if start is None else {"initial": dict(zip(self._base.species, start))}
        return self._base.replace(without_space | means | {"domain": None})

    def release(self, species: str, shares: list[float], height: float) -> None:
        """Adds a small patch of animals to the start, at these shares of the domain's sides."""
        if isinstance(self._tables["initial"][species], dict):
            raise InputError(f"The start of {species} comes from a file, so a click cannot add to it.")
        if all(0 <= share <= 1 for share in shares):
            squares = " + ".join(f"({letter} - {share:.3f}*L{letter})^2" for letter, share in zip("xy", shares))
            term = f" + {height:.2g}*exp(-({squares})/({RELEASE_WIDTH}*Lx)^2)"
            self._releases[species] = self._releases.get(species, "") + term
            self._on_change()

    def _forget_releases(self) -> None:
        self._releases.clear()
        self._on_change()

    def _slider(self, key: str, value: float) -> models.Row:
        """With a box beside it, in which any value can be typed."""
        name, is_positive = key.partition(".")[2], not key.startswith("parameters.")
        step = 10.0 ** math.floor(math.log10(abs(value) or 1) - 1.5)
        low = 10 * step if is_positive else min(REACH * value, 0)
        high = max(REACH * value, 0) if value else 5
        slider = models.Slider(start=low, end=high, step=step, value=value, title=name, show_value=False, width=180)
        box = models.NumericInput(value=value, mode="float", width=85, align="end")
        slider.update(name=key, css_classes=["slider-" + key.replace(".", "-")])
        box.css_classes = ["box-" + key.replace(".", "-")]

        def moved(_: str, __: object, new: float | None) -> None:
            if new is None or not math.isfinite(new) or (new := float(f"{new:.10g}")) == self._changes.get(key, value):
                return
            self._changes[key] = new
            self._on_change()
            box.value = new
            if not math.isclose(slider.value, new):
                slider.update(start=min(slider.start, new), end=max(slider.end, new), value=new)

        slider.on_change("value", moved)
        box.on_change("value", moved)
        return row(slider, box)
