"""A Python function in the place of a formula."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.population import shown
from qsd.process.draws import MAKERS, POISSON, Draws, NotASum, as_draws, draw_of
from qsd.process.formula import Names, suggestion

# A function that takes whole arrays must match single calls this closely, in so many states.
_AGREEING, _SPOT_CHECKS = 1e-13, 5


class Function:
    """It is given those of the `known` names that it has as arguments, and `counts` as ints.

    It is called with whole arrays if that gives the same, and else state by state. Where it
    raises, its value is NaN.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        role: str,
        known: Collection[str],
        counts: Collection[str],
        *,
        draws: bool = False,
    ) -> None:
        self.text, self.role = shown(function), role
        self._function, self._counts, self._draws = function, counts, draws
        self._kinds: list[str] | None = None
        self._takes_arrays = True
        try:
            arguments = inspect.signature(function).parameters.values()
        except ValueError:
            raise InputError(f"{role}, {self.text}, does not say what it takes.") from None
        self.names: set[str] = set()
        self._makers = {}
        for argument in arguments:
            if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
                raise InputError(f"{role}, {self.text}, must take its arguments by name.")
            if argument.kind is argument.VAR_KEYWORD:
                self.names |= set(known)
            elif argument.name in known:
                self.names.add(argument.name)
            elif draws and argument.name in MAKERS:
                self._makers[argument.name] = MAKERS[argument.name]
            elif argument.default is argument.empty:
                raise InputError(
                    f"{role}, {self.text}, has the unknown argument {argument.name}. "
                    + suggestion(argument.name, known)
                )

    def alternatives(self) -> Iterator[str]:
        yield self.text

    def _numbers(self, arguments: Mapping[str, Any]) -> list[Any]:
        result = self._function(**arguments, **self._makers)
        if not self._draws:
            return [result]
        parts = as_draws(result).parts
        self._kinds = self._kinds or [part.kind for part in parts]
        if self._kinds != [part.kind for part in parts]:
            raise ValueError("it must add up the same kinds of draws in every state")
        return [value for part in parts for value in (part.first, part.second)]

    def _single(self, values: Mapping[str, Any], state: int) -> list[float]:
        picked = {n: values[n][state] if np.ndim(values[n]) else values[n] for n in self.names}
        plain = {n: int(v) if n in self._counts else float(v) for n, v in picked.items()}
        return [np.nan if isinstance(n, complex) else float(n) for n in self._numbers(plain)]

    def _one_by_one(self, values: Mapping[str, Any], states: Collection[int]) -> Floats:
        found = {}
        for place, state in enumerate(states):
            try:
                found[place] = self._single(values, state)
            except NotASum:
                raise
            except OverflowError:
                np.exp(1e9)  # so that NumPy's own flag tells of it
            except Exception:
                continue
        table = np.full(
            (2 * len(self._kinds or [POISSON]) - (not self._draws), len(states)), np.nan
        )
        table[:, list(found)] = np.transpose(list(found.values()))
        return table

    def _together(self, values: Mapping[str, Any], size: int) -> Floats | None:
        with suppress(Exception):
            numbers = self._numbers({name: np.copy(values[name])[()] for name in self.names})
            table = np.array([np.broadcast_to(np.asarray(v, float), size) for v in numbers])
            spots = np.linspace(0, size - 1, _SPOT_CHECKS).astype(int)
            single = self._one_by_one(values, spots.tolist())
            if (np.isclose(table[:, spots], single, _AGREEING, 0) | ~np.isfinite(single)).all():
                return table
        self._takes_arrays = False
        return None

    def __call__(self, values: Names) -> Any:
        """Its value, or its draws."""
        result = self.number(values)
        return result if isinstance(result, Draws) else result.value

    def number(self, names: Names, *, with_rest: bool = False) -> Any:
        """The same as a `Number`. What it loses inside to rounding cannot be seen."""
        values = self._arguments(names)
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        size = shape[0] if shape else 1
        table = self._together(values, size) if self._takes_arrays and size > 1 else None
        table = self._one_by_one(values, range(size)) if table is None else table
        rows = [names.inexact(row) for row in table.reshape(len(table), *shape)]
        if not self._draws:
            return rows[0]
        return Draws(*map(draw_of, self._kinds or [POISSON], rows[::2], rows[1::2]))

    def _arguments(self, names: Names) -> dict[str, Any]:
        return {name: names[name].value for name in self.names}

    def cause(self, names: Names) -> str:
        """What it raises in the first of these states, as a sentence."""
        try:
            self._single(self._arguments(names), 0)
        except Exception as error:
            return f" It failed with {error!r}."
        return ""
