"""The least action from one well to extinction, or to another well.

The least is taken over paths of every length, so a path is lengthened, and the rounding of kinks
narrowed, until neither changes the action.
"""

import math
from dataclasses import replace

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.contest import contested
from qsd.deviations.descent import REACH, Problem, from_counts, step_costs, to_counts
from qsd.deviations.limit import Limit, Unanswered
from qsd.deviations.routes import SOURCES, Passage, Route, main_routes
from qsd.deviations.wells import Well

# The relative change at which the action stands.
_TOLERANCE = 1e-8
# The least error claimed, since Newton's method can stall at a kink a little short.
_CLAIMED = 1e-7
# From an oscillation there are many routes of nearly one cost, and only a few are tried.
_CLAIMED_IF_OSCILLATING = 1e-4
# In chaos, the cost of shifting the mix depends on the sizes that went before. So this many
# stretches of the orbit are tried. Another may be cheaper by this many times their spread, and by
# this share, since the few may agree by chance: stretches have been seen to differ by 2e-4.
_STRETCHES, _UNTRIED, _CLAIMED_IN_CHAOS = 3, 2, 3e-4
# A gap that narrowing cannot close means that the path sits on a step, and may be caught there.
_GAP_FACTOR = 10
# A size that has been through its logarithm and its two counts is off by up to this share.
_DIGITS = 5e-16
# Generations in a path: about a third of a second for each Newton step.
_LONGEST = 300_000
# A path must spend this many relaxation times leaving its well before it can be judged.
_RELAXATIONS = 4
# Kinks are rounded over a share of the size: widely at first, which Newton's method likes, and
# never so narrowly that second differences turn to noise.
_WIDEST, _NARROWEST = 1e-2, 1e-7
# Rounding may move an equilibrium by about this share of its size.
_DISPLACEMENT = 1e-5
# It may change a route's action by this share, or Newton's method starts on another problem.
_DISTORTION = 1e-3
# Below this share of the well's size, what remains of a path costs nothing.
_GONE = 1e-10
# A path pauses at a saddle where its step is this much shorter than on either side.
_PAUSE = 0.3
# A step that leaves less than this share of the population may as well be the last.
_CRASH = 0.1
# Below this share of its top speed a path is at rest, and its steps are noise.
_STILL = 1e-4
# A path is slowed as a whole for as long as that saves this share of its action.
_WORTH_SLOWING = 0.01


def cheapest_passage(limit: Limit, well: Well, target: Floats, size: float) -> Passage:
    """Return the likeliest path from `well` to `target`; `size` is that of the largest well."""
    if _RELAXATIONS / well.rate > _LONGEST / 4:
        raise Unanswered(
            f"The equilibrium relaxes over {1 / well.rate:.2g} generations, and the likeliest "
            f"path, many times longer, passes the limit of {_LONGEST:,}."
        )
    latest = well.orbit[:, -SOURCES:]
    if well.frozen is not None or np.unique(latest, axis=1).shape[1] < SOURCES:
        return _from_orbit(limit, well, well.orbit, target, size)
    ends = well.orbit.shape[1] - SOURCES * np.arange(_STRETCHES)
    found = [_from_orbit(limit, well, well.orbit[:, :end], target, size) for end in ends]
    best = min(found, key=lambda passage: passage.action)
    spread = max(passage.action for passage in found) - best.action
    return replace(best, error=best.error + _UNTRIED * spread + _CLAIMED_IN_CHAOS * best.action)


