"""Pictures of a sweep: lines, or a heat map."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.plots.style import CYCLE, DASHES, HEAT, axes_or_new, line_styles
from qsd.population import Population
from qsd.sweeps.horizon import Horizon

_KINDS = ("auto", "lines", "heatmap")
# Up to this many values of a second parameter read better as lines.
_FEW = 4
# A character of a title is about this share of its size wide, or less.
_CHARACTER = 0.6


def label_of(quantity: str, model: Population, horizon: Horizon | None) -> str:
    if horizon and quantity.startswith("p_alive"):
        chance = f"P(τ > {horizon.time:.12g}) from {horizon.place(model)}"
        return chance if quantity == "p_alive" else f"Relative error of\n{chance}"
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
    axes: Mapping[str, tuple[float, ...]],
    values: Floats,
    label: str,
    kind: str,
    ax: Axes | None,
    fixed: Mapping[str, float | str] | None = None,
) -> Axes:
    """Draw `values`, which has one dimension for each of `axes`; failed points leave gaps.

    The title gives the `fixed` parameters, and those of `axes` that have one value.
    """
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
    single = {name: ticks[0] for name, ticks in axes.items() if name not in varying}
    _title(ax, {**(fixed or {}), **single})
    return ax


def _title(ax: Axes, fixed: Mapping[str, float | str]) -> None:
    """In as many lines as the width of the axes needs."""
    size = ax.set_title("", fontsize="medium").get_fontproperties().get_size_in_points()
    room = ax.bbox.width * 72 / ax.figure.dpi / (_CHARACTER * size)
    lines: list[str] = []
    for name, value in fixed.items():
        if isinstance(value, str):
            text = f"{value} baseline" if name == "baseline" else f"{name} = {value}"
        else:
            text = f"{name} = {value:.12g}"
        if lines and len(lines[-1]) + len(text) + 2 <= room:
            lines[-1] += f", {text}"
        else:
            lines.append(text)
    ax.title.set_text(",\n".join(lines))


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
        style: Any = {"color": colour, "marker": "o", "ms": 4, "clip_on": False}
        ax.plot(axes[along], row, dash, label=", ".join(words), **style)
    ax.set(xlabel=along, xscale=_scale(axes[along]))
    if len(axes[along]) > 1:
        ax.set_xlim(*axes[along][[0, -1]])
    if len(axes) > 1:
        ax.legend(frameon=False)


def _edges(ticks: Floats) -> Floats:
    """Halfway between the values. The outer cells stop at theirs, which may be a limit."""
    low, high = ticks[:-1], ticks[1:]
    middles = np.sqrt(low) * np.sqrt(high) if _scale(ticks) == "log" else (low + high) / 2
    return np.concatenate([ticks[:1], middles, ticks[-1:]])


def _heat_map(ax: Axes, axes: Mapping[str, Floats], values: Floats, label: str) -> None:
    (across, x), (up, y) = axes.items()
    mesh = ax.pcolormesh(_edges(x), _edges(y), np.ma.masked_invalid(values.T), cmap=HEAT)
    ax.set(xlabel=across, ylabel=up, xscale=_scale(x), yscale=_scale(y))
    ax.figure.colorbar(mesh, ax=ax, label=label)
