"""How each kind of model is solved. The verbs ask here, and so are written once for both kinds.

Each method loads only the numerics that it needs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from qsd.checks import count
from qsd.errors import InputError, LimitError, advice_for
from qsd.model.model import Model
from qsd.population import Below, Population, State, checked_population, is_process
from qsd.process.process import Process
from qsd.progress import Progress, logger
from qsd.solver.settings import Settings

if TYPE_CHECKING:
    from qsd.deviations.theory import Theory
    from qsd.lattice.matrix import TransitionMatrix
    from qsd.solver.course import Course, Future
    from qsd.solver.response import Judge, Linearised
    from qsd.solver.result import Result

# A plain decline from any size takes less than so many times E[τ]: about the logarithm of the size.
_OUTLIVING = 50.0


class Methods(ABC):
    """Those of one model. A `start` is as the user gave it."""

    @abstractmethod
    def solve(self, start: object, settings: Settings, tails: bool) -> "Result": ...

    @abstractmethod
    def reopened(self, start: State, settings: Settings, tails: bool) -> "Result":
        """The QSD and E[τ] again, with nothing left out that the time from the start may use."""

    @abstractmethod
    def future(self, start: object, settings: Settings, below: Below = None) -> "Future":
        """The start may be "qsd". The threshold has been checked."""

    @abstractmethod
    def linearised(self, settings: Settings, judge: "Judge") -> "Linearised":
        """A solve, with how it responds. Successive chains must agree on what `judge` gives."""

    @abstractmethod
    def matrix(self, n_max: int | None, cutoff: float, limit: float) -> "TransitionMatrix": ...

    @abstractmethod
    def theory(self) -> "Theory":
        """What the limit of large sizes says."""

    @abstractmethod
    def sizes(self, theory: "Theory") -> tuple[float, ...]:
        """Those at which a fit solves by default."""


@dataclass
class _OnGrids(Methods):
    """The paper's model, by quadrature."""

    model: Model

    def solve(self, start: object, settings: Settings, tails: bool) -> "Result":
        from qsd.solver.solve import solve_model

        state = None if start is None else self.model._state(start)
        return solve_model(self.model, state, settings, tails)

    def reopened(self, start: State, settings: Settings, tails: bool) -> "Result":
        return self.solve(start, settings, tails=True)  # which prunes no node

    def future(self, start: object, settings: Settings, below: Below = None) -> "Future":
        from qsd.lattice.domain import Domain
        from qsd.solver.fate import ModelFuture, ModelQsdFuture

        if isinstance(below, Mapping):
            raise InputError(
                "In the paper's model the threshold is on the size N, as in --below 10. For one "
                "type alone, write the model as a process."
            )
        whole = Domain(self.model, floor=below or 1)
        if not isinstance(self.model._begin(start), str):
            return ModelFuture(whole, self.model._state(start), settings)
        if whole.floor >= whole.wall:
            raise InputError(f"No population of {below} or more has offspring, so there is no QSD.")
        return ModelQsdFuture(whole, settings)

    def linearised(self, settings: Settings, judge: "Judge") -> "Linearised":
        from qsd.solver.linearise import linearise

        return linearise(self.model, settings, judge)

    def matrix(self, n_max: int | None, cutoff: float, limit: float) -> "TransitionMatrix":
        from qsd.lattice.matrix import model_matrix

        if n_max is None:
            raise InputError("Give the largest population size, as --n-max (n_max in Python).")
        return model_matrix(self.model, n_max, cutoff, limit)

    def theory(self) -> "Theory":
        from qsd.deviations.theory import theory_of

        return theory_of(self.model)

    def sizes(self, theory: "Theory") -> tuple[float, ...]:
        from qsd.deviations.theory import chosen_Ks

        return chosen_Ks(self.model, theory)


