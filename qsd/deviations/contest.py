"""Choose among the many minima of the action that a baseline's knots make.

A grid overstates each route's action by a different amount, so its cheapest route need not refine
to the cheapest path. Routes are refined in order until the rest are too dear to win, judged by how
much the grid has overstated those before them.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.limit import HUGE_K, Limit, Unanswered
from qsd.deviations.routes import Passage, Route, coarse_rivals, fine_rivals

# So many routes of one search are refined; the rest count towards the error.
_MOST_RIVALS = 8
# A grid may overstate a route's action by this many times the most that it has overstated another.
_OVERSTATED = 2
# Actions that differ by less than this share belong to one minimum.
_SAME = 1e-7
# Two minima within a grid's noise are a path and its neighbour one step out of phase. This many
# are a crowd, which may hide a lower one by the second number times its spread.
_CROWD, _HIDDEN = 3, 10
# A wall is where the births' slope, over this share of the size, is steeper than the second
# number. One smooth hump that holds a population, as in the logistic map, stays below 4.
_STEP, _WALL = 1e-7, 5
# The fine search is repeated with the mixes of each new winner, up to this many times in all.
_MOST_SEARCHES = 3
# The fine grids cut each step of the coarse one's sizes into so many. What a grid overstates does
# not shrink with the action, so a cheap passage needs a finer one.
_FINER = (8, 24, 72)
# The next is tried if the doubt is above this share of the action, half of what is withheld, and
# has fallen to the second share of the last grid's. If it has not, it is not due to the sizes.
_DOUBTFUL, _FALLING = 5e-4, 0.5

Refine = Callable[[Route], Passage]


def contested(
    limit: Limit, orbit: Floats, target: Floats, size: float, refine: Refine, slack: float
) -> tuple[list[Passage], float]:
    """Return the paths worth refining, and by how much one that was missed might beat them all.

    Routes that could win by no more than the share `slack` are left alone.
    """

    def contest(routes: list[Route]) -> tuple[list[Passage], float]:
        distinct: dict[tuple[int, ...], Route] = {}
        for route in routes:
            distinct.setdefault(_itinerary(route, limit.shape.knots), route)
        return _contest(limit, list(distinct.values()), refine, slack)

    def search(finer: int) -> float:
        """Add the paths of one fine grid to those found, and return its doubt."""
        for _ in range(_MOST_SEARCHES):
            best = min(found, key=lambda passage: passage.action, default=None)
            path = orbit[:, -1:] if best is None else best.counts
            finalists, doubt = contest(fine_rivals(limit, orbit, target, size, path, finer))
            found.extend(finalists)
            least = min(passage.action for passage in finalists)
            if (
                best is None
                or limit.frozen is not None
                or least > best.action * (1 - _SAME - slack)
            ):
                break
        return doubt

    found: list[Passage] = []
    before = np.inf
    if limit.frozen is None:
        found, before = contest(coarse_rivals(limit, orbit, target, size))
    doubt = search(_FINER[0])
    # A passage between wells may be nearly free, so its action is no measure of the doubt allowed.
    for finer in () if target.any() else _FINER[1:]:
        if not _DOUBTFUL * min(passage.action for passage in found) < doubt < _FALLING * before:
            break
        with suppress(Unanswered):  # the grid has too many states, so the doubt stands
            before, doubt = doubt, search(finer)
    return found, doubt


def _lands_on_a_wall(limit: Limit, counts: Floats) -> bool:
    """Whether a path aims a step from the steep side of a notch or a bump.

    Sizes close by then lead almost anywhere, and some lead on to the same end for free, by more
    bounces than a grid can follow. So a path may be cheaper by as much as the grid is unsure.
    """
    n = counts.sum(axis=0) * np.array([[1 - _STEP], [1], [1 + _STEP]])
    left, right = np.diff(n * limit.baseline(n), axis=0) / np.diff(n, axis=0)
    return bool(((left * right > 0) & (np.minimum(abs(left), abs(right)) > _WALL)).any())


def _itinerary(route: Route, knots: Floats) -> tuple[int, ...]:
    """The knot or the stretch between knots that each step lands on, and whether it rises.

    Routes that share these pose one smooth problem. Refining lengthens a path at both ends, so
    how long they linger there is left out.
    """
    n = route.states.sum(axis=0)
    places = sum(np.searchsorted(knots, n[1:] + side / HUGE_K) for side in (-1, 1))
    steps = 2 * places + (np.diff(n) > 0)
    changes = np.flatnonzero(np.diff(steps))
    core = steps[changes[0] : changes[-1] + 2] if len(changes) else steps[:1]
    return (route.start, *core.tolist())


def _contest(
    limit: Limit, routes: list[Route], refine: Refine, slack: float
) -> tuple[list[Passage], float]:
    found: list[Passage] = []
    for route, following in zip(
        routes, [*(route.cost for route in routes[1:]), np.inf], strict=True
    ):
        found.append(refine(route))
        actions = np.array([passage.action for passage in found])
        overstated = np.array([tried.cost for tried in routes[: len(found)]]) - actions
        best, noise = actions.min(), max(overstated.max(), 0)
        lead = best * (1 - slack) - (following - _OVERSTATED * noise)
        if lead < 0 or len(found) == _MOST_RIVALS:
            break
    if _lands_on_a_wall(limit, found[int(actions.argmin())].counts):
        return found, float(noise)
    close = np.sort(actions[actions <= best + noise])
    if lead < 0 and 1 + np.sum(np.diff(close) > _SAME * best) < _CROWD:
        return found, 0.0
    # What the grid adds to every route alike hides none of them.
    return found, float(min(_HIDDEN * np.ptp(close), _OVERSTATED * np.ptp(overstated), noise))
