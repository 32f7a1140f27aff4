"""A table of counts or of extinction times, and what its columns mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.headings import (
    EXPECTED,
    INDEX,
    RENAME,
    SKIP,
    count_columns,
    is_label,
    meaning_of,
    meanings,
    preference,
    side_by_side,
    unit_of,
)
from qsd.process.process import Process
from qsd.tables.cells import heading_key, is_missing
from qsd.tables.reading import listed
from qsd.tables.table import Table, joined

# What R, MATLAB and pandas call a lone column that was given no name.
_UNNAMED = ("x", "v1", "var1", "0", "value")
_FATES = ("censored", "extinct", "survived", "status")
# What the only count of a process may be called, if its own name is not there.
_ABUNDANCE = re.compile(r"counts?|abundance|number|individuals|(pop|population)(size|count)?")


class Columns:
    """The columns by meaning. Those of a process's own counts mean nothing else.

    Attributes
    ----------
    where
        The column of each meaning in `headings` that has just one.
    own
        That of each count: of the process, or else x_C and x_D, or N alone.
    is_count_guessed
        Whether a process's only count was found under a word such as "abundance".
    wide
        Columns such as C_1, C_2, …, by meaning and then by number.
    time, clocks
        The column called generation or time; and all that may give the time, with their units.
    labels
        Those that name the runs.
    """

    def __init__(self, table: Table, given: Sequence[str] | None, process: Process | None) -> None:
        self.table, self.names, self.process = table, headings_of(table, given), process
        self.continuous = bool(process and process._continuous)
        self.wide = side_by_side(self.names, process._counts if process else None)
        kinds = process._counts if process else ("x_C", "x_D", "N")
        taken = {column for kind in kinds for column in self.wide.get(kind, {}).values()}
        single = ["" if column in taken else name for column, name in enumerate(self.names)]
        self.own = count_columns(single, kinds) if process else {}
        single = ["" if c in self.own.values() else name for c, name in enumerate(single)]
        single = ["series" if self._numbers_runs(c, single) else n for c, n in enumerate(single)]
        self.where = where = meanings(table.source, single)
        optional = where.keys() - {"time", "generation", "x_C", "x_D"}
        for meaning in [m for m in where if m in optional and table.is_empty(where[m])]:
            name = self.names[where.pop(meaning)]
            table.reading.note(f"the empty column {name!r} not used")
            if meaning in _FATES[1:]:
                table.reading.warn(f"{name!r} is empty, so it marks no run as stopped alive.")
        if self.continuous and "time" in where:
            where.pop("generation", None)  # which only numbers the events
        self.time = where.get("generation", where.get("time"))
        self.has_fates = any(meaning in where for meaning in _FATES)
        filled = [c for c, name in enumerate(single) if name and not table.is_empty(c)]
        units = {c: unit for c in filled if (unit := unit_of(single[c]))}
        ranked = sorted(
            units, key=lambda c: (c != self.time, preference(units[c], self.continuous))
        )
        self.clocks = {column: units[column] for column in ranked}
        twice = [c for c in units if single.count(single[c]) + single.count(f"{single[c]}.1") > 1]
        if twice or ("generation" in self.wide and taken):
            raise InputError(
                f"{table.source} has two columns for the time, as if it held tables side by side. "
                "Put those below each other, with a column run."
            )
        is_named = bool(self.own)
        self._find_counts(single, filled)
        self.is_count_guessed = bool(process and self.own and not is_named)
        if self.time is None and [self.names[c] for c in self.own.values()] == ["n"]:
            self._refuse_two_counts(filled)
        self.labels = [c for c in filled if is_label(single[c]) and not self._is_a_measure(c)]

    def _numbers_runs(self, column: int, names: list[str]) -> bool:
        """Whether it is an "iteration" that stays the same while another time passes."""
        if heading_key(names[column]) not in ("iteration", "iter"):
            return False
        stays = np.diff(self.table.cells[:, column]) == 0
        times = [self.table.cells[:, c] for c, n in enumerate(names) if c != column and unit_of(n)]
        return any(2 * np.sum(stays & (np.diff(time) == 1)) > len(stays) for time in times)

    def _numbers_rows(self, column: int) -> bool:
        cells = self.table.cells[:, column]
        is_number = heading_key(self.names[column]) == "number"
        return is_number and np.array_equal(cells, np.arange(1, len(cells) + 1))

    def _holds_numbers(self, column: int) -> bool:
        words = self.table.says(column, lambda text: not is_missing(text) and not text[0].isdigit())
        return bool(words.mean() < 0.5)

    def _find_counts(self, names: list[str], filled: list[int]) -> None:
        """A column such as "population" is the size if no other is, and otherwise names runs."""
        where, numeric = self.where, [c for c in filled if self._holds_numbers(c)]
        sizes = [c for c in numeric if meaning_of(names[c]) == "N"]
        if "run" in self.wide:  # and not the total of runs side by side
            sizes = [c for c in sizes if heading_key(names[c]) != "total"]
        where.pop("N", None)
        if len(sizes := [c for c in sizes if not is_label(names[c])] or sizes) == 1:
            where["N"] = sizes[0]
        if not self.process:
            kinds = ["x_C", "x_D"] if "x_C" in where else ["N"] if "N" in where else []
            self.own = {kind: where[kind] for kind in kinds}
        elif len(self.process._counts) == 1 and not self.own and not self.wide and self.clocks:
            (count,) = self.process._counts
            like = [c for c in numeric if _ABUNDANCE.fullmatch(heading_key(names[c]))]
            like = [c for c in like if not self._numbers_rows(c)]
            if meaning_of(count) == "N":
                like += [c for c in sizes if c not in like and heading_key(names[c]) != "total"]
            elif "type" in where or len(like) != len(set(like) - set(sizes)):
                return  # it may be the size of the whole, of which this count is a part
            if len(like := [c for c in like if not is_label(names[c])] or like) == 1:
                self.own = {count: like[0]}

    def _refuse_two_counts(self, filled: list[int]) -> None:
        """In a census, n beside a count may be the number of visits."""
        for column in filled:
            name = self.names[column]
            if _ABUNDANCE.fullmatch(heading_key(name)) and not is_label(name) and self.clocks:
                raise InputError(
                    f"{self.table.source}: either 'n' or {self.title(column)} could be the count. "
                    f"{RENAME}"
                )

    def _is_a_measure(self, column: int) -> bool:
        """Whether it is a count of the model, their sum, or a quantity such as "Area (ha)"."""
        cells, own = self.table.cells, list(self.own.values())
        name = self.names[column].lower()
        if np.isfinite(cells[:, column]).all() and re.search(r"area$|[)\]]$", name):
            return column != self.where.get("run")
        if column in own or column != self.where.get("N"):
            return column in own
        if not own:
            return "count" not in self.where
        return bool(np.array_equal(cells[:, own].sum(axis=1), cells[:, column], equal_nan=True))

    def unknown(self) -> list[int]:
        """The columns that have something in them, and no meaning so far."""
        known = {*self.own.values(), *self.clocks, *self.labels}
        known |= {c for meaning, c in self.where.items() if meaning != "type" or not self.own}
        known |= {column for group in self.wide.values() for column in group.values()}
        rest = (c for c, name in enumerate(self.names) if c not in known and name != SKIP)
        return [column for column in rest if not self.table.is_empty(column)]

    def title(self, column: int) -> str:
        """A column, in a message."""
        return repr(self.names[column][:40]) if self.names[column] else f"Column {column + 1}"

    def unexplained(self, column: int) -> InputError:
        return InputError(
            f"{self.table.source}: {self.title(column)} divides the rows into groups. If those are "
            f"separate populations, call it run. {RENAME}"
        )

    def run_of(self, column: int) -> Floats | Ints:
        """A simulator's runs are all named or all numbered, so a word among numbers is damage."""
        self.table.refuse_errors(column)
        self.table.fill_down(column)
        if np.isfinite(self.table.cells[:, column]).mean() > 0.5 and (
            column not in self.table.texts or column == self.where.get("run")
        ):
            numbers = self.table.numbers(column)
            if column not in self.table.texts:
                return numbers
        return self.table.labels(column).codes

    @cached_property
    def repeated_run(self) -> Floats | Ints | None:
        """The column called run, unless it only numbers the rows."""
        run = self.run_of(self.where["run"]) if "run" in self.where else None
        return None if run is None or (np.diff(np.sort(run)) != 0).all() else run

    def in_even_steps(self, least: int) -> bool:
        """Whether nearly all of at least so many gaps in time are the same, as in trajectories."""
        assert self.time is not None
        time, run = self.table.cells[:, self.time], self.repeated_run
        if run is None and (sites := [c for c in self.labels if c != self.where.get("run")]):
            run = joined(*(self.table.codes(column) for column in sites))
        if run is None:  # a run ends where the first time returns
            gaps = np.diff(time)[time[1:] != time[0]]
            gaps = -gaps if (gaps < 0).sum() > (gaps > 0).sum() else gaps
        else:
            order = np.lexsort((time, run))
            gaps = np.diff(time[order])[np.diff(run[order]) == 0]
        usual = float(np.median(gaps)) if len(gaps) >= least else 0.0
        return usual > 0 and bool(np.mean(gaps == usual) >= 0.75)

    def tell(self, what: str, roles: Mapping[int, str], more: Iterable[int] = ()) -> None:
        """Note which columns gave `what`, and warn of those that are neither these nor `more`."""
        table, names = self.table, self.names
        told = [
            role if names[c] == role else f"{self.title(c)} as {role}" for c, role in roles.items()
        ]
        table.reading.note(what + f" from {', '.join(told)}" * bool(told))
        others = sorted({*range(len(names))} - {*roles, *more})
        others = [c for c in others if not INDEX.fullmatch(heading_key(names[c]))]
        if ignored := [names[c] for c in others if names[c] != SKIP and not table.is_empty(c)]:
            table.reading.warn(f"Not used: the columns {listed(ignored)}.")


def headings_of(table: Table, given: Sequence[str] | None) -> list[str]:
    width = table.cells.shape[1]
    if given is not None:
        if len(given) != width:
            raise InputError(f"{table.source} has {width} columns. Give a list of as many names.")
        return [str(name).strip() for name in given]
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
