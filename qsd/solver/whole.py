"""A grid on the whole domain, solved, and the errors that it measures of itself."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log
from qsd.engine.perron import Perron
from qsd.engine.precision import require_range
from qsd.engine.spectrum import SecondMode, Unconverged
from qsd.lattice.spacing import AMPLITUDE
from qsd.solver import tuning
from qsd.solver.discretise import Discretisation
from qsd.solver.drift import Drift, DriftCondition
from qsd.solver.estimate import SAFETY, CutCost, baseline_error, cap_error
from qsd.solver.question import LARGEST_REWARD, Question
from qsd.solver.solution import GridSolution, solve_chain
from qsd.solver.weights import Beyond, Weights

RELAXATION_ERROR = 1e-2
# A grid of spacing h misjudges a route or a well by at most these nats, h², and this share of the
# nats involved. A well too narrow for it to see holds a population for under exp(h²/8).
_DOUBT_NATS, _DOUBT_SHARE = 8.0, 0.05
# A mode whose λ is this share of the first, or less, changes the relaxation time by under 1%;
# and no λ below the second number changes E[τ].
_LEAST_RATIO, _LEAST_EIGENVALUE = 1e-2, 1e-14
# A node is light if it has these nats less weight than the busiest. A mode among such nodes is no
# rival if its gap is the second number or more.
_LIGHT, _CLEAR_GAP = 6.0, 1e-2
# Below these the grid's error is that of rounding.
_LEAST_ALIASING, _LEAST_LOSS = 1e-15, 1e-13


class Role(Enum):
    """What a grid is for."""

    PILOT = "pilot"
    SCREEN = "screen"
    NARROWED = "narrowed"
    WHOLE = "whole"


@dataclass(frozen=True)
class Accuracy:
    """What is asked of the coarse grid."""

    share: float  # of the answer, that its cut and its cap may lose
    aliasing: float
    loss: float = 2e-3  # of the populations from any one start, that may be lost likewise

    @property
    def log_flow(self) -> float:
        """Turns a loss of those populations into the share of the answer that is as bad."""
        return math.log(self.share / self.loss)

    @property
    def mode_rtol(self) -> float:
        return min(self.aliasing / 10, self.loss / 1000, self.share)

    def for_gap(self, gap: float) -> "Accuracy":
        """With a cut deep enough to leave a gap of about this size as it is."""
        loss = max(self.loss * gap, _LEAST_LOSS)
        return replace(self, share=self.share * loss / self.loss, loss=loss)

    def for_relaxation(self, log_time: float) -> "Accuracy":
        """Fine enough to know so long a relaxation time without a second opinion."""
        needed = RELAXATION_ERROR / (2 * AMPLITUDE * (1 + max(log_time, 0.0)))
        return replace(self, aliasing=min(self.aliasing, needed))

    def finer(self, factor: float) -> "Accuracy":
        """A deeper cut costs little and a finer spacing much, so that takes shorter strides."""
        aliasing = max(self.aliasing / min(factor, tuning.LONGEST_STRIDE), _LEAST_ALIASING)
        return replace(self.for_gap(1 / factor), aliasing=aliasing)


@dataclass(frozen=True)
class WholeSolution:
    """A solved grid from which no node was dropped, unless a coarser `screen` vouches for it."""

    chain: Discretisation
    solution: GridSolution
    cost: CutCost
    accuracy: Accuracy
    second: SecondMode | None
    drift: DriftCondition | None  # None if none was found, or if a ceiling ends the domain
    log_journeys: Floats  # visits to each node, from a start in each unit of area below N₀
    strays: float  # the largest chance that one of those journeys uses a step that was cut
    screen: "WholeSolution | None" = None
    other: SecondMode | None = None  # the second mode, as another grid found it
    rival: SecondMode | None = None  # nearly as slow as the first, and a fine grid might drop it

    @property
    def spacing(self) -> float:
        return self.chain.grid.spacing.value if self.chain.grid.spacing else 0.0

    @property
    def log_doubt(self) -> float:
        """The nats by which this grid may misjudge a weight."""
        if not self.chain.grid.is_rough:
            return min(self.error(self.solution.log_depth), _DOUBT_NATS)
        return _DOUBT_NATS + self.spacing**2 + _DOUBT_SHARE * self.solution.log_depth

    @property
    def weights_doubt(self) -> float:
        """The same, unbounded, for a grid that is not rough."""
        return self.error(self.solution.log_depth)

    @cached_property
    def weights(self) -> Weights:
        """Of the answer alone: those by which a fine grid is pruned."""
        return tuning.best_weights(self.solution, self.chain.grid)

    @property
    def with_journeys(self) -> Weights:
        return self.weights.with_flow(self.log_journeys + self.accuracy.log_flow)

    @cached_property
    def beyond(self) -> Beyond:
        """Past the cap a state collects rewards for as long as it stays, and then is back."""
        solution = self.solution
        worst = max(self.weights.log_worst, (self.screen or self).weights.log_worst)
        if self.drift is None:
            return Beyond(worst)
        log_stay = self.drift.log_stay(discount(solution))
        log_rate = worst - solution.log_value if solution.modes else math.log(LARGEST_REWARD)
        tilt = self.drift.power / max(self.chain.grid.cap, self.drift.size)
        return Beyond(float(np.logaddexp(worst, log_rate + log_stay)), tilt)

    @cached_property
    def cut_loss(self) -> float:
        """The share of the answer, or its equal in journeys, in the steps that were cut."""
        lost = self.strays * math.exp(self.accuracy.log_flow)
        # Against a rival, only the lifetimes of wells count.
        return lost + (self.cost.total if self.solution.question.log_rival is None else 0.0)

    @cached_property
    def cap_loss(self) -> float:
        """The same for the steps past the cap."""
        return cap_error(self.chain, self.with_journeys, self.beyond)

    @cached_property
    def beyond_error(self) -> float:
        """The share of the answer in sizes that even this grid lacks."""
        return cap_error(self.chain, self.weights, self.beyond)

    @property
    def dropped_error(self) -> float:
        """The same for the nodes that it dropped, if the screen misjudged them by all it can."""
        if self.screen is None:
            return 0.0
        expected = _DOUBT_SHARE * self.screen.solution.log_depth / 2
        return min(self.cost.of_dropped(self.screen.log_doubt, expected), 1.0)

    def serves(self, share: float) -> bool:
        """Whether the weights hold for a fine grid that may lose only this share of the answer."""
        return SAFETY * (self.cost.total + self.beyond_error + self.dropped_error) < share

    def error(self, log_time: float) -> float:
        """A bound on this grid's error in the logarithm of any lifetime of about that length."""
        spacing, solution = self.chain.grid.spacing, self.solution
        aliasing = AMPLITUDE * (1 + max(log_time, 0.0)) * spacing.aliasing if spacing else 0.0
        lost = (self.cut_loss + self.cap_loss) / math.exp(self.accuracy.log_flow)
        return aliasing + self._baseline_error + lost + solution.rounding + solution.spread

    @cached_property
    def _baseline_error(self) -> float:
        everywhere = self.weights.with_flow(np.zeros(len(self.chain.nodes)))
        return baseline_error(self.chain, everywhere, self.solution.log_value)

    def gap_error(self, measured: float = 0.0) -> float:
        """The relative error of λ − λ₂. A finer grid may have `measured` that of log E[τ]."""
        if self.second is None:
            return 0.0
        log_value, (log_time, gap) = self.solution.log_value, self.second
        first = max(self.error(log_value), measured)
        surprise = first / self.error(log_value)  # one bound that fails discredits the other
        ratio = math.exp(min(log_time - log_value + first, 0.0))
        gap = max(gap, _LEAST_ALIASING)
        bound = (surprise * self.error(log_time) + min(first, 1.0) * ratio) / gap
        if self.other is None:
            return bound
        # Errors that two modes share, as by symmetry, cancel in their gap. Two grids show that.
        change = abs(self.other.gap / gap - 1) + abs(self.other.log_time - log_time)
        return min(bound, SAFETY * change + self.solution.rounding / gap)

    @property
    def awaits_gap(self) -> bool:
        """Whether the gap is in doubt, and a finer grid has yet to measure it again."""
        unconfirmed = self.other is None and self.spacing > 0 and not self.tied
        return unconfirmed and self.gap_error() > RELAXATION_ERROR

    @property
    def tied(self) -> bool:
        """Whether rounding alone keeps the gap from being measured."""
        least = SAFETY * self.solution.rounding / RELAXATION_ERROR
        return self.second is not None and self.second.gap < least

    def rival_error(self, measured: float = 0.0) -> float:
        """By how much a mode that a fine grid drops might in truth outlive the first."""
        error = max(self.error(self.solution.log_value), measured)
        if self.second is None or SAFETY * replace(self, other=None).gap_error(measured) < 1:
            return 0.0
        gap = self.rival.gap if self.rival else _CLEAR_GAP
        # If the rival is the second mode itself, two grids may have measured its gap.
        measurable = gap < (1 + RELAXATION_ERROR) * self.second.gap and not self.tied
        known = gap > SAFETY * error or (measurable and SAFETY * self.gap_error(measured) < 1)
        return 0.0 if known else error


