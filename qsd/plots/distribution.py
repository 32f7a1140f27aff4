"""Pictures of a QSD."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from qsd.arrays import Floats
from qsd.errors import QsdError
from qsd.formatting import from_log10
from qsd.model.equilibria import equilibria
from qsd.plots.style import COOPERATORS, DEFECTORS, HEAT, axes_or_new
from qsd.solver.result import Result

# The picture leaves out this much of each marginal, on either side.
_LEFT_OUT = 1e-4
_MOST_CELLS = 300
_MARGINAL_SHARE = 0.18


def _shown_counts(marginal: Floats) -> Floats:
    low, high = np.searchsorted(np.cumsum(marginal), [_LEFT_OUT, 1 - _LEFT_OUT])
    return np.arange(max(low - 1, 0), high + 3, 1 + (high - low) // _MOST_CELLS, dtype=float)


def draw_qsd(result: Result, ax: Axes) -> QuadMesh:
    """Draw the bare heat map, with x_C across and x_D up."""
    x_C, x_D = (_shown_counts(result.marginal(which)) for which in "CD")
    table = result._distribution.table(x_C, x_D)
    ax.set(xlabel="Cooperators, $x_C$", ylabel="Defectors, $x_D$")
    return ax.pcolormesh(x_C, x_D, table.T, cmap=HEAT, vmin=0, shading="nearest", rasterized=True)


def plot_qsd(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the heat map with its marginals, the QSD's mean and the fixed points."""
    ax = axes_or_new(ax, 6.8, 5.6)
    mesh = draw_qsd(result, ax)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    top = ax.inset_axes((0, 1.02, 1, _MARGINAL_SHARE), sharex=ax)
    side = ax.inset_axes((1.02, 0, _MARGINAL_SHARE, 1), sharey=ax)
    for which, fill, colour in (
        ("C", top.fill_between, COOPERATORS),
        ("D", side.fill_betweenx, DEFECTORS),
    ):
        marginal = np.append(result.marginal(which), 0)
        fill(np.arange(len(marginal) + 1) - 0.5, np.append(marginal, 0), step="post", color=colour)
    top.set_ylim(bottom=0)
    side.set_xlim(left=0)
    top.set_axis_off()
    side.set_axis_off()
    marker = {"linestyle": "none", "markeredgecolor": "black"}
    ax.plot(*result.mean, marker="o", color="white", label="QSD mean", **marker)  # type: ignore[arg-type]
    _mark_fixed_points(result, ax)
    ax.set(**limits)
    ax.legend(loc="upper right", fontsize="small")
    scale = ax.inset_axes((1.05 + _MARGINAL_SHARE, 0, 0.035, 1))
    ax.figure.colorbar(mesh, cax=scale, label="Probability of the state")
    time = from_log10(result.log10_tau, max(result.rel_error, 1e-3))
    ax.set_title(f"E[τ] = {time} generations", y=1.03 + _MARGINAL_SHARE)
    return ax


def _mark_fixed_points(result: Result, ax: Axes) -> None:
    try:
        points = equilibria(result.model)
    except QsdError:  # a loaded solution has no Python functions to find them from
        return
    for stable, marker, label in (True, "*", "Fixed point"), (False, "X", "Unstable fixed point"):
        if chosen := [(point.x_C, point.x_D) for point in points if point.stable == stable]:
            x_C, x_D = np.transpose(chosen)
            ax.scatter(
                x_C, x_D, 110, DEFECTORS, marker=marker, edgecolors="white", label=label, zorder=3
            )
