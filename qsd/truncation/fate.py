"""What becomes of a process from a start.

A run that escapes the region is cut short. It would have gone on for no longer than the longest
mean time from inside, since the region holds every place at which the process lingers that long.
After a long jump, that time and the counts that are lost grow with the size of the jump.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats
from qsd.engine.arithmetic import log_total, unit
from qsd.engine.reversal import Reversed
from qsd.engine.survival import Survival, SystemSurvival
from qsd.errors import InputError, LimitError
from qsd.formatting import LN10
from qsd.population import State
from qsd.process.ending import Ending, Way
from qsd.process.process import Process
from qsd.solver.course import BACKDROP_RTOL, Chance, Future, RunUp
from qsd.solver.result import Result
from qsd.solver.run_up import SuddenEnd
from qsd.solver.settings import Settings
from qsd.solver.stationary import TIED, StationarySurvival
from qsd.truncation.growth import Judgement, Truncation
from qsd.truncation.listed import Listed
from qsd.truncation.region import ESCAPES, SAFETY, Cut, Want
from qsd.truncation.solve import SlowestMode, result_of, slowest_mode, solve

# A well needs its lifetime only to this share: it serves to weigh the escapes.
_WELLS = 0.01
# Runs weighted by powers of τ up to this one must stay inside too, for the curve's sake.
_MOMENTS = 8
# For the sake of an unlikely ending, a region may grow by this factor, and by so many states.
_ENDING_GROWTH, _MORE_SPARSE, _MORE_DENSE = 3.0, 300_000, 1500
# Modes and steps in time are this much finer than the tolerance, since their errors add up.
_FINER = 300
# A dense matrix of floats has lost what is less likely than this in each step.
_LOG_UNDERFLOW = -700.0


def _start_in(truncation: Truncation, cut: Cut) -> int:
    return int(cut.region.index(truncation.start[:, None])[0])


def _visits(truncation: Truncation, cut: Cut) -> Floats:
    """The time spent in each state."""
    return cut.system.best_factors().left(unit(len(cut.region), _start_in(truncation, cut)))


def _log_worth(cut: Cut, visits: Floats) -> Floats:
    """Of an escape from each state, as a share of the mean time."""
    longest = cut.system.log_times.max() + math.log(SAFETY) + cut.steps.log_overshoot
    return np.asarray(longest - log_total(visits))


def _as_chances(
    cut: Cut, logs: dict[Way, float], visits: Floats, log_unseen: float, error: float = 0.0
) -> dict[Way, Chance]:
    chances = {}
    for way, value in logs.items():
        rounding = cut.rounding.error(least := max(value, -1e6), visits - least)
        chances[way] = Chance(min(value, 0.0) / LN10, log_unseen / LN10, max(rounding, error))
    return chances


def _labelled(ending: Ending, chances: dict[Way, Chance]) -> dict[str, Chance]:
    """The probability that each label holds at the end."""
    result = {}
    for label, ways in ending.labels(chances).items():
        logs, unseen, rounding = np.transpose([chances[way] for way in ways])
        log10 = min(log_total(LN10 * logs) / LN10, 0.0)
        result[label] = Chance(log10, float(unseen.max()), float(rounding.max()))
    return result


class _RegionSurvival(SystemSurvival):
    """A run that `escaped` may have had the `largest` size in the region, far above the mean."""

    largest: float
    escaped: Callable[[Floats, Floats], Floats]

    def errors(self, times: Floats) -> tuple[Floats, Floats]:
        (log_alive, means), alive = self(times), super().errors(times)[0]
        with np.errstate(over="ignore", invalid="ignore"):
            leverage = self.largest / np.maximum(means.sum(axis=1), 1)
            counts = alive + self.escaped(times, log_alive) * leverage
        return alive, np.where(np.isnan(counts), np.inf, counts)


class _RegionRunUp(RunUp):
    def __init__(
        self, chain: Reversed, cut: Cut, visits: Floats, rtol: float, error: float
    ) -> None:
        self._delay = 0 if cut.steps.stay is None else 1
        log_escape = cut.log_escaping(visits)

        def inherited(_: Floats, log_shares: Floats) -> Floats:
            """The runs that escaped are missing, however few the others are."""
            lost = np.exp(np.minimum(log_escape - log_shares, 0)) if log_escape > -np.inf else 0.0
            return np.asarray(SAFETY * (error * (1 - log_shares) + lost))

        last = chain.state(visits + cut.log_death)
        self._course = chain.course(last, cut.region.states, rtol / _FINER, inherited)
        self.end = self._course.curve.end * self._course.unit + self._delay

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        return self._course(times - self._delay)

    def errors(self, times: Floats) -> Floats:
        return self._course.errors(times - self._delay)[1]


class ProcessQsdFuture(Future):
    """From the QSD of the states that the process's own start can reach."""

    def __init__(self, process: Process, settings: Settings) -> None:
        super().__init__()
        self._process, self._settings = process, settings

    @cached_property
    def _result(self) -> Result:
        result = solve(self._process, self._process._start, self._settings)
        self.warn([*result.warnings, *[TIED] * (not result.unique)])
        return result

    @cached_property
    def _mode(self) -> SlowestMode:
        return slowest_mode(Truncation(self._process._law, self._process._start, self._settings))

    def mean_time(self) -> tuple[float, float]:
        return self._result.log10_tau, self._result.rel_error

    def survival(self) -> Survival:
        return StationarySurvival(self._result, np.array(self._result.mean))

    def run_up(self) -> RunUp:
        mode, continuous = self._mode, self._process._continuous
        if not (continuous or mode.eigenvalue):
            return SuddenEnd(np.array(self._result.mean))
        visits, eigenvalue = mode.log_qsd + mode.leader.mode.log_value, mode.eigenvalue
        chain = Reversed(
            mode.cut.system, mode.cut.steps.stay, visits, None, 1.0 if continuous else eigenvalue
        )
        return _RegionRunUp(chain, mode.cut, visits, self._settings.rtol, self._result.mean_error)

    def backdrop(self) -> Result:
        return self._result

    def endings(self) -> dict[str, Chance]:
        if (ending := self._process._law.ended).has_one_way:
            self.mean_time()
            return {ending.term.text: Chance(0.0)}
        mode, error = self._mode, self._result.mean_error
        cut, visits = mode.cut, mode.log_qsd + mode.leader.mode.log_value
        unseen = float(np.logaddexp(cut.log_escaping(mode.log_visits), _LOG_UNDERFLOW))
        logs = {way: log_total(visits + own) for way, own in cut.steps.log_ways.items()}
        return _labelled(ending, _as_chances(cut, logs, mode.log_visits, unseen, error))


