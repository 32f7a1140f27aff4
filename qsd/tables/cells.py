"""Which number a cell spells. What does not match a form here in full is not a number."""

import math
import re
import unicodedata
from dataclasses import dataclass

# Stands for a number that is not 0, but too small for a float.
LEAST_FLOAT = math.ulp(0.0)

# Stands for a formula that was never calculated.
UNCALCULATED = "#formula with no stored value"
# A spreadsheet's error in any language, as in #DIV/0!, #¿NOMBRE?, #ДЕЛ/0!, #NV and Err:502.
ERROR = re.compile(
    rf"#[¡¿]?[^\W\da-z_][^\sa-z,;|!?]*[!?]|#(?:N/[AD]|N\.A\.|NV|Н/Д)|#?Err:\d+|{UNCALCULATED}"
)

_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_DASHES = {"", "-", "--", "—", "."}
_MISSING = _DASHES | {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "?"}
# Unicode's own compatibility forms would go further, and turn 10³ into 103.
_TYPOGRAPHY = str.maketrans(
    {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a\0")
)
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_FORMS = (
    re.compile(rf"({_DECIMAL})(?:[eEdD]([+-]?\d+))?"),
    re.compile(r"([+-]?\d?\.\d{2,})([+-][1-9]\d\d)"),  # Fortran drops the E before three digits
    re.compile(rf"(?:({_DECIMAL}) ?[×x*·] ?)?10(?:\^([+-]?\d+)|([⁺⁻]?[⁰¹²³⁴-⁹]+))"),
)
# Marks that can only separate thousands: spaces, apostrophes, two of a kind, or both kinds.
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?P<mark>[ ',.])\d{3}(?:(?P=mark)\d{3})*)([.,]\d+)?")
ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A label such as 007 or 2/3 spells a number, but is not that number's usual name.
USUAL = re.compile(r"[+-]?(?:(?:0|[1-9]\d{0,14})(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")


def untypeset(text: str) -> str:
    """Text without invisible characters or typographic forms."""
    return unicodedata.normalize("NFC", _COLOUR.sub("", text)).translate(_TYPOGRAPHY)


def tidy(cell: str) -> str:
    """A cell without those, and without padding or quotes."""
    if not (cell.isascii() and cell.isprintable()):
        cell = re.sub(r"[\t\r\n]+", " ", untypeset(cell))
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] in "'\"" else cell


def is_empty(cell: str) -> bool:
    return not cell


def is_blank(cell: str) -> bool:
    """Whether a tidy cell is empty, or has a dash or a dot for that."""
    return cell in _DASHES


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is blank, or a usual mark for a missing value."""
    return cell.lower() in _MISSING


def is_error(cell: str) -> bool:
    return bool(ERROR.fullmatch(cell))


def is_truth(cell: str) -> bool:
    return cell.lower() in _TRUTH


def heading_key(name: str) -> str:
    """A heading without case, spacing, punctuation or a unit in brackets."""
    bare = re.sub(r"(?<=\S)\s*[(\[][^)\]]{2,}[)\]]$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]", "", bare).lower()


def _decimal(text: str, shift: int = 0) -> float | None:
    """The number times 10**shift, rounded once."""
    for form in _FORMS:
        if found := form.fullmatch(text):
            mantissa, *exponents = found.groups()
            exponent = next(filter(None, exponents), "0").translate(_RAISED)
            if len(exponent) > 9:
                return None
            value = float(f"{mantissa or 1}e{int(exponent) + shift}")
            if value == 0 and mantissa != "0" and (mantissa or "1").strip("+-.0"):
                return math.copysign(LEAST_FLOAT, value)
            return value
    return None


@dataclass(frozen=True)
class Spelling:
    """How a file writes numbers.

    The `entries` of a matrix may be fractions and percentages; other cells may be truth values.
    """

    decimal_comma: bool = False
    entries: bool = False

    def number(self, cell: str) -> float | None:
        """The number in a tidy cell; None if it has none, or could be read in two ways."""
        if (value := _decimal(cell)) is not None:
            return value
        if not self.entries and is_truth(cell):
            return _TRUTH[cell.lower()]
        if self.entries and cell.endswith("%"):
            return _decimal(cell[:-1].rstrip().replace(",", ".", 1), -2)
        if self.entries and (ratio := re.fullmatch(r"([^/]+?) ?/ ?(\d+\.?\d*)", cell)):
            above, below = _decimal(ratio[1]), float(ratio[2])
            return above / below if above is not None and 0 < below < math.inf else None
        if ONE_GROUP.fullmatch(cell):
            return _decimal(cell.replace(",", ".")) if self.decimal_comma else None
        if grouped := _GROUPED.fullmatch(cell):
            mark, fraction = grouped["mark"], grouped[3] or ".0"
            if not (grouped[3] and fraction[0] == mark):
                return float(f"{grouped[1].replace(mark, '')}.{fraction[1:]}")
        return _decimal(cell.replace(",", ".", 1)) if "," in cell else None
