"""Random processes of one to three counts, each with a box that holds all of it that matters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Between = Callable[[float, float], float]


class Case(NamedTuple):
    """The parts of a `qsd.Process`, as functions of the counts, and the top of each count."""

    parts: dict[str, Any]
    box: tuple[int, ...]


def bursts(u: Between) -> Case:
    """Litters, and deaths in pairs."""
    K, b, litter, power = u(5, 150), u(0.7, 3), int(u(1, 5)), u(0.7, 2)
    events = {
        f"-> {litter} N": lambda N: b * N / litter,
        "N ->": lambda N: N * (1 + (N / K) ** power / 2),
        "2 N ->": lambda N: N * (N - 1) / K / 4,
    }
    return Case({"start": {"N": int(u(1, K))}, "events": events}, (int(14 * K) + 500,))


def far_well(u: Between) -> Case:
    """A second well, many times larger than the start's."""
    K, far, b, gain = u(5, 40), u(4, 25), u(1.2, 2.5), u(1.3, 3.5)
    events = {
        "-> N": lambda N: N * (b + gain * far / (1 + (far * K / N) ** 12)),
        "N ->": lambda N: N * (1 + N / K),
    }
    return Case({"start": {"N": int(K)}, "events": events}, (int(3 * gain * far * K) + 300,))


def two_ends(u: Between) -> Case:
    """It is over at 0, and at a threshold."""
    K, b, top = u(10, 80), u(0.8, 2.5), int(u(20, 250))
    events = {"-> N": lambda N: b * N, "N ->": lambda N: N * (1 + N / K)}
    parts = {"start": {"N": 3}, "events": events, "ends": lambda N: (N == 0) | (top <= N)}
    return Case(parts, (top + 1,))


def seasons(u: Between) -> Case:
    """Survivors, and offspring that vary with the parent and the year."""
    K, R, k, s, bad, often = u(4, 40), u(0.5, 9), u(0.3, 5), u(0, 0.7), u(0, 1), u(0.02, 0.4)

    def law(N: Any, year: float, binomial: Any, negbin: Any) -> Any:
        return binomial(N, s) + negbin(year * R * N * np.exp(-N / K), k * N)

    years = {"year": {"values": [1, bad], "chances": [1 - often, often]}}
    return Case({"start": {"N": 2}, "next": {"N": law}, "environment": years}, (int(14 * K) + 400,))


def two_humps(u: Between) -> Case:
    """Generations with a second well."""
    K, R, far, gain = u(4, 15), u(1.5, 4), u(4, 12), u(1.2, 2)

    def law(N: Any, poisson: Any) -> Any:
        return poisson(R * N / (1 + N / K) + gain * far * K / (1 + (far * K / N) ** 10))

    return Case({"start": {"N": int(K)}, "next": {"N": law}}, (int(3 * K * (gain * far + R)) + 99,))


def prey(u: Between) -> Case:
    """Predators, until they are gone."""
    K, a, d, arrivals = u(10, 45), u(1, 4), u(0.3, 1), u(0.1, 2)
    events = {
        "-> X": lambda X: arrivals + X,
        "X ->": lambda X: X * X / K,
        "X + Y -> 2 Y": lambda X, Y: a * X * Y / K,
        "Y ->": lambda Y: d * Y,
    }
    parts = {"start": {"X": int(K), "Y": 2}, "events": events, "ends": lambda Y: Y == 0}
    return Case(parts, (int(3 * K) + 50, int(4 * K) + 80))


def rivals(u: Between) -> Case:
    """Competitors: each axis is a class, or with a little mutation a well."""
    K, L, a, m = u(6, 35), u(6, 35), u(0.2, 2.5), max(u(-0.02, 0.02), 0)
    events = {
        "-> X": lambda X, Y: 2 * X + m * Y,
        "-> Y": lambda X, Y: 2 * Y + m * X,
        "X ->": lambda X, Y: X * (1 + (X + a * Y) / K),
        "Y ->": lambda X, Y: Y * (1 + (Y + a * X) / L),
    }
    return Case({"start": {"X": 9, "Y": 1}, "events": events}, (int(3 * K) + 50, int(3 * L) + 50))


def stages(u: Between) -> Case:
    """Young and adults, whose births have a second well."""
    K, b, grow, gain = u(4, 12), u(2, 4), u(0.5, 2), u(0, 22)
    events = {
        "-> J": lambda A: A * (b + gain * A**6 / (A**6 + (3 * K) ** 6)),
        "J -> A": lambda J: grow * J,
        "J ->": lambda J: J * (0.5 + J / K / 2),
        "A ->": lambda A: A * (0.5 + A / K / 4),
    }
    return Case({"start": {"J": 0, "A": 3}, "events": events}, (int(32 * K) + 40, int(14 * K) + 40))


def hosts(u: Between) -> Case:
    """Generations of two counts, which share their years."""
    K, R, s, move = u(1.5, 4), u(1.5, 3), u(0.1, 0.5), u(0, 0.4)
    laws = {
        "X": lambda X, Y, year, poisson: poisson(year * R * (X + move * Y) / (1 + (X + Y) / K)),
        "Y": lambda X, Y, year, binomial, poisson: binomial(Y, s) + poisson(year * X / (1 + X / K)),
    }
    years = {"year": {"values": [0.3, 1], "chances": [0.2, 0.8]}}
    return Case({"start": {"X": 2, "Y": 0}, "next": laws, "environment": years}, (52, 44))


def latent(u: Between) -> Case:
    """An epidemic with births, until nobody carries it."""
    N, R0, mu = u(5, 11), u(1.5, 5), u(0.2, 1)
    events = {
        "-> S": mu * N,
        "S ->": lambda S: mu * S,
        "S -> E": lambda S, I: R0 * S * I / N,  # noqa: E741
        "E -> I": lambda E: 2 * E,
        "I ->": lambda I: I,  # noqa: E741
    }
    start, ends = {"S": int(N), "E": 0, "I": 1}, lambda E, I: E + I == 0  # noqa: E741
    return Case({"start": start, "events": events, "ends": ends}, (46, 27, 33))


def patches(u: Between) -> Case:
    """Three patches on a ring."""
    K, b, m = u(1.5, 4), u(0.8, 2.4), u(0.01, 1)
    events: dict[str, Any] = {}
    for here, there in "AB", "BC", "CA":
        events[f"-> {here}"] = lambda here=here, **n: b * n[here]
        events[f"{here} ->"] = lambda here=here, **n: n[here] * (1 + n[here] / K)
        events[f"{here} -> {there}"] = lambda here=here, **n: m * n[here]
    return Case({"start": {"A": 1, "B": 0, "C": 0}, "events": events}, (33, 33, 33))


def ages(u: Between) -> Case:
    """Generations of three counts."""
    K, R, s, t = u(0.4, 0.9), u(1, 3), u(0.4, 0.9), u(0.2, 0.8)
    laws = {
        "A": lambda B, C, poisson: poisson(R * (B + C) / (1 + (B + C) / K)),
        "B": lambda A, binomial: binomial(A, s),
        "C": lambda B, binomial: binomial(B, t),
    }
    return Case({"start": {"A": 1, "B": 1, "C": 1}, "next": laws}, (19, 16, 12))


FAMILIES = (
    *(bursts, far_well, two_ends, seasons, two_humps),
    *(prey, rivals, stages, hosts),
    *(latent, patches, ages),
)
