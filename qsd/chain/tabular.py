"""A chain's matrix from a table, which may have labels, totals and blanks, and lack some rows.

Labels decide where there are any, and then the sums of the rows. What neither settles is refused,
or read in the usual way with a warning.
"""

import re
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.chain.edges import edge_roles, given_of_edges
from qsd.chain.given import Form, Given, require_states
from qsd.chain.labels import are_placeholders, as_number, matched
from qsd.errors import InputError
from qsd.tables.cells import USUAL, heading_key, is_blank, is_empty, is_missing
from qsd.tables.reading import Reading, listed
from qsd.tables.table import TOTAL, Table

# A total may miss the sum of rounded entries by this share.
_TOTAL_ROUNDING = 0.02


@dataclass
class _Grid:
    """Numbers, with the labels of their rows and of their columns."""

    values: Floats
    sides: list[str] | None
    heads: list[str] | None

    def turned(self) -> "_Grid":
        return _Grid(self.values.T, self.heads, self.sides)

    def without(self, columns: list[int]) -> "_Grid":
        heads = self.heads and [h for column, h in enumerate(self.heads) if column not in columns]
        return _Grid(np.delete(self.values, columns, axis=1), self.sides, heads)


def given_of_table(table: Table, form: Form, limit: float) -> Given:
    """The matrix, or the list of edges, that a table holds."""
    if roles := edge_roles(table, form):
        return given_of_edges(table, roles, form, limit)
    reading, by_columns = table.reading, form.by == "columns"
    grid, corner = _grid(table, form)
    size = max(grid.values.shape)
    require_states(size, limit, 8.0 * size**2 * bool(grid.heads))
    # A state may be called "all", as it is if the sums are right with it.
    has_all = "all" in map(heading_key, grid.heads or ())
    try:
        if not (has_all and form.fits(grid.values.T if by_columns else grid.values)):
            grid = _without_totals(_without_totals(grid, reading).turned(), reading).turned()
        # From here on, a row is a state that is left.
        matrix, labels, rows = _squared(grid.turned() if by_columns else grid, form, reading)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    no_row = ~np.isin(np.arange(len(matrix)), rows)
    says_from = bool(re.match(r"(?i)from\b", corner)) or bool(no_row.any())
    return Given(
        matrix.T if by_columns else matrix,
        reading,
        labels,
        no_row=no_row,
        is_oriented=says_from and form.by is None,
        underflow=table.underflow,
    )


def _grid(table: Table, form: Form) -> tuple[_Grid, str]:
    """Part the labels from the entries. The second result is the heading over the labels."""
    height, width = table.cells.shape
    heads = list(table.names or ())
    if _begins_with_labels(table) and not (heads and form.by == "columns"):
        heads = [table.text(0, column) for column in range(width)]
        table = table.rows(np.arange(height) > 0)
    columns = _columns_in_use(table, heads)
    side = _label_column(table, heads, columns, form)
    worded = [column for column in columns if column != side and _is_worded(table, column)]
    if heads and side is not None and any(heads[side + 1 :]):  # an index may come before the labels
        worded += [column for column in columns[: columns.index(side)] if not heads[column]]
    if worded and heads and side is not None:
        table.reading.note(f"column {listed(sorted({c + 1 for c in worded}))} not used")
        columns = [column for column in columns if column not in worded]
    columns = [column for column in columns if column != side]
    if not columns:
        raise InputError(f"{table.source} has no column of numbers.")
    corner, heads = heads[side] if heads and side is not None else "", _heads(heads, columns)
    if side is None:
        return _Grid(_entries(table, columns, form), None, heads or None), corner
    table = _without_footnotes(table, side, heads, columns)
    table.refuse_errors(side)
    distinct, codes = table.labels(side, is_empty)
    sides = [distinct[code] for code in codes]
    return _Grid(_entries(table, columns, form), sides, heads or None), corner


def _begins_with_labels(table: Table) -> bool:
    """Whether a square matrix has one row too many, like 0, 1, 2 or 1, 2, dead."""
    first, (height, width) = table.cells[0], table.cells.shape
    numbers = first[~np.isnan(first)]
    is_spare = height == width + 1 and not any(_is_worded(table, c) for c in range(width))
    return (
        is_spare
        and len(numbers) > (table.names is not None)
        and bool(np.all(np.diff(numbers) == 1))
    )


def _heads(heads: list[str], columns: list[int]) -> list[str]:
    own = [heads[column] for column in columns] if heads else []
    return own if any(own) else []


def _is_worded(table: Table, column: int) -> bool:
    """Whether a column is of labels, or of notes with no heading."""
    words = table.says(column, lambda text: not is_missing(text) and not text.startswith("#"))
    is_bare = np.isnan(table.cells[:, column]).all() and not (table.names and table.names[column])
    return bool(words.mean() > 0.5 or (is_bare and words.any()))


def _columns_in_use(table: Table, heads: list[str]) -> list[int]:
    """All but empty margins. Without a header, an empty column may be one of zeros."""
    height, width = table.cells.shape
    empty = [c for c in range(width) if table.says(c, is_blank).all() and not (heads and heads[c])]
    labelled = any(_is_worded(table, column) for column in range(width))
    spare = len(empty) if any(heads) else max(width - labelled - height, 0)
    return sorted({*range(width)} - {*empty[:spare]})