def _from_orbit(limit: Limit, well: Well, orbit: Floats, target: Floats, size: float) -> Passage:
    """The likeliest path that starts near the end of `orbit`, a stretch of the well's."""
    end = target
    if well.frozen is not None:
        limit = replace(limit, frozen=well.frozen)
        orbit, end = np.tile(orbit.mean(axis=0), (2, 1)), np.full(2, target.mean())
    problem = Problem(limit, end, well.size, _first_width(limit, well))

    def refine(route: Route) -> Passage:
        past, path = from_counts(orbit[:, : route.start + 1]), from_counts(route.states)
        passage = _refined(_resolving(problem, route, past), past, path, well.rate)
        if passage.action - passage.error > route.cost:
            # Newton's method has slid off the route, and nothing says how cheap that could be.
            return Passage(route.cost, route.cost, route.states)
        return passage

    claimed = _CLAIMED_IF_OSCILLATING if well.orbit.shape[1] > 1 else 0.0
    if limit.knotted:
        found, doubt = contested(limit, orbit, end, size, refine, claimed)
    else:
        found, doubt = [refine(route) for route in main_routes(limit, orbit, end, size)], 0.0
    best = min(found, key=lambda passage: passage.action)
    # A rival that has not settled might yet end lower.
    error = doubt + best.action - min(passage.action - passage.error for passage in found)
    error += limit.shape.error * well.size + claimed * best.action
    counts = best.counts
    if well.frozen is not None:
        counts = np.outer([well.frozen, 1 - well.frozen], counts.sum(axis=0))
    return Passage(best.action, error, np.c_[counts, target])


def _resolving(problem: Problem, route: Route, past: Floats) -> Problem:
    """Narrow the rounding until it neither distorts a route nor blurs knots together near it."""
    knots = problem.limit.shape.knots
    if not len(knots):
        return problem
    gaps = np.diff(np.r_[-np.inf, knots, np.inf])
    away = np.abs(knots[:, None] - route.states.sum(axis=0)).min(axis=1)
    room = np.maximum(np.minimum(gaps[:-1], gaps[1:]) / 2, away).min()
    path = np.c_[past[:, -SOURCES:-1], from_counts(route.states)]
    # Some narrowing is always left, since the error is read from its effect.
    while problem.width > 16 * _NARROWEST and (
        REACH * problem.width * problem.size > room
        or abs(problem.action(path) - route.cost) > _DISTORTION * route.cost
    ):
        problem = replace(problem, width=problem.width / 4)
    return problem


def _first_width(limit: Limit, well: Well) -> float:
    """The widest rounding that leaves the well where it is, though a kink may lie close by."""
    width, n = _WIDEST, well.orbit[:, -1:].sum(axis=0)
    while width > 4 * _NARROWEST:
        rounded = np.exp(limit.log_births(np.log(n), width * well.size)[0])
        if abs(rounded / (n * limit.baseline(n)) - 1).item() < _DISPLACEMENT:
            break
        width /= 4
    return width


