"""How large a model's population can stay."""

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.model.model import Model, has_functions

_SIZES_PER_DOUBLING = 16
_FRACTIONS = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2
# Formulas are followed to 2**1000, and Python functions, which are slower, to 2**40.
_FORMULA_DOUBLINGS, _FUNCTION_DOUBLINGS = 1000, 40
_FAR_BEYOND_K = 1e3
_CRITICAL = 1 - 1e-14


def _growth(model: Model, sizes: Floats, fractions: Floats) -> Floats:
    """At each size, the most that a mix which reproduces itself grows in one generation."""
    x_C = sizes[:, None] * fractions
    if has_functions(model):
        x_C = np.round(x_C)
    mean_C, mean_D = model.means(x_C, sizes[:, None] - x_C)
    growth = (mean_C + mean_D) / sizes[:, None]
    drift = mean_C / sizes[:, None] - growth * (x_C / sizes[:, None])
    before, after = drift[:, :-1], drift[:, 1:]
    crosses = np.sign(before) != np.sign(after)
    share = before / np.where(crosses, before - after, 1.0)
    between = np.where(crosses, growth[:, :-1] + share * np.diff(growth), 0.0)
    return np.asarray(np.maximum(between.max(axis=1), np.where(drift == 0, growth, 0).max(axis=1)))


def sustainable_size(model: Model, fraction: float | None = None) -> float:
    """About the largest size at which the population does not shrink; 0 if there is none.

    With a `fraction` of 1 or 0, the population is all cooperators or all defectors.
    """
    fractions = _FRACTIONS if fraction is None else np.full(2, fraction)
    functions = has_functions(model)
    doublings = np.arange(_FUNCTION_DOUBLINGS if functions else _FORMULA_DOUBLINGS)
    steps = np.arange(_SIZES_PER_DOUBLING) / _SIZES_PER_DOUBLING
    # Formulas go in one batch: finely up to 2**32, where sizes can be solved, and coarsely beyond.
    batches = (
        list(doublings[:, None] + steps)
        if functions
        else [np.r_[(doublings[:32, None] + steps).ravel(), doublings[32::8]]]
    )
    largest, growing = 0.0, True
    for exponents in batches:
        sizes = np.round(2.0**exponents)
        try:
            sustained = _growth(model, sizes, fractions) >= _CRITICAL
        except InputError:
            if growing:
                raise
            break  # a function may overflow, or its table end, far beyond where it matters
        largest, growing = float(sizes[sustained].max(initial=largest)), bool(sustained[-1])
    if growing and largest > _FAR_BEYOND_K * (model.baseline.K or 1):
        raise InputError(
            "This population can grow without bound: its mean offspring number stays at 1 or more "
            "however large it is, so it has no quasi-stationary distribution. Use a baseline that "
            "falls with N (for the linear one, r > 0), or lower cK, w or R."
        )
    return largest
