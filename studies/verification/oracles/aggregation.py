"""The QSD and the occupation times on a large lattice, by aggregation and disaggregation.

Given the true shape of a solution within each block, the chain between blocks has the solution's
block totals exactly. So that chain is solved, one exact step of the whole lattice improves the
shapes, and the two alternate (Takahashi's method). The slow passages between wells and to
extinction are all in the small chain. Nothing is subtracted, and the fixed point is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from studies.verification.case import Floats
from studies.verification.oracles.blocks import Blocks
from studies.verification.oracles.chains import Chain
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import OutOfReach, leading_mode

FLOOR = 1e-150  # feeds every block, so that even a well that is never reached takes its own shape
VISIBLE = 1e-115  # states with more than this share must settle, each relative to itself
SETTLED = 3e-13
MOST_ROUNDS = 150
PATIENCE = 6  # rounds in which the change must halve, or else it is rounding
EFFECT = 30  # allowed for the error in a time, over the last change that was seen


@dataclass(frozen=True)
class Settled:
    """The chain between blocks at the fixed point, and the relative error left in its time."""

    chain: Chain
    shape: Floats
    error: float


def for_qsd(blocks: Blocks) -> Settled:
    """Shapes from λμ = μQ. The totals are scaled to sum to E[τ]."""

    def totals(chain: Chain) -> Floats:
        mode = leading_mode(chain, Inverse(chain.Q, chain.exits), FLOOR)
        return mode.mu / mode.theta

    ones = np.ones(len(blocks.counts))
    return _settle(blocks, ones / blocks.spread(blocks.totals(ones)), totals, 0 * ones)


def for_visits(blocks: Blocks, first: Floats, guess: Floats) -> Settled:
    """Shapes from n = q + nQ, the mean visits to each state after a first step q."""

    def totals(chain: Chain) -> Floats:
        return Inverse(chain.Q, chain.exits).left(blocks.totals(first))

    return _settle(blocks, guess, totals, first)


def _settle(
    blocks: Blocks, shape: Floats, totals: Callable[[Chain], Floats], source: Floats
) -> Settled:
    """Alternate until no shape moves.

    Near a tie, rounding keeps the balance between two modes moving though the time has settled.
    The error then comes from how far the time itself still moves.
    """
    changes, times = [], []
    for _ in range(MOST_ROUNDS):
        by_block = totals(blocks.chain(shape))
        x = source + blocks.step(shape * blocks.spread(by_block))
        in_block = blocks.spread(blocks.totals(x))
        before, shape = shape, np.divide(x, in_block, out=shape.copy(), where=in_block > 1e-290)
        visible = x > VISIBLE * x.sum()
        changes.append(float(np.abs(before[visible] / shape[visible] - 1).max(initial=0)))
        times.append(float(by_block.sum()))
        if changes[-1] <= SETTLED:
            return Settled(blocks.chain(shape), shape, EFFECT * changes[-1])
        stalled = min(changes[-PATIENCE:]) > min(changes[:-PATIENCE], default=np.inf) / 2
        drift = float(np.ptp(times[-PATIENCE:])) / times[-1]
        if stalled and drift <= SETTLED:
            return Settled(blocks.chain(shape), shape, EFFECT * drift)
    raise OutOfReach(f"aggregation did not settle: shapes still move by {changes[-1]:.0e}")
