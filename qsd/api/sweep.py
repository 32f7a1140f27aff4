"""`qsd.sweep`: solve over a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.sweep_file import sweep_file
from qsd.population import Population, Start
from qsd.sweeps.grid import Execution, solve_grid
from qsd.sweeps.horizon import Horizon, checked_horizon
from qsd.sweeps.points import Request, SweepPoint, checked_axes, fixed_parameters, warnings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = ("log10_tau", "tau", "rel_error")
_SURVIVAL = ("p_alive", "p_alive_error")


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
    _request: Request = field(default=Request(1e-6), repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the points, each naming its point."""
        return warnings_of(self.points)

    @property
    def _quantities(self) -> tuple[str, ...]:
        means = (f"mean_{name}" for name in self.model._counts)
        return *_QUANTITIES, *means, *(_SURVIVAL if self._request.horizon else ())

    def _horizons(self) -> list[Horizon]:
        """The time and the whole start of each point; none without survival."""
        if (horizon := self._request.horizon) is None:
            return []
        return [horizon.at(self.model._changed(point.parameters)) for point in self.points]

    def grid(self, quantity: str = "log10_tau") -> Floats:
        """Return a quantity with an axis for each parameter, and NaN where a point failed.

        It is log10_tau, tau, rel_error or a mean such as mean_C; or, if the sweep was given
        `generations`, p_alive or p_alive_error.
        """
        if quantity not in self._quantities:
            if quantity in _SURVIVAL:
                raise InputError(f"This sweep has no {quantity}. Run it with generations=T.")
            choices = ", ".join(self._quantities)
            raise InputError(f"Unknown quantity {quantity!r}. Choose from {choices}.")
        if quantity.startswith("mean_"):
            values = [point.means.get(quantity[5:], np.nan) for point in self.points]
        else:
            values = [getattr(point, quantity) for point in self.points]
        return np.array(values, dtype=float).reshape([len(axis) for axis in self.vary.values()])

    def plot(
        self, ax: "Axes | None" = None, *, quantity: str | None = None, kind: str = "auto"
    ) -> "Axes":
        """Draw a quantity of `grid` as "lines" or a "heatmap"; "auto" suits the grid's shape.

        By default it is p_alive if the sweep has that, and otherwise log10_tau.
        """
        from qsd.plots.sweep import label_of, plot_sweep

        horizon = self._request.horizon
        if quantity is None:
            quantity = "p_alive" if horizon else "log10_tau"
        values, label = self.grid(quantity), label_of(quantity, self.model, horizon)
        return plot_sweep(
            self.vary, values, label, kind, ax, fixed_parameters(self.model, self.vary)
        )

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each point: all its parameters, results and status."""
        from qsd.api.frames import sweep_frame

        return sweep_frame(self)

    def to_xarray(self) -> Any:
        """Return a Dataset with a dimension for each of `vary`, and other parameters in attrs."""
        from qsd.api.frames import sweep_dataset

        return sweep_dataset(self)


def sweep(
    model: Population,
    vary: Mapping[str, Iterable[float]],
    *,
    generations: float | None = None,
    start: Start | Literal["qsd"] | None = None,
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
    generations
        A time T, for each point to have P(τ > T) as `p_alive`. It is whole unless time is
        continuous.
    start
        Where that survival starts: counts in order or by name, or "qsd". A process takes the
        counts that are not given from its own start at each point. E[τ] is from the QSD regardless.
    out
        A CSV file that takes each point as it finishes. Points already there with the same model,
        tolerance, time and start are reused, but those of qsd 0.1.0 are solved again.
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
    horizon = checked_horizon(model, axes, generations, start)
    with sweep_file(out, model, survival=horizon is not None) as store:
        points, reused = solve_grid(model, axes, execution, store, horizon)
    failed = sum(point.failure is not None for point in points)
    solved, request = len(points) - reused - failed, Request(execution.rtol, horizon)
    return Sweep(model, axes, tuple(points), solved, reused, failed, request)
