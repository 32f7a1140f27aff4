"""A user's absorbing Markov chain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from qsd.arrays import Bools, Floats, Ints
from qsd.chain.errors import arithmetic_error, lost_to_rounding, require_a_digit
from qsd.chain.fate import ChainFate
from qsd.chain.given import Form, Given
from qsd.chain.inputs import checked_parts, oriented_entries
from qsd.chain.labels import Names
from qsd.chain.moments import log_variances
from qsd.chain.perturbation import Perturbation
from qsd.chain.solution import ChainSolution, exponentiated
from qsd.chain.tabular import given_of_table
from qsd.engine.arithmetic import log, unit
from qsd.engine.classes import Classes
from qsd.engine.elimination import Factors
from qsd.engine.ordering import checked_ordering
from qsd.engine.system import System, row_sums
from qsd.errors import InputError, QsdError
from qsd.formatting import LN10, printable
from qsd.memory import memory_limit
from qsd.progress import Progress, logger, report
from qsd.tables.frames import is_frame, table_of_frame

Kind = Literal["stochastic", "substochastic", "generator"]
By = Literal["rows", "columns"]
Ordering = Literal["auto", "cholmod", "scipy"]
State = int | str

# The error from rounded entries takes two solves for each absorbing state, up to this many.
_MOST_ENDS = 100


class Chain:
    """An absorbing Markov chain, solved without subtraction. Answers are found when asked for.

    Only the entries off the diagonal are used: the diagonal is what they leave, so a leak of
    1e-300 counts in full. A state is absorbing only if nothing leaves it.

    Parameters
    ----------
    matrix
        Square, dense or sparse; entry (i, j) is the step from i to j. A DataFrame is read as a
        file would be: by its labels, or as a list of edges.
    kind
        "stochastic": rows sum to 1. "substochastic": what a row lacks is absorbed.
        "generator": rates in continuous time, with rows that sum to 0.
    absorption
        For each state, the chance or rate of leaving the matrix altogether. It completes the
        rows, and is exact where 1 − row sum would be lost to rounding.
    labels
        A name for each state.
    by
        "columns" if entry (i, j) is instead the step from j to i, as in population models. By
        default it is "rows", with a warning if both would fit.
    target
        A state, or several, at which to stop. Times and chances are then those of first passage.
    normalise
        Divide each row by its sum, for counts and percentages. In a generator, set the diagonal.
    ordering
        Of a sparse elimination: "cholmod" (nested dissection; the extra of that name), "scipy"
        (minimum degree), or "auto" for the first that is installed.
    max_memory
        A limit such as "4GB". The default is 80% of what is free.

    Attributes
    ----------
    kind, labels
        As given, or as read.
    absorbing
        The absorbing states, targets included.
    read_as, warnings
        How the matrix was read, and a sentence wherever another reading would change the answers.
    """

    def __init__(
        self,
        matrix: Any,
        kind: Kind = "stochastic",
        *,
        absorption: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        by: By | None = None,
        target: State | Iterable[State] | None = None,
        normalise: bool = False,
        ordering: Ordering = "auto",
        max_memory: float | str | None = None,
    ) -> None:
        limit, form = memory_limit(max_memory), Form(kind, by, normalise)
        if is_frame(matrix):
            matrix = given_of_table(table_of_frame(matrix, entries=True), form, limit)
        given = matrix if isinstance(matrix, Given) else Given(matrix)
        if absorption is not None:
            given = replace(given, absorption=absorption)
        entries = oriented_entries(given, form, limit)
        self._names = Names(given.labels if labels is None else labels, len(entries.diagonal))
        self.kind, self.labels = kind, self._names.labels
        self._parts = checked_parts(given, entries, self._names, form)
        if target is not None:
            self._stop_at(target, given)
        parts = self._parts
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
                "absorbed. For the time to reach some state, give that as --target."
            )
        if ends.all():
            raise InputError("Every state of the chain is absorbing, so there is nothing to solve.")
        self.read_as, self.warnings = str(given.reading), tuple(given.reading.warnings)
        for warning in self.warnings:
            logger.warning(warning)

    def _stop_at(self, target: State | Iterable[State], given: Given) -> None:
        is_one = isinstance(target, str) or not isinstance(target, Iterable)
        targets: list[Any] = [target] if is_one else list(target)  # type: ignore[arg-type]
        if not targets:
            return
        states = [self._names.find(state, "target") for state in targets]
        for warning in filter(None, (self._names.rival(state, "target") for state in targets)):
            given.reading.warn(warning)
        given.reading.note(f"stopped at {self._names.several(states)}")
        self._parts = parts = self._parts.ending_at(np.array(states))
        if parts.leak.any() or np.count_nonzero(row_sums(parts.rates) == 0) > len(set(states)):
            given.reading.warn(
                "The chain can also end without reaching a target. The times run until it does "
                "one or the other."
            )

    def __len__(self) -> int:
        return len(self._parts.leak)

    def __repr__(self) -> str:
        counts = f"<Chain, {self.kind}: {len(self):,} states, {len(self.absorbing):,} absorbing>"
        return printable("\nWarning: ".join([counts, *self.warnings]))

    def _never_absorbed(self, message: str) -> QsdError:
        if self._parts.leak_doubt:
            message += f" If it leaks below rounding: {lost_to_rounding(self._parts)}"
        return InputError(message)

    def _state(self, start: State) -> int:
        state = self._names.find(start, "start")
        if warning := self._names.rival(start, "start"):
            logger.warning(warning)
        return state

    def _reachable(self, state: int) -> Bools:
        return self._classes.downstream(np.array([state]))

    def _traps(self, state: int) -> list[int]:
        """The states that this one can reach, and from which there is no absorption."""
        return [int(trap) for trap in self._trapped[self._reachable(state)[self._trapped]]]

    @cached_property
    def _system(self) -> System:
        return self._whole.part(self._transient)

    @cached_property
    def _endless(self) -> Bools:
        """The states from which absorption is not sure."""
        return self._classes.upstream(self._trapped)

    @cached_property
    def _perturbation(self) -> Perturbation | None:
        doubt = self._parts.doubt
        if doubt is None or not len(self._transient):
            return None
        return Perturbation(doubt, self._system, self._transient)

    def solve(self, start: State | None = None, *, progress: Progress = None) -> ChainSolution:
        """Find the QSD of the longest-lived class, among those that `start` can reach.

        `progress` is called with a line of text as each step begins.

        Raises
        ------
        InputError
            If a closed class that is never absorbed can be reached, or the start is absorbing.
        LimitError
            If rounding in the input leaves no digit, or memory does not suffice.
        """
        reachable = self._sure_to_end(start)
        system, among = self._system, reachable[self._transient]
        report(progress, f"Eliminating {len(system):,} states")
        rival = None if start is None else self._names.rival(start, "start")
        with system.reporting(progress):
            return ChainSolution(
                self._parts,
                system,
                self._classes.among(self._transient),
                self._transient,
                among,
                self._perturbation,
                (*self.warnings, *filter(None, [rival])),
            )

    def fate(self, start: State) -> ChainFate:
        """Follow the chain from `start`: its survival curve, and the quantiles of its time.

        It raises as `solve` does.
        """
        state, states = self._state(start), self._transient
        inside = states[self._sure_to_end(start)[states]]
        error = float(self.mean_time_errors[inside].max())
        require_a_digit(self._parts, error)
        system = self._system if len(inside) == len(states) else self._whole.part(inside)
        stay = None if self._parts.stay is None else self._parts.stay[inside]
        return ChainFate(state, system, stay, int(np.searchsorted(inside, state)), error)

    def _sure_to_end(self, start: State | None) -> Bools:
        """What a start can reach, provided that it lives and is sure to be absorbed."""
        reachable = (
            np.ones(len(self), bool) if start is None else self._reachable(self._state(start))
        )
        if (met := self._trapped[reachable[self._trapped]]).size:
            members = self._classes.members(self._classes.of[met[0]])
            raise self._never_absorbed(
                f"States {self._names.several(members.tolist())} form a closed class that is never "
                "absorbed, so the mean time is infinite. With --start, the chances of absorption "
                "still hold. Or give those states as --target."
            )
        if not reachable[self._transient].any():
            raise InputError(f"The start, {start}, is absorbing. Give a state that is still alive.")
        return reachable

    def _by_state(self, logs: Floats) -> Floats:
        """log₁₀ of a time's moment: none from an absorbing state, endless where it is not sure."""
        result = np.full(len(self), -np.inf)
        result[self._transient] = logs / LN10
        result[self._endless] = np.inf
        return result

    def _arithmetic_error(self, log_chance: float = 0.0) -> float:
        longest = float(self._system.log_times.max()) if len(self._transient) else 0.0
        return arithmetic_error(self._parts, max(len(self._transient), 1), longest, log_chance)

    def _errors(self, rounded: Floats | float) -> Floats:
        """By state, from those that rounded entries bring to the transient ones."""
        result = np.zeros(len(self))
        result[self._transient] = self._arithmetic_error() + rounded
        return result

    @cached_property
    def mean_time_errors(self) -> Floats:
        """A bound on the relative error of each mean time."""
        errors = self._errors(self._perturbation.of_times() if self._perturbation else 0.0)
        return np.where(self._endless, 0.0, errors)

    @cached_property
    def _variance_errors(self) -> Floats:
        if self._perturbation is None:
            return 100 * self.mean_time_errors
        return self._errors(self._perturbation.of_variances(self._log_variances))

    def _chance_errors(self, end: int) -> Floats:
        """Of the chance of this end, from each state."""
        if self._perturbation is None:
            return self._errors(0.0)
        if len(self.absorbing) > _MOST_ENDS:
            return self._errors(self._perturbation.of_any_chance())
        return self._errors(self._perturbation.of_chances(self._ending_in(end)))

    @cached_property
    def _worst_errors(self) -> Floats:
        """Of the mean time or of any chance, from each state."""
        ends = self.absorbing[: _MOST_ENDS if self._perturbation else 1].tolist()
        return np.asarray(np.max([self.mean_time_errors, *map(self._chance_errors, ends)], axis=0))

    @property
    def rel_error(self) -> float:
        """A bound on the relative error of every mean time and probability."""
        return max(self._arithmetic_error(), float(self._worst_errors.max()))

    @cached_property
    def log10_mean_times(self) -> Floats:
        """log₁₀ of `mean_times`, which holds past the range of a float."""
        require_a_digit(self._parts, float(self.mean_time_errors.max()))
        return self._by_state(self._system.log_times if len(self._transient) else np.zeros(0))

    @property
    def mean_times(self) -> Floats:
        """The mean time to absorption from each state; infinite where absorption is not sure."""
        return exponentiated(self.log10_mean_times)

    @cached_property
    def _log_variances(self) -> Floats:
        stay = None if self._parts.stay is None else self._parts.stay[self._transient]
        return log_variances(self._system, stay)

    @cached_property
    def log10_time_variances(self) -> Floats:
        """log₁₀ of `time_variances`."""
        if np.isinf(self.log10_mean_times).all():
            return self.log10_mean_times
        return self._by_state(self._log_variances)

    @property
    def time_variances(self) -> Floats:
        """The variance of the time to absorption from each state."""
        return exponentiated(self.log10_time_variances)

    def log10_absorption_probabilities(self, start: State | None = None) -> Floats:
        """Return log₁₀ of `absorption_probabilities`."""
        if start is not None:
            logs = self._ends_from(self._state(start))
        else:
            logs = (
                np.array([self._ending_in(end) for end in self.absorbing]).reshape(-1, len(self)).T
            )
        self._arithmetic_error(float(logs.min(where=logs > -np.inf, initial=0.0)))
        return logs / LN10

    def absorption_probabilities(self, start: State | None = None) -> Floats:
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
