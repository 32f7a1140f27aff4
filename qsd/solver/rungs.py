"""Building and solving one grid: dense, or cut as a coarser one advises."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_add, log_total
from qsd.engine.dissection import dissect
from qsd.engine.elimination import Factors
from qsd.engine.fronts import DensePlan, Plan, SparsePlan
from qsd.errors import LimitError
from qsd.lattice.domain import Nodes
from qsd.lattice.grid import GUIDE_SPACING, LATTICE, Grid, lattice_size
from qsd.lattice.kernel import cut_kernel, log_steps
from qsd.memory import require_memory
from qsd.solver.stage import ROUGH, Question, Stage, possible_hubs, solve_stage

Progress = Callable[[str], None]

LARGEST_SIZE = 1_000_000
# A dense grid has every step between its nodes, so it is kept to about this many.
_DENSE_NODES = 450
# Bytes: the interpreter and libraries; each node of a grid; each entry, while it is arranged.
_BASE_BYTES, _NODE_BYTES, _ENTRY_BYTES = 100e6, 260, 38
# The allocator holds on to this much more than is in use.
_FRAGMENTATION = 1.1
# States that make a few thousand nodes, on the lattice and by quadrature.
_SMALL_LATTICE, _SMALL_QUADRATURE = 5000, 80_000
# The area, in the coordinates 2√x, of the steps from a state that any cut keeps.
_SURE_AREA = 20.0
# What a cut loses, per unit of its threshold and of area.
_LOSS_PER_AREA = 12.0
# A route that is cut whole lies this many nats below the cut's total loss.
_TOLERATED_GAP = 4.0
# A worse hub makes the cut deeper by its shortfall. Up to these nats that is borne.
_HUB_SLACK = 3.0


class NoSurvivors(Exception):
    """No state of the domain can have a descendant in it."""


@dataclass(frozen=True)
class Rung:
    """A solved grid, with the share of the answer that its cut and its cap may have changed."""

    stage: Stage
    plan: Plan
    factors: Factors
    truncation: float

    @property
    def hub_serves(self) -> bool:
        """Whether the node that was pinned is nearly as well visited as the best."""
        merit = self.stage.log_merit
        return bool(merit[self.factors.last] >= merit.max() - _HUB_SLACK)


class Rungs:
    """The grids for one question, within a memory limit."""

    def __init__(self, question: Question, limit: float, progress: Progress | None) -> None:
        self.question = question
        self._limit = limit
        self._progress = progress or (lambda text: None)
        self._advice = "use a smaller K"

    def _reserve(self, needed: float) -> None:
        require_memory(
            _BASE_BYTES + _FRAGMENTATION * needed, self._limit, "This solve", self._advice
        )

    def allowed_cap(self, cap: float) -> int:
        """A whole cap below the domain's wall, if the solver can go that far."""
        cap = min(cap, self.question.domain.wall - 1)
        if cap > LARGEST_SIZE:
            raise LimitError(
                f"This model needs population sizes of {cap:.2g} or more. The solver stops at "
                f"{LARGEST_SIZE:,}, well past what fits in memory for most models (--max-memory). "
                "Use a smaller K or start, or a baseline that falls faster with N; `qsd fit` "
                "extrapolates E[τ] to large K."
            )
        return max(math.ceil(cap), 1)

    def reserve_for_size(self, size: float) -> None:
        """Refuse at once a population whose fine grids could not even be listed."""
        if self.question.domain.fraction is None:
            self._reserve(_NODE_BYTES * math.pi * size)

    def reserve_for_lattice(self, guide: Stage, share: float) -> None:
        """Refuse at once a lattice that cannot fit, by the states that surely matter."""
        nodes = guide.nodes[guide.log_importance > math.log(share)]
        states = np.exp(nodes.log_weight)
        steps = np.minimum(_SURE_AREA * np.exp(nodes.log_weight - nodes.log_area), states.sum() / 2)
        self._advice = self._advice_for(LATTICE, guide.cap)
        if self.question.domain.fraction is None:
            self._reserve(_ENTRY_BYTES * float(states @ steps))

    def dense(self, cap: int, lattice: bool, to_hub: bool | None) -> Rung:
        """Solve the lattice, or else a grid of a few hundred nodes, with nothing cut."""
        question = self.question
        spacing = (
            LATTICE if lattice else max(GUIDE_SPACING, math.sqrt(math.pi * cap / _DENSE_NODES))
        )
        if question.domain.fraction is not None and not lattice:
            spacing = max(GUIDE_SPACING, 2 * math.sqrt(cap) / _DENSE_NODES)
        grid = Grid(question.domain, cap, spacing)
        for _ in range(4):  # a steep map or many kinks add nodes
            if lattice or grid.size <= 1.5 * _DENSE_NODES:
                break
            spacing *= math.sqrt(grid.size / _DENSE_NODES)
            grid = Grid(question.domain, cap, spacing)
        self._progress(f"Scouting sizes up to {cap:,}")
        self._reserve(40.0 * grid.size**2)
        nodes = grid.nodes(question.start)
        if question.log_reward is None and not possible_hubs(question, nodes).any():
            raise NoSurvivors
        logs = log_steps(nodes.means, nodes)
        overflows = question.domain.log_overflow(cap, nodes.means)
        hub = self._likely_hub(nodes, overflows)
        solve = partial(
            solve_stage, spacing=spacing, cap=cap, rtol=0.0 if lattice else ROUGH, to_hub=to_hub
        )
        for _ in range(2):
            # Overflow goes to the hub. As death it would swamp a small extinction rate, and by
            # staying put it would make a false well of any state that overshoots the cap.
            diverted = logs.copy()
            diverted[:, hub] = np.logaddexp(logs[:, hub], overflows)
            plan = DensePlan(diverted, nodes.log_absorption, True, hub)
            stage, factors = solve(question, nodes, plan, self._reserve)
            rung = Rung(stage, plan, factors, math.exp(min(0.0, stage.log_overflow(cap))))
            if rung.hub_serves:
                break
            hub = _nearest(question, nodes, stage.hub_counts)
        return rung

    def _likely_hub(self, nodes: Nodes, log_overflows: Floats) -> int:
        """The node that its own offspring are nearest to, among the larger ones."""
        drift = np.hypot(*(np.sqrt(nodes.means) - np.sqrt(nodes.counts))) / np.sqrt(nodes.sizes)
        drift += np.exp(log_overflows)
        return int(np.argmin(np.where(possible_hubs(self.question, nodes), drift, np.inf)))

    def guided(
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
        cap = cap_for(guide, log_share - 3)
        cap = self.allowed_cap(min(cap, guide.cap if margin else 2 * guide.cap))
        keep_all = guide.keep_all or (guide.second_well and self._is_small(guide.cap, spacing))
        if keep_all:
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
        cut = guide.guide(nodes, log_share - max(area, 0.0) - math.log(_LOSS_PER_AREA), keep_all)
        hub = _nearest(question, nodes, guide.hub_counts)
        kernel = cut_kernel(
            nodes,
            cut,
            spacing,
            hub,
            guide.sink_is_hub,
            partial(question.domain.log_overflow, cap),
            lambda n: self._reserve(_ENTRY_BYTES * n),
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

    def _is_small(self, cap: int, spacing: float) -> bool:
        """Whether keeping every node is cheap. The answer is the same for all fine grids."""
        states = lattice_size(self.question.domain, cap)
        return states <= (_SMALL_LATTICE if spacing == LATTICE else _SMALL_QUADRATURE)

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


def _gap(first: Stage, second: Stage) -> float:
    return 0.0 if first.log_value == second.log_value else abs(first.log_value - second.log_value)


def cap_for(stage: Stage, log_share: float) -> int:
    """The least cap that `stage` would overflow with less than this share of the answer."""
    caps = range(4, 2 * LARGEST_SIZE)
    return caps.start + bisect_left(caps, True, key=lambda cap: stage.log_overflow(cap) < log_share)
