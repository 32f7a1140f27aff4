"""Why the regions that were left out cannot outlive the answer, in words."""

import math

from qsd.formatting import LN10, from_log10
from qsd.model.growth import CLOSELY_READ, EVERY_SIZE
from qsd.population import has_functions
from qsd.solver.drift import Drift
from qsd.solver.whole import WholeSolution, slowest_excluded


def reasons(whole: WholeSolution, drift: Drift | None) -> tuple[list[str], list[str]]:
    """The reasons, and warnings of those that rest on an unusual assumption."""
    cap, domain, condition = whole.chain.grid.cap, whole.solution.question.domain, whole.drift
    stated = [f"Up to N = {cap:,}, every region was solved on the whole-domain grid."]
    if whole.screen is not None:
        stated[0] = (
            f"Up to N = {cap:,}, every region was solved on the screen. What was then dropped "
            f"would not matter if it were misjudged by {whole.screen.log_doubt / LN10:.0f} decades."
        )
    if whole.second is not None and whole.second.log_time > -math.inf:
        time = from_log10(whole.second.log_time / LN10, 1e-2)
        stated.append(f"The slowest mode after the QSD lasts {time} generations there.")
    if cap + 1 >= domain.wall or condition is None or drift is None:
        return [*stated, "Larger sizes end the chain, and are counted exactly."], []
    function = f"N^{condition.power:g}" + " φ(x_C/N)" * (condition.spread > 1)
    stated.append(
        f"From N = {condition.size:,.0f} on, the mean of {function} shrinks in each generation by "
        f"a share of {1 - condition.rho:.2g} or more, which is faster than the answer decays."
    )
    warnings = []
    if drift.condition(slowest_excluded(whole.solution, whole.second)) is None:
        warnings.append("Very large populations may relax more slowly than the relaxation time.")
    if not has_functions(domain.model.to_dict()):
        return stated, warnings
    last = drift.growth.after[-1] - 1
    stated.append(
        f"Pure populations were read at every size to {min(last, EVERY_SIZE):,.0f}, closely "
        f"to {min(last, CLOSELY_READ):,.0f}, and sparsely to {last:.2g}. The model's functions "
        "are assumed to hold no surprise between or beyond."
    )
    if drift.growth.failure is not None:
        warnings.append(
            f"The model could not be evaluated much past N = {last:,.0f}, and larger populations "
            f"are assumed to keep shrinking. {drift.growth.failure}"
        )
    return stated, warnings
