"""`qsd.sweep`: solve over a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.sweep_file import sweep_file
from qsd.population import Population
from qsd.sweeps.grid import Execution, solve_grid
from qsd.sweeps.points import SweepPoint, checked_axes, warnings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = ("log10_tau", "tau", "rel_error")


@dataclass(frozen=True)
class Sweep:
    """Solutions over a grid of parameters.

    Attributes
    ----------
    model
        The model whose other parameters all points share.
    vary
        The values of each parameter that varies.
    points
        One `SweepPoint` for each combination, with the last parameter varying fastest.
    solved, reused, failed
        How many points were solved now, taken from the file, and could not be solved.
    """

    model: Population
    vary: Mapping[str, tuple[float, ...]]
    points: tuple[SweepPoint, ...] = field(repr=False)
    solved: int
    reused: int
    failed: int

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the points, each naming its point."""
        return warnings_of(self.points)

    def grid(self, quantity: str = "log10_tau") -> Floats:
        """Return log10_tau, tau, rel_error or a mean such as mean_C, with an axis a parameter."""
        means = [f"mean_{name}" for name in self.model._counts]
        if quantity in means:
            values = [point.means.get(quantity[5:], np.nan) for point in self.points]
        elif quantity in _QUANTITIES:
            values = [getattr(point, quantity) for point in self.points]
        else:
            choices = ", ".join([*_QUANTITIES, *means])
            raise InputError(f"Unknown quantity {quantity!r}. Choose from {choices}.")
        return np.array(values, dtype=float).reshape([len(axis) for axis in self.vary.values()])

    def plot(
        self, ax: "Axes | None" = None, *, quantity: str = "log10_tau", kind: str = "auto"
    ) -> "Axes":
        """Draw a quantity of `grid` as "lines" or a "heatmap"; "auto" suits the grid's shape."""
        from qsd.plots.sweep import label_of, plot_sweep

        return plot_sweep(self.vary, self.grid(quantity), label_of(quantity, self.model), kind, ax)


def sweep(
    model: Population,
    vary: Mapping[str, Iterable[float]],
    *,
    out: FilePath | None = None,
    rtol: float = 1e-6,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Solve a model at every combination of some parameters' values.

    A point that fails is recorded with its cause, and the others go on.

    Parameters
    ----------
    model
        Gives the parameters that do not vary. It may hold Python functions, lambdas too.
    vary
        Values for any of K, r, cK, w, R, u, u_CD, u_DC, and the payoffs CC, CD, DC, DD; or for any
        parameters of a process.
    out
        A CSV file that takes each point as it finishes. Points already there with the same model
        and tolerance are reused, but those of qsd 0.1.0 are solved again.
    rtol
        The relative tolerance of each E[τ].
    workers, scheduler, executor
        At most one of: a number of local processes (by default one for each core), the address of
        a Dask scheduler, or any `concurrent.futures.Executor`.
    max_memory
        The limit for all local processes together; elsewhere, for each point.
    progress
        Called with a line of text as the work goes on.
    """
    axes = checked_axes(model, vary)
    execution = Execution(rtol, workers, scheduler, executor, max_memory, progress)
    with sweep_file(out, model) as store:
        points, reused = solve_grid(model, axes, execution, store)
    failed = sum(point.failure is not None for point in points)
    return Sweep(model, axes, tuple(points), len(points) - reused - failed, reused, failed)
