"""From a grid to a chain that is ready to eliminate: with every step, or pruned."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_add
from qsd.engine.dissection import dissect
from qsd.engine.fronts import DensePlan, Plan, SparsePlan
from qsd.engine.precision import Factorisation
from qsd.lattice.domain import Nodes
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.kernel import cut_kernel, log_steps
from qsd.lattice.spacing import Spacing
from qsd.progress import report
from qsd.solver import tuning
from qsd.solver.question import NoSurvivors, Question
from qsd.solver.resources import Resources
from qsd.solver.settings import Settings
from qsd.solver.weights import Weights


@dataclass(frozen=True)
class Pruning:
    """What pruning left out of a chain, node by node."""

    log_cost: Floats  # the share of the answer in the steps cut from each node
    log_importance: Floats  # that each node was believed to have
    log_backward: Floats  # likewise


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
    log_diverted: Floats  # the chance of such a step from each node
    diverted_to: Floats  # the mean counts to which it would have led


class Discretiser:
    """Builds the chains for one question."""

    def __init__(self, question: Question, settings: Settings) -> None:
        self.question, self.settings = question, settings
        self.resources = Resources(question.domain, settings)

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
        report(self.settings.progress, f"Sizes up to {grid.cap:,}: eliminating {grid.size:,} nodes")
        self.resources.entries(grid.size**2)
        nodes = grid.nodes(question.start)
        if question.log_reward is None and not question.classes(nodes):
            raise NoSurvivors
        logs = log_steps(nodes.means, nodes)
        overflows = question.domain.log_overflow(grid.cap, nodes.means)
        if reference is None:
            last = self._least(nodes, tuning.restlessness(nodes) + np.exp(overflows))
        else:
            last = self._nearest(nodes, reference)
        logs[:, last] = np.logaddexp(logs[:, last], overflows)
        plan = DensePlan(logs, nodes.log_absorption, True, last)
        chain = Discretisation(grid, nodes, True, None, overflows, nodes.means)
        return chain, self._factorisation(plan, in_logs=False)

    def pruned(
        self,
        grid: Grid,
        weights: Weights,
        reference: Floats,
        log_share: float,
        *,
        log_least_flow: float | None = None,
        in_logs: bool = False,
    ) -> tuple[Discretisation, Factorisation]:
        """The nodes and steps without which the answer would change by about exp(log_share)."""
        question, to_reference = self.question, weights.log_reference is not None
        task = "Fine grid" if log_least_flow is None else "Whole domain"
        report(self.settings.progress, f"{task}: choosing among {grid.size:,} nodes")
        nodes = grid.nodes(question.start)
        cut = weights.cut(nodes, tuning.log_threshold(weights, log_share), log_least_flow)
        last = self._nearest(nodes, reference)
        kernel = cut_kernel(
            nodes,
            cut,
            grid.spacing,
            last,
            to_reference,
            partial(question.domain.log_overflow, grid.cap),
            partial(self.resources.expect, nodes=len(nodes)),
        )
        nodes, last = nodes[kernel.kept], int(np.flatnonzero(kernel.kept == last)[0])
        report(self.settings.progress, f"{task}: eliminating {len(nodes):,} nodes")
        self.resources.entries(kernel.log_rates.nnz)
        absorption = nodes.log_absorption
        if not to_reference:
            absorption = log_add(absorption, kernel.log_diverted)
        groups = dissect(kernel.log_rates, nodes.positions, last)
        plan = SparsePlan(kernel.log_rates, absorption, True, groups, last)
        believed = cut.log_importance[kernel.kept], cut.log_backward[0, kernel.kept]
        pruning = Pruning(kernel.log_cost, *believed)
        diverted = kernel.log_diverted, kernel.diverted_to
        chain = Discretisation(grid, nodes, to_reference, pruning, *diverted)
        return chain, self._factorisation(plan, in_logs)

    def _factorisation(self, plan: Plan, in_logs: bool) -> Factorisation:
        resources, operations = self.resources, plan.operations()
        return Factorisation(
            plan,
            lambda needed, arithmetic: resources.elimination(needed, operations, arithmetic),
            resources.solve,
            in_logs=in_logs,
        )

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
            self.resources.expect(tuning.least_lattice_entries(weights, share), nodes=math.inf)