def solve_whole(
    question: Question,
    drift: Drift | None,
    role: Role,
    accuracy: Accuracy,
    chain: Discretisation,
    perron: Perron,
) -> WholeSolution:
    """The answer on one grid, with what its role needs for the checks."""
    spacing, second = chain.grid.spacing, None
    rtol, gap_rtol = accuracy.mode_rtol if spacing else 0.0, RELAXATION_ERROR / 3
    if chain.grid.is_rough:
        rtol = gap_rtol = tuning.ROUGH_RTOL
    screened = role in (Role.SCREEN, Role.NARROWED) and question.log_rival is None
    wants_gap = screened or (role is Role.WHOLE and question.gap)
    solution = solve_chain(question, chain.nodes, perron, (rtol, rtol))
    if solution.modes and wants_gap and tuning.reference_serves(solution):
        second = next_mode(solution, perron, gap_rtol)
    cost = CutCost(chain, solution.weights(chain.to_reference))
    condition, visits, strays = journeys(chain, solution, perron, drift, second)
    whole = WholeSolution(chain, solution, cost, accuracy, second, condition, visits, strays)
    return whole if role is Role.SCREEN else with_rival(whole, perron)


def discount(solution: GridSolution) -> float:
    """An eigenvector counts generation t λ⁻ᵗ times; a total counts it once."""
    if solution.modes is None:
        return 1.0
    rival = solution.question.log_rival
    return max(solution.eigenvalue, _LEAST_EIGENVALUE, -math.expm1(-rival) if rival else 0.0)


