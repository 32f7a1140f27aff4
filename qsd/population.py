"""What every verb needs to know of a model, be it the paper's `Model` or a user's `Process`.

How each kind is solved is in `qsd.methods`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self

from qsd.errors import InputError

State = tuple[int, ...]
# As users give it: counts in order, or some of them by name.
Start = Sequence[int] | Mapping[str, int] | int
# A threshold: on the sum of the counts, or on some of them by name.
Below = int | Mapping[str, int] | None
# In the place of a start, this asks for a draw from the QSD.
QSD = "qsd"


class Population(ABC):
    """Named counts that change at random until the process ends."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_dict(cls, parameters: Mapping[str, Any]) -> Self: ...

    @abstractmethod
    def replace(self, **changes: Any) -> Self: ...

    @property
    @abstractmethod
    def _counts(self) -> tuple[str, ...]:
        """The names of the counts."""

    @property
    def _columns(self) -> tuple[str, ...]:
        """Their headings in tables."""
        return self._counts

    @property
    def _labels(self) -> tuple[str, ...]:
        """And in pictures."""
        return self._counts

    @property
    def _continuous(self) -> bool:
        """Whether time is continuous, and not counted in generations."""
        return False

    @property
    def _unit(self) -> str:
        return "units of time" if self._continuous else "generations"

    @property
    def _groups(self) -> dict[str, list[int]]:
        """The sums that have a marginal: each count, and the size N if that name is free."""
        groups = {name: [index] for index, name in enumerate(self._counts)}
        return groups | {"N": groups.get("N", list(range(len(groups))))}

    @abstractmethod
    def _size(self) -> str:
        """The parameter that a fit varies."""

    @abstractmethod
    def _variables(self) -> dict[str, Any]:
        """The parameters that can be given a number, with their present values."""

    @abstractmethod
    def _changed(self, values: Mapping[str, float]) -> dict[str, Any]:
        """`to_dict` with some of those changed. It need not make a valid model."""

    def _with(self, values: Mapping[str, float]) -> Self:
        """The model with those changes."""
        return self.from_dict(self._changed(values))

    def _numbers(self) -> dict[str, float]:
        """The parameters that are numbers, each once."""
        return {name: v for name, v in self._variables().items() if isinstance(v, float)}

    def _in_law(self) -> dict[str, float]:
        """Those on which a step depends, and not only the start or the end."""
        return self._numbers()

    def _named(self, names: object) -> dict[str, float]:
        """The present values of the parameters that a user names."""
        listed = [n.strip() for n in names.split(",")] if isinstance(names, str) else names
        if not isinstance(listed, Iterable) or not (listed := list(listed)):
            raise InputError(f"Name some of the parameters {', '.join(self._numbers())}.")
        values = {n: v for n, v in self._variables().items() if isinstance(v, float)}
        for name in listed:
            if not isinstance(name, str) or name not in values:
                known = ", ".join(values) or "none"
                raise InputError(f"This model has no number called {name!r:.60}. It has {known}.")
        return {name: values[name] for name in listed}

    def _stride(self, name: str) -> int | None:
        """If a whole parameter moves a start that is not forgotten, a step that does so evenly."""
        return None

    @abstractmethod
    def _state(self, start: object) -> State:
        """A user's start, checked. None stands for the model's own."""

    def _begin(self, start: object) -> State | str:
        """The same, or "qsd"."""
        return QSD if is_qsd(start) else self._state(start)

    def _under(self, below: int | Mapping[str, int]) -> str:
        """A threshold as a formula."""
        sizes = below if isinstance(below, Mapping) else {" + ".join(self._counts): below}
        return " or ".join(f"{name} < {size}" for name, size in sizes.items())

    def _is_under(self, below: int | Mapping[str, int], counts: Any) -> Any:
        """Whether that holds, for a number or an array of each count."""
        if not isinstance(below, Mapping):
            return sum(counts) < below
        return sum(counts[self._counts.index(name)] < size for name, size in below.items()) > 0

    def _place(self, state: State) -> str:
        """A state in a few words."""
        return ", ".join(f"{name} = {n}" for name, n in zip(self._counts, state, strict=True))

    @abstractmethod
    def _headline(self, without: Collection[str] = ()) -> str:
        """The model in one line of text, `without` the parameters that were replaced."""


def is_qsd(start: object) -> bool:
    """Whether a user's start spells `QSD`."""
    return isinstance(start, str) and start.strip().lower() == QSD


def checked_population(model: object) -> Population:
    """Return `model`, if it is one."""
    if not isinstance(model, Population):
        raise InputError(
            f"Expected a qsd.Model or a qsd.Process, such as qsd.preset('fig4'), not {model!r}."
        )
    return model


def each_value(description: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """A model's `to_dict`, with `change` applied to the values in it and in its tables."""
    return {
        key: each_value(value, change) if isinstance(value, Mapping) else change(value)
        for key, value in description.items()
    }


def shown(value: Any) -> Any:
    """A Python function by its name, and anything else as it is."""
    if isinstance(value, list):
        return list(map(shown, value))
    if callable(value):
        return f"<function {getattr(value, '__name__', type(value).__name__)}>"
    return value


def describe(model: Population) -> dict[str, Any]:
    """The model as plain data."""
    return each_value(model.to_dict(), shown)


def has_functions(part: object) -> bool:
    """Whether a model's `to_dict`, or a part of it, has Python code, which no file can hold."""
    if isinstance(part, Mapping):
        part = list(part.values())
    return any(map(has_functions, part)) if isinstance(part, list) else callable(part)


def is_process(description: Mapping[str, Any]) -> bool:
    """Whether these are the keys of a process, and not of the paper's model."""
    return any(key in description for key in ("start", "events", "next"))
