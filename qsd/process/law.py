"""What events and generations have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.process.ending import Ending
from qsd.process.scope import Scope, Term, Values


class Demand(NamedTuple):
    """Where a term is `valid`, and a complaint about the first state with a gap for that state."""

    valid: Bools
    term: Term
    values: Values
    complaint: Callable[[], str]


class Loss(NamedTuple):
    """The rounding error of an argument of a step, in each state.

    Relative to its size it is `error`. The argument governs `mean` outcomes, such as births, in a
    unit of time, and at most about `most` in one step.
    """

    term: Term
    error: Floats
    mean: Floats
    most: Floats | float


class Law(ABC):
    """The law of the next step, in any state."""

    continuous: bool

    def __init__(self, scope: Scope, ending: Ending, terms: list[Term]) -> None:
        self.scope, self.ended, self._terms = scope, ending, terms

    @abstractmethod
    def _demands(self, states: Floats) -> Iterator[Demand]: ...

    @abstractmethod
    def drift(self, states: Floats) -> Floats:
        """The expected change of each count, in a unit of time."""

    @abstractmethod
    def spread(self, states: Floats) -> Floats:
        """The covariance matrix of that change, for each state along the first axis."""

    @abstractmethod
    def hamiltonian(self, states: Floats) -> Callable[[Floats], Floats]:
        """p → the rate at which log E exp(p · change) grows with time."""

    @abstractmethod
    def losses(self, states: Floats) -> Iterator[Loss]:
        """What rounding in the formulas does to the steps from these states."""

    @abstractmethod
    def forgets(self, start: Floats) -> bool:
        """Whether every count can rise and fall from here, so that no sum of them is a limit."""

    @abstractmethod
    def culprit(self, state: Floats, count: int) -> Term:
        """The formula that does most to raise a count in this state."""

    def _all_demands(self, states: Floats) -> Iterator[Demand]:
        known, values = ~np.isnan(self.ended.verdicts(states)), self.scope.values(states)
        yield Demand(known, self.ended.term, values, lambda: "has no value at {}.")
        yield from self._demands(states)

    def valid(self, states: Floats) -> Bools:
        """Where every formula has a value that makes sense."""
        with np.errstate(all="ignore"):
            return np.asarray(np.all([d.valid for d in self._all_demands(states)], axis=0))

    def living(self, states: Floats) -> Bools:
        """Where the process is not over, and is `valid`."""
        return ~self.ended(states) & self.valid(states)

    def check(self, states: Floats) -> None:
        """Refuse the process if it is not `valid` in these states, which it can reach."""
        if (valid := self.valid(states)).all():
            return
        state = states[:, [np.argmin(valid)]]
        with np.errstate(all="ignore"):
            for holds, term, values, complaint in self._all_demands(state):
                if not holds[0]:
                    fault = complaint().format(self.scope.place(state[:, 0]))
                    raise InputError(f"{term.role}, {term.text!r}, {fault}{values.cause(term)}")
        raise InputError(
            f"A function of the process gives different values in different calls, at "
            f"{self.scope.place(state[:, 0])}. It must depend on its arguments alone."
        )

    def overflows(self, state: Floats) -> bool:
        """Whether a formula leaves the range of a float here, which may be no fault of its own."""
        seen: list[str] = []
        with np.errstate(all="ignore", over="call", call=lambda kind, _: seen.append(kind)):
            list(self._demands(state[:, None]))
        return bool(seen)

    def stopped_at(self, size: float) -> Self:
        result = copy(self)
        result.ended = self.ended.stopped_at(size)
        return result

    def idle_counts(self) -> list[str]:
        """The counts on which neither the end nor any other count depends."""
        used = self.scope.sources_of(self.ended.term)
        for _ in self.scope.counts:
            for term, changed in zip(self._terms, self._changed_by_terms(), strict=True):
                if changed & used:
                    used = used | self.scope.sources_of(term)
        return [name for name in self.scope.counts if name not in used]

    @abstractmethod
    def _changed_by_terms(self) -> list[set[str]]: ...
