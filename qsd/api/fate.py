"""`fate`, and the object that it returns."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from qsd.methods import methods_of
from qsd.population import Population, Start
from qsd.solver.course import Course
from qsd.solver.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


def fate(
    model: Population,
    start: Start | None = None,
    *,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fate:
    """Follow a population from `start`: its survival, its mean counts, and what it reaches.

    A process has a start of its own. The options are those of `solve`. Nothing is computed until it
    is asked for, and long horizons are not stepped through.
    """
    settings = Settings.checked(rtol, "auto", max_memory, progress)
    future = methods_of(model).future(start, settings)
    return Fate(model, model._state(start), settings.rtol, future)
