"""`qsd.crosscheck`: the solver against the independent simulator."""

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from qsd.checks import checked_alpha, checked_workers, count
from qsd.errors import InputError
from qsd.methods import methods_of, solve
from qsd.population import Population
from qsd.solver.result import Result
from qsd.validation.agreement import Agreement
from qsd.validation.crosscheck import Crosschecker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("auto", "direct", "splitting")
# Far finer than any simulation here can resolve.
_RTOL = 1e-5


class Crosscheck(Agreement):
    __doc__ = Agreement.__doc__

    def plot(self) -> "Figure":
        """Draw the marginals, the law of τ where it was seen, and the intervals."""
        from qsd.plots.validation import plot_agreement

        return plot_agreement(self)


def crosscheck(
    model: Population | Result,
    *,
    method: Literal["auto", "direct", "splitting"] = "auto",
    alpha: float = 0.01,
    seed: int | None = None,
    max_steps: int = 10**9,
    workers: int | None = None,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Crosscheck:
    """Compare E[τ], the geometric law of τ, and the QSD's means and marginals with simulation.

    Parameters
    ----------
    model
        A model to solve, or a solution that is already at hand.
    method
        "direct" follows whole lives. "splitting" estimates the rate of extinctions too rare for
        that. "auto" takes the first if 400 lives fit in a tenth of `max_steps`. A process has only
        the first.
    alpha
        The chance of a false alarm, over all the comparisons together.
    seed
        Fixes the result, whatever the number of workers.
    max_steps
        About the most generations or events to simulate, over all runs. If they cannot decide E[τ],
        the result's `consistent` is None and its `doubt` says why.
    workers
        Threads for the simulator; by default one for each core.
    max_memory, progress
        As in `solve`.
    """
    if method not in _METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(_METHODS)}.")
    alpha = checked_alpha(alpha)
    seed = secrets.randbits(32) if seed is None else count("The seed", seed)
    max_steps = count("max_steps", max_steps, 10_000, 10**13)
    workers = checked_workers(workers)
    if isinstance(model, Population):
        model = solve(model, rtol=_RTOL, max_memory=max_memory, progress=progress)
    elif not isinstance(model, Result):
        raise InputError(
            f"crosscheck needs a qsd.Model, a qsd.Process or a solution, not {model!r:.60}."
        )
    methods_of(model.model)  # a saved solution may have lost its functions
    checker = Crosschecker(model, alpha, seed, max_steps, workers, progress)
    return Crosscheck(**vars(checker.run(method)))
