"""Finding, from the first lines of a table, its delimiter, its header and its first row."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qsd.io.table_cells import BLANKS, Dialect, is_missing, uncommented

# Tabs and semicolons come first because commas can then be decimal marks.
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
_WHOLE_LINE = Dialect(";", decimal_comma=True)


class Layout(NamedTuple):
    """The shape of a text table."""

    dialect: Dialect
    names: tuple[str, ...] | None
    first: int  # the index of the first line after the header
    width: int
    skipped: tuple[int, ...] = ()  # the indices of lines taken for titles


def _usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest width among the later rows, where titles cannot be; the wider if tied."""
    widths = Counter(map(len, rows[len(rows) // 2 :]))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _dialects(lines: Sequence[str]) -> list[Dialect]:
    """The ways to split the lines that give several columns, likeliest first, then one column."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's own hint
        return [Dialect(declared[1], decimal_comma=declared[1] != ",")]
    found = []
    for delimiter in _DELIMITERS:
        dialect = Dialect(delimiter, decimal_comma=delimiter != ",")
        rows = [cells for cells in map(dialect.split, lines) if cells]
        if _usual_width(rows) > 1:
            found.append(dialect)
    trailing = [mark for mark in ",\t" if any(line.rstrip("\n").endswith(mark) for line in lines)]
    return [*found, *(Dialect(mark, mark != ",") for mark in trailing), _WHOLE_LINE]


def _header_cells(dialect: Dialect, line: str) -> list[str]:
    """A line as a header, which NumPy and MATLAB put behind a comment mark."""
    text = uncommented(line)
    return dialect.split(line if text is None else text)


def _named(lines: Sequence[str], is_header: Callable[[list[str]], bool]) -> Layout | None:
    """The layout around a header that the caller recognises, if there is one."""
    plain = [Dialect(mark, mark != ",") for mark in _DELIMITERS]
    candidates: list[tuple[tuple[bool, bool, int], Layout]] = []
    for dialect in dict.fromkeys([*_dialects(lines), *plain]):
        rows = list(map(dialect.split, lines))
        for index, line in enumerate(lines):
            names = _header_cells(dialect, line)
            if not names or not is_header(names):
                continue
            units = any(map(_are_units, rows[index + 1 : index + 2]))
            body = [cells for cells in rows[index + 1 + units :] if cells]
            width = _usual_width(body)
            # R leaves the row names without a heading, and so may a blank one among blanks.
            if width == len(names) + 1 and _counts_rows(dialect, body):
                names = ["", *names]
            leads = bool(body) and any(dialect.number(cell) is not None for cell in body[0])
            fits = width == len(names) and any(
                dialect.number(cell) is not None for cells in body for cell in cells
            )
            layout = Layout(dialect, tuple(names), index + 1 + units, len(names))
            candidates.append(((fits, bool(rows[index]), -index if leads else -len(lines)), layout))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _are_units(cells: list[str]) -> bool:
    """Whether a row holds nothing but words in brackets."""
    return bool(cells) and all(re.fullmatch(r"|[(\[]\D+[)\]]", cell) for cell in cells)


def _counts_rows(dialect: Dialect, body: Sequence[list[str]]) -> bool:
    """Whether the first column looks like row names, and not like the whole part of 12,5."""
    labels = [cells[0] for cells in body]
    if dialect.delimiter != "," or any(dialect.number(label) is None for label in labels):
        return len(set(labels)) == len(labels)
    return labels[0] in ("0", "1") and labels == [
        str(int(labels[0]) + i) for i in range(len(labels))
    ]


def find_layout(lines: Sequence[str], is_header: Callable[[list[str]], bool] | None) -> Layout:
    """Read the layout from the first lines of a file.

    Failing a header that `is_header` recognises, the rows begin at the first line that has
    numbers where later lines do, and a line of the same width just above is the header.
    """
    if is_header and (layout := _named(lines, is_header)):
        return layout
    dialect = _dialects(lines)[0]
    rows = {index: cells for index, cells in enumerate(map(dialect.split, lines)) if cells}
    later = list(rows.values())[len(rows) // 2 :]
    width = _usual_width(list(rows.values()))
    numeric = [
        column
        for column in range(width)
        if any(len(cells) > column and dialect.number(cells[column]) is not None for cells in later)
    ]

    def holds_data(cells: list[str]) -> bool:
        values = [cells[column] for column in numeric if column < len(cells)]
        numbers = sum(dialect.number(cell) is not None for cell in values)
        if len(cells) != width:
            return numbers == len(cells)
        return 2 * numbers > len(values) or all(map(is_missing, values))

    order = list(rows)
    first = next((index for index in order if holds_data(rows[index])), len(lines))
    following = [rows[index] for index in order if index > first]
    if following and (
        (not rows[first][0] and all(cells[0] for cells in following))  # labels that are numbers
        or (len(rows[first]) == width - 1 and _counts_rows(dialect, following) and width > 2)
    ):
        first = order[order.index(first) + 1]
    above = [index for index in order if index < first]
    if above and len(names := rows[above[-1]]) in (width, width - 1):
        padded = ("",) * (width - len(names)) + tuple(names)
        return Layout(dialect, padded, above[-1] + 1, width, tuple(above[:-1]))
    return Layout(dialect, None, first, width, tuple(above))
