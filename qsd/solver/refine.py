"""Solve, estimate, refine: fine grids, until the error of the last is within the tolerance."""

import math
from dataclasses import dataclass, replace

from qsd.engine.precision import Factorisation
from qsd.engine.threads import serial
from qsd.errors import LimitError
from qsd.lattice.spacing import Spacing
from qsd.progress import logger
from qsd.solver import tuning
from qsd.solver.coarse import CoarseGrids
from qsd.solver.discretise import Discretisation, Discretiser
from qsd.solver.estimate import SAFETY, ErrorBudget, difference
from qsd.solver.fine import FineGrids, FineSolution, Reader, Solved, expected_error, own_budget
from qsd.solver.history import History
from qsd.solver.question import Question
from qsd.solver.reasons import reasons
from qsd.solver.resolution import FINEST, Resolution, first_spacing
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution
from qsd.solver.whole import Accuracy, WholeSolution

_MOST_GRIDS = 9
# Grids spent on the other outputs once the answer itself stands.
_EXTRA_GRIDS = 2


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

    def __init__(
        self,
        question: Question,
        settings: Settings,
        title: str,
        *,
        start: tuple[int, int] | None = None,
        beside: "Refinement | None" = None,
    ) -> None:
        """Its coarse grid is that of the refinement `beside` it, if that serves.

        So that it can serve a question with a start, this one may be told of a `start` too.
        """
        self._question, self._settings, self.history = question, settings, History(title)
        self._discretiser = Discretiser(question, settings, start)
        self._domain = CoarseGrids(self._discretiser, self.history)
        self._fine = FineGrids(self._discretiser)
        self._spacings: list[float] = []
        share = tuning.coarse_share(settings.rtol)
        accuracy = Accuracy(share, tuning.coarse_aliasing(self._domain.cap))
        adopted = beside and self._domain.adopt(beside._domain, beside.whole)
        self.whole: WholeSolution = adopted or self._domain.solve(accuracy)
        if adopted:
            self._release_factors()

    @property
    def can_lend(self) -> bool:
        """Whether a question with a start might be solved on the coarse grid."""
        return self._domain.can_lend(self.whole)

    def _release_factors(self) -> Factorisation | None:
        """Those of the coarse grid, if it is new. They are most of the memory."""
        factorisation = self._domain.release_factors()
        self._fine.follow(self.whole, factorisation)
        return factorisation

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
        whole, factorisation = self.whole, self._release_factors()
        if factorisation is None or whole.screen or whole.spacing > first.spacing * tuning.HARDLY:
            return None
        if whole.spacing and self._settings.method == "lattice":
            return None
        self._spacings.append(whole.spacing)
        solution, cap = whole.solution, SAFETY * whole.beyond_error
        budget = ErrorBudget(cap=cap, eigenvalue=solution.spread, rounding=solution.rounding)
        if not whole.spacing:
            self._require_precision(budget)
        return FineSolution(
            whole.chain, solution, budget, read(Solved(whole.chain, solution, factorisation))
        )

    def _answer(self, fine: FineSolution, budget: ErrorBudget, reading_error: float) -> Answer:
        history = self.history
        history.reasons, history.warnings = reasons(self.whole, self._domain.drift)
        return Answer(fine.chain, fine.solution, self.whole, budget, reading_error, history)

    def _solve(self, resolution: Resolution, read: Reader) -> FineSolution:
        """Build a fine grid, solve it, and measure what it left out."""
        if not self.whole.serves(resolution.share):
            share = tuning.coarse_share(resolution.share)
            self.whole = self._domain.solve(replace(self.whole.accuracy, share=share), self.whole)
        self._release_factors()
        whole, spacing = self.whole, self._spacing(resolution)
        solved = self._fine.solve(whole, spacing, resolution.share, self.condition)
        self.history.record("fine", solved.chain, solved.solution.log_value)
        if solved.second is not None:
            self.whole = replace(whole, other=solved.second)
        budget = own_budget(solved, whole)
        self._require_precision(budget)
        budget = replace(budget, eigenvalue=budget.eigenvalue + whole.rival_error())
        return FineSolution(
            solved.chain, solved.solution, budget, read(solved), expected_error(solved)
        )

    def _coarse_grid_holds(self, fine: FineSolution, error: float) -> bool:
        """Check it again, now that its error is measured. If it fails, it is replaced."""
        mismatch = difference(fine.solution.log_value, self.whole.solution.log_value)
        finer = self._domain.finer_accuracy(self.whole, mismatch - error)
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
