"""Serve the explorer to this computer alone."""

import asyncio
import os
import threading
import webbrowser
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ecopde.figures.stored import open_stored, require_bokeh
from ecopde.inputs.profiles import RESULT_SUFFIXES
from ecopde.problem import Source, load
from ecopde.report import jsonable
from ecopde.storage.result import Result
from ecopde.studies.summary import Sweep

if TYPE_CHECKING:
    from bokeh.document import Document

    from ecopde.explorer.worker import Worker

LOOPBACK = "127.0.0.1"


@dataclass(repr=False, eq=False)
class Explorer:
    """A page that is being served, until `stop` is called, a `with` block ends, or the program does.

    Attributes
    ----------
    url
        Its address.

    Examples
    --------
    >>> with ecopde.explore("predator-prey", browser=False) as explorer:
    ...     explorer.url.startswith("http://127.0.0.1:")
    True
    """

    url: str
    _thread: threading.Thread
    _ask_to_stop: Callable[[], object]

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data.

        Returns
        -------
        dict

        Examples
        --------
        >>> with ecopde.explore("predator-prey", browser=False) as explorer:
        ...     list(explorer.to_dict())
        ['url']
        """
        return jsonable(self)

    def wait(self) -> None:
        """Keep a script alive until it is interrupted, or until another thread calls `stop`.

        Returns
        -------
        None

        Examples
        --------
        >>> explorer = ecopde.explore("predator-prey", browser=False)
        >>> explorer.stop(), explorer.wait()
        (None, None)
        """
        while self._thread.is_alive():
            self._thread.join(0.2)  # Windows would not interrupt a wait without end

    def stop(self) -> None:
        """Close the page's port, and drop any run.

        Returns
        -------
        None

        Examples
        --------
        >>> ecopde.explore("predator-prey", browser=False).stop()
        """
        if self._thread.is_alive():
            self._ask_to_stop()
            self._thread.join()

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"The explorer is at {self.url}"


def explore(source: Source | Result | Sweep, *, port: int | None = None, browser: bool = True) -> Explorer:
    """Serve a page with sliders, and return at once. It needs the extra `explore`.

    Parameters
    ----------
    source
        A `Problem`, a config, or a catalogue name, to run again whenever a slider moves. Or a `Result`, a run's file
        or a sweep's folder, to scrub through.
    port
        The one to listen on; by default any that is free. Only this computer can reach it.
    browser
        Open the page in the usual browser.

    Returns
    -------
    Explorer
        In a script, call its `wait`.

    Examples
    --------
    >>> ecopde.explore(ecopde.load("predator-prey", H=0.3), browser=False).stop()
    """
    require_bokeh()
    from ecopde.explorer.hosting import bound, serve
    from ecopde.explorer.worker import Worker

    worker = Worker()
    fill = _page_for(source, worker)
    sockets, ready, stopping = bound(LOOPBACK, port), threading.Event(), threading.Event()

    def serve_until_stopped() -> None:
        try:
            asyncio.run(serve(fill, sockets, ready, stopping))
        finally:
            ready.set()
            worker.close()

    thread = threading.Thread(target=serve_until_stopped, name="ecopde-explorer", daemon=True)
    explorer = Explorer(f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/", thread, stopping.set)
    thread.start()
    ready.wait()
    if browser:
        threading.Thread(target=webbrowser.open, args=(explorer.url,), daemon=True).start()
    return explorer


def _page_for(source: Source | Result | Sweep, worker: "Worker") -> Callable[["Document"], object]:
    """All that can be wrong with the source is found here, before anything is served."""
    from ecopde.explorer.live import LivePage, explorable
    from ecopde.explorer.stored import StoredPage
    from ecopde.figures.page import opened, stored_runs
    from ecopde.figures.runs import title_of

    if isinstance(source, str | os.PathLike) and (
        os.path.isdir(source) or Path(source).suffix.lower() in RESULT_SUFFIXES
    ):
        source = cast("Result | Sweep", open_stored(source))
    if not isinstance(source, Result | Sweep):
        problem = explorable(load(source))
        return lambda document: LivePage(document, problem, worker)
    runs = stored_runs(source)
    title = source.title if isinstance(source, Sweep) else title_of(opened(source))
    return lambda document: StoredPage(document, title, runs)
