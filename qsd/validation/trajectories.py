"""The verdict on trajectories."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from qsd.model.model import Model
from qsd.progress import Progress
from qsd.validation.glimpses import judge_glimpses
from qsd.validation.samples import Steps
from qsd.validation.slips import accounts
from qsd.validation.statistics import Check, combined
from qsd.validation.suspects import NO_SUSPECT, SWAPPED, Hypothesis, Search, missing_deaths
from qsd.validation.transitions import Moves, Tally, log_likelihood, moves_of, tally_of
from qsd.validation.verdict import Suspect, Verdict

# Mistakes are sought among this many steps, evenly spread, so that the search takes seconds.
_STEPS_SEARCHED = 500_000
# A first generation that merely repeats the start is taken for a misnumbering below this chance.
_COINCIDENCE = 1e-6


def judge_trajectories(
    model: Model,
    steps: Steps,
    start: tuple[int, int] | str | None,
    *,
    alpha: float,
    diagnose: bool,
    progress: Progress,
) -> Verdict:
    """Test each step against Eq. 3, and the first rows against `start` if there is one."""
    if not steps.is_complete:
        return judge_glimpses(model, steps, start, alpha, diagnose, progress)
    tally = tally_of(model, steps, progress)
    checks = tally.checks(alpha, int(steps.first.sum()), lambda i: steps.describe(steps.before[i]))
    steps_pass = combined(checks) >= alpha
    wrong_start, suspects = (
        _start_check(model, steps, start) if isinstance(start, tuple) else ([], [])
    )
    verdict = Verdict(
        model=model,
        alpha=alpha,
        kind="trajectories",
        rows=steps.rows,
        checks=(*checks, *wrong_start),
        _picture=tally.residuals(),
    )
    if verdict.consistent or not diagnose:
        return verdict
    notes: list[str] = []
    if not steps_pass:
        found, notes = _step_suspects(model, steps, alpha, progress)
        suspects = found + [s for s in suspects if s.mistake not in {f.mistake for f in found}]
        if math.exp(-tally.expected_deaths) < alpha and not tally.deaths:
            suspects.insert(0, missing_deaths(tally.expected_deaths))
    if not suspects:
        notes.append(NO_SUSPECT)
    return replace(verdict, suspects=tuple(suspects), notes=tuple(notes))


def _start_check(
    model: Model, steps: Steps, start: tuple[int, int]
) -> tuple[list[Check], list[Suspect]]:
    """Find runs that plainly did not begin at `start` in generation 0."""
    rows = np.flatnonzero(steps.first)
    states, generations = steps.at(rows).T, steps.generation[rows]
    at_start = (states == start).all(axis=1)
    means, counts = np.array(model.means(*start)), np.array(start, dtype=float)
    log_staying = (special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum()
    chance = math.exp(min(len(rows) * log_staying, 0.0))
    if at_start.all() and (generations == 1).all() and chance < _COINCIDENCE:
        seen = f"{steps.place(0)}: every run is at the start in generation 1"
        why = "generations are numbered from 1, but the start is generation 0"
        return [Check("start", chance, seen)], [Suspect("time off by one", why, None)]
    if not (wrong := (generations == 0) & ~at_start).any():
        return [], []
    x_C, x_D = states[np.argmax(wrong)]
    seen = f"{steps.place(rows[np.argmax(wrong)])}: generation 0 is ({x_C:.0f}, {x_D:.0f})"
    suspects = []
    if (states == start[::-1]).all():
        suspects.append(Suspect("C and D swapped", "the start has C and D swapped", None))
    else:
        p_value = _p_value(model, Moves(np.tile(counts, (len(rows), 1)).T, states.T), len(rows))
        if p_value > _COINCIDENCE and (generations == 0).all():
            why = "generation 0 holds the start's offspring, not the start"
            suspects.append(Suspect("time off by one", why, p_value))
    return [Check("start", 0.0, f"{seen}, not {start}")], suspects


def _p_value(model: Model, moves: Moves, runs: int) -> float:
    tally = Tally(model, moves.before.shape[1])
    tally.add(moves)
    return combined(tally.checks(0.5, runs, str))  # alpha changes only what is called detectable


def _step_suspects(
    model: Model, steps: Steps, alpha: float, progress: Progress
) -> tuple[list[Suspect], list[str]]:
    stride = math.ceil(len(steps.before) / _STEPS_SEARCHED)
    moves, runs = moves_of(steps, steps.before[::stride]), int(steps.first.sum())

    def hypothesis(model: Model, moves: Moves = moves) -> Hypothesis:
        return Hypothesis(log_likelihood(model, moves), lambda: _p_value(model, moves, runs))

    search = Search(model, alpha, progress)
    search.consider(
        SWAPPED.mistake, SWAPPED.explanation, lambda: hypothesis(model, moves.swapped())
    )
    for suspect, own, likelihood in accounts(model, moves):
        test = partial(_p_value, model, own, runs)
        search.consider(suspect.mistake, suspect.explanation, partial(Hypothesis, likelihood, test))
    stated = log_likelihood(model, moves)
    search.consider_models(hypothesis, stated)
    suspects, notes = search.conclude(stated)
    if stride > 1:
        notes.append(f"All steps were tested, but mistakes were sought in one of every {stride}.")
    return suspects, notes
