"""The rows of a spreadsheet: .xlsx, .xls, .xlsb or .ods. No formula or macro is run."""

import itertools
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from qsd.errors import InputError, QsdError
from qsd.io.source import Source
from qsd.memory import require_memory
from qsd.tables.cells import Spelling
from qsd.tables.gather import HEAD_ROWS, row_of
from qsd.tables.layout import Row
from qsd.tables.reading import listed

# Bytes of memory for each byte of a sheet's XML, and for each cell of the rectangle that it spans.
_PER_BYTE, _PER_CELL = 3, 32
_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*>')
# A cell with an error, or with a formula that was never worked out. Both would read as empty.
_VALUELESS = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?:[^>]*\bt="e"|[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)

# By sheet and row, the columns of such cells, from 0.
Valueless = dict[str, dict[int, list[int]]]


def _sheet_texts(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """The name and the XML of each sheet of an .xlsx file."""
    if "xl/workbook.xml" in archive.namelist():
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            yield sheet.get("name", ""), archive.read(posixpath.join("/xl", targets[link])[1:])


def _inspected(source: Source, limit: float) -> Valueless:
    """Refuse sheets too large to hold, before the library lays them out."""
    valueless: Valueless = defaultdict(lambda: defaultdict(list))
    if source.bytes().read(2) != b"PK":
        return valueless
    what, advice = f"Reading {source.name}", "save the table alone, as CSV"
    with zipfile.ZipFile(source.bytes()) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        require_memory(_PER_BYTE * unpacked, limit, what, advice)
        for name, text in _sheet_texts(archive):
            places = _ADDRESS.findall(text)
            width = max(map(_column_number, {letters for letters, _ in places}), default=0)
            height = max((int(row) for _, row in places), default=0)
            require_memory(float(_PER_CELL * width * height), limit, what, advice)
            for letters, row in _VALUELESS.findall(text):
                valueless[name][int(row)].append(_column_number(letters) - 1)
    return valueless


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _value(cell: Any) -> Any:
    """A stored number is written so that no mark in it could set off thousands."""
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() and abs(cell) < 1e15 else f"{cell:.16e}"


def _rows(sheet: Any, valueless: dict[int, list[int]]) -> Iterator[Row]:
    """From the first column that is in use."""
    rows, lost = sheet.to_python(skip_empty_area=False), [*itertools.chain(*valueless.values())]
    rows += [[] for _ in range(len(rows), max(valueless, default=0))]
    left, width = min([(sheet.start or (0, 0))[1], *lost]), max(lost, default=-1) + 1
    for line, cells in enumerate(rows, 1):
        cells += [""] * (width - len(cells))
        for column in valueless.get(line, ()):
            cells[column] = "#VALUE!"
        yield row_of(line, map(_value, cells[left:]))


def _holds_a_table(sheet: Any) -> bool:
    number = Spelling(True, entries=True).number
    rows = itertools.islice(_rows(sheet, {}), HEAD_ROWS)
    return sum(any(number(cell) is not None for cell in row.cells) for row in rows) > 1


def sheet_rows(source: Source, limit: float) -> Iterator[Row]:
    """The rows of the sheet that was asked for, or else of the first that has numbers."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        valueless = _inspected(source, limit)
        book = CalamineWorkbook.from_filelike(source.bytes())
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
            and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == source.part)
        ]
        if source.part is not None and source.part not in names:
            raise InputError(f"{source.name} has no sheet {source.part!r}, only {listed(names)}.")
        if source.part is None and len(names) > 1:
            names = [n for n in names if _holds_a_table(book.get_sheet_by_name(n))] or names[:1]
        name, *others = names if source.part is None else [source.part]
        sheet = book.get_sheet_by_name(name)
    except QsdError:
        raise
    except Exception as error:  # the library has no one error for a damaged file
        raise InputError(f"{source.name} is not a whole spreadsheet: {error}.") from None
    source.reading.note(f"the sheet {name!r}")
    if others:
        source.reading.warn(
            f"The sheet {name!r} was read, but there are numbers in {listed(others)} too. To read "
            f"another, give it after the file's name, as in {source.name}:{others[0]}."
        )
    return _rows(sheet, valueless[name])
