"""Sums of independent Poisson, binomial and negative binomial counts."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.process.rounding import Number, largest, relative_error, rest_of

POISSON, BINOMIAL, NEGBIN = "poisson", "binomial", "negbin"
# Rounding may leave a number of trials this far from whole.
_NEARLY_WHOLE = 1e-9
# An unbounded draw that matters to an answer is rarely above so many times its mean.
_OUTCOMES = 4


class Draw(NamedTuple):
    """poisson(first), binomial(first, second) or negbin(first, second), in each of some states.

    A binomial has 1 − second as `rest`. `numbers` are those three with their rounding errors.
    """

    kind: str
    first: Any
    second: Any
    rest: Any
    numbers: tuple[Number, ...] = ()

    @property
    def arguments(self) -> tuple[Any, Any, Any]:
        return self.first, self.second, self.rest

    def tidied(self, size: int) -> "Draw":
        first, second, rest = (np.broadcast_to(np.asarray(v, float), size) for v in self.arguments)
        if self.kind == BINOMIAL:
            whole = np.rint(first)
            first = np.where(np.abs(first - whole) <= _NEARLY_WHOLE, whole, first)
            second = np.where(rest == 0, 1.0, second)
            # With no trials, the probability need not make sense.
            second, rest = np.where(first == 0, 0.0, second), np.where(first == 0, 1.0, rest)
        elif self.kind == NEGBIN:
            second = np.where(first == 0, 1.0, second)
        return Draw(self.kind, first, second, rest, self.numbers)

    def at(self, states: Any) -> "Draw":
        """In some of the states, without the rounding errors."""
        return Draw(self.kind, *(values[states] for values in self.arguments))

    def losses(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each argument: its relative error, and the mean and most outcomes that it governs."""
        first, second, rest = self.numbers
        if self.kind == BINOMIAL:
            for own, is_rarer in (second, self.second < 0.5), (rest, self.second >= 0.5):
                yield relative_error(own) * is_rarer, self.first * largest(own), self.first
        else:
            mean = largest(first)
            yield relative_error(first) + relative_error(second), mean, _OUTCOMES * (mean + 1)

    def demands(self) -> Iterator[tuple[Floats, Bools, str, str]]:
        """Each argument, where it is valid, its name, and what it must be."""
        first, second = self.first, self.second
        counted = np.isfinite(first) & (first >= 0)
        if self.kind == BINOMIAL:
            whole = counted & (first == np.rint(first))
            yield first, whole, "number of individuals", "a whole number from 0 up"
            yield second, (second >= 0) & (self.rest >= 0), "chance", "between 0 and 1"
            return
        yield first, counted, "mean", "finite and not negative"
        if self.kind == NEGBIN:
            yield second, np.isfinite(second) & (second > 0), "size", "finite and above 0"

    @property
    def mean(self) -> Floats:
        return np.asarray(self.first * self.second if self.kind == BINOMIAL else self.first)

    @property
    def variance(self) -> Floats:
        if self.kind == BINOMIAL:
            return np.asarray(self.mean * self.rest)
        return self.mean * (1 + self.first / self.second) if self.kind == NEGBIN else self.mean

    @property
    def support(self) -> Floats:
        """The least and the greatest count."""
        if self.kind == BINOMIAL:
            return np.array([self.first * (self.rest == 0), self.first * (self.second > 0)])
        return np.array([0 * self.first, np.where(self.first > 0, np.inf, 0.0)])

    def cumulant(self, tilt: Floats) -> Floats:
        """log E exp(tilt · count); infinite where that mean is."""
        gain = np.expm1(tilt)
        if self.kind == POISSON:
            value = self.first * gain
        elif self.kind == BINOMIAL:
            likely = np.logaddexp(np.log(self.rest), np.log1p(-self.rest) + tilt)
            value = self.first * np.where(self.second > 0.5, likely, np.log1p(self.second * gain))
        else:
            value = -self.second * np.log1p(np.maximum(-self.first / self.second * gain, -1.0))
        return np.where(self.mean > 0, value, 0.0)


class NotASum(TypeError):
    """A draw was used in some other way than by adding it."""


class Draws:
    """What a formula or a function of `next` gives. A plain number in the sum is a sure count."""

    __array_ufunc__ = None  # so that an array leaves its sum with this to `__radd__`

    def __init__(self, *parts: Draw) -> None:
        self.parts = parts

    def __add__(self, other: Any) -> "Draws":
        return Draws(*self.parts, *as_draws(other).parts)

    __radd__ = __add__

    def _refuse(self, *_: Any) -> Any:
        raise NotASum

    __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __neg__ = _refuse


def as_draws(value: Any) -> Draws:
    return value if isinstance(value, Draws) else Draws(draw_of(BINOMIAL, value, 1.0))


def draw_of(kind: str, first: Any, second: Any = 0.0) -> Draw:
    """Each argument is a `Number`, or a plain one."""
    numbers = [own if isinstance(own, Number) else Number(own) for own in (first, second)]
    numbers.append(rest_of(numbers[1]) if kind == BINOMIAL else Number(0.0))
    first, second, rest = (own.value for own in numbers)
    return Draw(kind, first, second, rest, tuple(numbers))


def _drawing(kind: str, *arguments: Any) -> Draws:
    if any(isinstance(argument, Draws) for argument in arguments):
        raise NotASum
    return Draws(draw_of(kind, *arguments))


MAKERS: dict[str, Callable[..., Draws]] = {
    POISSON: lambda mean: _drawing(POISSON, mean),
    BINOMIAL: lambda n, p: _drawing(BINOMIAL, n, p),
    NEGBIN: lambda mean, size: _drawing(NEGBIN, mean, size),
}
