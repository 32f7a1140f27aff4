"""A sweep's CSV file: one row for each model and tolerance, added as it is solved.

A row is reused only if its checksum holds, so a row that was cut short, edited, or rounded by a
spreadsheet is solved again. Rows of other sweeps, and columns that people add, are kept.

Each row names its own format. Those of release 0.1.0 may be wrong: they are never reused, and
stay as they are until a solve that succeeds replaces them. Rows with survival to a time have ids
and columns of their own, and share a file with those without.
"""

import csv
import io
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from qsd.errors import InputError
from qsd.formatting import LN10
from qsd.io.files import FilePath, check_writable, is_stream, writing
from qsd.io.source import opened
from qsd.io.sweep_rows import (
    FIRST_FORMAT,
    SURVIVAL_COLUMNS,
    SURVIVAL_FORMAT,
    Layout,
    Row,
    known_format,
    layout_of,
)
from qsd.population import Population
from qsd.sweeps.horizon import Horizon
from qsd.sweeps.points import SweepPoint

_LONGEST_HEADER = 100_000


class SweepFile:
    """The rows of a sweep file, which is rewritten only when there is something to add."""

    def __init__(self, path: Path, plain: Layout, survival: bool) -> None:
        self._path, self._plain = path, plain
        self._layout = plain.with_survival if survival else plain
        # The two kinds of row head the parameters alike, unless one is named like a new column.
        shared = replace(plain, headings=self._layout.headings)
        columns, rows = _read(path, shared) if path.exists() else ([], [])
        if columns and (survival or any(map(_has_survival, rows))):
            if shared.headings != plain.with_survival.headings:
                raise InputError(
                    f"{path} holds survival, under a name that is also one of this process's "
                    "parameters, so it was left as it is. Use a new file."
                )
            columns, rows = _with_survival(path, plain.with_survival, columns, rows)
        self._columns = columns or list(self._layout.columns)
        self._rows: dict[str, Row] = {}
        for row in rows:  # of two copies, the better stays
            self._rows[row["id"]] = max(self._rows.get(row["id"], row), row, key=self._worth)
        self._written = False

    def _worth(self, row: Row) -> tuple[bool, bool, bool]:
        layout = self._plain.with_survival if _has_survival(row) else self._plain
        return layout.reusable(row), row["status"] == "ok", layout.intact(row)

    def __contains__(self, key: str) -> bool:
        return key in self._rows

    def get(self, key: str) -> SweepPoint | None:
        """The point stored under `key`, if it can be reused."""
        row = self._rows.get(key)
        return self._layout.point(row) if row and self._layout.reusable(row) else None

    def outdated(self, key: str) -> SweepPoint | None:
        """The E[τ] and error that release 0.1.0 stored under `key`, if they can still be read."""
        row = self._rows.get(key)
        if row is None or row["format"] != FIRST_FORMAT:
            return None
        try:
            log10_tau, error = float(row["log10_tau"]), float(row["rel_error"] or 0)
        except ValueError:
            return None
        if not math.isfinite(log10_tau + error):
            return None
        # A spreadsheet's rounding must not pass for a wrong result.
        if not self._layout.intact(row):
            error += LN10 * 10.0 ** int(Decimal(row["log10_tau"]).as_tuple().exponent) / 2
        return SweepPoint(log10_tau=log10_tau, rel_error=error)

    def put(
        self,
        key: str,
        parameters: Mapping[str, Any],
        rtol: float,
        point: SweepPoint,
        horizon: Horizon | None = None,
    ) -> None:
        """Store a point, so that it is on the disk when this returns."""
        if point.failure and self.outdated(key):  # a doubtful number is worth more than none
            return
        replaces = key in self._rows
        row = self._layout.row(key, parameters, rtol, point, horizon)
        self._rows[key] = self._rows.get(key, {}) | row
        if replaces or not self._written:
            self._rewrite()
            return
        try:
            with open(self._path, "ab") as stream:
                stream.write(self._lines([self._rows[key]]))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror or error}.") from None

    def arrange(self, keys: list[str]) -> None:
        """Put these rows last and in this order, whatever order they finished in."""
        if self._written:
            for key in keys:
                self._rows[key] = self._rows.pop(key)
            self._rewrite()

    def _rewrite(self) -> None:
        with writing(self._path) as stream:
            header = dict(zip(self._columns, self._columns, strict=True))
            stream.write(self._lines([header, *self._rows.values()]))
        self._written = True

    def _lines(self, rows: Iterable[Row]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, self._columns, lineterminator="\n").writerows(rows)
        return text.getvalue().encode(errors="replace")


