"""The Poisson chances and the product with Q, against interval arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qsd.checker.chances import Expansion, expand
from qsd.checker.means import ROUNDINGS
from qsd.checker.product import Product
from qsd.checker.rounding import INFLATE, UNDERFLOW, UNIT
from tests.checker.exact import chances, interval, iv

# In the second the remainder and the tails are most of the error; in the third, rounding.
EXPANSIONS = Expansion(), Expansion(0.75, 12, 1e-12), Expansion(0.05, 48, UNDERFLOW)
expansions = st.sampled_from(EXPANSIONS)
signs = st.sampled_from([-1, 1])


def perturbed(mean, sign):
    """As far from the float as a true mean may be."""
    return interval(Fraction(mean) * (1 + sign * ROUNDINGS * Fraction(UNIT)))


@given(st.floats(-11, 3.3), st.floats(0, 1), expansions, signs)
def test_each_chance_and_the_tails_are_within_their_bounds(decades, place, expansion, sign):
    least = 10.0**decades
    most = least * (1 + 2 * expansion.width / (least**0.5 + 4))
    mean = min(least + place * (most - least), most)
    cell = expand(least, most, expansion, 10**9)
    powers = np.cumprod([1, *cell.variable(np.array([mean])).repeat(expansion.terms - 1)])
    true_mean, mode = perturbed(mean, sign), int(cell.centre)
    true = chances(true_mean, cell.window.stop + 600)
    total = 1 / true[mode]
    inside = zip(true[cell.window], cell.basis @ powers, cell.bounds, strict=True)
    for chance, found, (envelope, error) in inside:
        assert abs(chance * total - found).b <= INFLATE * error + UNDERFLOW
        assert (chance * total).b <= INFLATE * envelope + UNDERFLOW
    outside = iv.fsum(true[: cell.window.start] + true[cell.window.stop :]) * total
    assert outside.b <= INFLATE * cell.tail + UNDERFLOW
    assert abs(total - float(cell.totals @ powers)).b <= INFLATE * cell.total_error


def random_function(rng, size, kind):
    first, second = np.ogrid[:size, :size]
    if kind == "rough":
        return rng.normal(size=(size, size))
    if kind == "wild":
        return rng.normal(size=(size, size)) * 10.0 ** rng.uniform(-300, 100, (size, size))
    if kind == "one state":
        return 1.0 * ((first == rng.integers(size)) & (second == rng.integers(size)))
    return np.exp(rng.uniform(-9, 4) * first + rng.uniform(-9, 4) * second)


def true_product(function, first, second):
    """The last row and column stand for all larger counts."""
    last, rows = len(function) - 1, []
    for mean in first, second:
        row = chances(mean, last + 250)
        # Past these the chances fall faster than by halves.
        rows.append([*row[:last], iv.fsum(row[last:]) + row[-1] * iv.mpf([0, 1])])
    return iv.fsum(
        chance * iv.fsum(other * value for other, value in zip(rows[1], line, strict=True))
        for chance, line in zip(rows[0], function.tolist(), strict=True)
    )


@given(
    st.integers(0, 2**32),
    st.sampled_from(["rough", "wild", "one state", "steep"]),
    expansions,
    signs,
)
def test_the_product_is_enclosed(seed, kind, expansion, sign):
    rng = np.random.default_rng(seed)
    function = random_function(rng, 24, kind)
    scales = rng.choice([0, 1e-310, 1e-13, 1e-3, 0.5, 5, 15, 40], (2, 1))
    means = scales * rng.uniform(1, 1.3, (2, 30))
    product = Product(means, function.shape, expansion)
    chosen = np.arange(30) < 2
    parts = list(product.enclose(function, np.abs(function), chosen))
    assert sorted(np.concatenate([part.states for part in parts])) == [0, 1]
    for part in parts:
        for state, value, error in zip(*part, strict=True):
            true = true_product(function, *(perturbed(mean, sign) for mean in means[:, state]))
            assert abs(true - float(value)).b <= error


@pytest.mark.parametrize("tilt", [-0.05, 0.0, 0.02])
def test_large_means_are_enclosed_closely(tilt):
    """The mean of exp(t y) is exp(m (eᵗ − 1))."""
    means = np.random.default_rng(1).uniform(600, 900, (2, 3000))
    line = np.array([float(iv.exp(interval(tilt) * y).mid) for y in range(1500)])
    function = np.outer(line, np.ones(1500))
    gain = iv.exp(interval(tilt)) - 1
    product = Product(means, function.shape, Expansion(floor=1e-40))
    for part in product.enclose(function, function, np.arange(3000) < 60):
        for state, value, error in zip(*part, strict=True):
            assert abs(iv.exp(means[0, state] * gain) - float(value)).b <= error < 1e-10 * value


@pytest.mark.parametrize(
    "limits", [(0.8, 20, 1e-30), (0.5, 49, 1e-30), (0.5, 20, 0), (np.nan, 20, 1e-30)]
)
def test_an_expansion_outside_the_argument_is_refused(limits):
    with pytest.raises(ValueError, match="limits"):
        Expansion(*limits)
