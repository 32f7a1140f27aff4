"""Files of extinction times and of trajectories."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.files import FilePath, writing
from qsd.io.table import Table, read_table
from qsd.validation.samples import Steps, TimeSample, steps_of, time_sample

_SPELLINGS = {
    "time": ("time", "times", "extinctiontime", "extinctiontimes", "tau", "τ"),
    "censored": ("censored", "iscensored"),
    "run": ("run", "runid", "replicate", "rep"),
    "generation": ("generation", "gen"),
    "x_C": ("xc", "cooperators"),
    "x_D": ("xd", "defectors"),
}
_MEANING = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
# What R, MATLAB and pandas call a lone column that was given no name.
_UNNAMED = ("x", "v1", "var1", "0", "value")
_INDEX = re.compile(r"|unnamed\d+|index|row")
# Such a column says which runs died, but programs disagree on whether 1 means dead or alive.
_FATE = re.compile(r"status|event|extinct|dead|died|alive|surviv|cens|stopped|observed")
_EXPECTED = (
    "Extinction times need a column time, and may have censored; trajectories need generation, "
    "x_C and x_D, and may have run."
)
_ROWS_AT_ONCE = 1 << 17


def heading_key(name: str) -> str:
    """A heading without case, spacing, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=\S)\s*[(\[][^)\]]{2,}[)\]]$", "", name)).lower()


def _is_header(cells: list[str]) -> bool:
    found = {_MEANING.get(heading_key(cell)) for cell in cells}
    return "time" in found or {"x_C", "x_D"} <= found


@dataclass
class RunsFile:
    """What a file holds, and anything in it that was passed over."""

    sample: TimeSample | Steps
    notes: list[str] = field(default_factory=list)


def _headings(table: Table, columns: Sequence[str] | None) -> Sequence[str]:
    width = table.cells.shape[1]
    if columns is not None:
        if isinstance(columns, str) or len(columns) != width:
            raise InputError(f"{table.path} has {width} columns. Give a list of as many names.")
        return [str(name) for name in columns]
    if table.names is None and width > 1:
        raise InputError(
            f"{table.path} has {width} columns and no header. Add one, or name them in order with "
            f"--columns (columns in Python). {_EXPECTED}"
        )
    names = table.names or ("time",)
    *before, last = map(heading_key, names)
    if last in _UNNAMED and all(map(_INDEX.fullmatch, before)):
        return [*names[:-1], "time"]
    return names


def _run_labels(table: Table, column: int) -> Floats | Ints:
    """Runs are all named or all numbered, so a word among numbers is a damaged cell."""
    if np.isfinite(table.cells[:, column]).mean() > 0.5:
        return table.numbers(column)
    return table.labels(column)[1]


def read_runs(path: FilePath, columns: Sequence[str] | None = None) -> RunsFile:
    """Read extinction times or trajectories, whichever the columns say."""
    table = read_table(path, is_header=_is_header)
    names = _headings(table, columns)
    where: dict[str, int] = {}
    for column, name in enumerate(names):
        if meaning := _MEANING.get(heading_key(name)):
            if meaning in where:
                raise InputError(f"{path} has two columns for {meaning}. Keep one.")
            where[meaning] = column
    is_path = (
        "x_C" in where and "x_D" in where and ("generation" in where or "censored" not in where)
    )
    if is_path and "generation" not in where and "time" in where:
        where["generation"] = where.pop("time")
    needed = ("generation", "x_C", "x_D") if is_path or "time" not in where else ("time",)
    if not all(name in where for name in needed):
        found = ", ".join(repr(name[:40]) for name in names[:12])
        raise InputError(f"{path} has the columns {found}. {_EXPECTED}")
    used = [where.get(name) for name in (*needed, "run" if is_path else "censored")]
    others = [name[:40] for column, name in enumerate(names) if column not in used]
    notes = [f"Line {line} was taken for a title." for line in table.titles]
    if ignored := [name for name in others if not _INDEX.fullmatch(heading_key(name))]:
        notes.append(f"Not used: the columns {', '.join(map(repr, ignored[:12]))}.")

    def optional(name: str) -> Floats | None:
        return table.numbers(where[name]) if name in where else None

    if is_path:
        generation, x_C, x_D = (table.counts(where[name]) for name in needed)
        run = _run_labels(table, where["run"]) if "run" in where else None
        return RunsFile(steps_of(generation, x_C, x_D, run, table.place), notes)
    fates = [name for name in others if _FATE.match(heading_key(name).removeprefix("is"))]
    if fates and "censored" not in where:
        raise InputError(
            f"{path} has a column {fates[0]!r}, whose 1 could mean dead or alive. Replace it by "
            "censored, with 1 where the run was stopped alive."
        )
    if len(names) == 1 and len(table.gaps):
        notes.append(
            f"{table.place(table.gaps[0])} follows a line with no time, which was passed over. If "
            "such lines stand for runs that were stopped alive, the verdict does not hold."
        )
    time = table.counts(where["time"])
    return RunsFile(time_sample(time, optional("censored"), table.place), notes)


def _as_text(columns: Iterable[Ints]) -> bytes:
    """Rows of counts as CSV, by array arithmetic: formatting each in Python is ten times slower."""
    pieces = []
    for column in columns:
        digits = len(str(column.max()))
        text = np.full((len(column), digits + 1), ord(","), dtype=np.uint8)
        rest = column
        for place in range(digits):
            shown = (rest > 0) | (place == 0)
            rest, digit = np.divmod(rest, 10)
            text[:, digits - 1 - place] = shown * (digit + ord("0"))
        pieces.append(text)
    rows = np.hstack(pieces)
    rows[:, -1] = ord("\n")
    return rows[rows > 0].tobytes()


def write_counts(path: FilePath, **columns: Ints) -> None:
    """Write named columns of whole numbers, none negative: as CSV, or as .npy if so named."""
    rows = len(next(iter(columns.values())))
    with writing(path) as stream:
        if str(path).lower().endswith(".npy"):
            records = np.empty(rows, [(name, np.int64) for name in columns])
            for name, values in columns.items():
                records[name] = values
            np.save(stream, records)
            return
        stream.write(",".join(columns).encode() + b"\n")
        for first in range(0, rows, _ROWS_AT_ONCE):
            stream.write(_as_text(x[first : first + _ROWS_AT_ONCE] for x in columns.values()))
