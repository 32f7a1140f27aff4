"""A table of K and mean times to extinction, for `qsd fit --times`."""

import re
from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.headings import INDEX
from qsd.io.sweep_file import FIRST_FORMAT, known_format, warnings_in
from qsd.io.tables import read_table
from qsd.memory import memory_limit
from qsd.sweeps.points import PARAMETERS, SweepPoint, warnings_of
from qsd.tables.cells import heading_key
from qsd.tables.reading import listed
from qsd.tables.table import Table

_HEADINGS = {
    "K": r"k",
    "time": r"(mean)?(extinction)?(times?|tau|τ)|mean|etau|eτ",
    "log10_tau": r"log10(tau|τ|time)",
    "error": r"((mean)?(time|tau))?((standard|std)?err(or)?s?|sem?)",
    "rel_error": r"rel(ative)?err(or)?",
    "spread": r"(time|tau)?(sd|std|stdev|stddev|standarddeviation|sigma|var|variance|ci|ci95)",
    "censored": r"(is)?censored",
}
_EXPECTED = "It needs the columns K and time (or log10_tau), and may have error (or rel_error)."
# A warning lists no more values of K than this.
_LISTED = 12


class MeanTimes(NamedTuple):
    """A table's times, their relative standard errors if it has any, and reasons to doubt them."""

    Ks: Floats
    log10_tau: Floats
    rel_error: Floats | None
    warnings: tuple[str, ...]
    read_as: str


def _meaning(heading: str) -> str | None:
    key = heading_key(heading)
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, key)), None)


def _is_header(cells: list[str]) -> bool:
    found = set(map(_meaning, cells))
    return "K" in found and bool(found & {"time", "log10_tau"})


def read_mean_times(path: FilePath) -> MeanTimes:
    """Read a table of measured times, or the file of a sweep over K."""
    table = read_table(path, memory_limit(None), _is_header).without_total()
    path = table.source
    names = list(table.names or ())
    if not _is_header(names):
        found = f"the columns {listed(names)}" if names else "no header"
        raise InputError(f"{path} has {found}. {_EXPECTED}")
    where: dict[str, int] = {}
    for column, name in enumerate(names):
        if (meaning := _meaning(name)) != "K" and table.is_empty(column):
            continue
        if meaning:
            if meaning in where and meaning != "spread":
                raise InputError(f"{path} has two columns for {meaning}. Keep one.")
            if "%" in name or (meaning != "log10_tau" and re.search(r"(?i)\b(log|ln)", name)):
                raise InputError(
                    f"{path} has a column {name[:40]!r}, whose unit is not understood. {_EXPECTED}"
                )
            where[meaning] = column
        elif name in PARAMETERS and len(set(np.nan_to_num(table.cells[:, column]))) > 1:
            raise InputError(f"{path} varies {name} as well as K. Keep the rows of one model.")
    if not where.keys() & {"time", "log10_tau"}:
        raise InputError(f"{path} has no times: their column is empty.")
    if "spread" in where and not where.keys() & {"error", "rel_error"}:
        raise InputError(
            f"{path} has a column {names[where['spread']][:40]!r}, which may be the spread of "
            "single runs. Give the standard error of each mean as error, or remove the column."
        )
    if "censored" in where and table.numbers(where["censored"]).any():
        raise InputError(f"{path} has censored runs, whose mean would be too short. Give means.")

    Ks = _checked(table, table.counts(where["K"]), "K")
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
    table.reading.note(", ".join(f"{names[where[name]][:40]!r} as {name}" for name in used))
    others = [name for c, name in enumerate(names) if c not in where.values()]
    others = [n for n in others if n not in PARAMETERS and not INDEX.fullmatch(heading_key(n))]
    if others and "checksum" not in others:  # a sweep's columns are all known
        table.reading.warn(f"Not used: the columns {listed(others)}.")
    warnings = *table.reading.warnings, *_sweep_warnings(table, Ks)
    return MeanTimes(Ks, log10_tau, errors, warnings, str(table.reading))


def _sweep_warnings(table: Table, Ks: Floats) -> tuple[str, ...]:
    """The warnings stored in rows that a sweep wrote, and one for those of release 0.1.0."""
    columns = {heading_key(name): column for column, name in enumerate(table.names or ())}

    def cell(row: int, name: str) -> str:
        return table.text(row, columns[name]) if name in columns else ""

    old, points = [], []
    for row, K in enumerate(Ks.tolist()):
        if (name := cell(row, "format").lower()) == FIRST_FORMAT:
            old.append(f"{K:.12g}")
        elif known_format(table.source, name):
            points.append(SweepPoint({"K": K}, warnings=warnings_in(cell(row, "message"))))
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
