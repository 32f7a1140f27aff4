"""Pictures of simulated runs."""

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats, Ints
from qsd.plots.style import BLACK, axes_or_new, line_styles, time_label
from qsd.validation.simulator import simulate

_MOST_PATHS = 20
_MOST_POINTS = 4000  # of a line; more than a picture can show


def plot_runs(runs: simulate.Times, ax: Axes | None = None) -> Axes:
    """The first few trajectories, or the share of runs alive if only their ends were kept."""
    ax, continuous = axes_or_new(ax), runs.time.dtype.kind == "f"
    if isinstance(runs, simulate.Trajectories):
        _paths(ax, runs, runs.generation, ["cooperators", "defectors"])
    elif isinstance(runs, simulate.Histories):
        _paths(ax, runs, runs.at, list(runs.counts))
    else:
        deaths, last = np.sort(runs.time[~runs.censored]), runs.time.max()
        at = np.r_[np.linspace(0, 1, _MOST_POINTS), np.geomspace(1e-6, 1, _MOST_POINTS)] * last
        at = np.unique(at.astype(runs.time.dtype))
        alive = 1 - np.searchsorted(deaths, at, "right") / runs.runs
        ax.step(at, alive, where="post", color=BLACK)
        ax.set(ylabel="Share of runs alive", title=f"{runs.runs:,} runs")
    ax.set_xlabel(time_label(continuous))
    ax.set_ylim(bottom=0)
    return ax


def _paths(
    ax: Axes,
    runs: simulate.Trajectories | simulate.Histories,
    times: Floats | Ints,
    names: list[str],
) -> None:
    shown = min(runs.runs, _MOST_PATHS)
    for run in range(shown):
        path, first = runs.path(run), np.searchsorted(runs.run, run)
        rows = np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))
        for counts, (dash, colour) in zip(path[rows].T, line_styles(), strict=False):
            ax.plot(
                times[first + rows], counts, dash, c=colour, lw=0.8, alpha=max(shown**-0.3, 0.4)
            )
    ax.legend(ax.lines[: len(names)], names, frameon=False)
    ax.set(ylabel="Individuals", title=f"{shown} of {runs.runs:,} runs")
