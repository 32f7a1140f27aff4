"""One discretisation, solved: its answer, and how much each node matters to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.chain.arithmetic import EPSILON, FLOATS, LOGS, Arithmetic, log, log_add, log_total, unit
from qsd.chain.elimination import Factors
from qsd.chain.fronts import Plan
from qsd.chain.spectrum import FLOAT_LIFETIME, Mode, busiest, leading_mode
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.kernel import Cut, step_back, step_forward

# The right eigenvector only weighs errors, and the modes of a guide only place a cut.
ROUGH = 1e-2


def one_generation(means: Floats) -> Floats:
    """The reward whose sum is the time spent in the domain."""
    return np.zeros(means.shape[1])


@dataclass(frozen=True)
class Question:
    """What to find: the reward collected from `start` on, or with no start the QSD and E[τ].

    `log_reward` gives what a state collects on each visit, from its offspring means.
    """

    domain: Domain
    start: tuple[int, int] | None = None
    log_reward: Callable[[Floats], Floats] = one_generation
    tails: bool = False  # keep the QSD's relative accuracy at every node


@dataclass(frozen=True)
class Stage:
    """A solved chain.

    Diverting a unit of probability from node j to the sink changes the answer by at most
    backward_j, and forward_i is the time spent at i over the answer. The sink is death, or the
    hub: a node in the well, for which backward is small wherever a return to the well is sure.
    """

    question: Question
    spacing: float
    cap: int
    nodes: Nodes
    log_value: float
    log_forward: Floats
    log_backward: Floats
    log_sink_value: float
    hub: int
    modes: tuple[Mode, Mode] | None  # left and right

    @property
    def sink_is_hub(self) -> bool:
        return self.log_sink_value > -math.inf

    @cached_property
    def log_importance(self) -> Floats:
        return self.log_forward + self.log_backward

    def guide(self, nodes: Nodes, log_threshold: float) -> Cut:
        """Carry forward and backward over to other nodes, by one exact step."""
        forward = step_forward(self.nodes, self.log_forward, nodes)
        if self.question.start is None:
            forward += log_total(self.log_forward) - log_total(forward)
        else:
            forward[-1] = self.log_forward[-1]
        own = log_add(
            self.question.log_reward(nodes.means), nodes.log_absorption + self.log_sink_value
        )
        backward = log_add(own, step_back(nodes, self.nodes, self.log_backward))
        if self.question.tails:
            backward = np.maximum(backward, np.where(forward > -np.inf, -forward, -np.inf))
        return Cut(forward, backward, log_threshold)

    def log_overflow(self, cap: int) -> float:
        """A bound on the share of the answer that steps past `cap` carry, wherever they lead."""
        if cap + 1 >= self.question.domain.wall:
            return -math.inf
        worst = max(float(self.log_backward.max()), self.log_sink_value)
        means = self.nodes.means.sum(axis=0)
        # Chernoff's bound: the exact tail costs far more, and is within a few nats of it.
        below = np.clip(means, 1e-300, cap + 1)
        tail = cap + 1 - below - (cap + 1) * np.log((cap + 1) / below)
        return log_total(self.log_forward + tail) + worst

    @property
    def rounding(self) -> float:
        """The relative error from rounding.

        The means are known to an ulp or two, and an error δ in all of them changes the log of the
        answer by about 2Nδ, where N is the size of the populations that matter.
        """
        weighty = (self.log_importance > self.log_importance.max() - 3) & (
            self.nodes.log_weight > -np.inf
        )
        size = float(self.nodes.sizes[weighty].max(initial=0))
        spread = self.modes[0].spread if self.modes else 0.0
        return spread + EPSILON * (256 + 16 * abs(self.log_value) + 4 * size)


def solve_stage(
    question: Question,
    nodes: Nodes,
    plan: Plan,
    reserve: Callable[[float], None],
    *,
    spacing: float,
    cap: int,
    rtol: float,
    earlier: Stage | None = None,
) -> tuple[Stage, Factors]:
    """Solve in floats if they can hold the answer, and otherwise in logarithms."""

    def attempt(arithmetic: Arithmetic) -> tuple[Stage, Factors]:
        reserve(plan.memory(arithmetic))
        factors = plan.factorise(arithmetic)
        with np.errstate(invalid="ignore"):
            answer = _answer(question, nodes, factors, rtol, earlier)
        return Stage(question, spacing, cap, nodes, *answer), factors

    if earlier is None or _extremity(earlier) < FLOAT_LIFETIME:
        in_floats = attempt(FLOATS)
        if _extremity(in_floats[0]) < FLOAT_LIFETIME:
            return in_floats
        del in_floats
    return attempt(LOGS)


def _extremity(stage: Stage) -> float:
    """The largest factor, in nats, by which an underflow could be magnified in the answer."""
    extremes = [stage.log_value, stage.log_backward.max(), stage.log_sink_value]
    with np.errstate(invalid="ignore"):
        return float(np.max([abs(stage.log_value), np.max(extremes) + stage.log_forward.max()]))


def possible_hubs(question: Question, nodes: Nodes) -> Bools:
    """The nodes that may lie in the well: those with a future, in the class that leads."""
    allowed = (nodes.log_absorption < 0) & (nodes.log_weight > -np.inf)
    if question.start is None and question.domain.part is Part.WHOLE:
        allowed &= question.domain.is_mixed(nodes.counts)
    return allowed


def _answer(
    question: Question, nodes: Nodes, factors: Factors, rtol: float, earlier: Stage | None
) -> tuple[float, Floats, Floats, float, int, tuple[Mode, Mode] | None]:
    """The value, forward, backward, the sink's value, the best hub and the modes."""
    allowed, modes = possible_hubs(question, nodes), None
    reward = question.log_reward(nodes.means)
    if question.start is None:
        anchor = factors.last if earlier else busiest(factors, allowed)
        left = leading_mode(factors, factors.left, anchor, rtol)
        right = leading_mode(factors, factors.right, anchor, ROUGH)
        modes, log_value, forward = (left, right), left.log_value, left.log_vector
        # E[τ] responds to the right eigenvector, and each of the QSD's means to its own count.
        for response in right.log_vector, *log(nodes.means):
            if (log_mean := log_total(forward + response)) > -math.inf:
                reward = log_add(reward, response - log_mean)
        value = factors.right(reward)
    else:
        value = factors.right(reward)
        log_value = float(value[-1])
        forward = factors.left(unit(len(nodes), len(nodes) - 1))
        forward -= log_value if log_value > -math.inf else 0.0
    sink_value = float(value[factors.last])
    # |value − sink_value| is at most this; the difference itself would be lost to rounding.
    deviation = factors.right(log_add(reward, nodes.log_absorption + sink_value), pinned=True)
    deviation[factors.last] = deviation[np.argmax(forward + deviation)]
    if earlier is not None:
        use_hub = earlier.sink_is_hub
    else:
        use_hub = modes is not None or log_total(forward + deviation) < log_total(forward + value)
    merit = forward + (modes[1].log_vector if modes else value)
    hub = int(np.argmax(np.where(allowed, merit, -np.inf)))
    if use_hub:
        return log_value, forward, deviation, sink_value, hub, modes
    return log_value, forward, value, -math.inf, hub, modes
