"""The QSD and E[τ] of a process.

With μ and v the left and right eigenvectors of the region's chain, an escape from i that would
really have come back changes the decay rate by μᵢ · escapeᵢ · v/(μ·v), where v is that of the
state outside. The largest v inside stands for it, or more if v is still rising there. After a long
jump it is taken to have risen in proportion to the counts.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats
from qsd.engine.arithmetic import EPSILON, log, log_total
from qsd.engine.leading import Leader
from qsd.errors import LimitError
from qsd.formatting import LN10, power_of_ten
from qsd.population import State
from qsd.process.process import Process
from qsd.solver.result import Result, sensitivity_warnings
from qsd.solver.settings import Settings
from qsd.solver.whole import RELAXATION_ERROR
from qsd.truncation.galerkin import Unsuited
from qsd.truncation.growth import Judgement, Truncation
from qsd.truncation.listed import Listed
from qsd.truncation.region import ESCAPES, RIVAL, SAFETY, Cut, Want
from qsd.truncation.smooth import Smooth, smooth_counts, smooth_mode

# The share of the tolerance for the eigenvalue's bracket and a tie.
EIGENVALUE = 0.1
# While the region grows, modes are found to this accuracy.
_ROUGHLY = 0.1
# The right eigenvector is trusted at sizes so many times below the largest.
_INSIDE = 8
# From so many states on, splines are tried.
_LARGE = 50_000
# With a gap below this, every slow place needs its lifetime to the full tolerance.
_CLOSE = 0.01
_LEAST_OVERLAP = 1e6
_CUT_TAIL = (
    "The tails hold only inside the region that was solved: near its edge the QSD is too low, and "
    "past it 0. A tighter --rtol moves the edge out."
)


class SlowestMode:
    """Of one region's chain. An escape from a state counts as exp(`log_worth`) deaths."""

    def __init__(self, cut: Cut, rtol: float) -> None:
        self.cut, self._rtol, self._is_sharp = cut, rtol, False
        everywhere = np.ones(len(cut.region), dtype=bool)
        self.leader = Leader(cut.system, cut.steps.classes, everywhere, EIGENVALUE * rtol, _ROUGHLY)
        self._weigh(5 * _ROUGHLY)

    def _weigh(self, rtol: float) -> None:
        self._log_edge = math.log(SAFETY)
        if self.cut.log_escaping(self.log_qsd) > -np.inf:
            right = self.leader.prospects(rtol)
            # Rough vectors may overlap by less than a float can hold.
            overlap = max(log_total(self.log_qsd + right), right.max() - _LEAST_OVERLAP)
            self._log_edge += _best_outside(self.cut, right) - overlap

    def sharpened(self) -> "SlowestMode":
        """A rough vector can be far off where the gap is small, so this must be judged again."""
        if self._is_sharp:
            return self
        self._is_sharp, gap = True, self.relaxation[1]
        with suppress(LimitError):
            self.leader.sharpen(max(EIGENVALUE * self._rtol * gap, EPSILON))
        if gap < 5 * _ROUGHLY:
            self._weigh(max(_ROUGHLY * gap, EPSILON))
        return self

    @property
    def log_worth(self) -> Floats:
        return self._log_edge + self.cut.steps.log_overshoot

    @property
    def log_qsd(self) -> Floats:
        return self.leader.mode.log_vector

    @property
    def error(self) -> float:
        """Of E[τ], from escapes."""
        return math.exp(min(self.cut.log_escaping(self.log_visits), LARGEST_LOG))

    @property
    def log_visits(self) -> Floats:
        """The time spent in each state, weighted by what a lost step from there is worth."""
        return self.log_qsd + self.leader.mode.log_value + self.log_worth

    @property
    def budget(self) -> dict[str, float]:
        """The parts of the relative error of E[τ]."""
        mode = self.leader.mode
        return {
            "truncation": self.error,
            "eigenvalue": float(mode.spread) + max(self.leader.log_runner_up - mode.log_value, 0.0),
            "rounding": self.cut.rounding.error(mode.log_value, self.log_visits),
        }

    @property
    def eigenvalue(self) -> float:
        """λ; in continuous time, that of the generator."""
        log_tau, stay = self.leader.mode.log_value, self.cut.steps.stay
        if stay is None:
            return -power_of_ten(-log_tau / LN10)
        qsd = np.exp(self.log_qsd)
        return (
            -math.expm1(-log_tau)
            if log_tau > 1
            else float(self.cut.system.flow(qsd).sum() + qsd @ stay)
        )

    @property
    def log_leverage(self) -> Floats:
        """How much more an escape from each state moves the means than it moves E[τ]."""
        states, is_long = self.cut.region.states, self.cut.steps.log_overshoot > math.log(2)
        means = np.maximum(states @ np.exp(self.log_qsd), 1)
        states = np.where(is_long, states.max(axis=1, keepdims=True), states)
        survival = 1.0 if self.cut.steps.stay is None else max(self.eigenvalue, EPSILON)
        return log(np.maximum((states / means[:, None]).max(axis=0), 1) / survival)

    @cached_property
    def relaxation(self) -> tuple[float, float]:
        """log₁₀ of the relaxation time, and the relative gap between the two slowest modes."""
        leader = self.leader
        leader.sharpen(EIGENVALUE * self._rtol)
        survival = 1.0 if self.cut.steps.stay is None else self.eigenvalue
        log10_time, gap = math.inf, EPSILON
        with suppress(LimitError):
            try:
                log_time, gap = leader.second(RELAXATION_ERROR, resolved=True)
                log10_time = (log_time + float(log(survival / max(gap, EPSILON)))) / LN10
            except LimitError:
                gap = leader.second(0.5, resolved=False)[1]
        if leader.unique:  # a class that is all but as slow takes weight by any hidden way in
            gap = min(gap, -math.expm1(min(leader.log_runner_up - leader.mode.log_value, 0.0)))
        return log10_time, min(max(gap, EPSILON), 1.0)

    def judgement(self) -> Judgement:
        budget = self.cut.log_dying(self.log_qsd) + math.log(ESCAPES * self._rtol)
        want = Want(self.log_qsd + self.log_worth + self.log_leverage, budget)
        continuous = self.cut.steps.stay is None
        rate = -self.eigenvalue if continuous else -float(log(self.eigenvalue))
        # With λ = 0 no place is slower than another, and what is left is rounding.
        return Judgement([want], min(RIVAL * rate, math.inf if continuous else 100.0))


