"""Random processes in which a small count modulates a large one, so that a well is easy to miss.

Births need a mate (an Allee effect), so the start is short-lived. Whether there is a well further
out depends on an average over the small count, and not on the drift at any one of its values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from studies.processes.families import Between, Case


def _scale(u: Between, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(u(np.log(low), np.log(high))))


def _breeding(u: Between, K: float) -> Callable[[Any], Any]:
    """The mean rate of births at each count, when deaths are X (1 + X / K).

    It goes from just too low for a well to a deep one. Small counts hardly ever reach that well.
    """
    half, power = K * u(0.15, 0.6), 1 if K > 250 else int(u(3, 7))
    counts = K * np.geomspace(0.01, 10, 1000)
    b = u(0.9, 1.5) * np.min((1 + counts / K) * (1 + (half / counts) ** power))
    return lambda X: b * X * X**power / (X**power + half**power)


def _most(births: Callable[[Any], Any], K: float, factor: float = 1.0) -> float:
    """A count that is out of reach, if births are at most `factor` times the mean."""
    b = factor * births(1e9) / 1e9
    return (b - 1) * K + 9 * np.sqrt(b * K) + 20


def _cycle(u: Between, name: str = "E") -> tuple[dict[str, Any], Any, int]:
    """Events that take a count round its levels, a factor with mean 1 at each, and the top one."""
    top, speed = int(u(2, 5)), _scale(u, 0.3, 3000)
    rates = speed * np.array([u(0.5, 2) for _ in range(top + 1)])
    factors = np.array([u(0, 1) ** 4 for _ in range(top + 1)])
    factors /= factors @ (1 / rates) / (1 / rates).sum()
    events = {
        f"-> {name}": lambda **n: _at(rates, n[name]) * (n[name] < top),
        f"{top} {name} ->": lambda **n: rates[top] * (n[name] == top),
    }
    return events, factors, top


def _at(values: Any, level: Any) -> Any:
    return values[np.clip(level, 0, len(values) - 1).astype(int)]


def _case(start: dict[str, int], box: tuple[float, ...], **parts: Any) -> Case:
    parts = {"start": start, "ends": lambda X: X == 0} | parts
    return Case(parts, tuple(int(top) for top in box))


def cycle(u: Between) -> Case:
    """Seasons, of three to five levels."""
    K = _scale(u, 60, 900)
    births, (events, factors, top) = _breeding(u, K), _cycle(u)
    events["-> X"] = lambda X, E: _at(factors, E) * births(X)
    events["X ->"] = lambda X: X * (1 + X / K)
    return _case({"X": 3, "E": 0}, (_most(births, K, factors.max()), top), events=events)


def ladder(u: Between) -> Case:
    """A level that goes up and down, and sets the death rate."""
    K, top, speed, up = _scale(u, 60, 900), int(u(2, 5)), _scale(u, 1, 3000), u(0.4, 2.5)
    births, law = _breeding(u, K), up ** np.arange(top + 1)
    factors = np.array([u(0, 1) ** 3 for _ in law])
    factors /= factors @ law / law.sum()
    events = {
        "-> E": lambda E: speed * up * (top > E),
        "E ->": lambda E: speed * (E > 0),
        "-> X": births,
        "X ->": lambda X, E: X * (_at(factors, E) + X / K),
    }
    return _case({"X": 2, "E": int(u(0, top + 1))}, (_most(births, K) + K, top), events=events)


def enemies(u: Between) -> Case:
    """A Poisson number of enemies. Births succeed only while there are unusually few."""
    K, mean, speed = _scale(u, 60, 300), _scale(u, 0.7, 60), _scale(u, 10, 1000)
    births, few = _breeding(u, K), max(mean - u(0.3, 0.8) * np.sqrt(mean), 0) // 1
    share = stats.poisson.cdf(few, mean)
    events = {
        "-> E": speed * mean,
        "E ->": lambda E: speed * E,
        "-> X": lambda X, E: births(X) * (few >= E) / share,
        "X ->": lambda X: X * (1 + X / K),
    }
    box = _most(births, K, 1 / share), mean + 9 * np.sqrt(mean) + 14
    return _case({"X": 3, "E": int(mean)}, box, events=events)


def coincidence(u: Between) -> Case:
    """Births need both a good season and an open gate."""
    K, speed, share = _scale(u, 60, 400), _scale(u, 3, 1000), u(0.2, 0.6)
    births, (events, factors, top) = _breeding(u, K), _cycle(u)
    events["-> G"] = lambda G: speed * share * (G == 0)
    events["G ->"] = lambda G: speed * (1 - share) * G
    events["-> X"] = lambda X, E, G: G / share * _at(factors, E) * births(X)
    events["X ->"] = lambda X: X * (1 + X / K)
    box = _most(births, K, factors.max() / share), top, 1
    return _case({"X": 3, "E": 0, "G": 0}, box, events=events)


def exchange(u: Between) -> Case:
    """Two large counts that exchange members, slowly or very fast, and fast seasons."""
    K, move, top, speed = u(25, 60), _scale(u, 1, 1000), 2, _scale(u, 100, 3000)
    births, good = _breeding(u, K), int(u(0, 3))
    events = {
        "-> E": lambda E: speed * (top > E),
        "2 E ->": lambda E: speed * (top == E),
        "-> X": lambda X, Y, E: 3 * (good == E) * births(X + Y),
        "X ->": lambda X, Y: X * (1 + (X + Y) / K),
        "Y ->": lambda X, Y: Y * (1 + (X + Y) / K),
        "X -> Y": lambda X: move * X,
        "Y -> X": lambda Y: move * Y,
    }
    start, ends, most = {"X": 2, "Y": 0, "E": 0}, lambda X, Y: X + Y == 0, _most(births, K)
    return _case(start, (1.3 * most, 0.8 * most, top), events=events, ends=ends)


def dispersal(u: Between) -> Case:
    """Two sinks with opposite seasons. Only movement between them lets the population grow."""
    K, speed, move, gain = u(14, 26), _scale(u, 0.3, 3), _scale(u, 0.3, 2), u(3, 6)
    half, loss = u(5, 12), gain * u(0.9, 1.2)

    def births(own: Any, both: Any) -> Any:
        return (gain + 0.5) * own * both**8 / (both**8 + half**8)

    events = {
        "-> E": lambda E: speed * (E == 0),
        "E ->": lambda E: speed * E,
        "-> X": lambda X, Y, E: (E == 0) * births(X, X + Y),
        "-> Y": lambda X, Y, E: E * births(Y, X + Y),
        "X ->": lambda X, E: X * (0.5 + loss * E + X / K),
        "Y ->": lambda Y, E: Y * (0.5 + loss * (E == 0) + Y / K),
        "X -> Y": lambda X: move * X,
        "Y -> X": lambda Y: move * Y,
    }
    most = gain * K + 8 * np.sqrt(gain * K) + 10
    start, ends = {"X": 1, "Y": 0, "E": 0}, lambda X, Y: X + Y == 0
    return _case(start, (most, most, 1), events=events, ends=ends)


def spiral(u: Between) -> Case:
    """Predators that hunt in packs, in one of three seasons, and oscillate with their prey."""
    K, speed, good = u(80, 140), _scale(u, 30, 3000), int(u(0, 3))
    half, attack, supply = u(12, 28), u(3, 6), u(0.4, 0.8)
    events = {
        "-> E": lambda E: speed * (E < 2),
        "2 E ->": lambda E: speed * (E == 2),
        "-> Y": supply * K,
        "Y ->": lambda Y: supply * Y,
        "X + Y -> 2 X": lambda X, Y, E: 3 * attack * (good == E) * Y / K * X**6 / (X**5 + half**5),
        "X ->": lambda X: X,
    }
    most = K + 8 * np.sqrt(K)
    return _case({"X": 1, "Y": int(K), "E": 0}, (most, most, 2), events=events)


def declining(u: Between) -> Case:
    """Linear rates. It grows at any size in a good season, and declines on average."""
    b, speed, good = u(0.2, 0.8), _scale(u, 100, 3000), int(u(0, 3))
    events = {
        "-> E": lambda E: speed * (E < 2),
        "2 E ->": lambda E: speed * (E == 2),
        "-> X": lambda X, E: 3 * b * (good == E) * X,
        "X ->": lambda X: X,
    }
    return _case({"X": 3, "E": int(u(0, 3))}, (600, 2), events=events)


def weather(u: Between) -> Case:
    """Generations, with years that remember the last one. Deaths are steady, and births are not."""
    K, pace, share, memory = _scale(u, 50, 150), u(0.05, 0.3), u(0.15, 0.45), u(0, 0.6)
    births = _breeding(u, K)

    def law(X: Any, W: Any, binomial: Any, poisson: Any) -> Any:
        born = pace * W / share * births(X)
        return binomial(X, np.exp(-pace * (1 + X / K))) + poisson(born / (1 + pace * X / K))

    laws = {"X": law, "W": lambda W, binomial: binomial(1, share + memory * (W - share))}
    return _case({"X": 2, "W": 0}, (_most(births, K, 1 / share) + K, 1), next=laws)


def raids(u: Between) -> Case:
    """Generations of three counts: births need a wet year without raiders."""
    K, pace, wet, raiders = u(30, 50), u(0.05, 0.2), u(0.5, 0.8), u(0.3, 0.7)
    births, share = _breeding(u, K), wet * (1 - raiders / 2) ** 2

    def law(X: Any, W: Any, R: Any, binomial: Any, poisson: Any) -> Any:
        born = pace * W * (R == 0) / share * births(X)
        return binomial(X, np.exp(-pace * (1 + X / K))) + poisson(born / (1 + pace * X / K))

    laws = {
        "X": law,
        "W": lambda X, binomial: binomial(1 + 0 * X, wet),
        "R": lambda X, binomial: binomial(2 + 0 * X, raiders / 2),
    }
    return _case({"X": 2, "W": 0, "R": 0}, (_most(births, K, 1 / share), 1, 2), next=laws)


def short_season(u: Between) -> Case:
    """Breeding on a few days of a long year."""
    K, days, length = u(25, 60), int(u(35, 130)), int(_scale(u, 1, 8))
    births, first, speed = _breeding(u, K), int(u(0, days - length)), days * _scale(u, 100, 3000)
    events = {
        "-> D": lambda D: speed * (days - 1 > D),
        f"{days - 1} D ->": lambda D: speed * (days - 1 == D),
        "-> X": lambda X, D: days / length * (first <= D) * (first + length > D) * births(X),
        "X ->": lambda X: X * (1 + X / K),
    }
    return _case({"X": 3, "D": 0}, (_most(births, K) + K, days - 1), events=events)


def window(u: Between) -> Case:
    """Births only while a large Poisson count has one or two particular values."""
    K, mean, speed = u(25, 60), _scale(u, 30, 120), _scale(u, 100, 3000)
    births, values = _breeding(u, K), (mean + u(-1, 1) * np.sqrt(mean)) // 1 + np.arange(u(0, 2))
    share = stats.poisson.pmf(values, mean).sum()
    events = {
        "-> E": speed * mean,
        "E ->": lambda E: speed * E,
        "-> X": lambda X, E: births(X) * np.isin(E, values) / share,
        "X ->": lambda X: X * (1 + X / K),
    }
    box = _most(births, K) + 2 * K, mean + 9 * np.sqrt(mean) + 14
    return _case({"X": 3, "E": int(mean)}, box, events=events)


def narrow(u: Between) -> Case:
    """A well far out, a few standard deviations wide, which the seasons open and close."""
    centre, gain = _scale(u, 300, 8000), u(0.4, 1.5)
    width, (events, factors, top) = np.sqrt(centre) * _scale(u, 0.4, 4), _cycle(u)

    def births(X: Any, E: Any) -> Any:
        return X * (0.7 + gain * _at(factors, E) * np.exp(-(((X - centre) / width) ** 2)))

    events |= {"-> X": births, "X ->": lambda X: X}
    return _case({"X": 3, "E": 0}, (centre + 6 * width + 200, top), events=events)


def helpers(u: Between) -> Case:
    """Births rise as a power of a Poisson number of helpers, without limit."""
    K, mean, speed, power = u(30, 150), u(1, 6), _scale(u, 100, 3000), u(1, 2.5)
    births, counts = _breeding(u, K), np.arange(100)
    usual = stats.poisson.pmf(counts, mean) @ counts**power
    events = {
        "-> E": speed * mean,
        "E ->": lambda E: speed * E,
        "-> X": lambda X, E: births(X) * E**power / usual,
        "X ->": lambda X: X * (1 + X / K),
    }
    return _case({"X": 3, "E": 1}, (_most(births, K, 3) + K, 36), events=events)


# In these the rates change abruptly with a count, or steeply.
ABRUPT = (short_season, window, narrow, helpers)
FAMILIES = (
    *(cycle, ladder, enemies, declining, weather),
    *(coincidence, exchange, dispersal, spiral, raids),
)
