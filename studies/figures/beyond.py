"""What simulation could not show."""

import numpy as np
from common import BLUE, GREEN, VERMILION, panels

import qsd


def phase_diagram(study):
    """E[τ] over (w, u), with the line on which an equilibrium appears."""
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(6.6, 4.6)
    model = study.model("fig4")
    costs = np.geomspace(3e-4, 0.1, 3 if study.quick else 16)
    rates = np.geomspace(1e-4, 1, 3 if study.quick else 13)
    workers = 1 if study.quick else None
    times = qsd.sweep(model, {"u": rates, "w": costs}, rtol=1e-2, workers=workers).grid("log10_tau")
    mesh = ax.pcolormesh(*map(_edges, (costs, rates)), times, norm="log", cmap="viridis")
    scale = figure.colorbar(mesh, label="log₁₀ E[τ]", ticks=[3, 4, 6, 10, 20, 40], format="%g")
    scale.minorticks_off()
    limits = {"xlim": _edges(costs)[[0, -1]], "ylim": _edges(rates)[[0, -1]]}
    rates = 2e-3 + np.geomspace(3e-6, 0.998, 4 if study.quick else 80)  # none below u = 0.002
    boundary = np.array([qsd.critical_w(model.replace(u=u)) for u in rates], dtype=float)
    ax.plot(boundary, rates, color="white", label="Least cost with an equilibrium")
    ax.set(xscale="log", yscale="log", xlabel="Cost, w", ylabel="Mutation rate, u", **limits)
    ax.set_title(f"Fig. 4's parameters at K = {model.baseline.K:g}", loc="left", fontsize=10)
    ax.legend(loc="lower left", facecolor="#444444", labelcolor="white")
    return figure


def _edges(centres):
    half = np.sqrt(centres[1] / centres[0])
    return np.r_[centres / half, centres[-1] * half]


def scaling(study):
    """E[τ] against K, with the three values of c."""
    figure, axes = panels(1, 3)
    figure.set_size_inches(13, 4)
    if study.quick:
        fit = qsd.fit(qsd.preset("fig4").replace(r=0.5), [6, 8, 11, 15, 20], workers=1)
    else:
        fit = qsd.fit(qsd.preset("fig4"))
    fit.plot(axes[0]).locator_params(axis="x", nbins=4)
    fit.plot_slope(axes[1])
    fit.plot_path(axes[2], K=study.size(5000))
    return figure


def abundance(study):
    """Cooperators' number and their share, as their cost grows, with Fig. 5's parameters."""
    figure, axes = panels(1, 2)
    figure.set_size_inches(8.6, 3.6)
    model = study.model("fig5a")
    costs = np.linspace(0, 0.02, 5 if study.quick else 201)
    points = [qsd.equilibria(model.replace(w=w))[-1] for w in costs]
    solved = costs[:: 4 if study.quick else 20]
    means = np.array([qsd.solve(model.replace(w=w), rtol=study.drawing_rtol).mean for w in solved])
    for ax, label, colour, line, dots in (
        (axes[0], "Cooperators, $x_C$", BLUE, [p.x_C for p in points], means[:, 0]),
        (
            axes[1],
            "Frequency, $x_C / N$",
            GREEN,
            [p.fraction for p in points],
            means[:, 0] / means.sum(axis=1),
        ),
    ):
        ax.plot(costs, line, color=colour, label="Equilibrium")
        ax.plot(solved, dots, "o", color="black", markersize=4, label="From the QSD's means")
        ax.set(xlabel="Cost, w", ylabel=label, ylim=(0, None), xticks=np.linspace(0, 0.02, 5))
        ax.legend(frameon=False, loc="lower left")
    peak = costs[np.argmax([p.x_C for p in points])]
    axes[0].axvline(peak, color=VERMILION, linewidth=0.8, linestyle=":", ymin=0.25)
    axes[0].set_title(f"A  Abundance peaks at w = {peak:g}", loc="left", fontsize=10)
    axes[1].set_title("B  Frequency only falls", loc="left", fontsize=10)
    return figure
