"""`solve`, and the solution that it returns."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Literal

from qsd.io.files import FilePath
from qsd.io.solution_file import read_solution, save_solution
from qsd.model.model import Model
from qsd.solver.result import Result
from qsd.solver.solve import solve as solve_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Result):
    __doc__ = Result.__doc__

    def save(self, path: FilePath) -> None:
        """Write a file that `qsd.load` opens: an archive without pickle, whatever its name."""
        save_solution(self, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the QSD as a heat map, with its marginals, its mean and the fixed points."""
        from qsd.plots.distribution import plot_qsd

        return plot_qsd(self, ax)


def _solution(result: Result) -> Solution:
    return Solution(**{item.name: getattr(result, item.name) for item in fields(result)})


def solve(
    model: Model,
    *,
    rtol: float = 1e-6,
    start: tuple[int, int] | None = None,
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
        The population.
    rtol
        The relative error allowed in E[τ], from 1e-11 to 0.1.
    start
        A state (x_C, x_D). The mean time from it is found too, and only the states that it can
        reach are considered.
    method
        "lattice" sums over every state that matters, and "quadrature" by a Gauss rule. "auto"
        takes the lattice when it is small, and refuses far more work than the sizes suggest.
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
        solve_model(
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
