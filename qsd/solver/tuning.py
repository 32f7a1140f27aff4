"""Guesses that save time. Each is checked by what follows it, so none can make an answer wrong."""

import math

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_total
from qsd.engine.elimination import FLOAT_LIFETIME
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.grid import Grid
from qsd.lattice.kernel import LOSS_PER_AREA
from qsd.lattice.spacing import ROUGH_SPACING
from qsd.solver.question import Needs
from qsd.solver.solution import GridSolution
from qsd.solver.weights import Weights

# A lattice of up to this many states is solved whole, which settles the answer at once.
DENSE_STATES = 900
# The first pilot grid has every step between its nodes, so it is kept to about this many.
DENSE_NODES = 450
# A cap is set these nats too safe.
CAP_MARGIN = 8.0
# A cap that a pilot lowers stays this many times what the pilot needs.
TRIM_ROOM = 1.005
# A fine grid leaves these nats less to its cap than to its cut.
CAP_SHARE = 3.0
# A guess at λ₂/λ where drift is weak, which is where it moves the cap.
LIKELY_RATIO = 0.99
# The nats by which the coarse grid's share is below the first fine grid's.
_HEADROOM = 5.0
# The shares of the work allowed that may go to a narrow gap, and to the means that it makes
# sensitive. Past the second, those are sought only to the third number.
WORK_ON_GAP, WORK_ON_MEANS, THRIFTY_RTOL = 0.25, 0.05, 1e-3
# The usual cut serves a gap down to the inverse of this.
_WIDE_GAP = 300.0
# A cut that lost too much is made again, these nats deeper.
RECUT = 3.0
# The worst journey loses up to this many times the mean. If it loses this share, a well may leak.
_WORST_JOURNEY, LEAKING = 30.0, 0.3
# The modes of a pilot grid only place a cut, and the right eigenvector only weighs errors.
ROUGH_RTOL = 0.1
# Each pilot grid is at most this much finer than the one before.
_PILOT_RATIO = 2.4
# A coarse grid is made at most this many times more accurate at once.
LONGEST_STRIDE = 50.0
# A cut may lose this many times what it aimed at, before it is worth making again.
SLACK = 10.0
# A coarse grid of more nodes than this is first screened. Logarithms are slower by the second.
_MANY_NODES, _LOG_SLOWDOWN = 15_000, 3.0
# A worse reference state makes the cut deeper by its shortfall. Up to these nats that is borne.
# A rough grid misjudges the shortfall, and so bears less.
_REFERENCE_SLACK, _ROUGH_SLACK = 3.0, 1.0
# A node adds to the area of a cut down to these nats below the share that may be lost.
_AREA_DEPTH = 9.0
# The part of that share which dropped nodes may have, and the most nats between the thresholds.
_NODE_SHARE, _NODES_ABOVE_STEPS = 0.2, 7.0
# The area, in the coordinates 2√x, of the steps from a state that any cut keeps.
_SURE_AREA = 20.0
# Between these log E[τ], stepping a chain may be quicker than eliminating it.
_FLEETING, _SHORT_LIVED = 0.05, 3.5
# Of what a fine grid may leave out, its iteration may leave this share.
ITERATION_SHARE = 0.2
# A cut that is asked to be only these nats deeper than the last is left as it was.
SAME_CUT = 0.5
# So many operations for each entry take as long as a few hundred steps.
_DEAR = 3000.0
# Weights that are carried from a screen are uneven, so nodes get this many times its doubt.
NARROW_ROOM = 1.04
# A screen guides the next one if the cap has grown by no more than this factor.
NEAR_CAP = 1.2
# A spacing that is this share of another, or more, is not much dearer.
NEARLY = 0.85
# The coarse grid stands in for a first fine grid that would be only this much finer.
HARDLY = 1.05


def padded(size: float, *, tight: bool = False) -> float:
    """A size, with room for the fluctuations around it."""
    return size + 4 * math.sqrt(size) if tight else 1.05 * size + 12 * math.sqrt(size) + 24


def raised(cap: int, lost: float) -> float:
    """The least that a cap becomes once it has proved too low, by losing this many journeys."""
    return 1.1 * cap + 10 * math.sqrt(cap) if lost > 1 else cap + 2 * math.sqrt(cap)


def dense_spacing(domain: Domain, cap: int) -> float:
    """The spacing that gives about DENSE_NODES nodes, if the baseline is tame."""
    if domain.fraction is not None:
        return 2 * math.sqrt(cap) / DENSE_NODES
    return math.sqrt(math.pi * cap / DENSE_NODES)


def pilot_spacings(first: float, last: float) -> list[float]:
    """The spacings of the pilot grids between two others."""
    count = max(1, math.ceil(math.log(first / last, _PILOT_RATIO)))
    between = np.geomspace(first, last, count + 1)[1:-1].tolist()
    return [max(spacing, ROUGH_SPACING) for spacing in between]


def can_guide(grid: Grid, cap: int) -> bool:
    """Whether an earlier coarse grid is a better guide to the next than new pilots would be."""
    accurate = grid.spacing is not None and not grid.is_rough
    return accurate and grid.size > DENSE_STATES and cap < 2 * grid.cap


