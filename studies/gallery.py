"""The gallery's pictures, and each of its processes beside a closed form.

python studies/gallery.py [FOLDER]
"""

import math
import sys
from pathlib import Path

import matplotlib
import numpy as np
from scipy import optimize

import qsd


def ladder(births, deaths):
    """The mean time from 1 of a birth and death chain with these rates at 1, 2, …"""
    return float((np.cumprod(np.r_[1, births[:-1] / deaths[:-1]]) / deaths).sum())


def sis():
    N, R0 = 1000, 2
    c = math.log(R0) - 1 + 1 / R0
    asymptotic = math.sqrt(2 * math.pi / N) * R0 / (R0 - 1) ** 2 * math.exp(c * N)
    return "E[τ]", qsd.solve(qsd.preset("sis")).tau, asymptotic


def annihilation():
    asymptotic = 2 * math.sqrt(math.pi) * 100**-1.5 * math.exp(200 * (1 - math.log(2)))
    return "E[τ]", qsd.solve(qsd.preset("annihilation")).tau, asymptotic


def allee():
    n = np.arange(1.0, 2000)
    births = n * (1.5 + 3.5 / (1 + (200 / n) ** 6))
    return (
        "Time from 1",
        qsd.fate(qsd.preset("allee"), 1).mean_time,
        ladder(births, n + n * n / 100),
    )


def endemic():
    """Far above the size at which it fades out quickly, the QSD is centred on the equilibrium."""
    solution = qsd.solve(qsd.preset("measles").replace(N=300_000))
    return "Mean of I at N = 300,000", solution.means["I"], 300_000 * (1 - 1 / 15) / (50 * 70)


def ricker():
    """Without crowding it is a branching process, whose λ is the mean number of offspring."""
    free = qsd.preset("ricker").to_dict() | {"define": {"offspring": "R"}}
    return "E[τ] with offspring = 0.8", qsd.solve(qsd.Process.from_dict(free).replace(R=0.8)).tau, 5


def catastrophes():
    growth, chances = 0.6 + 0.9 * np.array([1.2, 0.8, 0.1]), [0.7, 0.25, 0.05]
    power = optimize.brentq(lambda rho: growth**-rho @ chances - 1, 1, 50)
    low, high = (qsd.solve(qsd.preset("catastrophes").replace(K=K)).log10_tau for K in (500, 1000))
    return "Power of K, from 500 to 1000", (high - low) / math.log10(2), power


def loners():
    """With w = 0 the size follows the paper's model, and the types share it equally."""
    paper = qsd.Model(qsd.Threshold(K=3, r=0.2), w=0, R=3, u=0.15)
    return (
        "E[τ] at K = 3, w = 0",
        qsd.solve(qsd.preset("loners").replace(K=3, w=0)).tau,
        qsd.solve(paper).tau,
    )


def cycle():
    return "E[τ]", qsd.solve(qsd.preset("rock-paper-scissors")).tau, 90 / 3


def groups():
    n = np.arange(1.0, 61)
    mixed = qsd.fate(qsd.preset("groups").replace(mixing=1), (1, 0, 0))
    return "Time from one case, mixing = 1", mixed.mean_time, ladder(2 * n * (1 - n / 60), n)


COMPARISONS = {
    "sis": sis,
    "measles": endemic,
    "groups": groups,
    "annihilation": annihilation,
    "allee": allee,
    "ricker": ricker,
    "catastrophes": catastrophes,
    "rock-paper-scissors": cycle,
    "loners": loners,
}


def picture(name):
    process = qsd.preset(name)
    if name == "allee":
        return qsd.fate(process).plot_counts()
    if name in ("ricker", "rock-paper-scissors"):
        return qsd.fit(process).plot_path() if name == "ricker" else qsd.fate(process).plot()
    if name == "catastrophes":
        return qsd.sweep(process, {"K": np.geomspace(10, 400, 9).round()}).plot()
    pair = {"groups": ("A", "B"), "loners": ("C", "L")}.get(name)
    return qsd.solve(process, rtol=1e-3).plot(counts=pair)


if __name__ == "__main__":
    matplotlib.use("agg")
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "output"
    folder.mkdir(parents=True, exist_ok=True)
    for name, compare in COMPARISONS.items():
        print("{} | {} | {:.7g} | {:.7g}".format(name, *compare()), flush=True)
        picture(name).figure.savefig(folder / f"{name}.png", dpi=80)
