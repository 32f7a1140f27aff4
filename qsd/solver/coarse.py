"""The whole domain on a coarse grid: the reason for everything that a fine grid leaves out.

No node is dropped from this grid, so its answer and its weights belong to the longest-lived
region, wherever that is. It is accepted when three checks hold, each made with its own solution:

1. The cap is past the size N₀ from which a drift condition holds (`drift.py`), so that nothing
   beyond it is as slow as the modes that were found.
2. A population that starts anywhere below N₀ is followed until it dies or reaches the reference
   state, without passing the cap or using a step that was cut. So every well has its own lifetime,
   whether or not the answer seems to need it.
3. The grid is fine enough to tell the slowest mode from the next, to 1% of the gap between them.
   If both have weight, so that no fine grid drops either, a fine grid may confirm the gap instead.

Coarser pilot grids come first, but only to say which unlikely steps to keep. A very large domain
may pass the first two checks on a *screen* of twice the spacing instead. If that shows no second
well, and E[τ] is far above any that it could hide, the coarse grid keeps only what might matter.
"""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from qsd.arrays import Floats
from qsd.engine.perron import Perron
from qsd.engine.precision import FLOAT_LIFETIME, Factorisation
from qsd.engine.spectrum import SecondMode
from qsd.engine.threads import serial
from qsd.errors import LimitError
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.spacing import ROUGH_SPACING, Spacing, spacing_for
from qsd.progress import logger
from qsd.solver import tuning
from qsd.solver.discretise import Discretisation, Discretiser
from qsd.solver.drift import Drift
from qsd.solver.estimate import SAFETY
from qsd.solver.history import History
from qsd.solver.resolution import first_spacing
from qsd.solver.resources import LARGEST_SIZE
from qsd.solver.solution import solve_chain
from qsd.solver.whole import (
    RELAXATION_ERROR,
    Accuracy,
    WholeSolution,
    discount,
    journeys,
    next_mode,
    with_rival,
)

# A screen's spacing, and the factor by which it can misjudge a relaxation time.
_SCREEN_SPACING, _SCREEN_FACTOR = 2.6, 3.0
_MOST_ROUNDS, _MOST_CUTS = 40, 6
# A larger cap can raise λ until a drift condition holds. Past this one, that is given up.
_HOPELESS_CAP = 10_000


class Role(Enum):
    """What a grid is for."""

    PILOT = "pilot"
    SCREEN = "screen"
    NARROWED = "narrowed"
    WHOLE = "whole"


