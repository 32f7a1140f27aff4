"""What becomes of a process from a start.

A run that escapes the region is cut short. It would have gone on for no longer than the longest
mean time from inside, since the region holds every place at which the process lingers that long.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_total, unit
from qsd.engine.survival import Survival, SystemSurvival
from qsd.errors import LimitError
from qsd.formatting import LN10, rounded_up
from qsd.population import State
from qsd.process.process import Process
from qsd.solver.course import Chance, Future
from qsd.solver.settings import Settings
from qsd.truncation.growth import Judgement, Truncation
from qsd.truncation.region import ESCAPES, SAFETY, Cut, Want
from qsd.truncation.solve import SlowestMode, rounding_error

# A well needs its lifetime only to this share: it serves to weigh the escapes.
_WELLS = 0.01
# Runs weighted by powers of τ up to this one must stay inside too, for the curve's sake.
_MOMENTS = 8
# For the sake of an unlikely ending, a region may grow by this factor, and by so many states.
_ENDING_GROWTH, _ENDING_STATES = 3.0, {True: 300_000, False: 1500}
# A dense matrix of floats has lost what is less likely than this in each step.
_LOG_UNDERFLOW = -700.0


def _visits(truncation: Truncation, cut: Cut) -> Floats:
    """The time spent in each state."""
    start = int(cut.region.index(truncation.start[:, None])[0])
    return cut.system.best_factors().left(unit(len(cut.region), start))


def _log_worth(cut: Cut, visits: Floats) -> float:
    return float(cut.system.log_times.max()) - log_total(visits) + math.log(SAFETY)


class ProcessFuture(Future):
    def __init__(self, process: Process, start: State, settings: Settings) -> None:
        super().__init__()
        self._law, self._start, self._settings = process._law, start, settings
        self._log_budget = math.log(ESCAPES * settings.rtol)

    @cached_property
    def _truncation(self) -> Truncation:
        truncation = Truncation(self._law, self._start, self._settings)
        truncation.include_start()
        return truncation

    def _settled(self, moments: int) -> tuple[Cut, float]:
        """A region for so many moments of τ, and their relative error."""
        errors: list[float] = []

        def judge(cut: Cut) -> Judgement:
            weights, wants = _visits(self._truncation, cut), list[Want]()
            worth = _log_worth(cut, weights)
            errors.clear()
            while len(wants) < moments and not any(map(cut.lacks, wants)):
                wants.append(Want(weights + worth, cut.log_dying(weights) + self._log_budget))
                ending = np.logaddexp(cut.log_dying(weights), escaping := cut.log_escaping(weights))
                errors.append(math.exp(min(escaping + worth - ending, 0.0)))
                weights = cut.system.best_factors().left(weights)
                worth = _log_worth(cut, weights - log_total(weights) + cut.system.log_times.max())
            return Judgement(wants, 2 * math.exp(-min(cut.system.log_times.max(), 700)))

        cut = self._truncation.settle(judge, _WELLS)
        self.warn(self._truncation.warnings)
        return cut, max(errors) + rounding_error(cut, float(cut.system.log_times.max()))

    def mean_time(self) -> tuple[float, float]:
        cut, error = self._settled(1)
        if error > self._settings.rtol:
            raise LimitError(
                f"Rounding leaves the time a relative error of {rounded_up(error)}. Ask for a "
                "looser --rtol."
            )
        return log_total(_visits(self._truncation, cut)) / LN10, error

    def survival(self) -> Survival:
        cut, error = self._settled(_MOMENTS)
        rtol, region = self._settings.rtol, cut.region
        mode = SlowestMode(cut, rtol / 300)
        log_escape = cut.log_escaping(_visits(self._truncation, cut))
        # The far tail is the QSD's, which needs a region of its own.
        late = math.inf if self._truncation.leaves_out(mode.judgement().rate) else mode.error

        def inherited(times: Floats, log_alive: Floats) -> Floats:
            surely = np.exp(log_escape - log_alive) if log_escape > -np.inf else 0.0
            rounding = rounding_error(cut, mode.leader.mode.log_value)
            return np.asarray(
                np.fmin(surely, (error + late) * (1 - log_alive)) + rounding * (1 - log_alive)
            )

        state = np.exp(unit(len(region), int(region.index(np.array([self._start]).T)[0])))
        outputs = np.column_stack([np.ones(len(region)), region.states.T])
        return SystemSurvival(
            cut.system, mode.leader, cut.steps.stay, state, outputs, rtol / 300, inherited
        )

    def endings(self) -> dict[str, Chance]:
        truncation = self._truncation
        self._settled(1)
        survey = truncation.survey
        sighted = [] if survey is None else list(self._law.ended.ways(survey.ends))
        return self._chances(truncation, [way for way in sighted if " and " not in way])

    def _chances(self, truncation: Truncation, sighted: list[str]) -> dict[str, Chance]:
        """Each way's chance. Those `sighted` are sought even if the region does not have them."""

        def logs(cut: Cut, visits: Floats) -> dict[str, float]:
            found = {way: log_total(visits + own) for way, own in cut.steps.log_ways.items()}
            return dict.fromkeys(sighted, -math.inf) | found

        def judge(cut: Cut) -> Judgement:
            visits = _visits(truncation, cut)
            chances = logs(cut, visits)
            least = min((chances[way] for way in sighted), default=cut.log_dying(visits))
            return Judgement([Want(visits, least + self._log_budget)], -1.0)

        most = _ENDING_GROWTH * len(truncation) + _ENDING_STATES[self._law.continuous]
        cut = truncation.settle(judge, math.inf, most=most)
        start = unit(len(cut.region), int(cut.region.index(truncation.start[:, None])[0]))
        reached = cut.steps.classes.downstream(np.flatnonzero(start == 0))
        visits = _visits(truncation, cut)
        if self._law.continuous and min(logs(cut, visits).values(), default=0) < _LOG_UNDERFLOW / 2:
            with suppress(LimitError):
                visits = cut.system.exactly(lambda factors: factors.left(start), lambda: reached)
        unseen = cut.log_escaping(visits)
        if not cut.system.is_exact:
            unseen = float(np.logaddexp(unseen, _LOG_UNDERFLOW + max(log_total(visits), 0.0)))
        return {
            way: Chance(
                min(value, 0.0) / LN10, unseen / LN10, rounding_error(cut, max(value, -1e6))
            )
            for way, value in logs(cut, visits).items()
        }

    def log10_reach(self, size: int) -> float:
        law = self._law.stopped_at(size)
        truncation = Truncation(law, self._start, self._settings)
        truncation.include_start()
        truncation.settle(lambda cut: Judgement([], -1.0), math.inf)
        chance = self._chances(truncation, [law.ended.REACHED])[law.ended.REACHED]
        if chance.log10 == -math.inf and not truncation.can_reach(size):
            return -math.inf
        if chance.error > self._settings.rtol:
            raise LimitError(
                f"The chance to reach {size:,} is below 1e{math.ceil(chance.log10_most)}, and too "
                "small to be found within the limits. Ask for a smaller size."
            )
        return chance.log10
