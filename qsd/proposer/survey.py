"""What the solver's whole-domain grid says of each class, before anything is proposed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qsd.arrays import Floats
from qsd.checker.rounding import UNDERFLOW
from qsd.checker.states import Region, regions
from qsd.engine.arithmetic import log_total
from qsd.lattice.domain import Domain, Part
from qsd.model.model import Model
from qsd.solver.question import NoSurvivors, Question
from qsd.solver.refine import Refinement
from qsd.solver.settings import Settings

# No rate is sought below this; the checker's allowance for underflow is not far under it.
LEAST_RATE = 1e4 * UNDERFLOW
_SURVEY_RTOL = 1e-3
_PARTS = {
    Region.ALL: Part.WHOLE,
    Region.SIZES: Part.COOPERATORS,
    Region.COOPERATORS: Part.COOPERATORS,
    Region.DEFECTORS: Part.DEFECTORS,
    Region.MIXED: Part.MIXED,
}


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Survey:
    """One class, roughly. It has no nodes if none of its states can have a descendant in it."""

    model: Model
    region: Region
    domain: Domain
    log_lifetime: float = 0.0
    jump: float = 0.0  # the longest step that matters, in standard deviations
    cap: int = 0
    sizes: Floats = field(default_factory=_nothing)  # of the nodes
    totals: Floats = field(default_factory=_nothing)  # their mean next sizes
    log_weights: Floats = field(default_factory=_nothing)  # μ max(v)/μ·v: what a source costs θ

    @property
    def rate(self) -> float:
        return max(math.exp(-self.log_lifetime), LEAST_RATE)

    @property
    def depth(self) -> float:
        """The nats by which a chance of a step can be magnified in θ."""
        return self.log_lifetime + max(log_total(self.log_weights), 0.0)


def survey(model: Model, settings: Settings) -> list[Survey]:
    """Each class, the longest-lived first."""
    found: list[Survey] = []
    for region in regions(model):
        domain = Domain(model.replace(u=0) if region is Region.SIZES else model, _PARTS[region])
        rival = max(each.log_lifetime for each in found) if region is Region.MIXED else None
        question, own = Question(domain, log_rival=rival), Survey(model, region, domain)
        try:
            whole = Refinement(question, replace(settings, rtol=_SURVEY_RTOL), "").whole
        except NoSurvivors:
            found.append(own)
            continue
        solution = whole.solution
        assert solution.modes is not None
        left, right = (mode.log_vector for mode in solution.modes)
        found.append(
            replace(
                own,
                log_lifetime=max(solution.log_value, 0.0),
                jump=solution.longest_jump,
                cap=whole.chain.grid.cap,
                sizes=solution.nodes.sizes,
                totals=solution.nodes.means.sum(axis=0),
                log_weights=left + right.max() - log_total(left + right),
            )
        )
    return sorted(found, key=lambda each: -each.log_lifetime)
