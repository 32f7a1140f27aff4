"""The solver against the simulator.

A QSD is a law that the process keeps, given survival. So runs that start in draws from the
solver's QSD must have geometric lives with its mean, and the survivors must still follow it.
Where no run would ever die, splitting finds the mean without any help from the solver.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.process.events import Events
from qsd.process.process import Process
from qsd.progress import Progress
from qsd.solver.result import Result
from qsd.validation import lifetimes
from qsd.validation.agreement import Agreement, Comparison
from qsd.validation.samples import time_sample
from qsd.validation.simulator import simulate, simulator_errors
from qsd.validation.statistics import histogram_p, normal_p
from qsd.validation.verdict import SurvivalCurves

# Direct simulation aims at this share of the steps allowed, and needs enough deaths for ±13%.
_DIRECT_SHARE = 0.1
_FEWEST_RUNS, _MOST_RUNS = 400, 50_000
_LIFETIMES = 30  # a run is stopped after this many mean lives
# The QSD is checked on this many runs, after they have forgotten their starts if that is
# affordable, but before too few are left.
_QSD_SHARE = 0.05
_QSD_RUNS, _FEWEST_QSD_RUNS = 20_000, 1000
_RELAXATIONS = 5
_BINS, _LEAST_IN_A_BIN = 20, 20
# Splitting aims at an interval of this relative width, and past a factor of two decides nothing.
_SPLITTING_RTOL, _WIDEST = 0.25, 2.0
_MOST_LOG10_TAU = 280
_MOST_TILT = 60.0  # per standard deviation
# Each simulation has a seed of its own.
_DIRECT, _SPLITTING, _INVARIANCE = range(3)


@dataclass
class Crosschecker:
    """One cross-check, with checked options."""

    solution: Result
    alpha: float
    seed: int
    max_steps: int
    workers: int | None
    progress: Progress
    _notes: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _doubt: str = ""
    _survival: SurvivalCurves | None = None

    def run(self, method: str) -> Agreement:
        """Compare, by `method` or by the one that suits."""
        self._warnings += self.solution.warnings
        runs = min(_MOST_RUNS, int(_DIRECT_SHARE * self.max_steps / self._pace / self.solution.tau))
        is_process = isinstance(self.solution.model, Process)
        if is_process and method == "splitting":
            raise InputError("Splitting is only for the paper's model. Leave out --method.")
        if method == "auto":
            method = "direct" if runs >= _FEWEST_RUNS or is_process else "splitting"
        with simulator_errors():
            lines = self._direct(runs) if method == "direct" else self._splitting()
            shape, marginals = self._invariance()
        return Agreement(
            model=self.solution.model,
            alpha=self.alpha,
            seed=self.seed,
            method=method,
            comparisons=(*lines, *shape),
            doubt=self._doubt,
            notes=tuple(self._notes),
            warnings=tuple(self._warnings),
            _marginals=marginals,
            _survival=self._survival,
        )

    @cached_property
    def _pace(self) -> float:
        """The steps in a unit of time, under the QSD."""
        model = self.solution.model
        if not (isinstance(model, Process) and isinstance(model._law, Events)):
            return 1.0
        states = self.solution.sample(_FEWEST_QSD_RUNS, seed=0).T.astype(float)
        return float(model._law.rates(states).sum(axis=0).mean())

    def _whole(self, time: float) -> float:
        return time if self.solution.model._continuous else max(1, math.floor(time))

    def _options(self, purpose: int) -> dict[str, Any]:
        return {"seed": 4 * self.seed + purpose, "workers": self.workers, "progress": self.progress}

    def _from_qsd(self, purpose: int, runs: int, generations: float) -> simulate.Times:
        starts = self.solution.sample(runs, seed=np.random.default_rng([self.seed, purpose]))
        options = self._options(purpose)
        return simulate.extinction_times(
            self.solution.model, starts, runs=runs, generations=generations, **options
        )

    def _note_limit(self, text: str) -> None:
        """Add a note that limits the verdict, and so is a warning too."""
        self._notes.append(text)
        self._warnings.append(text)

    def _undecided(self, doubt: str, *estimate: float) -> list[Comparison]:
        self._doubt = doubt
        self._warnings.append(f"E[τ] was not checked: {doubt}.")
        return [
            Comparison("E[τ]", None, self.solution.tau, *estimate),
            Comparison("law of τ", None),
        ]

    def _direct(self, runs: int) -> list[Comparison]:
        tau, runs = self.solution.tau, max(runs, _FEWEST_RUNS)
        if runs * tau * self._pace > self.max_steps:
            return self._undecided(f"{runs} lives would take over {self.max_steps:.3g} steps")
        times = self._from_qsd(_DIRECT, runs, self._whole(_LIFETIMES * tau))
        continuous = self.solution.model._continuous
        sample = time_sample(times.time, times.censored, continuous=continuous)
        hazard = lifetimes.from_qsd(self.solution)
        rate, *shape = lifetimes.time_checks(hazard, sample, self.alpha)
        self._survival = curves = lifetimes.survival_curves(hazard, sample)
        self._notes.append(f"E[τ] is by direct simulation of {runs:,} lives from the QSD.")
        trials, deaths = float(times.time.sum()), runs - int(times.censored.sum())
        low, high = lifetimes.mean_interval(trials, deaths, self.alpha, continuous)
        gap = float(np.abs(curves.observed - curves.exact).max())
        return [
            Comparison("E[τ]", rate.p_value, tau, trials / max(deaths, 1), low, high),
            Comparison("law of τ", shape[0].p_value if shape else None, gap=gap),
        ]

    def _splitting(self) -> list[Comparison]:
        solution = self.solution
        if solution.log10_tau > _MOST_LOG10_TAU:
            return self._undecided(f"no simulation here reaches past E[τ] = 1e{_MOST_LOG10_TAU}")
        estimate = simulate.splitting(
            solution.model,
            rtol=_SPLITTING_RTOL,
            confidence=1 - self.alpha,
            max_steps=self.max_steps,
            **self._options(_SPLITTING),
        )
        tau, p_value = estimate.tau, estimate.p_value(solution.decay_rate)
        if estimate.doubt:
            return self._undecided(f"when splitting stopped, {estimate.doubt}")
        if tau.high > _WIDEST * tau.value:
            doubt = "splitting left E[τ] open by more than a factor of two"
            return self._undecided(doubt, tau.value, tau.low, tau.high)
        if p_value < self.alpha and solution.relaxation_time > estimate.generations:
            return self._undecided(
                f"splitting differs, but ran for {estimate.generations:,} generations, and the "
                f"process takes {solution.relaxation_time:.2g} to forget its start"
            )
        # Where every state has the same risk the simulator is exact, and the solver's error counts.
        if abs(tau.value / solution.tau - 1) <= solution.rel_error:
            p_value = 1.0
        self._notes.append(
            f"E[τ] is by splitting, in {estimate.steps:.2g} steps. No run lives long enough to "
            "show the law of τ."
        )
        line = Comparison("E[τ]", p_value, solution.tau, tau.value, tau.low, tau.high)
        return [line, Comparison("law of τ", None)]

    def _invariance(self) -> tuple[list[Comparison], dict[str, tuple[Floats, Floats]]]:
        solution, steps = self.solution, _QSD_SHARE * self.max_steps / self._pace
        memory = solution.relaxation_time if solution.relaxation_time >= 0 else math.inf
        wanted = min(_RELAXATIONS * memory, solution.tau, steps / _FEWEST_QSD_RUNS)
        generations = self._whole(wanted or solution.tau)
        runs = max(_FEWEST_QSD_RUNS, min(_QSD_RUNS, int(steps / generations)))
        times = self._from_qsd(_INVARIANCE, runs, generations)
        survivors, model = times.final[times.censored], solution.model
        if not len(survivors):
            self._note_limit("No run from the QSD survived, so it was not checked.")
            return [], {}
        self._notes.append(
            f"The QSD is that of {len(survivors):,} survivors, "
            f"{generations:,.{3 if model._continuous else 15}g} {model._unit} after draws "
            "from the solver's."
        )
        if generations < memory:
            self._note_limit(
                "The QSD was checked over less than the relaxation time, so an error in the "
                "slowest mode, such as the balance of two wells, could pass."
            )
        means, laws, marginals = [], [], {}
        names = dict(zip(model._counts, model._columns, strict=True))
        for which, kinds in model._groups.items():
            name, counts = names.get(which, which), survivors[:, kinds].sum(axis=1)
            if which not in names and len(kinds) == 1:
                continue
            exact = solution.marginal(which)
            seen = np.bincount(counts, minlength=len(exact)) / len(counts)
            exact = np.pad(exact, (0, len(seen) - len(exact)))
            marginals[which] = exact, seen
            gap = float(np.abs(np.cumsum(seen - exact)).max())
            laws.append(Comparison(f"law of {name}", _law_p(exact, seen, len(counts)), gap=gap))
            if which in names:
                means.append(self._mean(f"mean {name}", solution.means[which], exact, counts))
        return means + laws, marginals

    def _mean(self, name: str, stated: float, exact: Floats, counts: Ints) -> Comparison:
        values, mean = np.arange(len(exact)), float(counts.mean())
        centre = float(exact @ values)
        spread = math.sqrt(exact @ (values - centre) ** 2)
        half = -special.ndtri(self.alpha / 2) * max(spread, counts.std()) / math.sqrt(len(counts))
        p_value = float(mean == stated)
        if spread:
            # The signed root of Cramér's rate stays normal when a rare type makes the mean skewed.
            scaled = (values - max(mean - stated + centre, 0))[exact > 0] / spread
            logs = np.log(exact[exact > 0])
            rate = -minimize_scalar(
                lambda tilt: float(special.logsumexp(logs + tilt * scaled)),
                bounds=(-_MOST_TILT, _MOST_TILT),
                method="bounded",
                options={"xatol": 1e-10},
            ).fun + special.logsumexp(logs)
            p_value = normal_p(math.sqrt(2 * len(counts) * max(rate, 0)))
        return Comparison(name, p_value, stated, mean, max(mean - half, 0.0), mean + float(half))


def _law_p(exact: Floats, seen: Floats, size: int) -> float:
    """Pearson's test, in bins of about equal probability that each expect enough."""
    least = max(1 / _BINS, _LEAST_IN_A_BIN / size)
    total, edges, used = np.cumsum(exact), [0], 0.0
    while (end := int(np.searchsorted(total, used + least))) < len(total):
        if size * (total[-1] - total[end]) < _LEAST_IN_A_BIN:
            break
        edges.append(end + 1)
        used = total[end]
    if len(edges) == 1:  # nearly all of it is on one count, so test how often that is missed
        mode = int(exact.argmax())
        misses, chance = round(size * (1 - seen[mode])), min(max(1 - exact[mode], 0.0), 1.0)
        return float(special.bdtrc(misses - 1, size, chance)) if misses else 1.0
    return histogram_p(size * np.add.reduceat(seen, edges), size * np.add.reduceat(exact, edges))
