"""One discretisation, solved: its answer, and how much each node matters to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, FLOATS, LOGS, Arithmetic, log, log_add, log_total, unit
from qsd.engine.elimination import Factors
from qsd.engine.fronts import Plan
from qsd.engine.spectrum import FLOAT_LIFETIME, Mode, busiest, leading_mode
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.kernel import Cut, step_back, step_forward

# The right eigenvector only weighs errors, and the modes of a guide only place a cut.
ROUGH = 0.1
# The chance of survival is followed down to exp(−FAINTEST).
FAINTEST = 460.0
# A guide's own error in log E[τ] is within these nats, its spacing squared, and this share.
_GUIDE_NATS, _GUIDE_SHARE = 8.0, 0.05
# A well is where the way back to the hub takes this many nats longer than usual.
_SHALLOW_WELL = 1.5


@dataclass(frozen=True)
class Question:
    """What to find.

    With a `log_reward`, which gives what a state collects on each visit from its offspring means,
    it is the total from `start` on. Without one it is the QSD and E[τ], on a chain that also
    follows the way from `start`, if there is one, to the QSD.
    """

    domain: Domain
    start: tuple[int, int] | None = None
    log_reward: Callable[[Floats], Floats] | None = None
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
    log_regret: float  # by how much the other sink would have lowered the total importance
    log_merit: Floats  # of each node as a hub
    hub_counts: Floats  # the state at which the next grid should put its hub
    modes: tuple[Mode, Mode] | None = None  # left and right
    log_transient: Floats | None = None  # visits on the way from the start to the hub, weighted
    keep_all: bool = False  # the next grid keeps the QSD's relative accuracy at every node
    second_well: bool = False  # or had better, if that is cheap, for the relaxation time's sake

    @property
    def log_doubt(self) -> float:
        """How far this grid may misjudge one route, or one well, against another."""
        return _GUIDE_NATS + self.spacing**2 + _GUIDE_SHARE * abs(self.log_value)

    @property
    def sink_is_hub(self) -> bool:
        return self.log_sink_value > -math.inf

    @cached_property
    def log_importance(self) -> Floats:
        main = self.log_forward + self.log_backward
        return main if self.log_transient is None else np.maximum(main, self.log_transient)

    def _carried(self, log_visits: Floats, nodes: Nodes) -> Floats:
        result = step_forward(self.nodes, log_visits, nodes)
        if self.question.start is not None:
            result[-1] = log_visits[-1]
        return result

    def guide(self, nodes: Nodes, log_threshold: float, keep_all: bool) -> Cut:
        """Carry forward and backward over to other nodes, by one exact step."""
        forward = self._carried(self.log_forward, nodes)
        if self.modes:
            forward += log_total(self.log_forward) - log_total(forward)
        own = log_add(_reward(self.question, nodes), nodes.log_absorption + self.log_sink_value)
        terms = [(forward, log_add(own, step_back(nodes, self.nodes, self.log_backward)))]
        if keep_all:
            terms.append((forward, np.where(forward > -np.inf, -forward, -np.inf)))
        if self.log_transient is not None:
            terms.append((self._carried(self.log_transient, nodes), np.zeros(len(nodes))))
        forwards, backwards = map(np.array, zip(*terms, strict=True))
        return Cut(forwards, backwards, log_threshold)

    def log_overflow(self, cap: int) -> float:
        """A bound on the share of the answer that steps past `cap` carry, wherever they lead."""
        if cap + 1 >= self.question.domain.wall:
            return -math.inf
        worst = max(float(self.log_backward.max()), self.log_sink_value)
        means = self.nodes.means.sum(axis=0)
        # Chernoff's bound: the exact tail costs far more, and is within a few nats of it.
        below = np.clip(means, 1e-300, cap + 1)
        tail = cap + 1 - below - (cap + 1) * np.log((cap + 1) / below)
        weight = self.log_forward + worst
        if self.log_transient is not None:
            weight = np.maximum(weight, self.log_transient)
        return log_total(weight + tail)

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
    to_hub: bool | None,
    earlier: Stage | None = None,
) -> tuple[Stage, Factors]:
    """Solve in floats if they can hold the answer, and otherwise in logarithms.

    `to_hub` says which sink to weigh the nodes for; None leaves the choice open.
    """

    def attempt(arithmetic: Arithmetic) -> tuple[Stage, Factors]:
        reserve(plan.memory(arithmetic))
        factors = plan.factorise(arithmetic)
        with np.errstate(invalid="ignore"):
            return _stage(question, spacing, cap, nodes, factors, rtol, to_hub, earlier), factors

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


def _reward(question: Question, nodes: Nodes) -> Floats:
    return question.log_reward(nodes.means) if question.log_reward else np.zeros(len(nodes))


def _stage(
    question: Question,
    spacing: float,
    cap: int,
    nodes: Nodes,
    factors: Factors,
    rtol: float,
    to_hub: bool | None,
    earlier: Stage | None,
) -> Stage:
    allowed, modes, transient = possible_hubs(question, nodes), None, None
    reward, from_start = _reward(question, nodes), unit(len(nodes), len(nodes) - 1)
    if question.log_reward is None:
        anchor = factors.last if earlier else busiest(factors, allowed)
        left = leading_mode(factors, factors.left, anchor, rtol)
        right = leading_mode(factors, factors.right, anchor, ROUGH)
        modes, log_value, forward = (left, right), left.log_value, left.log_vector
        # E[τ] responds to the right eigenvector, and each of the QSD's means to its own count.
        for response in right.log_vector, *log(nodes.means):
            if (log_mean := log_total(forward + response)) > -math.inf:
                reward = log_add(reward, response - log_mean)
        if question.start is not None:
            # A lineage diverted to the hub outweighs the start by the ratio of their prospects.
            prospects = right.log_vector[factors.last] - right.log_vector[-1]
            transient = factors.left(from_start, pinned=True) + np.clip(prospects, 0, FAINTEST)
        value = factors.right(reward)
    else:
        value = factors.right(reward)
        log_value = float(value[-1])
        forward = factors.left(from_start)
        forward -= log_value if log_value > -math.inf else 0.0
    sink_value = float(value[factors.last])
    # |value − sink_value| is at most this; the difference itself would be lost to rounding.
    deviation = factors.right(log_add(reward, nodes.log_absorption + sink_value), pinned=True)
    deviation[factors.last] = deviation[np.argmax(forward + deviation)]
    hub_gain = math.inf if modes else log_total(forward + value) - log_total(forward + deviation)
    if to_hub is None:  # a coarse grid can hide the well, and death as the sink would cost dear
        to_hub = hub_gain > -(spacing**2)
    merit = np.where(allowed, forward + (modes[1].log_vector if modes else value), -np.inf)
    stage = Stage(
        question=question,
        spacing=spacing,
        cap=cap,
        nodes=nodes,
        log_value=log_value,
        log_forward=forward,
        log_backward=deviation if to_hub else value,
        log_sink_value=sink_value if to_hub else -math.inf,
        log_regret=-hub_gain if to_hub else hub_gain,
        log_merit=merit,
        hub_counts=nodes.counts[:, np.argmax(merit)],
        modes=modes,
        log_transient=transient,
    )
    if question.tails:
        return replace(stage, keep_all=True)
    if modes is None or rtol != ROUGH or question.start is not None:
        return stage
    return _with_hidden_wells(stage, factors)


def _with_hidden_wells(stage: Stage, factors: Factors) -> Stage:
    """Look for a second well that a cut would drop, because the QSD hardly feels it.

    On a finer grid it may prove the longer-lived, and in any case it sets the relaxation time.
    """
    ones = np.zeros(len(stage.nodes))
    waits = factors.right(ones, pinned=True)
    depth = waits.max() - log_total(stage.log_forward + waits)
    if not depth > _SHALLOW_WELL:
        return stage
    if stage.log_importance[np.argmax(factors.left(ones, pinned=True) + waits)] >= 0:
        return stage
    rival = depth > _GUIDE_NATS and waits.max() > stage.log_value - stage.log_doubt
    return replace(stage, keep_all=bool(rival), second_well=True)
