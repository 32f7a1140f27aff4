"""Pictures of what becomes of a start."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats
from qsd.plots.distribution import draw_qsd
from qsd.plots.style import BLACK, CYCLE, DASHES, ORANGE, axes_or_new, new_figure, time_label
from qsd.solver.course import Course
from qsd.solver.result import Result

_POINTS = 600
# The way back is drawn while this share of the runs is left, and until it is this near its limit.
_LEAST_SHARE, _SETTLED = 1e-3, 0.01
_BAND = 0.025, 0.975


def plot_survival(course: Course, ax: Axes | None = None) -> Axes:
    """Draw P(τ > t) against t."""
    ax, times = axes_or_new(ax), course._span(_POINTS)
    ax.semilogx(times, course.survival(times), color=BLACK)
    ax.set(
        xlabel=time_label(course.model._continuous),
        ylabel="Chance of survival, P(τ > t)",
        ylim=(0, 1.03),
    )
    return ax


def plot_counts(course: Course, ax: Axes | None = None) -> Axes:
    """Draw the mean counts given survival against t."""
    ax, times = axes_or_new(ax), course._span(_POINTS)
    times = times[course._phased(times)]
    lines = zip(course.mean_counts(times).T, course.model._labels, cycle(CYCLE), cycle(DASHES))
    for means, label, colour, dash in lines:
        ax.semilogx(times, means, color=colour, label=label, linestyle=dash)
    ax.set(
        xlabel=time_label(course.model._continuous),
        ylabel="Mean count, given survival",
    )
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or None)
    ax.legend()
    return ax


def _way_back(course: Course) -> tuple[Floats, Floats]:
    """Times before the end, and the mean counts then."""
    end = course._run_up.end
    times = np.r_[0, np.geomspace(1e-7 * end, end, 4 * _POINTS)]
    if not course._continuous:
        times = np.unique(np.round(np.geomspace(1, end, 4 * _POINTS)))
    log_shares, means = course._run_up(times)
    times, means = (own[log_shares > np.log(_LEAST_SHARE)] for own in (times, means))
    distance = np.abs(means - means[-1]).max(axis=1)
    shown = np.flatnonzero(distance >= _SETTLED * distance.max())[-1] + 2
    return times[:shown], means[:shown]


def plot_last(course: Course, qsd: Result, ax: Axes | None = None) -> Axes:
    """Draw the mean counts before the end: two as a path over the QSD, and others against time."""
    ax, (times, means), model = axes_or_new(ax), _way_back(course), course.model
    ax.set_title(f"How it ends, from {course._origin}")
    if len(model._counts) == 2:
        _path(ax, qsd, times, means, course._continuous)
        return ax
    for name, own, label, colour, dash in zip(
        model._counts, means.T, model._labels, cycle(CYCLE), cycle(DASHES)
    ):
        low, high = np.searchsorted(np.cumsum(qsd.marginal(name)), _BAND)
        ax.axhspan(low, high, color=colour, alpha=0.15, lw=0, label=f"95% of the QSD of {label}")
        ax.plot(times, own, color=colour, linestyle=dash, label=f"Mean of {label}")
    unit = "Time" if course._continuous else "Generations"
    ax.set(
        xlabel=f"{unit} before the end", ylabel="Count", xlim=(times[-1] or 1, 0), ylim=(0, None)
    )
    ax.legend(fontsize="small")
    return ax


def _path(ax: Axes, qsd: Result, times: Floats, means: Floats, continuous: bool) -> None:
    mesh = draw_qsd(qsd, ax)
    ax.figure.colorbar(mesh, ax=ax, label="Probability of the state under the QSD")
    ax.set_facecolor(mesh.cmap(0.0))
    ax.plot(*means.T, color=ORANGE, label="Mean counts before the end")
    # Marks are a quarter of the path apart.
    lengths = np.r_[0, np.cumsum(np.hypot(*(np.diff(means, axis=0) / (means.max(axis=0) + 1)).T))]
    marks = np.unique(np.searchsorted(lengths, np.linspace(0, lengths[-1], 5)[:-1]))
    unit = "Time" if continuous else "Generations"
    ax.plot(*means[marks].T, "o", color="white", ms=4, label=f"{unit} left")
    for time, place in zip(times[marks], means[marks], strict=True):
        text = f"{time:.3g}" if continuous or time > 1e6 else f"{time:.0f}"
        ax.annotate(text, place, (6, 4), textcoords="offset points", color="white", size="small")
    tops = np.maximum(ax.dataLim.max, 1.1 * means.max(axis=0))
    ax.set(xlim=(-0.02 * tops[0], tops[0]), ylim=(-0.02 * tops[1], tops[1]))
    ax.legend(loc="best", fontsize="small")


def plot_all(course: Course, last: Callable[[Axes], Axes] | None) -> Axes:
    """Draw the survival above the counts in a new figure, and beside them what `last` draws."""
    figure = new_figure(12.0 if last else 6.4, 6.4)
    cells = figure.add_gridspec(2, 2 if last else 1)
    upper = figure.add_subplot(cells[0, 0])
    plot_counts(course, figure.add_subplot(cells[1, 0], sharex=upper))
    until = f", until {course._threshold}" if course._threshold else ""
    plot_survival(course, upper).set(title=f"From {course._origin}{until}", xlabel="")
    upper.tick_params(labelbottom=False)
    if last:
        last(figure.add_subplot(cells[:, 1]))
    return upper
