"""Solve, estimate, refine: fine grids, until the error of the last is within the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from qsd.arrays import Floats
from qsd.engine.perron import Perron
from qsd.engine.precision import FLOAT_LIFETIME, Factorisation
from qsd.engine.spectrum import SecondMode
from qsd.engine.threads import serial
from qsd.errors import LimitError
from qsd.lattice.spacing import Spacing
from qsd.progress import logger
from qsd.solver import tuning
from qsd.solver.coarse import CoarseGrids
from qsd.solver.discretise import Discretisation, Discretiser
from qsd.solver.estimate import (
    SAFETY,
    ErrorBudget,
    baseline_error,
    cap_error,
    difference,
    pruning_error,
)
from qsd.solver.history import History
from qsd.solver.question import Question
from qsd.solver.reasons import reasons
from qsd.solver.resolution import FINEST, Resolution, amplitude, first_spacing, is_much_finer
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution, solve_chain
from qsd.solver.whole import RELAXATION_ERROR, Accuracy, WholeSolution, next_mode

_MOST_GRIDS = 9
# Grids spent on the other outputs once the answer itself stands.
_EXTRA_GRIDS = 2


@dataclass(frozen=True)
class Reading:
    """Further outputs of a grid, in units in which the tolerance applies to their differences."""

    values: Floats
    required: bool = False  # otherwise they get a few more grids, and then their error is reported


Reader = Callable[[Discretisation, GridSolution, Factorisation], Reading]


@dataclass(frozen=True)
class FineSolution:
    """A solved fine grid, with the errors that it can measure by itself."""

    chain: Discretisation
    solution: GridSolution
    budget: ErrorBudget
    reading: Reading
    expected: float = 0.0  # the aliasing error that its spacing leads one to expect


@dataclass(frozen=True)
class Answer:
    """The finest grid, with the errors of its answer and of its further outputs."""

    chain: Discretisation
    solution: GridSolution
    whole: WholeSolution
    budget: ErrorBudget
    reading_error: float
    history: History


def estimate(
    fine: FineSolution, before: FineSolution | None, condition: float, rtol: float
) -> tuple[ErrorBudget, float]:
    """The errors of the answer and of the reading, which is `condition` times as sensitive.

    The quadrature's error is the difference from the grid `before`; the lattice needs none. Two
    grids can agree on one number by chance, so the reading's difference counts as well, and so
    does the error that is expected of this grid.
    """
    own = fine.budget.total * condition
    if before is None:
        return fine.budget, own
    gap = SAFETY * difference(fine.solution.log_value, before.solution.log_value)
    read = SAFETY * difference(fine.reading.values, before.reading.values)
    guard = read if fine.reading.required else min(read / condition, rtol / 2)
    budget = replace(fine.budget, quadrature=max(gap, guard, fine.expected)).compounded()
    return budget, max(budget.total, max(gap, read) + own)


class Refinement:
    """One question, from its solution on the whole domain to one that meets the tolerance."""

    def __init__(self, question: Question, settings: Settings, title: str) -> None:
        self._question, self._settings, self._history = question, settings, History(title)
        self._discretiser = Discretiser(question, settings)
        self._domain = CoarseGrids(self._discretiser, self._history)
        share, aliasing = (
            tuning.coarse_share(settings.rtol),
            tuning.coarse_aliasing(self._domain.cap),
        )
        self.whole = self._domain.solve(Accuracy(share, aliasing))
        self._spacings: list[float] = []

    @property
    def condition(self) -> float:
        """How much more strongly the QSD responds to an error in the chain than E[τ] does."""
        second = self.whole.second
        return 1 / min(max(second.gap, self.whole.solution.rounding), 1.0) if second else 1.0

    @property
    def _thrifty(self) -> bool:
        return self._discretiser.resources.has_spent(tuning.WORK_ON_MEANS)

    @property
    def _useful_tolerance(self) -> float:
        """The error in the chain that leaves the QSD within the tolerance, if any can."""
        rtol, rounding = self._settings.rtol, self.whole.solution.rounding
        if rounding * self.condition > 1 / SAFETY:
            return rtol
        of_qsd = max(rtol, tuning.THRIFTY_RTOL) if self._thrifty else rtol
        return max(min(rtol, of_qsd / self.condition), rounding)

    @serial()
    def answer(self, read: Reader) -> Answer:
        """Refine until the answer, and if possible what `read` takes from a grid, stand."""
        rtol, resolution = self._settings.rtol, self._first_resolution()
        best, before, extra, error = None, self._whole_as_fine(resolution, read), 0, math.inf
        if before is not None and before.chain.grid.spacing is None:
            return self._answer(before, *estimate(before, None, self.condition, rtol))
        if before is not None:
            resolution = resolution.finer(0.0, resolution.share)
        for _ in range(_MOST_GRIDS):
            try:
                fine = self._solve(resolution, read)
            except LimitError:
                if best is None:
                    raise
                break
            shortfall = 0.0
            if before is not None:
                budget, reading_error = estimate(fine, before, self.condition, rtol)
                logger.debug("%s; the other outputs hold to %.1e", budget, reading_error)
                error, shortfall = budget.total, budget.quadrature / rtol
                if error <= rtol and self._coarse_grid_holds(fine, error):
                    best = self._answer(fine, budget, reading_error)
                    floor = 2 * (budget.rounding + budget.eigenvalue) * self.condition
                    spent = extra == _EXTRA_GRIDS or self._thrifty
                    if reading_error <= max(rtol, floor) or spent:
                        break
                    extra += 1
            before, resolution = fine, self._next_resolution(resolution, fine, shortfall)
        if best is None:
            raise LimitError(
                f"Refinement did not reach rtol = {rtol:g}: the last two grids leave an error of "
                f"{error:.1g}. Ask for a looser --rtol, or try --method lattice."
            )
        return best

    def _whole_as_fine(self, first: Resolution, read: Reader) -> FineSolution | None:
        """The coarse grid, if it is the lattice, or else fine enough to be the first fine grid."""
        whole, factorisation = self.whole, self._domain.release_factors()
        if factorisation is None or whole.spacing > first.spacing * tuning.HARDLY:
            return None
        if whole.spacing and self._settings.method == "lattice":
            return None
        self._spacings.append(whole.spacing)
        solution, cap = whole.solution, SAFETY * whole.beyond_error
        budget = ErrorBudget(cap=cap, eigenvalue=solution.spread, rounding=solution.rounding)
        if not whole.spacing:
            self._require_precision(budget)
        return FineSolution(
            whole.chain, solution, budget, read(whole.chain, solution, factorisation)
        )

    def _answer(self, fine: FineSolution, budget: ErrorBudget, reading_error: float) -> Answer:
        history = self._history
        history.reasons, history.warnings = reasons(self.whole, self._domain.drift)
        return Answer(fine.chain, fine.solution, self.whole, budget, reading_error, history)

    def _solve(self, resolution: Resolution, read: Reader) -> FineSolution:
        """Build a fine grid, solve it, and measure what it left out."""
        if not self.whole.serves(resolution.share):
            share = tuning.coarse_share(resolution.share)
            self.whole = self._domain.solve(replace(self.whole.accuracy, share=share), self.whole)
        self._domain.release_factors()
        whole, question = self.whole, self._question
        # The weights are the coarse grid's, and may be out by as much as its lifetimes.
        doubt = whole.error(whole.solution.log_depth)
        log_share, cap = math.log(resolution.share) - doubt, whole.chain.grid.cap
        if not question.tails:
            cap = min(cap, whole.weights.least_cap(log_share - tuning.CAP_SHARE, whole.beyond))
        chain, factorisation = self._discretiser.pruned(
            self._discretiser.grid(cap, self._spacing(resolution)),
            whole.weights,
            tuning.best_reference(whole.solution),
            log_share,
            in_logs=whole.solution.log_depth > FLOAT_LIFETIME,
        )
        rtols = tuning.mode_rtols(resolution.share, self.condition)

        spacing = chain.grid.spacing
        confirms = whole.awaits_gap and (not spacing or is_much_finer(spacing.value, whole.spacing))

        def solve(_: object) -> tuple[GridSolution, SecondMode | None]:
            perron = Perron(factorisation)
            found = solve_chain(question, chain.nodes, perron, rtols, whole.solution)
            return found, next_mode(found, perron, RELAXATION_ERROR / 3) if confirms else None

        solution, other = factorisation.run(solve)
        self._history.record("fine", chain, solution.log_value)
        if other is not None:
            self.whole = replace(whole, other=other)
        weights = solution.weights(chain.to_reference)
        safety = SAFETY * math.exp(min(max(doubt, self._mismatch(solution)), FLOAT_LIFETIME))
        overflow = cap_error(chain, weights, whole.beyond) + whole.beyond_error
        budget = ErrorBudget(
            baseline=baseline_error(chain, weights, solution.log_value),
            pruning=safety * pruning_error(chain, weights) + whole.dropped_error,
            cap=safety * overflow,
            eigenvalue=solution.spread,
            rounding=solution.rounding,
        )
        self._require_precision(budget)
        budget = replace(budget, eigenvalue=budget.eigenvalue + whole.rival_error())
        expected = spacing.aliasing * amplitude(solution, cap) if spacing else 0.0
        return FineSolution(chain, solution, budget, read(chain, solution, factorisation), expected)

    def _mismatch(self, solution: GridSolution) -> float:
        """How far the coarse grid's answer is from this one's, in nats."""
        return difference(solution.log_value, self.whole.solution.log_value)

    def _coarse_grid_holds(self, fine: FineSolution, error: float) -> bool:
        """Check it again, now that its error is measured. If it fails, it is replaced."""
        finer = self._domain.finer_accuracy(self.whole, self._mismatch(fine.solution) - error)
        if finer is not None:
            self.whole = self._domain.solve(finer, self.whole)
        return finer is None

    def _spacing(self, resolution: Resolution) -> Spacing | None:
        method, spacing = self._settings.method, resolution.spacing
        if method == "lattice" and not self._spacings:
            # The lattice needs a second opinion on its cut and cap, which quadrature gives cheaply.
            self._discretiser.reserve_lattice(self.whole.weights, resolution.share)
            spacing = resolution.finer(0.0, 1.0).spacing
        elif method == "lattice" or (method == "auto" and spacing < FINEST):
            return None
        self._spacings.append(spacing)
        return Spacing(spacing, tuple(self._spacings[:-1]), self.whole.solution.longest_jump)

    def _first_resolution(self) -> Resolution:
        whole, rtol = self.whole, self._settings.rtol
        spacing = first_spacing(rtol, whole.solution, whole.chain.grid.cap)
        share = self._useful_tolerance / 2
        return Resolution(min(spacing, whole.spacing or spacing), share)

    def _next_resolution(
        self, last: Resolution, fine: FineSolution, shortfall: float
    ) -> Resolution:
        wanted = self._useful_tolerance / 5
        lost = fine.budget.pruning + fine.budget.cap
        return last.finer(shortfall, wanted * min(1 / SAFETY, last.share / lost if lost else 1.0))

    def _require_precision(self, budget: ErrorBudget) -> None:
        rtol = self._settings.rtol
        if budget.eigenvalue > max(rtol, budget.rounding):
            raise LimitError(
                "ARPACK could not part the slowest modes of this model, so E[τ] holds only to "
                f"about {min(budget.eigenvalue, 1):.1g}. Ask for a looser --rtol, or try --tails."
            )
        if (rounding := budget.rounding + budget.eigenvalue) > rtol:
            raise LimitError(
                f"Rounding alone leaves a relative error of about {rounding:.1g} in this "
                f"model, so rtol = {rtol:g} cannot be met. Ask for a looser --rtol."
            )
