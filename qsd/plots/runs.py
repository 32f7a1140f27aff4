"""Pictures of simulated runs."""

import numpy as np
from matplotlib.axes import Axes

from qsd.plots.style import BLACK, COOPERATORS, DEFECTORS, axes_or_new
from qsd.validation.simulator import simulate

_MOST_PATHS = 20
_MOST_POINTS = 4000  # of a line; more than a picture can show


def plot_runs(runs: simulate.Times, ax: Axes | None = None) -> Axes:
    """The first few trajectories, or the share of runs alive if only their ends were kept."""
    ax = axes_or_new(ax)
    if isinstance(runs, simulate.Trajectories):
        shown = min(runs.runs, _MOST_PATHS)
        for run in range(shown):
            path = runs.path(run)
            at = np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))
            for column, colour in enumerate([COOPERATORS, DEFECTORS]):
                ax.plot(at, path[at, column], color=colour, lw=0.8, alpha=max(shown**-0.3, 0.4))
        ax.legend(["cooperators", "defectors"], frameon=False)
        ax.set(ylabel="Individuals", title=f"{shown} of {runs.runs:,} runs")
    else:
        deaths = np.sort(runs.time[~runs.censored])
        at = np.unique(np.linspace(0, runs.time.max(), _MOST_POINTS).astype(np.int64))
        at = np.union1d(at, np.geomspace(1, max(at[-1], 1), _MOST_POINTS).astype(np.int64))
        alive = 1 - np.searchsorted(deaths, at, "right") / runs.runs
        ax.step(at, alive, where="post", color=BLACK)
        ax.set(ylabel="Share of runs alive", title=f"{runs.runs:,} runs")
    ax.set_xlabel("Generation")
    ax.set_ylim(bottom=0)
    return ax