class CoarseGrids:
    """Finds a coarse grid that passes the three checks."""

    def __init__(self, discretiser: Discretiser, history: History) -> None:
        self._discretiser, self._history = discretiser, history
        self._question = question = discretiser.question
        self._resources, domain = discretiser.resources, question.domain
        self.drift, size = None, domain.ceiling
        if domain.ceiling == math.inf:
            self.drift = Drift(domain)
            if (condition := self.drift.condition(1.0)) is None:
                raise self.drift.unbounded()
            size = max(condition.size, domain.floor)
            if question.start is not None:
                size = max(size, float(sum(domain.model.means(*question.start))))
        self.cap = self._resources.allowed_cap(tuning.padded(size))
        if domain.fraction is None:  # refuse at once what could not even be listed
            self._resources.nodes(math.pi * min(size, self.cap))
        self._may_trim = self._may_screen = not question.tails
        self._factorisation: Factorisation | None = None

    def release_factors(self) -> Factorisation | None:
        """Hand over the factors of the last grid, which are most of the memory."""
        factorisation, self._factorisation = self._factorisation, None
        return factorisation

    @serial()
    def solve(self, accuracy: Accuracy, last: WholeSolution | None = None) -> WholeSolution:
        """Solve, with a larger cap or a finer grid until the checks hold."""
        earlier = last.other if last else None
        for _ in range(_MOST_ROUNDS):
            if last is not None and last.accuracy != accuracy:
                earlier = last.second if last.accuracy.aliasing > accuracy.aliasing else earlier
                self.cap = max(self.cap, self._needed_cap(replace(last, accuracy=accuracy)))
            last = replace(self._descend(accuracy, last), other=earlier)
            accuracy = last.accuracy
            if (cap := self._needed_cap(last)) > self.cap:
                self.cap = cap
            elif (finer := self.finer_accuracy(last)) is not None:
                accuracy = finer
            else:
                return last
        raise LimitError("No cap on the population size holds this model. Use a smaller K.")

    def _needed_cap(self, whole: WholeSolution) -> int:
        """Checks 1 and 2, as far as they concern the cap."""
        cap, drift = self.cap, whole.drift
        if cap + 1 >= self._question.domain.wall:
            return cap
        if drift is None and cap > _HOPELESS_CAP:
            raise LimitError(
                "Very large populations of this model shrink too slowly, or too unevenly, to be "
                "sure that they do not outlive small ones. Use a baseline that falls with N."
            )
        # A cap that binds shortens lifetimes, and so misjudges how much more is needed.
        if drift is None or drift.size > cap:
            needed = min(3 * cap, tuning.padded(drift.size) if drift else math.inf)
        elif whole.cap_loss > whole.accuracy.share:
            lost = whole.cap_loss / math.exp(whole.accuracy.log_flow)
            reach = tuning.padded(float(whole.chain.nodes.means.sum(axis=0).max()))
            needed = max(min(_ample_cap(whole), 3 * cap + reach), tuning.raised(cap, lost))
        else:
            return cap
        return self._resources.allowed_cap(min(needed, max(LARGEST_SIZE, cap + 1)))

    def finer_accuracy(self, whole: WholeSolution, measured: float = 0.0) -> Accuracy | None:
        """Check 3: what to ask of another coarse grid; None if this one must do."""
        settings = self._discretiser.settings
        harm = 2 * SAFETY * whole.rival_error(measured) / settings.rtol
        # A gap that can do E[τ] no harm waits for a fine grid, and gets only a share of the work.
        waits = whole.awaits_gap and whole.rival is None
        spent = harm <= 1 and self._resources.has_spent(tuning.WORK_ON_GAP)
        doubt = (
            0.0 if whole.tied or waits or spent else whole.gap_error(measured) / RELAXATION_ERROR
        )
        shortfall = doubt if doubt > 1 else harm
        if shortfall <= 1:
            return None
        finer = whole.accuracy.finer(3 * shortfall)
        if finer == whole.accuracy:
            return None
        # It costs little more to make it as fine as the first fine grid, and then it is that too.
        first = first_spacing(settings.rtol, whole.solution, self.cap)
        if not whole.screen and first > tuning.NEARLY * spacing_for(finer.aliasing):
            finer = replace(finer, aliasing=min(finer.aliasing, Spacing(first).aliasing))
        return finer

    def _descend(self, accuracy: Accuracy, last: WholeSolution | None) -> WholeSolution:
        """The coarse grid; or an earlier one, if that already shows the cap to be too low."""
        spacing, rival = spacing_for(accuracy.aliasing), self._question.log_rival
        if last and not last.screen and tuning.can_guide(last.chain.grid, self.cap):
            return self._checked(spacing, last, accuracy)
        whole = self._dense(self._first_grid(spacing), accuracy)
        if whole.spacing <= spacing:
            return self._with_jumps(whole)
        if last is None:
            accuracy = accuracy.for_gap(tuning.likely_gap(whole.solution))
            whole = replace(whole, accuracy=accuracy)
        worthwhile = rival is not None or tuning.worth_screening(whole.solution, self.cap, spacing)
        screening = self._may_screen and worthwhile and whole.spacing > _SCREEN_SPACING
        whole = self._pilots(whole, _SCREEN_SPACING if screening else spacing)
        if self._needed_cap(whole) > self.cap:
            return whole
        self._trim(whole)
        if screening:
            whole = self._checked(_SCREEN_SPACING, whole, accuracy)
            if (found := self._past_screen(spacing, whole)) is not None:
                return found
            self._may_screen = False
        return self._checked(spacing, whole, accuracy)

    def _with_jumps(self, first: WholeSolution) -> WholeSolution:
        """A first grid is laid before the longest jump is known, and may lack nodes for that."""
        if not first.spacing or self._needed_cap(first) > self.cap:
            return first
        spacing = Spacing(first.spacing, jump=first.solution.longest_jump)
        grid = self._discretiser.grid(self.cap, spacing)
        if grid.size == first.chain.grid.size:
            return first
        if grid.size > tuning.DENSE_STATES:
            return self._checked(first.spacing, first, first.accuracy)
        return self._dense(grid, first.accuracy, tuning.best_reference(first.solution))

    def _pilots(self, pilot: WholeSolution, spacing: float) -> WholeSolution:
        """Ever finer pilots down to near `spacing`, for as long as the cap holds."""
        for value in tuning.pilot_spacings(pilot.spacing, spacing):
            if self._needed_cap(pilot) > self.cap:
                break
            pilot = self._solved(
                Role.PILOT, *self._cut(value, pilot, pilot.accuracy), pilot.accuracy
            )
        return pilot

    def _past_screen(self, spacing: float, screen: WholeSolution) -> WholeSolution | None:
        """What the screen settles: the cap is too low, the class loses, or nodes can be dropped."""
        if self._needed_cap(screen) > self.cap:
            return screen
        if (rival := self._question.log_rival) is not None:
            return screen if screen.solution.log_value + screen.log_doubt < rival else None
        return self._narrowed(spacing, screen)

    def _trim(self, pilot: WholeSolution) -> None:
        """Give up, once, the sizes that a pilot finds needless. The checks still follow."""
        if self._may_trim and self.drift and pilot.drift:
            second = self.drift.condition(tuning.LIKELY_RATIO * discount(pilot.solution))
            room = second.size - pilot.drift.size if second else self.cap
            needed = max(_ample_cap(pilot), tuning.padded(pilot.drift.size, tight=True)) + room
            self.cap = min(self.cap, math.ceil(needed))
        self._may_trim = False

    def _first_grid(self, finest: float) -> Grid:
        """A grid small enough to have every step: the lattice, the coarse grid, or a pilot."""
        domain, cap, discretiser = self._question.domain, self.cap, self._discretiser
        small = lattice_size(domain, cap) <= tuning.DENSE_STATES
        if small and discretiser.settings.method != "quadrature":
            return discretiser.grid(cap, None)
        spacing = tuning.dense_spacing(domain, cap)
        if spacing < ROUGH_SPACING:
            grid = discretiser.grid(cap, Spacing(finest))
            if grid.size <= tuning.DENSE_STATES:
                return grid
        spacing = max(spacing, ROUGH_SPACING)
        for _ in range(_MOST_CUTS):  # a steep map or many kinks add nodes
            grid = discretiser.grid(cap, Spacing(spacing))
            if grid.size <= tuning.DENSE_STATES:
                break
            spacing *= math.sqrt(grid.size / tuning.DENSE_NODES)
        return grid

    def _dense(
        self, grid: Grid, accuracy: Accuracy, reference: Floats | None = None
    ) -> WholeSolution:
        role = Role.PILOT if grid.spacing and grid.spacing.is_rough else Role.WHOLE
        for _ in range(2 if role is Role.PILOT else _MOST_CUTS):
            whole = self._solved(role, *self._discretiser.dense(grid, reference), accuracy)
            if tuning.reference_serves(whole.solution):
                break
            reference = tuning.best_reference(whole.solution)
        return whole if role is Role.PILOT else _with_gap(whole)

    def _checked(self, spacing: float, guide: WholeSolution, accuracy: Accuracy) -> WholeSolution:
        """Check 2, as far as it concerns the cut: cut again until the grid's own weights agree."""
        role = Role.SCREEN if spacing >= ROUGH_SPACING else Role.WHOLE
        deeper, leaked, question = 0.0, 0.0, self._question
        # A fine grid looks for the slowest mode from the reference state.
        needs_reference = question.log_reward is None and question.log_rival is None
        for _ in range(_MOST_CUTS):
            built = self._cut(spacing, guide, accuracy, deeper, leaked)
            guide = self._solved(role, *built, accuracy)
            del built
            logger.debug("The cut lost %.1e of %.1e", guide.cut_loss, accuracy.share)
            if guide.cut_loss > accuracy.share:
                # A well that leaks through the cut lasts longer than it seems, by any factor.
                if guide.cut_loss > math.exp(accuracy.log_flow):
                    leaked += max(float(guide.log_journeys.max()), 0.0)
                deeper += tuning.RECUT
            elif not needs_reference or tuning.reference_serves(guide.solution):
                return guide
        if guide.cut_loss <= accuracy.share:
            return _with_gap(guide)
        raise LimitError(
            "Coarse grids give no steady picture of this model, so no error could be vouched for. "
            "Use a smaller K."
        )

    def _narrowed(self, spacing: float, screen: WholeSolution) -> WholeSolution | None:
        """The coarse grid on the nodes that might matter; None if the screen cannot tell."""
        accuracy, doubt, log_value = screen.accuracy, screen.log_doubt, screen.solution.log_value
        if screen.second is not None and screen.second.log_time + doubt > log_value:
            return None
        built = self._discretiser.pruned(
            self._discretiser.grid(self.cap, Spacing(spacing, jump=screen.solution.longest_jump)),
            screen.weights,
            tuning.best_reference(screen.solution),
            math.log(accuracy.share) - doubt,
            in_logs=screen.solution.log_depth > FLOAT_LIFETIME,
        )
        found = self._solved(Role.NARROWED, *built, accuracy)
        nowhere = np.full(len(found.log_journeys), -np.inf)
        found = replace(found, screen=screen, drift=screen.drift, log_journeys=nowhere)
        agrees = abs(found.solution.log_value - log_value) < doubt / 2
        if screen.second is not None:  # a slower second mode there lives in what was dropped
            log_time = found.second.log_time if found.second else -math.inf
            agrees &= screen.second.log_time < log_time + math.log(_SCREEN_FACTOR)
        return found if agrees and found.dropped_error < tuning.SLACK * accuracy.share else None

    def _cut(
        self,
        spacing: float,
        guide: WholeSolution,
        accuracy: Accuracy,
        deeper: float = 0.0,
        leaked: float = 0.0,
    ) -> tuple[Discretisation, Factorisation]:
        """Every node, every likely step, and the unlikely ones that the guide uses.

        The cut is `deeper` nats deeper, and for the journeys `leaked` more.
        """
        margin, self._factorisation = tuning.cut_margin(guide.log_doubt), None
        weights = replace(guide, accuracy=accuracy).with_journeys(guide.weights, leaked - margin)
        return self._discretiser.pruned(
            self._discretiser.grid(self.cap, Spacing(spacing, jump=guide.solution.longest_jump)),
            weights,
            tuning.best_reference(guide.solution),
            math.log(accuracy.share) - margin - deeper,
            log_least_flow=accuracy.log_flow - margin,
            in_logs=guide.solution.log_depth > FLOAT_LIFETIME,
        )

    def _solved(
        self, role: Role, chain: Discretisation, factorisation: Factorisation, accuracy: Accuracy
    ) -> WholeSolution:
        question, spacing = self._question, chain.grid.spacing
        rtol, gap_rtol = accuracy.mode_rtol if spacing else 0.0, RELAXATION_ERROR / 3
        if spacing and spacing.is_rough:
            rtol = gap_rtol = tuning.ROUGH_RTOL
        screened = role in (Role.SCREEN, Role.NARROWED) and question.log_rival is None
        wants_gap = screened or (role is Role.WHOLE and question.gap)

        def solve(_: object) -> WholeSolution:
            perron, second = Perron(factorisation), None
            solution = solve_chain(question, chain.nodes, perron, (rtol, rtol))
            if solution.modes and wants_gap and tuning.reference_serves(solution):
                second = next_mode(solution, perron, gap_rtol)
            drift, visits = journeys(solution, perron, self.drift, second)
            whole = WholeSolution(chain, solution, accuracy, second, drift, visits)
            return whole if role is Role.SCREEN else with_rival(whole, perron)

        whole = factorisation.run(solve)
        self._history.record(role.value, chain, whole.solution.log_value)
        self._factorisation = factorisation if role is Role.WHOLE else None
        return whole


def _with_gap(whole: WholeSolution) -> WholeSolution:
    """If the slowest mode is elsewhere each time that the reference state moves, two modes tie."""
    solution = whole.solution
    if solution.modes is None or tuning.reference_serves(solution):
        return whole
    tie = SecondMode(solution.log_value, 0.0)
    return replace(whole, second=tie, rival=tie)


def _ample_cap(whole: WholeSolution) -> int:
    log_share = math.log(whole.accuracy.share) - tuning.CAP_MARGIN
    return whole.with_journeys(whole.weights).least_cap(log_share, whole.beyond)
