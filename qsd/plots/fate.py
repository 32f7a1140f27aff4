"""Pictures of what becomes of a start."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats
from qsd.plots.style import BLACK, CYCLE, DASHES, axes_or_new, new_figure, time_label
from qsd.solver.course import Course

_POINTS = 600
_MOST_DECADES = 100


def _times(course: Course) -> Floats:
    """Evenly spread in the logarithm, until nearly all of the last survivors die."""
    survival = course._survival
    curve, first = survival.curve, np.log10(survival.unit)
    last = np.log10(curve.end + 2) + first
    if curve.tail is not None:
        late = (np.log(7.0) - curve.tail[3]) / np.log(10) + first
        last = max(late, survival.log10_first_below(np.log(1e-3)))
    if course.model._continuous:
        return np.logspace(min(first, last - 3), min(last, _MOST_DECADES), _POINTS)
    return np.unique(np.round(np.logspace(0, min(last, _MOST_DECADES), _POINTS)))


def plot_survival(course: Course, ax: Axes | None = None) -> Axes:
    """Draw P(τ > t) against t."""
    ax, times = axes_or_new(ax), _times(course)
    ax.semilogx(times, course.survival(times), color=BLACK)
    ax.set(
        xlabel=time_label(course.model._continuous),
        ylabel="Chance of survival, P(τ > t)",
        ylim=(0, 1.03),
    )
    return ax


def plot_counts(course: Course, ax: Axes | None = None) -> Axes:
    """Draw the mean counts given survival against t."""
    ax, times = axes_or_new(ax), _times(course)
    if course._survival.curve.averaged:
        times = times[times <= len(course._survival.curve.steps)]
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


def plot_both(course: Course) -> Axes:
    """Draw both, one above the other, in a new figure."""
    upper, lower = new_figure(6.4, 6.4).subplots(2, sharex=True)
    plot_counts(course, lower)
    upper.set_title(f"From {course.model._place(course.start)}")
    plot_survival(course, upper).label_outer()
    return lower  # type: ignore[no-any-return]
