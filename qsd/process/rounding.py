"""Arithmetic that keeps the digits of 1 − x, and bounds those that it loses.

A float cannot tell 1 − e⁻⁴⁰ from 1, yet the difference may be the probability of extinction. So
where a formula needs the complement 1 − x, each operation passes it on by a rule that does not
subtract: −expm1(x) for eˣ, or h/(x + h) for x/(x + h). Other cancellation is bounded by running
error analysis (Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 3.3).
"""

from collections.abc import Callable
from functools import reduce
from operator import and_, or_
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from qsd.process.operations import OPERATIONS, TESTS

EPSILON = float(np.finfo(float).eps)
# An argument is moved by so many times its error, to see the effect clear of rounding.
_MAGNIFIED = 2.0**10
# A power up to this magnifies the rounding of its base too little to matter.
SMALL_POWER = 16
# The one argument at which each of these has a rational value.
_RATIONAL_AT = {"exp": 0.0, "expm1": 0.0, "log1p": 0.0, "log": 1.0}
# Further than this from 1, the complement of a product or a quotient is found by subtracting. It
# loses little, and ties such as 1 − 9/10 < 0.1 are then decided as by any other program.
_NEAR_ONE = 2.0**-10
_WHOLE_UP_TO, _LEAST = 2.0**53, 5e-324
# These give one of their arguments, or its size, and so do not round.
_CHOICES = {"where", "min", "max", "abs", "negative"}
# The multiplier is that of Knuth's Fibonacci hashing.
_RATIONAL, _MIXER = np.uint64(0), np.uint64(0x9E3779B97F4A7C15)


class Number(NamedTuple):
    """A value, in each of some states."""

    value: Any
    error: Any = None  # a bound on its rounding error, if errors are followed
    rest: "Number | None" = None  # 1 − value, if that is better known than by subtracting
    terms: "tuple[Number, ...]" = ()  # if it is a sum whose `rest` was asked for
    # If errors are followed: 0 where it is rational, and else a hash of how it was calculated.
    tag: Any = _RATIONAL


ONE = Number(np.float64(1))


def _is_whole(value: Any) -> Any:
    return (value == np.rint(value)) & (np.abs(value) <= _WHOLE_UP_TO)


def rounded(value: Any, *operands: Any) -> Number:
    """With the error of one rounding. An integer is taken to be exact, if the operands are too."""
    is_exact = reduce(and_, map(_is_whole, (value, *operands)))
    return Number(value, np.where(is_exact, 0.0, EPSILON * np.abs(value) + _LEAST))


def apply(name: str, *arguments: Number) -> Number:
    """One operation, without complements.

    Rational terms that cancel to 0 are meant to, and that 0 is exact. Irrational ones are not.
    """
    values = [argument.value for argument in arguments]
    value = OPERATIONS[name](*values)
    if name in TESTS or all(argument.error is None for argument in arguments):
        return Number(value)
    error = 0.0 if name in _CHOICES else rounded(value, *values).error
    is_irrational = False
    if name in _RATIONAL_AT:
        is_irrational = values[0] != _RATIONAL_AT[name]
        error = is_irrational * (EPSILON * np.abs(value) + _LEAST)
    elif name == "sqrt":
        is_irrational = error != 0
    elif name == "^":
        is_irrational = (error != 0) & ~_is_whole(values[1])
    for place, argument in enumerate(arguments):
        if argument.error is not None and (name, place) != ("where", 0):
            moved = [*values]
            moved[place] = argument.value + _MAGNIFIED * argument.error
            error = error + np.nan_to_num(np.abs(OPERATIONS[name](*moved) - value) / _MAGNIFIED)
    tag = _tag(name, arguments, is_irrational)
    return Number(value, np.where((value != 0) | (tag != 0), error, 0.0), tag=tag)


def _tag(name: str, arguments: tuple[Number, ...], is_irrational: Any) -> Any:
    """That of the result. Terms with the same tag cancel exactly, as in log(K) − log(N) at K."""
    tags = [argument.tag for argument in arguments]
    if name == "where":
        return np.where(arguments[0].value, *tags[1:])
    tag = np.uint64(crc32(name.encode()))
    for argument in arguments:
        tag = (tag ^ argument.tag ^ np.asarray(argument.value, float).view(np.uint64)) * _MIXER
        tag = tag ^ (tag >> np.uint64(32))
    is_irrational = is_irrational | (reduce(or_, tags) != 0)
    if name in ("-", "/"):
        is_irrational = is_irrational & ((tags[0] != tags[1]) | (tags[0] == 0))
    for factor in arguments[: {"*": 2, "/": 1}.get(name, 0)]:  # an exact 0 stays one
        is_irrational = is_irrational & ((factor.value != 0) | (factor.tag != 0))
    return np.where(is_irrational, tag, _RATIONAL)


