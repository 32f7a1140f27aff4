"""What the figures share: the scale of the study, its solves, and the way runs are drawn."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

import qsd
import simulate

# From Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
TYPES = (("Cooperators", BLUE), ("Defectors", VERMILION))
OUTLINED = [withStroke(linewidth=3.5, foreground="white")]
FIG4_SIZES = (1000, 2500, 5000, 10_000)


class Study:
    """Models at the paper's size or, if quick, at a small one."""

    def __init__(self, quick):
        self.quick = quick
        self.rtol = 1e-2 if quick else 1e-6
        self.drawing_rtol = 1e-2 if quick else 1e-3
        self._solutions = {}

    def size(self, count):
        return int(np.ceil(count / 250)) if self.quick else count

    def generations(self, count):
        return count // 50 if self.quick else count

    def model(self, name, K=None):
        model = qsd.preset(name)
        return model.replace(K=self.size(K or model.baseline.K))

    def start(self, x_C, x_D):
        return self.size(x_C), self.size(x_D)

    def solve(self, model, start=None):
        if (model, start) not in self._solutions:
            self._solutions[model, start] = qsd.solve(model, rtol=self.rtol, start=start)
        return self._solutions[model, start]

    def mean_counts(self, model, start, last):
        """Times up to `last`, and the exact mean counts then, given survival."""
        times = np.unique(np.linspace(0, last, 400).round())
        return times, qsd.fate(model, start, rtol=self.drawing_rtol).mean_counts(times)


def panels(rows, columns, **sharing):
    figure = Figure(figsize=(max(3.7 * columns, 5.5), 3.2 * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def one_run(model, start, generations, fits=lambda path: True, **options):
    """The first of 200 seeded runs that `fits` a caption, or failing that the first."""
    runs = simulate.trajectories(model, start, runs=200, generations=generations, seed=1, **options)
    return next(filter(fits, map(runs.path, range(runs.runs))), runs.path(0))


def survives(path):
    return path[-1].any()


def draw_run(ax, title, path, times, means, label="exact mean, given survival"):
    for (name, colour), counts in zip(TYPES, path.T, strict=True):
        ax.plot(counts, color=colour, linewidth=0.6, alpha=0.65, label=f"{name}: one run")
    for (name, colour), mean, line in zip(TYPES, np.transpose(means), ("-", "--"), strict=True):
        ax.plot(times, mean, line, color=colour, path_effects=OUTLINED, label=f"{name}: {label}")
    ax.set(xlabel="Generation", ylabel="Count", xlim=(0, times[-1]))
    ax.set_title(title, loc="left", fontsize=10)


def finish(figure, ax):
    """Start every panel at zero, and add one legend from the lines of `ax`."""
    for panel in figure.axes:
        panel.set_ylim(bottom=0)
    handles, labels = ax.get_legend_handles_labels()
    columns = min(len(labels), 4 if figure.get_figwidth() > 10 else 2)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
    )
    return figure


def lifetime(solution):
    if solution.tau < 1e4:
        return f"E[τ] = {solution.tau:.4g}"
    mantissa, exponent = f"{solution.tau:.2e}".split("e")
    return rf"E[τ] = ${mantissa} \times 10^{{{int(exponent)}}}$"
