"""Random processes in which a small count modulates a large one, so that a well is easy to miss.

Births need a mate (an Allee effect), so the start is short-lived. Whether there is a well further
out depends on an average over the small count, and not on the drift at any one of its values.
"""

from typing import Any

import numpy as np

from studies.processes.families import Between, Case


def _scale(u: Between, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(u(np.log(low), np.log(high))))


def _breeding(u: Between, K: float) -> tuple[float, float]:
    """The mean birth rate, and the count at which half find a mate.

    Deaths are X (1 + X / K). The birth rate goes from just too low for a well to a deep one.
    """
    half = K * u(0.05, 0.4)
    return (1 + np.sqrt(half / K)) ** 2 * u(0.9, 1.6), half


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
    K = _scale(u, 30, 600)
    (b, half), (events, factors, top) = _breeding(u, K), _cycle(u)
    events["-> X"] = lambda X, E: b * _at(factors, E) * X * X / (X + half)
    events["X ->"] = lambda X: X * (1 + X / K)
    return _case({"X": 3, "E": 0}, (1.5 * b * factors.max() * K + 200, top), events=events)


def ladder(u: Between) -> Case:
    """A level that goes up and down, and sets the death rate."""
    K, top, speed, up = _scale(u, 30, 600), int(u(2, 5)), _scale(u, 1, 3000), u(0.4, 2.5)
    (b, half), law = _breeding(u, K), up ** np.arange(top + 1)
    factors = np.array([u(0, 1) ** 3 for _ in law])
    factors /= factors @ law / law.sum()
    events = {
        "-> E": lambda E: speed * up * (top > E),
        "E ->": lambda E: speed * (E > 0),
        "-> X": lambda X: b * X * X / (X + half),
        "X ->": lambda X, E: X * (_at(factors, E) + X / K),
    }
    return _case({"X": 2, "E": int(u(0, top + 1))}, (1.5 * b * K + 200, top), events=events)


def enemies(u: Between) -> Case:
    """A Poisson number of enemies. Births succeed mostly while there are unusually few."""
    K, mean, speed = _scale(u, 30, 300), _scale(u, 0.7, 60), _scale(u, 3, 1000)
    (b, half), harm = _breeding(u, K), u(0.8, 2) / np.sqrt(mean)
    b *= np.exp(-mean * np.expm1(-harm))
    most = 4 * b * np.exp(mean * np.expm1(-harm))
    events = {
        "-> E": speed * mean,
        "E ->": lambda E: speed * E,
        "-> X": lambda X, E: np.minimum(b * np.exp(-harm * E), most) * X * X / (X + half),
        "X ->": lambda X: X * (1 + X / K),
    }
    box = 0.8 * most * K + 100, mean + 10 * np.sqrt(mean) + 14
    return _case({"X": 3, "E": int(mean)}, box, events=events)


def coincidence(u: Between) -> Case:
    """Births need both a good season and an open gate, which is two counts that add up to 1."""
    K, speed, share = _scale(u, 30, 300), _scale(u, 1, 1000), u(0.2, 0.6)
    (b, half), (events, factors, top) = _breeding(u, K), _cycle(u)
    events["-> G"] = lambda G: speed * share * (G == 0)
    events["G ->"] = lambda G: speed * (1 - share) * G
    events["-> X"] = lambda X, E, G: b / share * G * _at(factors, E) * X * X / (X + half)
    events["X ->"] = lambda X: X * (1 + X / K)
    box = 1.3 * b / share * factors.max() * K + 200, top, 1
    return _case({"X": 3, "E": 0, "G": 0}, box, events=events)


def exchange(u: Between) -> Case:
    """Two large counts that exchange members, slowly or very fast, and fast seasons."""
    K, move, top, speed = u(15, 50), _scale(u, 1, 1000), 2, _scale(u, 60, 3000)
    (b, half), good = _breeding(u, K), int(u(0, 3))
    events = {
        "-> E": lambda E: speed * (top > E),
        "2 E ->": lambda E: speed * (top == E),
        "-> X": lambda X, Y, E: 3 * b * (good == E) * (X + Y) ** 2 / (X + Y + half),
        "X ->": lambda X, Y: X * (1 + (X + Y) / K),
        "Y ->": lambda X, Y: Y * (1 + (X + Y) / K),
        "X -> Y": lambda X: move * X,
        "Y -> X": lambda Y: move * Y,
    }
    most = (b - 1) * K + 8 * np.sqrt(b * K) + 15
    start, ends = {"X": 2, "Y": 0, "E": 0}, lambda X, Y: X + Y == 0
    return _case(start, (most, 0.8 * most, top), events=events, ends=ends)


def dispersal(u: Between) -> Case:
    """Two sinks with opposite seasons. Only movement between them lets the population grow."""
    K, speed, move, gain = u(6, 16), _scale(u, 0.3, 3), _scale(u, 0.3, 2), u(3, 6)
    half, loss = u(2, 8), gain * u(0.9, 1.2)
    events = {
        "-> E": lambda E: speed * (E == 0),
        "E ->": lambda E: speed * E,
        "-> X": lambda X, E: (gain + 0.5) * (E == 0) * X * X / (X + half),
        "-> Y": lambda Y, E: (gain + 0.5) * E * Y * Y / (Y + half),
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
    K, speed, good = u(50, 110), _scale(u, 30, 3000), int(u(0, 3))
    half, attack, supply = u(3, 12), u(3, 6), u(0.4, 0.8)
    events = {
        "-> E": lambda E: speed * (E < 2),
        "2 E ->": lambda E: speed * (E == 2),
        "-> Y": supply * K,
        "Y ->": lambda Y: supply * Y,
        "X + Y -> 2 X": lambda X, Y, E: 3 * attack * (good == E) * Y / K * X * X / (X + half),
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
    K, pace, share, memory = _scale(u, 20, 90), u(0.05, 0.3), u(0.15, 0.45), u(0, 0.6)
    b, half = _breeding(u, K)

    def law(X: Any, W: Any, binomial: Any, poisson: Any) -> Any:
        born = pace * b / share * W * X * X / (X + half)
        return binomial(X, np.exp(-pace * (1 + X / K))) + poisson(born / (1 + pace * X / K))

    laws = {"X": law, "W": lambda W, binomial: binomial(1, share + memory * (W - share))}
    return _case({"X": 2, "W": 0}, (1.5 * b / share * K + 100, 1), next=laws)


def raids(u: Between) -> Case:
    """Generations of three counts: births need a wet year without raiders."""
    K, pace, wet, raiders = u(8, 25), u(0.05, 0.2), u(0.4, 0.7), u(0.3, 0.9)
    (b, half), share = _breeding(u, K), wet * (1 - raiders / 2) ** 2

    def law(X: Any, W: Any, R: Any, binomial: Any, poisson: Any) -> Any:
        born = pace * b / share * W * (R == 0) * X * X / (X + half)
        return binomial(X, np.exp(-pace * (1 + X / K))) + poisson(born / (1 + pace * X / K))

    laws = {
        "X": law,
        "W": lambda X, binomial: binomial(1 + 0 * X, wet),
        "R": lambda X, binomial: binomial(2 + 0 * X, raiders / 2),
    }
    return _case({"X": 2, "W": 0, "R": 0}, (1.1 * b / share * K + 70, 1, 2), next=laws)


FAMILIES = (cycle, ladder, enemies, coincidence, exchange, dispersal, spiral, declining, weather, raids)
