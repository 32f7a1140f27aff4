"""The quasi-stationary distribution of a user's chain."""

import math
from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.chain.errors import arithmetic_error, require_a_digit
from qsd.chain.inputs import Parts
from qsd.chain.perturbation import Perturbation
from qsd.chain.rescaling import rescaled
from qsd.engine.arithmetic import EPSILON, log, log_total
from qsd.engine.classes import Classes
from qsd.engine.leading import Leader
from qsd.engine.system import System
from qsd.formatting import LN10, Summarised, power_of_ten, rounded_up, with_error

# Below this λ, the chain is rescaled first.
_SMALL_EIGENVALUE = 0.05


class ChainSolution(Summarised):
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
        self,
        parts: Parts,
        system: System,
        classes: Classes,
        states: Ints,
        reachable: Bools,
        perturbation: Perturbation | None,
        warnings: tuple[str, ...],
    ) -> None:
        self._size, self._states, self._warnings = len(parts.leak), states, warnings
        self._unmoved, self._doubt, self._perturbation = parts.unmoved, parts.doubt, perturbation
        self._discrete = parts.stay is not None
        living = int(reachable.sum())
        rounding = arithmetic_error(parts, living, 0.0) + (2 * living + 16) * (
            parts.precision - EPSILON
        )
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
            self._perturbation = None  # which knows only the chain as it was given
        self._leader: Leader = leader
        self.log10_tau: float = log_tau / LN10
        self._rounded_error, self._is_contested = self._from_rounded_entries()
        self._float_error = arithmetic_error(parts, len(self._states), log_tau) + spread
        self.rel_error = float(self._float_error + self._rounded_error)
        require_a_digit(parts, self.rel_error)
        self.unique: bool = leader.unique

    def _from_rounded_entries(self) -> tuple[float, bool]:
        """What they add to `rel_error`, and whether they leave the leading class in doubt."""
        if self._perturbation:
            return self._perturbation.of_lifetime(self.log10_tau * LN10, self._leader.contenders())
        if self._doubt is None:
            return 0.0, False
        # λ is small, and moves by no more than its own share and the diagonal's change.
        eigenvalue = math.exp(self._log_eigenvalue)
        change = eigenvalue * self._doubt.largest_share + float(self._doubt.totals.max())
        return change / (1 - _SMALL_EIGENVALUE) ** 2, False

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
        """The relative error of the QSD's entries: about `rel_error` over the gap to the next mode.

        A value of 1 means that no digit holds.
        """
        if self._is_contested:
            return 1.0
        gap = self._leader.second(0.5, resolved=False)[1]
        spread = self._leader.mode.spread + 8 * EPSILON * float(np.ptp(self._log_scale))
        magnified = 2 / min(max(gap, EPSILON), 1.0)
        error = (self._float_error + spread) * magnified
        if self._leader.mode.distance_to_second:  # shifts round each rate as its logarithm
            logs = self._leader.mode.log_vector
            error += EPSILON * len(logs) * float(np.ptp(logs[logs > -np.inf])) / 2
        rounded = (self._doubt.at_most + self._rounded_error) * magnified if self._doubt else 0.0
        if self._perturbation:
            log_qsd, log_tau = self._leader.mode.log_vector, self.log10_tau * LN10
            rounded = min(rounded, self._perturbation.of_qsd(log_qsd, log_tau, self._rounded_error))
        return float(min(error + rounded, 1.0))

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

    def _findings(self) -> list[tuple[str, str]]:
        tie = "" if self.unique else "; the QSD is not unique, since longest-lived classes tie"
        rate = "1 − λ" if self._discrete else "Absorption rate"
        return [
            ("E[τ]", f"{with_error(self.log10_tau, self.rel_error)}, from the QSD{tie}"),
            (rate, with_error(-self.log10_tau, self.rel_error)),
            ("Relative error", f"below {rounded_up(self.rel_error)}"),
        ]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the chain, and any about the start or about a truncated matrix."""
        if not self._overflow:
            return self._warnings
        return (
            *self._warnings,
            f"The matrix is truncated: {self._overflow:.2g} of the QSD's steps were cut and stay "
            "put. `qsd solve` has the untruncated answer.",
        )

    @property
    def _overflow(self) -> float | None:
        return None if self._unmoved is None else float(self.qsd @ self._unmoved)

    def _rows(self) -> list[tuple[str, str]]:
        return [*self._findings(), *(("Warning", text) for text in self.warnings)]


def exponentiated(log10_values: Floats) -> Floats:
    """10**values, with infinity past the range of a float."""
    with np.errstate(over="ignore"):
        return np.asarray(10.0**log10_values)


def _log_survival(log_tau: float) -> float:
    return float(log(-math.expm1(-max(log_tau, 0.0))))
