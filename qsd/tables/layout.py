"""Finding a table's header and its first row of data, from its first rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from qsd.tables.cells import Spelling, is_blank, is_error, is_missing
from qsd.tables.reading import Reading, listed

# Whether a row's cells are the header that a reader expects; or how many of them it knows, if so.
IsHeader = Callable[[list[str]], int]

_UNIT = re.compile(r"[(\[].*[)\]]|(gen(eration)?|step|year|day|individual|count|unit)s?\.?", re.I)


class Row(NamedTuple):
    """The tidy cells of a row, empty ones included. A comment's are those behind its mark."""

    line: int
    cells: list[str]
    is_comment: bool = False

    @property
    def filled(self) -> list[str]:
        """The cells, less any empty ones at the end."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]


class Layout(NamedTuple):
    """The shape of a table, and the rows above its data that are not its header."""

    names: tuple[str, ...] | None
    first: float  # the line at which the data begin
    width: int
    skipped: tuple[Row, ...] = ()

    def tell(self, reading: Reading, spelling: Spelling) -> None:
        reading.note("a header" if self.names else "no header")
        if self.skipped:
            lines = listed(row.line for row in self.skipped)
            reading.note(f"line{'s' * (len(self.skipped) > 1)} {lines} taken for titles or units")
        for row in self.skipped:
            if _looks_like_data(row, self.width, spelling):
                reading.warn(f"Line {row.line} looks like data, but lies above the header.")


def _looks_like_data(row: Row, width: int, spelling: Spelling) -> bool:
    """Whether a row is as wide as the table, and mostly numbers."""
    cells = row.filled
    return len(cells) == width < 2 * sum(spelling.number(cell) is not None for cell in cells)


def usual_width(rows: Sequence[Row]) -> int:
    """The width of the later rows, where titles cannot be, less columns that are always empty."""
    later = rows[len(rows) // 2 :]
    counts = Counter(len(row.cells) for row in later)
    common = max(counts, key=lambda width: (counts[width], width), default=0)
    return max((len(row.filled) for row in rows if len(row.cells) == common), default=0)


def _numeric_columns(body: Sequence[Row], spelling: Spelling) -> set[int]:
    """The columns in which the later rows have as many numbers as words."""
    lead: Counter[int] = Counter()
    for row in body[len(body) // 2 :]:
        for column, cell in enumerate(row.cells):
            if not is_missing(cell):
                lead[column] += 1 if spelling.number(cell) is not None else -1
    return {column for column in range(usual_width(body)) if lead[column] >= 0}


def _tally(row: Row, columns: set[int], spelling: Spelling) -> tuple[int, int]:
    """How many numbers, and how many words, a row has in these columns."""
    cells = [cell for column, cell in enumerate(row.cells) if column in columns]
    # A spreadsheet's error stands in the place of a number, so a row of them is no title.
    is_number = [spelling.number(c) is not None or is_error(c) for c in cells]
    words = sum(not (own or is_missing(c)) for own, c in zip(is_number, cells, strict=True))
    return sum(is_number), words


def _lacks_a_corner(row: Row, body: Sequence[Row], spelling: Spelling) -> bool:
    """Whether a header is one cell short because R leaves the row names without a heading."""
    if not body or len(row.cells) + 1 != len(body[0].cells):
        return False
    labels = [other.cells[0] for other in body]
    if len(row.filled) + 1 != usual_width(body) or len(set(labels)) < len(labels):
        return False
    if any(spelling.number(label) is None for label in labels):
        return True
    # Between commas, a number that does not count the rows may be the whole part of 12,5.
    return spelling.decimal_comma or _counts_up(labels) or labels == row.filled


def _counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _names(header: Row, body: Sequence[Row], spelling: Spelling) -> tuple[str, ...]:
    names, width = header.filled, usual_width(body)
    if _lacks_a_corner(header, body, spelling):
        return ("", *names)
    return (*names, *header.cells[len(names) : width])


class Named(NamedTuple):
    """A layout around a header that the reader knows. The greater `merit`, the likelier it is."""

    merit: tuple[bool, bool, float]
    layout: Layout


def _is_like_others(row: Row, rows: Sequence[Row], spelling: Spelling) -> bool:
    """Whether a row with a heading's word is data, as Forest,2001,5 is and Site,2001,2002 not."""
    values = list(map(spelling.number, row.filled))
    steps = [abs(b - a) == 1 for a, b in pairwise(x for x in values if x is not None)]
    if row.is_comment or set(values) == {None} or 2 * sum(steps) > len(steps):
        return False

    def shape(own: Row) -> list[tuple[bool, bool]]:
        return [(not cell, spelling.number(cell) is None) for cell in own.filled]

    words = {(c, cell) for c, cell in enumerate(row.filled) if cell and values[c] is None}
    return any(
        (other.line < row.line or words & set(enumerate(other.cells)))
        and shape(other) == shape(row)
        for other in rows
        if not other.is_comment and other.cells != row.cells
    )


