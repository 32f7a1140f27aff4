"""A ladder of ever finer grids, each of which tells the next which nodes and steps matter."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qsd.arrays import Floats
from qsd.chain.arithmetic import log_add, log_total
from qsd.chain.dissection import dissect
from qsd.chain.elimination import Factors
from qsd.chain.fronts import DensePlan, Plan, SparsePlan
from qsd.errors import LimitError
from qsd.lattice.domain import Nodes
from qsd.lattice.grid import GUIDE_SPACING, LATTICE, Grid, lattice_size
from qsd.lattice.kernel import cut_kernel, log_steps
from qsd.memory import require_memory
from qsd.model.extent import sustainable_size
from qsd.solver.stage import ROUGH, Question, Stage, possible_hubs, solve_stage

Progress = Callable[[str], None]

LARGEST_SIZE = 1_000_000
# The first grid has every step between its nodes, so it is kept to about this many. If the whole
# lattice is not much larger, it takes that grid's place and settles the answer at once.
DENSE_NODES, _DENSE_STATES = 450, 900
# Each rung is at most this much finer than the one before.
_RUNG = 2.3
# Bytes: the interpreter and libraries; each node of a grid; each entry, while it is arranged.
_BASE_BYTES, _NODE_BYTES, _ENTRY_BYTES = 70e6, 260, 38
# What a cut loses, per unit of its threshold and of area.
_LOSS_PER_AREA = 12.0
# A route that is cut whole lies this many nats below the cut's total loss.
_TOLERATED_GAP = 4.0
_MOST_CAPS, _CAP_MARGIN, _CAP_GROWTH = 40, 8.0, 1.6
_MOST_DESCENTS = 10
# A worse hub, or sink, makes the cut deeper by its shortfall. Up to these nats that is borne.
_HUB_SLACK, _REGRET = 3.0, 5.0


class NoSurvivors(Exception):
    """No state of the domain can have a descendant in it."""


@dataclass(frozen=True)
class Rung:
    """A solved grid, with the share of the answer that its cut and its cap may have changed."""

    stage: Stage
    plan: Plan
    factors: Factors
    truncation: float


class Ladder:
    """The grids for one question, within a memory limit."""

    def __init__(self, question: Question, limit: float, progress: Progress | None) -> None:
        self.question = question
        self._limit = limit
        self._progress = progress or (lambda text: None)
        self._advice = "use a smaller K"
        self._least_cap = 0.0
        self._to_hub: bool | None = None

    def _reserve(self, needed: float) -> None:
        require_memory(_BASE_BYTES + needed, self._limit, "This solve", self._advice)

    def _allowed(self, cap: float) -> int:
        cap = min(cap, self.question.domain.wall - 1)
        if cap > LARGEST_SIZE:
            raise LimitError(
                f"This model needs population sizes of about {cap:.2g}. The solver stops at "
                f"{LARGEST_SIZE:,}, well past what fits in memory for most models (--max-memory). "
                "Use a smaller K or start; `qsd fit` extrapolates E[τ] to large K."
            )
        return max(math.ceil(cap), 1)

    def _cap_for(self, stage: Stage, log_share: float) -> int:
        """The least cap that `stage` would overflow with less than this share of the answer."""
        caps = range(4, 2 * LARGEST_SIZE)
        return caps.start + bisect_left(caps, True, key=lambda c: stage.log_overflow(c) < log_share)

    def _first(self, share: float, lattice: bool) -> Rung:
        """A dense chain, under a cap that changes less than `share` of its answer.

        With `lattice`, that chain is the lattice itself if it is small enough.
        """
        domain, start = self.question.domain, self.question.start
        size = sustainable_size(domain.model, domain.fraction) if domain.ceiling == math.inf else 0
        if start is not None:
            size = max(size, float(sum(domain.model.means(*start))))
        cap = self._allowed(
            domain.ceiling if domain.ceiling < math.inf else max(_padded(size), self._least_cap)
        )
        if domain.fraction is None:  # the fine grids will have this many nodes to choose among
            self._reserve(_NODE_BYTES * math.pi * min(size, cap))
        for _ in range(_MOST_CAPS):
            small = lattice and lattice_size(domain, cap) <= _DENSE_STATES
            rung = self._dense(cap, small, share)
            if rung.truncation <= share:
                return rung
            # A cap that binds hides how much more is needed.
            hidden = 2.5 if rung.truncation > 1e-3 else 1.2
            needed = self._cap_for(rung.stage, math.log(share) - _CAP_MARGIN)
            cap = self._allowed(max(needed, min(hidden * cap, max(LARGEST_SIZE, cap + 1))))
        raise LimitError("No cap on the population size holds this model. Use a smaller K.")

    def _dense(self, cap: int, lattice: bool, share: float) -> Rung:
        question = self.question
        spacing = LATTICE if lattice else max(GUIDE_SPACING, math.sqrt(math.pi * cap / DENSE_NODES))
        if question.domain.fraction is not None and not lattice:
            spacing = max(GUIDE_SPACING, 2 * math.sqrt(cap) / DENSE_NODES)
        grid = Grid(question.domain, cap, spacing)
        for _ in range(4):  # a steep map or many kinks add nodes
            if lattice or grid.size <= 1.5 * DENSE_NODES:
                break
            spacing *= math.sqrt(grid.size / DENSE_NODES)
            grid = Grid(question.domain, cap, spacing)
        self._progress(f"Scouting sizes up to {cap:,}")
        self._reserve(32.0 * grid.size**2)
        nodes = grid.nodes(question.start)
        if question.log_reward is None and not possible_hubs(question, nodes).any():
            raise NoSurvivors
        logs = log_steps(nodes.means, nodes)
        hub = self._likely_hub(nodes)
        for _ in range(2):
            plan = DensePlan(logs, nodes.log_absorption, True, hub)
            rtol = 0.0 if lattice else ROUGH
            stage, factors = solve_stage(
                question,
                nodes,
                plan,
                self._reserve,
                spacing=spacing,
                cap=cap,
                rtol=rtol,
                to_hub=self._to_hub,
            )
            if _hub_serves(stage, factors):
                break
            hub = _nearest(question, nodes, stage.hub_counts)
        return Rung(stage, plan, factors, math.exp(min(0.0, stage.log_overflow(cap))))

    def _likely_hub(self, nodes: Nodes) -> int:
        """The node that its own offspring are nearest to, among the larger ones."""
        drift = np.hypot(*(np.sqrt(nodes.means) - np.sqrt(nodes.counts))) / np.sqrt(nodes.sizes)
        return int(np.argmin(np.where(possible_hubs(self.question, nodes), drift, np.inf)))

    def scout(self, share: float, lattice: bool) -> tuple[Rung | None, Stage]:
        """A guide fine enough to place a cut that loses `share` of the answer.

        With `lattice`, a lattice that is small enough is solved whole, and comes first.

        The first grid can be so coarse that it misjudges the cap, the margins or the sink. A later
        grid shows that, and the descent then begins again.
        """
        caution, switched = 1.0, False
        for _ in range(_MOST_DESCENTS):
            first = self._first(share / 100, lattice)
            if first.stage.spacing <= GUIDE_SPACING:
                return first if first.stage.spacing == LATTICE else None, first.stage
            stage, sound = self._descend(first.stage, share, caution)
            if (
                not sound
                and stage.cap == first.stage.cap
                and stage.log_overflow(stage.cap) > math.log(share / 2)
            ):
                self._least_cap = _CAP_GROWTH * stage.cap
            elif not sound:
                caution *= 2
            elif stage.log_regret > _REGRET and not switched:
                self._to_hub, switched = not stage.sink_is_hub, True
            else:
                return None, stage
        raise LimitError(
            "Coarse grids give no steady picture of this model, so no error could be vouched for. "
            "Use a smaller K."
        )

    def _descend(self, stage: Stage, share: float, caution: float) -> tuple[Stage, bool]:
        """The last grid reached, and whether all cuts and caps on the way held."""
        count = math.ceil(math.log(stage.spacing / GUIDE_SPACING, _RUNG))
        for spacing in [
            *np.geomspace(stage.spacing, GUIDE_SPACING, count + 1)[1:-1].tolist(),
            GUIDE_SPACING,
        ]:
            guide = stage
            for _ in range(2):
                rung = self.next(guide, spacing, share, margin=caution * guide.log_doubt)
                stage, sound = rung.stage, rung.truncation <= share
                if not sound:
                    return stage, False
                if spacing > GUIDE_SPACING or _hub_serves(rung.stage, rung.factors):
                    break
                guide = replace(guide, hub_counts=stage.hub_counts)
        return stage, True

    def next(
        self,
        guide: Stage,
        spacing: float,
        share: float,
        *,
        margin: float = 0.0,
        coarser: Sequence[float] = (),
    ) -> Rung:
        """Solve a grid, cut so as to lose about `share` of the answer.

        A grid with a `margin` will itself be a guide, and keeps that many nats more.
        """
        question = self.question
        log_share = math.log(share) - margin
        cap = self._cap_for(guide, log_share - 3)
        cap = self._allowed(min(cap, guide.cap if margin else 2 * guide.cap))
        if guide.keep_all:
            cap = guide.cap
        area = log_total(guide.nodes.log_area[guide.log_importance > log_share - 9])
        self._advice = self._advice_for(spacing, cap)
        if spacing == LATTICE:
            self._reserve(_NODE_BYTES * lattice_size(question.domain, cap))
        grid = Grid(question.domain, cap, spacing, coarser)
        self._reserve(_NODE_BYTES * grid.size)
        task = "Scouting" if margin else "Solving"
        self._progress(f"{task}: choosing among {grid.size:,} nodes")
        nodes = grid.nodes(question.start)
        cut = guide.guide(nodes, log_share - max(area, 0.0) - math.log(_LOSS_PER_AREA))
        hub = _nearest(question, nodes, guide.hub_counts)
        kernel = cut_kernel(
            nodes, cut, spacing, hub, guide.sink_is_hub, lambda n: self._reserve(_ENTRY_BYTES * n)
        )
        kept, log_cost = kernel.kept, kernel.log_cost
        expected = cut.log_importance[kept]
        nodes, hub = nodes[kept], int(np.flatnonzero(kept == hub)[0])
        absorption = nodes.log_absorption
        if not guide.sink_is_hub:
            absorption = log_add(absorption, kernel.log_diverted)
        self._progress(f"{task}: eliminating {len(nodes):,} nodes")
        self._reserve(_ENTRY_BYTES * kernel.log_rates.nnz)
        groups = dissect(kernel.log_rates, nodes.positions, hub)
        plan = SparsePlan(kernel.log_rates, absorption, True, groups, hub)
        del kernel, cut
        rtol = ROUGH if margin else min(share, 1e-7) / 300
        stage, factors = solve_stage(
            question,
            nodes,
            plan,
            self._reserve,
            spacing=spacing,
            cap=cap,
            rtol=rtol,
            to_hub=guide.sink_is_hub,
            earlier=guide,
        )
        # Where a node turns out to matter more than the guide thought, so do the steps cut from it.
        with np.errstate(invalid="ignore"):
            surprise = np.fmax(stage.log_importance - expected, 0.0)
            log_lost = log_total(np.where(log_cost > -np.inf, log_cost + surprise, -np.inf))
        lost = math.exp(min(0.0, log_lost)) + math.exp(min(0.0, stage.log_overflow(cap)))
        if not margin:  # a guide that is far out may have misjudged a whole route by as much
            lost *= math.exp(np.clip(_gap(stage, guide) - _TOLERATED_GAP, 0, 50))
        return Rung(stage, plan, factors, lost)

    def _advice_for(self, spacing: float, cap: int) -> str:
        model = self.question.domain.model
        if spacing == LATTICE:
            return "use --method auto, or a smaller K"
        if spacing < GUIDE_SPACING:
            breaks = len(model.baseline._breaks(cap)) + len(model._game.breaks(cap))
            if breaks > 4 * math.sqrt(cap):
                return (
                    "use a smaller K: the baseline or the payoffs are not smooth (steps, rounded "
                    "values, or whole numbers only), so states must be summed one by one"
                )
        return "use a smaller K or a looser --rtol"


def _nearest(question: Question, nodes: Nodes, counts: Floats) -> int:
    """The possible hub nearest to a state, on the same axis if that is on one."""
    distance = np.hypot(*(np.sqrt(nodes.counts) - np.sqrt(counts)[:, None]))
    distance += 1e6 * ((nodes.counts == 0) != (counts == 0)[:, None]).any(axis=0)
    return int(np.argmin(np.where(possible_hubs(question, nodes), distance, np.inf)))


def _hub_serves(stage: Stage, factors: Factors) -> bool:
    """Whether the node that was pinned is nearly as well visited as the best."""
    return bool(stage.log_merit[factors.last] >= stage.log_merit.max() - _HUB_SLACK)


def _gap(first: Stage, second: Stage) -> float:
    return 0.0 if first.log_value == second.log_value else abs(first.log_value - second.log_value)


def _padded(size: float) -> float:
    """A size, with room for the fluctuations around it."""
    return 1.05 * size + 12 * math.sqrt(size) + 24
