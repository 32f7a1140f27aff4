"""A user's absorbing Markov chain."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from qsd.arrays import Bools, Floats, Ints
from qsd.chain.inputs import Parts, checked_parts
from qsd.chain.moments import log_variances
from qsd.chain.solution import ChainSolution, exponentiated, lost_to_rounding, rounding_error
from qsd.checks import count
from qsd.engine.arithmetic import log, unit
from qsd.engine.classes import Classes
from qsd.engine.elimination import Factors
from qsd.engine.ordering import checked_ordering
from qsd.engine.system import System, row_sums
from qsd.errors import InputError, QsdError
from qsd.formatting import LN10
from qsd.memory import memory_limit

Kind = Literal["stochastic", "substochastic", "generator"]
Ordering = Literal["auto", "cholmod", "scipy"]


class Chain:
    """An absorbing Markov chain, solved without subtraction. Answers are found when asked for.

    Only the entries off the diagonal are used: the diagonal is what they leave, so a leak of
    1e-300 counts in full. A state is absorbing only if nothing leaves it.

    Parameters
    ----------
    matrix
        Square, dense or sparse; entry (i, j) is the step from i to j.
    kind
        "stochastic": rows sum to 1. "substochastic": what a row lacks is absorbed.
        "generator": rates in continuous time, with rows that sum to 0.
    absorption
        For each state, the chance or rate of leaving the matrix altogether. It completes the
        rows, and is exact where 1 − row sum would be lost to rounding.
    labels
        A name for each state.
    ordering
        Of a sparse elimination: "cholmod" (nested dissection; the extra of that name), "scipy"
        (minimum degree), or "auto" for the first that is installed.
    max_memory
        A limit such as "4GB". The default is 80% of what is free.

    Attributes
    ----------
    kind, labels
        As given.
    absorbing
        The absorbing states.
    """

    def __init__(
        self,
        matrix: Any,
        kind: Kind = "stochastic",
        *,
        absorption: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        ordering: Ordering = "auto",
        max_memory: float | str | None = None,
    ) -> None:
        limit = memory_limit(max_memory)
        parts = (
            matrix if isinstance(matrix, Parts) else checked_parts(matrix, kind, absorption, limit)
        )
        self._parts, self.kind = parts, kind
        self.labels = None if labels is None else tuple(map(str, labels))
        if self.labels is not None and not len(set(self.labels)) == len(self.labels) == len(self):
            raise InputError(f"The chain needs {len(self)} different labels, one for each state.")
        self._whole = System(parts.rates, parts.leak, checked_ordering(ordering), limit)
        self._classes = Classes(parts.rates)
        closed = self._classes.closed(parts.leak > 0)
        ends = row_sums(parts.rates) + parts.leak == 0
        self.absorbing: Ints = np.flatnonzero(ends)
        self._trapped = np.flatnonzero(closed & ~ends)
        self._transient = np.flatnonzero(~closed)
        if not len(self.absorbing) and not parts.leak.any():
            raise self._never_absorbed(
                "The chain has no absorbing state: something leaves every state, so it is never "
                "absorbed. Make the row of each end state that of the identity (all zeros in a "
                "generator)."
            )
        if ends.all():
            raise InputError("Every state of the chain is absorbing, so there is nothing to solve.")

    def __len__(self) -> int:
        return len(self._parts.leak)

    def __repr__(self) -> str:
        return f"<Chain, {self.kind}: {len(self):,} states, {len(self.absorbing):,} absorbing>"

    def _never_absorbed(self, message: str) -> QsdError:
        if self._parts.leak_doubt:
            message += f" If it leaks below rounding: {lost_to_rounding(self._parts)}"
        return InputError(message)

    def _state(self, start: int | str) -> int:
        if isinstance(start, str):
            if self.labels is None or start not in self.labels:
                raise InputError(f"No state is labelled {start!r}. Give its number, from 0.")
            return self.labels.index(start)
        return count(
            "The start, which as a number counts states from 0,", start, high=len(self) - 1
        )

    def _reachable(self, state: int) -> Bools:
        return self._classes.downstream(np.array([state]))

    @cached_property
    def _system(self) -> System:
        return self._whole.part(self._transient)

    @cached_property
    def _endless(self) -> Bools:
        """The states from which absorption is not sure."""
        return self._classes.upstream(self._trapped)

    def solve(self, start: int | str | None = None) -> ChainSolution:
        """Find the QSD of the longest-lived class, among those that `start` can reach.

        Raises
        ------
        InputError
            If a closed class that is never absorbed can be reached, or the start is absorbing.
        LimitError
            If rounding in the input leaves no digit, or memory does not suffice.
        """
        reachable = (
            np.ones(len(self), bool) if start is None else self._reachable(self._state(start))
        )
        if (met := self._trapped[reachable[self._trapped]]).size:
            members = self._classes.members(self._classes.of[met[0]])
            listed = ", ".join(map(str, members[:6])) + ", …" * (len(members) > 6)
            raise self._never_absorbed(
                f"States {listed} (from 0) form a closed class that is never absorbed, so the mean "
                "time is infinite. Give a start that cannot reach it, or merge it into one "
                "absorbing state."
            )
        if not reachable[self._transient].any():
            raise InputError(f"The start, {start}, is absorbing. Give a state that is still alive.")
        classes = self._classes.among(self._transient)
        return ChainSolution(
            self._parts, self._system, classes, self._transient, reachable[self._transient]
        )

    def _by_state(self, logs: Floats) -> Floats:
        """log₁₀ of a time's moment: none from an absorbing state, endless where it is not sure."""
        result = np.full(len(self), -np.inf)
        result[self._transient] = logs / LN10
        result[self._endless] = np.inf
        return result

    @cached_property
    def rel_error(self) -> float:
        """A first-order bound on the relative error of the mean times and the probabilities."""
        longest = float(self._system.log_times.max()) if len(self._transient) else 0.0
        return rounding_error(self._parts, len(self._transient), longest)

    @cached_property
    def log10_mean_times(self) -> Floats:
        """log₁₀ of `mean_times`, which holds past the range of a float."""
        self.rel_error  # noqa: B018  (refuses if no digit holds)
        return self._by_state(self._system.log_times if len(self._transient) else np.zeros(0))

    @property
    def mean_times(self) -> Floats:
        """The mean time to absorption from each state; infinite where absorption is not sure."""
        return exponentiated(self.log10_mean_times)

    @cached_property
    def log10_time_variances(self) -> Floats:
        """log₁₀ of `time_variances`."""
        if np.isinf(self.log10_mean_times).all():
            return self.log10_mean_times
        stay = None if self._parts.stay is None else self._parts.stay[self._transient]
        return self._by_state(log_variances(self._system, stay))

    @property
    def time_variances(self) -> Floats:
        """The variance of the time to absorption from each state."""
        return exponentiated(self.log10_time_variances)

    def log10_absorption_probabilities(self, start: int | str | None = None) -> Floats:
        """Return log₁₀ of `absorption_probabilities`."""
        self.rel_error  # noqa: B018
        if start is not None:
            return self._ends_from(self._state(start)) / LN10
        columns = [self._ending_in(state) for state in self.absorbing]
        return np.array(columns).reshape(-1, len(self)).T / LN10

    def absorption_probabilities(self, start: int | str | None = None) -> Floats:
        """Return the chance of ending in each of the `absorbing` states.

        With no start there is a row for every state. What is missing from a sum of 1 leaks out of
        the matrix, or is caught in a closed class.
        """
        return exponentiated(self.log10_absorption_probabilities(start))

    def _entries(self, state: int) -> Floats:
        """log of the rates from the transient states into an absorbing one."""
        return log((self._parts.rates @ np.exp(unit(len(self), state)))[self._transient])

    def _ending_in(self, state: int) -> Floats:
        result = unit(len(self), state)
        if len(self._transient):
            result[self._transient] = self._system.exactly(
                lambda factors: factors.right(self._entries(state)),
                lambda: self._classes.upstream(np.array([state]))[self._transient],
            )
        return np.asarray(np.minimum(result, 0.0))

    def _ends_from(self, state: int) -> Floats:
        if state not in self._transient or not len(self.absorbing):
            return np.where(self.absorbing == state, 0.0, -np.inf)
        source = unit(len(self), state)[self._transient]
        entries = csc_array(self._parts.rates[:, self.absorbing][self._transient])
        entered = np.flatnonzero(np.diff(entries.indptr))

        def solve(factors: Factors) -> Floats:
            flows = factors.left(source)[entries.indices] + log(entries.data)
            result = np.full(len(self.absorbing), -np.inf)
            result[entered] = np.logaddexp.reduceat(flows, entries.indptr[entered])
            return np.asarray(np.minimum(result, 0.0))

        return self._system.exactly(solve, lambda: self._reachable(state)[self.absorbing])
