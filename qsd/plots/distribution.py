"""Pictures of a QSD."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from qsd.arrays import Floats
from qsd.errors import InputError, QsdError
from qsd.formatting import from_log10
from qsd.model.equilibria import equilibria
from qsd.model.model import Model
from qsd.plots.style import COOPERATORS, CYCLE, DASHES, DEFECTORS, HEAT, axes_or_new
from qsd.solver.result import Result

# The picture leaves out this much of each marginal, on either side.
_LEFT_OUT = 1e-4
_MOST_CELLS = 300
_MARGINAL_SHARE = 0.18


def _shown_counts(marginal: Floats) -> Floats:
    low, high = np.searchsorted(np.cumsum(marginal), [_LEFT_OUT, 1 - _LEFT_OUT])
    return np.arange(max(low - 1, 0), high + 3, 1 + (high - low) // _MOST_CELLS, dtype=float)


def draw_qsd(result: Result, ax: Axes, kinds: tuple[int, int] = (0, 1)) -> QuadMesh:
    """Draw the bare heat map, with one count across and one up."""
    model = result.model
    across, up = (_shown_counts(result.marginal(model._counts[kind])) for kind in kinds)
    table = result._distribution.table(across, up, kinds).T
    ax.set(xlabel=model._labels[kinds[0]], ylabel=model._labels[kinds[1]])
    return ax.pcolormesh(across, up, table, cmap=HEAT, vmin=0, shading="nearest", rasterized=True)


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
    ax.set_title(f"E[τ] = {time} {result.model._unit}", y=1.03 + _MARGINAL_SHARE if is_map else 1)
    return ax


def _marginals(result: Result, kinds: list[int], ax: Axes | None) -> Axes:
    ax, model, edges = axes_or_new(ax), result.model, []
    for kind, dash, colour in zip(kinds, cycle(DASHES), cycle(CYCLE)):
        marginal = result.marginal(model._counts[kind])
        edges += _shown_counts(marginal)[[0, -1]].tolist()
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
    top = ax.inset_axes((0, 1.02, 1, _MARGINAL_SHARE), sharex=ax)
    side = ax.inset_axes((1.02, 0, _MARGINAL_SHARE, 1), sharey=ax)
    for which, fill, colour in (
        (across, top.fill_between, COOPERATORS),
        (up, side.fill_betweenx, DEFECTORS),
    ):
        marginal = np.append(result.marginal(which), 0)
        fill(np.arange(len(marginal) + 1) - 0.5, np.append(marginal, 0), step="post", color=colour)
    top.set_ylim(bottom=0)
    side.set_xlim(left=0)
    top.set_axis_off()
    side.set_axis_off()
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
    scale = ax.inset_axes((1.05 + _MARGINAL_SHARE, 0, 0.035, 1))
    ax.figure.colorbar(mesh, cax=scale, label="Probability of the state")
    return ax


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
