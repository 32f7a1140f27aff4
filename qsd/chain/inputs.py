"""Checking a user's matrix, and taking it apart into rates, staying and leaking."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qsd.arrays import Bools, Floats, Ints
from qsd.chain.entries import Entries, entries_of, scaled_rows
from qsd.chain.given import ROUGHLY, Form, Given
from qsd.chain.labels import Names
from qsd.chain.perturbation import Doubt
from qsd.chain.rivals import Balance, unbalanced, warn_of_rivals
from qsd.chain.rounding import Coarseness, coarseness, in_binary
from qsd.engine.arithmetic import EPSILON
from qsd.engine.system import Rates, row_sums
from qsd.errors import InputError

# Rows of computed probabilities, as from log-gamma functions, can be this far from their sum.
_COMPUTED_ROUNDING = 1e-10


@dataclass(frozen=True)
class Parts:
    """A chain on all its states."""

    rates: Rates  # off the diagonal
    stay: Floats | None  # the diagonal, in discrete time
    leak: Floats  # what leaves the matrix altogether
    precision: float  # relative, of the binary format that held the entries
    leak_doubt: float  # absolute, of leaks that were found by subtraction
    doubt: Doubt | None  # if the entries were rounded
    underflow: bool  # if some were too small for a float
    unmoved: Floats | None  # steps that a truncation left out, and put on the diagonal

    def ending_at(self, states: Ints) -> "Parts":
        """The chain that stops when it reaches one of these states."""
        moving = np.ones(len(self.leak))
        moving[states] = 0.0
        stay = None if self.stay is None else np.where(moving, self.stay, 1.0)
        rates = scaled_rows(self.rates, moving)
        return replace(self, rates=rates, stay=stay, leak=self.leak * moving)


def checked_parts(given: Given, entries: Entries, names: Names, form: Form) -> Parts:
    """Check a matrix of this form, and tell `given.reading` of each choice."""
    size, generator = len(entries.diagonal), form.kind == "generator"
    leak = np.zeros(size) if given.absorption is None else _leak(given.absorption, size)
    _check_signs(entries, names, form)
    no_row = np.zeros(size, dtype=bool) if given.no_row is None else given.no_row
    outflow = row_sums(entries.rates) + leak
    empty = (outflow == 0) & (entries.diagonal == 0)
    entries, target = _completed(entries, outflow, empty, no_row, given, form)
    by_subtraction = form.kind == "substochastic" and given.absorption is None
    balance = Balance(entries, leak, outflow, target, by_subtraction, empty & ~no_row, no_row)
    scale = outflow if generator else np.full(size, float(target))
    rounded = _rounding(balance, scale)
    if not balance.holds(_allowed(scale, rounded)):
        if not form.normalise:
            raise unbalanced(balance, _allowed(scale, rounded), given, names, form)
        rounded = rounded if balance.holds(ROUGHLY * scale) else None
    warn_of_rivals(balance, given, names, form, rounded.description if rounded else None)
    rates, diagonal, excess, leak_doubt = entries.rates, entries.diagonal, balance.excess, 0.0
    if by_subtraction:
        leak, leak_doubt = _deficits(balance, rounded)
        excess = excess + leak
    if form.normalise and not generator:
        factors = 1 / (outflow + diagonal)
        rates, diagonal, leak = scaled_rows(rates, factors), diagonal * factors, leak * factors
        doubt = _normalised_doubt(entries, rounded.halves, excess, factors) if rounded else None
    else:
        doubt = Doubt(entries.listed(), rounded.halves, excess, by_subtraction) if rounded else None
    return Parts(
        rates,
        None if generator else diagonal,
        leak,
        max(rounded.epsilon if rounded else 0.0, EPSILON),
        leak_doubt,
        doubt,
        entries.underflow or given.underflow,
        given.unmoved,
    )


def _deficits(balance: Balance, rounded: Coarseness | None) -> tuple[Floats, float]:
    """What each row lacks, unless rounding explains that; and what floating point leaves of it."""
    lacking = -balance.excess
    # Rows that sum to more than 1 show how noisy the sums are.
    noise = max(
        0.0 if rounded else -2 * float(lacking.min()), EPSILON * math.log2(len(lacking) + 3)
    )
    real = (lacking > np.maximum(rounded.allowed if rounded else 0.0, noise)) | (
        balance.outflow == 0
    )
    return np.where(real, np.maximum(lacking, 0.0), 0.0), 2 * noise


def _normalised_doubt(entries: Entries, halves: Floats, excess: Floats, factors: Floats) -> Doubt:
    """Dividing by the sum mends it, and moves each entry by its share of the excess."""
    listed = entries.listed()
    listed.data *= factors[listed.row]
    halves = (halves + listed.data * np.abs(excess)[listed.row]) * factors[listed.row]
    return Doubt(listed, halves, np.zeros(len(excess)), free_leaks=False)


def oriented_entries(given: Given, form: Form, limit: float) -> Entries:
    """The entries, with a row for each state that is left."""
    if form.by == "columns" and given.is_oriented:
        raise InputError("This input says itself which states are left. Leave out --by.")
    if given.kind not in (None, form.kind.removeprefix("sub")):
        time = "continuous time (a CTMC)" if given.kind == "generator" else "discrete time (a DTMC)"
        raise InputError(
            f"This input says that it is in {time}, which contradicts --kind {form.kind}. Leave "
            f"that out, or give --kind {given.kind}."
        )
    if not given.is_edges:
        given.reading.note(f"from {'column to row' if form.by == 'columns' else 'row to column'}")
    return entries_of(given.matrix, form.by == "columns", limit)


def _completed(
    entries: Entries, outflow: Floats, empty: Bools, no_row: Bools, given: Given, form: Form
) -> tuple[Entries, int]:
    """Fill in the diagonal where it was not given. The number is what each row should sum to."""
    diagonal = entries.diagonal
    if form.kind == "generator":
        if form.normalise or (given.is_edges and diagonal.min() >= 0):
            given.reading.note("the diagonal set by the rates")
            # One that nearly fits is kept, to show how the rates were rounded.
            is_near = (np.abs(outflow + diagonal) <= ROUGHLY * outflow).all()
            diagonal = diagonal if is_near else -outflow
        return entries._replace(diagonal=diagonal), 0
    target = 100 if form.normalise and (outflow + diagonal).max() > 2 else 1
    if form.normalise:
        given.reading.note("each state's entries divided by their sum")
    ends = no_row if form.kind == "substochastic" else empty
    return entries._replace(diagonal=np.where(ends, target, diagonal)), target


def _allowed(scale: Floats, rounded: Coarseness | None) -> Floats:
    return np.maximum(_COMPUTED_ROUNDING * scale, rounded.allowed if rounded else 0.0)


def _rounding(balance: Balance, scale: Floats) -> Coarseness | None:
    """Entries count as rounded if their type says so, or if some row misses its sum."""
    entries = balance.entries
    if entries.precision > EPSILON:
        return in_binary(entries.listed().data, scale, entries.precision)
    if balance.holds(_allowed(scale, None)):
        return None
    listed = entries.listed()
    return coarseness(listed.data, listed.row, scale)


def _leak(absorption: ArrayLike, size: int) -> Floats:
    try:
        leak = np.array(absorption, dtype=float)
    except (TypeError, ValueError):
        leak = np.zeros(0)
    if leak.shape != (size,) or not (np.isfinite(leak) & (leak >= 0)).all():
        raise InputError(f"absorption must be {size} finite numbers, none negative: one a state.")
    return leak


def _check_signs(entries: Entries, names: Names, form: Form) -> None:
    rates, diagonal, generator = entries.rates, entries.diagonal, form.kind == "generator"
    values = rates if isinstance(rates, np.ndarray) else rates.data
    if not (values.min(initial=0) >= 0 and values.max(initial=0) < np.inf):
        listed = sparse.coo_array(rates.T if form.by == "columns" else rates)
        at = int(np.argmin((listed.data >= 0) & np.isfinite(listed.data)))
        raise InputError(
            f"The entry in row {names(listed.row[at])}, column {names(listed.col[at])} (from 0) is "
            f"{listed.data[at]:g}. Off the diagonal, entries must be finite and not negative."
        )
    # A diagonal that was filled in as 1 − the rest can come out a little below zero.
    least = -max(_COMPUTED_ROUNDING, 8 * entries.precision)
    valid = np.isfinite(diagonal) & (generator | (diagonal >= least))
    if not valid.all() and not (generator and form.normalise):
        row = int(np.argmin(valid))
        advice = " If these are rates, use --kind generator." if diagonal[row] < 0 else ""
        raise InputError(
            f"The diagonal entry of row {names(row)} (from 0) is {diagonal[row]:g}, which is not a "
            f"{'rate' if generator else 'probability'}.{advice}"
        )
