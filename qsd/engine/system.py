"""M on a set of states that are all absorbed in the end, factorised once and solved often."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array, csr_array

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import FLOATS, LOGS, Arithmetic, log
from qsd.engine.elimination import Factors
from qsd.engine.fronts import DensePlan, Plan, SparsePlan
from qsd.engine.ordering import graph_groups
from qsd.engine.shifting import shifted_guess
from qsd.engine.spectrum import FLOAT_DEPTH, FLOAT_LIFETIME, Mode, leading_mode
from qsd.errors import LimitError
from qsd.memory import require_memory

Rates: TypeAlias = "Floats | csr_array[np.float64]"

# Up to this many states, one dense front is quickest.
_ALWAYS_DENSE = 128
# Rates within this many nats of 1 leave floats their whole range.
_MODERATE = 50.0
_LARGEST_SPREAD = 1e-8


def row_sums(rates: Rates) -> Floats:
    return np.asarray(rates.sum(axis=1), dtype=float)


def within(rates: Rates, states: Ints) -> Rates:
    """The rates among these states, which are in rising order."""
    if isinstance(rates, np.ndarray) and states[-1] - states[0] == len(states) - 1:
        return rates[states[0] : states[-1] + 1, states[0] : states[-1] + 1]
    return rates[states][:, states]


@dataclass
class System:
    """Rates and absorption, both as floats or both as logarithms (and then sparse)."""

    rates: Rates
    absorption: Floats
    ordering: str
    limit: float
    in_logs: bool = False
    last: int = -1
    _factors: dict[Arithmetic, Factors] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.absorption)

    @cached_property
    def _plan(self) -> Plan:
        rates, last = self.rates, self.last % len(self)
        if isinstance(rates, np.ndarray):
            return DensePlan(rates, self.absorption, self.in_logs, last)
        small = len(self) <= _ALWAYS_DENSE
        groups = [np.arange(len(self))] if small else graph_groups(rates, self.ordering)
        return SparsePlan(rates, self.absorption, self.in_logs, groups, last)

    def factors(self, arithmetic: Arithmetic) -> Factors:
        if arithmetic not in self._factors:
            self._factors.clear()
            require_memory(
                self._plan.memory(arithmetic), self.limit, "This chain", "use fewer states"
            )
            self._factors[arithmetic] = self._plan.factorise(arithmetic)
        return self._factors[arithmetic]

    def with_last(self, state: int) -> "System":
        """The same system, with this state eliminated last."""
        return replace(self, last=state)

    @cached_property
    def _plain(self) -> tuple[Rates, Floats]:
        """The rates and absorption as floats. Sums of them lose nothing by underflow."""
        if not self.in_logs:
            return self.rates, self.absorption
        assert not isinstance(self.rates, np.ndarray)
        rates = self.rates.copy()
        rates.data = np.exp(rates.data)
        return rates, np.exp(self.absorption)

    def part(self, states: Ints) -> "System":
        """The system that ends when these states are left."""
        rates, absorption = self._plain
        outside = np.ones(len(self))
        outside[states] = 0
        most = len(states) > len(self) / 2
        leaving = np.asarray(rates @ outside)[states] if most else rates[states] @ outside
        leaving = np.asarray(leaving) + absorption[states]
        inner = within(self.rates, states)
        return replace(
            self, rates=inner, absorption=log(leaving) if self.in_logs else leaving, last=-1
        )

    @cached_property
    def log_outflow(self) -> Floats:
        """What leaves each state."""
        return log(row_sums(self._plain[0]) + self._plain[1])

    @cached_property
    def log_times(self) -> Floats:
        """The mean time to absorption from each state."""
        ones = np.zeros(len(self))
        if abs(self.log_outflow.max()) < _MODERATE:
            times = self.factors(FLOATS).right(ones)
            if times.max() < FLOAT_LIFETIME:
                return times
        return self.factors(LOGS).right(ones)

    def best_factors(self) -> Factors:
        """The factors in floats, unless those are known not to serve."""
        self.log_times  # noqa: B018  (this settles the arithmetic)
        return next(iter(self._factors.values()))

    def mode(
        self, among: Bools, anchor: int, rtol: float, *, left: bool, factors: Factors | None = None
    ) -> Mode:
        """The slowest mode of the chain on some states, to which nothing that leaves returns.

        Their block of M⁻¹ is then the inverse of their block of M, so the whole's factors serve.
        """
        outside = log(among.astype(float))

        def iterate(factors: Factors, start: int | Floats, patient: bool) -> Mode:
            side = factors.left if left else factors.right
            return leading_mode(factors, lambda x: side(x) + outside, start, rtol, patient=patient)

        factors = factors or self.best_factors()
        if (mode := iterate(factors, anchor, patient=False)).settled:
            return mode
        states = np.flatnonzero(among)
        rates = coo_array(within(self._plain[0], states))
        guess = outside.copy()
        guess[states] = shifted_guess(
            coo_array(rates.T) if left else rates, self.log_outflow[states]
        )
        in_range = self.trusted(guess - guess.max(), among)
        mode = iterate(factors if in_range else self.factors(LOGS), guess, patient=True)
        if not mode.spread < max(rtol, _LARGEST_SPREAD):
            raise LimitError(
                "The slowest modes of this chain lie too close together for ARPACK to part them. "
                "If all states share a killing rate, remove it: that does not change the QSD."
            )
        return mode

    def trusted(self, logs: Floats, positive: Bools) -> bool:
        """Whether no entry of a result in floats can have been touched by underflow."""
        depth = FLOAT_DEPTH - max(float(self.log_times.max()), 0.0)
        return bool(
            logs[positive].min(initial=np.inf) > min(logs.max(initial=-np.inf), 0.0) - depth
        )

    def exactly(self, solve: Callable[[Factors], Floats], positive: Callable[[], Bools]) -> Floats:
        """A solve whose every `positive` entry is relatively accurate, in logarithms if need be."""
        factors = self.best_factors()
        logs = solve(factors)
        everywhere = np.ones(len(logs), dtype=bool)
        if (
            factors.arithmetic is LOGS
            or self.trusted(logs, everywhere)
            or self.trusted(logs, positive())
        ):
            return logs
        return solve(self.factors(LOGS))
