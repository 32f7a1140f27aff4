"""Matrices as NumPy, MATLAB and R print them, which people copy from a console."""

import re
from collections.abc import Iterator

from qsd.errors import InputError
from qsd.io.source import Source
from qsd.tables.cells import untypeset
from qsd.tables.gather import row_of
from qsd.tables.layout import Row
from qsd.tables.text import uncommented

_LITERAL = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]*(?:array|matrix|tensor)\(\s*)?(?=\[)")
_AFTER_LITERAL = re.compile(r"\s*(?:,\s*\w+=[^\[\]]*)?\)?\s*;?\s*")
_R_INDEX = re.compile(r"\[(?:,\d+|\d+,)\]")
_R_CHATTER = re.compile(r">( |$)|\d+ x \d+ (sparse )?Matrix of class")
_ELISION = re.compile(r"\.\.\.|…|⋮|omitted \d+ rows|max\.print")
_MATLAB_SCALE = re.compile(r"(?m)^\s*1\.0e[+-]\d+\s*\*\s*$")
_MATLAB_BLOCK = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")


def _lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines without comments, unless all are behind the mark of a notebook's output."""
    lines = [(n, x) for n, x in enumerate(text.split("\n"), 1) if x.strip() and x[:3] != "```"]
    if all(re.match(r"(##|#>) ", line) for _, line in lines):
        return [(number, line[3:]) for number, line in lines]
    return [(n, x) for n, x in lines if uncommented(x) is None and not _R_CHATTER.match(x)]


def _literal_rows(source: Source, text: str) -> Iterator[Row]:
    """[[a b] [c d]], with or without commas, or MATLAB's [a b; c d]."""
    inside, _, after = text[1:].rpartition("]")
    nested = "[" in inside
    between = re.sub(r"\[[^\[\]]*\]", "", inside) if nested else ""
    if not _AFTER_LITERAL.fullmatch(after) or between.strip(", \t\n"):
        raise InputError(f"{source.name} is not one matrix in brackets, with a row to each pair.")
    line = done = 0
    for row in re.finditer(r"\[([^\[\]]*)\]" if nested else r"([^;\n]+)", inside):
        line, done = line + inside.count("\n", done, row.start()), row.start()
        yield row_of(line, row[1].replace(",", " ").split())


def _blocks(lines: list[tuple[int, str]]) -> list[list[Row]] | None:
    """The parts of a wide matrix that was printed a few columns at a time."""
    rows = [row_of(number, line.removesuffix("\\").split()) for number, line in lines]
    starts = [i + 1 for i, (_, line) in enumerate(lines) if _MATLAB_BLOCK.fullmatch(line)]
    if starts:
        ends = [start - 1 for start in starts[1:]] + [len(rows)]
        return [rows[start:end] for start, end in zip(starts, ends, strict=True)]
    if all(_R_INDEX.match(row.cells[0]) and row.cells[0][1] != "," for row in rows if row.cells):
        return [rows]
    # R and pandas indent each part's header, and repeat the labels of the rows.
    starts = [i for i, (_, line) in enumerate(lines) if line[0] in " \t" and line.strip()[0] != "["]
    starts += [i for i, (_, line) in enumerate(lines) if line.lstrip().startswith("[,")]
    parts = [rows[a:b] for a, b in zip(sorted(starts), [*sorted(starts)[1:], None], strict=False)]
    sides = {tuple(row.cells[0] for row in part[1:]) for part in parts}
    is_indexed = any(_R_INDEX.search(line) for _, line in lines[:3])
    is_headed = all(len(p) > 1 and len(p[0].cells) == len(p[1].cells) - 1 for p in parts)
    if len(sides) != 1 or not is_headed or not (len(parts) > 1 or is_indexed):
        return None
    return [
        [Row(row.line, ([""] * (not i) + row.cells)[bool(number) :]) for i, row in enumerate(part)]
        for number, part in enumerate(parts)
    ]


def printed_rows(source: Source, text: str) -> list[Row] | None:
    """The rows of a printed matrix; None if the text is an ordinary table."""
    if _MATLAB_SCALE.search(text):
        raise InputError(
            f"{source.name} is MATLAB's display, with a common factor and few digits. Save the "
            "matrix with writematrix or save."
        )
    if not (lines := _lines(untypeset(text))):
        return None
    joined = "\n".join(line for _, line in lines)
    literal = _LITERAL.match(joined)
    if literal and joined.count("[") == 1:  # MATLAB's continuations and comments
        joined = re.sub(r"\.\.\..*\n|%.*", " ", joined)
    if literal and not _R_INDEX.match(joined, literal.end()) and joined.rstrip()[-1] in "]);":
        rows = list(_literal_rows(source, joined[literal.end() :]))
        rows = [row._replace(line=lines[row.line][0]) for row in rows if row.cells]
    elif parts := _blocks(lines):
        if len(set(map(len, parts))) > 1:
            raise InputError(f"{source.name} is printed in parts with different numbers of rows.")
        rows = [
            Row(pieces[0].line, [cell for piece in pieces for cell in piece.cells])
            for pieces in zip(*parts, strict=True)
        ]
    else:
        return None
    if _ELISION.search(joined):
        raise InputError(f"{source.name} was printed with some entries left out. Save it whole.")
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"{source.name}, line {row.line} has {len(row.cells)} cells, but the first row has "
                f"{len(rows[0].cells)}."
            )
    source.reading.note("a printed matrix")
    return _without_indices(rows)


def _without_indices(rows: list[Row]) -> list[Row]:
    """R's [,1] and [1,] are no labels."""
    if rows and _R_INDEX.fullmatch(rows[-1].cells[0]):
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    return rows[1:] if rows and _R_INDEX.fullmatch(rows[0].cells[-1]) else rows
