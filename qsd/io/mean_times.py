"""A table of K and mean times to extinction, for `qsd fit --times`."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.headings import INDEX
from qsd.io.sweep_rows import (
    COMMON_COLUMNS,
    FIRST_FORMAT,
    PREFIX,
    PROCESS_FORMAT,
    SURVIVAL_COLUMNS,
    SURVIVAL_FORMAT,
    known_format,
    warnings_in,
)
from qsd.io.tables import read_table
from qsd.memory import memory_limit
from qsd.model.model import PARAMETERS
from qsd.sweeps.identity import solve_id
from qsd.sweeps.points import SweepPoint, warnings_of
from qsd.tables.cells import heading_key
from qsd.tables.reading import listed
from qsd.tables.table import Table

_HEADINGS = {
    "time": r"(mean)?(extinction)?(times?|tau|τ)|mean|etau|eτ",
    "log10_tau": r"log10(tau|τ|time)",
    "error": r"((mean)?(time|tau))?((standard|std)?err(or)?s?|sem?)",
    "rel_error": r"rel(ative)?err(or)?",
    "spread": r"(time|tau)?(sd|std|stdev|stddev|standarddeviation|sigma|var|variance|ci|ci95)",
    "censored": r"(is)?censored",
}
_EXPECTED = "It needs the columns {} and time (or log10_tau), and may have error (or rel_error)."
# A warning lists no more values of K than this.
_LISTED = 12


class MeanTimes(NamedTuple):
    """A table's times, their relative standard errors if it has any, and reasons to doubt them."""

    Ks: Floats
    log10_tau: Floats
    rel_error: Floats | None
    warnings: tuple[str, ...]
    read_as: str
    swept: str | None = None  # the parameter, if this is the sweep of a process


def _meaning(heading: str, size: str) -> str | None:
    if (key := heading_key(heading)) == heading_key(size) and key:
        return "K"
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, key)), None)


def _is_header(cells: list[str], size: str) -> bool:
    found = {_meaning(cell, size) for cell in cells}
    return ("K" in found or "checksum" in map(heading_key, cells)) and bool(
        found & {"time", "log10_tau"}
    )


def _one_row_a_solve(table: Table, keys: list[str]) -> Table:
    """Rows for other times and starts repeat an E[τ], and must not pass for more evidence."""

    def cell(row: int, key: str) -> str:
        return table.text(row, keys.index(key)).lower() if key in keys else ""

    def doubts(row: int) -> tuple[bool, ...]:
        name = cell(row, "format")
        return cell(row, "status") != "ok", name == FIRST_FORMAT, name == SURVIVAL_FORMAT

    best: dict[object, int] = {}
    for row in sorted(range(len(table.cells)), key=doubts):
        best.setdefault(solve_id(cell(row, "id")) or row, row)
    if len(best) < len(table.cells):
        table.reading.note("one row for each solve")
    return table.rows(np.isin(np.arange(len(table.cells)), list(best.values())))


def _of_a_process(table: Table, names: list[str], survival: bool) -> MeanTimes:
    """From the file of a sweep, whose other columns are parameters and means."""
    where = {heading_key(name): column for column, name in enumerate(names)}
    failed = table.says(where["status"], lambda text: text.lower() == "failed")
    if failed.any():
        table.reading.warn(
            f"{table.place(int(failed.argmax()))} and any others that failed were left out."
        )
    table, own = table.rows(~failed), {heading_key(name) for name in COMMON_COLUMNS}
    # By the exact name first, since that of a parameter may differ only in its case.
    added = {
        names.index(name) if name in names else where.get(heading_key(name))
        for name in SURVIVAL_COLUMNS * survival
    }
    parameters = [
        column
        for column, name in enumerate(names)
        if heading_key(name) not in own
        and column not in added
        and not re.match(r"(?i)mean[_ ]", name)
        and not INDEX.fullmatch(heading_key(name))
        and np.isfinite(table.cells[:, column]).any()
    ]
    varied = [column for column in parameters if np.ptp(table.numbers(column))]
    if len(varied) != 1 or len(np.unique(table.numbers(varied[0]))) < len(table.cells):
        raise InputError(
            f"{table.source} varies {listed(names[c] for c in varied) or 'nothing'}. Keep the rows "
            "of one model, with one for each size."
        )
    size = names[varied[0]].removeprefix(PREFIX)
    sizes = _checked(table, table.numbers(varied[0]), size)
    log10_tau, errors = (table.numbers(where[name]) for name in ("log10tau", "relerror"))
    table.reading.note(f"a sweep of a process over {size}")
    warnings = *table.reading.warnings, *_sweep_warnings(table, sizes, size)
    return MeanTimes(sizes, log10_tau, errors, warnings, str(table.reading), size)


def read_mean_times(path: FilePath, size: str = "K") -> MeanTimes:
    """Read a table of measured times, or the file of a sweep over the parameter `size`."""
    table = read_table(path, memory_limit(None), partial(_is_header, size=size)).without_total()
    names = list(table.names or ())
    keys = list(map(heading_key, names))
    is_sweep = {"format", "status", "log10tau", "relerror"} <= set(keys) and len(table.cells)
    if is_sweep:
        formats = keys.index("format")
        if survival := table.says(formats, lambda text: text.lower() == SURVIVAL_FORMAT).any():
            table = _one_row_a_solve(table, keys)
        # Both kinds have one format with survival, but only the paper's model names a baseline.
        is_model = "baseline" in keys and np.isnan(table.cells[0, keys.index("baseline")])
        if table.text(0, formats).lower() == PROCESS_FORMAT or (survival and not is_model):
            return _of_a_process(table, names, bool(survival))
    return _of_columns(table, names, size)


