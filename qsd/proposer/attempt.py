"""One attempt at the bounds of one class: a cap, a grid, an expansion, and then the rounds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qsd.checker.bounds import Checker, Proposal, Rates
from qsd.checker.chances import Expansion
from qsd.checker.rounding import UNDERFLOW
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.spacing import Spacing
from qsd.memory import require_memory
from qsd.progress import logger, report
from qsd.proposer.cap import Caps, far_rate
from qsd.proposer.coarse import CoarseChain
from qsd.proposer.improve import LOWER, UPPER, Improver
from qsd.proposer.survey import LEAST_RATE, Survey
from qsd.solver.resources import Resources
from qsd.solver.settings import Settings
from qsd.solver.tuning import DENSE_STATES

# The grid's spacing in each attempt. The checker's cells are half as wide each time.
SPACINGS = (1.2, 0.9, 0.7)
# The grid keeps steps, and the checker chances, down to these nats below those that matter.
_CUT_NATS, _FLOOR_NATS = 5.0, 12.0
# A cell spans at most this many nats of the steepest function that the depth allows.
_CELL_NATS, _WIDEST = 6.0, 0.5
_CAP_STRIDE, _MOST_CAPS = 1.08, 12
# Bytes: the interpreter and libraries, and each state while a proposal is checked.
_BASE_BYTES, _STATE_BYTES = 150e6, 170


class Attempt:
    """The bounds of a class to within `rtol`, with the effort of that number among `SPACINGS`."""

    def __init__(self, survey: Survey, rtol: float, effort: int, settings: Settings) -> None:
        self._survey, self._rtol, self._settings = survey, rtol, settings
        self._spacing, self._caps = SPACINGS[effort], Caps(survey, rtol)
        nats = survey.depth - math.log(rtol) + _CUT_NATS * (1 + effort)
        self._depth = min(nats, -math.log(UNDERFLOW) + _FLOOR_NATS)
        width = min(_WIDEST, _CELL_NATS / math.sqrt(2 * self._depth))
        self._expansion = Expansion(
            width / 2**effort,
            20 if width == _WIDEST else 28,
            min(max(math.exp(-nats - _FLOOR_NATS), UNDERFLOW), 1e-16),
        )
        least = self._caps.least()
        self.is_bounded = least is not None
        self.cap = least or max(survey.cap, 2)
        self.rounding: float | None = None  # the least width that the checker's error allows
        self._reserve(0.0)

    @property
    def states(self) -> int:
        return int(lattice_size(self._survey.domain, self.cap))

    def _reserve(self, held: float) -> None:
        expansion, root = self._expansion, math.sqrt(self.cap)
        window = min(self.cap, 2 * root * math.sqrt(-2 * math.log(expansion.floor)))
        cells = (1 if self._survey.region.is_line else 2) * root / expansion.width
        needed = _STATE_BYTES * self.states + 12 * cells * window * expansion.terms
        require_memory(
            _BASE_BYTES + held + needed,
            self._settings.limit,
            f"A proof on {self.states:,} states",
            "use a smaller K; `qsd solve` needs far less",
        )

    def _chain(self) -> CoarseChain:
        """The grid's chain, with the cap raised until that shows it to serve."""
        survey, domain = self._survey, self._survey.domain
        resources = Resources(domain, replace(self._settings, method="quadrature"))
        for remaining in reversed(range(_MOST_CAPS)):
            top = int(min(self.cap, domain.wall - 1))
            small = lattice_size(domain, top) <= DENSE_STATES
            grid = Grid(domain, top, None if small else Spacing(self._spacing, jump=survey.jump))
            report(self._settings.progress, f"Sizes up to {self.cap:,}: {grid.size:,} nodes")
            chain = CoarseChain(grid, self._depth, self._rtol / 10, resources)
            if not (remaining and self.is_bounded) or self._caps.serves(self.cap, chain):
                break
            if (cap := self._caps.least(_CAP_STRIDE * self.cap) or 0) <= self.cap:
                break
            self.cap = cap
            self._reserve(0.0)
        self._reserve(chain.memory)
        return chain

    def _checker(self, rate: float) -> Checker:
        survey = self._survey
        logger.debug("%s, to %d: %s", survey.region.value, self.cap, self._expansion)
        report(self._settings.progress, f"{self.states:,} states: finding their means")
        rate = far_rate(rate, self._rtol)
        return Checker(survey.model, survey.region, self.cap, rate, self._expansion)

    def checks(self) -> Iterator[Rates]:
        """What each check proves. The caller may stop when it has enough."""
        if not len(self._survey.sizes):  # all die at once, which the constant function shows
            checker = self._checker(1.0)
            size = len(checker.states)
            yield checker.check(Proposal([Fraction(0)], np.zeros(size, int), np.ones(size)))[0]
            return
        chain = self._chain()
        improver = Improver(self._checker(chain.rate), chain, self._rtol, self._settings.progress)
        within_reach = self.is_bounded and self._survey.rate > LEAST_RATE
        yield from improver.rounds((UPPER, LOWER) if within_reach else (LOWER,))
        self.rounding = improver.least_width
