"""How an input was read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

_LISTED, _LONGEST = 6, 40


@dataclass
class Reading:
    """The choices that were made, and a warning for each that could change the answer."""

    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, choice: str) -> None:
        if choice not in self.choices:
            self.choices.append(choice)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def __str__(self) -> str:
        return "; ".join(self.choices)


def listed(items: Iterable[object]) -> str:
    """The first few of some names or numbers. A user's text is quoted, and cut if it is long."""
    first = list(islice(items, _LISTED + 1))
    shown = [repr(item[:_LONGEST]) if isinstance(item, str) else str(item) for item in first]
    return ", ".join(shown[:_LISTED]) + ", …" * (len(first) > _LISTED)
