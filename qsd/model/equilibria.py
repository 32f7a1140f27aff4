"""Metastable equilibria: the states whose expected next state is the same."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.model.baselines import Baseline, Linear, Tabulated, Threshold
from qsd.model.games import MatrixGame
from qsd.model.mixes import fractions, matrix_mixes, mixes_by_size
from qsd.model.model import Model, checked_model
from qsd.model.roots import crossings

# Functions are scanned up to the larger of these: a size far past what can be solved, and a
# multiple of K that a linear baseline reaches only when r is below 1e-4.
_SCAN_SIZE, _SCAN_MULTIPLE = 1e8, 1e4
# Sizes scanned in each doubling: for a baseline alone, and when each needs a scan of mixes too.
_FINE, _COARSE = 256, 16
# A bracket of sizes is cut into this many, until it is this narrow.
_SECTIONS, _NARROW = 32, 1e-13
# A multiplier found by differences is not told from 1 when it is closer than this.
_NEUTRAL = 1e-10
# A relative change in f_N below this is rounding.
_LEVEL = 1e-14
# A sum below this share of its terms is 0 but for rounding, as 0.8 × 1.25 − 1 is.
_TIE = 2e-15
# Slopes are differences over this share of the size, or as little as the second beside a knot.
_STEP, _SHORTEST_STEP = 1e-6, 1e-10


@dataclass(frozen=True)
class Equilibrium:
    """A non-zero fixed point of the expected counts.

    Attributes
    ----------
    x_C, x_D
        The counts, which need not be whole.
    stable
        Whether the expected counts return after any small change.
    stable_unless_invaded
        The same, leaving out the arrival of a type that is absent and cannot arise by mutation.
    multipliers
        The eigenvalues of the Jacobian: the factors by which small changes grow in a generation.
    """

    x_C: float
    x_D: float
    stable: bool
    stable_unless_invaded: bool
    multipliers: tuple[complex, complex]

    @property
    def N(self) -> float:
        """The population size."""
        return self.x_C + self.x_D

    @property
    def fraction(self) -> float:
        """The fraction of cooperators."""
        return self.x_C / self.N


def equilibria(model: Model) -> list[Equilibrium]:
    """Return the non-zero solutions of E[next state] = state, smallest population first.

    Where they fill a line (w = u = 0, or f_N level at exactly replacement), its non-zero ends
    stand for it, and are not stable. Python functions are scanned on a grid of sizes, which can
    miss two equilibria within 0.3% of each other (4% if the payoffs are a function).
    """
    return equilibria_through(checked_model(model), np.zeros(0))


def equilibria_through(model: Model, knots: Floats) -> list[Equilibrium]:
    """The equilibria, with the sizes `knots` added to any scan."""
    if isinstance(model._game, MatrixGame):
        found = list(_under_matrix(model, model._game, knots))
    else:
        sizes = np.union1d(_scanned(model, _COARSE), knots)
        found = [_linearised(model, *state) for state in _search(model, sizes)]
    return sorted(found, key=lambda point: (point.N, point.x_C))


def equilibrium_fraction(model: Model) -> float | None:
    """Return the fraction p of cooperators to which selection and mutation lead.

    Under the public goods game or a payoff matrix it does not depend on the baseline, and exists
    even when no population can persist. It is None unless exactly one fraction is stable.
    """
    checked_model(model)
    if isinstance(model._game, MatrixGame):
        stable = [mix.p for mix in matrix_mixes(model, model._game) if mix.stable]
    else:
        stable = [point.fraction for point in equilibria(model) if point.stable]
    return stable[0] if stable and math.isclose(min(stable), max(stable)) else None


def has_equilibrium(model: Model, size: float = 0.0) -> bool:
    """Whether there is a non-zero equilibrium of at least `size`, without locating it."""
    if isinstance(model._game, MatrixGame):
        return any(size <= point.N for point in _under_matrix(model, model._game, np.zeros(0)))
    sizes = _scanned(model, _COARSE)
    sizes = np.r_[max(size, 1.0), sizes[sizes > max(size, 1.0)]]
    return next(_search(model, sizes, locate=False), None) is not None


def _under_matrix(model: Model, game: MatrixGame, knots: Floats) -> Iterator[Equilibrium]:
    # The mix evolves by itself, so the Jacobian is triangular in (size, mix).
    for mix in matrix_mixes(model, game):
        for size, elasticity in _sizes(model, mix.gain, knots):
            steady = -2 < elasticity < 0
            pure = mix.p == 0 or mix.q == 0
            yield Equilibrium(
                size * mix.p,
                size * mix.q,
                stable=steady and mix.stable,
                stable_unless_invaded=steady and (pure or mix.stable),
                multipliers=(1 + elasticity, 1 + mix.slope),
            )


def _sizes(model: Model, gain: float, knots: Floats) -> list[tuple[float, float]]:
    """Each N with f_N = 1 / (1 + gain), and d log f / d log N there."""
    f = model.baseline
    if isinstance(f, Threshold):
        growth = _sum(f.r, gain, f.r * gain)
        return [(f.K * (1 + growth), -1.0 if growth else 0.0)] if growth >= 0 else []
    if isinstance(f, Linear):
        # cK + r is summed first, so that 0.99 + 0.01 is the 1 that was meant.
        room = _sum((f.cK + f.r) - 1, gain / (1 + gain))
        return [(f.K * room / f.r, -room * (1 + gain))] if room > 0 and f.r > 0 else []
    knots = np.union1d(_entries(f), knots)
    grid = knots if isinstance(f, Tabulated) else np.union1d(_scanned(model, _FINE), knots)

    def growth_at(N: Floats) -> Floats:
        return np.asarray(f(N) * (1 + gain) - 1)

    # On a plateau at replacement, the sign of the growth would be that of its rounding.
    sizes = crossings(growth_at, grid[np.abs(growth_at(grid)) > _TIE])
    return [(size, _elasticity(f, size, knots)) for size in sizes.tolist()]


def _sum(*terms: float) -> float:
    total = sum(terms)
    return total if abs(total) > _TIE * max(map(abs, terms)) else 0.0


def _entries(f: Baseline) -> Floats:
    return f.K * np.array(f.N) if isinstance(f, Tabulated) else np.zeros(0)


def _elasticity(f: Baseline, size: float, knots: Floats) -> float:
    clear = np.abs(knots / size - 1).min(initial=np.inf)
    step = min(_STEP, clear) if clear > _SHORTEST_STEP and isinstance(f, Tabulated) else _STEP
    # At a kink the two sides differ, and their product decides whether an oscillation dies out.
    below, here, above = f(size * np.array([1 - step, 1, 1 + step])).tolist()
    left, right = (here - below) / (step * here), (above - here) / (step * here)
    if max(left, right) < -1:
        return -1 - math.sqrt((1 + left) * (1 + right))
    # Level on one side, as at the end of a plateau, to within the rounding of a difference.
    return 0.0 if abs(max(left, right)) * step < _LEVEL else float(max(left, right))


def _scanned(model: Model, density: int) -> Floats:
    """Sizes in geometric steps as far as the model can be evaluated, and a table's own."""
    top = max(_SCAN_SIZE, _SCAN_MULTIPLE * (model.baseline.K or 1))
    top = min(top, model.baseline._barren_from() + 1)
    octaves: list[Floats] = []
    shrinking = False
    for octave in range(math.ceil(math.log2(top))):
        sizes = np.unique(np.round(2 ** (octave + np.arange(density + 1) / density)))
        try:
            shrinking = np.add(*model.means(sizes // 2, sizes - sizes // 2))[-1] < sizes[-1]
        except InputError:
            # A formula may overflow, or a list end, at sizes that the population never nears.
            if not shrinking:
                raise
            break
        octaves.append(sizes)
    sizes, entries = np.concatenate(octaves), _entries(model.baseline)
    return np.union1d(sizes, entries[(entries > 1) & (entries < sizes[-1])])


def _search(model: Model, sizes: Floats, locate: bool = True) -> Iterator[tuple[float, float]]:
    """Follow each steady mix through `sizes`, closing in wherever its growth changes sign."""
    mixes = mixes_by_size(model, sizes)
    for i in range(len(sizes) - 1):
        (odds, before), (_, after) = mixes[i], mixes[i + 1]
        low, high = sizes[i], sizes[i + 1]
        narrow = high - low < _NARROW * high
        if len(before) == len(after):
            crossing = (before > 0) != (after > 0)
            if not crossing.any():
                continue
            if narrow or not locate:
                p, q = fractions(odds[crossing])
                yield from zip((low * p).tolist(), (low * q).tolist(), strict=True)
                continue
        elif narrow or len(set(np.r_[before, after] > 0)) < 2:
            continue
        yield from _search(model, np.linspace(low, high, _SECTIONS + 1), locate)


def _linearised(model: Model, x_C: float, x_D: float) -> Equilibrium:
    state = np.array([x_C, x_D])
    # At least one individual, since a function may be defined on whole counts only.
    steps = max(1.0, 1e-5 * state.sum()) * np.eye(2)
    above, below = state + steps, np.where(state > steps, state - steps, state)
    change = np.array(model.means(*above.T)) - np.array(model.means(*below.T))
    jacobian = change / np.diag(above - below)
    first, second = np.linalg.eigvals(jacobian).tolist()
    stable = max(abs(first), abs(second)) < 1 - _NEUTRAL
    present = np.flatnonzero(state)
    within = np.linalg.eigvals(jacobian[np.ix_(present, present)])
    return Equilibrium(x_C, x_D, stable, bool(np.abs(within).max() < 1 - _NEUTRAL), (first, second))
