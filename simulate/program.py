"""A user's own process, as a program for the register machine."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .arguments import Floats, Ints, real
from .errors import InputError
from .formulas import ASK, Machine, Sum, translate
from .functions import Oracle, Question

_TABLES = ("parameters", "start", "define", "environment", "events", "next")
_MEMBER = re.compile(r"\s*([0-9]*)\s*\*?\s*([^\W\d]\w*)\s*")


class Code(NamedTuple):
    """What compiled code needs. The first registers are the counts, and then the environment."""

    instructions: Ints
    registers: Floats
    callback: int
    ended: int
    rates: Ints  # the register of each event's; none, with generations
    changes: Ints  # by event and count
    draws: Ints  # rows of a count, a kind of draw, and its two registers
    values: Floats  # by variable of the environment
    chances: Floats  # the same, added up along each row


def is_program(description: Mapping[str, Any]) -> bool:
    return any(key in description for key in ("start", "events", "next"))


class Program:
    """`terms` has the role and the text of each rate, or of each count's law."""

    def __init__(self, parts: Mapping[str, Any]) -> None:
        if unknown := parts.keys() - {*_TABLES, "ends", "size"}:
            raise InputError(f"A process has no part {unknown.pop()!r}.")
        tables = {name: parts.get(name) or {} for name in _TABLES}
        if not all(isinstance(table, Mapping) for table in tables.values()) or not tables["start"]:
            raise InputError(
                f"A process needs a start, and each of {', '.join(_TABLES)} is a table."
            )
        if bool(tables["events"]) == bool(tables["next"] or tables["environment"]):
            raise InputError("Give either events, or next with any environment.")
        self.counts, self.continuous = tuple(tables["start"]), bool(tables["events"])
        self._machine, self.oracle = Machine(), Oracle(self.counts)
        variables = [*self.counts, *tables["environment"]]
        self._names = {name: self._machine.register(changing=True) for name in variables}
        for name, value in tables["parameters"].items():
            self._names[name] = self._machine.register(real(f"The parameter {name}", value))
        for name, part in tables["define"].items():
            self._names[name] = self._number(part, f"The definition of {name}")
        starts = (self._constant(part, f"The start of {n}") for n, part in tables["start"].items())
        self.start = tuple(math.floor(value + 0.5) for value in starts)
        values, chances = self._environment(tables["environment"])
        self._machine.registers[: len(variables)] = [*self.start, *values[:, 0]]
        rule = parts.get("ends") or " and ".join(f"{name} == 0" for name in self.counts)
        ended = self._number(rule, "The rule for the end")
        self.terms = [(f"The rate of {arrow!r}", rate) for arrow, rate in tables["events"].items()]
        rates = [self._number(rate, role) for role, rate in self.terms]
        if not self.continuous:
            self.terms = [(f"The law of the next {n}", tables["next"].get(n)) for n in self.counts]
        laws = [] if self.continuous else [self._sum(part, role) for role, part in self.terms]
        self.code = Code(
            _rows(self._machine.varying, 5),
            self._run(),
            self.oracle.address,
            ended,
            np.array(rates, dtype=np.int64),
            _rows([self._change(arrow) for arrow in tables["events"]], len(self.counts)),
            _rows([(count, *draw) for count, law in enumerate(laws) for draw in law], 4),
            values,
            chances,
        )

    def _run(self) -> Floats:
        """The registers, at the start."""
        from .kernels.interpreter import execute

        registers = np.array(self._machine.registers, dtype=float)
        execute(
            _rows(self._machine.fixed + self._machine.varying, 5), registers, self.oracle.address
        )
        return registers

    def _ask(self, question: Question, kinds: list[int] | None) -> int:
        machine = self._machine
        changing = not machine.changing.isdisjoint(question.inputs.values())
        size = 1 if kinds is None else 2 * len(kinds)
        target, *_ = [machine.register(changing=changing) for _ in range(size)]
        instruction = ASK, target, self.oracle.enrol(question, kinds), 0, 0
        (machine.varying if changing else machine.fixed).append(instruction)
        return target

    def _term(self, part: Any, role: str) -> int | Sum:
        if isinstance(part, Real):
            return self._machine.register(real(role, part))
        if not isinstance(part, str):
            raise InputError(f"{role} must be a formula, a number or a function, not {part!r:.60}.")
        return translate(part, role, self._machine, self._names)

    def _number(self, part: Any, role: str, names: Mapping[str, int] | None = None) -> int:
        if callable(part):
            return self._ask(Question.of(part, role, self._names if names is None else names), None)
        if isinstance(register := self._term(part, role), list):
            raise InputError(f"{role} has a draw, which belongs under next.")
        return register

    def _sum(self, part: Any, role: str) -> Sum:
        if not callable(part):
            return self._machine.as_sum(self._term(part, role))
        question = Question.of(part, role, self._names)
        kinds = self.oracle.kinds(question, self._run(), role)
        first = self._ask(question, kinds)
        return [(kind, first + 2 * i, first + 2 * i + 1) for i, kind in enumerate(kinds)]

    def _constant(self, part: Any, role: str) -> float:
        if isinstance(part, Real):
            return real(role, part)
        changing = self._machine.changing
        register = self._number(
            part, role, {n: r for n, r in self._names.items() if r not in changing}
        )
        if register in changing:
            raise InputError(f"{role} may use only parameters.")
        return real(role, float(self._run()[register]))

    def _environment(self, variables: Mapping[str, Any]) -> tuple[Floats, Floats]:
        try:
            lists = [list(zip(v["values"], v["chances"], strict=True)) for v in variables.values()]
        except (KeyError, TypeError, ValueError):
            raise InputError("Each variable of the environment needs values and chances.") from None
        values, chances = np.zeros((2, len(lists), max(map(len, lists), default=0) + 1))
        for row, (name, pairs) in enumerate(zip(variables, lists, strict=True)):
            own = [(self._constant(v, name), self._constant(chance, name)) for v, chance in pairs]
            for column, pair in enumerate(pair for pair in own if pair[1]):
                values[row, column], chances[row, column] = pair
            if chances.min() < 0 or abs(chances[row].sum() - 1) > 1e-6:
                raise InputError(f"The chances of {name} must add up to 1, with none negative.")
        totals = np.cumsum(chances, axis=1)
        return values, totals / totals[:, -1:]

    def _change(self, arrow: str) -> list[int]:
        sides, change = re.split("--?>|→", arrow), dict.fromkeys(self.counts, 0)
        members = [
            (sign, _MEMBER.fullmatch(text))
            for sign, side in zip((-1, 1), sides, strict=False)
            if side.strip() not in ("", "0", "∅")
            for text in side.split("+")
        ]
        for sign, member in members if len(sides) == 2 else [(0, None)]:
            if member is None or member[2] not in change:
                raise InputError(f"The event {arrow!r} is no arrow between counts.")
            change[member[2]] += sign * int(member[1] or 1)
        return list(change.values())

    def place(self, state: Any) -> str:
        return ", ".join(f"{name} = {int(n)}" for name, n in zip(self.counts, state, strict=True))


def _rows(rows: Any, width: int) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, width)