class ProcessFuture(Future):
    def __init__(self, process: Process, start: State, settings: Settings) -> None:
        super().__init__()
        self._process, self._law = process, process._law
        self._start, self._settings = start, settings
        self._log_budget = math.log(ESCAPES * settings.rtol)

    @cached_property
    def _truncation(self) -> Truncation:
        truncation = Truncation(self._law, self._start, self._settings)
        truncation.include_start()
        return truncation

    def _settled(self, moments: int) -> tuple[Cut, float]:
        """A region for so many moments of τ, and their relative error from escapes.

        For more than one it serves the mean counts too, which an escape moves by its size.
        """
        errors: list[float] = []

        def judge(cut: Cut) -> Judgement:
            weights, wants = _visits(self._truncation, cut), list[Want]()
            worth, budget = _log_worth(cut, weights), self._log_budget
            if moments > 1:
                budget -= math.log(self._leverage(cut, weights))
            errors.clear()
            while len(wants) < moments and not any(map(cut.lacks, wants)):
                wants.append(Want(weights + worth, cut.log_dying(weights) + budget))
                ending = np.logaddexp(cut.log_dying(weights), cut.log_escaping(weights))
                errors.append(math.exp(min(cut.log_escaping(weights + worth) - ending, 0.0)))
                weights = cut.system.best_factors().left(weights)
                worth = _log_worth(cut, weights - log_total(weights) + cut.system.log_times.max())
            return Judgement(wants, 2 * math.exp(-min(cut.system.log_times.max(), LARGEST_LOG)))

        cut = self._truncation.settle(judge, _WELLS)
        self.warn(self._truncation.warnings)
        return cut, max(errors)

    def _leverage(self, cut: Cut, visits: Floats) -> float:
        """The largest size in the region, over the least that the mean size is likely to be."""
        sizes = cut.region.states.sum(axis=0)
        later = cut.system.best_factors().left(visits)
        least = min(sum(self._start), sizes @ np.exp(later - log_total(later)))
        return float(max(sizes.max(), 1) / max(least, 1))

    def _rounding(self, cut: Cut) -> tuple[float, Floats]:
        """The relative error of the mean time from rounding, and the visits that weigh it."""
        visits = _visits(self._truncation, cut)
        visits = visits + _log_worth(cut, visits)
        return cut.rounding.error(float(cut.system.log_times.max()), visits), visits

    def mean_time(self) -> tuple[float, float]:
        cut, error = self._settled(1)
        rounding, visits = self._rounding(cut)
        if (error := error + rounding) > self._settings.rtol:
            raise cut.rounding.refusal("the time", error, visits)
        return log_total(_visits(self._truncation, cut)) / LN10, error

    def slowest_mode(self, tails: bool) -> Result:
        """The QSD and E[τ], on a region that also holds all that the mean time needs."""
        self._settled(1)
        return result_of(self._process, slowest_mode(self._truncation), self._truncation, tails)

    def survival(self) -> Survival:
        cut, error = self._settled(_MOMENTS)
        region, visits = cut.region, _visits(self._truncation, cut)
        tolerance = self._settings.rtol / _FINER
        mode, rounding = SlowestMode(cut, tolerance), self._rounding(cut)[0]
        log_escape = cut.log_escaping(visits + cut.steps.log_overshoot)
        # The far tail is the QSD's, which needs a region of its own.
        late = math.inf if self._truncation.leaves_out(mode.judgement().rate) else mode.error

        def escaped(times: Floats, log_alive: Floats) -> Floats:
            surely = np.exp(log_escape - log_alive) if log_escape > -np.inf else 0.0
            likely = (error + late) * (1 - log_alive)
            if not self._law.continuous:  # an escape is a larger share of the few that live on
                likely *= np.exp(-log_alive / np.maximum(times, 1))
            return np.asarray(np.fmin(surely, likely))

        def inherited(times: Floats, log_alive: Floats) -> Floats:
            return escaped(times, log_alive) + rounding * (1 - log_alive)

        state = np.exp(unit(len(region), _start_in(self._truncation, cut)))
        outputs = np.column_stack([np.ones(len(region)), region.states.T])
        survival = _RegionSurvival(
            cut.system, mode.leader, cut.steps.stay, state, outputs, tolerance, inherited
        )
        survival.largest, survival.escaped = float(region.states.sum(axis=0).max()), escaped
        return survival

    def run_up(self) -> RunUp:
        cut, error = self._settled(_MOMENTS)
        visits = _visits(self._truncation, cut)
        chain = Reversed(cut.system, cut.steps.stay, visits, _start_in(self._truncation, cut))
        return _RegionRunUp(chain, cut, visits, self._settings.rtol, error + self._rounding(cut)[0])

    def backdrop(self) -> Result:
        return solve(self._process, self._start, replace(self._settings, rtol=BACKDROP_RTOL))

    def endings(self) -> dict[str, Chance]:
        truncation = self._truncation
        self._settled(1)
        survey = truncation.survey
        sighted = [] if survey is None else list(self._law.ended.ways(survey.ends))
        sought: list[Way] = [] if () in sighted else [way for way in sighted if len(way) == 1]
        return _labelled(self._law.ended, self._chances(truncation, sought))

    def _chances(self, truncation: Truncation, sighted: list[Way]) -> dict[Way, Chance]:
        """Each way's chance. Those `sighted` are sought even if the region does not have them."""

        def logs(cut: Cut, visits: Floats) -> dict[Way, float]:
            found = {way: log_total(visits + own) for way, own in cut.steps.log_ways.items()}
            return dict.fromkeys(sighted, -math.inf) | found

        def judge(cut: Cut) -> Judgement:
            visits = _visits(truncation, cut)
            chances = logs(cut, visits)
            least = min((chances[way] for way in sighted), default=cut.log_dying(visits))
            return Judgement([Want(visits, least + self._log_budget)])

        more = _MORE_SPARSE if self._law.continuous else _MORE_DENSE
        cut = truncation.settle(judge, None, most=_ENDING_GROWTH * len(truncation) + more)
        start = unit(len(cut.region), _start_in(truncation, cut))
        reached = cut.steps.classes.downstream(np.flatnonzero(start == 0))
        visits = _visits(truncation, cut)
        if self._law.continuous and min(logs(cut, visits).values(), default=0) < _LOG_UNDERFLOW / 2:
            with suppress(LimitError):
                visits = cut.system.exactly(lambda factors: factors.left(start), lambda: reached)
        unseen = cut.log_escaping(visits)
        if not cut.system.is_exact:
            unseen = float(np.logaddexp(unseen, _LOG_UNDERFLOW + max(log_total(visits), 0.0)))
        return _as_chances(cut, logs(cut, visits), visits, unseen)

    def log10_reach(self, size: int) -> float:
        law = self._law.stopped_at(size)
        truncation = Truncation(law, self._start, self._settings)
        truncation.include_start()
        truncation.settle(lambda cut: Judgement([]), None)
        chance = self._chances(truncation, [law.ended.REACHED])[law.ended.REACHED]
        if chance.log10 == -math.inf and not truncation.can_reach(size):
            return -math.inf
        if chance.error > self._settings.rtol:
            raise LimitError(
                f"The chance to reach {size:,} is below 1e{math.ceil(chance.log10_most)}, and too "
                "small to be found within the limits. Ask for a smaller size."
            )
        return chance.log10


def settled_above(process: Process, below: int | Mapping[str, int], settings: Settings) -> State:
    """A state from which to find the QSD above a threshold: the start, or else the likeliest."""
    if not process._is_under(below, np.array(process._start)):
        return process._start
    qsd = solve(process, process._start, replace(settings, rtol=BACKDROP_RTOL))._distribution
    assert isinstance(qsd, Listed)
    if (under := process._is_under(below, qsd.states)).all():
        raise InputError(
            f"The start and nearly all of the QSD have {process._under(below)}. Lower the "
            "threshold."
        )
    return tuple(qsd.states[:, np.argmax(np.where(under, -np.inf, qsd.log_weights))].tolist())
