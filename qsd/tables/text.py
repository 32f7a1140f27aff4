"""Delimited text, as R, MATLAB, NumPy, pandas and spreadsheets save it.

It is read a block at a time. A block of plain numbers goes through NumPy's parser, which gives what
`cells` would; any other is read cell by cell.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.tables.cells import ERROR, Spelling, is_missing, tidy
from qsd.tables.gather import HEAD_ROWS, Gatherer
from qsd.tables.layout import IsHeader, Layout, Row, inferred_layout, named_layout, usual_width
from qsd.tables.reading import Reading
from qsd.tables.table import Table

BLANKS = " "  # the delimiter that stands for any run of spaces and tabs
# Tabs and semicolons come first because commas can then be decimal marks.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", BLANKS: "spaces"}
_COMMENT_MARKS = ("#", "%", "//", "```")
_ERROR_FIRST = re.compile(rf'(?:{ERROR.pattern})"?(?:$|[,;|\t]| +[-#\d.])')
_BLOCK, _LONGEST_LINE, _HEAD_CHARACTERS = 1 << 20, 1 << 24, 1 << 17
_MOST_LINES_IN_A_ROW = 5
_PLAIN_CHARACTERS = b'0123456789eE+-.,;|" \t\n'
# Numbers whose spelling matters: 1.200, 007, more digits than a float holds, or too small for one.
_UNUSUAL = re.compile(
    r"(?<![\d.eE])(?<![eE][+-])(?:[1-9]\d{0,2}\.\d{3}(?![\deE])|0\d|\d{16})"
    r"|[eE]-0*(?:3[2-9]\d|[4-9]\d\d|[1-9]\d{3})"
)
# So does that of 1.10, in a file that has numbers like 1.1 too.
_ONE_DECIMAL, _PADDED = re.compile(r"\.[1-9](?![\deE])"), re.compile(r"\.[1-9]0(?![\deE])")
_TRUTH_WORDS = [
    (form(word), digit)
    for word, digit in (("true", "1"), ("false", "0"))
    for form in (str.upper, str.title, str.lower)
]


def uncommented(line: str) -> str | None:
    """The text of a comment line; None if it is not one."""
    text = line.strip().lstrip('"\ufeff')
    if not text.startswith(_COMMENT_MARKS) or text[:4].upper() == "#N/A":
        return None
    # A spreadsheet's own errors, such as #DIV/0! and #NAME?, are cells and must not vanish.
    return None if _ERROR_FIRST.match(text) else text.lstrip("#%/").strip()


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    entries: bool

    @property
    def spelling(self) -> Spelling:
        return Spelling(self.delimiter != ",", self.entries)

    def rows(self, lines: Sequence[str], first: int) -> Iterator[Row]:
        """The rows of some lines, of which the first has this number. Empty ones are left out."""
        index = 0
        while index < len(lines):
            line, used = lines[index], 1
            comment = uncommented(line)
            if comment is None and line.count('"') % 2:  # a cell may hold a line break
                later = lines[index + 1 : index + _MOST_LINES_IN_A_ROW]
                used += next((n for n, text in enumerate(later, 1) if text.count('"') % 2), 0)
                line = "\n".join(lines[index : index + used])
            cells = self._split(line if comment is None else comment)
            if any(cells):
                yield Row(first + index, cells, comment is not None)
            index += used

    def _split(self, line: str) -> list[str]:
        blanks = self.delimiter == BLANKS
        if '"' not in line:
            return list(map(tidy, line.split(None if blanks else self.delimiter)))
        text = line.strip().replace("\t", " ") if blanks else line
        try:
            cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
        # pandas writes a gap in a lone column as "".
        return ["NA"] if cells == [""] else list(map(tidy, cells))

    def numbers(self, block: str, shape: tuple[int, int]) -> Floats | None:
        """The block's cells, if each of its lines is a full row of plain numbers."""
        for word, digit in () if self.entries else _TRUTH_WORDS:
            if word[0] in block:
                block = re.sub(rf"\b{word}\b", digit, block)
        if not block.strip() or block.encode().translate(None, _PLAIN_CHARACTERS):
            return None
        text = block if self.delimiter == "," else block.replace(",", ".")
        if (self.entries or "." in text) and _UNUSUAL.search(text):
            return None
        delimiter = None if self.delimiter == BLANKS else self.delimiter
        try:
            cells = np.loadtxt(
                io.StringIO(text), delimiter=delimiter, comments=None, quotechar='"', ndmin=2
            )
        except (ValueError, TypeError):
            return None
        return cells if cells.shape == shape else None


