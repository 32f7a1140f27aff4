"""Marginals and a colour bar around a map, all within the place that its axes were given."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import Bbox

# As shares of the map: the depth of a marginal, the gap before it, and where the bar lies.
_DEPTH, _GAP = 0.18, 0.02
_BAR_LEFT, _BAR_WIDTH = 1.05 + _DEPTH, 0.035
TOP = 1 + _GAP + _DEPTH
# However long the bar's labels are, the rest keeps this share of the width.
_LEAST_WIDTH = 0.3


class Margins:
    """The axes `top`, `side` and `bar`, and the locator that shrinks the map to make room.

    The bar's labels are measured at each drawing, so they fit with any font, format or layout.
    """

    def __init__(self, ax: Axes) -> None:
        self.top = ax.inset_axes((0, 1 + _GAP, 1, _DEPTH), sharex=ax)
        self.side = ax.inset_axes((1 + _GAP, 0, _DEPTH, 1), sharey=ax)
        self.bar = ax.inset_axes((_BAR_LEFT, 0, _BAR_WIDTH, 1))
        earlier: Any = ax.get_axes_locator()
        self._ax = ax
        self._outer: Any = earlier._outer if isinstance(earlier, Margins) else earlier
        ax.set_axes_locator(self)

    def __call__(self, ax: Any, renderer: RendererBase) -> Bbox:
        place = self._outer(ax, renderer) if self._outer else ax.get_position(original=True)

        def within(width: float) -> Bbox:
            across = width / (_BAR_LEFT + _BAR_WIDTH)
            return Bbox.from_bounds(place.x0, place.y0, across, place.height / TOP)

        ax.apply_aspect(within(place.width))  # the bar's height decides its ticks
        labelled = self.bar.get_tightbbox(renderer)
        labels = (labelled.x1 - self.bar.bbox.x1) / ax.figure.bbox.width if labelled else 0.0
        return within(max(place.width - labels, _LEAST_WIDTH * place.width))

    def get_subplotspec(self) -> Any:
        """`tight_layout` asks a locator for this."""
        return self._ax.get_subplotspec()