def _best_outside(cut: Cut, log_right: Floats) -> float:
    """log v at the edge. In a heavy tail escapes depress it far inside, so its rise goes on."""
    sizes = cut.region.states.sum(axis=0)
    low, high = (
        log_right.max(initial=-np.inf, where=sizes * n <= sizes.max())
        for n in (4 * _INSIDE, _INSIDE)
    )
    if low == -np.inf:
        return float(log_right.max())
    power = min((high - low) / math.log(4), 1.0)
    return float(max(log_right.max(), high + power * math.log(_INSIDE)))


def solve(process: Process, start: State, settings: Settings, tails: bool = False) -> Result:
    """Among the states that the start can reach."""
    truncation = Truncation(process._law, start, settings)
    if isinstance(mode := any_mode(truncation, smooth=not tails), Smooth):
        return _smooth_result(process, mode, truncation)
    return result_of(process, mode, truncation, tails)


def any_mode(truncation: Truncation, smooth: bool) -> SlowestMode | Smooth:
    """On a region, or if that grows large and they may be `smooth`, on splines."""
    law = truncation.law
    smooth = smooth and law.continuous and bool(smooth_counts(law).any())
    if smooth and truncation.survey and truncation.settings.method == "auto":
        mode = _settled(truncation, most=_LARGE)
        if len(mode.cut.region) < _LARGE:
            return _confirmed(truncation, mode)
        try:
            if mode.budget["rounding"] > truncation.settings.rtol / 10:
                raise Unsuited("rounding leaves too few digits")
            return smooth_mode(truncation, mode.cut)
        except Unsuited as reason:
            truncation.history.append(f"No splines: {reason}")
        del mode
    return slowest_mode(truncation)


def slowest_mode(truncation: Truncation) -> SlowestMode:
    """On a region that has grown until it meets the tolerance."""
    return _confirmed(truncation, _settled(truncation))


