"""Pictures of a fit: E[τ] against K, its local slope, and the likeliest path to extinction."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from qsd.arrays import Floats
from qsd.fitting.fit import Growth
from qsd.formatting import LN10
from qsd.plots.style import BLACK, BLUE, GREEN, VERMILION, axes_or_new

if TYPE_CHECKING:
    from qsd.solver.result import Result

_SMOOTH = 200
# A path whose longest step is above this share of its extent shows each generation as a dot.
_JUMPY = 0.02
# And one this short cannot be seen.
_UNSEEN = 1e-4


def plot_times(growth: Growth, ax: Axes | None) -> Axes:
    """log E[τ] against K, with the lines of all three values of c."""
    ax = axes_or_new(ax)
    errors = None if growth.rel_error is None else growth.rel_error / LN10
    ax.errorbar(growth.Ks, growth.log10_tau, errors, fmt="o", color=BLACK, ms=4, zorder=3)
    ends = np.array([0, growth.Ks.max(initial=1)])
    if law := growth._law:
        K = np.linspace(growth.Ks[0], growth.Ks[-1], _SMOOTH)
        ax.plot(K, law(K) / LN10, color=BLUE, label=f"fit, c = {law.c:.4g}")
    if (c := growth.c_action) is not None:
        ax.plot(ends, c * ends / LN10, "--", color=VERMILION, label=f"least action, c = {c:.4g}")
    if (c := growth.c_bound) is not None:
        ax.plot(ends, (c * ends - math.log(4)) / LN10, ":", c=GREEN, label=f"bound, c = {c:.2g}")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    if growth.exponential is False:
        ax.set_title(f"Not exponential in {growth.size}")
        ax.set_ylim(0, 1.1 * growth.log10_tau.max(initial=0.1))
    ax.set(xlabel=growth.size, ylabel=r"$\log_{10}\,\mathrm{E}[\tau]$", xlim=(0, None))
    return ax


def plot_slope(growth: Growth, ax: Axes | None) -> Axes:
    """The slope between neighbouring K, against 1/K so that K = ∞ is on the picture."""
    ax = axes_or_new(ax)
    K = growth.Ks
    # At the logarithmic mean of two K, the chord of cK + α log K has exactly the tangent's slope.
    inverse = np.diff(np.log(K)) / np.diff(K)
    errors = growth.rel_error
    errors = None if errors is None else np.hypot(errors[1:], errors[:-1]) / np.diff(K)
    slopes = np.diff(growth.log10_tau) * LN10 / np.diff(K)
    ax.errorbar(inverse, slopes, errors, fmt="o", color=BLACK, ms=4, zorder=3)
    if law := growth._law:
        x = np.linspace(0, inverse.max(), _SMOOTH)
        ax.plot(x, law.c + law.alpha * x - law.gamma * x**2, color=BLUE, label="fit")
        ax.errorbar(0, law.c, growth.c_fit_error, color=BLUE, capsize=4, clip_on=False)
    if growth.c_action is not None:
        ax.axhline(growth.c_action, ls="--", color=VERMILION, label="least action")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel=f"1 / {growth.size}", ylabel=r"Local slope of $\ln \mathrm{E}[\tau]$")
    ax.set_xlim(left=0)
    return ax


def plot_path(path: Floats, K: float, solution: "Result", ax: Axes | None) -> Axes:
    """The likeliest path, scaled to K, over the QSD at that K."""
    from qsd.plots.distribution import draw_qsd

    ax = axes_or_new(ax)
    mesh = draw_qsd(solution, ax)
    # The path runs beyond the heat map, where the QSD is nil.
    ax.set_facecolor(mesh.get_cmap()(0.0))
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    x_C, x_D = K * path.T
    jumpy = np.abs(np.diff(path, axis=0)).max() > _JUMPY * path.max()
    style = ".-" if jumpy else "-"
    ax.plot(x_C, x_D, style, color=VERMILION, clip_on=False, label="likeliest path to extinction")
    ax.plot(x_C[0], x_D[0], "o", color=VERMILION, mec=BLACK, clip_on=False)
    ax.set_xlim(min(left, 0), max(right, 1.05 * x_C.max()))
    ax.set_ylim(min(bottom, 0), max(top, 1.05 * x_D.max()))
    ax.set(title=f"QSD at K = {K:.6g}" + ", on a log scale" * isinstance(mesh.norm, LogNorm))
    ax.legend(loc="best")
    return ax


def plot_generations(path: Floats, label: str, ax: Axes | None) -> Axes:
    """The likeliest path of one count, from where it visibly leaves its past until it is gone."""
    ax, counts = axes_or_new(ax), path[:, 0]
    moving = np.flatnonzero(np.abs(np.diff(counts)) > _UNSEEN * counts.max())
    counts = counts[max(moving.min(initial=len(counts)) - 2, 0) : moving.max(initial=0) + 3]
    ax.plot(counts, ".-", color=VERMILION, clip_on=False)
    ax.set(xlabel="Generation", ylabel=label, title="Likeliest path to the end", ylim=(0, None))
    return ax
