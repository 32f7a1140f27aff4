"""The verdict on a sample of extinction times."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.methods import fate
from qsd.model.model import Model
from qsd.population import Population, State, has_functions
from qsd.progress import Progress
from qsd.solver.settings import Settings
from qsd.validation import lifetimes
from qsd.validation.clocks import readings
from qsd.validation.lifetimes import Hazard
from qsd.validation.samples import TimeSample
from qsd.validation.statistics import combined
from qsd.validation.suspects import NO_SUSPECT, Hypothesis, Search
from qsd.validation.verdict import Suspect, Verdict

Start = State | str

# The law is solved to this share of the sample's own error in the chance of dying, √deaths / runs.
_SHARE_OF_SAMPLING_ERROR = 0.03
_LOOSEST, _TIGHTEST = 1e-4, 1e-9
_SHIFTS = (
    (-1, "times are one too large, as if the start were generation 1"),
    (1, "times are one too small: τ is the first generation with N = 0, not the last alive"),
)
# The last law solved, since one simulator is often tested on file after file.
_latest: dict[tuple[Population, Start, float], Hazard] = {}


def checked_start(model: Population, start: object) -> Start:
    """A state, or "qsd"."""
    if start is None and isinstance(model, Model):
        raise InputError(
            "The law of extinction times depends on where the runs began. Give --start C,D, or "
            '--start qsd if each began in a draw from the QSD (start=(C, D) or "qsd" in Python).'
        )
    return model._begin(start)


def judge_times(
    model: Population,
    sample: TimeSample,
    start: Start,
    *,
    alpha: float,
    diagnose: bool,
    max_memory: float | str | None,
    progress: Progress,
) -> Verdict:
    """Test times against the exact law of τ from `start`."""
    deaths = sample.rows - int(sample.censored.sum())
    needed = _SHARE_OF_SAMPLING_ERROR * math.sqrt(deaths + 1) / sample.rows
    rtol = min(_LOOSEST, max(_TIGHTEST, 10.0 ** math.floor(math.log10(needed))))
    notes: list[str] = []

    def law(model: Population, start: Start, progress: Progress) -> Hazard:
        future = fate(model, start, Settings.checked(rtol, "auto", max_memory, progress))
        return lambda time: np.minimum(
            -future._survival(time.astype(float))[0], lifetimes.MOST_HAZARD
        )

    # A function may have changed.
    key = None if has_functions(model.to_dict()) else (model, start, rtol)
    hazard = (_latest.get(key) if key else None) or law(model, start, progress)
    options = readings(sample).items()
    note, sample = max(options, key=lambda pair: lifetimes.log_likelihood(hazard, pair[1]))
    notes += filter(None, [note])
    if sample.censored.all():
        notes.append("No run died, so this shows only that extinction is not much too fast.")
    verdict = Verdict(
        model=model,
        alpha=alpha,
        kind="times",
        rows=sample.rows,
        checks=tuple(lifetimes.time_checks(hazard, sample, alpha)),
        notes=tuple(notes),
        _picture=lifetimes.survival_curves(hazard, sample),
        _times=(sample, hazard),
    )
    if key:
        _latest.clear()
        _latest[key] = hazard
    if verdict.consistent or not diagnose:
        return verdict
    search = Search(model, alpha, progress)
    suspects, remarks = _suspects(search, hazard, sample, model, start, law, alpha)
    if not suspects:
        remarks.append(NO_SUSPECT)
    elif len(suspects) > 1:
        remarks.append("Times cannot tell these mistakes apart. Trajectories often can.")
    return replace(verdict, suspects=tuple(suspects), notes=(*notes, *remarks))


def _suspects(
    search: Search,
    hazard: Hazard,
    sample: TimeSample,
    model: Population,
    start: Start,
    law: Callable[[Population, Start, Progress], Hazard],
    alpha: float,
) -> tuple[list[Suspect], list[str]]:
    def hypothesis(hazard: Hazard, sample: TimeSample = sample) -> Hypothesis:
        fit = lifetimes.log_likelihood(hazard, sample)
        return Hypothesis(fit, lambda: combined(lifetimes.time_checks(hazard, sample, alpha)))

    def consider(mistake: str, explanation: str, hazard: Hazard, mended: TimeSample) -> None:
        search.consider(mistake, explanation, lambda: hypothesis(hazard, mended))

    time, censored, last = sample.time, sample.censored, sample.time.max().item()
    moment = "time" if model._continuous else "generation"
    for shift, explanation in () if model._continuous else _SHIFTS:
        for shifted in (~censored, True) if censored.any() else (True,):  # the stops too, or not
            mended = replace(sample, time=np.maximum(time + shift * shifted, 0))
            consider("time off by one", explanation, hazard, mended)
    if censored.any():
        explanation = "the column censored has 1 for a death, and 0 for a run stopped alive"
        # This changes which runs need explaining, so its likelihood cannot be set beside the
        # others'. But no other mistake would pass for it.
        test = hypothesis(hazard, replace(sample, censored=~censored)).p_value
        search.consider("censored reversed", explanation, lambda: Hypothesis(math.inf, test))
    elif last:
        explanation = f"runs still alive at about {moment} {last:,.15g} were left out"
        consider("censored runs dropped", explanation, _given_death(hazard, last), sample)
        explanation = f"runs still alive at {moment} {last:,.15g} were recorded as dying there"
        mended = replace(
            sample, time=np.minimum(time, last - (not model._continuous)), censored=time == last
        )
        consider("censored runs counted as deaths", explanation, hazard, mended)
    if isinstance(model, Model) and not isinstance(start, str) and start[0] != start[1]:
        swapped = start[1], start[0]
        explanation = f"C and D are swapped, so that the runs began at {swapped}"
        search.consider(
            "C and D swapped", explanation, lambda: hypothesis(law(model, swapped, search.tick))
        )
    stated = hypothesis(hazard).log_likelihood
    search.consider_models(lambda other: hypothesis(law(other, start, search.tick)), stated)
    return search.conclude(stated)


def _given_death(hazard: Hazard, last: float) -> Hazard:
    """The law of τ among runs that die by generation `last`."""
    dead = max(-float(np.expm1(-hazard(np.array([last]))[0])), 1e-300)

    def survival(time: Ints) -> Floats:
        return np.asarray(1 + np.expm1(-hazard(time)) / dead)

    return lifetimes.from_survival(survival)
