"""The rows of a spreadsheet: .xlsx, .xls, .xlsb or .ods. No formula or macro is run."""

from collections.abc import Iterator
from typing import Any

from qsd.errors import InputError
from qsd.io.isolation import read_isolated
from qsd.io.source import Source
from qsd.tables.cells import UNCALCULATED
from qsd.tables.gather import row_of
from qsd.tables.layout import Row
from qsd.tables.reading import listed


def _read(source: Source, limit: float) -> Iterator[Any]:
    from qsd.io.workbooks import read_workbook

    return read_isolated(read_workbook, source, limit, "a readable spreadsheet")


def sheet_names(source: Source, limit: float) -> list[str]:
    """Of the visible sheets that have numbers."""
    return list(next(_read(source, limit)))


def sheet_rows(source: Source, limit: float, *, strict: bool = False) -> Iterator[Row]:
    """The rows of the sheet that was asked for, or else of the first that has numbers.

    A date is ISO text. An error, or a formula with no stored value, is text that begins with #.
    If `strict`, such a cell is refused wherever it is, since it could pass for a label or a title.
    """
    items = _read(source, limit)
    (name, *others), errors = next(items), next(items)
    if strict and errors:
        text, cell = next(iter(errors.items()))
        cause = f"holds the error {text[:40]}, which is not a number. Correct it, or clear it."
        if text == UNCALCULATED:
            cause = (
                "is a formula with no stored value, and none is run. Recalculate the file in a "
                "spreadsheet program, and save it."
            )
        raise InputError(f"{source.name}, sheet {name!r}: cell {cell} {cause}")
    source.reading.note(f"the sheet {name!r}")
    if others:
        source.reading.warn(
            f"The sheet {name!r} was read, but there are numbers in {listed(others)} too. To read "
            f"another, give it after the file's name, as in {source.name}:{others[0]}."
            + f" For trajectories on all of them, give {source.name}:*."
            * (not strict)
        )
    return (row_of(line, cells) for line, cells in items)