def likely_gap(pilot: GridSolution) -> float:
    """Without selection the two types have wells that tie, but for mutation between them."""
    model = pilot.question.domain.model
    if not pilot.question.gap or pilot.question.domain.part is not Part.WHOLE:
        return 1.0
    mixing = (model.u_CD + model.u_DC) * math.expm1(min(pilot.log_value, FLOAT_LIFETIME))
    return min(1.0, _WIDE_GAP * max(mixing, model.w))


def cut_margin(doubt: float) -> float:
    """How much deeper to cut a coarse grid, whose share is already far below any fine grid's."""
    return max(doubt - _HEADROOM, 1.0)


def log_starts(nodes: Nodes) -> float:
    """The nats by which the journeys from all starts lose more to a cut than the worst one does."""
    return max(log_total(nodes.log_area) - math.log(_WORST_JOURNEY), 0.0)


def worth_screening(pilot: GridSolution, cap: int, spacing: float) -> bool:
    """Whether the whole domain would take long at this spacing."""
    nodes = math.pi * cap / spacing**2 * (pilot.question.domain.fraction is None)
    return nodes * (_LOG_SLOWDOWN if pilot.log_depth > FLOAT_LIFETIME else 1) > _MANY_NODES


def restlessness(nodes: Nodes) -> Floats:
    """How far each node is from its own offspring, for its size. The least may lie in a well."""
    return np.asarray(np.hypot(*(np.sqrt(nodes.means) - np.sqrt(nodes.counts))) / nodes.sizes**0.5)


def reference_serves(solution: GridSolution, slack: float = _REFERENCE_SLACK) -> bool:
    """Whether the reference state is nearly as well visited as the best."""
    merit = solution.log_merit
    return bool(merit[solution.reference] >= merit.max() - slack)


def best_reference(solution: GridSolution, rough: bool = False) -> Floats:
    """The reference state for the next grid: the same if it serves, since the weights assume it."""
    serves = reference_serves(solution, _ROUGH_SLACK if rough else _REFERENCE_SLACK)
    best = solution.reference if serves else np.argmax(solution.log_merit)
    return solution.nodes.counts[:, best]


def best_weights(solution: GridSolution, grid: Grid) -> Weights:
    """The weights that let more be pruned.

    Without a well the reference state is hardly visited, so its own steps would be cut, and what
    is sent there would be trapped. But a rough grid can hide a well, and so gets the benefit.
    """
    by_reference, by_death = solution.weights(True), solution.weights(False)
    totals = [log_total(weights.log_importance) for weights in (by_reference, by_death)]
    benefit = grid.spacing.value**2 if grid.spacing and grid.is_rough else -1.0
    return by_reference if solution.modes or totals[0] < totals[1] + benefit else by_death


def log_threshold(weights: Weights, log_share: float) -> float:
    """The threshold of a cut that will lose about exp(log_share) of the answer."""
    area = log_total(weights.nodes.log_area[weights.log_importance > log_share - _AREA_DEPTH])
    return log_share - max(area, 0.0) - math.log(LOSS_PER_AREA)


def log_node_threshold(weights: Weights, log_share: float, margin: float = 0.0) -> float:
    """The same for nodes: the lightest, which with `margin` nats more would have that share in all.

    The other grid's nodes lie elsewhere, so it is never far above the threshold for steps.
    """
    importance, least = weights.log_importance + margin, log_threshold(weights, log_share)
    light = importance - weights.nodes.log_area < least + _NODES_ABOVE_STEPS
    density = (importance - weights.nodes.log_area)[light]
    order = np.argsort(density)
    count = np.searchsorted(np.cumsum(np.exp(importance[light][order] - log_share)), _NODE_SHARE)
    return max(least, float(density[order[count - 1]])) if count else least


def least_lattice_entries(weights: Weights, share: float) -> float:
    """The steps between the true states that surely matter."""
    nodes = weights.nodes[weights.log_importance > math.log(share)]
    states = np.exp(nodes.log_weight)
    steps = np.minimum(_SURE_AREA * np.exp(nodes.log_weight - nodes.log_area), states.sum() / 2)
    return float(states @ steps)


def coarse_share(rtol: float) -> float:
    """What the coarse grid may leave out, and still serve the likely fine grids."""
    return min(rtol, 1e-3) / 2 * math.exp(-_HEADROOM)


def coarse_aliasing(cap: int) -> float:
    """Enough for most relaxation times. Small populations more often have a narrow gap."""
    return 6e-6 if cap < 2500 else 8e-5


def mode_rtols(share: float, condition: float) -> tuple[float, float]:
    """The tolerances of a fine grid's left and right eigenvectors."""
    return min(share, 1e-7) / 300, ROUGH_RTOL / condition


def worth_stepping(guide: GridSolution, grid: Grid, operations: float) -> bool:
    """Whether a chain is short-lived, and dear to eliminate, at these operations for each entry."""
    plain = guide.question.needs is Needs.VALUE and not guide.question.tails
    short = _FLEETING < guide.log_value < _SHORT_LIVED
    return plain and short and operations > _DEAR and not grid.is_rough


def worth_iterating(coarse: GridSolution) -> bool:
    """Whether the fine grids are large and long-lived, and asked for nothing that needs factors."""
    question = coarse.question
    plain = not (question.needs is Needs.FACTORS or question.tails or coarse.log_flows)
    lasting = question.log_reward is not None or coarse.log_value > _SHORT_LIVED
    return plain and lasting and len(coarse.nodes) > DENSE_STATES
