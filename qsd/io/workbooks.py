"""The cells of a workbook, by calamine. This runs in a child process: see `isolation`."""

import io
import itertools
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from qsd.errors import InputError
from qsd.io.sheet_scan import Scan, address, scan_xls, scan_zipped
from qsd.memory import require_memory
from qsd.tables.cells import Spelling, tidy
from qsd.tables.reading import listed

# Bytes of memory for each byte of a sheet's XML, and for each cell and each row of the rectangle
# that it spans. A cell takes 32, and is held again as an object, or in an .ods as a copy.
_PER_BYTE, _PER_CELL, _PER_ROW = 3, 64, 128
# A sheet has a table if there are numbers in two of this many rows, from its first.
_SEARCHED_ROWS = 200


def _value(cell: Any) -> Any:
    """A stored number is written so that no mark in it could set off thousands."""
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() and abs(cell) < 1e15 else f"{cell:.16e}"


def _rows(sheet: Any, scan: Scan) -> Iterator[tuple[int, list[Any]]]:
    """The number and the cells of each row that has any, from the first column that is in use."""
    lost = defaultdict(list)
    for rows, columns, text in scan.lost:
        for row in rows:
            lost[row].append((columns, text))
    top, first = sheet.start or (scan.top, scan.right + 1)
    left = min([first, *(columns.start for _, columns, _ in scan.lost)])
    read = {row: x for row, x in enumerate(sheet.to_python(), top) if x.count("") < len(x)}
    for row in sorted({*read, *lost}):
        cells = [""] * (first - left) + read.pop(row, [])
        for columns, text in lost.get(row, ()):
            cells += [""] * (columns.stop - left - len(cells))
            cells[columns.start - left : columns.stop - left] = [text] * len(columns)
        yield row + 1, [_value(cell) for cell in cells]


def _holds_a_table(rows: Iterator[tuple[int, list[Any]]], scan: Scan) -> bool:
    number = Spelling(True, entries=True).number
    errors = scan.errors()

    def is_entry(cell: Any) -> bool:
        return cell in errors or number(tidy(str(cell))) is not None

    return sum(any(map(is_entry, row)) for _, row in itertools.islice(rows, _SEARCHED_ROWS)) > 1


def _bytes_for(scan: Scan) -> float:
    height, width = max(scan.bottom + 1 - scan.top, 0), max(scan.right + 1 - scan.left, 0)
    return float(height * (_PER_ROW + _PER_CELL * width))


def _require_room(name: str, scans: list[Scan], limit: float) -> None:
    if scans:
        largest = max(scans, key=_bytes_for)
        require_memory(
            sum(map(_bytes_for, scans)),
            limit,
            f"Reading {name}, whose cells reach to {address(largest.bottom, largest.right)},",
            "save the table alone, as CSV",
        )


def read_workbook(name: str, content: bytes, part: str | None, limit: float) -> Iterator[Any]:
    """The names of the sheets that could be meant; then the first one's errors, and its rows."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            needed = _PER_BYTE * sum(member.file_size for member in archive.infolist())
            require_memory(needed, limit, f"Reading {name}", "save the table alone, as CSV")
            scans, loads_all = scan_zipped(archive)
    else:
        scans, loads_all = scan_xls(content), True
    _require_room(name, scans if loads_all else [], limit)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if len(book.sheets_metadata) != len(scans):
        raise ValueError("its list of sheets is inconsistent")
    sheets = {
        sheet.name: scan
        for sheet, scan in zip(book.sheets_metadata, scans, strict=True)
        if sheet.typ == SheetTypeEnum.WorkSheet
        and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == part)
    }

    def rows(sheet: str) -> Iterator[tuple[int, list[Any]]]:
        _require_room(name, [sheets[sheet]], limit)
        return _rows(book.get_sheet_by_name(sheet), sheets[sheet])

    if not sheets:
        raise InputError(f"{name} has no visible sheet of cells.")
    if part is not None and part not in sheets:
        raise InputError(f"{name} has no sheet {part!r}, only {listed(sheets)}.")
    names = list(sheets) if part is None else [part]
    if len(names) > 1:
        names = [n for n in names if _holds_a_table(rows(n), sheets[n])] or names[:1]
    yield names
    yield sheets[names[0]].errors()
    yield from rows(names[0])
