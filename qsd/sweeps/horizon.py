"""Survival to a time T, which a sweep can record beside E[τ]."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qsd.checks import number
from qsd.errors import InputError, QsdError
from qsd.methods import fate, model_from
from qsd.model.model import Model
from qsd.population import QSD, Population, is_qsd
from qsd.solver.settings import Settings
from qsd.solver.stationary import StationarySurvival

if TYPE_CHECKING:
    from qsd.solver.result import Result

# A chance whose log is below this is given as 0, before a float starts to lose its digits.
_LOG_FAINTEST = -700.0


class Alive(NamedTuple):
    """P(τ > T), its relative error, and what qualifies them."""

    chance: float
    error: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Horizon:
    """A time, and a start: `QSD`, or counts by name. A process supplies the counts not named."""

    time: float
    start: str | Mapping[str, int]

    @property
    def origin(self) -> str:
        """The start as one cell of a table: "qsd", like "C=5 D=5", or "own" if none is named."""
        if isinstance(self.start, str):
            return self.start
        return " ".join(f"{name}={n}" for name, n in self.start.items()) or "own"

    def place(self, model: Population) -> str:
        """The start in words."""
        if isinstance(self.start, str):
            return "the QSD"
        named = ", ".join(f"{name} = {n}" for name, n in self.start.items())
        if len(self.start) == len(model._counts):
            return named
        return f"its own start with {named}" if named else "its own start"

    def at(self, parameters: Mapping[str, Any]) -> "Horizon":
        """With every count of the start at one point, unless that point refuses it."""
        if self.start != QSD:
            with suppress(QsdError):
                model = model_from(parameters)
                state = model._state(self.start)
                return replace(self, start=dict(zip(model._counts, state, strict=True)))
        return self

    def alive(self, solution: "Result", memory: float | None) -> Alive:
        """For the model of this solution."""
        warnings: tuple[str, ...] = ()
        if self.start == QSD:
            survival: Any = StationarySurvival(solution, np.array(solution.mean))
        else:
            settings = Settings.checked(solution.rtol, max_memory=memory)
            course = fate(solution.model, self.start, settings)
            survival, warnings = course._survival, course.warnings
        times = np.array([self.time])
        if (log_chance := float(survival(times)[0][0])) < _LOG_FAINTEST:
            return Alive(0.0, math.inf, warnings)
        return Alive(math.exp(log_chance), float(survival.errors(times)[0][0]), warnings)


def checked_horizon(
    model: Population, axes: Mapping[str, tuple[float, ...]], generations: object, start: object
) -> Horizon | None:
    """What a user asked for, which is None without a time."""
    if generations is None:
        if start is not None:
            raise InputError(
                "A sweep uses a start only for survival to a time. Give --generations T too "
                "(generations=T in Python)."
            )
        return None
    time = number("The time to survive to", generations, low=0) + 0.0
    if not (model._continuous or time.is_integer()):
        raise InputError(f"The number of generations must be whole, not {time:.12g}.")
    if is_qsd(start):
        return Horizon(time, QSD)
    if isinstance(start, str):
        raise InputError(f'A start is "{QSD}", or counts in order or by name, not {start!r:.60}.')
    if start is None:
        if isinstance(model, Model):
            raise InputError(
                "This model has no start of its own. Give --start C,D or --start qsd "
                '(start=(C, D) or start="qsd" in Python).'
            )
        return Horizon(time, {})
    if isinstance(start, Iterable) and not isinstance(start, Mapping):
        start = list(start) if getattr(start, "ndim", 1) else start
    counts = dict(zip(model._counts, _state_somewhere(model, axes, start), strict=True))
    if isinstance(start, Mapping) and not isinstance(model, Model):
        counts = {name: n for name, n in counts.items() if name in start}
    return Horizon(time, counts)


def _state_somewhere(
    model: Population, axes: Mapping[str, tuple[float, ...]], start: object
) -> tuple[int, ...]:
    """A start need not suit values that the sweep replaces, if a corner of the grid takes it."""
    try:
        return model._state(start)
    except InputError:
        for corner in product(*({min(values), max(values)} for values in axes.values())):
            with suppress(QsdError):
                parameters = model._changed(dict(zip(axes, corner, strict=True)))
                return model_from(parameters)._state(start)
        raise
