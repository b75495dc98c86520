"""The page that scrubs through stored runs. It reads a frame only when that is shown."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from bokeh import models
from bokeh.document import Document
from bokeh.layouts import column, row

from ecopde.errors import InputError
from ecopde.figures.display import Display, Overview, apart, overview_of, text
from ecopde.figures.page import opened, slider
from ecopde.figures.view import View
from ecopde.storage.result import Result

PLAY_EVERY = 80  # milliseconds


class Player:
    """A `Display` with a slider for time. It makes a new one when a run has other species or axes."""

    def __init__(self, document: Document, on_new_display: Callable[[Display], object] = lambda _: None) -> None:
        self._document, self._on_new_display = document, on_new_display
        self._result: Result | None = None
        self.display: Display | None = None
        self._is_updating = False
        self._time, play = slider("time", 2, 0), models.Toggle(label="Play", align="end", css_classes=["play"])
        self._time.on_change("value", lambda _, __, ___: None if self._is_updating else self._show_frame())
        self._ticks = None
        self._form: tuple[object, ...] = ()
        play.on_click(self._play)
        self._controls = row(play, self._time, sizing_mode="stretch_width")
        self.layout = column(text(), sizing_mode="stretch_width")

    def show(self, result: Result, overview: Overview, t: float = np.inf) -> None:
        """At the frame nearest to that time."""
        form = result.species, len(result._axes), [round(a.length / result._axes[0].length, 3) for a in result._axes]
        if self.display is None or form != self._form:
            self.display, self._form = Display(result, View()), form
            self._on_new_display(self.display)
            self.layout.children = [apart(self.display.summary), self._controls, self.display.layout]
        self._result, self._is_updating = result, True
        self._time.update(end=max(result.frames - 1, 1), value=int(np.abs(result.t - min(t, result.t[-1])).argmin()))
        self._is_updating = False
        self.display.show_run(overview)
        self._show_frame()

    @property
    def time(self) -> float:
        return float(self._result.t[self._frame]) if self._result else np.inf

    @property
    def _frame(self) -> int:
        return int(np.clip(self._time.value, 0, self._result.frames - 1)) if self._result else 0

    def _show_frame(self) -> None:
        if self._result and self.display:
            self.display.show_frame(self._result, self._frame)

    def _play(self, is_on: bool) -> None:
        if self._ticks:
            self._document.remove_periodic_callback(self._ticks)
        self._ticks = self._document.add_periodic_callback(self._tick, PLAY_EVERY) if is_on else None

    def _tick(self) -> None:
        self._time.value = (self._frame + 1) % (self._time.end + 1)


class StoredPage:
    """`runs` have their captions."""

    def __init__(self, document: Document, title: str, runs: Sequence[tuple[str, Result | Path]]) -> None:
        self._runs, self._player, self._caption = runs, Player(document), text()
        choice = slider("run", len(runs), 0)
        choice.on_change("value", lambda _, __, index: self._show(int(np.clip(index, 0, len(runs) - 1))))
        parts = text(title, **{"font-size": "20px"}), choice, self._caption, self._player.layout
        document.add_root(column(*parts, sizing_mode="stretch_width", max_width=1200))
        document.title = title or "ecopde"
        self._show(0)

    def _show(self, index: int) -> None:
        self._caption.text, run = self._runs[index]
        try:
            result = opened(run)
            self._player.show(result, overview_of(result, View()), self._player.time)
            self._player.layout.visible = True
        except InputError as error:
            self._caption.text, self._player.layout.visible = f"{self._caption.text}\n{error}", False
