"""A matrix as it came, and what its user says of it."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.memory import require_memory
from qsd.tables.reading import Reading

KINDS = ("stochastic", "substochastic", "generator")
_STATE_BYTES = 400.0
# A first look at sums allows this much, which no rounding in print passes.
ROUGHLY = 0.03


@dataclass(frozen=True)
class Form:
    """What the entries are, and whether rows or columns are the states that are left."""

    kind: str
    by: str | None = None
    normalise: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"The kind must be one of {', '.join(KINDS)}, not {self.kind!r}.")
        if self.by not in (None, "rows", "columns"):
            raise InputError(f"--by (by in Python) must be rows or columns, not {self.by!r}.")
        if self.normalise and self.kind == "substochastic":
            raise InputError(
                "Normalising would remove what a substochastic matrix leaks. Give percentages "
                "with their % signs, or give the losses a column and leave out --kind."
            )

    @property
    def words(self) -> tuple[str, str]:
        """What the source calls the entries from one state, and those into one."""
        return ("column", "row") if self.by == "columns" else ("row", "column")

    def fits(self, values: Floats) -> bool:
        """Whether these rows sum roughly as the kind needs. Counts may sum to anything."""
        sums, largest = values.sum(axis=1), np.abs(values).max(axis=1, initial=0)
        if self.kind == "generator":
            return bool((np.abs(sums) <= ROUGHLY * largest).all())
        if self.kind == "substochastic":
            return bool((sums <= 1 + ROUGHLY).all())
        whole = 100 if self.normalise and sums.max() > 2 else 1
        return bool(((np.abs(sums / whole - 1) <= ROUGHLY) | (largest == 0)).all())


@dataclass(frozen=True)
class Given:
    """A matrix with entry (i, j) in row i and column j of its source."""

    matrix: Any
    reading: Reading = field(default_factory=Reading)
    labels: list[str] | None = None
    absorption: ArrayLike | None = None
    unmoved: Floats | None = None  # steps that a truncation left out, and put on the diagonal
    no_row: Bools | None = None  # the states for which no way out was written
    is_edges: bool = False  # so a generator need not have a diagonal
    is_oriented: bool = False  # the source says which states are left, and which are entered
    kind: Literal["stochastic", "generator"] | None = None  # if the source says that too
    is_whole: bool = False  # its format has no leaks or counts: it is a DTMC or a CTMC
    underflow: bool = False  # the least float stands for some smaller entry


def require_states(size: int, limit: float, more: float = 0.0) -> None:
    """Refuse a chain whose states alone, with `more` bytes, would not fit."""
    require_memory(_STATE_BYTES * size + more, limit, "This chain", "use fewer states")


def own_matrix(
    matrix: Any, states: Any, absorption: Floats, unmoved: Floats, reading: Reading
) -> Given:
    """What `qsd matrix` wrote. Overflow is not death: it stays put."""
    labels = [f"({', '.join(f'{n:.0f}' for n in state)})" for state in states]
    reading.note("written by `qsd matrix`")
    whole = matrix + sparse.diags_array(np.asarray(unmoved))
    kind: Any = "generator" if matrix.diagonal().min() < 0 else None
    return Given(whole, reading, labels, absorption, unmoved, is_oriented=True, kind=kind)
