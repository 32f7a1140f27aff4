"""The limits on size, memory and work. Each is checked before anything is spent."""

import math

from qsd.engine.arithmetic import FLOATS, Arithmetic
from qsd.errors import LimitError
from qsd.lattice.domain import Domain
from qsd.lattice.grid import Grid
from qsd.memory import require_memory
from qsd.solver.settings import Settings

LARGEST_SIZE = 2_000_000
# Bytes: the interpreter and libraries; each node of a grid; each entry, while it is arranged.
_BASE_BYTES, _NODE_BYTES, _ENTRY_BYTES = 100e6, 260, 38
# Likewise each entry in dense blocks, with its share of what goes between two grids.
_BLOCK_BYTES = 12
# The allocator holds on to this much more than is in use.
_FRAGMENTATION = 1.1
# Work is counted in multiplications, never timed, so that every machine refuses the same models.
# An entry of Q costs this many, and a solve this many for each byte of the factors. Logarithms
# cost this many times as much as floats.
_ENTRY_WORK, _SOLVE_WORK, _LOG_WORK = 5e3, 1.0, 5.0
# Eliminating a plane of nodes takes this many times entries^1.5 or more: a third if it is dense.
_LEAST_FILL = 0.5
# What "auto" spends on one question, under a minute, up to this cap; beyond it, in
# proportion to the square of the cap.
_MOST_WORK, _MODEST_CAP = 2e12, 2500


class Resources:
    """What one question may still use."""

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self._domain, self._settings = domain, settings
        self._work, self._cap = 0.0, 0
        self._advice = "use a smaller K"

    def allowed_cap(self, cap: float) -> int:
        """A whole cap below the domain's wall, if the solver can go that far."""
        cap = min(cap, self._domain.wall - 1)
        if cap > LARGEST_SIZE:
            raise LimitError(
                f"This model needs population sizes of {cap:.2g} or more. The solver stops at "
                f"{LARGEST_SIZE:,}. "
                "Use a smaller K or start, or a baseline that falls faster with N; `qsd fit` "
                "extrapolates E[τ] to large K."
            )
        self._cap = max(self._cap, math.ceil(cap))
        return max(math.ceil(cap), 1)

    def plan_for(self, grid: Grid | None) -> None:
        """Note what would make the next grid cheaper; None stands for the lattice."""
        self._advice = "use a smaller K or a looser --rtol"
        if grid is None or grid.spacing is None:
            self._advice = "use --method auto, or a smaller K"
        elif sum(len(panel.sizes) for panel in grid.panels) > 8 * math.sqrt(grid.cap):
            self._advice = (
                "use a smaller K: the baseline or the payoffs are very steep or not smooth (steps, "
                "rounded values, or whole numbers only), so states must be summed one by one"
            )

    def nodes(self, count: float) -> None:
        self._memory(_NODE_BYTES * count)

    def expect(self, entries: float) -> None:
        """Refuse early a chain of about this many entries of Q, by the least that it would cost."""
        self._memory(_ENTRY_BYTES * entries)
        self._spend(_ENTRY_WORK * entries + _LEAST_FILL * entries**1.5, charge=False)

    def entries(self, count: float) -> None:
        self._memory(_ENTRY_BYTES * count)
        self._spend(_ENTRY_WORK * count, charge=True)

    def blocks(self, entries: float) -> None:
        self._memory(_BLOCK_BYTES * entries)

    def product(self, entries: float) -> None:
        """Charge for one product with a vector."""
        self._spend(_SOLVE_WORK * _BLOCK_BYTES * entries, charge=True)

    def solve(self, size: float, arithmetic: Arithmetic) -> None:
        """Charge for one solve with factors of this many bytes."""
        self._spend(_SOLVE_WORK * size * (1 if arithmetic is FLOATS else _LOG_WORK), charge=True)

    def elimination(self, needed: float, operations: float, arithmetic: Arithmetic) -> None:
        self._memory(needed)
        self._spend(operations * (1 if arithmetic is FLOATS else _LOG_WORK), charge=True)

    def _memory(self, needed: float) -> None:
        limit = self._settings.limit
        require_memory(_BASE_BYTES + _FRAGMENTATION * needed, limit, "This solve", self._advice)

    @property
    def _most_work(self) -> float:
        return _MOST_WORK * max(1.0, self._cap / _MODEST_CAP) ** 2

    def has_spent(self, share: float) -> bool:
        """Whether more than this share of the work is done."""
        return self._work > share * self._most_work

    def _spend(self, work: float, *, charge: bool) -> None:
        if self._settings.method == "auto" and self._work + work > self._most_work:
            raise LimitError(
                "This solve would take far longer than its sizes suggest. To go on regardless, "
                f"give --method quadrature; or {self._advice}."
            )
        self._work += work * charge
