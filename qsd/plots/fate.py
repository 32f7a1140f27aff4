"""Pictures of what becomes of a start."""

import numpy as np
from matplotlib.axes import Axes

from qsd.arrays import Floats
from qsd.plots.style import BLACK, COOPERATORS, DEFECTORS, axes_or_new, new_figure
from qsd.solver.fate import Course

_POINTS = 600
_MOST_DECADES = 100


def _times(course: Course) -> Floats:
    """Generations, evenly spread in the logarithm, until nearly all of the last survivors die."""
    curve = course._survival.curve
    decades = np.log10(curve.end + 2)
    if curve.tail is not None:
        late = (np.log(7.0) - curve.tail[3]) / np.log(10)
        decades = max(late, course._survival.log10_first_below(np.log(1e-3)))
    return np.unique(np.round(np.logspace(0, min(decades, _MOST_DECADES), _POINTS)))


def plot_survival(course: Course, ax: Axes | None = None) -> Axes:
    """Draw P(τ > t) against t."""
    ax, times = axes_or_new(ax), _times(course)
    ax.semilogx(times, course.survival(times), color=BLACK)
    ax.set(xlabel="Generation, t", ylabel="Chance of survival, P(τ > t)", ylim=(0, 1.03))
    return ax


def plot_counts(course: Course, ax: Axes | None = None) -> Axes:
    """Draw the mean counts given survival against t."""
    ax, times = axes_or_new(ax), _times(course)
    if course._survival.curve.averaged:
        times = times[times <= len(course._survival.curve.steps)]
    mean_C, mean_D = course.mean_counts(times).T
    ax.semilogx(times, mean_C, color=COOPERATORS, label="Cooperators")
    ax.semilogx(times, mean_D, color=DEFECTORS, label="Defectors", linestyle="--")
    ax.set(xlabel="Generation, t", ylabel="Mean count, given survival", ylim=(0, None))
    ax.legend()
    return ax


def plot_both(course: Course) -> Axes:
    """Draw both, one above the other, in a new figure."""
    upper, lower = new_figure(6.4, 6.4).subplots(2, sharex=True)
    plot_counts(course, lower)
    upper.set_title(f"From {course.start}")
    plot_survival(course, upper).label_outer()
    return lower  # type: ignore[no-any-return]
