"""A periodic chain never forgets its phase, but it does when it is seen once in each period."""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from qsd.arrays import Floats
from qsd.engine.classes import Classes
from qsd.engine.system import System
from qsd.memory import require_memory

# A chain with a longer period than this is taken to have none.
_LONGEST_PERIOD = 1000


def period_of(steps: "csr_array[np.float64]") -> int:
    """The least common multiple of its classes' periods; 1 if that is too long."""
    rows, columns = steps.nonzero()
    classes = Classes(csr_array((np.ones(len(rows)), (rows, columns)), steps.shape)).of
    own = classes[rows] == classes[columns]
    rows, columns = rows[own].astype(np.intc), columns[own].astype(np.intc)
    links = csr_array((np.ones(len(rows)), (rows, columns)), steps.shape)
    roots = np.unique(classes, return_index=True)[1]
    depth = dijkstra(links, indices=roots, min_only=True, unweighted=True).astype(np.int64)
    periods = np.zeros(len(roots), dtype=np.int64)
    np.gcd.at(periods, classes[rows], depth[rows] + 1 - depth[columns])
    period = math.lcm(*np.unique(periods[periods > 0]).tolist())
    return period if period <= _LONGEST_PERIOD else 1


def every(
    period: int, steps: "csr_array[np.float64]", system: System, outputs: Floats
) -> tuple[System, Floats, Floats]:
    """The chain seen once in a period, its diagonal, and the outputs after 0, 1, … steps more."""
    power, absorption, later = steps, system.absorption, [outputs]
    for _ in range(period - 1):
        products = float(np.diff(steps.indptr)[power.indices].sum())
        needed = 24 * min(products, len(system) ** 2) + 2.0 * period * outputs.nbytes
        require_memory(needed, system.limit, "This survival curve", "use fewer states")
        power, absorption = csr_array(power @ steps), system.absorption + steps @ absorption
        later.append(np.asarray(steps @ later[-1]))
    stay = power.diagonal()
    rates = csr_array(power - diags_array(stay))
    rates.eliminate_zeros()
    return System(rates, absorption, system.ordering, system.limit), stay, np.hstack(later)
