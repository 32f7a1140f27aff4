"""The register machine. One cached build of it serves every process.

A value that is not a number stays so, unless `where`, `and` or `or` has no use for it.
"""

import math

import numpy as np

from .. import formulas as op
from ..arguments import Floats, Ints
from .machine import call_back, floats_at, inlined

# A sum that cancels to within this share of its first term is meant to be 0.
_CANCELLED = 2.0**-50
# Within this of 1, a number is taken from its excess over 1. Further out that has 12 digits anyway.
_NEAR_ONE = 1e-4


@inlined
def _plus(a: float, b: float) -> float:
    return 0.0 if abs(a + b) < _CANCELLED * abs(a) else a + b


@inlined
def _truth(a: float) -> float:
    return a if a != a else 1.0 * (a != 0)


@inlined
def _log(a: float, excess: float) -> float:
    return float(np.log1p(excess) if abs(excess) < _NEAR_ONE else np.log(a))


@inlined
def _seldom(operation: int, a: float, b: float, c: float) -> float:
    if operation == op.WHERE:
        return a if a != a else b if a else c
    if operation == op.AND:
        return _truth(b) if _truth(a) == 1 else _truth(a)
    if operation == op.OR:
        return _truth(b) if a == 0 else _truth(a)
    if operation == op.POW1P and abs(c) < _NEAR_ONE:
        return float(np.exp(b * _log(a, c)))
    if operation == op.POWER or operation == op.POW1P:
        return float(np.power(a, b))
    if operation == op.POW1PM1:
        return float(np.expm1(b * _log(a, c)) if a > 0 else np.power(a, b) - 1)
    if a != a or b != b:
        return math.nan
    if operation == op.EQUAL:
        return 1.0 * (a == b)
    if operation == op.UNEQUAL:
        return 1.0 * (a != b)
    if operation == op.LESS:
        return 1.0 * (a < b)
    if operation == op.AT_MOST:
        return 1.0 * (a <= b)
    if operation == op.NOT:
        return 1.0 * (a == 0)
    if operation == op.NEGATE:
        return -a
    if operation == op.MIN:
        return min(a, b)
    if operation == op.MAX:
        return max(a, b)
    if operation == op.ABS:
        return abs(a)
    if operation == op.EXP:
        return float(np.exp(a))
    if operation == op.EXPM1:
        return float(np.expm1(a))
    if operation == op.LOG1P:
        return _log(a, b)
    return float(np.log(a) if operation == op.LOG else np.sqrt(a))


@inlined
def execute(instructions: Ints, registers: Floats, callback: int) -> None:
    for line in range(len(instructions)):
        operation, target = instructions[line, 0], np.uint64(instructions[line, 1])
        if operation == op.ASK:
            address = floats_at(np.int64(registers.ctypes.data))  # type: ignore[arg-type]
            call_back(callback, instructions[line, 2], instructions[line, 1], address)
            continue
        a = registers[np.uint64(instructions[line, 2])]
        b = registers[np.uint64(instructions[line, 3])]
        if operation == op.MULTIPLY:
            registers[target] = a * b
        elif operation == op.DIVIDE:
            registers[target] = a / b
        elif operation == op.ADD:
            registers[target] = _plus(a, b)
        elif operation == op.SUBTRACT:
            registers[target] = _plus(a, -b)
        else:
            registers[target] = _seldom(operation, a, b, registers[instructions[line, 4]])
