"""Figs. 1–7, from the parameters in their captions."""

import numpy as np
from common import FIG4_SIZES, TYPES, draw_run, finish, lifetime, one_run, panels, survives
from scipy import sparse, stats

import qsd
import simulate


def fig1(study):
    figure, axes = panels(1, 2)
    for ax, title, baseline, largest in (
        (axes[0], "A  Linear: cK = 1.1, r = 0.01, K = 100", qsd.Linear(100, 0.01, 1.1), 15_000),
        (axes[1], "B  Threshold: r = −0.001, K = 5000", qsd.Threshold(5000, -0.001), 30_000),
    ):
        sizes = np.linspace(1, largest, 600)
        ax.plot(sizes, baseline(sizes), color="black")
        ax.locator_params(axis="x", nbins=4)
        ax.axhline(1, color="grey", linewidth=0.6, linestyle=":")
        ax.set(xlabel="Population size, N", ylabel="Baseline capacity, $f_N$", ylim=(-0.03, 1.2))
        ax.set_title(title, loc="left", fontsize=10)
    return figure


def fig2(study):
    model, start, last = study.model("fig2"), (5, 5), 500
    figure, axes = panels(1, 3)
    fate = qsd.fate(model, start, rtol=study.drawing_rtol)
    times = np.arange(last + 1)
    for ax, title, until, fits in (
        (axes[0], "A  A run that dies out", 200, lambda path: 80 < len(path) < 200),
        (axes[1], "B  A run that cooperators win", last, lambda path: path[-1, 0] > 0),
    ):
        path = one_run(model, start, last, fits)
        draw_run(ax, title, path, times[:until], fate.mean_counts(times[:until]))
    runs = simulate.extinction_times(
        model, start, runs=study.size(20_000), generations=3000, seed=1
    )
    times = np.unique(np.geomspace(1, 2999, 200).round())
    axes[2].semilogx(times, fate.survival(times), color="black", label="Exact")
    alive = (runs.time[:, None] > times[::8]).mean(axis=0)
    axes[2].plot(times[::8], alive, "o", color="grey", markersize=4, label=f"{runs.runs:,} runs")
    axes[2].set(xlabel="Generation", ylabel="Chance of survival")
    axes[2].set_title(
        f"C  Survival levels off at {fate.survival(10_000):.3f}", loc="left", fontsize=10
    )
    axes[2].legend(frameon=False)
    return finish(figure, axes[0])


def fixed_size_mean(model, size):
    """The stationary mean of Eq. 1 with mutation: the QSD under a leak that all states share."""
    counts = np.arange(size + 1)
    mean_C, mean_D = model.means(counts, size - counts)
    share = mean_C / (mean_C + mean_D)
    offsets = np.arange(-min(size, 400), min(size, 400) + 1)  # 11 standard deviations
    bands = [
        stats.binom.pmf(counts + k, size, share)[max(0, -k) : size + 1 - max(0, k)] for k in offsets
    ]
    steps = sparse.diags_array(bands, offsets=offsets)
    mean = qsd.Chain(steps, absorption=np.full(size + 1, 1e-12)).solve().qsd @ counts
    return mean, size - mean


def fig3(study):
    figure, axes = panels(2, 3, sharey=True)
    start, last = study.start(2500, 2500), study.generations(25_000)
    for column, name in enumerate(("fig3a", "fig3b", "fig3c")):
        model = study.model(name)
        title = f"{'ABC'[column]}  w = {model.w:g}, {lifetime(study.solve(model))}"
        draw_run(
            axes[column], title, one_run(model, start, last), *study.mean_counts(model, start, last)
        )
        path = one_run(model, start, last, stepper="fixed-size")
        title = f"{'DEF'[column]}  w = {model.w:g}, fixed size"
        draw_run(axes[3 + column], title, path, [0, last], [fixed_size_mean(model, sum(start))] * 2)
    return finish(figure, axes[0])


def fig4(study):
    figure, axes = panels(2, 2, sharex=True)
    for ax, letter, size in zip(axes, "ABCD", FIG4_SIZES, strict=True):
        model, K = study.model("fig4", size), study.size(size)
        solution = study.solve(model)
        last = study.generations(25_000)
        runs = 1 + int(10 * last / solution.tau)  # where a run dies early, several are pooled
        run = simulate.occupation(model, (K // 2, K // 2), runs=runs, generations=last, seed=1)
        for (name, colour), which in zip(TYPES, "CD", strict=True):
            visits, exact = run.histogram(which), solution.marginal(which)
            edges = (np.arange(0, 1.1 * K, max(1, K // 100)) - 0.5) / K
            style = {"color": colour, "alpha": 0.4, "label": f"{name}: simulated"}
            ax.hist(np.arange(len(visits)) / K, edges, weights=visits, density=True, **style)
            ax.plot(np.arange(len(exact)) / K, K * exact, color=colour, label=f"{name}: exact QSD")
        for point in qsd.equilibria(model):
            for count in point.x_C, point.x_D:
                ax.axvline(count / K, color="grey", linewidth=0.8, linestyle=":")
        ax.set(xlabel="Count / K", ylabel="Density", xlim=(0, 1))
        ax.set_title(f"{letter}  K = {K}, {lifetime(solution)}", loc="left", fontsize=10)
    return finish(figure, axes[0])


def fig5(study):
    figure, axes = panels(1, 3, sharey=True)
    start, last = study.start(100, 100), study.generations(25_000)
    for ax, letter in zip(axes, "ABC", strict=True):
        model = study.model(f"fig5{letter.lower()}")
        title = f"{letter}  w = {model.w:g}, {lifetime(study.solve(model))}"
        draw_run(
            ax, title, one_run(model, start, last, survives), *study.mean_counts(model, start, last)
        )
    return finish(figure, axes[0])


def fig6(study):
    figure, axes = panels(1, 3, sharey=True)
    model, last = study.model("fig6"), study.generations(15_000)
    for ax, title, start in (
        (axes[0], "A  Defectors", (0, 10)),
        (axes[1], "B  Cooperators", (10, 0)),
    ):
        times, means = study.mean_counts(model, start, last)
        title += f", {lifetime(study.solve(model, start))}"
        draw_run(ax, title, one_run(model, start, last, survives), times, means)
    arrival = last // 3
    path = one_run(model, (10, 0), last, lambda path: path[-1, 1] > 0, add={arrival: (0, 10)})
    state = tuple(path[arrival]) if len(path) > arrival + 1 else (10, 10)
    later, after = study.mean_counts(model, state, last - arrival)
    before = times < arrival
    times, means = np.r_[times[before], arrival + later], np.r_[means[before], after]
    draw_run(axes[2], "C  Ten defectors arrive, and win this run", path, times, means)
    return finish(figure, axes[0])


def fig7(study):
    figure, (ax,) = panels(1, 1)
    model, start, last = study.model("fig7"), study.start(100, 0), study.generations(25_000)
    path = one_run(model, start, last, lambda path: last / 3 < len(path) < last)
    draw_run(ax, lifetime(study.solve(model)), path, *study.mean_counts(model, start, last))
    figure.set_size_inches(7.4, 3.8)
    return finish(figure, ax)
