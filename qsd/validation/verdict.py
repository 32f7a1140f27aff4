"""What a validation returns."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from qsd.arrays import Floats
from qsd.formatting import aligned, html_table
from qsd.population import Population
from qsd.validation.statistics import Check, adjusted, combined


@dataclass(frozen=True)
class Suspect:
    """A mistake under which the data would pass.

    Attributes
    ----------
    mistake
        "u for u/2", "time off by one", "censored runs dropped", "censored runs counted as
        deaths", "censored reversed", "C and D swapped", "extinctions missing" or "wrong
        parameter".
    explanation
        The same in a sentence.
    p_value
        Of the data, if that is what the simulator did; None if it cannot be tested.
    parameter, value
        For a wrong parameter, its name and the value that fits best.
    """

    mistake: str
    explanation: str
    p_value: float | None
    parameter: str | None = None
    value: float | None = None


class SurvivalCurves(NamedTuple):
    """Kaplan and Meier's estimate beside the exact P(τ > t), and its standard error if right."""

    time: Floats
    observed: Floats
    exact: Floats
    error: Floats


class Residuals(NamedTuple):
    """The normal scores of steps: for each name, a histogram and a running sum."""

    names: list[str]
    edges: Floats
    densities: list[Floats]
    walks: list[tuple[Floats, Floats]]


def percent(fraction: float, sign: str = "") -> str:
    """A fraction as a percentage of two digits."""
    if not math.isfinite(fraction):
        return "unbounded"
    return f"{float(f'{100 * fraction:.2g}'):{sign}g}%"


def p_text(p_value: float) -> str:
    """A p-value, without digits in tails that no test is calibrated for."""
    return "p < 1e-12" if p_value < 1e-12 else f"p = {p_value:.2g}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Verdict:
    """Whether a simulator's output follows the model.

    Attributes
    ----------
    model, alpha
        What was asked.
    kind, rows
        "times" or "trajectories", and how many rows were given.
    checks
        The tests that `p_value` combines.
    suspects
        After a rejection, the usual mistakes that would explain the data, likeliest first.
    notes
        What was passed over, or limits the verdict.
    read_as
        How the file was read, if there was one.
    """

    model: Population
    alpha: float
    kind: str
    rows: int
    checks: tuple[Check, ...]
    suspects: tuple[Suspect, ...] = ()
    notes: tuple[str, ...] = ()
    read_as: str | None = None
    _picture: SurvivalCurves | Residuals = field(repr=False)

    @property
    def p_value(self) -> float:
        """The chance that a correct simulator would look at least this wrong."""
        return combined(self.checks)

    @property
    def consistent(self) -> bool:
        """Whether `p_value` is at least `alpha`."""
        return self.p_value >= self.alpha

    @property
    def _leading(self) -> Check | None:
        sized = [check for check in self.checks if check.discrepancy is not None]
        failed = [check for check in sized if self._fails(check)]
        if not failed:
            return sized[0] if sized else None
        return max(failed, key=lambda check: abs(check.discrepancy or 0) / (check.detectable or 1))

    @property
    def measure(self) -> str | None:
        """What `discrepancy` is of: the test that failed most clearly, or else the first."""
        return self._leading.detail if self._leading else None

    @property
    def discrepancy(self) -> float | None:
        """The measured departure from the model, as a fraction."""
        return self._leading.discrepancy if self._leading else None

    @property
    def detectable(self) -> float | None:
        """The least such departure that this sample would have rejected nine times in ten."""
        return self._leading.detectable if self._leading else None

    def _fails(self, check: Check) -> bool:
        return adjusted(check.p_value, check._share) < self.alpha

    def _findings(self) -> list[tuple[str, str]]:
        word = "consistent with the model" if self.consistent else "REJECTED"
        rows = [
            ("Data", f"{self.rows:,} rows of {self.kind}"),
            *([("Read as", self.read_as)] if self.read_as else []),
            ("Verdict", f"{word} ({p_text(self.p_value)}, alpha = {self.alpha:g})"),
        ]
        for check in self.checks:
            text = check.detail
            if check.discrepancy is not None and check.detectable is not None:
                text += f" off by {percent(check.discrepancy, '+')}"
                text += f"; detectable: {percent(check.detectable)}"
            mark = "!" if self._fails(check) else " "
            rows.append((f"{mark} {check.name}", f"{p_text(check.p_value):<12} {text}".rstrip()))
        for suspect in self.suspects:
            fit = "" if suspect.p_value is None else f" ({p_text(suspect.p_value)})"
            rows.append(("Would fit", suspect.explanation + fit))
        return rows

    def _rows(self) -> list[tuple[str, str]]:
        warnings = (("Warning", note) for note in self.notes)
        return [("Model", self.model._headline()), *self._findings(), *warnings]

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())
