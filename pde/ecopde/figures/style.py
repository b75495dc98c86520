"""The look that all figures share, and saving them."""

import contextlib
import io
import itertools
import string
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecopde.errors import InputError
from ecopde.files import PathLike, replacing, require_writable

# Okabe and Ito's colours, which stay distinct with any kind of colour blindness
BLUE, ORANGE, GREEN, PURPLE, YELLOW, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#999999",
)
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, YELLOW, SKY)
MAPS = ("viridis", "magma", "cividis", "plasma")
FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 11,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "savefig.dpi": 150,
    "agg.path.chunksize": 10_000,
    # Text stays text, which journals ask for and editors can change.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
}


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, and keeps its text as text whoever saves it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        fonts: Any = {key: value for key, value in SETTINGS.items() if key.endswith("fonttype")}
        with matplotlib.rc_context(fonts):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with styled():
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "Data has no positive values")
        yield


def canvas(width: float, height: float, title: str = "") -> Figure:
    figure = NotebookFigure((width, height), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure


def letter(panels: Sequence[Axes]) -> None:
    """So that a caption can refer to each."""
    names = itertools.chain(string.ascii_lowercase, map("".join, itertools.product(string.ascii_lowercase, repeat=2)))
    for axes, name in zip(panels if len(panels) > 1 else (), names):
        axes.set_title(f"({name}) {axes.get_title('left')}".strip(), loc="left", fontweight="bold")


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.shorten(printable, 110, placeholder=" ...").replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def require_figure_path(path: Path, force: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"{path}: a figure's name ends in one of {', '.join(FORMATS)}; or for a run or a sweep, in .html."
        )
    require_writable(path, force)


def drawn(draw: Callable[[], Figure], output: PathLike | None, force: bool) -> Figure:
    if output is not None:
        require_figure_path(Path(output), force)
    with styled():
        figure = draw()
        if output is not None:
            with replacing(Path(output)) as temporary:
                figure.savefig(temporary)
    return figure
