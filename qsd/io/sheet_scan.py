"""What calamine does not tell of a spreadsheet: how far its cells reach, and which have no value.

calamine allocates a sheet's whole bounding rectangle. It gives an error cell, or a formula that was
never calculated, as an empty cell, which a matrix would take for 0. So each file is first scanned
for the positions of its cells. The formats are those of ECMA-376 (.xlsx), OpenDocument (.ods), and
Microsoft's [MS-XLS] and [MS-XLSB].
"""

import io
import itertools
import posixpath
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import IO
from xml.etree import ElementTree

from olefile import OleFileIO  # type: ignore[import-untyped]

from qsd.tables.cells import UNCALCULATED

_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_ERROR_CODES |= {42: "#N/A"}
_OTHER_ERROR = "#ERROR!"
# As OpenDocument's writers show an error, in any language: #DIV/0!, #WERT!, Err:502.
_SHOWN_ERROR = re.compile(r"#[^\W\d].*|[^\W\d]+ ?: ?5\d\d")
_PASSWORD = "it is protected by a password"

# Record types of .xls. The cells are Number, RK, LabelSst, Label and RString.
_XLS_CELLS = {0x203, 0x27E, 0xFD, 0x204, 0xD6}
_FORMULA, _EOF, _FILE_PASS, _BOUND_SHEET, _MUL_RK, _BOOL_ERR = 0x06, 0x0A, 0x2F, 0x85, 0xBD, 0x205
# Record types of .xlsb. A short cell has no column, and follows the cell before it.
_XLSB_CELLS, _XLSB_ERRORS, _XLSB_SHORT_CELLS = range(2, 12), (3, 11), range(13, 19)
_ROW_HEADER, _BUNDLE_SHEET = 0, 156


@dataclass
class Scan:
    """The bounding rectangle of a sheet's cells, counted from 0, and the cells that calamine loses.

    Each of `lost` is some rows, some columns, and the text that they hold.
    """

    top: int = sys.maxsize
    left: int = sys.maxsize
    bottom: int = -1
    right: int = -1
    lost: list[tuple[range, range, str]] = field(default_factory=list)

    def add(self, row: int, column: int, text: str = "", height: int = 1, width: int = 1) -> None:
        self.top, self.bottom = min(self.top, row), max(self.bottom, row + height - 1)
        self.left, self.right = min(self.left, column), max(self.right, column + width - 1)
        if text:
            self.lost.append((range(row, row + height), range(column, column + width), text))

    def errors(self) -> dict[str, str]:
        """Each error that occurs, and the first cell that has it."""
        found: dict[str, str] = {}
        for rows, columns, text in self.lost:
            if text.startswith("#") and text not in found:
                found[text] = address(rows.start, columns.start)
        return found


def address(row: int, column: int) -> str:
    """A cell's name, such as B3."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


@cache
def _column(letters: str) -> int:
    return sum((ord(x) - 64) * 26**place for place, x in enumerate(reversed(letters.upper()))) - 1


@cache
def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def scan_zipped(archive: zipfile.ZipFile) -> tuple[list[Scan], bool]:
    """The sheets of an .xlsx, .xlsb or .ods, and whether calamine loads them all on opening it."""
    members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def member(path: str) -> IO[bytes]:
        if path.lower() not in members:
            raise ValueError(f"it has no {path}")
        return archive.open(members[path.lower()])

    if "content.xml" in members:
        if b"encryption-data" in member("META-INF/manifest.xml").read():
            raise ValueError(_PASSWORD)
        return list(_ods_sheets(member("content.xml"))), True
    is_binary = "xl/workbook.bin" in members
    index = "workbook.bin" if is_binary else "workbook.xml"
    book = member(f"xl/{index}")
    links = ElementTree.parse(member(f"xl/_rels/{index}.rels")).getroot()
    paths = {x.get("Id"): posixpath.join("/xl", x.get("Target", ""))[1:] for x in links}
    if is_binary:
        sheets = (body for kind, body in _xlsb_records(book.read()) if kind == _BUNDLE_SHEET)
        ids = [x[12 : 12 + 2 * struct.unpack_from("<i", x, 8)[0]].decode("utf-16") for x in sheets]
        return [_xlsb_sheet(member(paths[x]).read()) for x in ids if x], False
    root = ElementTree.parse(book).getroot()
    is_stale = any(x.get("fullCalcOnLoad") in ("1", "true") for x in root.iterfind("{*}calcPr"))
    ids = [_attributes(sheet)["id"] for sheet in root.iterfind("{*}sheets/{*}sheet")]
    return [_xlsx_sheet(member(paths[x]), is_stale) if x else Scan() for x in ids], False


def _xlsx_sheet(stream: IO[bytes], is_stale: bool) -> Scan:
    """A book `is_stale` if it asks to be calculated. XlsxWriter then stores 0 for each formula."""
    scan, row = Scan(), -1
    for _, element in ElementTree.iterparse(stream):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            letters = (name := cell.get("r", "")).rstrip("0123456789")
            row, column = (
                (int(name[len(letters) :]) - 1, _column(letters)) if name else (row, column + 1)
            )
            parts, kind = {_local(x.tag): x.text or "" for x in cell}, cell.get("t")
            value = parts.get("v", parts.get("is"))
            is_text = kind in ("str", "inlineStr") and value is not None
            if kind == "e":
                scan.add(row, column, value or _OTHER_ERROR)
            elif "f" in parts and (not (value or is_text) or (is_stale and value in ("", "0"))):
                scan.add(row, column, UNCALCULATED)
            elif value or is_text:
                scan.add(row, column)
        element.clear()
    return scan


def _ods_sheets(stream: IO[bytes]) -> Iterator[Scan]:
    # calamine holds the empty columns on the left too.
    scan, row = Scan(left=0), 0
    for _, element in ElementTree.iterparse(stream):
        if _local(element.tag) == "table":
            if "name" in _attributes(element):
                yield scan
            scan, row = Scan(left=0), 0
        elif _local(element.tag) == "table-row":
            height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
            for cell in element:
                attributes = _attributes(cell)
                width = int(attributes.get("number-columns-repeated", 1))
                if min(height, width) < 1:
                    raise ValueError(f"cell {address(row, column)} is repeated less than once")
                if (text := _ods_text(cell, attributes)) is not None:
                    scan.add(row, column, text, height, width)
                column += width
            row += height
            element.clear()


def _ods_text(cell: ElementTree.Element, attributes: dict[str, str]) -> str | None:
    """The text of a cell that calamine loses; "" for one that it reads, and None for no cell."""
    lines = ["".join(x.itertext()) for x in cell if _local(x.tag) == "p"]
    shown, kind = " ".join(lines).strip(), attributes.get("value-type")
    if kind == "error" or ("formula" in attributes and _SHOWN_ERROR.fullmatch(shown)):
        return f"#{shown.removeprefix('#')}" if shown else _OTHER_ERROR
    if any(attributes.get(f"{x}value") for x in ("", "string-", "date-", "time-", "boolean-")):
        return ""
    if "formula" in attributes and not lines and "string-value" not in attributes:
        return UNCALCULATED
    if kind == "string" and "string-value" not in attributes:
        return ""
    return shown or ("" if kind else None)


def _xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and body. Its type and its size are written seven bits to a byte."""
    at = 0
    while at < len(content):
        numbers = [0, 0]
        for which in 0, 1:
            for shift in itertools.count(0, 7):
                numbers[which] |= (content[at] & 0x7F) << shift
                at += 1
                if content[at - 1] < 0x80 or shift == 21:
                    break
        yield numbers[0], content[at : at + numbers[1]]
        at += numbers[1]


