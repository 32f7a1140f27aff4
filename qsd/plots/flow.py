"""The flow of the expected counts, with its equilibria."""

import numpy as np
from matplotlib.axes import Axes

from qsd.model.equilibria import Equilibrium
from qsd.model.model import Model
from qsd.plots.style import BLUE, GREY, axes_or_new

_GRID = 120
# The picture reaches this many times the largest equilibrium, or K.
_MARGIN = 1.25


def plot_flow(model: Model, points: list[Equilibrium], ax: Axes | None = None) -> Axes:
    """Draw the direction of the expected change in each state, and mark the equilibria."""
    ax = axes_or_new(ax, 5.6, 5.6)
    top = _MARGIN * max([point.N for point in points], default=model.baseline.K or _GRID)
    counts = np.linspace(0, top, _GRID)
    x_C, x_D = np.meshgrid(counts, counts)
    m_C, m_D = model.means(x_C, x_D)
    ax.streamplot(counts, counts, m_C - x_C, m_D - x_D, color=GREY, linewidth=0.7, arrowsize=0.8)
    kinds = ("not stable", "none"), ("stable unless invaded", "left"), ("stable", "full")
    for rank, (label, fill) in enumerate(kinds):
        own = [(p.x_C, p.x_D) for p in points if p.stable + p.stable_unless_invaded == rank]
        if own:
            style = {"fillstyle": fill, "ms": 10, "mew": 2, "clip_on": False, "zorder": 3}
            ax.plot(*np.transpose(own), "o", color=BLUE, label=label, **style)  # type: ignore[arg-type]
    if points:
        ax.legend(loc="upper right", framealpha=1)
    ax.set(xlabel="Cooperators", ylabel="Defectors", xlim=(0, top), ylim=(0, top), aspect="equal")
    ax.set_title("Expected change in one generation")
    return ax
