"""What a proof returns."""

import math
from dataclasses import dataclass

from qsd.checker.outward import in_digits, logarithms
from qsd.formatting import Summarised, rounded_up
from qsd.model.model import Model


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Proof(Summarised):
    """Proved bounds on E[τ] = 1/(1 − λ), for the chain on all its states.

    Attributes
    ----------
    model, rtol
        What was asked.
    tau_low, tau_high
        The bounds, in generations. The second is infinite if none could be proved.
    classes
        The same pair for each class of states. Without mutation there are several, and E[τ] is that
        of the longest-lived; the others are bounded only as closely as it takes to show that.
    states, cap
        How many states were checked one by one, and their largest size.
    consistent
        False if the answer of `solve`, with its error, lies outside the bounds. If `solve` refuses
        the model, there is nothing to contradict.
    warnings
        What is assumed of a Python function beyond the cap, why the bracket is too wide, and any
        contradiction with `solve`; usually none.
    """

    model: Model
    rtol: float
    tau_low: float
    tau_high: float
    classes: dict[str, tuple[float, float]]
    states: int
    cap: int
    consistent: bool
    warnings: tuple[str, ...]

    @property
    def log10_tau_low(self) -> float:
        """log₁₀ of the lower bound, rounded down."""
        return logarithms(self.tau_low, self.tau_high)[0]

    @property
    def log10_tau_high(self) -> float:
        """log₁₀ of the upper bound, rounded up."""
        return logarithms(self.tau_low, self.tau_high)[1]

    @property
    def width(self) -> float:
        """tau_high/tau_low − 1."""
        return (self.tau_high - self.tau_low) / self.tau_low

    @property
    def complete(self) -> bool:
        """Whether the width is within `rtol`."""
        return self.width <= self.rtol

    def _rows(self) -> list[tuple[str, str]]:
        status = "proved, with the warning below" if self.warnings else "proved"
        rows = [
            ("Model", self.model._headline()),
            ("E[τ]", f"{_between(self.tau_low, self.tau_high)} generations, {status}"),
        ]
        if self.width < math.inf:
            rows.append(("Relative width", f"below {rounded_up(self.width)}"))
        if len(self.classes) > 1:
            rows += [(name.capitalize(), _between(*ends)) for name, ends in self.classes.items()]
        kind = "sizes, which are a chain when w = 0," if "sizes" in self.classes else "states"
        rows.append(("Checked on", f"{self.states:,} {kind} with N up to {self.cap:,}"))
        return rows + [("Warning", text) for text in self.warnings]


def _between(low: float, high: float) -> str:
    first, second = in_digits(low, high)
    return f"between {first} and {second}" if high < math.inf else f"at least {first}"
