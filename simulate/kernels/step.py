"""One generation of the process."""

import math

from ..arguments import MOST_INDIVIDUALS, Ints
from ..process import (
    ASKED,
    ASKED_PAYOFFS,
    BY_SIZE,
    FAST,
    FIXED_SIZE,
    LINEAR,
    LITERAL,
    MATRIX,
    MEMO_ROWS,
    MEMO_SIDE,
    SIZED_PUBLIC_GOODS,
    Rules,
)
from ..workers import BARREN, FAULT, FAULT_C, FAULT_D, FAULTS, NEGATIVE, RUNAWAY, STOP
from .draws import Stream, binomial, poisson
from .machine import call_back, compiled, floats_at, inlined, shared_add


@inlined
def _ask(rules: Rules, first: int, second: int) -> tuple[float, float]:
    """(f_N, R_N) of a size, or the payoffs of a state, from Python unless remembered."""
    if second == BY_SIZE:
        index = MEMO_ROWS + first % MEMO_ROWS
    else:
        index = first % MEMO_SIDE * MEMO_SIDE + second % MEMO_SIDE
    row = floats_at(rules.memo + 32 * index)
    if row[0] != first or row[1] != second:
        call_back(rules.callback, first, second, row)
        row[0], row[1] = first, second
    return row[2], row[3]


@inlined
def births(rules: Rules, x_C: int, x_D: int) -> tuple[float, float]:
    """The expected offspring of each type, x_C F_C and x_D F_D; NaN if a capacity is negative."""
    size = x_C + x_D
    if rules.stepper == FIXED_SIZE:
        f = 1.0  # it cancels in Eq. 1
    elif rules.baseline == ASKED:
        f = _ask(rules, size, BY_SIZE)[0]
    elif rules.baseline == LINEAR:
        f = max(0.0, rules.cK + rules.r * (1 - size / rules.K))
    else:
        f = (1 + rules.r) * min(1.0, rules.K / size)
    if rules.game == ASKED_PAYOFFS:
        payoff_C, payoff_D = _ask(rules, x_C, x_D)
    elif rules.game == MATRIX:
        CC, CD, DC, DD = rules.payoffs
        payoff_C, payoff_D = (CC * x_C + CD * x_D) / size, (DC * x_C + DD * x_D) / size
    else:
        R = _ask(rules, size, BY_SIZE)[1] if rules.game == SIZED_PUBLIC_GOODS else rules.R
        payoff_D = R * x_C / size
        payoff_C = payoff_D - 1
    # A type that is absent has no payoff. A factor that is 0 on paper may round to just below.
    factor_C = 1 + rules.w * payoff_C if x_C else 0.0
    factor_D = 1 + rules.w * payoff_D if x_D else 0.0
    if not (f >= 0 and factor_C > -1e-15 and factor_D > -1e-15):
        return math.nan, math.nan
    return x_C * max(factor_C, 0.0) * f, x_D * max(factor_D, 0.0) * f


@inlined
def mutated(rules: Rules, born_C: float, born_D: float) -> tuple[float, float]:
    """The expected counts after mutation."""
    return (
        born_C * (1 - rules.u_CD) + born_D * rules.u_DC,
        born_D * (1 - rules.u_DC) + born_C * rules.u_CD,
    )


@inlined
def can_step(rules: Rules, born: float) -> bool:
    """Whether a state with `born` expected offspring has a next generation to draw."""
    return born <= MOST_INDIVIDUALS and (born > 0 or rules.stepper != FIXED_SIZE)


@compiled
def report(signals: Ints, born: float, x_C: int, x_D: int) -> None:
    """Record the first state that cannot be stepped, and stop every worker."""
    if shared_add(signals, FAULTS, 1) == 0:
        signals[FAULT] = BARREN if born == 0 else RUNAWAY if born < math.inf else NEGATIVE
        signals[FAULT_C], signals[FAULT_D] = x_C, x_D
    shared_add(signals, STOP, 1)


@inlined
def offspring(
    rules: Rules, stream: Stream, born_C: float, born_D: float, size: int
) -> tuple[int, int]:
    """Draw the next generation of a population of `size`, given its `births`."""
    if rules.stepper == FAST:
        mean_C, mean_D = mutated(rules, born_C, born_D)
        return poisson(stream, mean_C), poisson(stream, mean_D)
    if rules.stepper == LITERAL:
        young_C, young_D = poisson(stream, born_C), poisson(stream, born_D)
    else:
        young_C = binomial(stream, size, born_C / (born_C + born_D))
        young_D = size - young_C
    defecting = binomial(stream, young_C, rules.u_CD) - binomial(stream, young_D, rules.u_DC)
    return young_C - defecting, young_D + defecting
