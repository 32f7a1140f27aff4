"""A ladder of ever finer grids, each of which tells the next which nodes and steps matter."""

import math
from dataclasses import replace

import numpy as np

from qsd.errors import LimitError
from qsd.lattice.grid import GUIDE_SPACING, LATTICE, lattice_size
from qsd.model.extent import sustainable_size
from qsd.solver.rungs import LARGEST_SIZE, Rung, Rungs, cap_for
from qsd.solver.stage import Stage

# A lattice of up to this many states is solved whole, which settles the answer at once.
_DENSE_STATES = 900
# Each rung is at most this much finer than the one before.
_RUNG = 2.3
# A cap is set these nats too safe, and one that proves too low grows by this factor.
_CAP_MARGIN, _CAP_GROWTH = 8.0, 1.6
_MOST_CAPS, _MOST_DESCENTS = 40, 10
# The worse sink makes the cut deeper by its shortfall. Up to these nats that is borne.
_REGRET = 5.0


class Ladder:
    """The way from nothing to a guide for the fine grids."""

    def __init__(self, rungs: Rungs) -> None:
        self._rungs = rungs
        self._least_cap = 0.0
        self._to_hub: bool | None = None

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

    def _first(self, share: float, lattice: bool) -> Rung:
        """A dense chain, under a cap that changes less than `share` of its answer.

        With `lattice`, that chain is the lattice itself if it is small enough.
        """
        domain, start = self._rungs.question.domain, self._rungs.question.start
        size = sustainable_size(domain.model, domain.fraction) if domain.ceiling == math.inf else 0
        if start is not None:
            size = max(size, float(sum(domain.model.means(*start))))
        cap = self._rungs.allowed_cap(
            domain.ceiling if domain.ceiling < math.inf else max(_padded(size), self._least_cap)
        )
        self._rungs.reserve_for_size(min(size, cap))
        for _ in range(_MOST_CAPS):
            small = lattice and lattice_size(domain, cap) <= _DENSE_STATES
            rung = self._rungs.dense(cap, small, self._to_hub)
            if rung.truncation <= share:
                return rung
            # A cap that binds hides how much more is needed.
            hidden = 2.5 if rung.truncation > 1e-3 else 1.2
            needed = cap_for(rung.stage, math.log(share) - _CAP_MARGIN)
            cap = self._rungs.allowed_cap(
                max(needed, min(hidden * cap, max(LARGEST_SIZE, cap + 1)))
            )
        raise LimitError("No cap on the population size holds this model. Use a smaller K.")

    def _descend(self, stage: Stage, share: float, caution: float) -> tuple[Stage, bool]:
        """The last grid reached, and whether all cuts and caps on the way held."""
        count = math.ceil(math.log(stage.spacing / GUIDE_SPACING, _RUNG))
        between = np.geomspace(stage.spacing, GUIDE_SPACING, count + 1)[1:-1].tolist()
        for spacing in *between, GUIDE_SPACING:
            guide = stage
            for _ in range(2):
                rung = self._rungs.guided(guide, spacing, share, margin=caution * guide.log_doubt)
                stage, sound = rung.stage, rung.truncation <= share
                if not sound:
                    return stage, False
                if spacing > GUIDE_SPACING or rung.hub_serves:
                    break
                guide = replace(guide, hub_counts=stage.hub_counts)
        return stage, True


def _padded(size: float) -> float:
    """A size, with room for the fluctuations around it."""
    return 1.05 * size + 12 * math.sqrt(size) + 24
