"""What a solve returns."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats, Ints, whole_numbers
from qsd.checks import count, living_state
from qsd.errors import InputError
from qsd.formatting import (
    aligned,
    from_log10,
    html_table,
    power_of_ten,
    printable,
    rounded,
    rounded_up,
)
from qsd.model.model import Model, headline
from qsd.solver.distribution import Distribution
from qsd.solver.settings import Settings
from qsd.solver.times import log10_of, mean_time
from qsd.solver.whole import RELAXATION_ERROR

_KINDS = {"C": [0], "D": [1], "N": [0, 1]}
_MOST_SAMPLES = 100_000_000
_PARTS = {
    "quadrature": "the difference between the last two grids",
    "baseline": "the rule along N, against the true sum over the baseline",
    "pruning": "the nodes and steps that were left out",
    "cap": "the steps past the largest size",
    "eigenvalue": "the interval that holds the grid's own eigenvalue, and ties between classes",
    "rounding": "in the means and the elimination",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The quasi-stationary distribution (QSD) of a model, and the mean time to extinction from it.

    Attributes
    ----------
    model, start, rtol
        What was asked.
    log10_tau
        log₁₀ E[τ], which holds past the range of a float.
    rel_error
        The estimated relative error of E[τ], and of the time from the start, against the
        untruncated chain.
    error_budget
        The parts that add up to `rel_error`: "quadrature", "baseline", "pruning", "cap",
        "eigenvalue" and "rounding". `explain` describes them.
    mean_error
        The relative error of the means. It is larger where the QSD is ill-conditioned, as when the
        types mix far more slowly than the population dies.
    eigenvalue
        λ, the chance of surviving one generation under the QSD.
    relaxation_time
        λ/|λ − λ₂| in generations, to about 1%, where λ₂ is the eigenvalue next nearest to 1. An
        oscillation about the QSD can last longer.
    unique
        False if longest-lived classes tie, so that other QSDs have the same E[τ].
    support
        The class that is reported: "all states", "cooperators only", "defectors only" or
        "one state".
    method, nodes, cap
        "lattice" or "quadrature", the size of the chain solved last, and its largest N.
    log10_time_from_start
        log₁₀ of the mean time to extinction from `start`; None without one.
    warnings
        Sentences that qualify the numbers; usually none.
    """

    model: Model
    start: tuple[int, int] | None
    rtol: float
    log10_tau: float
    rel_error: float
    error_budget: dict[str, float]
    mean_error: float
    eigenvalue: float
    relaxation_time: float
    unique: bool
    support: str
    method: str
    nodes: int
    cap: int
    log10_time_from_start: float | None
    warnings: tuple[str, ...]
    _history: tuple[str, ...] = field(repr=False)
    _distribution: Distribution = field(repr=False)

    @property
    def tau(self) -> float:
        """E[τ] = 1/(1 − λ) in generations; infinity past 1e308, where `log10_tau` has it."""
        return power_of_ten(self.log10_tau)

    @property
    def decay_rate(self) -> float:
        """1 − λ, to full relative accuracy; 0 once `tau` is infinite."""
        return 1 / self.tau

    @property
    def mean(self) -> tuple[float, float]:
        """(E[x_C], E[x_D]) under the QSD."""
        mean_C, mean_D = self._distribution.moments()[0].tolist()
        return mean_C, mean_D

    @property
    def covariance(self) -> Floats:
        """The 2×2 covariance matrix of (x_C, x_D) under the QSD."""
        return self._distribution.moments()[1]

    def probability(self, x_C: ArrayLike, x_D: ArrayLike) -> Floats:
        """Return the QSD at these states; the arguments broadcast.

        The error is small beside 1, not beside a far tail's own value, unless the model was
        solved with ``tails=True``.
        """
        C, D = np.broadcast_arrays(whole_numbers("x_C", x_C), whole_numbers("x_D", x_D))
        logs = self._distribution.log_probability(C.ravel(), D.ravel()).reshape(C.shape)
        return np.exp(np.where(C + D > 0, logs, -np.inf))

    def marginal(self, which: str) -> Floats:
        """Return the QSD's probability of each count 0, 1, 2, … of "C", "D" or "N"."""
        if which not in _KINDS:
            raise InputError(f'A marginal is of "C", "D" or "N", not {which!r}.')
        return self._distribution.marginal(_KINDS[which])

    def sample(self, size: int, *, seed: int | np.random.Generator | None = None) -> Ints:
        """Draw `size` independent states from the QSD, as rows (x_C, x_D)."""
        if not (seed is None or isinstance(seed, np.random.Generator)):
            count("seed", seed, high=2**128)
            seed = int(seed)
        size = count("The number of samples", size, high=_MOST_SAMPLES)
        return self._distribution.sample(size, np.random.default_rng(seed))

    def log10_time_from(
        self, start: tuple[int, int], *, max_memory: float | str | None = None
    ) -> float:
        """Return log₁₀ of the mean time to extinction from any state, to within `rtol`.

        This is a new solve, because which states matter depends on the start.
        """
        start = living_state(start)
        if start == self.start and self.log10_time_from_start is not None:
            return self.log10_time_from_start
        settings = Settings.checked(self.rtol, max_memory=max_memory)
        return log10_of(mean_time(self.model, start, settings))

    def time_from(self, start: tuple[int, int], *, max_memory: float | str | None = None) -> float:
        """Return the mean time to extinction from any state; see `log10_time_from`."""
        return power_of_ten(self.log10_time_from(start, max_memory=max_memory))

    def explain(self) -> str:
        """Return the grids tried, why the rest was left out, and the parts of `rel_error`."""
        parts = [
            f"  {name:<12}{error:<10.1e}{_PARTS.get(name, '')}"
            for name, error in self.error_budget.items()
        ]
        return printable("\n".join([*self._history, *["The relative error"] * bool(parts), *parts]))

    def _rows(self) -> list[tuple[str, str]]:
        """The summary, with only the digits that hold."""
        error = self.rel_error
        means = (rounded(value, self.mean_error) for value in self.mean)
        rows = [
            ("Model", headline(self.model)),
            ("E[τ]", f"{from_log10(self.log10_tau, error)} generations, from the QSD"),
            ("1 − λ", from_log10(-self.log10_tau, error)),
            ("Relative error", f"below {rounded_up(error)}" if error else "0"),
            ("QSD mean", "x_C = {}, x_D = {}".format(*means)),
        ]
        if self.mean_error > max(self.rtol, error):
            rows[-1] = ("QSD mean", f"{rows[-1][1]} (relative error {rounded_up(self.mean_error)})")
        if self.log10_time_from_start is not None:
            time = from_log10(self.log10_time_from_start, error)
            rows.append((f"From {self.start}", f"{time} generations"))
        if math.isfinite(self.relaxation_time):
            time = rounded(self.relaxation_time, RELAXATION_ERROR)
            rows.append(("Relaxation time", f"{time} generations"))
        if self.support != "all states" or not self.unique:
            tie = "" if self.unique else "; not unique, since another class lives as long"
            rows.append(("QSD lies on", self.support + tie))
        rows.append(("Method", f"{self.method}, {self.nodes:,} nodes, N up to {self.cap:,}"))
        return rows + [("Warning", text) for text in self.warnings]

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())
