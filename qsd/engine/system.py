"""M on a set of states that are all absorbed in the end, factorised once and solved often."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import FLOATS, Arithmetic, log, log_add, log_sum
from qsd.engine.elimination import FLOAT_DEPTH, FLOAT_LIFETIME, Factors, OutOfRange
from qsd.engine.fronts import DensePlan, Plan, SparsePlan
from qsd.engine.ordering import graph_groups
from qsd.engine.precision import Factorisation, require_range
from qsd.engine.shifting import Crowded
from qsd.engine.spectrum import FEW_ROUNDS, Mode, Unconverged, leading_mode
from qsd.engine.tiles import TiledPlan
from qsd.memory import require_memory
from qsd.progress import Progress, report

Rates: TypeAlias = "Floats | csr_array[np.float64]"
T = TypeVar("T")

# Up to this many states, one dense front is quickest.
_ALWAYS_DENSE = 128
# Rates within this many nats of 1 leave floats their whole range.
_MODERATE = 50.0
_LARGEST_SPREAD = 1e-8
# ARPACK goes first up to this many states, or if factorising takes so many operations an entry.
_SMALL, _DEAR_FACTORS = 2000, 400
# On a lattice factors are cheap, so a few shifts are tried that each go this share of the way.
_SHIFT, _MOST_SHIFTS = 0.9, 4


class Guess(NamedTuple):
    """The logarithms of an eigenvector, and a way to its `Crowded.distance_to_second`."""

    log_vector: Floats
    distance_to_second: Callable[[float, bool], float]


def row_sums(rates: Rates) -> Floats:
    return np.asarray(rates.sum(axis=1), dtype=float)


def within(rates: Rates, states: Ints) -> Rates:
    """The rates among these states, which are in rising order."""
    if isinstance(rates, np.ndarray) and states[-1] - states[0] == len(states) - 1:
        return rates[states[0] : states[-1] + 1, states[0] : states[-1] + 1]
    return rates[states][:, states]


def _within(solve: Callable[[Floats], Floats], outside: Floats, vector: Floats) -> Floats:
    return solve(vector) + outside


@dataclass
class System:
    """Rates and absorption, both as floats or both as logarithms.

    A sparse chain in floats may give `positions` on a lattice, a row for each axis. A caller that
    knows a well-visited state names it as `last`, and one that knows that the times are past the
    range of a float says so with `deep`. Either saves a factorisation.
    """

    rates: Rates
    absorption: Floats
    ordering: str
    limit: float
    in_logs: bool = False
    progress: Progress = None
    positions: Ints | None = None
    last: int = -1
    deep: bool = False
    refusal: tuple[str, str] = "This chain", "use fewer states"
    groups: list[Ints] | None = None  # in an order of elimination, if one is known

    def __len__(self) -> int:
        return len(self.absorption)

    @contextmanager
    def reporting(self, progress: Progress) -> Iterator[None]:
        """Tell `progress` of each long step, for a while."""
        self.progress = progress
        try:
            yield
        finally:
            self.progress = None

    @cached_property
    def _groups(self) -> list[Ints]:
        if isinstance(self.rates, np.ndarray) or len(self) <= _ALWAYS_DENSE:
            return [np.arange(len(self))]
        return self.groups or graph_groups(self.rates, self.ordering)

    def _plan(self, last: int) -> Plan:
        if isinstance(self.rates, np.ndarray):
            return DensePlan(self.rates, self.absorption, self.in_logs, last)
        if self.positions is not None:
            return TiledPlan(self.rates, self.absorption, self.positions, last)
        return SparsePlan(self.rates, self.absorption, self.in_logs, self._groups, last)

    def _reserve(self, needed: float, arithmetic: Arithmetic) -> None:
        require_memory(needed, self.limit, *self.refusal)

    @cached_property
    def _factorisation(self) -> Factorisation:
        extreme = self.deep or not abs(self.log_outflow.max()) < _MODERATE
        return Factorisation(self._plan(self.last % len(self)), self._reserve, in_logs=extreme)

    @property
    def plan(self) -> Plan:
        return self._factorisation.plan

    def pinned_at(self, state: int) -> Factors:
        """New factors in the same arithmetic, with this state eliminated last."""
        return self._factorisation.alike(self._plan(state))

    def shifted(self, rate: float) -> Factors | None:
        """The factors of M − rate · I, if floats hold them and no eigenvalue is that low."""
        return self._factorisation.shifted(rate)

    @cached_property
    def _plain(self) -> tuple[Rates, Floats]:
        """The rates and absorption as floats. Sums of them lose nothing by underflow."""
        if not self.in_logs:
            return self.rates, self.absorption
        if isinstance(self.rates, np.ndarray):
            return np.exp(self.rates), np.exp(self.absorption)
        rates = self.rates.copy()
        rates.data = np.exp(rates.data)
        return rates, np.exp(self.absorption)

    def flow(self, state: Floats) -> Floats:
        """What the rates carry into each state."""
        return np.asarray(self._plain[0].T @ state)

    def part(self, states: Ints) -> "System":
        """The system that ends when these states are left."""
        return replace(
            self,
            rates=within(self.rates, states),
            absorption=self._leaving(states),
            positions=None if self.positions is None else self.positions[:, states],
            last=-1,
            groups=None,
        )

    def _leaving(self, states: Ints) -> Floats:
        outside = np.ones(len(self))
        outside[states] = 0
        if self.in_logs and isinstance(self.rates, np.ndarray):
            return log_add(log_sum(self.rates[states] + log(outside), 1), self.absorption[states])
        rates, absorption = self._plain
        most = len(states) > len(self) / 2
        leaving = np.asarray(rates @ outside)[states] if most else rates[states] @ outside
        leaving = np.asarray(leaving) + absorption[states]
        return log(leaving) if self.in_logs else leaving

    @cached_property
    def log_outflow(self) -> Floats:
        """What leaves each state."""
        if self.in_logs and isinstance(self.rates, np.ndarray):
            return log_add(log_sum(self.rates, 1), self.absorption)
        return log(row_sums(self._plain[0]) + self._plain[1])

    def fits_floats(self) -> bool:
        """Whether the times are within the range of a float. It makes no factors in logarithms."""
        with np.errstate(invalid="ignore"):
            times = self._factorisation.factors.right(np.zeros(len(self)))
        return bool(times.max() < FLOAT_LIFETIME and not self._factorisation.in_logs)

    @property
    def is_exact(self) -> bool:
        """Whether a solve loses nothing by underflow, in the factors or in a dense matrix."""
        return self._factorisation.in_logs and (self.in_logs or self.positions is not None)

    @cached_property
    def log_times(self) -> Floats:
        """The mean time to absorption from each state."""

        def solve(factors: Factors) -> Floats:
            times = factors.right(np.zeros(len(self)))
            require_range(factors, times.max())
            return times

        return self._factorisation.run(solve)

    def _run(self, compute: Callable[[Factors], T]) -> T:
        self.log_times  # noqa: B018  (this rules floats out if the lifetime is past them)
        return self._factorisation.run(compute)

    def best_factors(self) -> Factors:
        """The factors in floats, unless those are known not to serve."""
        return self._run(lambda factors: factors)

    def mode(
        self,
        among: Bools,
        anchor: int,
        rtol: float,
        *,
        left: bool,
        exact: bool = False,
        near: Floats | None = None,
    ) -> Mode:
        """The slowest mode of the chain on some states, to which nothing that leaves returns.

        Their block of M⁻¹ is then the inverse of their block of M, so the whole's factors serve.
        With `exact`, even the entries past the range of a float are accurate. `near` is a guess.
        """
        outside = log(among.astype(float))

        shifted = cache(partial(self.by_shifts, among, anchor, rtol, left=left))

        def solve(factors: Factors) -> Mode:
            side = partial(_within, factors.left if left else factors.right, outside)
            start = anchor if near is None else near
            mode = leading_mode(factors, side, start, rtol, rounds=self._arpack_rounds)
            if not mode.settled and self.positions is not None:
                guess = self._nearer(mode, outside, rtol, left)
                mode = leading_mode(factors, side, guess, rtol, rounds=FEW_ROUNDS)
            if not mode.settled:
                guess, distance = shifted() or (mode.log_vector, None)
                if exact:
                    self._require_trusted(factors, guess, lambda: among)
                mode = leading_mode(factors, side, guess, rtol, rounds=0)
                if not mode.settled:
                    self._require_trusted(factors, guess, lambda: among)
                    mode = leading_mode(factors, side, guess, rtol)
                if not mode.spread < max(rtol, _LARGEST_SPREAD):
                    raise Unconverged
                mode = mode._replace(distance_to_second=distance)
            if exact:
                self._require_trusted(factors, mode.log_vector, lambda: among)
            return mode

        return self._run(solve)

    @property
    def _arpack_rounds(self) -> int:
        """How many to try before shifting: none, unless solves are far cheaper than factors."""
        dear = 8 * self.plan.operations() > _DEAR_FACTORS * self.plan.memory(FLOATS)
        return 1 if self.positions is not None else FEW_ROUNDS * (dear or len(self) <= _SMALL)

    def _nearer(self, mode: Mode, outside: Floats, rtol: float, left: bool) -> Floats:
        """A better guess, from factors that are shifted most of the way to the eigenvalue."""
        shift, share = 0.0, _SHIFT
        for _ in range(_MOST_SHIFTS):
            trial = shift + share * math.exp(-mode.log_value)
            if (factors := self.shifted(trial)) is None:
                share /= 2
                continue
            side = partial(_within, factors.left if left else factors.right, outside)
            try:
                mode = leading_mode(factors, side, mode.log_vector, rtol, rounds=2)
            except OutOfRange:
                break
            shift, share = trial, _SHIFT
            if mode.settled:
                break
        return mode.log_vector

    def by_shifts(self, among: Bools, anchor: int, rtol: float, *, left: bool) -> Guess | None:
        """The slowest mode of such states, to be checked. None if floats cannot hold its θ."""
        factors, outside = self.best_factors(), log(among)
        unit = float(self.log_outflow[among].max())
        log_times = (factors.left if left else factors.right)(outside)[among] + unit
        if not log_times.max() < FLOAT_LIFETIME:
            return None
        crowded = self._crowded(among, unit, left)
        first = crowded.slowest(log_times, int(among[:anchor].sum()), rtol)
        outside[among] = first.log_vector
        return Guess(outside, lambda *asked: crowded.distance_to_second(first, *asked) + unit)

    def _crowded(self, among: Bools, unit: float, left: bool) -> Crowded:
        states = np.flatnonzero(among)
        inner = within(self.rates, states)
        logs: csr_array[np.float64]
        if self.in_logs and isinstance(inner, np.ndarray):
            rows, columns = np.nonzero(inner > -np.inf)
            logs = csr_array(
                (np.asarray(inner[rows, columns], float), (rows, columns)), inner.shape
            )
        else:
            logs = csr_array(inner, copy=True)
        logs.data = (logs.data if self.in_logs else log(logs.data)) - unit
        places = np.cumsum(among) - 1
        groups: list[Ints] = [places[group[among[group]]] for group in self._groups]

        # The exact factors, and new ones that LU would store with their indices.
        reserve = partial(self._reserve, 2.5 * self.plan.memory(FLOATS), FLOATS)
        turned = csr_array(logs.T) if left else logs
        return Crowded(turned, groups, reserve, partial(report, self.progress))

    def trusted(self, logs: Floats, positive: Bools) -> bool:
        """Whether no entry of a result in floats can have been touched by underflow."""
        depth = FLOAT_DEPTH - max(float(self.log_times.max()), 0.0)
        return bool(
            logs[positive].min(initial=np.inf) > min(logs.max(initial=-np.inf), 0.0) - depth
        )

    def _require_trusted(
        self, factors: Factors, logs: Floats, positive: Callable[[], Bools]
    ) -> None:
        everywhere = np.ones(len(logs), dtype=bool)  # tried first, since `positive` can be slow
        if factors.arithmetic is FLOATS and not (
            self.trusted(logs, everywhere) or self.trusted(logs, positive())
        ):
            raise OutOfRange

    def exactly(self, solve: Callable[[Factors], Floats], positive: Callable[[], Bools]) -> Floats:
        """A solve whose every `positive` entry is relatively accurate, in logarithms if need be."""

        def checked(factors: Factors) -> Floats:
            self._require_trusted(factors, logs := solve(factors), positive)
            return logs

        return self._run(checked)
