"""How a population of the paper's model dies: its mean counts in the generations before."""

import math
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log, log_total
from qsd.engine.fronts import DensePlan, SparsePlan
from qsd.engine.precision import Factorisation
from qsd.engine.reversal import Reversed
from qsd.engine.survival import Survival
from qsd.engine.system import System
from qsd.lattice.domain import Domain, survivors
from qsd.progress import report
from qsd.solver.course import RunUp
from qsd.solver.fine import Reading, Solved
from qsd.solver.question import Needs, Question
from qsd.solver.refine import Refinement
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution
from qsd.solver.survival import CURVE_SHARE, PROBES, REFINED_DOWN_TO

# Grids are compared up to this many generations back.
_FURTHEST = 1e9


@dataclass(frozen=True)
class _GridCourse:
    """The last generation may be a barren one, which is no node. So the chain starts before it."""

    last: Floats
    share: float  # of the runs that have a generation before the last
    earlier: Survival | None

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        log_shares, means = (
            np.full(len(times), -np.inf),
            np.full((len(times), len(self.last)), np.nan),
        )
        if self.earlier is not None:
            log_shares, means = self.earlier(np.maximum(times - 2, 0))
            log_shares += math.log(self.share)
        log_shares[times == 1], means[times == 1] = 0.0, self.last
        return log_shares, means


class GridRunUp(RunUp):
    """From `start`, or else from the QSD of the domain, whose means have this `doubt`."""

    def __init__(
        self, domain: Domain, start: tuple[int, int] | None, settings: Settings, doubt: float = 0.0
    ) -> None:
        self._domain, self._settings, self._courses = domain, settings, list[_GridCourse]()
        # Every run ends once, so this total is 1, and what matters to it is the way to the end.
        question = Question(
            domain, start, None if start is None else domain.log_absorption, needs=Needs.FACTORS
        )
        answer = Refinement(question, settings, "The way to the end").answer(self._read)
        self._courses, self.warnings = self._courses[-2:], answer.history.warnings
        earlier, self._floor = self._courses[-1].earlier, answer.budget.total + doubt
        self.end = 1.0 if earlier is None else earlier.curve.end * earlier.unit + 2

    def _read(self, solved: Solved) -> Reading:
        assert solved.factorisation is not None
        report(self._settings.progress, "Following the way back from the end")
        self._courses.append(course := self._course(solved.solution, solved.factorisation))
        log_shares, means = course(PROBES[PROBES <= _FURTHEST])
        weight = np.minimum(np.exp(log_shares) / REFINED_DOWN_TO, 1.0)
        sizes = means.sum(axis=1)
        return Reading(
            np.nan_to_num([np.log(sizes) * weight, means[:, 0] / sizes * weight]).ravel()
        )

    def _course(self, solution: GridSolution, factorisation: Factorisation) -> _GridCourse:
        domain, nodes, plan = self._domain, solution.nodes, factorisation.plan
        assert isinstance(plan, DensePlan | SparsePlan)
        from_qsd = solution.question.start is None
        visits = solution.log_forward + solution.log_value
        eigenvalue = solution.eigenvalue if from_qsd else 1.0
        limit, advice = self._settings.limit, ("This solve", "use a smaller K or a looser --rtol")
        forward = System(
            plan.given(),
            nodes.log_absorption,
            "auto",
            limit,
            True,
            refusal=advice,
            groups=plan.groups,
        )
        chain = Reversed(
            forward, np.ones(len(nodes)), visits, None if from_qsd else len(nodes) - 1, eigenvalue
        )
        falling = visits + domain.log_falling(nodes.means)
        passing = visits + domain.log_overshoot(nodes.means) - float(log(eigenvalue))
        last = np.vstack([np.ones(len(nodes)), nodes.counts]) @ np.exp(falling)
        if (passed := math.exp(log_total(passing))) > 0:
            rows = passing > log_total(passing) - 50
            sums = survivors(domain.wall, nodes.means[:, rows])
            sizes = np.divide(
                sums[:, 1:], sums[:, :1], np.zeros((len(sums), 2)), where=sums[:, :1] > 0
            )
            last += np.r_[passed, np.exp(passing[rows]) @ sizes]
        before = chain.step(chain.state(falling)) + chain.state(passing)
        earlier, tolerance = None, self._settings.rtol * CURVE_SHARE
        if before.any():
            earlier = chain.course(before, nodes.counts, tolerance, lambda times, _: 0 * times)
        return _GridCourse(last[1:] / last[0], min(before.sum() / last[0], 1.0), earlier)

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        return self._courses[-1](times)

    def errors(self, times: Floats) -> Floats:
        (log_shares, means), other = self(times), self._courses[0](times)[1]
        error = 2 * np.abs(means - other).max(axis=1) / means.sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            # What was cut is a larger share of the few runs that last.
            steep = (1 - log_shares) * np.exp(-log_shares / np.maximum(times - 1, 1))
            error += self._floor * np.maximum(REFINED_DOWN_TO * np.exp(-log_shares), steep)
        if (earlier := self._courses[-1].earlier) is not None:
            error += earlier.errors(np.maximum(times - 2, 0))[1]
        return np.where(np.isnan(error), np.inf, error)


class SuddenEnd(RunUp):
    """Of a start with no offspring."""

    end = 1.0

    def __init__(self, state: Floats) -> None:
        self._course = _GridCourse(state, 0.0, None)

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        return self._course(times)

    def errors(self, times: Floats) -> Floats:
        return np.where(times == 1, 0.0, np.inf)
