"""`qsd.estimate`: what trajectories say of the parameters, and of E[τ]."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from qsd.api.validate import judge_paths
from qsd.checks import checked_alpha
from qsd.errors import InputError, QsdError
from qsd.formatting import LN10, Summarised, interval, lifetime_interval, listing
from qsd.inference.lifetimes import RTOL, Explorer, tangent
from qsd.inference.likelihood import likelihood_of
from qsd.inference.profiles import LEAST_STEPS, ConfidenceRegion
from qsd.inference.scoring import Surface
from qsd.io.paths import Paths
from qsd.io.run_orders import in_order_that_fits
from qsd.io.runs import read_runs
from qsd.methods import methods_of
from qsd.population import Population
from qsd.progress import logger, report
from qsd.solver.settings import Settings
from qsd.validation.records import Record
from qsd.validation.samples import Steps, TimeSample
from qsd.validation.verdict import data_text, p_text

# Below this p-value the fitted model is said not to describe the data.
_MISFIT = 1e-3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimation(Summarised):
    """The likeliest parameters, with profile intervals. An end that is not bounded is infinite.

    Attributes
    ----------
    model
        The model with those values.
    estimates
        For each free parameter, its "value", and the "low" and "high" ends of its interval.
    log10_tau, log10_tau_low, log10_tau_high
        The same for E[τ], from the QSD. None if it was not solved.
    alpha
        The chance that an interval misses the truth.
    confounded
        Groups of parameters that these data cannot tell apart. A lone one has no effect on them.
    p_value
        Of the data under that model, by the tests of `validate`.
    rows, runs, steps, read_as
        How many rows were given, the runs and steps that they make, and how they were read.
    warnings
        Sentences that qualify the numbers.
    """

    model: Population
    estimates: dict[str, dict[str, float]]
    log10_tau: float | None
    log10_tau_low: float | None
    log10_tau_high: float | None
    alpha: float
    confounded: tuple[tuple[str, ...], ...]
    p_value: float
    rows: int
    runs: int
    steps: int
    read_as: str
    warnings: tuple[str, ...]

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield "Model", self.model._headline()
        yield "Data", data_text(self.rows, self.runs, self.steps)
        yield "Read as", self.read_as
        yield "Estimates", f"with {100 * (1 - self.alpha):.10g}% intervals"
        for name, own in self.estimates.items():
            yield f"  {name}", interval(own["value"], own["low"], own["high"])
        if self.log10_tau is not None and self.log10_tau_low is not None:
            assert self.log10_tau_high is not None
            value, *ends = lifetime_interval(
                self.log10_tau, self.log10_tau_low, self.log10_tau_high
            )
            yield "  E[τ]", f"{value} ({' to '.join(ends)}) {self.model._unit}, from the QSD"
        yield "Fit", p_text(self.p_value)
        yield from (("Warning", text) for text in self.warnings)


def estimate(
    model: Population,
    data: Any,
    free: Iterable[str] | None = None,
    *,
    alpha: float = 0.05,
    columns: Sequence[str] | None = None,
    lifetime: bool = True,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Estimation:
    """Estimate parameters from whole trajectories, by maximum likelihood, and E[τ] with them.

    Parameters
    ----------
    model
        Gives the parameters that are known, and a first guess at the others.
    data
        Anything that `validate_file` reads: a file, a folder, a DataFrame, a dict of columns or an
        array. It needs every count after every step: each generation, or each event.
    free
        The names of the parameters to estimate; by default, all.
    alpha
        The chance that an interval misses the truth.
    columns
        As in `validate_file`.
    lifetime
        Whether to carry the intervals through to E[τ], which takes about five solves.
    max_memory, progress
        As in `solve`.
    """
    methods_of(model)
    settings = Settings.checked(RTOL, "auto", max_memory, progress)
    alpha = checked_alpha(alpha)
    if not (guess := model._in_law() if free is None else model._named(free)):
        raise InputError("This process has no parameters. Name its numbers under parameters.")
    for name in guess.keys() & model._numbers().keys() - model._in_law().keys():
        raise InputError(
            f"No step depends on {name}, so the data cannot tell it. Leave it out of --free."
        )
    model._changed(guess)  # they may clash
    report(progress, "Reading the file")
    sample, reading = read_runs(data, settings.limit, columns, model)

    def region_of(own: TimeSample | Steps | Record) -> ConfidenceRegion:
        likelihood = likelihood_of(own)
        likelihood.terms(model)  # which says why, if the guess is not valid where the data are
        report(progress, "Finding the likeliest values")
        return ConfidenceRegion(Surface(model, guess, likelihood, lambda: None), alpha)

    def fit_of(own: Steps | Record, region: ConfidenceRegion) -> float:
        fitted = region.surface.model_at(region.best)
        return judge_paths(fitted, own, None, _MISFIT, False, progress).p_value

    def attempt(own: Steps | Record) -> tuple[ConfidenceRegion, float]:
        return (region := region_of(own)), fit_of(own, region)

    if isinstance(sample, Paths):
        sample, (region, _) = in_order_that_fits(
            sample, model, reading, attempt, lambda found: found[1] >= _MISFIT, is_estimate=True
        )
    else:
        region = region_of(sample)
    assert not isinstance(sample, TimeSample)
    surface = region.surface
    report(progress, "Finding their intervals")
    logs: list[Any] = [None] * 3
    notes: list[str] = []
    while region.ends is None:  # until no better fit turns up on the way
        ends = region.intervals()
        _require_possible(region, sample)
        if lifetime:
            logs, notes = _lifetimes(region, settings)
    fitted = surface.model_at(region.best)
    p_value, steps = fit_of(sample, region), len(sample.before)
    warnings = [*reading.warnings, *surface.likelihood.notes]
    warnings += [*_doubts(region, p_value, steps), *notes]
    if isinstance(sample, Record) and sample.revives:
        warnings.append("Some runs live on after the process is over. Those rows were not used.")
    for warning in warnings:
        logger.warning(warning)
    return Estimation(
        model=fitted,
        estimates={
            name: {
                "value": float(region.best[i]),
                "low": -math.inf if low.endless else float(low.x[i]),
                "high": math.inf if high.endless else float(high.x[i]),
            }
            for i, (name, (low, high)) in enumerate(zip(guess, ends, strict=True))
        },
        log10_tau=logs[0],
        log10_tau_low=logs[1],
        log10_tau_high=logs[2],
        alpha=alpha,
        confounded=tuple(map(tuple, region.groups())),
        p_value=p_value,
        rows=sample.rows,
        runs=int(sample.first.sum()),
        steps=steps,
        read_as=str(reading),
        warnings=tuple(warnings),
    )


def _require_possible(region: ConfidenceRegion, sample: Steps | Record) -> None:
    surface = region.surface
    terms = surface.likelihood.terms(surface.model_at(region.best))
    if (rows := surface.likelihood.impossible(terms)).size:
        raise InputError(
            f"{sample.describe(int(rows.min()))} cannot happen with any {listing(surface.names)} "
            "that was found. Mend the row, free another parameter, or give a better first guess."
        )


def _doubts(region: ConfidenceRegion, p_value: float, steps: int) -> Iterator[str]:
    if steps < LEAST_STEPS * len(region.best):
        yield f"The intervals are those of large samples, and with {steps} steps are only a guide."
    for names in (groups := region.groups()):
        if len(names) == 1:
            yield f"These data cannot tell {names[0]}: near its value it changes no step of theirs."
        else:
            yield (
                f"These data cannot tell {listing(names)} apart: other values fit just as well. "
                "Give values for some of them, and leave those out of --free."
            )
    for names in region.groups(weak=True):
        if names not in groups:
            yield (
                f"These data can hardly tell {listing(names)} apart: a combination of them is "
                "known far better than each."
            )
    if p_value < _MISFIT:
        yield (
            f"Even this model does not describe the data ({p_text(p_value)}), so the intervals are "
            "not to be trusted. Try another first guess; `qsd validate` shows how it fails."
        )


def _lifetimes(region: ConfidenceRegion, settings: Settings) -> tuple[list[Any], list[str]]:
    """log₁₀ E[τ] and the ends of its interval, with warnings."""
    try:
        centre = tangent(region, region.best, settings)
    except QsdError as error:
        return [None] * 3, [f"E[τ] of the estimated model could not be found. {error}"]
    low, high, doubt = Explorer(region, centre, settings).range()
    warnings = list(centre.warnings)
    if doubt:
        warnings.append(f"The interval of E[τ] is in doubt. {doubt}")
    for word, end in ("lower", low), ("upper", high):
        if math.isinf(end):
            warnings.append(
                f"No {word} bound on E[τ] was found: it follows a parameter that has none."
            )
    least = -math.inf if region.surface.model._continuous else 0.0
    return [max(value, least) / LN10 for value in (centre.log_tau, low, high)], warnings
