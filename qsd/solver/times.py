"""What a start can reach, and the totals that it collects: its mean time, and its chances."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qsd.arrays import Floats
from qsd.engine.precision import Factorisation
from qsd.formatting import LN10
from qsd.lattice.domain import Domain, Part
from qsd.model.model import Model
from qsd.solver.discretise import Discretisation
from qsd.solver.distribution import Mixture, Probes
from qsd.solver.question import Question
from qsd.solver.refine import Answer, Reading, Refinement
from qsd.solver.settings import Settings
from qsd.solver.solution import GridSolution


def reachable_part(model: Model, start: tuple[int, int]) -> Part | None:
    """Where the descendants of `start` can be; None if it has none."""
    mean_C, mean_D = model.means(*start)
    if mean_C == mean_D == 0:
        return None
    if mean_D == 0 and model.u_CD == 0:
        return Part.COOPERATORS
    if mean_C == 0 and model.u_DC == 0:
        return Part.DEFECTORS
    return Part.WHOLE


def total_from(
    domain: Domain,
    start: tuple[int, int],
    log_reward: Callable[[Floats], Floats],
    settings: Settings,
    title: str,
) -> Answer:
    """The mean total of a reward, from `start` until the domain is left."""
    probes = Probes()

    def read(_: Discretisation, solution: GridSolution, __: Factorisation) -> Reading:
        """Where the time is spent. It is no output, but two grids must not differ on it either."""
        if solution.log_value == -math.inf:
            return Reading(np.zeros(0))
        return Reading(probes.read(Mixture(solution.log_forward, solution.nodes.means)))

    return Refinement(Question(domain, start, log_reward), settings, title).answer(read)


def mean_time(whole: Domain, start: tuple[int, int], settings: Settings) -> Answer | None:
    """The mean time to extinction from `start`; None if that has no offspring, and so it is 1."""
    part = reachable_part(whole.model, start)
    if part is None:
        return None
    domain = replace(whole, part=part)

    def generations(means: Floats) -> Floats:
        """This one, and the one that an overshoot lives."""
        return np.log1p(np.exp(domain.log_overshoot(means)))

    return total_from(domain, start, generations, settings, f"The mean time from {start}")


def log10_of(answer: Answer | None) -> float:
    return 0.0 if answer is None else answer.solution.log_value / LN10
