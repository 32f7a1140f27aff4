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
from functools import partial

import numpy as np

from qsd.arrays import Floats
from qsd.engine.perron import with_perron
from qsd.engine.precision import Factorisation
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
from qsd.solver.stages import Stage
from qsd.solver.transfer import Journeys
from qsd.solver.whole import (
    RELAXATION_ERROR,
    Accuracy,
    Role,
    WholeSolution,
    discount,
    solve_whole,
)

# A screen's spacing, and the factor by which it can misjudge a relaxation time.
_SCREEN_SPACING, _SCREEN_FACTOR = 2.6, 3.0
_MOST_ROUNDS, _MOST_CUTS = 40, 6
# A larger cap can raise λ until a drift condition holds. Past this one, that is given up.
_HOPELESS_CAP = 10_000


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
        self.cap = self._first_cap = self._resources.allowed_cap(tuning.padded(size))
        if domain.fraction is None:  # refuse at once what could not even be listed
            self._resources.nodes(math.pi * min(size, self.cap))
        self._may_trim = self._may_screen = not question.tails
        self._factorisation: Factorisation | None = None

    def release_factors(self) -> Factorisation | None:
        """Hand over the factors of the last grid, which are most of the memory."""
        factorisation, self._factorisation = self._factorisation, None
        return factorisation

    def can_lend(self, whole: WholeSolution) -> bool:
        """Whether the last grid was cut, has every node and a start, and was eliminated."""
        chain, factorisation = whole.chain, self._factorisation
        if factorisation is None or whole.screen:
            return False
        return chain.pruning is not None and chain.nodes.log_weight[-1] == -np.inf

    @serial()
    def adopt(self, other: "CoarseGrids", whole: WholeSolution) -> WholeSolution | None:
        """Solve this question on a grid that another can lend; None if that fails a check."""
        assert other._factorisation is not None
        if self.cap > other._first_cap:
            return None
        found = self._solved(Role.WHOLE, whole.chain, other._factorisation, whole.accuracy)
        cap, self.cap = self.cap, other.cap
        holds = found.cut_loss <= found.accuracy.share and self._needed_cap(found) == self.cap
        if holds and self.finer_accuracy(found) is None:
            self._may_trim = False
            return found
        self.cap, self._factorisation = cap, None
        return None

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
        if (
            last
            and self._may_screen
            and (last.screen or last).spacing == _SCREEN_SPACING
            and self.cap < tuning.NEAR_CAP * last.chain.grid.cap
        ):
            return self._screened(spacing, last.screen or last, accuracy)
        reference = None if last is None else tuning.best_reference(last.solution)
        whole = self._dense(self._first_grid(spacing), accuracy, reference)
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
        return (self._screened if screening else self._checked)(spacing, whole, accuracy)

    def _screened(self, spacing: float, guide: WholeSolution, accuracy: Accuracy) -> WholeSolution:
        screen = self._checked(_SCREEN_SPACING, guide, accuracy)
        if (found := self._past_screen(spacing, screen)) is not None:
            return found
        self._may_screen = False
        if screen.second is not None and self._question.gap:
            accuracy = accuracy.for_relaxation(screen.second.log_time)
        return self._checked(spacing_for(accuracy.aliasing), screen, accuracy)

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
            pilot = self._cut(Role.PILOT, value, pilot, pilot.accuracy)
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
            self.cap = min(self.cap, math.ceil(tuning.TRIM_ROOM * needed))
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
        role = Role.PILOT if grid.is_rough else Role.WHOLE
        for _ in range(2 if role is Role.PILOT else _MOST_CUTS):
            whole = self._solved(role, *self._discretiser.dense(grid, reference), accuracy)
            if tuning.reference_serves(whole.solution) or (
                role is Role.PILOT and self._needed_cap(whole) > self.cap
            ):
                break
            reference = tuning.best_reference(whole.solution)
        return whole if role is Role.PILOT else _with_gap(whole)

    def _checked(self, spacing: float, guide: WholeSolution, accuracy: Accuracy) -> WholeSolution:
        """Check 2, as far as it concerns the cut: cut again until the grid's own weights agree."""
        role = Role.SCREEN if Spacing(spacing).is_rough else Role.WHOLE
        deeper, leaked, question = 0.0, 0.0, self._question
        # A fine grid looks for the slowest mode from the reference state.
        needs_reference = question.log_reward is None and question.log_rival is None
        for _ in range(_MOST_CUTS):
            guide = self._cut(role, spacing, guide, accuracy, deeper, leaked)
            logger.debug("The cut lost %.1e of %.1e", guide.cut_loss, accuracy.share)
            if guide.cut_loss > accuracy.share:
                # A well that leaks through the cut lasts longer than it seems, by any factor.
                if guide.cut_loss > tuning.LEAKING * math.exp(accuracy.log_flow):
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
        found = self._pruned(Role.NARROWED, spacing, screen, accuracy, tuning.NARROW_ROOM * doubt)
        nowhere = np.full(len(found.log_journeys), -np.inf)
        found = replace(found, screen=screen, drift=screen.drift, log_journeys=nowhere, strays=0.0)
        agrees = abs(found.solution.log_value - log_value) < doubt / 2
        if screen.second is not None:  # a slower second mode there lives in what was dropped
            log_time = found.second.log_time if found.second else -math.inf
            agrees &= screen.second.log_time < log_time + math.log(_SCREEN_FACTOR)
        lost = found.cut_loss + found.dropped_error
        logger.debug("The cut lost %.1e and %.1e", found.cut_loss, found.dropped_error)
        return found if agrees and lost < tuning.SLACK * accuracy.share else None

    def _cut(
        self,
        role: Role,
        spacing: float,
        guide: WholeSolution,
        accuracy: Accuracy,
        deeper: float = 0.0,
        leaked: float = 0.0,
    ) -> WholeSolution:
        """With every node, every likely step, and the unlikely ones that the guide uses.

        The cut is `deeper` nats deeper, and for the journeys `leaked` more.
        """
        log_flow = accuracy.log_flow - tuning.log_starts(guide.solution.nodes)
        journeys = Journeys(guide.log_journeys + log_flow + leaked, log_flow)
        margin = tuning.cut_margin(guide.log_doubt)
        return self._pruned(role, spacing, guide, accuracy, margin, journeys, deeper)

    def _pruned(
        self,
        role: Role,
        spacing: float,
        guide: WholeSolution,
        accuracy: Accuracy,
        margin: float,
        journeys: Journeys | None = None,
        deeper: float = 0.0,
    ) -> WholeSolution:
        self._factorisation, discretiser, solution = None, self._discretiser, guide.solution
        selection = discretiser.select(
            Stage.PILOT if role is Role.PILOT else Stage.WHOLE,
            discretiser.grid(self.cap, Spacing(spacing, jump=solution.longest_jump)),
            guide.weights,
            tuning.best_reference(solution, guide.chain.grid.is_rough),
            math.log(accuracy.share) - deeper,
            margin,
            journeys,
        )
        solve = partial(solve_whole, self._question, self.drift, role, accuracy)
        return self._noted(role, *discretiser.solved(selection, solution, solve))

    def _solved(
        self, role: Role, chain: Discretisation, factorisation: Factorisation, accuracy: Accuracy
    ) -> WholeSolution:
        solve = partial(solve_whole, self._question, self.drift, role, accuracy, chain)
        return self._noted(role, with_perron(factorisation, solve), factorisation)

    def _noted(
        self, role: Role, whole: WholeSolution, factorisation: Factorisation | None
    ) -> WholeSolution:
        self._history.record(role.value, whole.chain, whole.solution.log_value)
        self._factorisation = factorisation if role in (Role.WHOLE, Role.NARROWED) else None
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
    return whole.with_journeys.least_cap(log_share, whole.beyond)
