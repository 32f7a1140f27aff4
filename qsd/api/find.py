"""`qsd.find` and `qsd.cost_for_lifetime`: how much of a parameter is enough."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from qsd.arrays import checked_times
from qsd.checks import number, positive
from qsd.errors import InputError, LimitError, advice_for
from qsd.formatting import LN10, Summarised, plus_minus, rounded_up
from qsd.inverse.closing import JUMP
from qsd.inverse.outcomes import MeanTime, Outcome, Survival
from qsd.inverse.search import Found, Search
from qsd.inverse.trials import ROUGH, Trials
from qsd.inverse.walk import End
from qsd.model.model import Model, checked_model
from qsd.population import Population, Start, checked_population
from qsd.progress import logger
from qsd.solver.settings import Settings

# The best that can be done is solved to this.
_BEST_RTOL = 1e-6
# A value misses its tolerance if its error is so many times that. At a jump it is twice.
_LOOSE = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Finding(Summarised):
    """The value of a parameter that was sought.

    Attributes
    ----------
    name
        The parameter.
    value, error
        Its value, and the distance within which solves on either side confirm it. Both are None if
        no value gives what was asked. If only whole numbers are valid, it is the one that just
        suffices, and the error is 0.
    best_value
        The same as `value`; if there is none, the value that comes nearest.
    log10_tau, survival
        What `best_value` gives: whichever was sought. The other is None.
    model
        The model with `best_value`.
    searched
        The least and the greatest value that was solved.
    warnings
        Why there is no value, or what qualifies it; usually none.
    """

    name: str
    value: float | None
    error: float | None
    best_value: float
    log10_tau: float | None
    survival: float | None
    model: Population
    searched: tuple[float, float]
    warnings: tuple[str, ...]
    _texts: tuple[str, str] = field(repr=False)  # what was sought, and the outcome

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield "Model", self.model._headline()
        yield "Sought", self._texts[0]
        if self.value is None or self.error is None:
            yield self.name, "none"
            yield "Best", f"{self._texts[1]}, at {self.name} = {self.best_value:.6g}"
        else:
            yield self.name, plus_minus(self.value, self.error)
            yield "There", self._texts[1]
        yield from (("Warning", text) for text in self.warnings)


def find(
    model: Population,
    name: str,
    *,
    tau: float | None = None,
    survival: float | None = None,
    generations: float | None = None,
    start: Start | Literal["qsd"] | None = None,
    maximise: bool = False,
    between: Sequence[float] | None = None,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Finding:
    """Find the value of a parameter that gives a lifetime or a chance of survival, or the longest.

    The search goes outwards from the model's own value, and takes some 10 to 30 solves. If several
    values would do, it gives the first that it meets.

    Parameters
    ----------
    name
        The parameter to vary.
    tau
        The E[τ] wanted, from the QSD.
    survival, generations, start
        Or the chance wanted of being alive at that time, from a start as in `fate`.
    maximise
        Or the greatest E[τ]; with `generations`, the greatest chance of survival.
    between
        The least and the greatest value to try. All of such a range is searched.
    rtol
        The relative error of the value, from 1e-9 to 0.1. A maximum is level, so that its place
        holds to fewer digits.
    max_memory, progress
        As in `solve`.
    """
    rtol = number("rtol", rtol, 1e-9, 0.1)
    settings = Settings.checked(ROUGH, "auto", max_memory, progress)
    origin = checked_population(model)._named([name])[name]
    if (tau is not None) + (survival is not None) + bool(maximise) != 1:
        raise InputError(
            "Say what to find: one of --tau, --survival and --maximise (in Python, tau, survival "
            "and maximise)."
        )
    outcome = _outcome(model, tau, survival, generations, start)
    wanted = _wanted(model, tau, survival)
    goal, bounds = math.inf if wanted is None else outcome.level(wanted), _bounds(name, between)
    trials = Trials(model, name, outcome, settings)
    search = Search(trials, goal, min(max(origin, bounds[0]), bounds[1]), bounds, rtol)
    with advice_for(rtol):
        found = search.maximum() if maximise else search.goal()
    sought = f"the {name} at which {outcome.name} is " + (
        f"{wanted:.12g}" if wanted else "greatest"
    )
    return _finding(trials, found, sought, None if maximise else rtol)


def _outcome(
    model: Population, tau: object, survival: object, generations: object, start: object
) -> Outcome:
    if generations is None and survival is not None:
        raise InputError("A chance of survival needs the time to survive: give --generations T.")
    if generations is None or tau is not None:
        if start is not None or generations is not None:
            raise InputError(
                "E[τ] is from the QSD, and takes no start or time. For a chance of survival from a "
                "start, give --survival P and --generations T."
            )
        return MeanTime()
    time = checked_times("generations", positive("generations", generations), model._continuous)
    begin = model._begin(start)
    # What a user leaves out of a start may depend on the parameter.
    return Survival(float(time), begin if isinstance(begin, str) else start)


def _wanted(model: Population, tau: object, survival: object) -> float | None:
    if tau is not None:
        return positive("tau", tau) if model._continuous else number("tau", tau, low=1)
    chance = None if survival is None else number("survival", survival)
    if chance is not None and not 1e-100 <= chance < 1:
        raise InputError(f"survival must be a chance between 0 and 1, like 0.95, not {chance:g}.")
    return chance


def _bounds(name: str, between: object) -> tuple[float, float]:
    if between is None:
        return -math.inf, math.inf
    try:
        low, high = between  # type: ignore[misc]
    except (TypeError, ValueError):
        raise InputError(f"between must be two values of {name}, not {between!r:.60}.") from None
    low, high = (number(f"A bound on {name}", bound) for bound in (low, high))  # type: ignore[has-type]
    if not low < high:
        raise InputError(f"The bounds on {name} must rise, not go from {low:g} to {high:g}.")
    return low, high


def _finding(trials: Trials, found: Found, sought: str, rtol: float | None) -> Finding:
    name, outcome, point = trials.name, trials.outcome, found.point
    try:
        level = trials(found.best, _BEST_RTOL)
    except LimitError:
        level = trials(found.best)
    searched = min(trials.levels), max(trials.levels)
    there = f"{outcome.name} is {outcome.text(level)}"
    warnings = list(level.warnings)
    if point is None:
        tried = f"from {searched[0]:.6g} to {searched[1]:.6g}"
        start = f"No {name} {tried} gives that." if rtol else f"There is no peak {tried}."
        why = f", and {found.end.value}" if found.end else ""
        warnings += [f"{start} At {name} = {found.best:.6g} {there}{why}.", *found.failures]
    elif found.end is End.BOUND:
        warnings += [f"The best {name} is at the end of its range.", *found.failures]
    elif rtol and point.error > _LOOSE * rtol * abs(point.value):
        warnings.append(
            f"Here {outcome.name} changes so little that {name} holds only to "
            f"±{rounded_up(point.error)}."
        )
    elif rtol and point.error:
        near = [own for x, own in trials.levels.items() if abs(x - point.value) < 1.5 * point.error]
        if max(near).value - min(near).value > JUMP + 1e4 * rtol:
            warnings.append(
                f"No {name} gives just that: here {outcome.name} jumps from "
                f"{outcome.text(min(near))} to {outcome.text(max(near))}."
            )
    for warning in warnings:
        logger.warning(warning)
    is_time = isinstance(outcome, MeanTime)
    return Finding(
        name=name,
        value=None if point is None else point.value,
        error=None if point is None else point.error,
        best_value=found.best,
        log10_tau=level.value / LN10 if is_time else None,
        survival=None if is_time else outcome.plain(level.value),
        model=trials.model._with({name: found.best}),
        searched=searched,
        warnings=tuple(warnings),
        _texts=(sought, there),
    )


def cost_for_lifetime(
    model: Model,
    lifetime: float,
    *,
    rtol: float = 1e-4,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> float | None:
    """Return the least cost w at which E[τ], from the QSD, is at least `lifetime` generations.

    It is `find` for w, from 0 upwards. The model's own w is ignored.

    Parameters
    ----------
    rtol
        The relative error of w, from 1e-8 to 0.1. Solves on either side confirm it.
    max_memory, progress
        As for `solve`.

    Returns
    -------
    float or None
        0 if the population lives that long with no cooperation, and None if no cost is enough.
    """
    goal, rtol = math.log(number("The lifetime", lifetime, low=1)), number("rtol", rtol, 1e-8, 0.1)
    settings = Settings.checked(rtol, "auto", max_memory, progress)
    trials = Trials(checked_model(model), "w", MeanTime(), settings)
    if trials.side(0.0, goal) >= 0:
        return 0.0
    if (point := Search(trials, goal, 0.0, (0.0, 1.0), rtol).goal().point) is None:
        return None
    if point.error > _LOOSE * rtol * point.value:
        raise LimitError(
            f"E[τ] changes too little near w = {point.value:.3g} to fix the cost to {rtol:g}. "
            "Raise rtol."
        )
    return point.value
