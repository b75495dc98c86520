"""The page on which the real solver follows the sliders."""

import functools
import time
from collections.abc import Callable

from bokeh import events, models
from bokeh.document import Document
from bokeh.layouts import column, row

from ecopde.errors import ComputationError, InputError
from ecopde.explorer.controls import USUAL_DOMAIN, Controls, typeset
from ecopde.explorer.stability import StabilityPanel, curve_of
from ecopde.explorer.stored import Player
from ecopde.explorer.worker import Worker
from ecopde.figures.display import Display, Overview, apart, overview_of, text
from ecopde.figures.view import View
from ecopde.problem import Problem
from ecopde.simulation.run import run
from ecopde.storage.result import Result

# In seconds:
STREAM_EVERY = 0.3
STILL = 0.25  # for which the sliders must rest before the growth curve is found, since that cannot be dropped
USUAL_END = 100
DOWNLOAD = """
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob(config.data.text, {type: "application/toml"}))
link.download = "explored.toml"
link.click()
"""


def explorable(problem: Problem) -> Problem:
    """A catalogue model is given space, since that is what there is to see. Any problem is given an end."""
    setup = problem._setup
    for name in (name for name in setup.species if name not in setup.initial):
        raise InputError(f"initial.{name} is missing. Under [initial], give a number, an expression or a file.")
    changes = {} if setup.end else {"time.end": USUAL_END}
    return problem.replace(changes | ({"domain": USUAL_DOMAIN} if setup.settings.keys() == {"model"} else {}))


class LivePage:
    def __init__(self, document: Document, problem: Problem, worker: Worker) -> None:
        self._document, self._worker = document, worker
        self._turn = self._shown_turn = 0  # the settings are numbered, so that a late answer is not shown
        self._result: Result | None = None
        self._controls, self._player = Controls(problem, self._changed), Player(document, self._adopt)
        self._stability, self._status = StabilityPanel(), text(**{"min-height": "1.5em"})
        self._config = models.ColumnDataSource({"text": [""]})
        self._status.css_classes = ["status"]
        download = models.Button(label="Download these settings", css_classes=["download"])
        download.js_on_click(models.CustomJS(args={"config": self._config}, code=DOWNLOAD))
        title = problem._setup.title
        shown = column(*typeset(problem), apart(self._status), self._player.layout, sizing_mode="stretch_width")
        beside = column(self._controls.layout, download, text("Click a field to add that species to the start."))
        page = column(
            text(title, **{"font-size": "20px"}),
            row(models.Pane(elements=[beside]), shown, sizing_mode="stretch_width"),
        )
        page.update(sizing_mode="stretch_width", max_width=1400, styles={"padding": "0 16px"})
        document.add_root(page)
        document.title = title
        document.on_event(events.DocumentReady, lambda _: self._changed())  # nothing runs for a page that nobody sees
        document.on_session_destroyed(lambda _: worker.submit(self, None))

    def _changed(self) -> None:
        self._turn += 1
        try:
            problem = self._controls.problem()
        except InputError as error:
            self._worker.submit(self, None)
            self._fail(str(error), None)
            return
        self._worker.submit(self, functools.partial(self._solve, problem, self._turn))
        self._config.data = {"text": [problem.to_toml()]}
        self._document.add_timeout_callback(functools.partial(self._say_busy, self._turn), 1000 * STREAM_EVERY)

    def _solve(self, problem: Problem, turn: int, go_on: Callable[[float], None]) -> None:
        """In the worker's thread, which may touch the page only through `post`."""
        due = time.monotonic() + STREAM_EVERY

        def post(function: Callable[..., None], *arguments: object) -> None:
            self._document.add_next_tick_callback(lambda: function(*arguments) if turn == self._turn else None)

        def watch(so_far: Result) -> None:
            nonlocal due
            go_on(0)
            if so_far.frames > 1 and time.monotonic() > due:
                post(
                    self._show,
                    so_far,
                    overview_of(so_far, View()),
                    f"Running: t = {so_far.t[-1]:g} of {problem._setup.end:g}",
                )
                due = time.monotonic() + STREAM_EVERY

        try:
            result = run(problem, watch=watch)
            post(self._show, result, overview_of(result, View()), "")
        except (InputError, ComputationError) as error:
            post(self._fail, str(error), getattr(error, "result", None))
        except MemoryError:
            post(self._fail, "Memory ran out. Choose a smaller L, or an earlier end.", None)
        go_on(STILL)
        post(self._stability.show, curve_of(problem))

    def _say_busy(self, turn: int) -> None:
        if turn == self._turn != self._shown_turn:
            self._status.text = "Working. New equations, ends or zeros are compiled first, which takes some seconds."
            self._player.layout.styles = {"opacity": "0.4"}

    def _show(self, result: Result, overview: Overview, status: str) -> None:
        self._result, self._status.text, self._shown_turn = result, status, self._turn
        self._player.layout.styles = {"opacity": "1"}
        self._player.show(result, overview)

    def _fail(self, message: str, result: Result | None) -> None:
        """What there is of a run that broke down is shown. An earlier picture fades, since it is not this one's."""
        if result and result.frames > 1:
            self._show(result, overview_of(result, View()), message)
        else:
            self._status.text, self._shown_turn, self._player.layout.styles = message, self._turn, {"opacity": "0.2"}

    def _adopt(self, display: Display) -> None:
        display.last_row.children.append(self._stability.layout)
        for index, field in enumerate(display.fields):
            field.on_event(events.Tap, functools.partial(self._clicked, index))

    def _clicked(self, index: int, event: events.Tap) -> None:
        if not (result := self._result):
            return
        shares = [float(place) / axis.length for place, axis in zip((event.x, event.y), result._axes)]
        peaks = result.diagnostics["maximum"].max(axis=0)
        try:
            self._controls.release(result.species[index], shares, float(peaks[index] or peaks.max() or 1) / 2)
        except InputError as error:
            self._status.text = str(error)
