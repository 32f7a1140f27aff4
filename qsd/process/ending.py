"""When a process is over, and in which way."""

from collections.abc import Collection
from typing import Any

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.process.scope import Scope

# The clauses that hold in an ended state.
Way = tuple[str, ...]


class Ending:
    """The rule `ends`. A state in which it has no value is neither over nor valid."""

    REACHED: Way = ("the size is reached",)

    def __init__(self, scope: Scope, rule: Any, threshold: float = np.inf) -> None:
        self._scope, self._rule, self._threshold = scope, rule, threshold
        names = scope.counts
        rule = " and ".join(f"{name} == 0" for name in names) if rule is None else rule
        self.term = scope.term(rule, "The rule for the end", using=names)
        texts = list(self.term.alternatives())
        named = [name for name in names if name in scope.sources_of(self.term)]
        # With one clause, such as A * B == 0, the ways differ by which of its counts are gone.
        by_losses = len(texts) == 1 and len(named) > 1
        texts = [f"{name} == 0" for name in named] if by_losses else texts
        self._clauses = [scope.term(text, "") for text in texts] if len(texts) > 1 else []

    @property
    def has_one_way(self) -> bool:
        """Whether all ended states count as one way of ending."""
        return not self._clauses or self._rule is None

    def stopped_at(self, size: float) -> "Ending":
        """The same, but over too once the counts add up to `size`."""
        return Ending(self._scope, self._rule, size)

    def verdicts(self, states: Floats) -> Floats:
        """1 where it is over, 0 where it goes on, and NaN where the rule has no value."""
        with np.errstate(all="ignore"):
            value = np.broadcast_to(self.term(self._scope.values(states)), states.shape[1])
        return np.where(states.sum(axis=0) >= self._threshold, 1.0, np.abs(np.sign(value)))

    def __call__(self, states: Floats) -> Bools:
        return np.asarray(self.verdicts(states) == 1)

    def ways(self, states: Floats) -> dict[Way, Bools]:
        """These ended states, sorted by the clauses that hold in them."""
        if self._threshold < np.inf:
            reached = states.sum(axis=0) >= self._threshold
            return {self.REACHED: reached, (): ~reached}
        if not self._clauses or not states.size:
            return {(): np.ones(states.shape[1], dtype=bool)} if states.size else {}
        values = self._scope.values(states)
        with np.errstate(all="ignore"):
            held = [np.broadcast_to(abs(c(values)) > 0, states.shape[1]) for c in self._clauses]
        patterns, which = np.unique(held, axis=1, return_inverse=True)
        ways = {}
        for number in reversed(range(patterns.shape[1])):
            texts = [c.text for c, on in zip(self._clauses, patterns[:, number], strict=True) if on]
            ways[tuple(texts)] = which.ravel() == number
        return ways

    def labels(self, ways: Collection[Way]) -> dict[str, list[Way]]:
        """A formula for each way, with all the ways in which that formula holds.

        If the process can end with none of the clauses, they do not divide the rule.
        """
        if () in ways:
            return {self.term.text: list(ways)}
        return {" and ".join(way): [own for own in ways if {*way} <= {*own}] for way in ways}
