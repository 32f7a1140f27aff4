"""Tables of numbers, as R, MATLAB, NumPy, pandas and spreadsheets save them.

Text is read a block at a time. A block of plain numbers goes through NumPy's parser; any other
is read cell by cell. A cell that holds no number is an error only once its column is asked for.
"""

import io
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError, LimitError
from qsd.io.files import FilePath, reading, reading_text
from qsd.io.table_cells import BLANKS, ONE_GROUP, is_missing
from qsd.io.table_layout import Layout, find_layout

MOST_CELLS = 250_000_000  # 2 GB as floats
_BLOCK = 1 << 20  # characters
_LONGEST_LINE = 1 << 24
# The layout is judged from this many lines, or characters, beyond any comments at the top.
_HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 18
_NOT_PLAIN = re.compile(r'[^0-9eE+\-.,;|"\s]')
_ROUND_THOUSAND = re.compile(r"[.,]000(?![0-9eE])")
_TRUTH_WORDS = [
    (form(word), digit)
    for word, digit in (("true", "1"), ("false", "0"))
    for form in (str.upper, str.title, str.lower)
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"MATLAB": "a MATLAB data file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
}


@dataclass
class Table:
    """A table's cells, with the line that each row came from.

    Attributes
    ----------
    names
        The header's cells, with "" over row labels; None if there is no header.
    cells
        One row for each row of the file, with NaN where a cell holds no number.
    titles
        The numbers of lines above the table that were passed over, other than comments, when no
        header was recognised.
    """

    path: FilePath
    names: tuple[str, ...] | None
    cells: Floats
    titles: tuple[int, ...] = ()
    _lines: Ints | None = None
    # Of each column with cells that are no numbers: their texts, and an index into them by row.
    _texts: dict[int, tuple[list[str], Ints]] = field(default_factory=dict)
    # Of each column, the first cell such as 2.000, if others there are written as whole numbers.
    _thousands: dict[int, tuple[int, str]] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """Where a row is, as the start of a message."""
        if self._lines is None:
            return f"{self.path}, row {row + 1}"
        return f"{self.path}, line {self._lines[row]}"

    @property
    def gaps(self) -> Ints:
        """The rows that follow an empty line or a comment within the table."""
        if self._lines is None:
            return np.zeros(0, dtype=int)
        return np.flatnonzero(np.diff(self._lines) > 1) + 1

    def numbers(self, column: int) -> Floats:
        """A column of finite numbers, or an error that names the first cell without one."""
        values = self.cells[:, column]
        if np.isfinite(values).all():
            return values
        row = int(np.argmin(np.isfinite(values)))
        text = self._text(row, column) or ("" if math.isnan(values[row]) else str(values[row]))
        if is_missing(text):
            raise InputError(
                f"{self._cell(row, column)} is missing. Fill it in, or remove the row."
            )
        if ONE_GROUP.fullmatch(text):
            raise self._ambiguous(row, column, text)
        raise InputError(f"{self._cell(row, column)} is {text[:40]!r}, which is not a number.")

    def counts(self, column: int) -> Floats:
        """As `numbers`, for a column in which 2.000 might be meant as two thousand."""
        if column in self._thousands:
            row, text = self._thousands[column]
            raise self._ambiguous(row, column, text)
        return self.numbers(column)

    def labels(self, column: int) -> tuple[list[str], Ints]:
        """The distinct labels in a column, numbers or text, and each row's index among them."""
        values = self.cells[:, column]
        texts, codes = self._texts.get(column, ([], np.zeros(len(values), np.int32)))
        numeric = ~np.isnan(values)
        absent = ~numeric & np.array([*map(is_missing, texts), True])[codes]
        if absent.any():
            raise InputError(f"{self._cell(int(np.argmax(absent)), column)} is missing.")
        distinct = np.unique(values[numeric])
        codes = np.where(numeric, np.searchsorted(distinct, values), len(distinct) + codes)
        return [f"{value:.15g}" for value in distinct] + texts, codes

    def _text(self, row: int, column: int) -> str:
        if column not in self._texts or not math.isnan(self.cells[row, column]):
            return ""
        texts, codes = self._texts[column]
        return texts[int(codes[row])]

    def _cell(self, row: int, column: int) -> str:
        name = self.names[column][:40] if self.names else ""
        return f"{self.place(row)}: " + (repr(name) if name else f"column {column + 1}")

    def _ambiguous(self, row: int, column: int, text: str) -> InputError:
        return InputError(
            f"{self._cell(row, column)} is {text}, where the mark could set off decimals or "
            "thousands. Save the file without thousands separators."
        )


