"""The QSD and E[τ] of a model, class by class."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from qsd.engine.arithmetic import log
from qsd.engine.ranking import rank_classes
from qsd.formatting import LN10, power_of_ten
from qsd.lattice.domain import Domain, Part
from qsd.model.model import Model
from qsd.progress import logger
from qsd.solver.distribution import Mixture, PointMass, Probes
from qsd.solver.estimate import SAFETY, ErrorBudget
from qsd.solver.fine import Reading, Solved
from qsd.solver.question import NoSurvivors, Question
from qsd.solver.refine import Answer, Refinement
from qsd.solver.result import Result, sensitivity_warnings
from qsd.solver.settings import TIGHTEST, Settings
from qsd.solver.times import MeanTime, Total, log10_of, reachable_part
from qsd.solver.whole import RELAXATION_ERROR


def solve_model(
    model: Model, start: tuple[int, int] | None, settings: Settings, tails: bool = False
) -> Result:
    """With a `start`, among the states that it can reach, and with the time from there."""
    part = Part.WHOLE if start is None else reachable_part(model, start)
    time = None if start is None else MeanTime(Domain(model), start, settings)
    if part is None:
        assert start is not None
        result = _stillborn(model, start, settings)
    else:
        result = longest_lived(Domain(model, part), settings, tails, time)
    if time is not None:
        result = _with_time(result, time.start, time.total())
    for warning in result.warnings:
        logger.warning(warning)
    return result


def _with_time(result: Result, start: tuple[int, int], time: Total | None) -> Result:
    result = replace(result, start=start, log10_time_from_start=log10_of(time))
    if time is None:
        return result
    if time.budget.total > result.rel_error:
        result = replace(result, rel_error=time.budget.total, error_budget=asdict(time.budget))
    warnings = tuple(dict.fromkeys([*result.warnings, *time.history.warnings]))
    return replace(result, warnings=warnings, _history=(*result._history, *time.history.lines()))


def longest_lived(
    whole: Domain, settings: Settings, tails: bool = False, time: MeanTime | None = None
) -> Result:
    """Without mutation an axis is a class of its own, and each class has its own lifetime.

    A mean `time` that is still to be found is offered the coarse grid.
    """
    closed = [(Part.COOPERATORS, whole.model.u_CD), (Part.DEFECTORS, whole.model.u_DC)]
    domains = [replace(whole, part=part) for part, rate in closed if rate == 0]
    if not domains or whole.part is not Part.WHOLE:
        return _solve_class(whole, settings, tails, time)
    # The mixed class comes last: if it only ties, it has no QSD of its own.
    domains.append(replace(whole, part=Part.MIXED))
    # The errors of classes that tie add up, with the difference between them.
    each = replace(settings, rtol=max(settings.rtol / 3, TIGHTEST))
    results: dict[int, Result] = {}

    def sharpen(index: int) -> tuple[float, float]:
        domain = domains[index]
        results[index] = _solve_class(domain, each, tails and domain.part is not Part.MIXED)
        return results[index].log10_tau * LN10, results[index].rel_error

    found = [_rough_lifetime(Question(domain), each) for domain in domains[:-1]]
    rival = max(0.0, *(log_value - error for log_value, error, _ in found))
    found.append(_rough_lifetime(Question(domains[-1], log_rival=rival), each))
    rough, errors, lines = zip(*found, strict=True)
    lifetimes, tied = rank_classes(np.array(rough), np.array(errors), sharpen)
    first = int(tied[0])
    if domains[first].part is Part.MIXED:  # its QSD spills over onto the axes
        leader = _solve_class(whole, settings, tails)
    else:
        leader = results.get(first) or _solve_class(domains[first], settings, tails)
    budget = ErrorBudget(**leader.error_budget)
    rivals = [lifetimes[i] + results[i].rel_error for i in tied[1:].tolist() if i in results]
    excess = max(rivals, default=0.0) - leader.log10_tau * LN10 - budget.total
    budget = replace(budget, eigenvalue=budget.eigenvalue + max(float(excess), 0.0))
    return replace(
        leader,
        unique=len(tied) == 1,
        rel_error=budget.total,
        error_budget=asdict(budget),
        rtol=settings.rtol,
        _history=("The classes, on whole-domain grids", *lines, *leader._history),
    )


def _rough_lifetime(question: Question, settings: Settings) -> tuple[float, float, str]:
    """log E[τ] of a class on its coarse grid, the error of that, and both in words."""
    try:
        whole = Refinement(question, settings, "").whole
        log_value = whole.solution.log_value
        error = whole.log_doubt if whole.chain.grid.is_rough else SAFETY * whole.error(log_value)
    except NoSurvivors:
        log_value = error = 0.0
    name = question.domain.part.value
    text = f"  {name}: log₁₀ E[τ] = {log_value / LN10:.6f} ± {error / LN10:.1g}"
    return log_value, error, text


def _solve_class(
    domain: Domain, settings: Settings, tails: bool, time: MeanTime | None = None
) -> Result:
    """The QSD of one domain."""
    probes, title = Probes(), f"E[τ], on {domain.part.value.replace('mixed', 'mixed states')}"

    def read(solved: Solved) -> Reading:
        solution = solved.solution
        mixture = Mixture(solution.log_forward, solution.nodes.means)
        return Reading(np.r_[log(mixture.moments()[0]), probes.read(mixture)])

    try:
        question = Question(domain, tails=tails, gap=True)
        refinement = Refinement(question, settings, title, start=time.start if time else None)
        if time is not None:
            time.begin_beside(refinement)
        answer = refinement.answer(read)
        if time is not None:
            time.finish_beside(answer)
    except NoSurvivors:
        state = (0, domain.floor) if domain.part is Part.DEFECTORS else (domain.floor, 0)
        return replace(_stillborn(domain.model, state, settings), unique=False)
    solution = answer.solution
    return Result(
        model=domain.model,
        start=None,
        rtol=settings.rtol,
        log10_tau=max(solution.log_value, 0.0) / LN10,
        rel_error=answer.budget.total,
        error_budget=asdict(answer.budget),
        mean_error=answer.reading_error,
        eigenvalue=solution.eigenvalue,
        relaxation_time=_relaxation_time(answer),
        unique=True,
        support=domain.part.value,
        method="quadrature" if answer.chain.grid.spacing else "lattice",
        nodes=len(solution.nodes),
        cap=answer.chain.grid.cap,
        log10_time_from_start=None,
        warnings=(*answer.history.warnings, *_tie_warnings(answer, settings.rtol)),
        _history=tuple(answer.history.lines()),
        _distribution=Mixture(solution.log_forward, solution.nodes.means),
    )


def _tie_warnings(answer: Answer, rtol: float) -> Iterator[str]:
    unresolved = answer.whole.gap_error() > RELAXATION_ERROR
    return sensitivity_warnings(answer.reading_error, max(rtol, answer.budget.total), unresolved)


def _relaxation_time(answer: Answer) -> float:
    """λ/|λ − λ₂|, from the whole domain; infinite if the two cannot be told apart."""
    second = answer.whole.second
    if second is None or answer.whole.gap_error() > RELAXATION_ERROR:
        return math.inf
    return power_of_ten(
        (second.log_time + float(log(answer.solution.eigenvalue / second.gap))) / LN10
    )


def _stillborn(model: Model, state: tuple[int, int], settings: Settings) -> Result:
    """The result for a state with no offspring."""
    return Result(
        model=model,
        start=None,
        rtol=settings.rtol,
        log10_tau=0.0,
        rel_error=0.0,
        error_budget=asdict(ErrorBudget()),
        mean_error=0.0,
        eigenvalue=0.0,
        relaxation_time=0.0,
        unique=True,
        support="one state",
        method="lattice",
        nodes=1,
        cap=sum(state),
        log10_time_from_start=None,
        warnings=(),
        _history=("No state has offspring, so no grid was needed.",),
        _distribution=PointMass(state),
    )
