"""Other readings of a matrix: as advice if it does not fit this one, or else as a warning."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.chain.entries import Entries
from qsd.chain.given import ROUGHLY, Form, Given
from qsd.chain.labels import Names
from qsd.engine.arithmetic import EPSILON
from qsd.errors import InputError

# Another reading fits if its sums are this close, as rounded entries can leave them.
_NEARLY = 2e-3


@dataclass(frozen=True)
class Balance:
    """The sums of a matrix's rows, beside their `target`."""

    entries: Entries
    leak: Floats
    outflow: Floats
    target: int
    may_lack: bool  # whether a row may sum to less
    zero_rows: Bools
    no_row: Bools

    @cached_property
    def excess(self) -> Floats:
        return self.outflow + self.entries.diagonal - self.target

    def misses(self, allowed: Floats | float) -> Bools:
        return (self.excess if self.may_lack else np.abs(self.excess)) > allowed

    def holds(self, allowed: Floats | float) -> bool:
        return not self.misses(allowed).any()

    @cached_property
    def inflow(self) -> Floats:
        return np.asarray(self.entries.rates.sum(axis=0), dtype=float)

    def fits_turned(self, form: Form) -> bool:
        """Whether the transposed matrix is a chain of this form that can end."""
        written = np.where(self.zero_rows | self.no_row, 0.0, self.entries.diagonal)
        sums, ends = self.inflow + written, self.inflow == 0
        if form.normalise:
            return bool(ends.any() or not (self.outflow == 0).any())
        if self.may_lack:
            return bool(sums.max() <= 1 + _NEARLY and sums.min() < 1)
        scale = self.inflow if form.kind == "generator" else 1.0
        return bool(((np.abs(sums - self.target) <= _NEARLY * scale) | (ends & (sums == 0))).all())


def _is_lopsided(rates: Any) -> bool:
    return bool((rates != rates.T).sum())


def unbalanced(
    balance: Balance, allowed: Floats, given: Given, names: Names, form: Form
) -> InputError:
    """The refusal of a matrix whose sums are wrong, with the reading that would mend them."""
    state, (row, column) = int(np.argmax(balance.misses(allowed))), form.words
    sums = balance.excess + balance.target
    found = (
        f"{row.title()} {names(state)} (from 0) sums to {sums[state]:.12g}, not {balance.target}"
    )
    living = sums[balance.outflow > 0]
    as_rates = "--kind generator" + " with --normalise" * (not given.is_edges)
    if not given.is_oriented and balance.fits_turned(form):
        name = f"{column}-stochastic" if balance.target else f"a generator by {column}s"
        return InputError(
            f"{found}, but the {column}s sum as {row}s should: the matrix is {name}. If each "
            f"{column} is a state that is left, use --by {column}s."
        )
    if form.kind == "generator":
        advice = (
            "--normalise sets each diagonal entry to minus the sum of its rates; send any killing "
            "to an absorbing state. For probabilities in discrete time, use --kind stochastic."
        )
    elif given.is_whole and given.kind:
        advice = (
            "The file says that it is a DTMC. If its entries are coarsely rounded, use --normalise."
        )
    elif given.is_whole:
        advice = (
            "So this is no DTMC, and the file has no header to say what it is. For the rates of a "
            "CTMC, use --kind generator."
        )
    elif balance.may_lack:
        advice = "If the matrix holds births too, give its survival part alone."
        if np.max(living, initial=0) > 10:
            advice += " If these are percentages, give them their % signs."
    elif len(living) and np.allclose(living, 100, rtol=ROUGHLY):
        advice = "If these are percentages, use --normalise."
    elif balance.excess[state] > 0:
        advice = (
            f"If these are rates, use {as_rates}; if they are counts or coarsely rounded, use "
            "--normalise."
        )
    else:
        advice = (
            f"If these are rates, use {as_rates}. A deficit of probability is never read as "
            "extinction. If it is meant as that, use --kind substochastic; if it is rounding, use "
            "--normalise; if it is overflow, add it to the diagonal."
        )
    return InputError(f"{found}. {advice}")


def warn_of_rivals(
    balance: Balance, given: Given, names: Names, form: Form, rounded: str | None
) -> None:
    """Say what was assumed of a matrix that fits, wherever another reading would fit too."""
    reading, (row, _), rates = given.reading, form.words, balance.entries.rates

    def several(states: Bools) -> str:
        return names.several(np.flatnonzero(states).tolist())

    may_turn = form.by is None and not given.is_oriented and given.absorption is None
    may_turn = may_turn and (balance.may_lack or form.normalise) and balance.fits_turned(form)
    if may_turn and _is_lopsided(rates):
        reading.warn(
            "Each row was taken for a state that is left. The matrix also fits the other way "
            "round, as population models are stored, and the answers then differ. Give "
            "--by columns for that, or --by rows to confirm."
        )
    if rounded:
        reading.note(f"entries rounded to {rounded}")
    if rounded and balance.entries.precision == EPSILON and not form.normalise:
        worst = np.abs(balance.excess[balance.misses(0)]).max()
        may_leak = form.kind == "stochastic" and bool(balance.excess.max() < worst / 100)
        advice = " If the deficits are real, use --kind substochastic." if may_leak else ""
        reading.warn(
            f"The sums are off by up to {worst:.1g}, which was put down to rounding to {rounded}. "
            f"The errors allow for that, with zeros taken as exact.{advice}"
        )
    is_off = np.abs(balance.excess).max() > ROUGHLY
    if given.is_whole and not given.kind and form.kind != "generator" and is_off:
        reading.warn(
            "The rows do not sum to 1, as those of a model checker's DTMC do. If these are the "
            "rates of a CTMC, the answers are wrong: use --kind generator."
        )
    if balance.no_row.any():
        reading.note(f"{several(balance.no_row)} taken as absorbing, for lack of any way out")
    if form.kind == "stochastic" and balance.zero_rows.any():
        advice = " If the chain spends one more step there, use --kind substochastic."
        reading.warn(
            f"The {row} of {several(balance.zero_rows)} is all zeros, and was taken for an end."
            + ("" if form.normalise else advice)
        )
    if balance.may_lack:
        _warn_of_ends(balance, given, several(balance.zero_rows), names, row)


def _warn_of_ends(balance: Balance, given: Given, zero_rows: str, names: Names, row: str) -> None:
    """In a survival matrix, neither a row of zeros nor a 1 on the diagonal need mean death."""
    leaking = (balance.excess < -_NEARLY) & ~balance.zero_rows
    kept = (balance.outflow == 0) & (balance.excess >= 0) & (given.is_edges | ~balance.no_row)
    if balance.zero_rows.any() and not leaking.any():
        given.reading.warn(
            f"The {row} of {zero_rows} is all zeros, so the chain spends one step there before it "
            "ends, and the times count that step. If it ends on arrival, leave out --kind."
        )
    if kept.any() and (leaking | balance.zero_rows).any():
        given.reading.warn(
            f"Nothing leaves {names.several(np.flatnonzero(kept).tolist())}, so arriving there "
            "was counted as an end. If that is a living stage, it is immortal, and the life "
            "expectancy of every state that can reach it is infinite."
        )
