"""What was done for an answer, as `--explain` shows it."""

from dataclasses import dataclass, field

from qsd.formatting import LN10
from qsd.progress import logger
from qsd.solver.discretise import Discretisation

_COLUMNS = "{:<10}{:>9}{:>11}{:>11}{:>11}{:>20}"


@dataclass
class History:
    """The grids that were solved for one question, and why the rest was left out."""

    title: str
    grids: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def record(self, role: str, chain: Discretisation, log_value: float) -> None:
        grid = chain.grid
        spacing = f"{grid.spacing.value:.2f}" if grid.spacing else "lattice"
        kept = min(len(chain.nodes), grid.size)
        cells = role, spacing, f"{grid.cap:,}", f"{grid.size:,}", f"{kept:,}"
        self.grids.append(_COLUMNS.format(*cells, f"{log_value / LN10:.12f}"))
        logger.debug(
            "%s: spacing %s, cap %s, %s nodes, %s kept; log10 %s", *cells, log_value / LN10
        )

    def lines(self) -> list[str]:
        head = _COLUMNS.format("Grid", "Spacing", "Cap", "Nodes", "Kept", "log₁₀ of it")
        return [self.title, *(f"  {line}" for line in (head, *self.grids, *self.reasons))]