def _likeliest(lines: Sequence[str], entries: bool) -> _Dialect:
    """The first way to split the lines into columns, unless a later one only has fewer words."""
    best, most, fewest = None, 0, 0
    for dialect in (_Dialect(mark, entries) for mark in _DELIMITERS):
        rows = [row for row in dialect.rows(lines, 1) if not row.is_comment]
        if usual_width(rows) > 1:
            cells = [c for row in rows[len(rows) // 2 :] for c in row.cells if not is_missing(c)]
            numbers = sum(dialect.spelling.number(cell) is not None for cell in cells)
            if best is None or (numbers >= most and len(cells) - numbers < fewest):
                best, most, fewest = dialect, numbers, len(cells) - numbers
    trailing = (mark for mark in ",\t" if any(line.endswith(mark) for line in lines))
    return best or _Dialect(next(trailing, ";"), entries)


def _form(lines: list[str], entries: bool, is_header: IsHeader | None) -> tuple[_Dialect, Layout]:
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's own
        dialects, lines = [_Dialect(hint[1], entries)], ["", *lines[1:]]
    else:
        dialects = [_likeliest(lines, entries), *(_Dialect(mark, entries) for mark in _DELIMITERS)]
    candidates = []
    for dialect in dict.fromkeys(dialects):
        rows = list(dialect.rows(lines, 1))
        named = named_layout(rows, dialect.spelling, is_header) if is_header else None
        # The spaces in "Sum of N" part no columns, if the rows below have none.
        if named and (dialect is dialects[0] or named.layout.width == 1 or usual_width(rows) > 1):
            candidates.append((named, dialect))
    if candidates:
        named, dialect = max(candidates, key=lambda candidate: candidate[0].merit)
        return dialect, named.layout
    return dialects[0], inferred_layout(list(dialects[0].rows(lines, 1)), dialects[0].spelling)


def _head(lines: list[str]) -> list[str]:
    """Enough lines, beyond any comments at the top, to judge the layout from."""
    rows = characters = 0
    for index, line in enumerate(lines):
        if rows >= HEAD_ROWS or (characters > _HEAD_CHARACTERS and rows > 5):
            return lines[:index]
        rows += line.lstrip()[:1] not in "#%"
        characters += len(line)
    return lines


def _blocks(source: str, stream: TextIO) -> Iterator[str]:
    """The text in pieces that end with a line."""
    while block := stream.read(_BLOCK):
        rest = stream.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise InputError(f"{source} has a line of over {_LONGEST_LINE:,} characters.")
        block += rest
        yield block if block.endswith("\n") else block + "\n"


def _gathered(
    source: str, blocks: Iterator[str], dialect: _Dialect, layout: Layout, reading: Reading
) -> Table:
    """The table of blocks that begin with its first line."""
    # Between spaces there is no telling which cell a short row lacks.
    absent = "NA" if dialect.delimiter == BLANKS else ""
    gatherer, line = Gatherer(source, layout, dialect.spelling, reading, absent), int(layout.first)
    is_mixed = False
    for block in blocks:
        count = block.count("\n")
        is_mixed = is_mixed or bool(layout.names and _ONE_DECIMAL.search(block))
        is_spelled = is_mixed and _PADDED.search(block)
        if is_spelled or (cells := dialect.numbers(block, (count, layout.width))) is None:
            gatherer.add_rows(dialect.rows(block.split("\n"), line))
        else:
            gatherer.add_numbers(cells, np.arange(line, line + count))
            first = next(dialect.rows([block.partition("\n")[0]], line)).cells
            gatherer.bare.update(column for column, cell in enumerate(first) if cell.isdigit())
        line += count
    return gatherer.table()


def table_of_text(
    source: str,
    stream: TextIO,
    reading: Reading,
    *,
    entries: bool = False,
    is_header: IsHeader | None = None,
) -> Table:
    """Find the delimiter and the header, and read the rest."""
    blocks = _blocks(source, stream)
    lines = next(blocks, "").split("\n")[:-1]
    dialect, layout = _form(_head(lines), entries, is_header)
    if layout.first > len(lines) + 1:
        raise InputError(f"{source} holds no rows of numbers.")
    if layout.width > 1:
        reading.note(f"{_DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))} between cells")
    layout.tell(reading, dialect.spelling)
    rest = "".join(f"{line}\n" for line in lines[int(layout.first) - 1 :])
    return _gathered(source, itertools.chain([rest], blocks), dialect, layout, reading)


def table_of_fields(source: str, stream: TextIO, reading: Reading, line: int, width: int) -> Table:
    """The rest of a stream, which is at this line, as rows of entries with spaces between."""
    dialect, layout = _Dialect(BLANKS, entries=True), Layout(None, line, width)
    return _gathered(source, _blocks(source, stream), dialect, layout, reading)
