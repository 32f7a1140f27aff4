"""A table of numbers that remembers where each row came from, and what its other cells said."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.errors import InputError, LimitError
from qsd.tables.cells import ONE_GROUP, heading_key, is_error, is_missing
from qsd.tables.reading import Reading

MOST_CELLS = 250_000_000  # 2 GB as floats
TOTAL = re.compile(r"(grand|row|col|column)?(totals?|sums?)|all|σ")
_SUMMARY = re.compile(rf"{TOTAL.pattern}|mean|average")
_DITTO = ("", '"', "〃", "ditto")


class Texts(NamedTuple):
    """Some distinct texts, and each row's index among them; −1 where a row has none."""

    distinct: list[str]
    codes: Ints


@dataclass
class Table:
    """The cells of a table.

    Attributes
    ----------
    source
        What to call it in messages.
    names
        The header's cells, with "" over row labels; None if there is no header.
    cells
        One row for each row of the source, with NaN where a cell holds no number.
    lines, unit
        The place of each row in the source, if not simply in order, and what that counts.
    texts
        By column, the cells that are not numbers in their usual spelling.
    thousands
        By column, the row and text of a cell such as 2.000 whose mark may set off thousands.
    underflow
        Whether a number was too small for a float, and `LEAST_FLOAT` stands for it.
    decimal_marks
        The marks, of "." and ",", that some cell shows to be decimal.
    titles
        The cells of any titles, and of a row of units.
    """

    source: str
    names: tuple[str, ...] | None
    cells: Floats
    reading: Reading = field(default_factory=Reading)
    lines: Ints | None = None
    texts: dict[int, Texts] = field(default_factory=dict)
    thousands: dict[int, tuple[int, str]] = field(default_factory=dict)
    underflow: bool = False
    unit: str = "line"
    decimal_marks: set[str] = field(default_factory=set)
    titles: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """Where a row is, as the start of a message."""
        return f"{self.source}, {self.unit} {row + 1 if self.lines is None else self.lines[row]}"

    def cell(self, row: int, column: int) -> str:
        """Where a cell is."""
        name = self.names[column][:40] if self.names else ""
        return f"{self.place(row)}: " + (repr(name) if name else f"column {column + 1}")

    def text(self, row: int, column: int) -> str:
        """What a cell says."""
        if column in self.texts and (code := self.texts[column].codes[row]) >= 0:
            return self.texts[column].distinct[int(code)]
        value = self.cells[row, column]
        return "" if math.isnan(value) else f"{value:.15g}"

    def says(self, column: int, test: Callable[[str], bool]) -> Bools:
        """The rows whose cell is no number, and passes the test."""
        empty = np.isnan(self.cells[:, column])
        if column not in self.texts:
            return empty & test("")
        distinct, codes = self.texts[column]
        return np.asarray(empty & np.array([*map(test, distinct), test("")])[codes])

    def is_empty(self, column: int) -> bool:
        return bool(self.says(column, is_missing).all())

    def numbers(self, column: int, excused: Bools | None = None) -> Floats:
        """A column, or an error that names its first cell that is not `excused` a finite number."""
        values = self.cells[:, column]
        sound = np.isfinite(values) if excused is None else np.isfinite(values) | excused
        if sound.all():
            return values
        row = int(np.argmin(sound))
        text = self.text(row, column)
        if is_missing(text):
            raise InputError(f"{self.cell(row, column)} is missing.")
        if ONE_GROUP.fullmatch(text):
            raise self._ambiguous(row, column, text)
        raise InputError(f"{self.cell(row, column)} is {text[:40]!r}, which is not a number.")

    def counts(self, column: int, excused: Bools | None = None, whole: bool = True) -> Floats:
        """As `numbers`, for a column in which 2.000 might be meant as two thousand.

        Unless the numbers should be `whole`, 2.125 is taken as it stands, with a warning.
        """
        if column in self.thousands:
            row, text = self.thousands[column]
            if whole or text.endswith("000") or "," in text:
                raise self._ambiguous(row, column, text)
            self.reading.warn(
                f"{self.cell(row, column)} is {text}, and its point was taken as decimal."
            )
        return self.numbers(column, excused)

    def integers(self, column: int, excused: Bools | None = None) -> Floats:
        """As `numbers`, for a column that must hold integers, so that 1,100 can only be 1100.

        The mark stays decimal if another cell shows that it is, or if all cells are like 12.000.
        Beside those, a bare 0 settles nothing.
        """
        distinct, codes = self.texts.get(column, Texts([], np.zeros(0, dtype=np.int64)))
        grouped = [text for text in distinct if ONE_GROUP.fullmatch(text)]
        marks = {text[-4] for text in grouped}
        if len(marks) != 1 or marks & self.decimal_marks:
            return self.counts(column, excused)
        large = {text: float(text[:-4] + text[-3:]) for text in grouped}
        values = np.array([*(large.get(text, np.nan) for text in distinct), np.nan])[codes]
        rows, cells = ~np.isnan(values), self.cells[:, column]
        is_padded = (cells[rows] % 1 == 0).all()
        if is_padded and (column not in self.thousands or not (cells[~rows] > 0).any()):
            return self.counts(column, excused)
        self.reading.note(f"{marks.pop()!r} between thousands")
        if not np.isnan(cells[row := int(rows.argmax())]):  # it could have been decimal
            self.reading.warn(
                f"{self.cell(row, column)} is {self.text(row, column)}, which was read as "
                f"{values[row]:.0f}, since the column must hold integers."
            )
        return np.where(
            rows, values, self.numbers(column, rows if excused is None else rows | excused)
        )

    def _ambiguous(self, row: int, column: int, text: str) -> InputError:
        return InputError(
            f"{self.cell(row, column)} is {text}, where the mark could set off decimals or "
            "thousands. Save the file without thousands separators."
        )

    def labels(self, column: int, missing: Callable[[str], bool] = is_missing) -> Texts:
        """A column as names: the numbers in rising order, and then the texts."""
        if (absent := self.says(column, missing)).any():
            raise InputError(f"{self.cell(int(np.argmax(absent)), column)} is missing.")
        values = self.cells[:, column]
        texts, codes = self.texts.get(column, Texts([], np.full(len(values), -1)))
        numbers = np.unique(values[codes < 0])
        used, codes = np.unique(np.r_[-1, codes], return_inverse=True)
        codes = np.where(codes[1:], len(numbers) + codes[1:] - 1, np.searchsorted(numbers, values))
        names = ["" if math.isnan(value) else f"{value:.15g}" for value in numbers.tolist()]
        return Texts(names + [texts[code] for code in used[1:]], codes)

    def refuse_errors(self, column: int) -> None:
        """As a label, a spreadsheet's error would join rows that have nothing in common."""
        if column in self.texts and (rows := self.says(column, is_error)).any():
            row = int(rows.argmax())
            raise InputError(
                f"{self.cell(row, column)} holds {self.text(row, column)[:40]!r}, which is a "
                "spreadsheet's error and no label. Correct it, or recalculate the file."
            )

    def codes(self, column: int) -> Ints:
        """Equal for equal cells, blank ones too."""
        texts = self.texts[column].codes if column in self.texts else None
        return np.unique(joined(self.cells[:, column], texts), return_inverse=True)[1]

    def fill_down(self, column: int) -> None:
        """Repeat each label in the blank cells below it, if labels stand only where they change.

        Merged cells are saved like that.
        """
        blank = self.says(column, lambda text: text in _DITTO)
        if blank[0] or not blank.any():
            return
        pairs = np.flatnonzero(~blank[1:] & ~blank[:-1]).tolist()
        if any(self.text(row, column) == self.text(row + 1, column) for row in pairs):
            return
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
        self.cells[:, column] = self.cells[above, column]
        if column in self.texts:
            distinct, codes = self.texts[column]
            self.texts[column] = Texts(distinct, codes[above])
        self.reading.note("blank labels taken from the cell above")

    def rows(self, kept: Bools) -> "Table":
        """The table of these rows alone."""
        lines = np.arange(1, len(kept) + 1) if self.lines is None else self.lines
        return replace(
            self,
            cells=self.cells[kept],
            lines=lines[kept],
            texts={c: Texts(distinct, codes[kept]) for c, (distinct, codes) in self.texts.items()},
            thousands={
                column: (int(kept[:row].sum()), text)
                for column, (row, text) in self.thousands.items()
                if kept[row]
            },
        )

    def without_total(self) -> "Table":
        """The table without a last row that calls itself a total or a mean."""
        last = len(self.cells) - 1
        for column, (_, codes) in self.texts.items():
            word = self.text(last, column)
            if last and _SUMMARY.fullmatch(heading_key(word)) and codes[last] not in codes[:last]:
                self.reading.warn(f"{self.place(last)}, which says {word!r}, was left out.")
                return self.rows(np.arange(last + 1) < last)
        return self


def joined(*keys: Any) -> Any:
    """A code for each combination of these; None if all are None."""
    given = [key for key in keys if key is not None]
    if len(given) < 2:
        return given[0] if given else None
    codes = np.zeros(len(given[0]), dtype=np.int64)
    for key in given:
        distinct, own = np.unique(key, return_inverse=True)
        codes = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
    return codes


def check_size(source: str, cells: float) -> None:
    if cells > MOST_CELLS:
        raise LimitError(f"{source} has over {MOST_CELLS:,} cells. Split it, or use a part of it.")
