"""What a validation means for lifetimes: the E[τ] that its sample could not rule out."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qsd.errors import InputError, LimitError
from qsd.formatting import LN10
from qsd.inference.lifetimes import Explorer, first_order, tangent
from qsd.inference.likelihood import likelihood_of
from qsd.inference.profiles import LEAST_STEPS, ConfidenceRegion
from qsd.inference.scoring import Surface
from qsd.methods import methods_of
from qsd.model.model import PAYOFFS, Model
from qsd.population import Population
from qsd.solver.settings import Settings
from qsd.solver.stationary import log_hazard
from qsd.validation.budget import Budget, OutOfTime
from qsd.validation.lifetimes import Hazard, mean_interval
from qsd.validation.records import Record
from qsd.validation.samples import Steps, TimeSample
from qsd.validation.verdict import Lifetimes, Verdict

_RTOL = 1e-3
# The processor time that the range may take. Past this size a solve is not even begun, and past so
# many nodes or states the ends are extrapolated from one.
SECONDS, _LARGEST, _MOST_NODES = 30.0, 20_000, 5000
# The width of an interval falls as the square root of the sample.
_TO_HALVE = 4
# A population has settled once its hazard is within this share of that from the QSD.
_SETTLED, _PROBES = 0.05, 200
# The law is solved to about this many deaths in the whole sample.
_HAZARD_NOISE = 0.01


def _affordable(
    compute: Callable[[Settings], Lifetimes], verdict: Verdict, settings: Settings
) -> Lifetimes:
    model = verdict.model
    budget = Budget(SECONDS, settings.progress, "Finding the lifetimes allowed")
    try:
        if isinstance(model, Model) and (model.baseline.K or 0) > _LARGEST:
            raise OutOfTime
        return compute(replace(settings, rtol=_RTOL, progress=budget))
    except OutOfTime:
        cause = "`qsd estimate` takes as long as it needs."
    except InputError as error:
        return Lifetimes(
            note=f"The range of E[τ] is not known, since the likeliest model has none. {error}"
        )
    except LimitError as error:
        cause = str(error)
    return Lifetimes(
        note=f"No solve is affordable here, so the range of E[τ] is not known. {cause}"
    )


def _family(model: Population) -> tuple[Population, dict[str, float]]:
    """The models among which a simulator's is sought. What is 0 is taken to be left out of it.

    A slip in the payoffs is seldom a wrong R or w, but is mostly some other 2×2 game.
    """
    free = {name: value for name, value in model._in_law().items() if value}
    if not isinstance(model, Model):
        return model, free
    free |= {name: value for name, value in model._numbers().items() if name == "r"}
    if not model.w:
        unseen = ("R", *PAYOFFS, "u", "u_CD", "u_DC")  # they change no size
        return model, {name: value for name, value in free.items() if name not in unseen}
    if callable(model.R) or callable(model.payoffs):
        return model, free
    matrix = model.payoffs if model.R is None else [[model.R - 1, -1], [model.R, 0]]
    wider = model.replace(payoffs=matrix)
    # The payoffs can do all that w and the height of the baseline do.
    fixed = "w", "R", "r", "cK"
    free |= {name: value for name, value in wider._numbers().items() if name in PAYOFFS}
    return wider, {name: value for name, value in free.items() if name not in fixed}


def from_steps(
    verdict: Verdict, sample: Steps | Record, fits: Callable[[Population], bool], settings: Settings
) -> Lifetimes:
    """The profile interval. After a rejection it holds only if the likeliest model `fits`."""
    values = {s.parameter: s.value for s in verdict.suspects[:1] if s.parameter and s.value}
    model, free = _family(verdict.model._with(values))
    try:
        likelihood = likelihood_of(sample)
        likelihood.terms(model)
    except InputError as error:
        return Lifetimes(note=f"The range of E[τ] is not known. {error}")
    if not free:
        return Lifetimes(
            note="The range of E[τ] is not known, since there is no parameter to vary."
        )

    if len(sample.before) < (needed := LEAST_STEPS * len(free)):
        return Lifetimes(
            note=f"So few rows rule out hardly any E[τ]. A range needs {needed} steps."
        )

    def compute(settings: Settings) -> Lifetimes:
        tick = settings.progress
        assert tick is not None
        region = ConfidenceRegion(
            Surface(model, free, likelihood, lambda: tick("the fit")), verdict.alpha
        )
        if region.is_small:
            region.intervals()
        if not (verdict.consistent or fits(region.surface.model_at(region.best))):
            return Lifetimes(
                note="No values of the parameters fit these data, so they imply no E[τ]."
            )
        stated = methods_of(verdict.model).solve(None, settings, False).log10_tau
        centre = tangent(region, region.best, settings)
        found = first_order(region, centre)
        if centre.size <= _MOST_NODES:
            with suppress(OutOfTime):
                found = Explorer(region, centre, settings).range()
        return _range(verdict, stated, found.low / LN10, found.high / LN10, found.doubt)

    return _affordable(compute, verdict, settings)


def from_times(
    verdict: Verdict, sample: TimeSample, hazard: Hazard, settings: Settings
) -> Lifetimes:
    """From the deaths and the time at risk after the population has settled into its QSD."""
    continuous = verdict.model._continuous
    if any(check.name != "rate" and verdict._fails(check) for check in verdict.checks):
        return Lifetimes(note="These times do not have the law's shape, so they imply no E[τ].")

    def compute(settings: Settings) -> Lifetimes:
        solution, last = methods_of(verdict.model).solve(None, settings, False), sample.time.max()
        rate = math.exp(log_hazard(solution))
        times = np.r_[0, np.geomspace(1e-6, 1, _PROBES) * last]
        times = times if continuous else np.unique(np.rint(times))
        excess = hazard(times) - rate * times
        allowed = _SETTLED * rate * (times - times[:, None]) + _HAZARD_NOISE / max(sample.rows, 100)
        level = (np.abs(excess - excess[:, None]) <= allowed) | (times <= times[:, None])
        begin = float(times[np.argmax(level.all(axis=1))])
        late = sample.time > begin
        if not (exposure := float((sample.time[late] - begin).sum())):
            return Lifetimes(
                log10_tau=solution.log10_tau,
                note="These runs end before the population settles, so they rule out no E[τ].",
            )
        deaths = int((late & ~sample.censored).sum())
        low, high = map(math.log10, mean_interval(exposure, deaths, verdict.alpha, continuous))
        return _range(verdict, solution.log10_tau, low, high, None)

    return _affordable(compute, verdict, settings)


def _range(verdict: Verdict, stated: float, low: float, high: float, note: str | None) -> Lifetimes:
    if verdict.consistent:
        low, high = min(low, stated), max(high, stated)
    low = low if verdict.model._continuous else max(low, 0.0)
    rows = _TO_HALVE * verdict.rows if math.isfinite(high - low) else None
    return Lifetimes(stated, low, high, rows, note)