def read_table(path: FilePath, *, is_header: Callable[[list[str]], bool] | None = None) -> Table:
    """Read delimited text or a .npy file.

    `is_header` tells whether a line's cells are the header that the caller expects. That makes
    certain what is otherwise inferred: where the titles end and the rows begin.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file's name is needed, not {path!r:.60}.")
    if os.path.isfile(path):  # looking ahead in a pipe would use up its start
        with reading(path) as raw:
            magic = raw.read(8)
        if magic.startswith(b"\x93NUMPY"):
            return _read_array(path)
        for mark, kind in _OTHER_FORMATS.items():
            if magic.startswith(mark) and (mark != b"MATLAB" or str(path).endswith(".mat")):
                raise InputError(f"{path} is {kind}. Save the table as CSV text or as .npy.")
    with reading_text(path) as stream:
        blocks = _blocks(path, stream)
        first = next(blocks, "")
        if "\0" in first:
            raise InputError(f"{path} is not text. Save the table as CSV text or as .npy.")
        lines = first.split("\n")[:-1]
        layout = find_layout(_head(lines), is_header)
        reader = _Reader(path, layout)
        for block in itertools.chain(["".join(f"{x}\n" for x in lines[layout.first :])], blocks):
            reader.add(block)
    return reader.table()


def _head(lines: list[str]) -> list[str]:
    rows = characters = 0
    for index, line in enumerate(lines):
        if rows >= _HEAD_LINES or (characters > _HEAD_CHARACTERS and rows > 3):
            return lines[:index]
        rows += line.lstrip()[:1] not in "#%"
        characters += len(line)
    return lines


def _blocks(path: FilePath, stream: TextIO) -> Iterator[str]:
    """The text in pieces that end with a line."""
    while block := stream.read(_BLOCK):
        rest = stream.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters.")
        block += rest
        yield block if block.endswith("\n") else block + "\n"


def _check_size(path: FilePath, cells: int) -> None:
    if cells > MOST_CELLS:
        raise LimitError(f"{path} has over {MOST_CELLS:,} cells. Split it, or use a part of it.")


def _read_array(path: FilePath) -> Table:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, SyntaxError, OverflowError) as error:
        raise InputError(f"{path} is not a whole .npy file of plain numbers: {error}") from None
    names = array.dtype.names
    columns = [array[name] for name in names] if names else [array]
    if array.ndim not in (1, 1 if names else 2) or not array.size:
        raise InputError(f"{path} holds an array of shape {array.shape}, not rows of a table.")
    if any(part.dtype.kind not in "biuf" or part.ndim > array.ndim for part in columns):
        raise InputError(f"{path} holds {array.dtype}, not real numbers.")
    _check_size(path, array.size * len(columns))
    return Table(path, names, np.column_stack(columns).astype(float, copy=False))


class _Reader:
    """Gathers the rows of a text table."""

    def __init__(self, path: FilePath, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._next_line = layout.first + 1
        self._rows = 0
        self._cells = np.empty((0, layout.width))
        self._lines: list[Ints] = []
        self._texts: dict[int, dict[str, int]] = {}
        self._codes: dict[int, list[tuple[int, Ints]]] = {}
        self._thousands: dict[int, tuple[int, str]] = {}
        self._bare: set[int] = set()  # the columns in which a number has no decimal mark

    def add(self, block: str) -> None:
        count = block.count("\n")
        lines: Ints = np.arange(self._next_line, self._next_line + count)
        self._next_line += count
        cells = self._plain(block, count)
        if cells is None:
            cells, lines = self._cell_by_cell(block, lines)
        end = self._rows + len(cells)
        _check_size(self._path, end * self._layout.width)
        if end > len(self._cells):  # in place, so that the table is never held twice
            self._cells.resize((end + end // 4, self._layout.width), refcheck=False)
        self._cells[self._rows : end] = cells
        self._lines.append(lines)
        self._rows = end

    def _plain(self, block: str, count: int) -> Floats | None:
        """The block's cells, if each of its lines is a full row of plain numbers."""
        dialect = self._layout.dialect
        for word, digit in _TRUTH_WORDS:
            if word[0] in block:
                block = re.sub(rf"\b{word}\b", digit, block)
        if not block.strip() or _NOT_PLAIN.search(block) or _ROUND_THOUSAND.search(block):
            return None
        text = io.StringIO(block.replace(",", ".") if dialect.decimal_comma else block)
        delimiter = None if dialect.delimiter == BLANKS else dialect.delimiter
        try:
            cells = np.loadtxt(text, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        except (ValueError, TypeError):
            return None
        if cells.shape != (count, self._layout.width):
            return None
        first = dialect.split(block[: block.index("\n")])
        self._bare.update(column for column, cell in enumerate(first) if cell.isdigit())
        return cells

    def _cell_by_cell(self, block: str, numbers: Ints) -> tuple[Floats, Ints]:
        layout, rows, kept = self._layout, [], []
        header = [name for name in layout.names or () if name]
        for number, line in zip(numbers.tolist(), block.split("\n"), strict=False):
            cells = layout.dialect.split(line)
            if len(cells) > layout.width:
                raise InputError(
                    f"{self._path}, line {number} has {len(cells)} cells, but the table has "
                    f"{layout.width}. Look for a stray delimiter or a thousands separator."
                )
            # Files joined end to end repeat their header, but labels that are numbers may be data.
            if cells and (cells[-len(header) :] != header or cells[-1].isdigit()):
                rows.append(cells + [""] * (layout.width - len(cells)))
                kept.append(number)
        values = np.empty((len(rows), layout.width))
        for column, texts in enumerate(zip(*rows, strict=True)):
            values[:, column] = self._column(column, texts)
        return values, np.array(kept, dtype=np.int64)

    def _column(self, column: int, cells: tuple[str, ...]) -> Floats:
        known = {cell: self._layout.dialect.number(cell) for cell in dict.fromkeys(cells)}
        for cell, value in known.items():
            if cell.isdigit():
                self._bare.add(column)
            elif value is None:
                texts = self._texts.setdefault(column, {})
                texts.setdefault(cell, len(texts))
            elif ONE_GROUP.fullmatch(cell) and column not in self._thousands:
                self._thousands[column] = self._rows + cells.index(cell), cell
        if None in known.values():
            codes = np.array([self._texts[column].get(cell, 0) for cell in cells], np.int32)
            self._codes.setdefault(column, []).append((self._rows, codes))
        return np.array([known[cell] for cell in cells], dtype=float)

    def table(self) -> Table:
        if not self._rows:
            raise InputError(f"{self._path} holds no rows of numbers.")
        self._cells.resize((self._rows, self._layout.width), refcheck=False)
        texts: dict[int, tuple[list[str], Ints]] = {}
        for column, pieces in self._codes.items():
            codes = np.zeros(self._rows, np.int32)
            for row, piece in pieces:
                codes[row : row + len(piece)] = piece
            texts[column] = list(self._texts[column]), codes
        return Table(
            self._path,
            self._layout.names,
            self._cells,
            tuple(index + 1 for index in self._layout.skipped),
            np.concatenate(self._lines),
            texts,
            {column: cell for column, cell in self._thousands.items() if column in self._bare},
        )
