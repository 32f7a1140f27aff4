"""Pictures of a QSD."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.ticker import MaxNLocator

from qsd.arrays import Floats
from qsd.errors import InputError, QsdError
from qsd.formatting import from_log10
from qsd.model.equilibria import equilibria
from qsd.model.model import Model
from qsd.plots.cells import cells_of, shown_range
from qsd.plots.margins import TOP, Margins
from qsd.plots.style import COOPERATORS, CYCLE, DASHES, DEFECTORS, HEAT, axes_or_new
from qsd.solver.result import Result

# The cells of a count of 0 take at least this share of a side, or the frame would hide them.
_AXIS_STRIP = 0.012
# A marginal is cut off at this many times its height away from 0.
_TALLEST = 2.0
# Unless what lies away from 0 is less than this.
_NEGLIGIBLE = 0.01


def _drawn(edges: Floats) -> Floats:
    if edges[0] > 0:
        return edges
    return np.append(min(edges[0], edges[1] - _AXIS_STRIP * edges[-1]), edges[1:])


def draw_qsd(result: Result, ax: Axes, kinds: tuple[int, int] = (0, 1)) -> QuadMesh:
    """Draw the bare heat map, with one count across and one up."""
    labels, cells = result.model._labels, cells_of(result, kinds)
    ax.set(xlabel=labels[kinds[0]], ylabel=labels[kinds[1]])
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(ticks := axis.get_major_locator(), MaxNLocator):
            ticks.set_params(integer=True)
    across, up, norm = _drawn(cells.across), _drawn(cells.up), cells.scale()
    colours = colormaps[HEAT]
    colours = colours.with_extremes(bad=colours(0.0))  # a logarithmic scale has no place for 0
    return ax.pcolormesh(across, up, cells.values, cmap=colours, norm=norm, rasterized=True)


def plot_qsd(result: Result, ax: Axes | None = None, counts: Sequence[str] | None = None) -> Axes:
    """Draw the QSD of these counts; by default, of all."""
    names = result.model._counts
    chosen = [counts] if isinstance(counts, str) else list(names if counts is None else counts)
    if not chosen or not set(chosen) <= set(names) or len(set(chosen)) < len(chosen):
        raise InputError(f"counts must be some of {', '.join(names)}, not {counts!r:.60}.")
    kinds = [names.index(name) for name in chosen]
    is_map = len(kinds) == 2
    ax = _map(result, (kinds[0], kinds[1]), ax) if is_map else _marginals(result, kinds, ax)
    time = from_log10(result.log10_tau, max(result.rel_error, 1e-3))
    ax.set_title(f"E[τ] = {time} {result.model._unit}", y=TOP + 0.01 if is_map else 1)
    return ax


def _marginals(result: Result, kinds: list[int], ax: Axes | None) -> Axes:
    ax, model, edges = axes_or_new(ax), result.model, list[int]()
    for kind, dash, colour in zip(kinds, cycle(DASHES), cycle(CYCLE)):
        marginal = result.marginal(model._counts[kind])
        edges += shown_range(marginal)
        style: Any = {"fill": len(kinds) == 1, "linestyle": dash, "lw": 1.5, "color": colour}
        ax.stairs(marginal, np.arange(len(marginal) + 1) - 0.5, label=model._labels[kind], **style)
    label = model._labels[kinds[0]] if len(kinds) == 1 else "Count"
    ax.set(xlabel=label, ylabel="Quasi-stationary probability", xlim=(min(edges) - 0.5, max(edges)))
    if len(kinds) > 1:
        ax.legend(frameon=False)
    return ax


def _map(result: Result, kinds: tuple[int, int], ax: Axes | None) -> Axes:
    """With the marginals, the QSD's mean and any fixed points."""
    ax, (across, up) = axes_or_new(ax, 6.8, 5.6), (result.model._counts[kind] for kind in kinds)
    mesh = draw_qsd(result, ax, kinds)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    margins = Margins(ax)
    _margin(margins.top, result.marginal(across), COOPERATORS, upright=True)
    _margin(margins.side, result.marginal(up), DEFECTORS, upright=False)
    marker: Any = {"linestyle": "none", "markeredgecolor": "black"}
    ax.plot(
        result.means[across],
        result.means[up],
        marker="o",
        color="white",
        label="QSD mean",
        **marker,
    )
    if isinstance(result.model, Model):
        _mark_fixed_points(result.model, kinds, ax)
    ax.set(**limits)
    ax.legend(loc="upper right", fontsize="small")
    extend = "min" if mesh.norm.vmin else "neither"
    ax.figure.colorbar(mesh, cax=margins.bar, label="Probability of the state", extend=extend)
    return ax


def _margin(ax: Axes, marginal: Floats, colour: str, upright: bool) -> None:
    """A spike at 0 that would flatten the rest is cut short, and its height is written."""
    edges, height = np.arange(len(marginal) + 1) - 0.5, marginal.max()
    fill = ax.fill_between if upright else ax.fill_betweenx
    fill(edges, np.append(marginal, 0), step="post", color=colour)
    rest = marginal[1:]
    if rest.sum() > _NEGLIGIBLE and height > _TALLEST * rest.max():
        height = _TALLEST * rest.max()
        ax.annotate(
            f"{marginal[0]:.2g} at 0 (cut off)",
            (0, height) if upright else (height, 0),
            (4, 0) if upright else (0, 4),
            textcoords="offset points",
            rotation=0 if upright else -90,
            ha="left" if upright else "right",
            va="top" if upright else "bottom",
            fontsize="small",
        )
    (ax.set_ylim if upright else ax.set_xlim)(0, 1.02 * height)
    ax.set_axis_off()


def _mark_fixed_points(model: Model, kinds: tuple[int, int], ax: Axes) -> None:
    try:
        points = equilibria(model)
    except QsdError:  # a loaded solution has no Python functions to find them from
        return
    for stable, marker, label in (True, "*", "Fixed point"), (False, "X", "Unstable fixed point"):
        if chosen := [(point.x_C, point.x_D) for point in points if point.stable == stable]:
            x, y = np.transpose(chosen)[list(kinds)]
            ax.scatter(
                x, y, 110, DEFECTORS, marker=marker, edgecolors="white", label=label, zorder=3
            )
