"""The names of a process, and their values in any state."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from qsd.arrays import Floats
from qsd.checks import number
from qsd.errors import InputError
from qsd.process.formula import NAME, RESERVED, Formula
from qsd.process.function import Function
from qsd.process.rounding import Number, rounded

Term: TypeAlias = Formula | Function

MOST_COUNTS, MOST_ENTRIES, _LONGEST_NAME = 32, 500, 50


def checked_table(name: str, table: object) -> dict[str, Any]:
    """One of the tables of a process, checked for its form."""
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise InputError(f"{name} must be a table of names and values, not {table!r:.60}.")
    if len(table) > MOST_ENTRIES:
        raise InputError(f"{name} has {len(table):,} entries, and may have {MOST_ENTRIES}.")
    return dict(table)


class Scope:
    """Parameters, counts, the variables of the environment, and definitions that use them."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        counts: Collection[str],
        environment: Collection[str],
        define: Mapping[str, Any],
    ) -> None:
        if not 1 <= len(counts) <= MOST_COUNTS:
            raise InputError(f"start must name from 1 to {MOST_COUNTS} counts, as in I = 10.")
        _check_names(parameters=parameters, start=counts, environment=environment, define=define)
        self.counts = tuple(counts)
        self.parameters = {n: number(f"The parameter {n}", v) for n, v in parameters.items()}
        # The counts and variables on which each name depends.
        self.sources: dict[str, set[str]] = {name: set() for name in parameters}
        self.sources |= {name: {name} for name in (*counts, *environment)}
        self._defined: dict[str, Term] = {}
        self.used: set[str] = set()  # by the terms so far
        self._complemented: set[str] = set()  # the names x for which those use 1 − x
        # The largest number in the parameters, or in any formula so far.
        self.scale = max([1.0, *map(abs, self.parameters.values())])
        for name, value in define.items():
            self._defined[name] = term = self.term(value, f"The definition of {name}")
            self.sources[name] = self.sources_of(term)

    def sources_of(self, term: Term) -> set[str]:
        return set().union(*(self.sources[name] for name in term.names))

    def term(
        self, value: Any, role: str, *, using: Collection[str] | None = None, draws: bool = False
    ) -> Term:
        """A formula, a function or a number. `using` limits the counts and variables in it."""
        known = [n for n, own in self.sources.items() if using is None or own <= set(using)]
        if callable(value):
            function = Function(value, role, known, self.counts, draws=draws)
            self.used |= function.names
            return function
        if isinstance(value, Real) and not isinstance(value, bool):
            value = repr(number(role, value))
        if not isinstance(value, str):
            raise InputError(f"{role} must be a formula in quotes, or a number, not {value!r:.60}.")
        formula = Formula(value, role, list(self.sources), draws=draws)
        if barred := sorted(formula.names - set(known)):
            raise InputError(
                f"{role}, {formula.text!r}, cannot use {barred[0]}, which changes as the process "
                "runs."
            )
        self.scale = max([self.scale, *formula.numbers])
        self.used |= formula.names
        waiting = formula.complemented()
        while waiting := waiting - self._complemented:
            self._complemented.add(name := waiting.pop())
            if isinstance(own := self._defined.get(name), Formula):
                waiting |= own.complemented(with_rest=True)
        return formula

    def values(
        self,
        states: Floats | None = None,
        variables: Mapping[str, float] | None = None,
        *,
        with_errors: bool = False,
    ) -> "Values":
        given: dict[str, Any] = {**self.parameters, **(variables or {})}
        given = {name: np.float64(value) for name, value in given.items()}
        counts = {} if states is None else dict(zip(self.counts, states.astype(float), strict=True))
        return Values(given | counts, self._defined, self._complemented, with_errors)

    def constant(self, value: Any, role: str) -> float:
        """The value of a formula in the parameters alone."""
        term, values = self.term(value, role, using=()), self.values()
        with np.errstate(all="ignore"):
            result = float(term(values))
        if not math.isfinite(result):
            raise InputError(f"{role}, {term.text!r}, is {result}.{values.cause(term)}")
        return result

    def place(self, state: Any) -> str:
        """A state in words."""
        pairs = zip(self.counts, state, strict=True)
        return ", ".join(f"{name} = {float(value):.15g}" for name, value in pairs)


class Values(dict[str, Number]):
    """The value of each name. A definition is worked out when it is first needed.

    Those that are `complemented` carry 1 − x. All carry their rounding errors, if `with_errors`.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        defined: Mapping[str, Term],
        complemented: set[str],
        with_errors: bool,
    ) -> None:
        self._error = 0.0 if with_errors else None
        super().__init__({name: Number(value, self._error) for name, value in given.items()})
        self._defined, self._complemented = defined, complemented

    def exact(self, value: float) -> Number:
        return Number(np.float64(value), self._error)

    def inexact(self, value: Any) -> Number:
        """The result of a calculation that cannot be looked into."""
        return Number(value) if self._error is None else rounded(value)

    def _needed(self, names: set[str]) -> list[str]:
        """The definitions behind these names, in order."""
        names = set(names)
        for name, term in reversed(list(self._defined.items())):
            if name in names:
                names |= term.names
        return [name for name in self._defined if name in names]

    def __missing__(self, wanted: str) -> Number:
        for name in self._needed({wanted}):
            if name not in self:
                self[name] = self._defined[name].number(self, with_rest=name in self._complemented)
        return self[wanted]

    def cause(self, term: Term) -> str:
        """Why a term has no value in one state, if the fault lies further back."""
        with np.errstate(all="ignore"):
            for name in self._needed(term.names):
                if not np.isfinite(value := np.ravel(self[name].value)[0]):
                    own = self._defined[name]
                    return f" There {name}, {own.text!r}, is {value}.{own.cause(self)}"
            return term.cause(self)


def _check_names(**tables: Collection[str]) -> None:
    homes: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            if not NAME.fullmatch(name) or name in RESERVED or len(name) > _LONGEST_NAME:
                raise InputError(
                    f"{name[:100]!r}, under {table}, cannot be a name. Begin with a letter, go on "
                    f"with up to {_LONGEST_NAME} letters, digits or _, and avoid the functions' "
                    "names."
                )
            if homes.setdefault(name, table) != table:
                raise InputError(f"{name} is under both {homes[name]} and {table}. Rename one.")
