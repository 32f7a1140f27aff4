"""Solving the chain of one grid: the answer, and the weight of each node in it."""

import math
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, log, log_add, log_total, unit
from qsd.engine.perron import DISTANCE, Location, Perron
from qsd.engine.precision import FAINTEST, require_range
from qsd.engine.ranking import rank_classes
from qsd.engine.spectrum import Mode, leading_mode
from qsd.lattice.domain import Nodes
from qsd.lattice.poisson import log_some
from qsd.solver.question import Question
from qsd.solver.weights import Weights

# Classes whose lifetimes are this close tie.
_TIE = 1e-6
# Starts all over the domain visit a node this many nats more often only in a well.
_DEEPER_WELL = 15.0
# A state is in the well of a mode if its weight is within these nats of the largest.
_IN_WELL = 5.0


@dataclass(frozen=True)
class GridSolution:
    """The answer to a question on one set of nodes. Vectors are logarithms."""

    question: Question
    nodes: Nodes
    log_value: float
    log_forward: Floats  # the QSD, or the visits from the start over the answer
    log_total: Floats  # collected from each node on
    log_deviation: Floats  # a bound on |total − total from the reference state|
    reference: int
    log_merit: Floats  # of each node as the reference state
    modes: tuple[Mode, Mode] | None  # left and right, if the answer is an eigenvalue
    log_flows: tuple[Floats, ...]
    crowded: bool  # other modes lie close to the slowest
    spread: float  # by which the answer may differ, relatively, from the grid's own

    def weights(self, to_reference: bool) -> Weights:
        """For steps that are sent to the reference state, or else to death."""
        backward = self.log_deviation if to_reference else self.log_total
        reference = float(self.log_total[self.reference]) if to_reference else None
        return Weights(
            self.question, self.nodes, self.log_forward, backward, reference, self.log_flows
        )

    @property
    def log_depth(self) -> float:
        """The largest factor, in nats, by which the chance of a step is magnified in the answer."""
        if self.log_value == -math.inf:
            return 0.0
        largest = np.max([self.log_value, self.log_total.max(), self.log_deviation.max()])
        return float(np.max([abs(self.log_value), largest + self.log_forward.max()]))

    @property
    def longest_jump(self) -> float:
        """In standard deviations: a longer one is less likely than the whole answer."""
        return math.sqrt(2 * max(self.log_depth, 0.0))

    @property
    def eigenvalue(self) -> float:
        """λ, to relative accuracy even when it is small."""
        if self.log_value > 1:
            return -math.expm1(-self.log_value)
        return math.exp(log_total(self.log_forward + log_some(-self.nodes.log_absorption)))

    @property
    def rounding(self) -> float:
        """The relative error from rounding.

        The means are known to an ulp or two, and an error δ in all of them changes the log of the
        answer by about 2Nδ, where N is the size of the populations that matter.
        """
        if self.log_value == -math.inf:
            return 0.0
        importance = self.log_forward + np.minimum(self.log_deviation, self.log_total)
        weighty = (importance > importance.max() - 3) & (self.nodes.log_weight > -np.inf)
        weighty[self.reference] |= self.question.log_reward is None
        size = float(self.nodes.sizes[weighty].max(initial=0))
        return EPSILON * (256 + 16 * abs(self.log_value) + 4 * size)