def _label_column(table: Table, heads: list[str], columns: list[int], form: Form) -> int | None:
    """The column of words that best matches the header, or a first column of numbered states."""

    def matches(column: int) -> int:
        own = [table.text(row, column) for row in range(len(table.cells))]
        return len(matched(own, [head for c, head in enumerate(heads) if c != column]))

    if worded := [column for column in columns if _is_worded(table, column)]:
        return max(worded, key=matches)
    first, height = columns[0], len(table.cells)
    values = table.cells[:, columns]
    if len({table.text(row, first) for row in range(height)} - {""}) < height:
        return None
    entries = np.nan_to_num(values.T if form.by == "columns" else values)
    if len(columns) == height and form.fits(entries):
        return None
    if heads and (not heads[first] or matches(first) > max(1, height / 2)):
        return first
    if len(columns) <= height:
        return None
    rest = entries[1:] if form.by == "columns" else entries[:, 1:]
    if np.isnan(values[:, 0]).any() or form.fits(rest) != form.fits(entries):
        return first if form.fits(rest) else None
    counts_up = bool((values[:, 0] % 1 == 0).all() and (np.diff(values[:, 0]) > 0).all())
    if counts_up and (form.normalise or form.fits(entries)):
        table.reading.warn(
            "The first column was taken for labels, though it could be entries. To make sure, give "
            "the rows and the columns the same labels."
        )
    return first if counts_up else None


def _without_footnotes(table: Table, side: int, heads: list[str], columns: list[int]) -> Table:
    """Drop lines such as "Source: …", which have no entry and name no state."""
    bare = np.all([table.says(column, is_empty) for column in columns], axis=0)
    labels = [table.text(row, side) for row in range(len(bare))]
    if heads and not are_placeholders(heads):
        bare[list(matched(labels, heads))] = False
    else:
        bare[: len(columns)] = False
    if not bare.any() or bare.all():
        return table
    table.reading.note(f"{listed(labels[row] for row in np.flatnonzero(bare))} taken for a note")
    return table.rows(~bare)


def _entries(table: Table, columns: list[int], form: Form) -> Floats:
    blank = np.column_stack([table.says(column, is_blank) for column in columns])
    values = np.column_stack([table.numbers(c, blank[:, i]) for i, c in enumerate(columns)])
    values[blank] = 0.0
    if form.normalise and form.kind == "stochastic":
        _check_thousands(table, columns, values)
    if blank.any():
        table.reading.note("blanks taken for zeros")
        if form.normalise or form.kind == "substochastic":  # so no sum would show a gap
            row, column = np.argwhere(blank)[0]
            where = table.cell(row, columns[column]).removeprefix(f"{table.source}, ")
            table.reading.warn(f"Blank cells were taken for zeros, beginning with {where}.")
    return values


def _check_thousands(table: Table, columns: list[int], values: Floats) -> None:
    """Refuse 1,428 among counts: numbers that are whole, but for some that have that form."""
    broken = values % 1 != 0
    if broken.any() and (values[~broken] > 0).any() and values[broken].min() > 1:
        for column in columns:
            table.counts(column, excused=np.ones(len(values), dtype=bool))


def _without_totals(grid: _Grid, reading: Reading) -> _Grid:
    """Drop a column that holds the sum of the others."""
    values = grid.values
    height, width = values.shape
    if grid.heads:
        named = [c for c, head in enumerate(grid.heads) if TOTAL.fullmatch(heading_key(head))]
    else:
        named = [width - 1] * bool(width == height + 1 > 2 and np.allclose(values[:, -1], 1, 0.02))
    for column in named:
        others = np.delete(values, column, axis=1)
        misses = np.abs(others.sum(axis=1) - values[:, column])
        wrong = misses > _TOTAL_ROUNDING * np.abs(others).sum(axis=1)
        # The corner of a row and a column of totals is often left empty.
        wrong[-1] &= not (grid.sides and TOTAL.fullmatch(heading_key(grid.sides[-1])))
        if not wrong.any():
            reading.note("totals left out")
            return grid.without([column])
        states = [*(grid.sides or (grid.heads or [])[:height]), "all"]
        if grid.heads and grid.heads[column] not in states:
            row = int(np.argmax(wrong))
            raise InputError(
                f"{grid.heads[column]!r} gives {values[row, column]:g} for entries that sum to "
                f"{others[row].sum():g}. Mend it or remove it; if it is a state, rename it."
            )
    return grid


