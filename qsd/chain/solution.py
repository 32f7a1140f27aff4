"""The quasi-stationary distribution of a user's chain."""

import math
from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.chain.inputs import Parts
from qsd.chain.rescaling import rescaled
from qsd.engine.arithmetic import EPSILON, log, log_total
from qsd.engine.classes import Classes
from qsd.engine.leading import Leader
from qsd.engine.system import System
from qsd.errors import LimitError
from qsd.formatting import LN10, aligned, from_log10, html_table, power_of_ten, rounded_up

# Below this λ, the chain is rescaled first.
_SMALL_EIGENVALUE = 0.05
_USELESS_ERROR = 0.1


def rounding_error(parts: Parts, states: int, log_time: float) -> float:
    """The relative error of a time, from the rounding of the entries and of the elimination.

    Every answer is a ratio of sums of products of one entry from each row, with no negative term,
    so its error is at most twice the entries' for each state.
    """
    error = (2 * states + 16) * (parts.precision + EPSILON) + 32 * EPSILON * abs(log_time)
    if parts.leak_doubt:
        error += parts.leak_doubt * math.exp(min(log_time, 700))
    if error > _USELESS_ERROR:
        raise lost_to_rounding(parts)
    return error


def lost_to_rounding(parts: Parts) -> LimitError:
    if parts.leak_doubt:
        return LimitError(
            f"The leaks, 1 − row sum, are known only to about {parts.leak_doubt:.0e}, and this "
            "chain leaks too slowly for that to leave a digit of its lifetime. Give the leaks "
            "themselves: as the column of an absorbing state, or as absorption= in Python."
        )
    return LimitError(
        f"The entries hold only to about {parts.precision:.0e}, which over this many states may "
        "leave no digit of the answer. Give the matrix in double precision."
    )


class ChainSolution:
    """The QSD μ of a `Chain`, with μQ = λμ, and the mean time E[τ] = 1/(1 − λ) from it.

    In continuous time, 1 − λ stands for the rate of absorption. Vectors run over all states, and
    are 0 on absorbing ones.

    Attributes
    ----------
    log10_tau
        log₁₀ E[τ], which holds past the range of a float.
    rel_error
        A bound, to first order, on the relative error of E[τ].
    unique
        False if longest-lived classes tie. The QSD is then that of one that leads to no other.
    """

    def __init__(
        self, parts: Parts, system: System, classes: Classes, states: Ints, reachable: Bools
    ) -> None:
        self._size, self._states = len(parts.leak), states
        self._unmoved = parts.unmoved
        self._discrete = parts.stay is not None
        rounding = rounding_error(parts, int(reachable.sum()), 0.0)
        ties = min(rounding, 64 * parts.precision + 8 * EPSILON * len(states))
        leader = Leader(system, classes, reachable, ties)
        log_tau, spread = leader.mode.log_value, leader.mode.spread
        self._log_scale, self._log_eigenvalue = np.zeros(len(states)), _log_survival(log_tau)
        if parts.stay is not None and self._log_eigenvalue < math.log(_SMALL_EIGENVALUE):
            inside = np.flatnonzero(reachable)
            self._states, part = states[inside], system.part(inside)
            classes, everywhere = Classes(part.rates), np.ones(len(inside), dtype=bool)
            if balanced := rescaled(part, parts.stay[self._states]):
                leader = Leader(balanced.system, classes, everywhere, 1e3 * ties)
                self._log_scale = balanced.log_scale
                self._log_eigenvalue = balanced.log_shift + _log_survival(leader.mode.log_value)
            else:  # with no cycle, all classes tie at λ = 0
                leader = Leader(part, classes, everywhere, math.inf)
                self._log_scale, self._log_eigenvalue = np.zeros(len(inside)), -math.inf
            log_tau = -math.log1p(-math.exp(self._log_eigenvalue))
        self._leader: Leader = leader
        self.log10_tau: float = log_tau / LN10
        self.rel_error: float = rounding_error(parts, len(self._states), log_tau) + spread
        self.unique: bool = leader.unique

    @property
    def tau(self) -> float:
        """E[τ] from the QSD; infinity past 1e308, where `log10_tau` has it."""
        return power_of_ten(self.log10_tau)

    @property
    def decay_rate(self) -> float:
        """1 − λ, to full relative accuracy; 0 past the range of a float."""
        return power_of_ten(-self.log10_tau)

    def _spread_out(self, logs: Floats) -> Floats:
        result = np.full(self._size, -np.inf)
        result[self._states] = logs
        return result

    def _log_qsd(self, log_vector: Floats) -> Floats:
        logs = log_vector - self._log_scale
        return self._spread_out(logs - log_total(logs))

    @property
    def qsd(self) -> Floats:
        """The QSD. In a large chain, entries below 1e-260 · E[τ] are exact only in `log10_qsd`."""
        return np.exp(self._log_qsd(self._leader.mode.log_vector))

    @property
    def log10_qsd(self) -> Floats:
        """log₁₀ of the QSD, however small; −∞ where it is 0."""
        return self._log_qsd(self._leader.exact_mode.log_vector) / LN10

    @cached_property
    def qsd_error(self) -> float:
        """The relative error of the QSD's entries: `rel_error` over the gap to the next mode."""
        gap = self._leader.second(0.5, resolved=False)[1]
        error = self.rel_error + self._leader.mode.spread + 8 * EPSILON * np.ptp(self._log_scale)
        return float(error / max(min(gap, 1.0) / 2, error))

    @cached_property
    def log10_right_eigenvector(self) -> Floats:
        """log₁₀ of `right_eigenvector`."""
        logs = self._spread_out(self._leader.log_right + self._log_scale)
        overlap = log_total(logs + self.log10_qsd * LN10)
        return np.asarray((logs - (overlap if overlap > -np.inf else logs.max())) / LN10)

    @property
    def right_eigenvector(self) -> Floats:
        """v with Qv = λv: each state's long-run prospects, scaled so that Σ μv = 1.

        Where tied classes follow one another that sum is 0, and the largest entry is 1 instead.
        """
        return exponentiated(self.log10_right_eigenvector)

    @cached_property
    def relaxation_time(self) -> float:
        """λ/|λ − λ₂|, where λ₂ is next nearest to 1 among the states that carry the QSD."""
        log_time, gap = self._leader.second(1e-8, resolved=True)
        log_survival = _log_survival(self._leader.mode.log_value) if self._discrete else 0.0
        return power_of_ten((log_time + log_survival - float(log(gap))) / LN10)

    def _rows(self) -> list[tuple[str, str]]:
        tie = "" if self.unique else "; the QSD is not unique, since longest-lived classes tie"
        rate = "1 − λ" if self._discrete else "Absorption rate"
        rows = [
            ("E[τ]", f"{from_log10(self.log10_tau, self.rel_error)}, from the QSD{tie}"),
            (rate, from_log10(-self.log10_tau, self.rel_error)),
            ("Relative error", f"below {rounded_up(self.rel_error)}"),
        ]
        if self._overflow is not None:
            text = f"{self._overflow:.2g} of the QSD's steps were cut and stay put"
            rows.append(("Truncated", f"{text}; `qsd solve` has the untruncated answer"))
        return rows

    @property
    def _overflow(self) -> float | None:
        return None if self._unmoved is None else float(self.qsd @ self._unmoved)

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def exponentiated(log10_values: Floats) -> Floats:
    """10**values, with infinity past the range of a float."""
    with np.errstate(over="ignore"):
        return np.asarray(10.0**log10_values)


def _log_survival(log_tau: float) -> float:
    return float(log(-math.expm1(-max(log_tau, 0.0))))