def solve_chain(
    question: Question,
    nodes: Nodes,
    perron: Perron,
    rtols: tuple[float, float],
    coarse: GridSolution | None = None,
) -> GridSolution:
    """Solve, with the state eliminated last as the reference; a start is the last of the nodes.

    `rtols` are the tolerances of the left and the right eigenvector. The slowest mode is searched
    for, unless a `coarse` solution has put the reference state in it.
    """
    factors = perron.factors
    reward, from_start = question.log_rewards(nodes), unit(len(nodes), len(nodes) - 1)
    allowed, reference = question.candidates(nodes), factors.last
    modes, flows, crowded = None, [], False
    with np.errstate(invalid="ignore"):
        if question.log_reward is None:
            if coarse is None:
                location = _slowest_class(perron, question.classes(nodes), rtols[0])
                allowed, crowded = location.among, location.crowded
                anchor, left = _slowest_mode(perron, location, rtols[0])
            else:
                anchor, crowded = reference, coarse.crowded
                if crowded:
                    perron.shift(coarse.log_value)
                left = perron.mode(anchor, rtols[0], left=True)
            right = perron.mode(anchor, rtols[1], left=False)
            modes, log_value, forward = (left, right), left.log_value, left.log_vector
            # E[τ] responds to the right eigenvector, and each of the QSD's means to its own count.
            for response in right.log_vector, *log(nodes.means):
                if (log_mean := log_total(forward + response)) > -math.inf:
                    reward = log_add(reward, response - log_mean)
            if question.start is not None:
                # A lineage in the well outweighs the start by the ratio of their prospects.
                prospects = np.clip(right.log_vector[anchor] - right.log_vector[-1], 0, FAINTEST)
                flows.append(factors.left(from_start, pinned=True) + prospects)
            total = factors.right(reward)
        else:
            total = factors.right(reward)
            log_value = float(total[-1])
            forward = factors.left(from_start) - (log_value if log_value > -math.inf else 0.0)
        # Until it reaches the reference, a state collects its own rewards, or dies and forfeits the
        # reference's total. The difference of the totals themselves would be lost to rounding.
        forfeit = nodes.log_absorption + total[reference]
        deviation = factors.right(log_add(reward, forfeit), pinned=True)
        # The reference state's own is 0. That of a busy neighbour keeps the weights smooth.
        deviation[reference] = deviation[np.argmax(np.where(deviation > -np.inf, forward, -np.inf))]
        merit = forward + (modes[1].log_vector if modes else total)
        if coarse is None and modes is None:  # a far deeper well is cheapest to follow from within
            merit = np.fmax(merit, factors.left(nodes.log_area) - _DEEPER_WELL)
        merit = np.where(allowed, merit, -np.inf)
        solution = GridSolution(
            question,
            nodes,
            log_value,
            forward,
            total,
            deviation,
            reference,
            merit,
            modes,
            (*flows,),
            crowded,
            float(modes[0].spread) if modes else 0.0,
        )
        require_range(factors, solution.log_depth)
    return solution


def _slowest_mode(perron: Perron, location: Location, rtol: float) -> tuple[int, Mode]:
    """A state of the slowest mode, and its left vector. In a tie the reference state's well wins.

    Two wells tie when mutation between them is below rounding. Were rounding to choose, the mode
    could change wells from each grid to the next, and no cut made by the last one's would hold.
    """
    anchor, reference = perron.anchor(location, rtol), perron.factors.last
    left = perron.mode(anchor, rtol, left=True)
    weights = np.array([location.left, left.log_vector]) + location.right
    is_busy, is_in_mode = weights[:, reference] > weights.max(axis=1) - _IN_WELL
    if is_busy and not is_in_mode and rtol <= _TIE:
        own = perron.mode(reference, rtol, left=True)
        if (shortfall := left.log_value - own.log_value) <= left.spread + own.spread <= 2 * _TIE:
            return reference, own._replace(spread=own.spread + max(shortfall, 0.0))
    return anchor, left


def _slowest_class(perron: Perron, classes: list[Bools], rtol: float) -> Location:
    """Nothing that leaves a class returns, so its block of the inverse is its own inverse."""
    factors, found = perron.factors, [perron.locate(among, rtol) for among in classes]

    def sharpen(index: int) -> tuple[float, float]:
        outside, anchor = log(classes[index]), found[index].anchor
        mode = leading_mode(factors, lambda x: factors.left(x) + outside, anchor, _TIE)
        return mode.log_value, max(mode.spread, _TIE)

    rough = np.array([location.log_value for location in found])
    first = int(rank_classes(rough, np.full(len(found), 2 * DISTANCE), sharpen).tied[0])
    return found[first]
