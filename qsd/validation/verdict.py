"""What a validation returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from qsd.arrays import Floats
from qsd.formatting import Summarised, lifetime_interval
from qsd.population import Population
from qsd.validation.samples import TimeSample
from qsd.validation.statistics import Check, adjusted, combined


@dataclass(frozen=True)
class Suspect:
    """A mistake under which the data would pass.

    Attributes
    ----------
    mistake
        "u for u/2", "time off by one", "censored runs dropped", "censored runs counted as
        deaths", "censored reversed", "C and D swapped", "extinctions missing", "cost as a
        factor", "oneself left out", "types updated in turn", "hard cap at K" or "wrong parameter".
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


@dataclass(frozen=True)
class Lifetimes:
    """The E[τ], from the QSD, that a sample could not rule out. What is not known is None.

    Attributes
    ----------
    log10_tau
        That of the model as stated.
    log10_tau_low, log10_tau_high
        The ends of the range, which may be infinite.
    rows_to_halve
        How many rows like these would halve the range of log E[τ].
    note
        Why there is no range, or what qualifies it.
    """

    log10_tau: float | None = None
    log10_tau_low: float | None = None
    log10_tau_high: float | None = None
    rows_to_halve: int | None = None
    note: str | None = None

    def _text(self) -> str:
        if self.log10_tau is None or self.log10_tau_low is None or self.log10_tau_high is None:
            return self.note or ""
        stated, low, high = lifetime_interval(
            self.log10_tau, self.log10_tau_low, self.log10_tau_high
        )
        span = f"from {low} up" if high == "unbounded" else f"from {low} to {high}"
        text = f"Any E[τ] {span} would fit; the model's is {stated}."
        if self.rows_to_halve:
            text += f" {self.rows_to_halve:,} rows would halve that range of log E[τ]."
        return f"{text} {self.note}" if self.note else text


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


def data_text(rows: int, runs: int, steps: int | None) -> str:
    """How much was read."""
    if steps is None:
        return f"{rows:,} rows of times"
    counted = f"{runs:,} run{'s' * (runs != 1)}, {steps:,} step{'s' * (steps != 1)}"
    return f"{rows:,} rows of trajectories: {counted}"


def p_text(p_value: float) -> str:
    """A p-value, without digits in tails that no test is calibrated for."""
    return "p < 1e-12" if p_value < 1e-12 else f"p = {p_value:.2g}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Verdict(Summarised):
    """Whether a simulator's output follows the model.

    Attributes
    ----------
    model, alpha
        What was asked.
    kind, rows
        "times" or "trajectories", and how many rows were given.
    runs, steps
        How many runs were read, and how many steps from one row to the next; None for times.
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
    runs: int = 0
    steps: int | None = None
    suspects: tuple[Suspect, ...] = ()
    notes: tuple[str, ...] = ()
    read_as: str | None = None
    _picture: SurvivalCurves | Residuals = field(repr=False)
    # For times: the sample as it was read, and the cumulative hazard of the law.
    _times: tuple[TimeSample, Callable[[Any], Floats]] | None = field(default=None, repr=False)
    _allowed: Callable[[], Lifetimes] = field(default=Lifetimes, repr=False)

    @cached_property
    def lifetimes(self) -> Lifetimes:
        """The range of E[τ] that this sample could not rule out. It is solved on first use."""
        return self._allowed()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the findings, and not the data or the functions behind them."""
        note = "The range of E[τ] is not known, since it was not asked for before this was pickled."
        return vars(self) | {"_times": None, "_allowed": partial(Lifetimes, note=note)}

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

    def _findings(self, lifetimes: Lifetimes | None) -> list[tuple[str, str]]:
        word = "consistent with the model" if self.consistent else "REJECTED"
        rows = [
            ("Data", data_text(self.rows, self.runs, self.steps)),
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
        return [*rows, ("Lifetimes", lifetimes._text())] if lifetimes else rows

    def _rows(self) -> list[tuple[str, str]]:
        warnings = (("Warning", note) for note in self.notes)
        return [("Model", self.model._headline()), *self._findings(self.lifetimes), *warnings]
