"""What a solve returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats, Ints, states_of
from qsd.checks import count
from qsd.errors import InputError
from qsd.formatting import (
    Summarised,
    from_log10,
    power_of_ten,
    printable,
    rounded,
    rounded_up,
)
from qsd.population import Population, State
from qsd.solver.distribution import Distribution
from qsd.solver.whole import RELAXATION_ERROR

_MOST_SAMPLES = 100_000_000
_PARTS = {
    "quadrature": "the difference between the last two grids",
    "baseline": "the rule along N, against the true sum over the baseline",
    "pruning": "the nodes and steps that were left out",
    "cap": "the steps past the largest size",
    "truncation": "the steps that leave the region of states",
    "splines": "the difference between the last two projections",
    "eigenvalue": "the interval that holds the grid's own eigenvalue, and ties between classes",
    "rounding": "in the means and the elimination",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Summarised):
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
        "eigenvalue" and "rounding"; for a process, "truncation", "eigenvalue" or "splines", and
        "rounding". `explain`
        describes them.
    mean_error
        The relative error of the means. It is larger where the QSD is ill-conditioned, as when the
        types mix far more slowly than the population dies. For a process it is relative to one
        individual where a mean is less.
    eigenvalue
        λ, the chance of surviving one generation under the QSD; in continuous time, −1/E[τ].
    relaxation_time
        λ/|λ − λ₂| in generations, to about 1%, where λ₂ is the eigenvalue next nearest to 1. An
        oscillation about the QSD can last longer.
    unique
        False if longest-lived classes tie, so that other QSDs have the same E[τ].
    support
        The class that is reported: "all states", "cooperators only", "defectors only" or
        "one state"; for a process, the same in its own words.
    method, nodes, cap
        "lattice", "quadrature" or "splines", the size of the chain solved last, and its largest N.
    log10_time_from_start
        log₁₀ of the mean time to extinction from `start`; None without one.
    warnings
        Sentences that qualify the numbers; usually none.
    """

    model: Population
    start: State | None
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
    def mean(self) -> tuple[float, ...]:
        """The mean of each count under the QSD, in order: (E[x_C], E[x_D]) in the paper's model."""
        return tuple(self._distribution.moments()[0].tolist())

    @property
    def means(self) -> dict[str, float]:
        """The same by name."""
        return dict(zip(self.model._counts, self.mean, strict=True))

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the counts under the QSD."""
        return self._distribution.moments()[1]

    def probability(self, /, *counts: ArrayLike, **named: ArrayLike) -> Floats:
        """Return the QSD at these states. The counts come in order or by name, and broadcast.

        The error is small beside 1, not beside a far tail's own value, unless the model was
        solved with ``tails=True``.
        """
        states = states_of(self.model._columns, counts, named)
        logs = self._distribution.log_probability(*states.reshape(len(states), -1))
        return np.exp(logs.reshape(states.shape[1:]))

    def marginal(self, which: str) -> Floats:
        """Return the QSD's probability of 0, 1, 2, … for one count, or for "N", their sum."""
        groups = self.model._groups
        if which not in groups:
            *others, last = (f'"{name}"' for name in groups)
            choices = f"{', '.join(others)} or {last}" if others else last
            raise InputError(f"A marginal is of {choices}, not {which!r}.")
        return self._distribution.marginal(groups[which])

    def sample(self, size: int, *, seed: int | np.random.Generator | None = None) -> Ints:
        """Draw `size` independent states from the QSD, as rows of counts."""
        if not (seed is None or isinstance(seed, np.random.Generator)):
            count("seed", seed, high=2**128)
            seed = int(seed)
        size = count("The number of samples", size, high=_MOST_SAMPLES)
        return self._distribution.sample(size, np.random.default_rng(seed))

    def explain(self) -> str:
        """Return the grids tried, why the rest was left out, and the parts of `rel_error`."""
        parts = [
            f"  {name:<12}{error:<10.1e}{_PARTS.get(name, '')}"
            for name, error in self.error_budget.items()
        ]
        return printable("\n".join([*self._history, *["The relative error"] * bool(parts), *parts]))

    def _rounded_mean(self, mean: float) -> str:
        error = self.mean_error
        if "truncation" in self.error_budget and 0 < mean < 1:
            return rounded(mean, error / mean) if mean > error else "0"
        return rounded(mean, error)

    def _rows(self) -> list[tuple[str, str]]:
        """The summary, with only the digits that hold."""
        error = self.rel_error
        unit, pairs = self.model._unit, zip(self.model._columns, self.mean, strict=True)
        means = (f"{name} = {self._rounded_mean(value)}" for name, value in pairs)
        rows = [
            ("Model", self.model._headline()),
            ("E[τ]", f"{from_log10(self.log10_tau, error)} {unit}, from the QSD"),
            (
                "Rate of ending" if self.model._continuous else "1 − λ",
                from_log10(-self.log10_tau, error),
            ),
            ("Relative error", f"below {rounded_up(error)}" if error else "0"),
            ("QSD mean", ", ".join(means)),
        ]
        if self.mean_error > max(self.rtol, error):
            rows[-1] = ("QSD mean", f"{rows[-1][1]} (relative error {rounded_up(self.mean_error)})")
        if self.start is not None and self.log10_time_from_start is not None:
            time = from_log10(self.log10_time_from_start, error)
            rows.append((f"From {self.model._place(self.start)}", f"{time} {unit}"))
        if math.isfinite(self.relaxation_time):
            time = rounded(self.relaxation_time, RELAXATION_ERROR)
            rows.append(("Relaxation time", f"{time} {unit}"))
        if self.support != "all states" or not self.unique:
            tie = "" if self.unique else "; not unique, since another class lives as long"
            rows.append(("QSD lies on", self.support + tie))
        size = f"{self.nodes:,} nodes, N up to {self.cap:,}"
        size = f"{self.nodes:,} states" if "truncation" in self.error_budget else size
        rows.append(("Method", f"{self.method}, {size}"))
        return rows + [("Warning", text) for text in self.warnings]


def sensitivity_warnings(mean_error: float, allowed: float, unresolved: bool) -> Iterator[str]:
    """What to say where two slow modes lie close."""
    if mean_error > allowed:
        sure = f"hold only to {rounded_up(mean_error)}" if mean_error < 1 else "are not determined"
        yield f"The QSD is far more sensitive here than E[τ], so its means {sure}."
    if unresolved:
        yield "The two slowest modes could not be told apart, so there is no relaxation time."
