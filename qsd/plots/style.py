"""Colours, new axes and saving, shared by every picture."""

from collections.abc import Iterator
from itertools import cycle, product
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from qsd.errors import InputError
from qsd.io.files import FilePath, check_writable, writing

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#777777"
COOPERATORS, DEFECTORS = BLUE, VERMILION
CYCLE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
HEAT = "viridis"
DASHES = ("-", "--", ":")
_DPI = 150


def line_styles() -> Iterator[tuple[str, str]]:
    """A dash and a colour for each line."""
    return cycle(product(DASHES, CYCLE))


def time_label(continuous: bool) -> str:
    return "Time, $t$" if continuous else "Generation, $t$"


def new_figure(width: float = 6.4, height: float = 4.4) -> Figure:
    """A figure that pyplot knows, so that it shows in notebooks and with ``plt.show()``."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4.4) -> Axes:
    """The caller's axes, or those of a new figure."""
    return new_figure(width, height).add_subplot() if ax is None else ax


def picture_format(path: FilePath) -> str:
    """Check that a picture can be written to `path`, and return its format."""
    check_writable(path)
    kind = Path(path).suffix.lstrip(".").lower()
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise InputError(f"Cannot tell a picture format from {path}. End it in .png, .pdf or .svg.")
    return kind


def save_picture(ax: Axes, path: FilePath) -> None:
    """Write the figure that holds `ax`, and close it."""
    from matplotlib import pyplot

    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    kind = picture_format(path)
    with writing(path) as stream:
        figure.savefig(stream, format=kind, dpi=_DPI)
    pyplot.close(figure)
