"""Gathering rows of cells into a table."""

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.tables.cells import LEAST_FLOAT, ONE_GROUP, USUAL, Spelling, tidy
from qsd.tables.layout import IsHeader, Layout, Row, inferred_layout, named_layout
from qsd.tables.reading import Reading
from qsd.tables.table import Table, Texts, check_size

# The layout is judged from this many rows.
HEAD_ROWS = 200
_CELLS_AT_ONCE = 1 << 18
# The spelling of the least float itself, which is no underflow.
_LEAST = ("5e-324", "4.9")
# As labels, 1.1 and 1.10 are the first and the tenth of group 1.
_PADDED = re.compile(r"\d+\.[1-9]0")


class Gatherer:
    """A table in the making. Where a row is too short, its cells are `absent`."""

    def __init__(
        self, source: str, layout: Layout, spelling: Spelling, reading: Reading, absent: str = ""
    ) -> None:
        self._source, self._layout, self._spelling = source, layout, spelling
        self._reading, self._absent = reading, absent
        self._rows, self._underflow = 0, False
        self._cells = np.empty((0, layout.width))
        self._lines: list[Ints] = []
        self._texts: dict[int, dict[str, int]] = {}
        self._codes: dict[int, list[tuple[int, Ints]]] = {}
        self._thousands: dict[int, tuple[int, str]] = {}
        self.bare: set[int] = set()  # the columns in which a number has no mark
        self._decimal: set[str] = set()  # the marks that some number shows to be decimal

    def add_numbers(self, cells: Floats, lines: Ints) -> None:
        end = self._rows + len(cells)
        check_size(self._source, end * self._layout.width)
        if end > len(self._cells):  # in place, so that the table is never held twice
            self._cells.resize((end + end // 4, self._layout.width), refcheck=False)
        self._cells[self._rows : end] = cells
        self._lines.append(lines)
        self._rows = end

    def add_rows(self, rows: Iterable[Row]) -> None:
        width = self._layout.width
        kept = [row for row in rows if self._is_data(row)]
        padded = (row.cells[:width] + [self._absent] * (width - len(row.cells)) for row in kept)
        values = np.empty((len(kept), width))
        for column, cells in enumerate(zip(*padded, strict=True)):
            values[:, column] = self._column(column, cells)
        self.add_numbers(values, np.array([row.line for row in kept], dtype=np.int64))

    def _is_data(self, row: Row) -> bool:
        layout, cells = self._layout, row.filled
        if row.line < layout.first:
            return False
        if row.is_comment:
            numbers = (self._spelling.number(cell) is not None for cell in cells)
            if len(cells) == layout.width > 1 and any(numbers):
                self._reading.warn("A line that looks like data was left out as a comment.")
            return False
        if len(cells) > layout.width:
            raise InputError(
                f"{self._source}, line {row.line} has {len(cells)} cells, but the table has "
                f"{layout.width}. Look for a stray delimiter or a thousands separator."
            )
        if not cells or not layout.names or cells[-1] not in layout.names:
            return bool(cells)
        # Files joined end to end repeat their header, but labels that are numbers may be data.
        header = [name for name in layout.names if name]
        return cells[-len(header) :] != header or all(map(str.isdigit, header))

    def _column(self, column: int, cells: Sequence[str]) -> Floats:
        known = {cell: self._spelling.number(cell) for cell in dict.fromkeys(cells)}
        texts, worded = self._texts.setdefault(column, {}), False
        for cell, value in known.items():
            is_grouped = not self._spelling.entries and ONE_GROUP.fullmatch(cell)
            if value is None or is_grouped or not USUAL.fullmatch(cell) or _PADDED.fullmatch(cell):
                texts.setdefault(cell, len(texts))
                worded = True
            if value is None:
                continue
            self._underflow |= abs(value) == LEAST_FLOAT and not cell.startswith(_LEAST)
            if cell.isdigit():
                self.bare.add(column)
            elif not ONE_GROUP.fullmatch(cell):
                self._note_marks(cell)
            elif column not in self._thousands:
                self._thousands[column] = self._rows + cells.index(cell), cell
        if worded:
            codes = np.array([texts.get(cell, -1) for cell in cells], np.int32)
            self._codes.setdefault(column, []).append((self._rows, codes))
        return np.array([known[cell] for cell in cells], dtype=float)

    def _note_marks(self, cell: str) -> None:
        """The last of two marks, or a lone one, is decimal. Then the other is not."""
        marks = [mark for mark in cell if mark in ".,"]
        if marks:
            is_decimal = marks.count(marks[-1]) == 1
            self._decimal.add(marks[-1] if is_decimal else ".,".replace(marks[-1], ""))

    def table(self) -> Table:
        if not self._rows:
            raise InputError(f"{self._source} holds no rows of numbers.")
        self._cells.resize((self._rows, self._layout.width), refcheck=False)
        texts = {}
        for column, pieces in self._codes.items():
            codes: Ints = np.full(self._rows, -1, np.int32)
            for row, piece in pieces:
                codes[row : row + len(piece)] = piece
            texts[column] = Texts(list(self._texts[column]), codes)
        texts = _unpadded(texts, self._cells)
        thousands = {
            column: (row, text)
            for column, (row, text) in self._thousands.items()
            if text[-4] not in self._decimal and (self._decimal or column in self.bare)
        }
        return Table(
            self._source,
            self._layout.names,
            self._cells,
            self._reading,
            np.concatenate(self._lines),
            texts,
            thousands,
            self._underflow,
            decimal_marks=self._decimal,
            titles=tuple(cell for row in self._layout.skipped for cell in row.filled),
        )


def _unpadded(texts: dict[int, Texts], cells: Floats) -> dict[int, Texts]:
    """Forget spellings such as 1.10, unless some column has 1.1 too."""
    kept = dict(texts)
    for column, (distinct, codes) in texts.items():
        is_padded = np.array([*(bool(_PADDED.fullmatch(text)) for text in distinct), False])
        if not is_padded.any():
            continue
        padded = is_padded[codes]
        if np.isin(cells[padded, column], cells[codes < 0, column]).any():
            return texts
        kept[column] = Texts(distinct, np.where(padded, -1, codes))
        if is_padded[:-1].all():
            del kept[column]
    return kept


def row_of(line: int, values: Iterable[object]) -> Row:
    """A row of Python values, as if they had been written out in full."""
    return Row(line, ["" if value is None else tidy(str(value)) for value in values])


def table_of_rows(
    source: str,
    rows: Iterable[Row],
    reading: Reading,
    *,
    entries: bool = False,
    is_header: IsHeader | None = None,
    layout: Layout | None = None,
) -> Table:
    """The table of rows that are already split into cells. Its `layout` is found, if not given."""
    spelling, rest = Spelling(True, entries), (row for row in rows if row.filled)
    head = list(itertools.islice(rest, HEAD_ROWS))
    if layout is None:
        named = named_layout(head, spelling, is_header) if is_header else None
        layout = named.layout if named else inferred_layout(head, spelling)
        layout.tell(reading, spelling)
    gatherer = Gatherer(source, layout, spelling, reading)
    while head:
        gatherer.add_rows(head)
        head = list(itertools.islice(rest, 1 + _CELLS_AT_ONCE // (1 + layout.width)))
    return gatherer.table()
