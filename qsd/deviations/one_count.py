"""What the limit of large sizes says of a process, and the sizes at which to solve it for a fit."""

from dataclasses import replace

import numpy as np

from qsd.deviations.leaps import attractor, cheapest_path, cost_of
from qsd.deviations.limit import Unanswered
from qsd.deviations.potential import deepest_well
from qsd.deviations.scaled import LEAST, MOST, Scaled
from qsd.deviations.theory import SIZE_RATIOS, Theory
from qsd.process.generations import Generations
from qsd.process.process import Process

# The action is taken at the first size. It is a limit only if the second gives the same.
_LARGE, _LESS_LARGE, _SAME = 2.0**39, 2.0**33, 1e-3
# At this size every count is read. Its round multiples are whole.
_MODERATE = 12_000.0
# An action below this is rounding.
_NONE = 1e-9
# The log E[τ] that the largest size aims at, and its most individuals. Those of generations are
# fewer, since their chain is dense.
_AIMS_OF_EVENTS, _AIMS_OF_GENERATIONS = (2000.0, 100_000.0), (300.0, 800.0)
# Below this the count is too granular to follow any expansion in the size.
_LEAST = 200.0
# A size often counts individuals, so sizes are whole if the largest is at least this.
_LEAST_WHOLE = 4


def process_theory(process: Process) -> Theory:
    try:
        return _theory(process)
    except Unanswered as why:
        return Theory(None, str(why), warnings=(f"No c_action. {why}",), defers=True)


def _theory(process: Process) -> Theory:
    name, size = process._counts[0], process._size()
    if len(process._counts) > 1:
        raise Unanswered("It is found only for a process with one count.")
    if isinstance(process._law, Generations) and len(process._law.chances) > 1:
        raise Unanswered(
            "A run of bad years is as likely at any size, so with an environment E[τ] often grows "
            f"only as a power of {size}."
        )
    scaled, other = Scaled(process, _LARGE), Scaled(process, _LESS_LARGE)
    unscaled = Unanswered(f"{name} does not settle at a multiple of {size} as that grows.")
    if not Scaled(process, _MODERATE).has_edges_of(scaled):
        raise Unanswered(
            f"The process ends at single values of {name}. Write its rule with < or >."
        )
    if not scaled.exits.any() or scaled.high < 1e3 * LEAST or scaled.start > MOST:
        raise unscaled
    if process._continuous:
        passage, place = deepest_well(scaled)
        again = deepest_well(other)[0].action
    elif len(orbit := attractor(scaled)):
        passage, place = cheapest_path(scaled, orbit), float(orbit.max())
        again = cost_of(other, passage)
    else:
        raise Unanswered(f"The expected {name} has no attractor at a multiple of {size}.")
    if passage.action < _NONE:
        raise Unanswered(f"Nothing holds {name} at a multiple of {size}.")
    if not abs(again - passage.action) < _SAME * passage.action or place > MOST / 2:
        raise unscaled
    error = passage.error + abs(again - passage.action) * _LESS_LARGE / _LARGE
    passage = replace(passage, error=error)
    return Theory(
        True, f"The expected {name} is held near {place:.4g} {size}.", passage, size=place
    )


def chosen_sizes(process: Process, theory: Theory) -> tuple[float, ...]:
    """Up to its own size, unless one count makes larger ones cheap."""
    top = process.parameters[process._size()]
    if theory.passage is not None:
        ample, most = _AIMS_OF_EVENTS if process._continuous else _AIMS_OF_GENERATIONS
        individuals = ample * theory.size / theory.passage.action
        top = float(np.clip(individuals, _LEAST, most)) / theory.size
    elif len(process._counts) == 1:
        top = max(top, _LEAST)
    sizes = [float(f"{size:.2g}") for size in top * SIZE_RATIOS]
    if top < _LEAST_WHOLE:
        return tuple(sizes)
    return tuple(dict.fromkeys(float(max(round(size), 1)) for size in sizes))
