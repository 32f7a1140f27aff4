"""What a start can reach, and its mean time to extinction."""

import numpy as np

from qsd.arrays import Floats
from qsd.formatting import LN10
from qsd.lattice.domain import Domain, Part
from qsd.model.model import Model
from qsd.solver.refine import Refinement, Settings
from qsd.solver.stage import Question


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


def time_question(domain: Domain, start: tuple[int, int]) -> Question:
    """The mean time to extinction, which counts the one generation that an overshoot lives."""

    def generations(means: Floats) -> Floats:
        return np.log1p(np.exp(domain.log_overshoot(means)))

    return Question(domain, start, generations)


def log10_mean_time(
    model: Model, start: tuple[int, int], settings: Settings
) -> tuple[float, float]:
    """log₁₀ of the mean time to extinction from `start`, and the time's relative error."""
    part = reachable_part(model, start)
    if part is None:
        return 0.0, 0.0
    answer = Refinement(time_question(Domain(model, part), start), settings).answer()
    return answer.stage.log_value / LN10, answer.rel_error