def _xlsb_sheet(content: bytes) -> Scan:
    scan, row = Scan(), 0
    for kind, body in _xlsb_records(content):
        if kind == _ROW_HEADER:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _XLSB_CELLS:
            column, code = struct.unpack_from("<I4xB", body)
            scan.add(row, column, _ERROR_CODES.get(code, _OTHER_ERROR) * (kind in _XLSB_ERRORS))
        elif kind in _XLSB_SHORT_CELLS:
            raise ValueError("it has short cell records, which cannot be read. Save it as .xlsx")
    return scan


def _xls_records(content: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Each record's type and body, from this offset to the end of its sheet."""
    while at + 4 <= len(content):
        kind, size = struct.unpack_from("<HH", content, at)
        if kind == _EOF:
            return
        yield kind, content[at + 4 : at + 4 + size]
        at += 4 + size
    raise ValueError("it ends in the middle of a sheet")


def scan_xls(content: bytes) -> list[Scan]:
    """The sheets of an .xls, all of which calamine loads on opening it."""
    storage = OleFileIO(io.BytesIO(content))
    if (name := next(filter(storage.exists, ("Workbook", "Book")), None)) is None:
        raise ValueError(_PASSWORD if storage.exists("EncryptedPackage") else "it has no workbook")
    stream, scans = storage.openstream(name).read(), []
    for kind, body in _xls_records(stream, 0):
        if kind == _FILE_PASS:
            raise ValueError(_PASSWORD)
        if kind == _BOUND_SHEET:
            scans.append(_xls_sheet(stream, struct.unpack_from("<I", body)[0]))
    return scans


def _xls_sheet(stream: bytes, start: int) -> Scan:
    scan, empty_formulas, is_calculated = Scan(), [], False
    for kind, body in _xls_records(stream, start):
        if kind not in _XLS_CELLS and kind not in (_MUL_RK, _BOOL_ERR, _FORMULA):
            continue
        row, column = struct.unpack_from("<HH", body)
        scan.add(row, column, width=max(len(body) // 6 - 1, 1) if kind == _MUL_RK else 1)
        if kind == _BOOL_ERR and body[7]:
            scan.add(row, column, _ERROR_CODES.get(body[6], _OTHER_ERROR))
        elif kind == _FORMULA:
            # A result that is no number ends in FFFF, and begins 2 for an error or 3 for "".
            result = body[6] if body[12:14] == b"\xff\xff" else None
            is_calculated |= result != 3
            if result == 2:
                scan.add(row, column, _ERROR_CODES.get(body[8], _OTHER_ERROR))
            elif result == 3:
                empty_formulas.append((row, column))
    # A writer that does not calculate, such as xlwt, stores "" for every formula.
    for row, column in () if is_calculated else empty_formulas:
        scan.add(row, column, UNCALCULATED)
    return scan
