"""`solve`, and the solution that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Literal

from qsd.formatting import power_of_ten
from qsd.io.files import FilePath
from qsd.io.solution_file import read_solution, save_solution
from qsd.methods import fate
from qsd.methods import solve as solve_any
from qsd.population import Population, Start
from qsd.solver.result import Result
from qsd.solver.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Result):
    __doc__ = Result.__doc__

    def log10_time_from(self, start: Start, *, max_memory: float | str | None = None) -> float:
        """Return log₁₀ of the mean time to extinction from any state, to within `rtol`.

        This is a new solve, because which states matter depends on the start.
        """
        if self.model._state(start) == self.start and self.log10_time_from_start is not None:
            return self.log10_time_from_start
        settings = Settings.checked(self.rtol, max_memory=max_memory)
        return fate(self.model, start, settings).log10_mean_time

    def time_from(self, start: Start, *, max_memory: float | str | None = None) -> float:
        """Return the mean time to extinction from any state; see `log10_time_from`."""
        return power_of_ten(self.log10_time_from(start, max_memory=max_memory))

    def save(self, path: FilePath) -> None:
        """Write a file that `qsd.load` opens: an archive without pickle, whatever its name."""
        save_solution(self, path)

    def plot(self, ax: "Axes | None" = None, *, counts: Sequence[str] | None = None) -> "Axes":
        """Draw the QSD of one count, or of two as a heat map with their marginals.

        `counts` names them. By default all are drawn: three or more as their marginals.
        """
        from qsd.plots.distribution import plot_qsd

        return plot_qsd(self, ax, counts)


def _solution(result: Result) -> Solution:
    return Solution(**{item.name: getattr(result, item.name) for item in fields(result)})


def solve(
    model: Population,
    *,
    rtol: float = 1e-6,
    start: Start | None = None,
    method: Literal["auto", "lattice", "quadrature"] = "auto",
    max_memory: float | str | None = None,
    tails: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find the quasi-stationary distribution μ, with μQ = λμ, and E[τ] = 1/(1 − λ).

    Without mutation the states fall into classes, each with a QSD. The longest-lived class is
    reported, and `unique` is False if another ties with it.

    Parameters
    ----------
    model
        A `Model` or a `Process`.
    rtol
        The relative error allowed in E[τ], from 1e-11 to 0.1.
    start
        A state, such as (x_C, x_D) or {"I": 5}. The mean time from it is found too, and only the
        states that it can reach are considered. Without one, a process has those of its own start.
    method
        "lattice" sums over every state that matters, and "quadrature" by a Gauss rule. "auto"
        takes the lattice when it is small, and refuses far more work than the sizes suggest. A
        process has no quadrature, but "auto" may use splines along a wide count.
    max_memory
        A limit such as "4GB". The default is 80% of what is free.
    tails
        Keep the QSD accurate relative to its own value in the far tails too. This is slower.
    progress
        Called with a line of text as each step begins.

    Raises
    ------
    InputError
        For a bad option, or a population that can grow without bound.
    LimitError
        If `rtol` cannot be met within the limits.
    """
    return _solution(
        solve_any(
            model,
            rtol=rtol,
            start=start,
            method=method,
            max_memory=max_memory,
            tails=tails,
            progress=progress,
        )
    )


def load(path: FilePath) -> Solution:
    """Open a solution that `Solution.save` or ``qsd solve --out`` wrote."""
    return _solution(read_solution(path))
