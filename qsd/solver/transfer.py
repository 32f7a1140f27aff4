"""A solved grid's weights, carried to the nodes of the next by one step of the chain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import log_add, log_total
from qsd.lattice.carry import SKETCH_ERROR, Carry, Sketch, Sums
from qsd.lattice.domain import Nodes
from qsd.lattice.kernel import Cut
from qsd.solver.weights import Weights, inverse

# On more nodes than this, a sketch first finds those whose weights are worth carrying.
_WORTH_SKETCHING = 8000

Step = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Journeys:
    """A flow from every start. Each unit of area has `log_least` of it, so every node is kept."""

    log_visits: Floats
    log_least: float


@dataclass(frozen=True)
class Links:
    """The terms of the two sums by which the answer's weights reached these `nodes`."""

    nodes: Ints
    forward: Sums
    back: Sums


def carry(
    weights: Weights,
    nodes: Nodes,
    thresholds: tuple[float, float],
    margin: float,
    journeys: Journeys | None,
    linked: bool,
) -> tuple[Cut, Links | None]:
    """The cut on these nodes, with thresholds for steps and for nodes; and if asked, the links."""
    question, near, rough = weights.question, np.arange(len(nodes)), None
    keeps_all = journeys is not None or question.tails
    if len(nodes) > _WORTH_SKETCHING and question.domain.fraction is None and not keeps_all:
        sketch = Sketch(weights.nodes, nodes)
        own = sketch.forward(weights.log_forward), sketch.back(weights.log_backward)
        rough = _terms(weights, nodes, *own, sketch.forward, None)
        most = rough.sum(axis=0).max(axis=0) - nodes.log_area + margin + 2 * SKETCH_ERROR
        near = np.flatnonzero(
            (most > thresholds[1]) | sketch.unsure | (nodes.log_weight == -np.inf)
        )
    chosen = nodes if rough is None else nodes[near]
    exact = Carry(weights.nodes, chosen)
    forward = exact.forward(weights.log_forward, linked)
    back = exact.back(weights.log_backward, linked)
    terms = _terms(
        weights, chosen, forward.logs, back.logs, lambda flow: exact.forward(flow).logs, journeys
    )
    if rough is not None:
        rough[..., near] = terms
        terms = rough
    if question.log_reward is None:
        terms[0, 0] += log_total(weights.log_forward) - log_total(terms[0, 0])
    margins = np.full(terms.shape[1], margin)
    if journeys is not None:  # the solved grid will check those itself
        margins[-1] = 0.0
    cut = Cut(terms[0], terms[1], *thresholds, margins)
    return cut, Links(near, forward, back) if linked else None


def _terms(
    weights: Weights,
    nodes: Nodes,
    forward: Floats,
    collected: Floats,
    step: Step,
    journeys: Journeys | None,
) -> Floats:
    """`forward` and `backward`, each with a row for every answer that the chain must get right."""
    question, level = weights.question, np.zeros(len(nodes))

    def with_start(carried: Floats, log_visits: Floats) -> Floats:
        return carried if question.start is None else np.append(carried[:-1], log_visits[-1])

    own = log_add(question.log_rewards(nodes), nodes.log_absorption + weights.log_forfeit)
    forward = with_start(forward, weights.log_forward)
    terms = [(forward, log_add(own, collected))]
    if question.tails:
        terms.append((forward, inverse(forward)))
    terms += [(with_start(step(flow), flow), level) for flow in weights.log_flows]
    if journeys is not None:
        visits = with_start(step(journeys.log_visits), journeys.log_visits)
        terms.append((np.maximum(visits, nodes.log_area + journeys.log_least), level))
    return np.array(terms).swapaxes(0, 1)
