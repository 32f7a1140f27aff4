"""Numbers as text, showing only the digits that hold."""

import html
import math
import sys
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

LN10 = math.log(10)
_MOST_DIGITS = 13
# An error above this is shown beside its value, which would otherwise keep too few digits.
_COARSE = 1e-5
_IN_ASCII = {
    "−": "-",
    "≈": "~",
    "≥": ">=",
    "≤": "<=",
    "±": "+/-",
    "×": "x",
    "…": "...",
    "λ": "lambda",
    "∂": "d",
}


def digits_that_hold(rel_error: float) -> int:
    """Significant digits whose last is off by about one at most."""
    if rel_error <= 0:
        return _MOST_DIGITS
    return max(1, min(_MOST_DIGITS, math.floor(-math.log10(min(rel_error, 1.0)))))


def from_log10(log10_value: float, rel_error: float) -> str:
    """Write 10**log10_value in ordinary or scientific form, whether or not a float holds it."""
    if not math.isfinite(log10_value):
        return "0" if log10_value < 0 else "infinite"
    digits = digits_that_hold(rel_error)
    exponent = math.floor(log10_value)
    mantissa, carry = f"{10 ** (log10_value - exponent):.{digits - 1}e}".split("e")
    exponent += int(carry)
    if -4 <= exponent < min(digits, 6):
        return f"{float(mantissa) * 10.0**exponent:.{digits - 1 - exponent}f}"
    return f"{mantissa}e{exponent}"


def rounded(value: float, rel_error: float) -> str:
    """Write a value to the digits that its relative error allows."""
    sign = "-" if value < 0 else ""
    return sign + from_log10(math.log10(abs(value)), rel_error) if value else "0"


def with_error(log10_value: float, rel_error: float) -> str:
    """As `from_log10`, but a coarse value is written like 39.22 ± 0.03."""
    if not (_COARSE < rel_error < math.inf and math.isfinite(log10_value)):
        return from_log10(log10_value, rel_error)
    exponent = 0 if -3 <= log10_value < 4 else math.floor(log10_value)
    value = 10 ** (log10_value - exponent)
    places = max(0, -math.floor(math.log10(value * min(rel_error, 0.2) / 2)))
    error = math.ceil(
        value * rel_error * 10**places + abs(value - round(value, places)) * 10**places
    )
    text = f"{value:.{places}f} ± {error / 10**places:.{places}f}"
    return f"({text})e{exponent}" if exponent else text


def plus_minus(value: float, error: float) -> str:
    """A signed value to the digits that hold, with its absolute error."""
    if not math.isfinite(value + error):
        return "unknown"
    if abs(value) <= error or not error:
        return f"0 ± {rounded_up(error)}" if error else f"{value:.12g}"
    place = math.floor(math.log10(error)) - math.floor(math.log10(abs(value)))
    return f"{rounded(value, 0.9 * 10.0 ** (place - 1))} ± {rounded_up(error)}"


def interval(value: float, low: float, high: float) -> str:
    """A value and its interval, to about a tenth of the distance to the nearer end."""
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    place = min(gaps, default=abs(value) / 100 or 1) / 10

    def text(x: float) -> str:
        if math.isinf(x):
            return "unbounded"
        whole = 0.9 / abs(x) / 10 if 1 < abs(x) < 1e5 else 1  # so that 260 is not 2.6e2
        return rounded(x, min(place / abs(x) / 3, whole, 0.009)) if x else "0"

    return f"{text(value)} ({text(low)} to {text(high)})"


def lifetime_interval(*log10_times: float) -> list[str]:
    """Times, to the digits that tell them apart."""
    finite = [value for value in log10_times if math.isfinite(value)]
    error = min(LN10 * (max(finite) - min(finite)) / 30 or 1, 0.009)
    return ["unbounded" if value == math.inf else from_log10(value, error) for value in log10_times]


def listing(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def power_of_ten(log10_value: float) -> float:
    """Return 10**log10_value; infinity past the range of a float."""
    try:
        return float(10.0 ** float(log10_value))
    except OverflowError:
        return math.inf


def rounded_up(error: float) -> str:
    """Write an error with one digit, never understating it."""
    if not 0 < error < math.inf:
        return f"{error:g}"
    place = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(error / place) * place:.0e}".replace("e-0", "e-").replace("e+0", "e")


def _spelled(character: str) -> str:
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    kind, _, letter = unicodedata.name(character, "").rpartition(" ")
    if kind.startswith("GREEK"):
        return letter.lower() if "SMALL" in kind else letter.title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()


def printable(text: str, encoding: str | None = None) -> str:
    """The text, with whatever standard output cannot encode spelled out: a code page has no τ."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {c for c in set(text) if not c.isascii() and not c.encode(encoding, "ignore")}
    return text.translate({ord(character): _spelled(character) for character in lacking})


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    """Labelled lines, with their texts in one column."""
    rows = [(printable(label), printable(text)) for label, text in rows]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def html_table(rows: Sequence[tuple[str, str]]) -> str:
    """The same lines for a notebook."""
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (cell("th", html.escape(label)) + cell("td", html.escape(text)) for label, text in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


class Summarised(ABC):
    """A result that shows itself as labelled lines, in a terminal or a notebook."""

    @abstractmethod
    def _rows(self) -> Iterable[tuple[str, str]]: ...

    def __repr__(self) -> str:
        return aligned(list(self._rows()))

    def _repr_html_(self) -> str:
        return html_table(list(self._rows()))