def _meanings(table: Table, names: list[str], size: str) -> dict[str, int]:
    """The column of each meaning. A table that could mislead a fit is refused."""
    path = table.source
    expected = _EXPECTED.format(size)
    if not _is_header([name for name in names if heading_key(name) != "checksum"], size):
        found = f"the columns {listed(names)}" if names else "no header"
        raise InputError(f"{path} has {found}. {expected}")
    where: dict[str, int] = {}
    for column, name in enumerate(names):
        # If a column has the size's exact name, none that differs in case stands for it.
        meaning = _meaning(name, "" if size in names and name != size else size)
        if meaning != "K" and table.is_empty(column):
            continue
        if meaning:
            if meaning in where and meaning != "spread":
                raise InputError(f"{path} has two columns for {meaning}. Keep one.")
            if "%" in name or (meaning != "log10_tau" and re.search(r"(?i)\b(log|ln)", name)):
                raise InputError(
                    f"{path} has a column {name[:40]!r}, whose unit is not understood. {expected}"
                )
            where[meaning] = column
        elif name in PARAMETERS and len(set(np.nan_to_num(table.cells[:, column]))) > 1:
            raise InputError(f"{path} varies {name} as well as {size}. Keep the rows of one model.")
    if not where.keys() & {"time", "log10_tau"}:
        raise InputError(f"{path} has no times: their column is empty.")
    if "spread" in where and not where.keys() & {"error", "rel_error"}:
        raise InputError(
            f"{path} has a column {names[where['spread']][:40]!r}, which may be the spread of "
            "single runs. Give the standard error of each mean as error, or remove the column."
        )
    if "censored" in where and table.numbers(where["censored"]).any():
        raise InputError(f"{path} has censored runs, whose mean would be too short. Give means.")

    return where


def _of_columns(table: Table, names: list[str], size: str) -> MeanTimes:
    """From a table of measured times, or the file of a sweep of the paper's model."""
    path, where = table.source, _meanings(table, names, size)
    Ks = _checked(table, table.counts(where["K"]), size)
    if "log10_tau" in where:
        log10_tau = table.numbers(where["log10_tau"])
    else:
        log10_tau = np.log10(_checked(table, table.counts(where["time"], whole=False), "the time"))
    errors = None
    if "rel_error" in where:
        errors = _checked(table, table.numbers(where["rel_error"]), "the error", zero=True)
    elif "error" in where:
        if "time" not in where:
            raise InputError(f"{path}: beside log10_tau, give errors as rel_error (of the time).")
        errors = _checked(table, table.counts(where["error"], whole=False), "the error", zero=True)
        errors = errors / _checked(table, table.counts(where["time"], whole=False), "the time")
    used = ["K", "log10_tau" if "log10_tau" in where else "time"]
    used += ["rel_error" if "rel_error" in where else "error"] * (errors is not None)
    table.reading.note(
        ", ".join(f"{names[where[name]][:40]!r} as {name.replace('K', size)}" for name in used)
    )
    others = [name for c, name in enumerate(names) if c not in where.values()]
    others = [n for n in others if n not in PARAMETERS and not INDEX.fullmatch(heading_key(n))]
    if others and "checksum" not in others:  # a sweep's columns are all known
        table.reading.warn(f"Not used: the columns {listed(others)}.")
    warnings = *table.reading.warnings, *_sweep_warnings(table, Ks, size)
    return MeanTimes(Ks, log10_tau, errors, warnings, str(table.reading))


def _sweep_warnings(table: Table, Ks: Floats, size: str) -> tuple[str, ...]:
    """The warnings stored in rows that a sweep wrote, and one for those of release 0.1.0."""
    columns = {heading_key(name): column for column, name in enumerate(table.names or ())}

    def cell(row: int, name: str) -> str:
        return table.text(row, columns[name]) if name in columns else ""

    old, points = [], []
    for row, K in enumerate(Ks.tolist()):
        if (name := cell(row, "format").lower()) == FIRST_FORMAT:
            old.append(f"{K:.12g}")
        elif known_format(table.source, name):
            points.append(SweepPoint({size: K}, warnings=warnings_in(cell(row, "message"))))
    if not old:
        return warnings_of(points)
    more = f" and {len(old) - _LISTED:,} more" if len(old) > _LISTED else ""
    return (
        f"The times at K = {', '.join(old[:_LISTED])}{more} were solved by qsd 0.1.0 and may be "
        f"wrong. To solve them again, repeat the sweep or fit that wrote {table.source}.",
        *warnings_of(points),
    )


def _checked(table: Table, values: Floats, what: str, zero: bool = False) -> Floats:
    wrong = values < 0 if zero else values <= 0
    if wrong.any():
        row = int(np.argmax(wrong))
        least = "at least" if zero else "above"
        raise InputError(f"{table.place(row)}: {what} must be {least} 0, not {values[row]:g}.")
    return values
