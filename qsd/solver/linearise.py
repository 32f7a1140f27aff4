"""How E[τ] of the paper's model responds to the offspring means m at each node.

For Poisson steps ∂Q(x, y)/∂ ln m = Q(x, y) (y − m), so with μ·v = 1

    ∂ ln E[τ]/∂ ln m(x) = E[τ] μ(x) [Σ_y Q(x, y) (y − m) (v(y) − v(x)) − v(x) ∂a(x)/∂ ln m].

That is the exact derivative for the chain of a grid, with its nodes and its cut held fixed.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log, log_add, log_total
from qsd.engine.fronts import DensePlan, SparsePlan
from qsd.engine.perron import Perron
from qsd.engine.prospects import Pin, Prospects, prospects
from qsd.formatting import LN10
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.poisson import log_pmf
from qsd.model.model import Model
from qsd.progress import report
from qsd.solver.discretise import Discretisation
from qsd.solver.estimate import SAFETY, CutCost
from qsd.solver.fine import Reading, Solved
from qsd.solver.question import Needs, NoSurvivors, Question
from qsd.solver.refine import Refinement
from qsd.solver.response import LOG_USELESS, Judge, Linearised, Response, Terms
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution
from qsd.solver.solve import longest_lived
from qsd.solver.twogrid import Gains

_ENTRIES_AT_ONCE = 1 << 16
# The shares of the tolerance for the right eigenvector, and for rounding in its differences.
_VECTOR, _NOISE = 1e-2, 1e-2
# The means are known to so many ulp.
_ULPS = 4


@dataclass(frozen=True)
class MeanResponse(Response):
    """Weights on the two offspring means of some states."""

    counts: Floats
    weights: Floats
    doubts: Floats

    def terms(self, model: Model) -> Terms:
        means = np.array(model.means(*self.counts))
        values = (self.weights * means).ravel()
        noise = _ULPS * EPSILON * float(np.abs(values).sum())
        return Terms(values, (self.doubts * means).ravel(), noise)


def linearise(model: Model, settings: Settings, judge: Judge) -> Linearised:
    """Grids are refined until they agree on what `judge` makes of their responses."""
    part = Part.WHOLE
    if not (model.u_CD and model.u_DC):
        result = longest_lived(Domain(model), settings)
        if not result.unique or not result.eigenvalue:
            log_tau = result.log10_tau * LN10
            return Linearised(log_tau, result.rel_error, result.warnings, result.nodes)
        part = Part(result.support)
    responses: list[Response] = []
    spreads: list[float] = []

    def read(solved: Solved) -> Reading:
        report(settings.progress, "Finding the derivatives")
        response, spread = _response(solved, settings.rtol / refinement.condition)
        responses.append(response)
        spreads.append(spread)
        return Reading(judge(response))

    try:
        refinement = Refinement(
            Question(Domain(model, part), gap=True, needs=Needs.SLOPES), settings, "E[τ]"
        )
    except NoSurvivors:
        return Linearised(0.0, 0.0, (), 1)
    answer = refinement.answer(read)
    budget, solution = answer.budget, answer.solution
    sizes = model.baseline._breaks(answer.chain.grid.cap) + np.array([[0.0], [1.0]])
    halves = np.array([np.floor(sizes.ravel() / 2), np.ceil(sizes.ravel() / 2)])
    return Linearised(
        max(solution.log_value, 0.0),
        budget.total,
        answer.history.warnings,
        len(solution.nodes),
        responses[:-3:-1],
        budget.total + (budget.eigenvalue + budget.rounding + spreads[-1]) * refinement.condition,
        MeanResponse(halves, np.ones_like(halves), 0 * halves),
    )


def _by_factors(solved: Solved, rtol: float) -> tuple[Prospects, Floats, float]:
    """The right eigenvector, the scores of the chain's steps, and the vector's error."""
    chain, solution, factorisation = solved.chain, solved.solution, solved.factorisation
    assert factorisation is not None
    nodes, plan = solution.nodes, factorisation.plan
    perron = Perron(factorisation.factors, factorisation.shifted)
    assert solution.modes is not None
    assert isinstance(plan, DensePlan | SparsePlan)
    if solution.crowded:
        perron.shift(solution.log_value)
    right = perron.mode(solution.modes[1].log_vector, _VECTOR * rtol, left=False)
    found = prospects(
        perron.factors,
        lambda state: factorisation.alike(plan.pinned_at(state)),
        solution.log_forward,
        right.log_vector,
        solution.log_value,
        nodes.log_absorption,
        np.log1p(nodes.means.sum(axis=0)) / 2,
        max(_NOISE * rtol, solution.rounding),
    )
    rates = plan.given()
    scores = np.sum([_scores(rates, chain.nodes, found, pin) for pin in found.pins], axis=0)
    return found, scores, float(right.spread)


def _by_gains(solution: GridSolution, gains: Gains) -> tuple[Prospects, Floats, float]:
    """The same, from an iteration."""
    log_weight = solution.log_forward + solution.log_value
    level = -math.log1p(gains.weighted.sum() * math.exp(-solution.log_value))
    loss, gain = (log(part.clip(min=0)) - log_weight for part in (-gains.weighted, gains.weighted))
    log_right = level + log((1 + np.exp(gain) - np.exp(loss)).clip(min=0))
    pin = Pin(level, loss + level, gain + level, np.full(len(loss), -np.inf), log_weight > -np.inf)
    log_noise = log_weight + pin.log_size + math.log(solution.rounding)
    found = Prospects(log_weight, log_right, [pin], log_noise)
    return found, gains.scores * math.exp(level), gains.error


def _response(solved: Solved, rtol: float) -> tuple[MeanResponse, float]:
    """With the error of the right eigenvector."""
    chain, solution, nodes = solved.chain, solved.solution, solved.chain.nodes
    found, scores, error = (
        _by_factors(solved, rtol) if solved.gains is None else _by_gains(solution, solved.gains)
    )
    scores += sum(_diverted_scores(chain, solution.reference, found, pin) for pin in found.pins)
    means, wall, total = nodes.means, solution.question.domain.wall, nodes.means.sum(axis=0)
    log_ending = found.log_weight + found.log_right
    ending = np.exp(log_ending - total)
    if wall < math.inf:
        ending -= np.exp(log_ending + log_pmf(np.array(wall - 1), total))
    weights = np.divide(scores, means, np.zeros(means.shape), where=means > 0) + ending
    counts, log_doubts = nodes.counts, _log_doubts(chain, solution, found)
    if wall < math.inf:  # the first barren size may cease to be so
        mix = means @ np.exp(solution.log_forward)
        entering = log_total(found.log_weight + log_pmf(np.array(wall), total))
        entering += found.log_right.max() - float(log(max(solution.eigenvalue, EPSILON)))
        counts, weights = np.c_[counts, wall * mix / mix.sum()], np.c_[weights, [0, 0]]
        log_doubts = np.c_[log_doubts, [entering, entering]]
    doubts = np.exp(np.minimum(log_doubts, LOG_USELESS))
    return MeanResponse(counts, weights, doubts), error


def _scores(log_rates: "csr_array[np.float64]", nodes: Nodes, found: Prospects, pin: Pin) -> Floats:
    """weight(x) Σ_y Q(x, y) (y − m) (v(y) − v(x)), in the rows of one pin."""
    sign, log_offset = pin.offset
    moments, result = np.c_[nodes.counts.T, np.ones(len(nodes))], np.zeros(nodes.means.shape)
    rows = np.flatnonzero(pin.rows)
    pieces = 1 + int(np.diff(log_rates.indptr)[rows].sum()) // _ENTRIES_AT_ONCE
    for own in np.array_split(rows, min(pieces, len(rows))):
        block = log_rates[own]
        lengths, targets = np.diff(block.indptr), block.indices
        flows = block.data + found.log_weight[own].repeat(lengths)
        block.data = sign.take(targets) * np.exp(flows + log_offset.take(targets))
        block.data -= sign[own].repeat(lengths) * np.exp(flows + log_offset[own].repeat(lengths))
        sums = (block @ moments).T
        result[:, own] = sums[:2] - nodes.means[:, own] * sums[2]
    return result


def _diverted_scores(chain: Discretisation, reference: int, found: Prospects, pin: Pin) -> Floats:
    """What a step that was scored as going to the reference state has more, by its true target."""
    nodes, rows, (sign, log_offset) = chain.nodes, pin.rows, pin.offset
    result = np.zeros(nodes.means.shape)
    flows = (found.log_weight + chain.diverted.log_chance)[rows]
    change = sign[reference] * np.exp(flows + log_offset[reference])
    change -= sign[rows] * np.exp(flows + log_offset[rows])
    result[:, rows] += change * (chain.diverted.targets[:, rows] - nodes.counts[:, [reference]])
    return result


def _log_doubts(chain: Discretisation, solution: GridSolution, found: Prospects) -> Floats:
    """Of each weight: from the steps that were cut, or that a mean of 0 does not have at all."""
    means, shares = chain.nodes.means, found.log_noise
    if chain.pruning is not None:
        weights = solution.weights(chain.to_reference)
        cost, importance = CutCost(chain, weights).log_by_node, weights.log_importance
        # Steps that are too rare to be listed may come from any node that matters.
        unlisted = importance - log_total(importance) + log_total(cost)
        shares = log_add(shares, log_add(cost, unlisted) + math.log(SAFETY))
    jump = solution.longest_jump + 1
    scores = np.log(jump * np.sqrt(means) + jump) - log(np.where(means > 0, means, 1))
    return np.where(means > 0, shares + scores, found.log_weight + found.log_right.max())
