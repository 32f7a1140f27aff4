"""From a grid to a chain that is ready to eliminate: with every step, or pruned."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, Arithmetic, log_add
from qsd.engine.blocks import Blocks
from qsd.engine.dissection import dissect
from qsd.engine.elimination import FLOAT_LIFETIME, OutOfRange, Unsuited
from qsd.engine.fronts import DensePlan, SparsePlan
from qsd.engine.perron import Perron, with_perron
from qsd.engine.precision import Factorisation, WideFactorisation
from qsd.engine.series import Series
from qsd.engine.stepwise import Stepwise
from qsd.lattice.domain import Nodes
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.kernel import Diverted, Kernel, Pruning
from qsd.lattice.spacing import Spacing
from qsd.lattice.steps import log_steps
from qsd.solver import tuning
from qsd.solver.question import NoSurvivors, Question
from qsd.solver.resources import Resources
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution
from qsd.solver.stages import Herald, Stage
from qsd.solver.transfer import Journeys, Links, carry
from qsd.solver.weights import Weights

T = TypeVar("T")


@dataclass(frozen=True)
class Discretisation:
    """A grid, and the nodes of it that were kept.

    Steps that were pruned or that pass the cap go to the reference state, or else to death. As
    death they would swamp a small extinction rate; staying put, they would make a false well of
    any state that overshoots the cap.
    """

    grid: Grid
    nodes: Nodes
    to_reference: bool
    pruning: Pruning | None
    diverted: Diverted

    @property
    def log_dying(self) -> Floats:
        """The chance of absorption from each node, with any steps that are diverted to it."""
        absorption = self.nodes.log_absorption
        return absorption if self.to_reference else log_add(absorption, self.diverted.log_chance)


@dataclass(frozen=True)
class Selection:
    """The nodes of a grid that matter, before the steps between them are made."""

    kernel: Kernel
    to_reference: bool
    herald: Herald
    links: Links | None

    def chain(self, pruning: Pruning) -> Discretisation:
        grid = self.kernel.grid
        return Discretisation(grid, pruning.nodes, self.to_reference, pruning, pruning.diverted)


class Discretiser:
    """Builds the chains for one question."""

    def __init__(
        self, question: Question, settings: Settings, start: tuple[int, int] | None = None
    ) -> None:
        """Whole-domain grids get a node for `start` even if the question has none."""
        self.question, self.settings, self._start = question, settings, question.start or start
        self.resources = Resources(question.domain, settings)
        self._fill = 0.0  # operations in the last elimination, for each entry and node

    def grid(self, cap: int, spacing: Spacing | None) -> Grid:
        cap = max(cap, self.question.domain.floor)
        if spacing is None:
            self.resources.plan_for(None)
            self.resources.nodes(lattice_size(self.question.domain, cap))
        grid = Grid(self.question.domain, cap, spacing)
        self.resources.plan_for(grid)
        self.resources.nodes(grid.size)
        return grid

    def dense(self, grid: Grid, reference: Floats | None) -> tuple[Discretisation, Factorisation]:
        """Every step between every two nodes. The reference is the node nearest to these counts."""
        question = self.question
        stage = Stage.PILOT if grid.is_rough else Stage.WHOLE
        herald = Herald(self.settings.progress, stage, grid.size)
        self.resources.entries(grid.size**2)
        nodes = grid.nodes(question.start)
        if question.log_reward is None and not question.classes(nodes):
            raise NoSurvivors
        logs = log_steps(nodes.means, nodes)
        overflows = grid.log_overflow(nodes.means)
        if reference is None:
            last = self._least(nodes, tuning.restlessness(nodes) + np.exp(overflows))
        else:
            last = self._nearest(nodes, reference)
        logs[:, last] = np.logaddexp(logs[:, last], overflows)
        plan = DensePlan(logs, nodes.log_absorption, True, last)
        chain = Discretisation(grid, nodes, True, None, Diverted(overflows, nodes.means))
        return chain, self._factorisation(plan, 0.0, herald)

    def select(
        self,
        stage: Stage,
        grid: Grid,
        weights: Weights,
        reference: Floats,
        log_share: float,
        margin: float = 0.0,
        journeys: Journeys | None = None,
        linked: bool = False,
    ) -> Selection:
        """What must be kept if the answer is to change by no more than about exp(log_share).

        The weights may be too low by `margin` nats.
        """
        question, herald = self.question, Herald(self.settings.progress, stage, grid.size)
        herald.begin("weighing them")
        nodes = grid.nodes(question.start if journeys is None else self._start)
        if journeys is None:
            thresholds = (
                tuning.log_threshold(weights, log_share),
                tuning.log_node_threshold(weights, log_share, margin),
            )
        else:
            thresholds = (
                tuning.log_threshold(weights.with_flow(journeys.log_visits), log_share),
            ) * 2
        cut, links = carry(weights, nodes, thresholds, margin, journeys, linked)
        kernel = Kernel(grid, nodes, cut, self._nearest(nodes, reference))
        return Selection(kernel, weights.log_reference is not None, herald, links)

    def solved(
        self,
        selection: Selection,
        guide: GridSolution,
        solve: Callable[[Discretisation, Perron], T],
    ) -> tuple[T, Factorisation | None]:
        """What `solve` finds, by stepping a short-lived chain, or else by eliminating it."""
        kernel = selection.kernel
        if tuning.worth_stepping(guide, kernel.grid, self._fill * len(kernel.nodes)):
            with suppress(Unsuited, OutOfRange):
                return self._stepped(selection, solve), None
        chain, factorisation = self.pruned(selection, guide.log_depth)
        return with_perron(factorisation, partial(solve, chain)), factorisation

    def _stepped(self, selection: Selection, solve: Callable[[Discretisation, Perron], T]) -> T:
        chain, steps = self.in_blocks(selection)
        diverted = np.exp(chain.diverted.log_chance) * chain.to_reference
        # Beside an eigenvalue, solves give only weights.
        rtol = tuning.ROUGH_RTOL if self.question.log_reward is None else EPSILON
        series = Series(steps, diverted, np.exp(chain.log_dying), selection.kernel.reference, rtol)
        series.before_solve = partial(self.resources.product, steps.entries)
        return solve(chain, Stepwise(series, selection.kernel.log_forward))

    def pruned(self, selection: Selection, nats: float) -> tuple[Discretisation, Factorisation]:
        """The chain with as few steps as will do, to be eliminated in a range of so many nats."""
        kernel, nodes, herald = selection.kernel, selection.kernel.nodes, selection.herald
        herald.begin("listing steps")
        log_rates, pruning = kernel.sparse(
            selection.to_reference, self.resources.expect, herald.advance
        )
        self.resources.entries(log_rates.nnz)
        chain, reference = selection.chain(pruning), kernel.reference
        groups = dissect(log_rates, nodes.positions, reference)
        plan = SparsePlan(log_rates, chain.log_dying, True, groups, reference, herald.advance)
        return chain, self._factorisation(plan, nats, herald)

    def in_blocks(self, selection: Selection) -> tuple[Discretisation, Blocks]:
        """The chain, ready to iterate."""
        selection.herald.begin("listing steps")
        blocks, pruning = selection.kernel.blocks(self.resources.blocks, selection.herald.advance)
        return selection.chain(pruning), blocks

    def _factorisation(
        self, plan: DensePlan | SparsePlan, nats: float, herald: Herald
    ) -> Factorisation:
        resources, operations = self.resources, plan.operations()
        self._fill = operations / max(plan.entries, 1) / len(plan.given_absorption())

        def reserve(needed: float, arithmetic: Arithmetic) -> None:
            resources.elimination(needed, operations, arithmetic)
            herald.begin("eliminating")

        def charge(size: float, arithmetic: Arithmetic) -> None:
            resources.solve(size, arithmetic)
            herald.count("solve")

        if self.question.tails:
            return Factorisation(plan, reserve, charge, in_logs=nats > FLOAT_LIFETIME)
        return WideFactorisation(plan, reserve, charge, nats)

    def _nearest(self, nodes: Nodes, counts: Floats) -> int:
        """The node nearest to a state, on the same axis if that is on one."""
        distance = np.hypot(*(np.sqrt(nodes.counts) - np.sqrt(counts)[:, None]))
        elsewhere = ((nodes.counts == 0) != (counts == 0)[:, None]).any(axis=0)
        return self._least(nodes, distance + elsewhere * (1 + distance.max()))

    def _least(self, nodes: Nodes, score: Floats) -> int:
        """Of the nodes that may be the reference state, the one with the least score."""
        allowed = self.question.candidates(nodes)
        return int(np.argmin(np.where(allowed, score, np.inf)))

    def reserve_lattice(self, weights: Weights, share: float) -> None:
        """Refuse at once a lattice that cannot fit, by the states that surely matter."""
        if self.question.domain.fraction is None:
            self.resources.plan_for(None)
            self.resources.expect(tuning.least_lattice_entries(weights, share))
