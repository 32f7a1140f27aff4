"""`fate`, and the object that it returns."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qsd.api.frames import library
from qsd.methods import fate as course_of
from qsd.population import Below, Population, Start
from qsd.solver.course import Course
from qsd.solver.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 200


class Fate(Course):
    __doc__ = Course.__doc__

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the survival curve."""
        from qsd.plots.fate import plot_survival

        return plot_survival(self, ax)

    def plot_counts(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mean counts over time, given survival."""
        from qsd.plots.fate import plot_counts

        return plot_counts(self, ax)

    def plot_last(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how it dies: `last_counts`, over the QSD."""
        from qsd.plots.fate import plot_last

        return plot_last(self, self._future.backdrop(), ax)

    def to_pandas(self, generations: ArrayLike | None = None) -> Any:
        """Return a DataFrame of the chance of survival, its error and the mean counts, by time.

        By default the times span the whole curve, evenly in their logarithm.
        """
        pandas = library("pandas")
        times = (
            np.r_[0, self._span(_ROWS)] if generations is None else self._times(generations).ravel()
        )
        means, phased = np.full((len(times), len(self.model._counts)), np.nan), self._phased(times)
        means[phased] = self.mean_counts(times[phased])
        columns = {
            "time" if self._continuous else "generation": times,
            "p_alive": self.survival(times),
            "p_alive_error": self.error(times),
            **{f"mean_{name}": own for name, own in zip(self.model._counts, means.T, strict=True)},
        }
        return pandas.DataFrame(columns)


def fate(
    model: Population,
    start: Start | Literal["qsd"] | None = None,
    *,
    below: Below = None,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fate:
    """Follow a population from `start`: its survival, its mean counts, and what it reaches.

    Nothing is computed until it is asked for, and long horizons are not stepped through.

    Parameters
    ----------
    start
        The counts at time 0, or "qsd" for a draw from the QSD. A process has a start of its own.
    below
        A threshold of quasi-extinction: the population is over as soon as its counts add up to less
        than this. For a process it may be on single counts instead, as in ``{"I": 5}``. The QSD is
        then that of the populations that have never been below it.
    rtol, max_memory, progress
        As in `solve`.
    """
    course = course_of(model, start, Settings.checked(rtol, "auto", max_memory, progress), below)
    return Fate(model, course.start, course.below, course.rtol, course._future)
