"""A table of a simulator's output, and what its columns mean."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.headings import EXPECTED, INDEX, meanings, numbered
from qsd.tables.cells import heading_key
from qsd.tables.reading import listed
from qsd.tables.table import Table

# What R, MATLAB and pandas call a lone column that was given no name.
_UNNAMED = ("x", "v1", "var1", "0", "value")
_FATES = ("censored", "extinct", "survived", "status")


class Columns:
    """`where` has the column of each meaning, and `numbered` those such as C_1, C_2, …

    A process gives the columns of its `own` counts, which then mean nothing else.
    """

    def __init__(
        self, table: Table, given: Sequence[str] | None, own: Mapping[str, int] | None = None
    ) -> None:
        self.table, self.names = table, headings_of(table, given)
        self.numbered = numbered(self.names)
        taken = {c for kind in ("x_C", "x_D", "N") for c in self.numbered.get(kind, {}).values()}
        taken = taken if own is None else set(own.values())
        single = ["" if column in taken else name for column, name in enumerate(self.names)]
        self.where = where = meanings(table.source, single)
        self.own = list((own or {}).values())
        for meaning in () if own is None else ("x_C", "x_D", "N"):
            where.pop(meaning, None)
        optional = where.keys() - {"time", "generation", "x_C", "x_D"}
        for meaning in [m for m in where if m in optional and table.is_empty(where[m])]:
            name = self.names[where.pop(meaning)]
            table.reading.note(f"the empty column {name!r} not used")
            if meaning in _FATES[1:]:
                table.reading.warn(f"{name!r} is empty, so it marks no run as stopped alive.")
        self.time = where.get("generation", where.get("time"))
        self.counts = ["x_C", "x_D"] if "x_C" in where else ["N"] if "N" in where else []
        self.has_fates = any(meaning in where for meaning in _FATES)

    @cached_property
    def run(self) -> Floats | Ints | None:
        """Runs are all named or all numbered, so a word among numbers is a damaged cell."""
        if (column := self.where.get("run")) is None:
            return None
        if np.isfinite(self.table.cells[:, column]).mean() > 0.5:
            numbers = self.table.numbers(column)
            if column not in self.table.texts:
                return numbers
        return self.table.labels(column).codes

    @cached_property
    def repeated_run(self) -> Floats | Ints | None:
        """The same, unless it only numbers the rows."""
        run = self.run
        return None if run is None or (np.diff(np.sort(run)) != 0).all() else run

    def clock(self, column: int, continuous: bool) -> Floats:
        """Times. In continuous ones a point is decimal, whatever follows it."""
        if continuous and "," not in self.table.thousands.get(column, (0, ""))[1]:
            return self.table.numbers(column)
        return self.table.counts(column)

    def in_even_steps(self, least: int) -> bool:
        """Whether nearly all of at least so many gaps in time are the same, as in trajectories."""
        assert self.time is not None
        time, run = self.table.cells[:, self.time], self.repeated_run
        if run is None:  # a run ends where the first time returns
            gaps = np.diff(time)[time[1:] != time[0]]
        else:
            order = np.lexsort((time, run))
            gaps = np.diff(time[order])[np.diff(run[order]) == 0]
        usual = float(np.median(gaps)) if len(gaps) >= least else 0.0
        return usual > 0 and bool(np.mean(gaps == usual) >= 0.75)

    def tell(self, what: str, *meanings: str, more: Iterable[int] = ()) -> None:
        """Note which columns gave `what`, and warn of those that are neither these nor `more`."""
        table, names = self.table, self.names
        own = {meaning: self.where[meaning] for meaning in meanings if meaning in self.where}
        roles = [m if names[c] == m else f"{names[c][:40]!r} as {m}" for m, c in own.items()]
        table.reading.note(what + f" from {', '.join(roles)}" * bool(roles))
        others = sorted({*range(len(names))} - {*own.values(), *more, *self.own})
        others = [c for c in others if not INDEX.fullmatch(heading_key(names[c]))]
        if ignored := [names[column] for column in others if not table.is_empty(column)]:
            table.reading.warn(f"Not used: the columns {listed(ignored)}.")


def headings_of(table: Table, given: Sequence[str] | None) -> list[str]:
    width = table.cells.shape[1]
    if given is not None:
        if len(given) != width:
            raise InputError(f"{table.source} has {width} columns. Give a list of as many names.")
        return [str(name) for name in given]
    if table.names is None and width > 1:
        raise InputError(
            f"{table.source} has {width} columns and no header. Add one, or name them in order "
            f"with --columns (columns in Python). {EXPECTED}"
        )
    names = table.names or ("time",)
    *before, last = map(heading_key, names)
    if last in _UNNAMED and all(map(INDEX.fullmatch, before)):
        return [*names[:-1], "time"]
    return list(names)
