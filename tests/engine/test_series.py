"""Blocks, and short-lived chains solved by stepping, against dense linear algebra."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from qsd.engine.arithmetic import log
from qsd.engine.blocks import Blocks
from qsd.engine.elimination import Unsuited
from qsd.engine.series import Series
from qsd.engine.stepwise import Stepwise
from qsd.engine.threads import shared_out

SIZE = 60


def in_blocks(matrix):
    parts = np.array_split(matrix, 7)
    columns = [np.flatnonzero(part.any(axis=0)) for part in parts]
    return Blocks([part[:, own] for part, own in zip(parts, columns, strict=True)], columns, SIZE)


def chain(seed, death=0.2):
    """Reversible, so that its modes are real; and with a few steps sent to state 0."""
    generator, places = np.random.default_rng(seed), np.arange(SIZE)
    links = generator.random((SIZE, SIZE)) * (abs(np.subtract.outer(places, places)) < 12)
    rates = np.triu(links, 1) + np.triu(links, 1).T
    rates *= 0.5 / rates.sum(axis=1, keepdims=True)
    absorption, to_first = death * (1 + generator.random(SIZE)), np.full(SIZE, 1e-4)
    matrix = np.diag(rates.sum(axis=1) + absorption + to_first) - rates
    matrix[:, 0] -= to_first
    return Series(in_blocks(rates), to_first, absorption, 0, 1e-14), matrix


@given(st.integers(0, 2**32 - 1))
def test_a_scaled_product_is_the_plain_one(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.random((SIZE, SIZE)) * (generator.random((SIZE, SIZE)) < 0.05)
    scale, ratio = generator.integers(-100, 100, SIZE) * 1.0, generator.random(SIZE)
    expected = (np.exp(scale) * ratio) @ matrix / np.exp(scale)
    np.testing.assert_allclose(in_blocks(matrix).scaled(scale + 5000).left(ratio), expected, 1e-13)
    with pytest.raises(Unsuited):
        in_blocks(matrix).scaled(100 * scale)


def test_threads_give_the_same_products(monkeypatch):
    matrix, vector = (np.random.default_rng(0).random(shape) for shape in ((SIZE, SIZE), SIZE))
    blocks = in_blocks(matrix)
    alone = blocks.left(vector), blocks.right(vector)
    monkeypatch.setattr("qsd.engine.blocks._WORTH_THREADS", 0)
    with threadpool_limits(3):
        np.testing.assert_array_equal([blocks.left(vector), blocks.right(vector)], alone)
    np.testing.assert_allclose(alone, [vector @ matrix, matrix @ vector], 1e-13)


def test_all_work_is_done_without_threads_and_no_failure_is_lost(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    with threadpool_limits(3):
        with pytest.raises(ZeroDivisionError):
            shared_out(lambda part: 1 / part, range(-50, 50))
        monkeypatch.setattr("threading.Thread.start", refuse)
        shared_out((done := []).append, range(9))
    assert done == list(range(9))


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_a_series_solves_as_the_inverse_does(seed):
    series, matrix = chain(seed)
    source = np.random.default_rng(seed).random(SIZE) ** 40
    inverse, pinned = np.linalg.inv(matrix), np.linalg.inv(matrix[1:, 1:])
    np.testing.assert_allclose(np.exp(series.left(log(source))), source @ inverse, 1e-10)
    np.testing.assert_allclose(np.exp(series.right(log(source))), inverse @ source, 1e-10)
    found = np.exp(series.right(log(source), pinned=True))
    np.testing.assert_allclose(found, np.r_[0, pinned @ source[1:]], 1e-10)


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1))
def test_stepping_finds_the_two_slowest_modes(seed):
    series, matrix = chain(seed)
    first, second = np.sort(np.linalg.eigvals(matrix).real)[:2]
    perron, everywhere = Stepwise(series, np.zeros(SIZE)), np.ones(SIZE, dtype=bool)
    anchor = perron.anchor(perron.locate(everywhere, 1e-8), 1e-8)
    modes = perron.mode(anchor, 1e-10, left=True), perron.mode(anchor, 1e-4, left=False)
    assert abs(modes[0].log_value + math.log(first)) <= max(modes[0].spread, 1e-13) < 1e-9
    assert perron.second(modes, everywhere, 1e-4).gap == pytest.approx(1 - first / second, 1e-3)


def test_a_long_lived_chain_is_not_stepped():
    with pytest.raises(Unsuited):
        chain(0, death=1e-3)