@dataclass
class _OnRegions(Methods):
    """A process, by truncation."""

    process: Process

    def solve(self, start: object, settings: Settings, tails: bool) -> "Result":
        from qsd.truncation.solve import solve

        if settings.method == "quadrature":
            raise InputError("Quadrature is only for the paper's model. Leave out --method.")
        state = self.process._state(start)
        result = solve(self.process, state, settings, tails)
        for warning in result.warnings:
            logger.warning(warning)
        if start is None:
            return result
        future = self.future(start, settings)
        future.warnings = result.warnings
        return _with_time(result, state, future)

    def reopened(self, start: State, settings: Settings, tails: bool) -> "Result":
        from qsd.truncation.fate import ProcessFuture

        future = ProcessFuture(self.process, start, settings)
        result = future.slowest_mode(tails)
        future.warn(result.warnings)
        return _with_time(result, start, future)

    def future(self, start: object, settings: Settings, below: Below = None) -> "Future":
        from qsd.truncation.fate import ProcessFuture, ProcessQsdFuture, settled_above

        process, state = self.process, self.process._begin(start)
        if below is not None:
            process = process._stopped(
                below, settled_above(process, below, settings) if isinstance(state, str) else state
            )
        if isinstance(state, str):
            return ProcessQsdFuture(process, settings)
        return ProcessFuture(process, state, settings)

    def linearised(self, settings: Settings, judge: "Judge") -> "Linearised":
        from qsd.truncation.linearise import linearise

        return linearise(self.process, settings)

    def matrix(self, n_max: int | None, cutoff: float, limit: float) -> "TransitionMatrix":
        from qsd.truncation.matrix import process_matrix

        return process_matrix(self.process, n_max, cutoff, limit)

    def theory(self) -> "Theory":
        from qsd.deviations.one_count import process_theory

        return process_theory(self.process)

    def sizes(self, theory: "Theory") -> tuple[float, ...]:
        from qsd.deviations.one_count import chosen_sizes

        return chosen_sizes(self.process, theory)


def _with_time(result: "Result", start: State, future: "Future") -> "Result":
    log10_time, error = future.mean_time()
    budget = dict(result.error_budget)
    budget["truncation"] += max(error - result.rel_error, 0.0)
    return replace(
        result,
        start=start,
        log10_time_from_start=log10_time,
        rel_error=sum(budget.values()),
        error_budget=budget,
        warnings=future.warnings,
    )


def _log10_excess(result: "Result") -> float:
    """Of the mean time from the start over E[τ]."""
    time = result.log10_time_from_start
    return -math.inf if time is None else time - result.log10_tau


def _reconciled(methods: Methods, result: "Result", settings: Settings, tails: bool) -> "Result":
    """A start that far outlives the QSD has a long way to go, or else has found a missed well.

    Among n states no mean time exceeds the trace of (I − Q)⁻¹, which is at most n E[τ].
    """
    if (start := result.start) is None or _log10_excess(result) < math.log10(_OUTLIVING):
        return result
    result = methods.reopened(start, settings, tails)
    log10_states = len(start) * math.log10(max(result.cap, sum(start)) + 1)
    if _log10_excess(result) > log10_states + math.log10(_OUTLIVING):
        raise LimitError(
            f"The mean time from the start, 1e{result.log10_time_from_start:.0f}, contradicts "
            f"E[τ] = 1e{result.log10_tau:.0f}: a longer-lived region exists, and was not found. "
            "qsd fate gives the time from the start alone."
        )
    note = "The start far outlives the QSD, so the search was repeated with all that it needs."
    return replace(result, _history=(note, *result._history))


def methods_of(model: object) -> Methods:
    if isinstance(model, Model):
        return _OnGrids(model)
    if isinstance(model, Process):
        return _OnRegions(model)
    checked_population(model)
    raise InputError("A saved solution holds no Python code. Use the original process.")


def model_from(description: Mapping[str, Any]) -> Population:
    """The model whose `to_dict` this is."""
    return (Process if is_process(description) else Model).from_dict(description)


def solve(
    model: Population,
    *,
    rtol: float = 1e-6,
    start: object = None,
    method: str = "auto",
    max_memory: float | str | None = None,
    tails: bool = False,
    progress: Progress = None,
) -> "Result":
    """`qsd.solve`, without the means to save or plot the result."""
    methods, settings = methods_of(model), Settings.checked(rtol, method, max_memory, progress)
    with advice_for(rtol):
        return _reconciled(methods, methods.solve(start, settings, tails), settings, tails)


def fate(model: Population, start: object, settings: Settings, below: object = None) -> "Course":
    """`qsd.fate`, without the means to plot the result."""
    from qsd.solver.course import Course

    methods, begin = methods_of(model), model._begin(start)
    threshold = None if below is None else _threshold(model, below, begin)
    with advice_for(settings.rtol):
        future = methods.future(begin, settings, threshold)
    return Course(model, begin, threshold, settings.rtol, future)


def _threshold(model: Population, below: object, start: State | str) -> int | dict[str, int]:
    named = isinstance(below, Mapping)
    given = below if isinstance(below, Mapping) else {"": below}
    if named and not (given and given.keys() <= set(model._counts)):
        raise InputError(
            f"A threshold is on some of {', '.join(model._counts)}, not {below!r:.60}."
        )
    sizes = {name: count("The threshold", size, low=1) for name, size in given.items()}
    threshold = sizes if named else sizes[""]
    if not isinstance(start, str) and model._is_under(threshold, start):
        raise InputError(
            f"The start, {model._place(start)}, already has {model._under(threshold)}. Lower the "
            "threshold, or start higher."
        )
    return threshold
