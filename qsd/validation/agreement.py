"""What a cross-check returns."""

import math
from dataclasses import dataclass, field

from qsd.arrays import Floats
from qsd.formatting import Summarised
from qsd.population import Population
from qsd.validation.statistics import adjusted
from qsd.validation.verdict import SurvivalCurves, p_text


@dataclass(frozen=True)
class Comparison:
    """One line of a cross-check. What does not apply to it is None.

    Attributes
    ----------
    name
        "E[τ]", "law of τ", "mean x_C", "mean x_D", "law of x_C", "law of x_D" or "law of N";
        for a process, the same for its own counts.
    solver, simulator
        The two values.
    low, high
        The simulator's interval, at confidence 1 − alpha.
    gap
        For a law, the largest gap between the two distribution functions.
    p_value
        This line's own p-value; None if the simulator cannot decide it.
    """

    name: str
    p_value: float | None
    solver: float | None = None
    simulator: float | None = None
    low: float | None = None
    high: float | None = None
    gap: float | None = None

    def _cells(self) -> tuple[str, str, str]:
        p_value = "not checked" if self.p_value is None else p_text(self.p_value)
        if self.solver is None:
            return "", "" if self.gap is None else f"largest gap {self.gap:.4f}", p_value
        exact = f"{self.solver:.5g}" if math.isfinite(self.solver) else "past 1e308"
        if self.simulator is None or self.low is None or self.high is None:
            return exact, "", p_value
        digits = 3
        if 0 < self.high - self.low < self.simulator < math.inf:
            digits = 2 + math.ceil(math.log10(self.simulator / (self.high - self.low)))
        shown = (f"{value:.{min(digits, 8)}g}" for value in (self.simulator, self.low, self.high))
        return exact, "{} ({} to {})".format(*shown), p_value


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Agreement(Summarised):
    """The solver's answer beside the simulator's.

    Attributes
    ----------
    model, alpha, seed
        What was asked; the seed repeats the check.
    method
        How E[τ] was simulated: "direct" or "splitting".
    comparisons
        The lines of the table.
    doubt
        Why E[τ] could not be checked; empty if it was.
    notes
        How much was simulated, and what that leaves open.
    warnings
        The doubt, and those notes that limit the verdict.
    """

    model: Population
    alpha: float
    seed: int
    method: str
    comparisons: tuple[Comparison, ...]
    doubt: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _marginals: dict[str, tuple[Floats, Floats]] = field(repr=False)  # exact, and simulated
    _survival: SurvivalCurves | None = field(repr=False)

    @property
    def p_value(self) -> float:
        """The p-value of all the lines that were decided, allowing for their number."""
        found = [line.p_value for line in self.comparisons if line.p_value is not None]
        return adjusted(min(found), 1 / len(found)) if found else 1.0

    @property
    def consistent(self) -> bool | None:
        """False if they disagree, True if they agree, and None if E[τ] could not be checked."""
        if self.p_value < self.alpha:
            return False
        return None if self.doubt else True

    def _findings(self) -> list[tuple[str, str]]:
        heading = "Solver", f"Simulator ({100 * (1 - self.alpha):g}% interval)", ""
        cells = [heading, *(line._cells() for line in self.comparisons)]
        first, second = (max(len(row[i]) for row in cells) for i in range(2))
        table = [f"{a:<{first}}  {b:<{second}}  {c}".rstrip() for a, b, c in cells]
        names = ["", *(line.name for line in self.comparisons)]
        word = {True: "consistent", False: "INCONSISTENT", None: "undecided"}[self.consistent]
        return [
            *zip(names, table, strict=True),
            ("Verdict", word if self.consistent is None else f"{word}: {p_text(self.p_value)}"),
            *(("Note", note) for note in self.notes if note not in self.warnings),
            ("Seed", str(self.seed)),
        ]

    def _rows(self) -> list[tuple[str, str]]:
        warnings = (("Warning", warning) for warning in self.warnings)
        return [("Model", self.model._headline()), *self._findings(), *warnings]

    def _repr_html_(self) -> str:
        """The columns are lined up with spaces, which must keep their width."""
        return super()._repr_html_().replace("left", "left; white-space: pre; font: 1em monospace")
