"""Growing a region until it holds every slow place, and all that a question wants."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Ints
from qsd.engine.arithmetic import log_add, log_total, unit
from qsd.engine.system import System
from qsd.errors import LimitError
from qsd.population import State
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.progress import report
from qsd.solver.settings import Settings
from qsd.truncation.event_region import EventRegion
from qsd.truncation.flow import lingering
from qsd.truncation.forecast import Forecast, endless
from qsd.truncation.generation_region import GenerationRegion
from qsd.truncation.reach import reach_of
from qsd.truncation.region import RIVAL, Cut, Region, Want, death_of
from qsd.truncation.rounding import Rounding
from qsd.truncation.survey import Survey

# If the start leads to no more states than this, all are kept and no survey is needed.
_WHOLE = 30_000
# A large region takes in all the states that there seem to be, if those are only so many times
# more.
_NEARLY_ALL = 2.0
# How well a place that is slow, but where the mean dynamics do not rest, must know its lifetime.
PASSING = 1e-3
# A state is no part of a mode if it is left this many times as fast as the mode decays.
_FAST = 20.0
# A run from a state that counts as solved escapes with at most this probability.
_SOLVED = 0.05
_MOST_ROUNDS = 200
_JOURNEYS_AT_ONCE = 4
# So many seeds are taken at once, this many standard deviations of a Poisson count apart.
_SEEDS, _APART = 6, 4
# The next region is solved in logarithms at once if this one's times pass so many nats.
_NEARLY_DEEP = 400.0
# No place is as slow as this, since the rate of a resting place is 0.
_NO_PLACE = -math.inf


class Judgement(NamedTuple):
    """What a question wants of a region, and the rate up to which a slow place could change it."""

    wants: list[Want]
    rate: float = _NO_PLACE


class Truncation:
    """The region of one process and start. It only grows, whatever is asked of it."""

    def __init__(self, law: Events | Generations, start: State, settings: Settings) -> None:
        self.law, self.settings, self.start = law, settings, np.array(start, dtype=float)
        self.history: list[str] = []
        self._forecast: Forecast | None = None
        self._reach, self._last = reach_of(law), self.start
        self._cut: Cut | None = None
        self._deep, self._took_all, self._seedings = False, False, 0
        nothing = np.zeros((len(start), 0), dtype=np.int64)
        self.survey: Survey | None = None
        self._region: Region
        report(settings.progress, "Looking for the places that hold the process")
        if isinstance(law, Events):
            self._region = empty = EventRegion(law, nothing, settings.limit)
            whole = empty.spread(np.array([start]).T, _anywhere, _WHOLE, lenient=True)
            if len(whole) < _WHOLE and whole.steps(False).log_escape.max() == -np.inf:
                self._region = whole
                self.history.append(f"The start leads to {len(whole):,} living states, all kept.")
                return
        else:
            self._region = GenerationRegion(law, nothing, settings.limit)
        self.survey = Survey(law, self._reach, self.start)
        self._forecast = Forecast(self.survey, self._reach, settings.limit)

    @property
    def warnings(self) -> list[str]:
        return self.survey.warnings(self._region.index) if self.survey else []

    @property
    def explanation(self) -> tuple[str, ...]:
        check = self.survey and self.survey.exclusion
        return (*self.history, *([check.warning or check.reason] if check else []))

    @property
    def refusal(self) -> tuple[str, str]:
        return self._region.refusal

    def __len__(self) -> int:
        return len(self._region)

    def leaves_out(self, rate: float) -> bool:
        """Whether some place that is at least so slow lies outside the region."""
        survey = self.survey
        return bool(
            survey and (self._region.index(survey.places[:, survey.rates <= rate]) < 0).any()
        )

    def can_reach(self, size: int) -> bool:
        """False if no step leaves the region alive, and none leads to so many individuals."""
        law, states = self.law, self._region.states.astype(float)
        if isinstance(law, Events):
            most = (states.sum(axis=0) + law.changes.sum(axis=0)[:, None])[law.rates(states) > 0]
        else:
            most = law.supports(states)[:, :, 1].sum(axis=1)
        return bool(most.max() >= size or self._solved().steps.log_escape.max() > -np.inf)

    def include_start(self) -> None:
        if self._region.index(self.start[:, None])[0] < 0:
            self._move_to(self._region.seeded(self.start[:, None]))

    def _move_to(self, region: Region) -> None:
        self._region, self._cut = region, None

    def _seed(self, rate: float) -> bool:
        """Add some places that are at least so slow. False if all are there."""
        survey, region = self.survey, self._region
        if survey is None:
            return False
        # Events fill the space between their seeds. Generations take ever more of them.
        most, gap = _SEEDS, _APART
        if isinstance(region, GenerationRegion) and self._seedings:
            most, gap = _SEEDS << self._seedings, 0
        if not (seeds := survey.seeds(region.index, rate, most, gap)).size:
            return False
        self.history += [f"Seeded at {self.law.scope.place(seed)}" for seed in seeds.T[:_SEEDS]]
        region, self._seedings = region.seeded(seeds), min(self._seedings + 1, 8)
        waiting = survey.places[:, (survey.rates <= rate) & (region.index(survey.places) < 0)]
        if isinstance(region, EventRegion) and waiting.size:
            jump = self._reach.jump
            low, high = waiting.min(axis=1) - jump, waiting.max(axis=1) + jump
            region = region.filled(
                lambda states: np.asarray(((low <= states.T) & (high >= states.T)).all(axis=1)),
                2 * len(region),
            )
        self._move_to(region)
        return True

    def settle(
        self,
        judge: Callable[[Cut], Judgement],
        tolerance: float | None,
        forget: Callable[[], None] = lambda: None,
        most: float = math.inf,
        strict: bool = False,
    ) -> Cut:
        """Grow until `judge` is content, or there are `most` states.

        From each resting place the process must end within the region, but for the `tolerance`. So
        every well has its own lifetime, whether or not the answer seems to need it. Other slow
        places need less, unless it is `strict`; without a tolerance, none needs anything. The judge
        must `forget` a cut that is outgrown, so that its factors are freed.
        """
        resting = _NO_PLACE if tolerance is None else 0.0
        self._seed(resting)
        while not len(self._region):
            assert self.survey is not None
            if not math.isfinite(least := float(self.survey.rates.min())) or not self._seed(least):
                self.include_start()
        rate = resting
        for _ in range(_MOST_ROUNDS):
            cut = self._solved()
            # The judge is slow, so it waits while the slow places that it named are seen to.
            is_busy = rate > resting and len(cut.region) < most
            wants = self._journeys(cut, rate, tolerance, strict) if is_busy else []
            if not (wants or (is_busy and self.leaves_out(rate))):
                judgement = judge(cut)
                wants = [want for want in judgement.wants if cut.lacks(want)]
                # Until the answer is about right, its rate says nothing of which places matter.
                rate = resting if wants else judgement.rate
                wants += self._journeys(cut, resting, tolerance, True)
                wants = wants or self._journeys(cut, rate, tolerance, strict)
                if len(cut.region) >= most:
                    return cut
                if not (wants or self.leaves_out(rate)):
                    if tolerance is None or self.survey is None:
                        return cut
                    if not self._finds_wells(cut, rate):
                        if self._finds_outbreaks(cut, rate):
                            wants = [want for want in judge(cut).wants if cut.lacks(want)]
                        if not wants:
                            return cut
            if wants:
                self._grow(cut, wants)
            self._seed(rate)
            del cut
            forget()
        raise LimitError(
            f"The region of this process still grows after {_MOST_ROUNDS} rounds, at "
            f"{len(self):,} states. Its tails may be too heavy. Ask for a looser --rtol."
        )

    def look_outside(self, solved: Ints, rate: float) -> bool:
        """Check the other states for modes that are so slow, and note a place in each one found."""
        report(self.settings.progress, "Checking the states that were left out")
        return self.survey is not None and self.survey.look_outside(solved, rate)

    def _finds_wells(self, cut: Cut, rate: float) -> bool:
        """A state counts as solved if a run from it nearly always ends inside the region."""
        escaping = cut.system.best_factors().right(cut.steps.log_escape)
        return self.look_outside(cut.region.states[:, escaping < math.log(_SOLVED)], rate)

    def _finds_outbreaks(self, cut: Cut, rate: float) -> bool:
        """Raise the weight of the escapes that lead to them."""
        assert self.survey is not None
        logs, known = (
            self.survey.exclusion.log_excursions(cut.region, rate / RIVAL),
            cut.steps.log_overshoot,
        )
        is_more = (logs > known) & (cut.steps.log_escape > -np.inf)
        known[is_more] = logs[is_more]
        return bool(is_more.any())

    def _grow(self, cut: Cut, wants: list[Want]) -> None:
        if self._forecast is not None:
            self._forecast(cut, wants)
        self._last = cut.region.states[:, np.argmax(wants[0].log_weights)].astype(float)
        self._deep |= bool(cut.system.log_times.max() > _NEARLY_DEEP)
        region = cut.region.grown(cut.steps, wants)
        if isinstance(region, EventRegion) and self.survey is not None:
            bound = self.survey.most_states(region.rank)
            if len(region) > _WHOLE and bound < _NEARLY_ALL * len(region) and not self._took_all:
                region, self._took_all = region.filled(_anywhere, bound), True
        self._move_to(region)

    def _solved(self) -> Cut:
        if self._cut is None:
            report(self.settings.progress, f"Solving on {len(self._region):,} states")
            self._cut = self._new_cut()
            if self._cut is None:
                self._deep = True
                self._cut = self._new_cut()
            assert self._cut is not None
        return self._cut

    def _new_cut(self) -> Cut | None:
        """None if a dense matrix of floats cannot hold the chain."""
        region, steps = self._region, self._region.steps(self._deep)
        log_leaving = log_add(death_of(steps), steps.log_escape)
        dense = isinstance(steps.rates, np.ndarray)
        taken = steps.rates.nbytes if isinstance(steps.rates, np.ndarray) else 0
        if (closed := steps.classes.closed(log_leaving > -np.inf)).any():
            if dense and not self._deep:
                return None
            Rounding(self.law, region.states[:, closed]).require_sure_zeros()
            raise endless(self.law, region.states[:, np.argmax(closed)])
        in_logs = dense and self._deep
        system = System(
            steps.rates,
            log_leaving if in_logs else np.exp(log_leaving),
            "auto",
            self.settings.limit - taken,
            in_logs,
            self.settings.progress,
            positions=None if dense else region.states,
            last=int(region.index(self._last[:, None])[0]),
            deep=self._deep,
            refusal=region.refusal,
        )
        if dense and not in_logs and not system.fits_floats():
            return None
        return Cut(region, steps, system)

    def _journeys(self, cut: Cut, rate: float, tolerance: float | None, strict: bool) -> list[Want]:
        """From the slow places whose odds of escaping are worst.

        Unless `strict`, a run may leave by a state that is far too fast to be part of a slow mode.
        """
        if self.survey is None or tolerance is None:
            return []
        if not len(sources := self.survey.inside(cut.region.index, rate)):
            return []
        factors, escape = cut.system.best_factors(), cut.steps.log_escape
        counted, ending = np.zeros(len(escape)), cut.log_death
        if rate > 0 and not strict and isinstance(cut.region, EventRegion):
            edge, tolerance = np.flatnonzero(escape > -np.inf), max(tolerance, PASSING)
            fast = edge[
                lingering(self.law, cut.region.states[:, edge].astype(float)) > _FAST * rate
            ]
            counted[fast], ending = -np.inf, ending.copy()
            ending[fast] = log_add(ending[fast], escape[fast])
        with np.errstate(invalid="ignore"):
            odds = factors.right(escape + counted)[sources] - factors.right(ending)[sources]
        sources = sources[order := np.argsort(-odds)][odds[order] > math.log(tolerance)]
        roots, wants = np.sqrt(cut.region.states[:, sources]), list[Want]()
        apart = np.full(len(sources), np.inf)
        while len(wants) < _JOURNEYS_AT_ONCE and apart.max(initial=0) > 2:
            chosen = int(np.argmax(apart))
            visits = factors.left(unit(len(cut.region), sources[chosen]))
            wants.append(Want(visits + counted, log_total(visits + ending) + math.log(tolerance)))
            apart = np.minimum(apart, np.abs(roots - roots[:, [chosen]]).max(axis=0))
        return [want for want in wants if cut.lacks(want)]


def _anywhere(states: Ints) -> Bools:
    return np.ones(states.shape[1], dtype=bool)
