"""What is assumed of the arithmetic.

1. Each +, −, × and ÷ of doubles is rounded to nearest, as IEEE 754 asks. So it errs by at most
   ε = 2⁻⁵³ of its result, plus 2⁻¹⁰²² if it underflows. BLAS may flush that to zero.
2. A sum or a matrix product adds its terms in any order, with or without fused multiply-adds, and
   by no Strassen-like method. So a term passes through no more roundings than there are terms.
3. Python's fractions and decimals, and mpmath's intervals, are right.

No bound rests on a library's exp or log of doubles: those only make choices that are free.

k roundings change a term by a share of at most k·ε/(1 − k·ε). The checker counts k·ε, and then
multiplies each bound by `INFLATE`. Its limits keep every such share below 2⁻²⁰, so that covers the
terms of higher order, and the rounding of the bound itself, which is a sum of positive terms.
"""

import math
from typing import Any

from mpmath.ctx_iv import MPIntervalContext

UNIT = 2.0**-53
INFLATE = 1 + 2.0**-10
# All the underflows on the way to one number lose less than this, beside the largest term.
UNDERFLOW = 2.0**-960

# A context of its own, whose precision no other code can change.
intervals = MPIntervalContext()
intervals.prec = 120


def above(interval: Any) -> float:
    """A float that is at least every number in the interval."""
    return math.nextafter(float(interval.b), math.inf)


def below(interval: Any) -> float:
    """A float that is at most every number in the interval."""
    return math.nextafter(float(interval.a), -math.inf)
