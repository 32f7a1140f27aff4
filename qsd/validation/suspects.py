"""The search, after a rejection, for a usual mistake that would explain the data.

A mistake is named only if the data would pass under it, and if no other explains them far better.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from qsd.errors import QsdError
from qsd.formatting import rounded
from qsd.model.model import Model
from qsd.population import Population
from qsd.progress import Progress
from qsd.validation.budget import Budget, OutOfTime
from qsd.validation.slips import slipped_models
from qsd.validation.verdict import Suspect

# Each new model may need a solve, so the search stops after this much processor time.
SECONDS = 60.0
# In log likelihood: what a fitted parameter must gain to rank ahead of a mistake with none, how
# far behind the best a suspect may be, and what any must gain over the model as stated.
_PRICE_OF_FITTING = 3.0
_FAR_BEHIND = 5.0
_LEAST_GAIN = 2.0
# Each parameter's bounds, and the least first step of a search along it.
_PARAMETERS = {
    "K": (1e-9, math.inf, 0.0),
    "r": (-1.0, math.inf, 1e-3),
    "cK": (0.0, math.inf, 1e-3),
    "w": (0.0, 1.0, 1e-3),
    "R": (1.0, math.inf, 0.0),
    "u": (0.0, 1.0, 1e-5),
    "u_CD": (0.0, 1.0, 1e-5),
    "u_DC": (0.0, 1.0, 1e-5),
}
_FIRST_STEP, _GROWTH, _MOST_STEPS = 0.1, 3.0, 9
_MOST_FACTORS = 6
_FIT_TOLERANCE = 1e-4  # of the bracket's width
_HOPELESS = -1e150

NO_SUSPECT = "None of the usual mistakes that were tried explains the data alone."
SWAPPED = Suspect("C and D swapped", "the columns x_C and x_D are swapped", None)


def missing_deaths(expected: float) -> Suspect:
    explanation = (
        f"no run reaches (0, 0), though about {expected:.0f} should have: runs that died, or their "
        "last rows, were left out"
    )
    return Suspect("extinctions missing", explanation, None)


class Hypothesis(NamedTuple):
    """An account of how the data arose: how likely it makes them, and a way to test it."""

    log_likelihood: float
    p_value: Callable[[], float]


class Search:
    """Gathers suspects, given the hypothesis that any model makes."""

    def __init__(self, model: Population, alpha: float, progress: Progress) -> None:
        self._model, self._alpha = model, alpha
        self.tick = Budget(SECONDS, progress, "Looking for the mistake")
        self._found: list[tuple[float, Suspect, Hypothesis]] = []
        self._untried: list[str] = []

    def consider(
        self, mistake: str, explanation: str, hypothesis: Callable[[], Hypothesis]
    ) -> None:
        """Add a mistake that has no free parameter."""
        try:
            self.tick(mistake)
            tried = hypothesis()
        except (OutOfTime, QsdError):
            self._untried.append(mistake)
        else:
            self._found.append((tried.log_likelihood, Suspect(mistake, explanation, None), tried))

    def consider_models(self, hypothesis: Callable[[Any], Hypothesis], stated: float) -> None:
        """Add the mistakes that amount to another model; `stated` is the right one's likelihood."""
        model = self._model
        is_paper = isinstance(model, Model)
        for slip, other in slipped_models(model).items() if isinstance(model, Model) else ():
            self.consider(slip.mistake, slip.explanation, partial(hypothesis, other))
        for name, value in (model.to_dict() if is_paper else model._variables()).items():
            if (is_paper and name not in _PARAMETERS) or not isinstance(value, float):
                continue
            try:
                best, error, tried = self._fit(name, value, hypothesis, stated)
            except OutOfTime:
                self._untried.append(f"a wrong {name}")
                continue
            if tried is not None:
                shown = rounded(best, min(error / abs(best), 1.0) / 10) if best else "0"
                explanation = f"{name} is about {shown}, not {value:.12g}"
                suspect = Suspect("wrong parameter", explanation, None, name, best)
                self._found.append((tried.log_likelihood - _PRICE_OF_FITTING, suspect, tried))

    def _fit(
        self, name: str, value: float, hypothesis: Callable[[Any], Hypothesis], stated: float
    ) -> tuple[float, float, Hypothesis | None]:
        """One parameter's likeliest value and its error: walk uphill, then close in."""
        from scipy.optimize import minimize_scalar

        heights = {value: stated}
        best: tuple[float, Hypothesis | None] = value, None

        def height(trial: float) -> float:
            nonlocal best
            if trial not in heights:
                self.tick(f"{name} = {trial:.4g}")
                try:
                    tried = hypothesis(self._model.replace(**{name: float(trial)}))
                except QsdError:
                    heights[trial] = _HOPELESS
                else:
                    heights[trial] = max(tried.log_likelihood, _HOPELESS)
                    if heights[trial] > heights[best[0]]:
                        best = float(trial), tried
            return heights[trial]

        for direction in 1, -1:
            is_paper = isinstance(self._model, Model)
            trials = _outward(name, value, direction) if is_paper else _scaled(value, direction)
            for trial in trials:
                before = heights[best[0]]
                if height(trial) < before:
                    break
            if heights[best[0]] > stated + _LEAST_GAIN:
                break
        low = max((trial for trial in heights if trial < best[0]), default=best[0])
        high = min((trial for trial in heights if trial > best[0]), default=best[0])
        if low < high and min(heights[low], heights[high]) < heights[best[0]] - 0.5:
            minimize_scalar(
                lambda trial: -height(trial),
                bounds=(low, high),
                method="bounded",
                options={"xatol": _FIT_TOLERANCE * (high - low)},
            )
        # Near its top the log likelihood is a parabola, which falls by 1/2 over one error.
        falls = {trial: heights[best[0]] - level for trial, level in heights.items()}
        nearest = min(falls, key=lambda trial: (falls[trial] < 0.5, falls[trial]))
        error = abs(nearest - best[0]) / math.sqrt(2 * max(falls[nearest], 0.5))
        return best[0], error or abs(best[0] - value), best[1]

    def conclude(self, stated: float) -> tuple[list[Suspect], list[str]]:
        """The suspects, likeliest first, and notes on the search."""
        suspects: list[Suspect] = []
        bar = -math.inf
        for score, suspect, hypothesis in sorted(self._found, key=lambda found: -found[0]):
            if score < bar or hypothesis.log_likelihood < stated + _LEAST_GAIN:
                continue
            same = "u for u/2" if suspect.parameter == "u" else suspect.explanation
            if any(same in (named.mistake, named.explanation) for named in suspects):
                continue  # the same thing, said again
            if (p_value := hypothesis.p_value()) >= self._alpha:
                bar = max(bar, score - _FAR_BEHIND)
                suspects.append(replace(suspect, p_value=p_value))
        notes = []
        if self._untried:
            notes.append(f"Too costly to try as explanations: {', '.join(self._untried)}.")
        return suspects, notes


def _outward(name: str, value: float, direction: int) -> Iterator[float]:
    low, high, least = _PARAMETERS[name]
    # cK matters through its distance from 1.
    step = max(_FIRST_STEP * abs(value - (name == "cK")), least)
    for _ in range(_MOST_STEPS):
        trial = min(max(value + direction * step, low), high)
        yield trial
        if trial in (low, high):
            return
        step *= _GROWTH


def _scaled(value: float, direction: int) -> Iterator[float]:
    """For a parameter of a process, whose bounds are not known: by ever larger factors."""
    for step in range(_MOST_FACTORS):
        stretch = _FIRST_STEP * 2.0**step
        yield value * math.exp(direction * stretch) if value else direction * stretch
