"""A fine grid solved without an elimination, by corrections from the coarse grid.

Send whatever dies back to the QSD itself, or to the start. Then the QSD, or the visits from the
start, is the x that balances each node's flows:

    F(x) = x Q + (x·a) source + (x·diverted) reference − x · outflow = 0.

An x with a small F solves a chain in which that much flow is misdirected. So the answer is out by
at most Σ |F_i| backward_i, to first order, as it is for a step that was pruned. That bound decides
when to stop, and nothing else here can make the answer wrong.

The steps are Newton's, on u = log x. The Jacobian is the generator of the chain in reversed time,
I − P, and its inverse is taken as I + P + P (I − P_coarse)⁻¹ P (Atkinson and Brakhage).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log_total
from qsd.engine.blocks import Blocks
from qsd.engine.elimination import Unsuited
from qsd.progress import logger
from qsd.solver.corrector import Correction, Corrector
from qsd.solver.discretise import Discretisation, Selection
from qsd.solver.solution import GridSolution

# Rounding leaves each node's balance out by about this many ulp.
_ULPS = 4
# An iteration is given up after so many cycles, or if this many do not halve its error.
_MOST_CYCLES, _PATIENCE = 40, 5
# No step changes an entry of x by more than these nats at once.
_LONGEST_STEP = 5.0


def least_error(coarse: GridSolution) -> float:
    """The bound that rounding alone would leave. It is vast if there is a second well."""
    log_weight = log_total(coarse.log_forward + coarse.log_deviation)
    return math.exp(min(log_weight + math.log(_ULPS * EPSILON), 0.0))


@dataclass(frozen=True)
class Gains:
    """The right eigenvector as v = 1 + e/E[τ], so that e is a gain in generations. μ is the QSD."""

    weighted: Floats  # μ e
    scores: Floats  # μ(x) Σ_y Q(x, y) (y − m(x)) (e(y) − e(x)); y is the reference if diverted
    error: float  # the flow that e misdirects, as a share of all deaths


class Iteration:
    """On one fine grid. What does not reach its tolerance is `Unsuited`."""

    def __init__(
        self, corrector: Corrector, selection: Selection, chain: Discretisation, steps: Blocks
    ) -> None:
        self._coarse, self._chain, self._steps = corrector.coarse, chain, steps
        self._kernel, self._herald = selection.kernel, selection.herald
        self._correction = Correction(corrector, selection)
        # Differences of whole numbers are exact, so the scaling itself misdirects no flow.
        self._log_scale = np.round(self._kernel.log_forward)
        self._scaled = steps.scaled(self._log_scale)
        self._moving = steps.right(np.ones(len(chain.nodes)))
        self._outflow = self._moving + np.exp(chain.nodes.log_absorption)
        self._outflow += np.exp(chain.diverted.log_chance)

    def _imbalance(self, u: Floats) -> Floats:
        """F(x)/x, with x = exp(log_scale + u)."""
        chain, reference = self._chain, self._kernel.reference
        ratio, logs = np.exp(u), self._log_scale + u
        result = self._scaled.left(ratio) / ratio - self._outflow
        log_dying = log_total(logs + chain.nodes.log_absorption)
        if self._coarse.question.log_reward is None:
            result += np.exp(log_dying - log_total(logs))
        else:
            result[-1] += np.exp(log_dying - logs[-1])
        result[reference] += np.exp(log_total(logs + chain.diverted.log_chance) - logs[reference])
        return np.asarray(result)

    def solution(self, rtol: float) -> GridSolution:
        """Within `rtol` of the grid's own. Its `backward` is carried from the coarse grid."""
        coarse, kernel, nodes = self._coarse, self._kernel, self._chain.nodes
        backward, rewards = kernel.log_backward, coarse.question.log_rewards(nodes)

        def forward(u: Floats) -> Floats:
            return np.asarray((logs := self._log_scale + u) - log_total(logs + rewards))

        def measured(u: Floats) -> tuple[Floats, float]:
            imbalance = self._imbalance(u)
            return imbalance, float(np.exp(forward(u) + backward) @ np.abs(imbalance))

        def improved(u: Floats, imbalance: Floats) -> Floats:
            change = self._correction.right(imbalance).clip(-_LONGEST_STEP, _LONGEST_STEP)
            u = u + _step(imbalance)
            return np.asarray(u + _step(self._imbalance(u)) + change)

        guess, weights = kernel.log_forward, np.exp((kernel.log_forward + backward) / 2)
        u, error = self._converged(guess - self._log_scale, measured, improved, weights, rtol)
        return replace(
            coarse,
            nodes=nodes,
            log_value=-log_total(forward(u) + nodes.log_absorption),
            log_forward=forward(u),
            log_total=np.maximum(backward, coarse.log_total[coarse.reference]),
            log_deviation=backward,
            reference=kernel.reference,
            log_merit=forward(u),
            modes=None,
            spread=error,
        )

    def gains(self, solution: GridSolution, rtol: float) -> Gains:
        """Solve (M − θ) e = 1 − a/θ by the transposed iteration, for μ e."""
        chain, reference, log_qsd = self._chain, self._kernel.reference, solution.log_forward
        nodes, qsd, rate = chain.nodes, np.exp(log_qsd), math.exp(-solution.log_value)
        source = qsd - np.exp(log_qsd + nodes.log_absorption + solution.log_value)
        to_reference = np.exp(log_qsd + chain.diverted.log_chance - log_qsd[reference])
        ratio = log_qsd - self._log_scale
        ratio = np.exp(ratio - ratio.max())
        # A rare type's derivatives rest on the few nodes that have it.
        means = (nodes.means @ qsd)[:, None]
        weights = 1 + (nodes.means / np.where(means > 0, means, 1)).sum(axis=0)

        def stepped(weighted: Floats) -> Floats:
            return np.asarray(ratio * self._scaled.right(weighted / ratio))

        def measured(weighted: Floats) -> tuple[Floats, float]:
            flow = source + stepped(weighted) + (rate - self._outflow) * weighted
            flow += to_reference * weighted[reference]
            flow -= flow.sum() * qsd  # what the error of μ leaves, and no e could take up
            return flow, float(weights @ np.abs(flow))

        def improved(weighted: Floats, flow: Floats) -> Floats:
            weighted = weighted + flow
            return np.asarray(weighted + measured(weighted)[0] + self._correction.left(flow))

        scale = np.exp(-(log_qsd + solution.log_deviation).clip(min=math.log(rtol)) / 2)
        weighted, error = self._converged(0 * qsd, measured, improved, scale, rtol)
        drifts = np.array([self._steps.right(counts) for counts in nodes.counts])
        scores = np.array([stepped(weighted * counts) for counts in nodes.counts])
        scores -= nodes.means * stepped(weighted) + weighted * (drifts - nodes.means * self._moving)
        diverted = to_reference * weighted[reference] - np.exp(chain.diverted.log_chance) * weighted
        scores += diverted * (nodes.counts[:, [reference]] - nodes.means)
        return Gains(weighted, scores, error)

    def _converged(
        self,
        point: Floats,
        measured: Callable[[Floats], tuple[Floats, float]],
        improved: Callable[[Floats, Floats], Floats],
        weights: Floats,
        rtol: float,
    ) -> tuple[Floats, float]:
        """With Anderson's acceleration: the mix of all the images so far whose change is least."""
        errors, images, changes = [], [], []
        with np.errstate(all="ignore"):
            for cycle in range(_MOST_CYCLES):
                self._herald.count("iteration")
                residual, error = measured(point)
                logger.debug("Cycle %d leaves an error of %.1e", cycle, error)
                if error <= rtol:
                    return point, error
                errors.append(error)
                images.append(image := improved(point, residual))
                changes.append((image - point) * weights)
                stalled = cycle >= _PATIENCE and not error < errors[-1 - _PATIENCE] / 2
                if stalled or not np.isfinite(changes[-1]).all():
                    break
                point = image
                if cycle:
                    mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=None)[0]
                    point = image - mix @ np.diff(images, axis=0)
        raise Unsuited


def _step(imbalance: Floats) -> Floats:
    """The change in log x from one step of the chain."""
    return np.log(np.maximum(1 + imbalance, math.exp(-_LONGEST_STEP)))
