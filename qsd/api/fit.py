"""`qsd.fit` and `qsd.fit_times`: the constant c in E[τ] ≈ exp(cK)."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qsd.arrays import Floats
from qsd.checks import each_checked, number
from qsd.deviations.theory import SIZE_RATIOS
from qsd.errors import InputError, LimitError
from qsd.fitting.fit import Growth, compare, pooled, positives, require_two
from qsd.io.files import FilePath
from qsd.io.sweep_file import sweep_file
from qsd.methods import methods_of, solve
from qsd.model.model import Model
from qsd.population import Population
from qsd.progress import report
from qsd.sweeps.grid import Execution, solve_grid
from qsd.sweeps.points import SweepPoint, checked_axes, warnings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A picture of the QSD needs no more digits than this, and no larger population.
_PICTURE_RTOL, _PICTURE_SIZE = 1e-3, 3000.0


class Fit(Growth):
    """How E[τ] grows with K. A value that cannot be given is None.

    Attributes
    ----------
    exponential, reason
        Whether E[τ] grows exponentially in K (None if that cannot be told), and why.
    c_fit, c_fit_error, alpha, beta, gamma
        From log E[τ] = cK + α log K + β + γ/K. The error covers the choice of form and range.
    c_action, c_action_error, path
        The limit of log E[τ] / K by least action, and the likeliest path to extinction: one row
        (x_C/K, x_D/K) for each generation. A process has these only with one count, and the path
        only in generations.
    c_bound, region, bound_holds
        The Chernoff constant, its `TrappingRegion`, and whether E[τ] ≥ exp(c_bound K) / 4 at
        every K here.
    Ks, log10_tau, rel_error
        The times that were fitted.
    warnings
        Reasons to doubt a value, and why one is missing.
    model, size
        The model, if there is one, and the name of the parameter that K stands for here.
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw log E[τ] against K, with the three values of c."""
        from qsd.plots.growth import plot_times

        return plot_times(self, ax)

    def plot_slope(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the local slope of log E[τ] as it closes in on `c_action`."""
        from qsd.plots.growth import plot_slope

        return plot_slope(self, ax)

    def plot_path(self, ax: "Axes | None" = None, *, K: float | None = None) -> "Axes":
        """Draw the likeliest path over the QSD, solving at K (by default a moderate one)."""
        from qsd.plots.growth import plot_generations, plot_path

        if self.path is None or self.model is None:
            raise InputError("This fit has no path to draw: see its reason and its warnings.")
        if not isinstance(self.model, Model):
            return plot_generations(self.path, f"{self.model._labels[0]} / {self.size}", ax)
        if K is None:
            quick = float(f"{_PICTURE_SIZE / self.path[0].sum():.2g}")
            K = min(float(self.Ks[len(self.Ks) // 2]), quick) if len(self.Ks) else quick
        return plot_path(self.path, K, solve(self.model.replace(K=K), rtol=_PICTURE_RTOL), ax)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each K, and the values of c in its attrs."""
        from qsd.api.frames import fit_frame

        return fit_frame(self)


def fit(
    model: Population,
    Ks: Iterable[float] | None = None,
    *,
    out: FilePath | None = None,
    rtol: float = 1e-6,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Find c in E[τ] ≈ exp(cK) three ways: from exact solves, by least action, and as a bound.

    Parameters
    ----------
    model
        Its own K is replaced. A baseline function needs the form ``qsd.Custom(f, K=100)``. In
        a process, K stands for the parameter that it names as its `size`.
    Ks
        The values of K to solve at; by default they are chosen from `c_action`. An empty list
        skips the solves, and gives only `c_action` and `c_bound`.
    out, rtol, workers, scheduler, executor, max_memory, progress
        As for `sweep`, which does the solves.

    Raises
    ------
    LimitError
        If fewer than two of the K can be solved.
    """
    execution = Execution(rtol, workers, scheduler, executor, max_memory, progress)
    wanted = None if Ks is None else np.unique(positives("Ks", Ks))
    if wanted is not None and len(wanted):
        require_two(wanted)
    methods, size = methods_of(model), model._size()
    expected = len(SIZE_RATIOS if wanted is None else wanted)
    with sweep_file(out, model) as store, execution.expecting(expected):
        report(progress, "Finding the likeliest path")
        theory = methods.theory()
        values = methods.sizes(theory) if wanted is None else wanted.tolist()
        points: list[SweepPoint] = []
        if values:
            axes = checked_axes(model, {size: values})
            points, _ = solve_grid(model, axes, execution, store, last_first=wanted is None)
    good = [point for point in points if not point.failure]
    lost = [
        f"{size} = {p.parameters[size]:g} was left out. {p.failure}" for p in points if p.failure
    ]
    if lost and len(good) < 2 and theory.exponential is not False:
        raise LimitError(f"Too few values of {size} could be solved. {lost[0]}")
    rows = [(point.parameters[size], point.log10_tau, point.rel_error) for point in good]
    solved, log10_tau, rel_error = np.array(rows).reshape(-1, 3).T
    warnings = [*lost, *warnings_of(points)]
    return Fit(**vars(compare(model, theory, solved, log10_tau, rel_error, warnings, size)))


def fit_times(
    Ks: Iterable[float],
    times: Iterable[float],
    errors: Iterable[float] | None = None,
    *,
    model: Population | None = None,
) -> Fit:
    """Fit c to measured mean times to extinction.

    Parameters
    ----------
    Ks, times
        Values of K, and the mean time at each. Times that share a K are averaged.
    errors
        The standard error of each time. Without them, the scatter of the times stands in.
    model
        A model to compare with, which adds `c_action` and `c_bound`.
    """
    sizes, means = positives("Ks", Ks), positives("times", times)
    spreads = None
    if errors is not None:
        spreads = np.array(each_checked("errors", errors, partial(number, low=0)))
    for name, values in ("times", means), ("errors", spreads):
        if values is not None and len(values) != len(sizes):
            raise InputError(f"There are {len(sizes)} values of K, but {len(values)} {name}.")
    return fit_logarithms(
        sizes, np.log10(means), None if spreads is None else spreads / means, model
    )


def fit_logarithms(
    Ks: Floats,
    log10_tau: Floats,
    rel_error: Floats | None,
    model: Population | None,
    warnings: Iterable[str] = (),
    swept: str | None = None,
) -> Fit:
    """`fit_times` on checked logarithms, which may lie past the range of a float."""
    require_two(Ks)
    if swept and model is not None and (isinstance(model, Model) or swept != model._size()):
        raise InputError(
            f"These times are those of a process at values of {swept}, which is not this model's "
            "size."
        )
    theory = None if model is None else methods_of(model).theory()
    size = (swept or "K") if model is None else model._size()
    return Fit(**vars(compare(model, theory, *pooled(Ks, log10_tau, rel_error), warnings, size)))