def _confirmed(truncation: Truncation, mode: SlowestMode) -> SlowestMode:
    is_close = mode.sharpened().relaxation[1] < _CLOSE and truncation.survey is not None
    if not (is_close or mode.cut.lacks(mode.judgement().wants[0])):
        return mode
    return _settled(truncation, known=mode, strict=is_close)


def _settled(
    truncation: Truncation,
    *,
    most: float = math.inf,
    known: SlowestMode | None = None,
    strict: bool = False,
) -> SlowestMode:
    """Modes are rough, unless a sharp one is `known`."""
    rtol, latest, is_sharp = truncation.settings.rtol, [known] if known else [], bool(known)
    del known

    def judge(cut: Cut) -> Judgement:
        if not latest or latest[0].cut is not cut:
            latest[:] = [SlowestMode(cut, rtol)]
        mode = latest[0].sharpened() if is_sharp else latest[0]
        truncation.history.append(
            f"{len(cut.region):,} states: log₁₀ E[τ] = {mode.leader.mode.log_value / LN10:.2f}, "
            f"and escapes are worth {min(mode.error, 1.0):.1e} of it"
        )
        return mode.judgement()

    truncation.settle(judge, rtol, latest.clear, most, strict)
    return latest[0]


def _smooth_result(process: Process, smooth: Smooth, truncation: Truncation) -> Result:
    rtol, second = truncation.settings.rtol, smooth.second
    doubts = sensitivity_warnings(smooth.mean_error, 10 * rtol, second is None)
    return Result(
        model=process,
        start=None,
        rtol=rtol,
        log10_tau=-math.log10(smooth.rate),
        rel_error=sum(smooth.budget.values()),
        error_budget=smooth.budget,
        mean_error=smooth.mean_error,
        eigenvalue=-smooth.rate,
        relaxation_time=math.inf if second is None else 1 / abs(second - smooth.rate),
        unique=True,
        support="all states",
        method="splines",
        nodes=len(smooth.distribution.log_weights),
        cap=int(smooth.distribution.states.sum(axis=0).max()),
        log10_time_from_start=None,
        warnings=(*truncation.warnings, *doubts),
        _history=truncation.explanation,
        _distribution=smooth.distribution,
    )


def result_of(process: Process, mode: SlowestMode, truncation: Truncation, tails: bool) -> Result:
    rtol, leader, cut = truncation.settings.rtol, mode.leader, mode.cut
    log10_relaxation, gap = mode.relaxation
    log_tau, log_qsd = leader.mode.log_value, mode.log_qsd
    budget = mode.budget
    if (error := sum(budget.values())) > rtol:
        raise cut.rounding.refusal("E[τ]", error, mode.log_visits)
    moved = math.exp(min(cut.log_escaping(mode.log_visits + mode.log_leverage), 0))
    mean_error = min((moved + 2 * budget["eigenvalue"] + budget["rounding"]) / gap, 1.0)
    warnings = list(truncation.warnings)
    if tails:
        log_qsd = leader.exact_mode.log_vector
        warnings += [_CUT_TAIL] * (cut.log_escaping(log_qsd) > -np.inf)
    states, held = cut.region.states, log_qsd > -np.inf
    return Result(
        model=process,
        start=None,
        rtol=rtol,
        log10_tau=log_tau / LN10,
        rel_error=error,
        error_budget=budget,
        mean_error=mean_error,
        eigenvalue=mode.eigenvalue,
        relaxation_time=power_of_ten(log10_relaxation),
        unique=leader.unique,
        support=_support(process, mode),
        method="lattice",
        nodes=len(cut.region),
        cap=int(states.sum(axis=0).max()),
        log10_time_from_start=None,
        warnings=(
            *warnings,
            *sensitivity_warnings(mean_error, 10 * rtol, log10_relaxation == math.inf),
        ),
        _history=truncation.explanation,
        _distribution=Listed(states[:, held], log_qsd[held]),
    )


def _support(process: Process, mode: SlowestMode) -> str:
    states, support = mode.cut.region.states, mode.leader.support
    if np.count_nonzero(support) == 1 and not support.all():
        return f"the one state {process._law.scope.place(states[:, np.argmax(support)])}"
    lost = [
        name for name, own in zip(process._counts, states, strict=True) if not own[support].any()
    ]
    if lost:
        return f"the states with {' = '.join(lost)} = 0"
    return "all states" if support.all() else "the states that its class leads to"