def slowest_excluded(solution: GridSolution, second: SecondMode | None) -> float:
    """The least λ of a mode that would change an output, and so must not be left out."""
    first = discount(solution)
    if second is None:
        return first
    return min(first, max(-math.expm1(-max(second.log_time, 0.0)), _LEAST_RATIO * first))


def next_mode(solution: GridSolution, perron: Perron, rtol: float) -> SecondMode:
    """The second mode, among the states on which the QSD lives.

    If ARPACK cannot part it from the first, as when λ is near rounding, the two count as tied.
    """
    assert solution.modes is not None
    question, nodes = solution.question, solution.nodes
    among = nodes.log_absorption < 0  # a mixed class spills over onto the axes
    if question.start is not None:
        among = next(own for own in question.classes(nodes) if own[solution.reference])
    try:
        return perron.second(solution.modes, among, rtol)
    except Unconverged:
        return SecondMode(solution.log_value, 0.0)


def with_rival(whole: WholeSolution, perron: Perron) -> WholeSolution:
    """Where the gap is in doubt, look for a slow mode among the nodes that have little weight.

    Two slow modes that both have weight, as by symmetry, are both kept by every fine grid.
    """
    solution = whole.solution
    if solution.modes is None or whole.gap_error() <= RELAXATION_ERROR:
        return whole
    left, right = solution.modes
    weight = left.log_vector + right.log_vector
    light = (weight < weight.max() - _LIGHT) & (solution.nodes.log_absorption < 0)
    beyond = solution.log_value + math.log1p(-_CLEAR_GAP)
    return replace(whole, rival=perron.slowest(light, left, RELAXATION_ERROR / 3, beyond))


def journeys(
    chain: Discretisation,
    solution: GridSolution,
    perron: Perron,
    drift: Drift | None,
    second: SecondMode | None,
) -> tuple[DriftCondition | None, Floats, float]:
    """The drift condition, and the journeys from all starts that it does not cover.

    Of those it gives the visits to each node, and the largest chance of using a step that was cut.
    If no condition excludes modes as slow as the second, one that excludes rivals of the first must
    do.
    """
    condition, nodes = None, solution.nodes
    if drift is not None:
        condition = drift.condition(slowest_excluded(solution, second))
        condition = condition or drift.condition(discount(solution))
    starts = nodes.sizes <= (condition.size if condition else math.inf)
    factors, strays = perron.factors.shallow(), 0.0
    visits = factors.left(nodes.log_area + log(starts), pinned=True)
    require_range(perron.factors, visits.max())
    if chain.pruning is not None:
        # The reference state's own steps are not on any journey, but it is a start too.
        chances = np.fmax(factors.right(chain.pruning.log_cut, pinned=True), chain.pruning.log_cut)
        strays = math.exp(chances[starts].max(initial=-np.inf))
    return condition, visits, strays
