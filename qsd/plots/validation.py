"""Pictures of a validation and of a cross-check."""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from qsd.arrays import Floats
from qsd.plots.style import BLACK, CYCLE, GREEN, GREY, PURPLE, new_figure, time_label
from qsd.validation.agreement import Agreement
from qsd.validation.verdict import Residuals, SurvivalCurves, Verdict, p_text

_BAND = {"color": GREY, "alpha": 0.25, "linewidth": 0}
_MOST_MARGINALS = 4
_FEWEST_BARS, _MOST_BARS = 8, 50
_UNSEEN = 1e-4  # the probability left off either end of a marginal
_MATHTEXT = {"E[τ]": r"$\mathrm{E}[\tau]$", "mean x_C": "mean $x_C$", "mean x_D": "mean $x_D$"}


def _band_label(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% range at each point"


def _survival(ax: Axes, curves: SurvivalCurves, name: str, clock: str) -> None:
    ax.step(curves.time, curves.observed, where="post", color=PURPLE, lw=2.5, label=name)
    ax.step(curves.time, curves.exact, where="post", color=BLACK, lw=1, label="exact")
    ax.set(xlabel=clock, ylabel=r"$\mathrm{P}(\tau > t)$")
    ax.legend(frameon=False)


def _times(left: Axes, right: Axes, curves: SurvivalCurves, alpha: float, continuous: bool) -> None:
    _survival(left, curves, "your runs", clock := time_label(continuous))
    half = -ndtri(alpha / 2) * curves.error
    right.fill_between(curves.time, -half, half, step="post", label=_band_label(alpha), **_BAND)  # type: ignore[arg-type]
    right.step(curves.time, curves.observed - curves.exact, where="post", color=PURPLE)
    right.axhline(0, color=BLACK, lw=1)
    right.set(xlabel=clock, ylabel="Surviving share, yours less exact")
    right.margins(y=0.15)
    right.legend(frameon=False, loc="upper left")
    # Early deaths are where a slip of one generation shows.
    if curves.time[-1] > 100 and not continuous:
        for ax in left, right:
            ax.set_xscale("log")
            ax.set_xlim(1, curves.time[-1])


def _steps(left: Axes, right: Axes, residuals: Residuals, alpha: float) -> None:
    colours = cycle((GREEN, PURPLE, *CYCLE[:2], *CYCLE[3:6:2]))
    for name, density, walk, colour in zip(residuals.names, *residuals[2:], colours, strict=False):
        if walk[0][-1]:
            left.stairs(density, residuals.edges, color=colour, lw=1.5, label=name)
            right.plot(*walk, color=colour, lw=1)
    z = np.linspace(residuals.edges[0], residuals.edges[-1], 200)
    left.plot(z, np.exp(-z * z / 2) / math.sqrt(2 * math.pi), color=BLACK, lw=1, label="the model")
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
        _times(left, right, verdict._picture, verdict.alpha, verdict.model._continuous)
    else:
        _steps(left, right, verdict._picture, verdict.alpha)
    word = "Consistent with the model" if verdict.consistent else "Rejected"
    figure.suptitle(f"{word}: {p_text(verdict.p_value)}, {verdict.rows:,} rows")
    return figure


def _marginal(ax: Axes, label: str, colour: str, exact: Floats, seen: Floats) -> None:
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
            labels.append(_MATHTEXT.get(line.name, line.name))
    ax.axvline(1, color=BLACK, lw=1)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(f"Simulator / solver, with {100 * (1 - agreement.alpha):g}% intervals")


def plot_agreement(agreement: Agreement) -> Figure:
    """The marginals above; below, the intervals and, if lives were simulated, their law."""
    figure = new_figure(11, 7)
    model, marginals = agreement.model, list(agreement._marginals.items())[:_MOST_MARGINALS]
    labels = dict(zip(model._counts, model._labels, strict=True))
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 2])
    upper, lower = grid[0], grid[1]
    row = upper.subgridspec(1, max(len(marginals), 1))
    for place, (which, laws) in enumerate(marginals):
        _marginal(
            figure.add_subplot(row[place]), labels.get(which, "Size, $N$"), CYCLE[place], *laws
        )
    row = lower.subgridspec(1, 1 + (agreement._survival is not None))
    _intervals(figure.add_subplot(row[0]), agreement)
    if agreement._survival is not None:
        ax = figure.add_subplot(row[1], yscale="log")
        _survival(ax, agreement._survival, "simulator", time_label(model._continuous))
    word = {True: "agree", False: "disagree", None: "could not be fully compared"}
    figure.suptitle(f"Solver and simulator {word[agreement.consistent]} ({agreement.method})")
    return figure
