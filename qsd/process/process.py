"""`qsd.Process`."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, Self

import numpy as np

from qsd.checks import count
from qsd.errors import InputError
from qsd.population import Population, State, each_value, shown
from qsd.process.ending import Ending
from qsd.process.events import Events
from qsd.process.formula import suggestion
from qsd.process.generations import Generations
from qsd.process.scope import Scope, checked_table

Part = str | float | Callable[..., Any]

TABLES = ("parameters", "start", "define", "environment", "events", "next")
KEYS = ("size", "ends", *TABLES)
LARGEST_START = 10**15
# A start such as N / 12 is a whole number again after so many steps in N.
_LONGEST_STRIDE = 12


class Process(Population):
    """Your own population: named counts, with events in continuous time or with generations.

    Wherever a formula stands, so may a number or a Python function. A function is given the
    counts, parameters and definitions that it names as its arguments.

    Parameters
    ----------
    start
        Names the counts, and says where each starts. Values are rounded to whole numbers.
    parameters
        Names and numbers.
    define
        Named formulas, each of which may use those before it.
    events
        Arrows and their whole rates, as in ``{"S + I -> 2 I": "beta * S * I / N"}``.
    next
        In place of `events`: each count's law in the next generation, as a sum of independent
        ``poisson(mean)``, ``binomial(n, p)`` and ``negbin(mean, size)``. A function gets those
        three by naming them as arguments too.
    environment
        With `next`: variables that are drawn afresh in each generation and shared by all counts,
        as in ``{"year": {"values": [1.2, 0.5], "chances": [0.9, 0.1]}}``.
    ends
        When the process is over; by default, when every count is 0.
    size
        The parameter that `fit` varies.
    """

    def __init__(
        self,
        *,
        start: Mapping[str, Part],
        parameters: Mapping[str, float] | None = None,
        define: Mapping[str, Part] | None = None,
        events: Mapping[str, Part] | None = None,
        next: Mapping[str, Part] | None = None,
        environment: Mapping[str, Mapping[str, Iterable[Part]]] | None = None,
        ends: str | Callable[..., Any] | None = None,
        size: str | None = None,
    ) -> None:
        given = zip(TABLES, (parameters, start, define, environment, events, next), strict=True)
        tables = {name: checked_table(name, table) for name, table in given}
        tables = each_value(tables, _listed)
        if bool(tables["events"]) == bool(tables["next"]):
            raise InputError("Give either events (continuous time) or next (generations).")
        if tables["events"] and tables["environment"]:
            raise InputError(
                "An environment goes with next. With events, make it a count that switches between "
                "0 and 1, and give a rule for the end that leaves it out."
            )
        scope = Scope(*(tables[name] for name in ("parameters", "start", "environment", "define")))
        if size is not None and (not isinstance(size, str) or size not in scope.parameters):
            advice = suggestion(str(size), scope.parameters)
            raise InputError(f"size is {size!r:.60}, which is not a parameter. {advice}")
        used, ending = set(scope.used), Ending(scope, ends)
        scope.used = used
        self._law: Events | Generations = (
            Events(scope, ending, tables["events"])
            if tables["events"]
            else Generations(scope, ending, tables["next"], tables["environment"])
        )
        self._used = set(scope.used)
        tables["parameters"] = scope.parameters
        parts = {"size": size, "ends": ends, **tables}
        self._parts = {key: part for key, part in parts.items() if part is not None and part != {}}
        starts = [scope.constant(v, f"The start of {name}") for name, v in tables["start"].items()]
        self._start = self._living([math.floor(value + 0.5) for value in starts])

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters, by name."""
        return dict(self._law.scope.parameters)

    @property
    def start(self) -> dict[str, int]:
        """The counts in order, each with the number at which it starts."""
        return dict(zip(self._counts, self._start, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return the parts under the keys of a process file; functions stay functions."""
        return each_value(self._parts, _listed)

    @classmethod
    def from_dict(cls, parameters: Mapping[str, Any]) -> Self:
        """Build a process from the keys of a process file."""
        for key in parameters:
            if key not in KEYS:
                raise InputError(
                    f"A process has no part {key!r}. Its parts are {', '.join(KEYS)}; numbers go "
                    "under parameters."
                )
        parts: dict[str, Any] = {"start": None, **parameters}
        return cls(**parts)

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with other parameters or starting counts: ``process.replace(N=500)``."""
        return self._with(changes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Process):
            return NotImplemented
        return (self._parts, self._counts) == (other._parts, other._counts)

    def __hash__(self) -> int:
        return hash((self._counts, self._start))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        parts = each_value(self._parts, shown).items()
        return f"Process({', '.join(f'{key}={value!r}' for key, value in parts)})"

    @property
    def _counts(self) -> tuple[str, ...]:
        return self._law.scope.counts

    @property
    def _continuous(self) -> bool:
        return self._law.continuous

    def _size(self) -> str:
        if "size" not in self._parts:
            raise InputError(
                'A fit needs to know which parameter to vary. Name it as the size: size = "N".'
            )
        return str(self._parts["size"])

    def _variables(self) -> dict[str, float]:
        return self.parameters

    def _in_law(self) -> dict[str, float]:
        return {name: value for name, value in self.parameters.items() if name in self._used}

    def _changed(self, values: Mapping[str, float]) -> dict[str, Any]:
        return with_values(self.to_dict(), values)

    def _stride(self, name: str) -> int | None:
        value, moves = self.parameters[name], {}
        for step in range(1, 2 * _LONGEST_STRIDE + 1) if value.is_integer() else ():
            with suppress(InputError):
                moves[step] = np.subtract(self._with({name: value + step})._start, self._start)
            if step == 1 and self._law.forgets(np.array(self._start, dtype=float)):
                return None
        if not np.any(list(moves.values())):
            return None
        even = (
            step
            for step, move in moves.items()
            if move.any()
            and all(np.array_equal(moves[n], n // step * move) for n in moves if not n % step)
        )
        return min(next(even, _LONGEST_STRIDE), _LONGEST_STRIDE)

    def _stopped(self, below: int | Mapping[str, int], start: State) -> Self:
        """From this start, and over too once it is under a threshold."""
        parts, rule = self.to_dict(), self._under(below)
        if callable(ends := parts.get("ends")):
            name = "ends"
            while name in self._law.scope.sources:
                name += "_"
            parts["define"], ends = parts.get("define", {}) | {name: ends}, name
        parts["start"] = dict(zip(self._counts, start, strict=True))
        return self.from_dict(parts | {"ends": rule if ends is None else f"({ends}) or {rule}"})

    def _state(self, start: object) -> State:
        if start is None:
            return self._start
        if isinstance(start, Mapping):
            for name in start.keys() - set(self._counts):
                advice = suggestion(str(name), self._counts)
                raise InputError(f"The start has {name}, which is not a count. {advice}")
            start = (self.start | dict(start)).values()
        values = [start] if isinstance(start, Real) else start
        values = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if len(values) != len(self._counts):
            raise InputError(
                f"A start has a number for each of {', '.join(self._counts)}, not {start!r:.60}."
            )
        return self._living(values)

    def _living(self, values: list[Any]) -> State:
        pairs = zip(self._counts, values, strict=True)
        state = tuple(count(f"The start of {name}", v, 0, LARGEST_START) for name, v in pairs)
        law, column = self._law, np.array(state, dtype=float)[:, None]
        if law.ended(column)[0]:
            raise InputError(
                f"The process is over as it starts: {law.ended.term.text!r} holds at "
                f"{law.scope.place(state)}. Start elsewhere, or change the rule for the end."
            )
        law.check(column)
        return state

    def _headline(self, without: Collection[str] = ()) -> str:
        kind = "events" if self._continuous else "generations"
        shown = {name: value for name, value in self.parameters.items() if name not in without}
        values = ", ".join(f"{name} = {value:.12g}" for name, value in shown.items())
        law = f"{kind} of {', '.join(self._counts)}, until {self._law.ended.term.text}"
        return f"{law}; {values}" if values else law


def with_values(description: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """The parts of a process, with some parameters or starting counts changed."""
    tables = {key: checked_table(key, description.get(key)) for key in ("parameters", "start")}
    for name, value in values.items():
        if name not in tables["parameters"] | tables["start"]:
            known = ", ".join(tables["parameters"]) or "none"
            raise InputError(f"This process has no parameter {name}. It has {known}.")
        tables["start" if name in tables["start"] else "parameters"][name] = value
    return {**description, **tables}


def _listed(value: Any) -> Any:
    """A copy of a list or an array, as a list of plain numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(_listed, value)) if isinstance(value, list | tuple | range) else value
