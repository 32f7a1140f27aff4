"""The cells of a table: how a line splits into them, and which number each one spells."""

import csv
import re
import unicodedata
from dataclasses import dataclass

BLANKS = " "  # the delimiter that stands for any run of spaces and tabs
COMMENT_MARKS = ("#", "%", "//", "```")

_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "-", ".", "?"}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("\ufeff\u200b\x1a"))
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")
# Marks that can only separate thousands: spaces, apostrophes, two of a kind, or both kinds.
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?P<mark>[ ',.])\d{3}(?:(?P=mark)\d{3})*)([.,]\d+)?")
ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """A cell without padding, invisible characters or typographic forms."""
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] in "'\"" else cell


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is empty, or a usual mark for a missing value."""
    return cell.lower() in _MISSING


def uncommented(line: str) -> str | None:
    """The text of a comment line; None if it is not one."""
    text = line.strip().lstrip('"\ufeff')
    if not text.startswith(COMMENT_MARKS) or text[:4].upper() == "#N/A":
        return None
    # A spreadsheet's own errors, such as #DIV/0! and #NAME?, are cells and must not vanish.
    return None if re.match(r"#[A-Z/0]+[!?](?:$|[,;\t])", text) else text.lstrip("#%/").strip()


@dataclass(frozen=True)
class Dialect:
    """How a file writes its cells."""

    delimiter: str
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        """The tidy cells of a line, less any empty ones at its end; none for a comment."""
        if uncommented(line) is not None:
            return []
        if '"' in line:
            text = line.strip().replace("\t", " ") if self.delimiter == BLANKS else line
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.delimiter == BLANKS else self.delimiter)
        cells = list(map(tidy, cells))
        if cells == [""] and '"' in line:  # how pandas writes a gap in a lone column
            return ["NA"]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """The number in a tidy cell; None if it has none, or could be read in two ways."""
        if _PLAIN.fullmatch(cell):
            return float(cell.lower().replace("d", "e"))
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        grouped = _GROUPED.fullmatch(cell)
        if grouped and not ONE_GROUP.fullmatch(cell):
            mark, fraction = grouped["mark"], grouped[3] or ".0"
            if not (grouped[3] and fraction[0] == mark):
                return float(f"{grouped[1].replace(mark, '')}.{fraction[1:]}")
        if _PLAIN.fullmatch(pointed := cell.replace(",", ".", 1)) and (
            self.decimal_comma or not ONE_GROUP.fullmatch(cell)
        ):
            return self.number(pointed)
        return None
