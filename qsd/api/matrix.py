"""`qsd.transition_matrix`."""

from qsd.checks import count, number
from qsd.lattice.matrix import TransitionMatrix
from qsd.memory import memory_limit
from qsd.methods import methods_of
from qsd.population import Population


def transition_matrix(
    model: Population,
    n_max: int | None = None,
    *,
    cutoff: float = 0.0,
    max_memory: float | str | None = None,
) -> TransitionMatrix:
    """Build the matrix of the living states whose counts add up to `n_max` or less.

    For a process these are the states that its start leads to within that size; without `n_max`,
    those that `solve` needs.

    Entries at or below `cutoff` are left out. Extinction uses unlikely jumps, so a cutoff can
    change a long extinction time by orders of magnitude; by default only zeros are left out.
    """
    size = None if n_max is None else count("n_max", n_max, low=1)
    return methods_of(model).matrix(size, number("cutoff", cutoff, 0, 1), memory_limit(max_memory))
