"""Pictures of a sweep: lines, or a heat map."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.plots.style import CYCLE, DASHES, HEAT, axes_or_new, line_styles
from qsd.population import Population

_KINDS = ("auto", "lines", "heatmap")
# Up to this many values of a second parameter read better as lines.
_FEW = 4


def label_of(quantity: str, model: Population) -> str:
    means = zip(model._counts, model._labels, strict=True)
    return {
        "log10_tau": r"$\log_{10}\,\mathrm{E}[\tau]$",
        "tau": rf"$\mathrm{{E}}[\tau]$ ({model._unit})",
        "rel_error": r"Relative error of $\mathrm{E}[\tau]$",
        **{f"mean_{name}": f"{label}: mean number" for name, label in means},
    }[quantity]


def picture_kind(axes: Mapping[str, tuple[float, ...]], kind: str) -> str:
    """Settle on lines or a heat map, or say why the sweep cannot be drawn."""
    if kind not in _KINDS:
        raise InputError(f"Unknown kind of plot {kind!r}. Choose from {', '.join(_KINDS)}.")
    lengths = [len(values) for values in axes.values() if len(values) > 1]
    if kind == "auto":
        kind = "heatmap" if len(lengths) == 2 and min(lengths) > _FEW else "lines"
    if kind == "heatmap" and len(lengths) != 2:
        raise InputError(f"A heat map needs two parameters that vary, not {len(lengths)}.")
    most = len(CYCLE) * len(DASHES)
    if kind == "lines" and np.prod(lengths) > most * max(lengths, default=1):
        raise InputError(f"This sweep would need over {most} lines. Plot a slice of its CSV file.")
    return kind


def plot_sweep(
    axes: Mapping[str, tuple[float, ...]], values: Floats, label: str, kind: str, ax: Axes | None
) -> Axes:
    """Draw `values`, which has one dimension for each of `axes`; failed points leave gaps."""
    kind = picture_kind(axes, kind)
    ax = axes_or_new(ax)
    for dimension, ticks in enumerate(axes.values()):
        values = np.take(values, np.argsort(ticks), axis=dimension)
    varying = {name: np.sort(ticks) for name, ticks in axes.items() if len(ticks) > 1}
    varying = varying or {name: np.array(axes[name]) for name in list(axes)[:1]}
    values = values.reshape([len(ticks) for ticks in varying.values()])
    if kind == "heatmap":
        _heat_map(ax, varying, values, label)
    else:
        _lines(ax, varying, values)
        ax.set_ylabel(label)
    return ax


def _scale(ticks: Floats) -> str:
    """Logarithmic, if that spaces the values more evenly."""
    if len(ticks) < 3 or ticks[0] <= 0 or ticks[-1] < 20 * ticks[0]:
        return "linear"
    plain, logged = (np.diff(x) for x in (ticks, np.log(ticks)))
    return "log" if logged.max() / logged.min() < plain.max() / plain.min() else "linear"


def _lines(ax: Axes, axes: Mapping[str, Floats], values: Floats) -> None:
    along = max(axes, key=lambda name: len(axes[name]))
    rows = np.moveaxis(values, list(axes).index(along), -1).reshape(-1, len(axes[along]))
    others = product(*([f"{name} = {v:g}" for v in axes[name]] for name in axes if name != along))
    for row, words, (dash, colour) in zip(rows, others, line_styles(), strict=False):
        ax.plot(axes[along], row, dash, color=colour, marker="o", ms=4, label=", ".join(words))
    ax.set(xlabel=along, xscale=_scale(axes[along]))
    if len(axes) > 1:
        ax.legend(frameon=False)


def _edges(ticks: Floats) -> Floats:
    logged = _scale(ticks) == "log"
    x = np.log(ticks) if logged else ticks
    edges = np.r_[1.5 * x[0] - x[1] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2]
    return np.asarray(np.exp(edges) if logged else edges)


def _heat_map(ax: Axes, axes: Mapping[str, Floats], values: Floats, label: str) -> None:
    (across, x), (up, y) = axes.items()
    mesh = ax.pcolormesh(_edges(x), _edges(y), np.ma.masked_invalid(values.T), cmap=HEAT)
    ax.set(xlabel=across, ylabel=up, xscale=_scale(x), yscale=_scale(y))
    ax.figure.colorbar(mesh, ax=ax, label=label)