@contextmanager
def sweep_file(
    path: FilePath | None, model: Population | None = None, survival: bool = False
) -> Iterator[SweepFile | None]:
    """Open a sweep file for this process alone, or refuse a file that is something else."""
    if path is None:
        yield None
        return
    check_writable(path)
    if is_stream(path):
        raise InputError(f"Cannot keep a sweep in {path}, which is not an ordinary file.")
    with _alone(Path(path)):
        yield SweepFile(Path(path), layout_of(model), survival)


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Keep out a second sweep, whose rewrites would drop this one's rows. Death frees the lock."""
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    try:
        descriptor = os.open(marker, os.O_CREAT | os.O_WRONLY, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write beside {path}: {error.strerror or error}.") from None
    try:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"Another sweep is writing {path}. Let it finish, or use another file."
            ) from None
        except OSError:  # some network file systems have no locks
            pass
        try:
            yield
        finally:
            with suppress(OSError):
                marker.unlink()
    finally:
        os.close(descriptor)


def _has_survival(row: Row) -> bool:
    return row["format"] == SURVIVAL_FORMAT


def _with_survival(
    path: Path, layout: Layout, columns: list[str], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """The columns and rows of a file that has rows with survival, or is about to."""
    names = {name: layout.column_of(name) for name in columns}
    is_first = not any(map(_has_survival, rows))
    for name, known in names.items():
        if known not in SURVIVAL_COLUMNS:
            continue
        is_taken = is_first and any(row[name].strip() for row in rows)
        if is_taken or list(names.values()).count(known) > 1:
            raise InputError(
                f"{path} has a column {name} of its own, and survival needs that name, so it was "
                "left as it is. Rename the column, or use a new file."
            )
    columns = list(names.values())
    added = [name for name in SURVIVAL_COLUMNS if name not in columns]
    place = columns.index("unique")
    rows = [dict.fromkeys(added, "") | {names[n]: cell for n, cell in row.items()} for row in rows]
    return (
        [*columns[:place], *added, *columns[place:]],
        [layout.as_written(row) if _has_survival(row) else row for row in rows],
    )


def _read(path: Path, layout: Layout) -> tuple[list[str], list[Row]]:
    with opened(path) as source, source.text() as stream:
        head = stream.read(_LONGEST_HEADER)
        if not head.strip() and len(head) < _LONGEST_HEADER:
            return [], []
        # Excel's own hint of the delimiter, and empty rows, hold nothing.
        start = re.match(r"(sep=.\n|[\s,;\ufeff]*\n)*", head)
        assert start is not None
        header = head[start.end() :].partition("\n")[0]
        delimiter = max(",;\t|", key=header.count)
        columns = _columns(path, header, delimiter, layout)
        text = (head + stream.read())[start.end() + len(header) + 1 :].rstrip("\0\x1a")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        records = [(reader.line_num + start[0].count("\n") + 1, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Mend it, or use a new file.") from None
    rows = []
    for line, cells in records:
        if not any(cell.strip() for cell in cells):
            continue
        row = dict.fromkeys(columns, "") | dict(zip(columns, cells, strict=False))
        row = layout.as_written(row)
        if known_format(path, row["format"]) and not any(cells[len(columns) :]):
            rows.append(row)
        elif line != records[-1][0] or text.endswith("\n"):  # else a write was cut short
            raise InputError(
                f"Line {line} of {path} is not a row of a sweep. Remove it, or use a new file."
            )
    return columns, rows


def _columns(path: Path, header: str, delimiter: str, layout: Layout) -> list[str]:
    names = []
    with suppress(csv.Error):
        names = [name.strip() for name in next(csv.reader([header], delimiter=delimiter))]
    while names and not names[-1]:
        names.pop()
    names = list(map(layout.column_of, names))
    missing = [name for name in layout.columns if name not in names]
    if missing or len(set(names)) < len(names):
        fault = f"has no column {missing[0]}" if missing else "names a column twice"
        which = " of this model" * ("checksum" in names and "format" in names and bool(missing))
        raise InputError(
            f"{path} is not a sweep file{which} (its first line {fault}), so it was left as it is. "
            "Choose another name, or mend the file."
        )
    return names