def _refined(problem: Problem, past: Floats, path: Floats, rate: float) -> Passage:
    """Refine a route whose first state is the last of `past`, a stretch of the well's orbit."""
    path, value = problem.descend(path)
    resting = slowing = past.shape[1] == 1
    padding, waited, gain, pausing = 4, 0, math.inf, True
    while path.shape[1] + 3 * padding <= _LONGEST:
        before = value
        # Weak forces act slowly, and a grid's route is then far too quick all along.
        if slowing and 2 * path.shape[1] <= _LONGEST:
            slower, lower = problem.descend(_slowed(path))
            if slowing := lower < value * (1 - _WORTH_SLOWING):
                path, value = slower, lower
                padding = max(padding, path.shape[1] // 8)
                continue
        earlier = np.repeat(past, padding, 1) if resting else past[:, -padding - 1 : -1]
        longer, lower = problem.descend(_continued(problem, np.c_[earlier, path], padding))
        if lower > value:
            longer, lower = problem.descend(np.c_[earlier, path])
        if lower < value:
            path, value = longer, lower
            past = past if resting else past[:, : past.shape[1] - earlier.shape[1]]
        # Tried apart from the ends, since a slow step beside a knot may be no saddle at all.
        if pausing and (paused := _paused(path, padding)) is not None:
            longer, lower = problem.descend(paused)
            if pausing := lower < value:
                path, value = longer, lower
        waited += padding
        padding *= 2
        gain = before - value
        if gain <= _TOLERANCE * value and waited * rate >= _RELAXATIONS:
            break
    passage = _sharpened(problem, path, value, gain)
    # After an overshoot, a remnant that exists only because the kink is rounded hampers Newton.
    crashes = np.flatnonzero(np.diff(path[0]) < math.log(_CRASH))
    if len(crashes) and not problem.target.any():
        abrupt = _sharpened(problem, *problem.descend(path[:, : crashes[0] + 1]), gain)
        passage = min(passage, abrupt, key=lambda found: found.action)
    return passage


def _sharpened(problem: Problem, path: Floats, value: float, error: float) -> Passage:
    """Narrow the rounding of kinks until the path's true action is the one minimised."""
    while True:
        counts = to_counts(path)
        steps, leaving = step_costs(problem.limit, counts, problem.target)
        totals = np.r_[0, np.cumsum(steps)] + leaving
        last = int(np.argmin(totals))
        action = float(totals[last])
        # The path was minimised whole, but may be cut short, as after a crash.
        gap = min(abs(action - value), abs(float(totals[-1]) - value))
        if gap <= _TOLERANCE * action or problem.width < 4 * _NARROWEST:
            counts = counts[:, : last + 1]
            error += _GAP_FACTOR * gap + _CLAIMED * action + _wobble(problem.limit, counts)
            return Passage(action, error, counts)
        problem = replace(problem, width=problem.width / 4)
        path, value = problem.descend(path)


def _wobble(limit: Limit, counts: Floats) -> float:
    """How far the last digits of the sizes move the births, as on the wall of a sheer notch."""
    n = counts.sum(axis=0)
    return float(n @ np.ptp(limit.baseline(np.outer([1 - _DIGITS, 1, 1 + _DIGITS], n)), axis=0))


def _slowed(path: Floats) -> Floats:
    """The same path at half the speed."""
    times = np.arange(path.shape[1])
    return np.array([np.interp(np.arange(2 * len(times) - 1) / 2, times, row) for row in path])


def _paused(path: Floats, padding: int) -> Floats | None:
    """Give a path more time at a saddle, if it seems to cross one."""
    counts = to_counts(path)
    speed = np.abs(np.diff(np.sqrt(counts))).sum(axis=0) / np.sqrt(counts.sum(axis=0)[1:])
    walls = np.minimum(np.maximum.accumulate(speed), np.maximum.accumulate(speed[::-1])[::-1])
    walled = walls > _STILL * speed.max(initial=0)
    dips = np.where(walled, speed / np.where(walled, walls, 1), 1)
    if dips.min(initial=1) >= _PAUSE:
        return None
    pause = int(np.argmin(dips))
    middle = path[:, pause : pause + 2].mean(axis=1, keepdims=True)
    return np.asarray(np.insert(path, [pause + 1] * padding, middle, axis=1))


def _continued(problem: Problem, path: Floats, padding: int) -> Floats:
    """Give a path more time at its end."""
    limit = problem.limit
    following = limit(to_counts(path[:, -1:]))
    if problem.target.any():
        return np.asarray(np.c_[path, np.repeat(from_counts(following), padding, 1)])
    if not following.any():
        return path
    # Bound for extinction, a small population that would grow by G a generation shrinks by
    # about 1/G instead. Cutting that short at size n costs n / log G, of a whole near log G.
    rare = following * (_GONE * problem.size / following.sum())
    growth = max(limit(rare).sum() / rare.sum(), _GONE)
    fall = max(abs(math.log(growth)), 1 / path.shape[1])
    remaining = math.log(following.sum() / (rare.sum() * min(fall, 1) ** 2))
    steps = min(padding, math.ceil(remaining / fall))
    first = from_counts(following / max(growth, 1) ** 2)
    return np.asarray(np.c_[path, first - [[fall], [0]] * np.arange(steps)])