def _squared(
    grid: _Grid, form: Form, reading: Reading
) -> tuple[Floats, list[str] | None, list[int]]:
    """The square matrix, its labels, and the states whose rows were given."""
    for labels, word in zip((grid.sides, grid.heads), form.words, strict=True):
        if labels and len(set(map(as_number, labels))) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"More than one {word} is labelled {twice!r}. Each state needs one.")
    pairs = matched(grid.sides, grid.heads) if grid.sides and grid.heads else {}
    if pairs and not _only_count(grid):
        grid = _without_strays(grid, pairs, form, reading)
        labels, rows, columns = _by_label(grid, reading, form.words)
    else:
        labels = _by_position(grid, reading, form.words)
        rows, columns = (list(range(size)) for size in grid.values.shape)
    matrix = np.zeros([len(labels or columns)] * 2)
    matrix[np.ix_(rows, columns)] = grid.values
    return matrix, labels, rows


def _only_count(grid: _Grid) -> bool:
    """Whether the rows merely count, beside columns such as X1, X2, … or 0.0, 0.5, …"""
    sides, heads = grid.sides or [""], grid.heads or [""]
    if len(sides) != len(heads) or not are_placeholders(sides):
        return False
    is_real = all(map(USUAL.fullmatch, heads)) and any(float(head) % 1 for head in heads)
    return is_real or (are_placeholders(heads) and not heads[0].isdigit())


def _without_strays(grid: _Grid, pairs: dict[int, int], form: Form, reading: Reading) -> _Grid:
    """Drop columns such as a sample size, if the rows are right only without them."""
    strays = [column for column in range(grid.values.shape[1]) if column not in pairs.values()]
    if not strays or len(pairs) < len(grid.values) or form.fits(grid.values):
        return grid
    rest = grid.without(strays)
    if not form.fits(rest.values):
        strays = [c for c in strays if np.array_equal(2 * grid.values[:, c], grid.values.sum(1))]
        rest = grid.without(strays)
    if strays:
        reading.warn(
            f"The numbers under {listed((grid.heads or [])[column] for column in strays)} were not "
            "used: that is no state that is left, and they do not fit among the entries."
        )
    return rest


def _by_label(
    grid: _Grid, reading: Reading, words: tuple[str, str]
) -> tuple[list[str] | None, list[int], list[int]]:
    """The labels, and the state of each row and column. The longer list gives the order."""
    sides, heads, values = grid.sides or [], grid.heads or [], grid.values
    pairs, (row_word, column_word) = matched(sides, heads), words
    lone_rows = [row for row in range(len(sides)) if row not in pairs]
    lone_columns = sorted({*range(len(heads))} - {*pairs.values()})
    reading.note("rows and columns matched by label")
    if lone_rows and lone_columns:
        in_order = lone_rows == lone_columns and all(i == j for i, j in pairs.items())
        if not (in_order and all(_may_pair(sides[i], heads[i], values[i], i) for i in lone_rows)):
            raise InputError(
                f"No {column_word} is labelled {listed(sides[row] for row in lone_rows)}, and no "
                f"{row_word} {listed(heads[column] for column in lone_columns)}. If they are the "
                f"same states, spell them alike. If not, add a {column_word} of zeros for each "
                "state that is never entered."
            )
        reading.warn(
            f"The {row_word} {listed(sides[i] for i in lone_rows)} was taken to go with the "
            f"{column_word} {listed(heads[i] for i in lone_rows)}, by its position."
        )
        pairs |= {row: row for row in lone_rows}
    elif lone_rows:
        reading.note(f"{listed(sides[row] for row in lone_rows)} taken as never entered")
    row_of = {column: row for row, column in pairs.items()}
    if len(sides) >= len(heads):
        return sides, list(range(len(sides))), [row_of[column] for column in range(len(heads))]
    labels = [sides[row_of[c]] if c in row_of else head for c, head in enumerate(heads)]
    return labels, [pairs[row] for row in range(len(sides))], list(range(len(heads)))


def _may_pair(side: str, head: str, entries: Floats, place: int) -> bool:
    """Whether one label is short for the other, or the row goes nowhere but to that column."""
    first, second = sorted((side.casefold().rstrip("."), head.casefold().rstrip(".")), key=len)
    return second.startswith(first) or not np.delete(entries, place).any()


def _by_position(grid: _Grid, reading: Reading, words: tuple[str, str]) -> list[str] | None:
    """The labels, if rows and columns come in one order."""
    (height, width), (row_word, column_word) = grid.values.shape, words
    if height > width or (height < width and not grid.heads and 2 * height <= width):
        advice = " If each column is a state that is left, use --by columns."
        raise InputError(
            f"The matrix has {height} {row_word}s and {width} {column_word}s of numbers, so it is "
            "not square, and no labels show which states are missing. Label both alike."
            + (advice if height > width and row_word == "row" else "")
        )
    sides, heads = grid.sides, grid.heads
    if sides and heads and not (are_placeholders(sides) or are_placeholders(heads)):
        reading.warn(
            f"The rows ({listed(sides)}) and the columns ({listed(heads)}) share no label, and "
            "were paired in order."
        )
    if sides or heads:
        reading.note(f"labels from the {row_word if sides else column_word}s")
    if height < width:
        reading.warn(
            f"There are only {height} {row_word}s for {width} states. They were taken for the "
            f"first states, and the rest as absorbing. If not, label the {row_word}s."
        )
    if not sides:
        return heads
    return sides + (heads or [f"state {state}" for state in range(width)])[height:]
