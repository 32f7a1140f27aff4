"""Events in continuous time, each with an arrow and a rate."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats, Ints
from qsd.errors import InputError
from qsd.process.ending import Ending
from qsd.process.formula import LONGEST, NAME, suggestion
from qsd.process.law import Demand, Law, Loss
from qsd.process.rounding import largest, relative_error
from qsd.process.scope import Scope, Term

_ARROW = re.compile(r"-{1,2}>|→")
_MEMBER = re.compile(rf"([0-9]{{1,6}})?\s*\*?\s*({NAME.pattern})")
# Rates must leave room to be added up.
_FASTEST = 1e300
# A sum of changes that is this near a direction reaches it.
_REACHED = 1e-9
_NOTHING = ("", "0", "∅")


def change_of(arrow: str, counts: Sequence[str]) -> Ints:
    """What an arrow such as "S + I -> 2 I" adds to each count."""
    sides, change = _ARROW.split(arrow), np.zeros(len(counts), dtype=np.int64)
    if len(sides) != 2 or "<" in arrow or len(arrow) > LONGEST:
        raise InputError(
            f"The event {arrow[:100]!r} needs one arrow, as in 'S + I -> 2 I', '-> S' or 'I ->'."
        )
    for sign, side in zip((-1, 1), sides, strict=True):
        for text in () if side.strip() in _NOTHING else side.split("+"):
            if not (member := _MEMBER.fullmatch(text.strip())):
                raise InputError(
                    f"The event {arrow!r} has {text.strip()!r} where a count should be, like I or "
                    "2 I."
                )
            if member[2] not in counts:
                raise InputError(
                    f"The event {arrow!r} has {member[2]}, which is not a count under start. "
                    + suggestion(member[2], counts)
                )
            change[counts.index(member[2])] += sign * int(member[1] or 1)
    return change


class Events(Law):
    """`changes` has a column for each different change. Events that share one share its rate."""

    continuous = True

    def __init__(self, scope: Scope, ending: Ending, events: Mapping[str, Any]) -> None:
        self._each = np.array([change_of(arrow, scope.counts) for arrow in events])
        terms = [scope.term(rate, f"The rate of {arrow!r}") for arrow, rate in events.items()]
        super().__init__(scope, ending, terms)
        for arrow, change in zip(events, self._each, strict=True):
            if not change.any():
                raise InputError(f"The event {arrow!r} changes no count. Mend it, or leave it out.")
        changes, which = np.unique(self._each, axis=0, return_inverse=True)
        self.changes: Ints = changes.T
        self._which, self._arrows = which.ravel(), list(events)

    def name_of(self, change: int) -> str:
        """The arrows that make it."""
        return ", ".join(self._arrows[event] for event in np.flatnonzero(self._which == change))

    def rates(self, states: Floats) -> Floats:
        """A row for each change. The formulas are taken at their word, valid or not."""
        values = self.scope.values(states)
        rates = np.zeros((self.changes.shape[1], states.shape[1]))
        with np.errstate(all="ignore"):
            for row, term in zip(self._which, self._terms, strict=True):
                rates[row] += term(values)
        return rates

    def _demands(self, states: Floats) -> Iterator[Demand]:
        values = self.scope.values(states)
        for term, change in zip(self._terms, self._each, strict=True):
            rate = np.broadcast_to(term(values), states.shape[1])
            valid = (rate >= 0) & (rate < _FASTEST)
            for count in np.flatnonzero(change < 0):
                valid &= (rate == 0) | (states[count] >= -change[count])
            yield Demand(valid, term, values, partial(self._complaint, rate, states, change))

    def _complaint(self, rates: Floats, states: Floats, change: Ints) -> str:
        found = f"is {rates[0]:.6g} at {{}}"
        if rates[0] < 0:
            return f"{found}. A rate cannot be negative: if it should stop at 0, use max(0, …)."
        if not rates[0] < _FASTEST:
            return f"{found}. A rate must be a finite number."
        name = self.scope.counts[np.argmin(states[:, 0] + change)]
        return f"{found}, where the event would make {name} negative. It must be 0 there."

    def overflows(self, state: Floats) -> bool:
        return super().overflows(state) or bool(
            _FASTEST <= self.rates(state[:, None]).max() < np.inf
        )

    def drift(self, states: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.changes @ self.rates(states))

    def spread(self, states: Floats) -> Floats:
        squares = self.changes.T[:, :, None] * self.changes.T[:, None, :]
        return np.tensordot(self.rates(states).T, squares, 1)

    def hamiltonian(self, states: Floats) -> Callable[[Floats], Floats]:
        rates = self.rates(states)
        return lambda tilts: (
            rates * np.expm1(np.minimum(self.changes.T @ tilts, LARGEST_LOG))
        ).sum(axis=0)

    def losses(self, states: Floats) -> Iterator[Loss]:
        values = self.scope.values(states, with_errors=True)
        for term in self._terms:
            rate = term.number(values)
            yield Loss(term, relative_error(rate), largest(rate), 1.0)

    def forgets(self, start: Floats) -> bool:
        from scipy.optimize import nnls

        rates = self.rates(np.column_stack([start, start + 1, np.ceil(start / 2) + 1]))
        changes = self.changes[:, (rates > 0).any(axis=1)].astype(float)
        ways = np.vstack([np.eye(len(start)), -np.eye(len(start))])
        return bool(changes.size) and all(nnls(changes, way)[1] < _REACHED for way in ways)

    def culprit(self, state: Floats, count: int) -> Term:
        values = self.scope.values(state[:, None])
        with np.errstate(all="ignore"):
            rates = np.array([np.ravel(term(values))[0] for term in self._terms])
            gains = np.where(self._each[:, count] > 0, rates * self._each[:, count], -1)
        return self._terms[np.argmax(gains)]

    def _changed_by_terms(self) -> list[set[str]]:
        return [{self.scope.counts[i] for i in np.flatnonzero(change)} for change in self._each]
