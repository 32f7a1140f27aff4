"""The rows of a spreadsheet: .xlsx, .xls, .xlsb or .ods. No formula or macro is run."""

from collections.abc import Iterator

from qsd.errors import InputError
from qsd.io.isolation import read_isolated
from qsd.io.source import Source
from qsd.tables.cells import UNCALCULATED
from qsd.tables.gather import row_of
from qsd.tables.layout import Row
from qsd.tables.reading import listed


def sheet_rows(source: Source, limit: float, *, strict: bool = False) -> Iterator[Row]:
    """The rows of the sheet that was asked for, or else of the first that has numbers.

    A date is ISO text. An error, or a formula with no stored value, is text that begins with #.
    If `strict`, such a cell is refused wherever it is, since it could pass for a label or a title.
    """
    from qsd.io.workbooks import read_workbook

    items = read_isolated(read_workbook, source, limit, "a readable spreadsheet")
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
        )
    return (row_of(line, cells) for line, cells in items)
