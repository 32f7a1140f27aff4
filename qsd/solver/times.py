"""What a start can reach, and the totals that it collects: its mean time, and its chances."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_total
from qsd.formatting import LN10
from qsd.lattice.domain import Domain, Part
from qsd.model.model import Model
from qsd.solver.distribution import Mixture, Probes
from qsd.solver.estimate import SAFETY, ErrorBudget, difference
from qsd.solver.fine import Reading, Solved
from qsd.solver.history import History
from qsd.solver.question import Question
from qsd.solver.refine import Answer, Refinement
from qsd.solver.settings import Settings


@dataclass(frozen=True)
class Total:
    """The logarithm of a total from a start, its error, and how it was found."""

    log_value: float
    budget: ErrorBudget
    history: History


def reachable_part(model: Model, start: tuple[int, int]) -> Part | None:
    """Where the descendants of `start` can be; None if it has none."""
    mean_C, mean_D = model.means(*start)
    if mean_C == mean_D == 0:
        return None
    if mean_D == 0 and model.u_CD == 0:
        return Part.COOPERATORS
    if mean_C == 0 and model.u_DC == 0:
        return Part.DEFECTORS
    return Part.WHOLE


def total_from(
    domain: Domain,
    start: tuple[int, int],
    log_reward: Callable[[Floats], Floats],
    settings: Settings,
    title: str,
) -> Total:
    """The mean total of a reward, from `start` until the domain is left."""
    return _total(Refinement(Question(domain, start, log_reward), settings, title))


def _total(refinement: Refinement) -> Total:
    probes = Probes()

    def read(solved: Solved) -> Reading:
        """Where the time is spent. It is no output, but two grids must not differ on it either."""
        solution = solved.solution
        if solution.log_value == -math.inf:
            return Reading(np.zeros(0))
        return Reading(probes.read(Mixture(solution.log_forward, solution.nodes.means)))

    answer = refinement.answer(read)
    return Total(answer.solution.log_value, answer.budget, answer.history)


class MeanTime:
    """The mean time to extinction from `start`, which is found when it is first asked for.

    If E[τ] is found first, on what the start can reach, it may use the work done for that.
    """

    def __init__(self, whole: Domain, start: tuple[int, int], settings: Settings) -> None:
        self.start, self._settings, self._whole = start, settings, whole
        self._part = reachable_part(whole.model, start)
        self._begun: Refinement | None = None
        self._found: Total | None = None

    def begin_beside(self, lifetime: Refinement) -> None:
        """Solve on the coarse grid of E[τ], while its factors are there."""
        if self._found is None and lifetime.can_lend:
            self._begun = self._refinement(lifetime)

    def finish_beside(self, lifetime: Answer) -> None:
        """From inside a deep well, the time is E[τ] but for a little, which a coarse grid gives.

        With T the mean time from each state, E[τ] = μ·T. So the start's T differs from E[τ] by at
        most its deviation from the reference state's and the mean of that, and only so much of it
        has the coarse grid's error.
        """
        if self._begun is None or (whole := self._begun.whole).chain is not lifetime.whole.chain:
            return
        own, coarse, fine = whole.solution, lifetime.whole.solution, lifetime.solution
        deviations = own.log_deviation[-1], log_total(coarse.log_forward + own.log_deviation)
        apart = math.exp(min(np.logaddexp(*deviations) - own.log_value, 0.0))
        doubt = max(whole.weights_doubt, difference(coarse.log_value, fine.log_value))
        budget = replace(
            lifetime.budget,
            quadrature=lifetime.budget.quadrature + SAFETY * apart * math.expm1(min(doubt, 1.0)),
            pruning=lifetime.budget.pruning + SAFETY * whole.cost.total,
            cap=lifetime.budget.cap + SAFETY * whole.beyond_error,
            eigenvalue=lifetime.budget.eigenvalue + coarse.spread,
        )
        if budget.total <= self._settings.rtol and doubt < 1:
            history = self._begun.history
            history.reasons = ["It is so near E[τ] that their ratio on this grid is exact enough."]
            log_value = fine.log_value + own.log_value - coarse.log_value
            self._found, self._begun = Total(log_value, budget, history), None

    def total(self) -> Total | None:
        """None if the start has no offspring, and so the time is 1."""
        if self._found is None and self._part is not None:
            begun, self._begun = self._begun, None
            self._found = _total(begun or self._refinement(None))
        return self._found

    def _refinement(self, beside: Refinement | None) -> Refinement:
        assert self._part is not None
        domain = replace(self._whole, part=self._part)

        def generations(means: Floats) -> Floats:
            """This one, and the one that an overshoot lives."""
            return np.log1p(np.exp(domain.log_overshoot(means)))

        question, title = (
            Question(domain, self.start, generations),
            f"The mean time from {self.start}",
        )
        return Refinement(question, self._settings, title, beside=beside)


def log10_of(total: Total | None) -> float:
    return 0.0 if total is None else total.log_value / LN10