def named_layout(rows: Sequence[Row], spelling: Spelling, is_header: IsHeader) -> Named | None:
    """The best such layout. NumPy and MATLAB put a header behind a comment mark."""
    found = []
    headers = {
        row.line: known
        for row in rows
        if (known := row.filled and is_header(row.filled))
        and not _is_like_others(row, rows, spelling)
    }
    for header in (row for row in rows if row.line in headers):
        above = [row for row in rows if not row.is_comment and row.line < header.line]
        body = [row for row in rows if not row.is_comment and row.line > header.line]
        if body and body[0].line in headers and len(header.filled) < len(body[0].filled) - 1:
            continue  # as a merged cell "Year" above the years
        if (
            len(body) > 1
            and _are_units(body[0], _numeric_columns(body[1:], spelling), spelling)
            and headers.get(body[0].line, 0) <= headers[header.line]  # or else this is a title
        ):
            above.append(body.pop(0))
        names = _names(header, body, spelling)
        has_number = [any(spelling.number(c) is not None for c in row.cells) for row in body]
        fits = any(has_number) and usual_width(body) <= len(names)
        merit = fits, not header.is_comment, -header.line if any(has_number[:1]) else -float("inf")
        first = body[0].line if body else header.line + 1
        found.append(Named(merit, Layout(names, first, len(names), tuple(above))))
    return max(found, key=lambda named: named.merit, default=None)


def _are_units(row: Row, numeric: set[int], spelling: Spelling) -> bool:
    """Whether a row has only words where numbers belong. One word alone may be a damaged cell."""
    numbers, words = _tally(row, numeric, spelling)
    if numbers or any(cell.startswith("#") for cell in row.cells):
        return False
    if len(row.cells) > 1 and all(map(is_blank, row.cells)):  # dashes, for no unit
        return True
    return words > 1 or any(_UNIT.fullmatch(cell) for cell in row.cells)


def _has_numbers_for_labels(row: Row, body: Sequence[Row], spelling: Spelling) -> bool:
    """Whether a row of numbers with no number in its corner is a header."""
    cells, width = row.filled, usual_width(body)
    if len(cells) == width and spelling.number(cells[0]) is None:
        corner, heads = cells[0], cells[1:]
    elif (
        width > 2 and spelling.number(cells[0]) is not None and _lacks_a_corner(row, body, spelling)
    ):
        corner, heads = "", cells
    else:
        return False
    sides = [other.cells[0] for other in body]
    if not heads or not all(sides) or len(set(heads)) < len(heads) or not all(heads):
        return False
    above, beside = ([spelling.number(cell) for cell in part] for part in (heads, sides))
    # A matrix with dashes or blanks for its diagonal has one in its corner too.
    diagonal = [other.cells[i] for i, other in enumerate(body, 1) if i < len(other.cells)]
    if len(diagonal) > 1 and all(map(is_blank, diagonal)) and None not in beside:
        return heads == sides[: len(heads)] == sorted(heads, key=lambda cell: (len(cell), cell))
    if 2 * len({*above} & {*beside} - {None}) >= len(heads) > 1:
        return True
    return not corner and (_counts_up(heads) or _counts_up(sides) or {*beside} == {None})


def inferred_layout(rows: Sequence[Row], spelling: Spelling) -> Layout:
    """The layout of a table whose headings are not known beforehand.

    A header has words where later rows have numbers, and no full row of numbers above it.
    """
    rows = [row for row in rows if not row.is_comment]
    width, numeric = usual_width(rows), _numeric_columns(rows, spelling)
    headers, first = [], len(rows)
    for index, row in enumerate(rows):
        numbers, words = _tally(row, numeric, spelling)
        wide = len(row.filled) >= width - 1
        if row.filled[-1].endswith("="):  # MATLAB's name for what follows
            continue
        if words > numbers:
            if wide:
                headers.append(index)
                first = len(rows)
        elif wide and numbers and _has_numbers_for_labels(row, rows[index + 1 :], spelling):
            headers, first = [index], index + 1
            break
        elif len(row.cells) >= width or all(spelling.number(c) is not None for c in row.filled):
            is_title = not (numbers or headers) and not all(map(is_missing, row.cells))
            first = first if is_title else min(first, index)
            if 2 * numbers > len(numeric):
                break
    first = min(first, headers[-1] + 1) if headers else first
    # A row of dashes is one of zeros, unless it has no label where the others have. And pandas
    # prints the name of the labels on a line by itself.
    if headers and len(numeric) < width and first < len(rows):
        first += all(map(is_blank, rows[first].cells)) or len(rows[first].cells) == 1 < width - 1
    body = rows[first:]
    line = body[0].line if body else float("inf")
    if not headers:
        return Layout(None, line, usual_width(body), tuple(rows[:first]))
    labels = {cell.lower() for row in body for cell in row.cells}

    def merit(index: int) -> tuple[int, int, int]:
        cells = {cell.lower() for cell in rows[index].cells if cell and not _UNIT.fullmatch(cell)}
        return len(cells & labels), len(cells), index

    header = rows[max(headers, key=merit)]
    names = _names(header, body, spelling)
    if len(names) < usual_width(body):  # no header for this table, but a title
        return Layout(None, line, usual_width(body), tuple(rows[:first]))
    return Layout(names, line, len(names), tuple(row for row in rows[:first] if row is not header))
