"""Small spreadsheets in each format, written record by record as their specifications say.

A sheet is a dict from (row, column), counted from 0, to a number, a text, or a `Formula`.
"""

import io
import itertools
import struct
import zipfile
from typing import NamedTuple

ERRORS = {"#NULL!": 0, "#DIV/0!": 7, "#VALUE!": 15, "#REF!": 23, "#NAME?": 29, "#N/A": 42}
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class Formula(NamedTuple):
    """Its stored result: a number, an error, "", or None if it was never calculated."""

    result: float | str | None


def cells_of(rows, top=0, left=0):
    return {
        (top + i, left + j): value
        for i, row in enumerate(rows)
        for j, value in enumerate(row)
        if value is not None
    }


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return stream.getvalue()


def _by_row(cells):
    for row, items in itertools.groupby(sorted(cells.items()), lambda item: item[0][0]):
        yield row, [(column, value) for (_, column), value in items]


def _package(suffix, book, sheet):
    link = '<Relationships><Relationship Id="{}" Type="{}/{}" Target="{}"/></Relationships>'.format
    return zipped(
        {
            "_rels/.rels": link("r0", _OFFICE, "officeDocument", f"xl/workbook.{suffix}"),
            f"xl/workbook.{suffix}": book,
            f"xl/_rels/workbook.{suffix}.rels": link(
                "r1", _OFFICE, "worksheet", f"worksheets/s.{suffix}"
            ),
            f"xl/worksheets/s.{suffix}": sheet,
        }
    )


def xlsx_of_rows(rows, settings=""):
    book = f'<workbook xmlns:r="{_OFFICE}"><sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets>'
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = (
        f'<worksheet xmlns="{space}" xmlns:x="{space}"><sheetData>{rows}</sheetData></worksheet>'
    )
    return _package("xml", f"{book}{settings}</workbook>", sheet)


def xlsx(cells):
    from openpyxl.utils import get_column_letter

    rows = ""
    for row, items in _by_row(cells):
        rows += f'<row r="{row + 1}">'
        for column, value in items:
            formula, value = ("<f>1</f>", *value) if isinstance(value, Formula) else ("", value)
            kind = "e" if value in ERRORS else "str" if isinstance(value, str) else "n"
            stored = "" if value is None else f"<v>{value}</v>"
            rows += (
                f'<c r="{get_column_letter(column + 1)}{row + 1}" t="{kind}">{formula}{stored}</c>'
            )
        rows += "</row>"
    return xlsx_of_rows(rows)


def ods_of_rows(rows):
    spaces = " ".join(f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext"))
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def _ods_cell(value):
    attributes, value = (
        ('table:formula="of:=1"', *value) if isinstance(value, Formula) else ("", value)
    )
    if value in ERRORS:
        attributes += (
            ' office:value-type="string" office:string-value="" calcext:value-type="error"'
        )
    elif isinstance(value, int | float):
        attributes += f' office:value-type="float" office:value="{value}"'
    elif value:
        attributes += ' office:value-type="string"'
    shown = "" if value is None else f"<text:p>{value}</text:p>"
    return f"<table:table-cell {attributes}>{shown}</table:table-cell>"


def ods(cells):
    rows, next_row = "", 0
    for row, items in _by_row(cells):
        if row > next_row:
            rows += f'<table:table-row table:number-rows-repeated="{row - next_row}">'
            rows += "<table:table-cell/></table:table-row>"
        rows, next_row, next_column = rows + "<table:table-row>", row + 1, 0
        for column, value in items:
            if column > next_column:
                rows += (
                    f'<table:table-cell table:number-columns-repeated="{column - next_column}"/>'
                )
            rows, next_column = rows + _ods_cell(value), column + 1
        rows += "</table:table-row>"
    return ods_of_rows(rows)


def xlsb(cells):
    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for row, items in _by_row(cells):
        sheet += record(0, struct.pack("<I13x", row))
        for column, value in items:
            is_formula = isinstance(value, Formula)
            value = value.result if is_formula else value
            if value in ERRORS:
                kinds, body = (3, 11), bytes([ERRORS[value]])
            elif isinstance(value, str):
                kinds, body = (6, 8), text(value)
            else:
                kinds, body = (5, 9), struct.pack("<d", value)
            sheet += record(
                kinds[is_formula], struct.pack("<I4x", column) + body + bytes(10 * is_formula)
            )
    book = (
        record(131) + record(143) + record(156, struct.pack("<II", 0, 1) + text("r1") + text("S"))
    )
    return _package("bin", book + record(144) + record(132), sheet + record(146) + record(130))


def xls(cells):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    sheet = begin(0x10)
    for (row, column), value in sorted(cells.items()):
        if isinstance(value, Formula):
            if value.result in (None, "", *ERRORS):
                code = ERRORS.get(value.result)
                body = bytes([3 if code is None else 2, 0, code or 0, 0, 0, 0, 255, 255])
            else:
                body = struct.pack("<d", value.result)
            kind, body = 0x06, body + struct.pack("<6xHBH", 3, 0x1E, 1)
        elif value in ERRORS:
            kind, body = 0x205, bytes([ERRORS[value], 1])
        elif isinstance(value, str):
            kind, body = 0x204, struct.pack("<HB", len(value), 1) + value.encode("utf-16-le")
        else:
            kind, body = 0x203, struct.pack("<d", value)
        sheet += record(kind, struct.pack("<HH2x", row, column) + body)
    book = begin(5) + record(0x85, struct.pack("<I2xBx", 37, 1) + b"S") + record(0x0A)
    return _compound_file((book + sheet + record(0x0A)).ljust(4096, b"\0"))


def _compound_file(stream):
    """A header, a sector for the allocation table, one for the directory, and eight of data."""
    assert len(stream) == 4096
    free, end = -1, -2

    def entry(name, kind, child, start, size):
        fields = name.encode("utf-16-le"), 2 * len(name) + 2, kind, free, free, child, start, size
        return struct.pack("<64sHBx3i36xiQ", *fields)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H10x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<9i", 1, 1, 0, 4096, end, 0, end, 0, 0)
    table = struct.pack("<10i", -3, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 4096)
    return (
        header.ljust(512, b"\xff")
        + table.ljust(512, b"\xff")
        + directory.ljust(512, b"\0")
        + stream
    )
