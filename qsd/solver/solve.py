"""The QSD and E[τ] of a model, class by class."""

import math
from dataclasses import replace

import numpy as np

from qsd.arrays import Floats
from qsd.checks import living_state
from qsd.engine.arithmetic import log, log_total
from qsd.engine.spectrum import leading_mode, second_mode
from qsd.formatting import LN10, power_of_ten
from qsd.lattice.domain import Domain, Part
from qsd.lattice.grid import LATTICE
from qsd.lattice.poisson import log_some
from qsd.model.model import Model, checked_model
from qsd.solver.distribution import Mixture, PointMass
from qsd.solver.refine import Reading, Refinement, Settings
from qsd.solver.result import RELAXATION_ERROR, Result
from qsd.solver.rungs import NoSurvivors, Progress, Rung
from qsd.solver.stage import Question, Stage
from qsd.solver.times import log10_mean_time, reachable_part

# A class whose scout lives this much shorter, in nats and as a share of log E[τ], cannot lead.
_CLEARLY_SHORTER, _CLEARLY_SHORTER_SHARE = 0.7, 0.1
# A gap between the two slowest modes that is this few times the cut's loss may be its doing.
_SUSPECT_GAP = 1e3
# Grids must also agree on the QSD at this many typical states, though less closely.
_PROBES, _PROBE_SLACK = 16, 10.0


def solve(
    model: Model,
    *,
    rtol: float = 1e-6,
    start: tuple[int, int] | None = None,
    method: str = "auto",
    max_memory: float | str | None = None,
    tails: bool = False,
    progress: Progress | None = None,
) -> Result:
    """`qsd.solve`, without the means to save or plot the result."""
    model = checked_model(model)
    settings = Settings.checked(rtol, method, max_memory, progress)
    if start is None:
        return _longest_lived(model, settings, tails)
    start = living_state(start)
    part = reachable_part(model, start)
    if part is None:
        result = _stillborn(model, start, settings)
    elif part is Part.WHOLE:
        result = _longest_lived(model, settings, tails)
    else:
        result = _Class(Domain(model, part), settings, tails).result()
    log10_time, error = log10_mean_time(model, start, settings)
    error = max(error, result.rel_error)
    return replace(result, start=start, log10_time_from_start=log10_time, rel_error=error)


def _longest_lived(model: Model, settings: Settings, tails: bool) -> Result:
    """Without mutation an axis is a class of its own, and each class has its own lifetime."""
    closed = [(Part.COOPERATORS, model.u_CD), (Part.DEFECTORS, model.u_DC)]
    axes = [_Class(Domain(model, part), settings, tails) for part, rate in closed if rate == 0]
    if not axes:
        return _Class(Domain(model), settings, tails).result()
    results = [axis.result() for axis in axes]
    longest = max(result.log10_tau for result in results) * LN10
    mixed = _Class(Domain(model, Part.MIXED), settings, tails=False)
    if mixed.rough_log_lifetime > longest * (1 - _CLEARLY_SHORTER_SHARE) - _CLEARLY_SHORTER:
        results.append(mixed.result())
    top = max(results, key=lambda result: result.log10_tau)
    tied = [result for result in results if _gap(result, top) <= result.rel_error + top.rel_error]
    leader = tied[0]  # the mixed class comes last: if it only ties, it has no QSD of its own
    if leader.support == Part.MIXED.value:  # its QSD spills over onto the axes
        leader = _Class(Domain(model), settings, tails).result()
    error = max(leader.rel_error, top.rel_error, _gap(leader, top))
    return replace(leader, unique=len(tied) == 1, rel_error=error)


def _gap(first: Result, second: Result) -> float:
    return abs(first.log10_tau - second.log10_tau) * LN10


def _stillborn(model: Model, state: tuple[int, int], settings: Settings) -> Result:
    """The result for a state with no offspring."""
    return Result(
        model=model,
        start=None,
        rtol=settings.rtol,
        log10_tau=0.0,
        rel_error=0.0,
        mean_error=0.0,
        eigenvalue=0.0,
        relaxation_time=0.0,
        unique=True,
        support="one state",
        method="lattice",
        nodes=1,
        cap=sum(state),
        log10_time_from_start=None,
        _distribution=PointMass(state),
    )


def _mixture(stage: Stage) -> Mixture:
    return Mixture(stage.log_forward, stage.nodes.means)


class _Class:
    """The QSD of one domain."""

    def __init__(self, domain: Domain, settings: Settings, tails: bool) -> None:
        self._domain, self._settings = domain, settings
        self._relaxation_time, self._condition = math.inf, math.inf
        self._probes: Floats | None = None
        self._peak, self._gap_in_doubt = 0.0, True
        self._refinement: Refinement | None = None
        try:
            self._refinement = Refinement(Question(domain, tails=tails), settings)
            self.rough_log_lifetime = self._refinement.guide.log_value
        except NoSurvivors:
            self.rough_log_lifetime = 0.0

    def result(self) -> Result:
        model, part = self._domain.model, self._domain.part
        if self._refinement is None:
            state = (0, 1) if part is Part.DEFECTORS else (1, 0)
            return replace(_stillborn(model, state, self._settings), unique=False)
        answer = self._refinement.answer(self._read)
        stage = answer.stage
        return Result(
            model=model,
            start=None,
            rtol=self._settings.rtol,
            log10_tau=max(stage.log_value, 0.0) / LN10,
            rel_error=answer.rel_error,
            mean_error=answer.reading_error,
            eigenvalue=_survival(stage),
            relaxation_time=self._relaxation_time,
            unique=True,
            support=part.value,
            method="lattice" if stage.spacing == LATTICE else "quadrature",
            nodes=len(stage.nodes),
            cap=stage.cap,
            log10_time_from_start=None,
            _distribution=_mixture(stage),
        )

    def _read(self, rung: Rung) -> Reading:
        if self._domain.part is Part.MIXED:  # only its lifetime is used
            return Reading(np.zeros(0))
        if self._gap_in_doubt:
            self._measure_gap(rung)
        mixture = _mixture(rung.stage)
        if self._probes is None:
            self._probes = mixture.sample(_PROBES, np.random.default_rng(0)).T.astype(float)
        chances = np.exp(mixture.log_probability(*self._probes))
        self._peak = self._peak or _PROBE_SLACK * float(chances.max())
        return Reading(np.r_[log(mixture.moments()[0]), chances / self._peak], self._condition)

    def _measure_gap(self, rung: Rung) -> None:
        """Find the second mode, whose nearness to the first makes the QSD sensitive."""
        stage, factors = rung.stage, rung.factors
        assert stage.modes is not None
        left, right = stage.modes
        log_second, gap = second_mode(
            factors,
            left,
            lambda rtol: leading_mode(factors, factors.right, right.log_vector, rtol),
            RELAXATION_ERROR / 3,
        )
        self._gap_in_doubt = gap < _SUSPECT_GAP * rung.truncation
        resolved = gap > stage.rounding / RELAXATION_ERROR
        self._condition = 1 / (min(gap, 1.0) if gap > stage.rounding else stage.rounding)
        if resolved:
            log10_time = (log_second + float(log(_survival(stage) / gap))) / LN10
            self._relaxation_time = power_of_ten(log10_time)
        else:
            self._relaxation_time = math.inf


def _survival(stage: Stage) -> float:
    """λ, to relative accuracy even when it is small."""
    if stage.log_value > 1:
        return -math.expm1(-stage.log_value)
    return math.exp(log_total(stage.log_forward + log_some(-stage.nodes.log_absorption)))
