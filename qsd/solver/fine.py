"""One fine grid: built by the coarse grid's weights, solved, and measured for what it left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats
from qsd.engine.elimination import FLOAT_LIFETIME, Unsuited
from qsd.engine.fronts import SparsePlan
from qsd.engine.perron import Perron
from qsd.engine.precision import Factorisation
from qsd.engine.spectrum import SecondMode
from qsd.lattice.spacing import Spacing
from qsd.solver import tuning
from qsd.solver.corrector import Corrector
from qsd.solver.discretise import Discretisation, Discretiser, Selection
from qsd.solver.estimate import SAFETY, CutCost, ErrorBudget, baseline_error, cap_error, difference
from qsd.solver.question import Needs
from qsd.solver.resolution import DEEPER, amplitude, is_much_finer
from qsd.solver.solution import GridSolution, solve_chain
from qsd.solver.stages import Stage
from qsd.solver.twogrid import Gains, Iteration, least_error
from qsd.solver.whole import RELAXATION_ERROR, WholeSolution, next_mode


@dataclass(frozen=True)
class Reading:
    """Further outputs of a grid, in units in which the tolerance applies to their differences."""

    values: Floats
    required: bool = False  # otherwise they get a few more grids, and then their error is reported


@dataclass(frozen=True)
class Solved:
    """What a reader is given. The question says what it needs: for slopes, `gains` or factors."""

    chain: Discretisation
    solution: GridSolution
    factorisation: Factorisation | None = None
    second: SecondMode | None = None  # if the coarse grid needs a second opinion on it
    gains: Gains | None = None


Reader = Callable[[Solved], Reading]


@dataclass(frozen=True)
class FineSolution:
    """A solved fine grid, with the errors that it can measure by itself."""

    chain: Discretisation
    solution: GridSolution
    budget: ErrorBudget
    reading: Reading
    expected: float = 0.0  # the aliasing error that its spacing leads one to expect


class FineGrids:
    """Solves the fine grids of one question: by iteration where it can, or else by elimination."""

    def __init__(self, discretiser: Discretiser) -> None:
        self._discretiser, self._question = discretiser, discretiser.question
        self._coarse_rates: csr_array[np.float64] | None = None
        self._corrector: Corrector | None = None
        self._followed: Discretisation | None = None
        self._log_share = math.inf  # for which the corrector was cut

    def follow(self, whole: WholeSolution, factorisation: Factorisation | None) -> None:
        """Take from a new coarse grid what an iteration needs, so that its factors can go."""
        if whole.chain is self._followed:
            return
        self._corrector = self._coarse_rates = None
        self._followed, plan = whole.chain, factorisation.plan if factorisation else None
        has_well = whole.weights.log_reference is not None  # to which the iteration diverts steps
        if isinstance(plan, SparsePlan) and has_well and tuning.worth_iterating(whole.solution):
            self._coarse_rates = plan.given()

    def solve(
        self, whole: WholeSolution, spacing: Spacing | None, share: float, condition: float
    ) -> Solved:
        """On a grid that may leave out this share of the answer."""
        # The weights are the coarse grid's, and may be out by as much as its lifetimes.
        log_share, cap = math.log(share) - whole.weights_doubt, whole.chain.grid.cap
        if not self._question.tails:
            cap = min(cap, whole.weights.least_cap(log_share - tuning.CAP_SHARE, whole.beyond))
        confirms = whole.awaits_gap and (not spacing or is_much_finer(spacing.value, whole.spacing))
        rtol = share * tuning.ITERATION_SHARE
        corrector = None
        if (
            self._coarse_rates is not None
            and not confirms
            and least_error(whole.solution) < rtol / tuning.SLACK
        ):
            corrector = self._corrector_for(whole, self._coarse_rates, log_share)
            log_share = self._log_share
        selection = self._discretiser.select(
            Stage.FINER if spacing is None or spacing.coarser else Stage.FINE,
            self._discretiser.grid(cap, spacing),
            whole.weights,
            tuning.best_reference(whole.solution),
            log_share,
            linked=corrector is not None,
        )
        if corrector is not None:
            if (solved := self._iterated(corrector, selection, rtol)) is not None:
                return solved
            self._corrector = self._coarse_rates = corrector = None
        selection = replace(selection, links=None)
        return self._eliminated(whole, selection, tuning.mode_rtols(share, condition), confirms)

    def _corrector_for(
        self, whole: WholeSolution, log_rates: "csr_array[np.float64]", log_share: float
    ) -> Corrector:
        """It must end where the fine grid does. So the first grid is cut as deep as the second."""
        if self._corrector is None or log_share < self._log_share - tuning.SAME_CUT:
            self._log_share = log_share - math.log(DEEPER) * (self._corrector is None)
            self._corrector = None  # free the old one first
            threshold = tuning.log_node_threshold(whole.weights, self._log_share)
            self._corrector = Corrector(whole.solution, log_rates, threshold)
        return self._corrector

    def _iterated(self, corrector: Corrector, selection: Selection, rtol: float) -> Solved | None:
        chain, steps = self._discretiser.in_blocks(selection)
        try:
            iteration = Iteration(corrector, selection, chain, steps)
            solution = iteration.solution(rtol)
            slopes = self._question.needs is Needs.SLOPES
            return Solved(
                chain, solution, gains=iteration.gains(solution, rtol) if slopes else None
            )
        except Unsuited:
            return None

    def _eliminated(
        self, whole: WholeSolution, selection: Selection, rtols: tuple[float, float], confirms: bool
    ) -> Solved:
        def solve(chain: Discretisation, perron: Perron) -> Solved:
            found = solve_chain(self._question, chain.nodes, perron, rtols, whole.solution)
            second = next_mode(found, perron, RELAXATION_ERROR / 3) if confirms else None
            return Solved(chain, found, None, second)

        solved, factors = self._discretiser.solved(selection, whole.solution, solve)
        return replace(solved, factorisation=factors)


def own_budget(solved: Solved, whole: WholeSolution) -> ErrorBudget:
    """The errors that need no second grid."""
    chain, solution = solved.chain, solved.solution
    weights = solution.weights(chain.to_reference)
    mismatch = difference(solution.log_value, whole.solution.log_value)
    safety = SAFETY * math.exp(min(max(whole.weights_doubt, mismatch), FLOAT_LIFETIME))
    return ErrorBudget(
        baseline=baseline_error(chain, weights, solution.log_value),
        pruning=safety * CutCost(chain, weights).total + whole.dropped_error,
        cap=safety * (cap_error(chain, weights, whole.beyond) + whole.beyond_error),
        eigenvalue=solution.spread,
        rounding=solution.rounding,
    )


def expected_error(solved: Solved) -> float:
    grid = solved.chain.grid
    return grid.spacing.aliasing * amplitude(solved.solution, grid.cap) if grid.spacing else 0.0
