"""Chains that hardly ever survive a step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qsd.arrays import Floats
from qsd.engine.arithmetic import log
from qsd.engine.classes import Classes
from qsd.engine.system import System

_MOST_CONSTRAINTS = 300_000


@dataclass(frozen=True)
class Rescaled:
    """The chain Q'(i, j) = Q(i, j) x_j / (σ x_i), whose λ' = λ/σ is not small.

    When λ is tiny, M is I to rounding, and holds nothing of the eigenvectors.
    """

    system: System
    log_scale: Floats
    log_shift: float


def rescaled(system: System, stay: Floats) -> Rescaled | None:
    """Balance a chain in discrete time by its heaviest cycle; None if it has no cycle."""
    from scipy.optimize import linprog

    steps = sparse.coo_array(
        sparse.csr_array(system.rates) + sparse.diags_array(np.maximum(stay, 0))
    )
    steps.eliminate_zeros()
    size, logs, rows, columns = len(system), log(steps.data), steps.row, steps.col
    if not stay.max() > 0 and Classes(system.rates).count == size:
        return None
    scale = np.zeros(size)
    if steps.nnz <= _MOST_CONSTRAINTS:
        # The least ρ with Q(i, j) x_j ≤ ρ x_i is the best geometric mean around a cycle, and λ lies
        # between ρ and ρ times the number of steps from a state.
        index = np.tile(np.arange(steps.nnz), 3)
        variables = np.r_[columns, rows, np.full(steps.nnz, size)]
        constraints: Any = sparse.csr_array(
            (np.repeat([1.0, -1, -1], steps.nnz), (index, variables))
        )
        bounds: Any = [(0, None)] * size + [(None, None)]
        best = linprog(np.eye(1, size + 1, size)[0], constraints, -logs, bounds=bounds)
        scale = scale if best.x is None else best.x[:-1]
    logs += scale[columns] - scale[rows]
    sums = np.bincount(rows, np.exp(logs - logs.max()), size)
    log_shift = float(logs.max()) + math.log(1.25 * sums.max())
    moving = rows != columns
    pointers = np.r_[0, np.cumsum(np.bincount(rows[moving], minlength=size))]
    rates = sparse.csr_array((logs[moving] - log_shift, columns[moving], pointers), (size, size))
    absorption = np.log1p(-sums / (1.25 * sums.max()))
    return Rescaled(
        System(rates, absorption, system.ordering, system.limit, True), scale, log_shift
    )