def relative_error(x: Number) -> Any:
    """At most 1, and 0 if errors are not followed."""
    return 0.0 if x.error is None else x.error / np.maximum(largest(x), _LEAST)


def largest(x: Number) -> Any:
    """Its size, or its error if that is more."""
    return np.abs(x.value) if x.error is None else np.maximum(np.abs(x.value), x.error)


def rest_of(x: Number) -> Number:
    """1 − x."""
    return apply("-", ONE, x) if x.rest is None else x.rest


def _where(test: Any, yes: Number, no: Number) -> Number:
    return apply("where", Number(np.asarray(test, float)), yes, no)


def _minus(x: Number) -> Number:
    """As 0 − x, since −0 would turn the sign of a quotient."""
    return Number(0.0 - x.value, x.error, tag=x.tag)


def _log(x: Number) -> Number:
    rest = rest_of(x)
    return _where(np.abs(rest.value) < 0.5, apply("log1p", _minus(rest)), apply("log", x))


def _power(base: Number, exponent: Number) -> Number:
    """A large exponent would magnify the rounding of a base near 1."""
    near = apply("exp", apply("*", exponent, _log(base)))
    is_near = (np.abs(base.value - 1) < 0.5) & (np.abs(exponent.value) > SMALL_POWER)
    return _where(is_near & ~np.isnan(near.value), near, apply("^", base, exponent))


def _rest_of_sum(x: Number, a: Number, b: Number) -> Number:
    """(1 − a) − b, if a is near 1, unless that cancels as if a + b were meant to be 1."""
    result = rest_of(x)
    for large, small in (b, a), (a, b):
        rest = apply("-", rest_of(large), small)
        is_left = np.abs(rest.value) >= _NEAR_ONE * np.abs(small.value)
        is_near = (large.value == 1) | is_left & (np.abs(large.value - 1) < _NEAR_ONE)
        result = _where(is_near, rest, result)
    return result


def _rest_of_product(x: Number, a: Number, b: Number) -> Number:
    first, second = rest_of(a), apply("*", a, rest_of(b))
    agree = np.sign(first.value) * np.sign(second.value) >= 0
    return _where(agree & (np.abs(x.value - 1) < _NEAR_ONE), apply("+", first, second), rest_of(x))


def _rest_of_quotient(x: Number, a: Number, b: Number) -> Number:
    excess = _where(b.value == 1, apply("-", rest_of(a), rest_of(b)), apply("-", b, a))
    for term, other in zip(b.terms, b.terms[::-1], strict=True):
        excess = _where(term.value == a.value, other, excess)
    return _where(np.abs(x.value - 1) < _NEAR_ONE, apply("/", excess, b), rest_of(x))


def _rest_of_power(x: Number, base: Number, exponent: Number) -> Number:
    near = _minus(apply("expm1", apply("*", exponent, _log(base))))
    return _where(~np.isnan(near.value) & (np.abs(x.value - 1) < 0.5), near, rest_of(x))


# The complement of each operation's result x, from its arguments.
_RESTS: dict[str, Callable[..., Number]] = {
    "+": _rest_of_sum,
    "-": lambda x, a, b: _rest_of_sum(x, a, _minus(b)),
    "*": _rest_of_product,
    "/": _rest_of_quotient,
    "^": _rest_of_power,
    "sqrt": lambda x, a: _rest_of_power(x, a, Number(0.5)),
    "exp": lambda x, a: _minus(apply("expm1", a)),
    "min": lambda x, a, b: apply("max", rest_of(a), rest_of(b)),
    "max": lambda x, a, b: apply("min", rest_of(a), rest_of(b)),
    "where": lambda x, test, a, b: apply("where", test, rest_of(a), rest_of(b)),
}
# The operations whose value is found from complements, and the argument that gives them.
_FROM_RESTS: dict[str, tuple[int, Callable[..., Number]]] = {
    "1 - x": (1, lambda one, x: rest_of(x)._replace(rest=x, terms=())),
    "x - 1": (0, lambda x, one: _minus(rest_of(x))),
    "x ^ y": (0, _power),
    "log": (0, _log),
}


def needs_rest(name: str, place: int, wanted: bool) -> bool:
    """Whether an argument's complement is used, given whether that of the result is `wanted`."""
    if name in _FROM_RESTS:
        return place == _FROM_RESTS[name][0]
    return wanted and name in _RESTS and name != "exp"


def evaluate(name: str, arguments: list[Number], with_rest: bool) -> Number:
    """One operation, and its complement too if that is wanted and has a rule."""
    x = _FROM_RESTS[name][1](*arguments) if name in _FROM_RESTS else apply(name, *arguments)
    if with_rest and (rule := _RESTS.get("^" if name == "x ^ y" else name)):
        return x._replace(rest=rule(x, *arguments), terms=(*arguments,) if name == "+" else ())
    return x
