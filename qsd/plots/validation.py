"""Pictures of a validation and of a cross-check."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from qsd.arrays import Floats
from qsd.plots.style import BLACK, COOPERATORS, DEFECTORS, GREEN, GREY, PURPLE, new_figure
from qsd.validation.agreement import Agreement
from qsd.validation.verdict import Residuals, SurvivalCurves, Verdict, p_text

_BAND = {"color": GREY, "alpha": 0.25, "linewidth": 0}
_MARGINALS = {"C": (COOPERATORS, "$x_C$"), "D": (DEFECTORS, "$x_D$"), "N": (GREEN, "$N$")}
_FEWEST_BARS, _MOST_BARS = 8, 50
_UNSEEN = 1e-4  # the probability left off either end of a marginal
_MATHTEXT = {"E[τ]": r"$\mathrm{E}[\tau]$", "mean x_C": "mean $x_C$", "mean x_D": "mean $x_D$"}


def _band_label(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% range at each point"


def _survival(ax: Axes, curves: SurvivalCurves, name: str) -> None:
    ax.step(curves.time, curves.observed, where="post", color=PURPLE, lw=2.5, label=name)
    ax.step(curves.time, curves.exact, where="post", color=BLACK, lw=1, label="exact")
    ax.set(xlabel="Generation $t$", ylabel=r"$\mathrm{P}(\tau > t)$")
    ax.legend(frameon=False)


def _times(left: Axes, right: Axes, curves: SurvivalCurves, alpha: float) -> None:
    _survival(left, curves, "your runs")
    half = -ndtri(alpha / 2) * curves.error
    right.fill_between(curves.time, -half, half, step="post", label=_band_label(alpha), **_BAND)  # type: ignore[arg-type]
    right.step(curves.time, curves.observed - curves.exact, where="post", color=PURPLE)
    right.axhline(0, color=BLACK, lw=1)
    right.set(xlabel="Generation $t$", ylabel="Surviving share, yours less exact")
    right.margins(y=0.15)
    right.legend(frameon=False, loc="upper left")
    if curves.time[-1] > 100:  # early deaths are where a slip of one generation shows
        for ax in left, right:
            ax.set_xscale("log")
            ax.set_xlim(1, curves.time[-1])


def _steps(left: Axes, right: Axes, residuals: Residuals, alpha: float) -> None:
    styles = ("size", GREEN), ("composition", PURPLE)
    for (name, colour), density, walk in zip(styles, *residuals[1:], strict=True):
        if walk[0][-1]:
            left.stairs(density, residuals.edges, color=colour, lw=1.5, label=name)
            right.plot(*walk, color=colour, lw=1)
    z = np.linspace(residuals.edges[0], residuals.edges[-1], 200)
    left.plot(z, np.exp(-z * z / 2) / math.sqrt(2 * math.pi), color=BLACK, lw=1, label="Eq. 3")
    left.set(xlabel="Normal score of a step", ylabel="Density")
    left.legend(frameon=False)
    steps = np.linspace(0, max(walk[0][-1] for walk in residuals.walks), 400)
    half = -ndtri(alpha / 2) * np.sqrt(steps)
    right.fill_between(steps, -half, half, label=_band_label(alpha), **_BAND)  # type: ignore[arg-type]
    right.set(xlabel="Steps", ylabel="Running sum of the scores")
    right.legend(frameon=False)


def plot_verdict(verdict: Verdict) -> Figure:
    """The data beside the model, and their difference beside what chance allows."""
    figure = new_figure(10, 4.2)
    left, right = figure.subplots(1, 2)
    if isinstance(verdict._picture, SurvivalCurves):
        _times(left, right, verdict._picture, verdict.alpha)
    else:
        _steps(left, right, verdict._picture, verdict.alpha)
    word = "Consistent with the model" if verdict.consistent else "Rejected"
    figure.suptitle(f"{word}: {p_text(verdict.p_value)}, {verdict.rows:,} rows")
    return figure


def _marginal(ax: Axes, which: str, exact: Floats, seen: Floats) -> None:
    colour, label = _MARGINALS[which]
    both = np.cumsum(exact + seen) / 2
    low, high = np.searchsorted(both, [_UNSEEN, 1 - _UNSEEN]) + np.array([0, 1])
    high = max(high, low + _FEWEST_BARS)
    width = math.ceil((high - low) / _MOST_BARS)
    edges = np.arange(low, high + width, width)
    below = [np.r_[0, np.cumsum(law)][np.minimum(edges, len(law))] for law in (exact, seen)]
    solver, simulator = np.diff(below) / width
    ax.stairs(simulator, edges - 0.5, fill=True, color=colour, alpha=0.5, label="simulator")
    ax.plot(edges[:-1] + (width - 1) / 2, solver, ".-", color=BLACK, lw=1, ms=3, label="solver")
    ax.set(xlabel=label, ylabel="Probability under the QSD")
    ax.legend(frameon=False)


def _intervals(ax: Axes, agreement: Agreement) -> None:
    labels: list[str] = []
    for line in agreement.comparisons:
        if line.solver and line.simulator is not None and line.low is not None and line.high:
            low, middle, high = np.array([line.low, line.simulator, line.high]) / line.solver
            ax.plot([low, high], [len(labels)] * 2, "|-", color=PURPLE, ms=10)
            ax.plot(middle, len(labels), "o", color=PURPLE)
            labels.append(_MATHTEXT[line.name])
    ax.axvline(1, color=BLACK, lw=1)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(f"Simulator / solver, with {100 * (1 - agreement.alpha):g}% intervals")


def plot_agreement(agreement: Agreement) -> Figure:
    """The marginals above; below, the intervals and, if lives were simulated, their law."""
    figure = new_figure(11, 7)
    lower = "RRRRRR" if agreement._survival is None else "RRRSSS"
    axes = figure.subplot_mosaic(f"CCDDNN;{lower}", height_ratios=[3, 2])
    for which in _MARGINALS:
        if which in agreement._marginals:
            _marginal(axes[which], which, *agreement._marginals[which])
        else:
            axes[which].set_axis_off()
    _intervals(axes["R"], agreement)
    if agreement._survival is not None:
        _survival(axes["S"], agreement._survival, "simulator")
        axes["S"].set_yscale("log")
    word = {True: "agree", False: "disagree", None: "could not be fully compared"}
    figure.suptitle(f"Solver and simulator {word[agreement.consistent]} ({agreement.method})")
    return figure
