"""The names of states: matching those of rows with those of columns, and finding one."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from numbers import Real

from qsd.checks import count
from qsd.errors import InputError
from qsd.tables.cells import USUAL, tidy
from qsd.tables.reading import listed

AS_LABEL = "label:"


def as_number(label: str) -> str:
    """One spelling for 1, 1.0 and 1e0."""
    return f"{float(label):.15g}" if USUAL.fullmatch(label) else label


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", as_number(tidy(label))).casefold()


def _without_direction(label: str) -> str:
    return re.sub(r"[\s_]+", " ", re.sub(r"^(from|to)[\s_.:-]+", "", _folded(label)))


def _as_in_r(label: str) -> str:
    """What R makes of a heading: X1 for 1, and Caa.C for Caa-C."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.\D", label) else f"X{label}")


# Ever looser ways to tell that a row and a column have the same label.
_SAME: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (as_number, as_number),
    (_as_in_r, str),
    (str, _as_in_r),
    (_folded, _folded),
    (_without_direction, _without_direction),
)


def matched(rows: Sequence[str], columns: Sequence[str]) -> dict[int, int]:
    """The column of each row that has one with its label."""
    pairs: dict[int, int] = {}
    for of_row, of_column in _SAME:
        taken = set(pairs.values())
        left = {i: of_row(label) for i, label in enumerate(rows) if i not in pairs}
        right = {j: of_column(label) for j, label in enumerate(columns) if j not in taken}
        uses = Counter(left.values()), Counter(right.values())
        place = {key: j for j, key in right.items()}
        pairs |= {i: place[key] for i, key in left.items() if uses[0][key] == uses[1][key] == 1}
    return pairs


def are_placeholders(labels: Sequence[str]) -> bool:
    """Whether they only count, as V1, V2, … and 0, 1, … do."""
    first = re.fullmatch(r"(|V|X|X\.|Var|col|column ?_?|Unnamed: )([01])", labels[0], re.I)
    return first is not None and all(
        label == f"{first[1]}{int(first[2]) + place}" for place, label in enumerate(labels)
    )


def look_alike(labels: Sequence[str]) -> list[str]:
    """Labels that differ only in case or a last full stop, as slips of typing do."""
    keys = [_folded(label).rstrip(".") for label in labels]
    uses = Counter(keys)
    return [label for label, key in zip(labels, keys, strict=True) if uses[key] > 1]


class Names:
    """The states of a chain, by label or by number from 0."""

    def __init__(self, labels: Sequence[str] | None, size: int) -> None:
        self.labels, self._size = None if labels is None else tuple(map(str, labels)), size
        if self.labels is not None and not len(set(self.labels)) == len(self.labels) == size:
            raise InputError(f"The chain needs {size} different labels, one for each state.")

    def __call__(self, state: int) -> str:
        """A state's number, and its label if that says more."""
        label = self.labels[state] if self.labels else str(state)
        return f"{state}" + (f" ({label[:60]!r})" if label != str(state) else "")

    def several(self, states: Sequence[int]) -> str:
        """The first few of some states."""
        if self.labels is None:
            return f"{listed(map(int, states))} (from 0)"
        return listed(self.labels[state] for state in states)

    def find(self, state: int | str, role: str) -> int:
        """The number of the state that a user gave as a start or a target."""
        if isinstance(state, str):
            return self._labelled(state)
        try:
            return count(
                f"The {role}, which as a number counts states from 0,", state, 0, self._size - 1
            )
        except InputError as error:
            raise InputError(f"{error} {self.rival(state, role) or ''}".strip()) from None

    def rival(self, state: int | str, role: str) -> str | None:
        """A warning if a number is also the label of another state."""
        if not (self.labels and isinstance(state, Real)):
            return None
        label = f"{float(state):.15g}"
        if label not in self.labels or self.labels.index(label) == state:
            return None
        return (
            f"The {role} {label} counts states from 0, and is not the state labelled {label!r}. "
            f"For that one give --{role} {AS_LABEL}{label}, or a string in Python."
        )

    def _labelled(self, text: str) -> int:
        labels = self.labels or ()
        for wanted in text, text.removeprefix(AS_LABEL):
            if wanted in labels:
                return labels.index(wanted)
        wanted = _folded(wanted)
        if len(close := [i for i, label in enumerate(labels) if _folded(label) == wanted]) == 1:
            return close[0]
        near = difflib.get_close_matches(text, labels[:10_000]) or labels
        known = f"the labels include {listed(near)}" if labels else "the states have no labels"
        raise InputError(f"No state is labelled {text!r}; {known}. Or give its number, from 0.")
