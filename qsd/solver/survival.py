"""The law of τ from a start, and the mean counts over time given survival."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log, unit
from qsd.engine.precision import FAINTEST
from qsd.engine.survival import FINEST_TOLERANCE, Survival
from qsd.engine.transient import Curve, Transient
from qsd.lattice.domain import Domain, survivors
from qsd.lattice.poisson import deviance
from qsd.progress import report
from qsd.solver.fine import Reading, Solved
from qsd.solver.question import Needs, NoSurvivors, Question
from qsd.solver.refine import Refinement
from qsd.solver.settings import Settings
from qsd.solver.times import MeanTime, reachable_part

# Grids are compared at these times: every generation at first, then eight to a decade.
PROBES = np.unique(np.r_[np.arange(1, 65), np.round(10 ** np.arange(1.8, 300, 0.125))])
# Below this chance of survival, its relative error is reported but no longer refined.
REFINED_DOWN_TO = 1e-4
# The share of the tolerance for following one grid's curve, whose errors add up over its windows.
CURVE_SHARE = 1 / 300
# A lasting oscillation is averaged out at different times on different grids, but never this soon.
_COMPARED_IN_PHASE = 1000


@dataclass(frozen=True)
class _GridCurve:
    """One grid's curve. The outputs at t − 1 are the chance to be alive, and the counts, at t."""

    curve: Curve
    start: tuple[int, int]

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        """log P(τ > t), and the mean counts given that."""
        scales, values = self.curve(np.maximum(times - 1, 0))
        alive = values[:, 0] > 0
        values[~alive] = np.nan
        log_alive = np.where(alive, np.minimum(scales + log(values[:, 0]), 0.0), -np.inf)
        means = values[:, 1:] / values[:, :1]
        log_alive[times == 0], means[times == 0] = 0.0, self.start
        return log_alive, means


class GridSurvival(Survival):
    """The two finest grids' curves: the answer, and what its error is judged by."""

    delay = 1

    def __init__(self, whole: Domain, time: MeanTime, settings: Settings) -> None:
        """From the start of this mean `time`, which is offered the coarse grid."""
        self._settings, self._start = settings, (start := time.start)
        self._curves, error = [_short_curve(whole, start)], 0.0
        self.warnings: list[str] = []
        self._weights: Floats | None = None
        if (part := reachable_part(whole.model, start)) is not None:
            with suppress(NoSurvivors):
                refinement = Refinement(
                    Question(replace(whole, part=part), start, needs=Needs.FACTORS),
                    settings,
                    "Survival",
                )
                time.begin_beside(refinement)
                self._curves = []
                answer = refinement.answer(self._read)
                time.finish_beside(answer)
                error, self.warnings = answer.budget.total, answer.history.warnings
        self._curves = self._curves[-2:]
        self.curve = self._curves[-1].curve
        self._floor = error + self.curve.error

    def _read(self, solved: Solved) -> Reading:
        solution, factorisation = solved.solution, solved.factorisation
        assert solution.modes is not None
        assert factorisation is not None
        nodes, modes, plan = solution.nodes, solution.modes, factorisation.plan
        report(self._settings.progress, "Following the survival curve")
        moves = plan.moves()
        stay = np.exp(nodes.log_height - deviance(nodes.counts, nodes.means).sum(axis=0))
        living, total = -np.expm1(nodes.log_absorption), moves.sum(axis=1) + stay
        # Quadrature's defect in a row's sum must not pass for death.
        scale = np.divide(
            living, total, out=np.ones(len(nodes)), where=(living > 0.5) & (total > 0)
        )
        backwards = moves.T

        def step(state: Floats) -> Floats:
            state = state * scale
            return np.asarray(backwards @ state + stay * state)

        tolerance = max(self._settings.rtol * CURVE_SHARE, FINEST_TOLERANCE)
        outputs = survivors(solution.question.domain.floor, nodes.means)
        transient = Transient(
            plan, factorisation.factors, modes, step, outputs, tolerance, -FAINTEST
        )
        course = _GridCurve(transient.curve(np.exp(unit(len(nodes), len(nodes) - 1))), self._start)
        self._curves.append(course)
        log_alive, means = course(PROBES)
        if self._weights is None:  # the same for every grid, or their own differences would count
            self._weights = np.minimum(np.exp(log_alive) / REFINED_DOWN_TO, 1.0)
        known = log_alive > -np.inf
        sizes = means[known].sum(axis=1)
        values = np.zeros((3, len(PROBES)))
        values[0, known] = np.log1p(-log_alive[known])
        values[1:, known] = np.log(sizes), means[known, 0] / sizes
        values[1:, (PROBES > _COMPARED_IN_PHASE) & course.curve.averaged] = 0
        return Reading((values * self._weights).ravel(), required=True)

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        return self._curves[-1](times)

    def errors(self, times: Floats) -> tuple[Floats, Floats]:
        """Relative errors of the chance of survival, and of the counts beside their sum."""
        (log_alive, means), (other_log, other_means) = self(times), self._curves[0](times)
        with np.errstate(invalid="ignore", over="ignore"):
            alive = np.expm1(2 * np.abs(log_alive - other_log) + self._floor * (1 - log_alive))
            counts = 2 * np.abs(means - other_means).max(axis=1) / means.sum(axis=1) + self._floor
        if len(self._curves) == 1 and not self._floor:  # a start with no offspring
            return np.zeros(len(times)), np.zeros(len(times))
        return np.where(np.isnan(alive), np.inf, alive), np.where(np.isnan(counts), np.inf, counts)


def _short_curve(whole: Domain, start: tuple[int, int]) -> _GridCurve:
    """The course of a start whose offspring, if it has any, have none."""
    outputs = survivors(whole.floor, np.array(whole.model.means(*start))[:, None])
    return _GridCurve(Curve(outputs, np.zeros(1), [], None, 1.0, -math.inf, False, 0.0), start)
