"""The verdict on trajectories that show only every k-th generation, or only N.

The law of the next row given those before has no closed form, so it is drawn from. The row's rank
among the draws, with ties broken at random, is uniform whatever the run did before. That gives the
same independent normal scores as whole steps do.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from qsd.arrays import Bools, Floats, Ints
from qsd.errors import InputError, LimitError
from qsd.methods import solve
from qsd.model.model import Model
from qsd.progress import Progress, report
from qsd.solver.distribution import Mixture
from qsd.validation.filtering import Belief, given_size, means_after
from qsd.validation.samples import Steps
from qsd.validation.scores import Direction, residuals_of
from qsd.validation.slips import slipped_models
from qsd.validation.statistics import Check, combined, jitter_for
from qsd.validation.suspects import SWAPPED, missing_deaths
from qsd.validation.verdict import Residuals, Verdict

Start = tuple[int, int] | str | None

# Generations drawn in all, and one after another. Rows past either budget are not tested.
_WORK, _DEPTH = 6e7, 50_000
_FEWEST_DRAWS, _MOST_DRAWS, _PARTICLES = 31, 127, 256
_STATES_AT_ONCE = 1 << 18
# Shares of the rate of false alarms.
_SHARES = {
    "size": 0.3,
    "composition": 0.3,
    "size noise": 0.17,
    "composition noise": 0.17,
    "extinctions": 0.06,
}
# Past this size, N shows an invasion's timing more sharply than the particles can follow.
_SHARP_SIZE = 1e6
_QSD_RTOL = 1e-4


class _Batch(NamedTuple):
    """Some steps, by the rows that they leave, and draws of the state in each of those rows."""

    rows: Ints
    states: Floats


class _Outcome(NamedTuple):
    checks: list[Check]
    picture: Residuals
    expected_deaths: float
    tested: int


def _gaps(steps: Steps) -> Floats:
    """The generations from each row to the next. A death counts at the next time for a row."""
    gaps, last = np.append(np.diff(steps.generation), 0.0), steps.last
    alive = steps.alive
    horizon = steps.generation[last & alive].max(initial=0) or math.inf
    dying = np.flatnonzero(alive[:-1] & ~alive[1:] & ~last[:-1])
    planned = np.minimum(steps.every, horizon - steps.generation[dying])
    if (opening := steps.first[:-1] & alive[1:] & ~last[1:] & ~last[:-1]).any():
        planned[steps.first[dying]] = gaps[:-1][opening].max()
    gaps[dying] = np.maximum(gaps[dying], planned)
    return gaps


def _comparable(steps: Steps) -> Ints:
    """The steps, less those at which runs were stopped at various times between two rows.

    There is no telling when a run that died there would have been stopped.
    """
    rows, time = steps.before, steps.generation
    stops = np.flatnonzero(steps.last & steps.alive & ~steps.first)
    if len(np.unique(time[stops])) < 2:
        return rows
    early = stops[time[stops] - time[stops - 1] < steps.every]
    return rows[~np.isin(time[rows], time[early - 1])]


class _Test:
    """The steps that the budget allows, and their scores under any model."""

    def __init__(
        self, steps: Steps, start: Start, hidden: bool, alpha: float, progress: Progress
    ) -> None:
        self._steps, self._start, self._hidden = steps, start, hidden
        self._alpha, self._progress, self._gaps = alpha, progress, _gaps(steps)
        self._origins = np.flatnonzero(steps.first)
        if steps.every > _DEPTH:
            raise LimitError(
                f"Rows may be at most {_DEPTH:,} generations apart. Keep more of them."
            )
        rows = _comparable(steps)
        runs, work = np.cumsum(steps.first)[rows] - 1, self._gaps[rows]
        if hidden:  # the filter must go through a run from its start, without a break
            origins = self._origins[runs]
            unbroken = rows - origins == np.arange(len(rows)) - np.searchsorted(runs, runs)
            kept = unbroken & (steps.generation[rows + 1] - steps.generation[origins] <= _DEPTH)
            work = work + (rows == origins) * isinstance(start, tuple) * steps.generation[rows]
            rows, runs, work = rows[kept], runs[kept], work[kept]
        work = np.cumsum(work)
        affordable = work * (_FEWEST_DRAWS + hidden * _PARTICLES) <= _WORK
        if not affordable.any():
            raise LimitError(
                "No step can be tested: the runs were stopped at various times before their second "
                "row, or begin too long after the start. For settled runs, give --start qsd."
            )
        self.rows, self._runs = rows[affordable], runs[affordable]
        spare = _WORK / work[affordable][-1] - hidden * _PARTICLES
        self._draws = int(min(spare, _MOST_DRAWS))

    def _seen(self) -> Iterator[_Batch]:
        """If w = 0, the sizes do not depend on the mix, and any will do."""
        for rows in np.array_split(self.rows, 1 + len(self.rows) * self._draws // _STATES_AT_ONCE):
            counts = self._steps.at(rows)
            states = counts if len(counts) == 2 else np.vstack([counts, 0 * counts])
            yield _Batch(rows, np.repeat(states[:, :, None], self._draws, axis=2))

    def _first_belief(self, model: Model, rows: Ints, generator: np.random.Generator) -> Belief:
        (sizes,), generations = self._steps.at(rows), self._steps.generation[rows]
        shape = len(rows), _PARTICLES
        if isinstance(self._start, str):
            qsd = solve(model, rtol=_QSD_RTOL, progress=self._progress)._distribution
            if not isinstance(qsd, Mixture):
                raise InputError("This model's QSD has no offspring, so there is nothing to test.")
            weights, means = np.exp(qsd.log_weights - qsd.log_weights.max()), qsd.means[:, None]
            each = [
                given_size(means, weights[None], size, _PARTICLES, generator)
                for size in sizes[:, None]
            ]
            parts, masses, sound = zip(*each, strict=True)
            return Belief(np.hstack(parts), np.vstack(masses), np.hstack(sound))
        states = np.broadcast_to(np.array(self._start, float)[:, None, None], (2, *shape))
        if (sizes == states.sum(axis=0)[:, 0]).all() and generations.max() <= 1:
            return Belief(states, np.ones(shape), np.ones(len(rows), dtype=bool))
        report(self._progress, "Following the mix from the start to the first rows")
        means = means_after(model, states, generations, generator)
        return given_size(means, np.ones(shape), sizes, _PARTICLES, generator)

    def _filtered(self, model: Model, generator: np.random.Generator) -> Iterator[_Batch]:
        """Many runs go through the filter side by side."""
        runs, first, lengths = np.unique(self._runs, return_index=True, return_counts=True)
        for group in np.array_split(
            np.arange(len(runs)), 1 + len(runs) * _PARTICLES // _STATES_AT_ONCE
        ):
            belief, waiting = self._first_belief(model, self.rows[first[group]], generator), []
            for done in range(int(lengths[group].max())):
                going = (lengths[group] > done) & belief.is_sound
                if not going.any():
                    break
                group, belief = group[going], belief.of(going)
                rows = self.rows[first[group] + done]
                waiting.append(_Batch(rows, belief.draws(self._draws, generator)))
                if len(waiting) * len(waiting[0].rows) * self._draws > _STATES_AT_ONCE:
                    yield _joined(waiting)
                    waiting = []
                means = means_after(model, belief.states, self._gaps[rows], generator)
                belief = given_size(
                    means, belief.weights, self._steps.counts[0][rows + 1], _PARTICLES, generator
                )
            if waiting:
                yield _joined(waiting)

    def run(self, model: Model) -> _Outcome:
        steps, generator = self._steps, jitter_for(*self._steps.counts)
        size = Direction("size", "size at the next row", len(self.rows))
        mix = Direction("composition", "fraction of cooperators at the next row", len(self.rows))
        deaths, died = 0.0, 0
        for rows, states in self._filtered(model, generator) if self._hidden else self._seen():
            report(self._progress, f"Testing step {size.count + 1:,} of {len(self.rows):,}")
            means = means_after(model, states, self._gaps[rows], generator)
            drawn, seen = generator.poisson(means), steps.at(rows + 1)
            sizes = drawn.sum(axis=0), seen.sum(axis=0)
            died += int(np.count_nonzero(sizes[1] == 0))
            deaths += float(np.exp(-means.sum(axis=0)).mean(axis=1).sum())
            _add_ranks(size, *sizes, np.maximum(sizes[0].mean(axis=1), 1e-9), generator)
            if len(seen) == 2:  # the excess of cooperators over the mix that the step began with
                free = ~_absent_for_good(model, states[:, :, 0]).any(axis=0)
                share = states[0, :, 0] / np.maximum(states[:, :, 0].sum(axis=0), 1)
                excess = drawn[0] - share[:, None] * sizes[0], seen[0] - share * sizes[1]
                unit = sizes[0][free].mean(axis=1)
                _add_ranks(mix, excess[0][free], excess[1][free], unit, generator)
        if not size.count:
            raise LimitError(
                "No step can be tested: the mix at the first rows cannot be told from N and the "
                "start. Check the start, keep the rows from generation 0, or give both counts."
            )
        directions = [direction for direction in (size, mix) if direction.leverage] or [size]
        names = [d.name + suffix for d in directions for suffix in ("", " noise")]
        whole = sum(_SHARES[name] for name in names) + (deaths > 1) * _SHARES["extinctions"]
        # A run that dies chooses its own number of scores.
        whole *= 1 + bool(died) / len(self._origins)
        shares = {name: share / whole for name, share in _SHARES.items()}
        checks = [check for d in directions for check in d.checks(self._alpha, shares)]
        if deaths > 1:  # only too few are tested: the draws may miss a rare way to die
            seen_deaths = f"{died:,} runs died, and about {deaths:.0f} should have"
            p_value = float(special.pdtr(died, deaths))
            checks.append(Check("extinctions", p_value, seen_deaths, _share=shares["extinctions"]))
        return _Outcome(checks, residuals_of(size, mix), deaths, size.count)


def _joined(batches: list[_Batch]) -> _Batch:
    return _Batch(np.concatenate([b.rows for b in batches]), np.hstack([b.states for b in batches]))


def _add_ranks(
    direction: Direction, drawn: Floats, seen: Floats, unit: Floats, generator: np.random.Generator
) -> None:
    """Score what was `seen` among the draws. A discrepancy is a share of `unit`."""
    below, ties = (drawn < seen[:, None]).sum(axis=1), (drawn == seen[:, None]).sum(axis=1)
    places = (below + generator.random(len(seen)) * (ties + 1)) / (drawn.shape[1] + 1)
    spread = np.sqrt(drawn.var(axis=1) + 1 / 12)  # as if the jitter had been added to the counts
    direction.add(special.ndtri(places), (seen - drawn.mean(axis=1)) / spread, unit / spread)


def _absent_for_good(model: Model, counts: Floats) -> Bools:
    return np.asarray((counts == 0) & (np.c_[[model.u_DC, model.u_CD]] == 0))


def _contradictions(model: Model, steps: Steps, start: Start) -> list[Check]:
    """What no draw is needed to rule out."""
    rows, checks = steps.before, []
    before, after = steps.at(rows), steps.at(rows + 1)
    wrong = (before.sum(axis=0) == 0) & (after.sum(axis=0) > 0)
    if len(before) == 2:
        wrong |= (_absent_for_good(model, before) & (after > 0)).any(axis=0)
    if wrong.any():
        checks.append(Check("impossible", 0.0, steps.describe(int(rows[np.argmax(wrong)]))))
    if isinstance(start, tuple):
        rows = np.flatnonzero(steps.first & (steps.generation == 0))
        expected = np.array(start if len(before) == 2 else sum(start))
        wrong = np.any(expected != steps.at(rows).T, axis=1)
        if wrong.any():
            where = steps.place(rows[np.argmax(wrong)])
            checks.append(Check("start", 0.0, f"{where}: generation 0 is not the start, {start}"))
    return checks


def judge_glimpses(
    model: Model, steps: Steps, start: Start, alpha: float, diagnose: bool, progress: Progress
) -> Verdict:
    """Test each row against draws from the rows before it."""
    sizes_only = len(steps.counts) == 1
    if sizes_only and model.w and start is None:
        raise InputError(
            "How the sizes change depends on the mix of the types, so N alone needs to know where "
            'the runs began. Give --start C,D, or --start qsd (start=(C, D) or "qsd" in Python).'
        )
    test = _Test(steps, start, bool(sizes_only and model.w), alpha, progress)
    outcome = test.run(model)
    shown = ["N"] * sizes_only + [f"one generation in {steps.every:,}"] * (steps.every > 1)
    notes = [
        f"The data show only {' and '.join(shown)}, so the test is weaker than on whole steps."
    ]
    if outcome.tested < len(steps.before):
        notes.append(f"Only {outcome.tested:,} of {len(steps.before):,} steps were tested.")
    verdict = Verdict(
        model=model,
        alpha=alpha,
        kind="trajectories",
        rows=steps.rows,
        checks=(*outcome.checks, *_contradictions(model, steps, start)),
        notes=tuple(notes),
        _picture=outcome.picture,
    )
    if verdict.consistent:
        return verdict
    if sizes_only and model.w and steps.counts[0].max() > _SHARP_SIZE:
        notes.append(
            "At such sizes N alone can be rejected wrongly, if a very rare type invades. Confirm "
            "the verdict with both counts."
        )
    if not diagnose:
        return replace(verdict, notes=tuple(notes))
    suspects = []
    if math.exp(-outcome.expected_deaths) < alpha and steps.alive.all():
        suspects.append(missing_deaths(outcome.expected_deaths))
    if combined(outcome.checks) < alpha:
        trials = {slip: (test, other) for slip, other in slipped_models(model).items()}
        if not sizes_only:
            swapped = replace(steps, counts=steps.counts[::-1])
            trials[SWAPPED] = _Test(swapped, None, False, alpha, progress), model
        for suspect, (own, other) in trials.items():
            with suppress(LimitError):  # a mistake that cannot be tested is not named
                if (p_value := combined(own.run(other).checks)) >= alpha:
                    suspects.append(replace(suspect, p_value=p_value))
    notes.append("A wrong parameter is looked for only among whole steps.")
    return replace(verdict, suspects=tuple(suspects), notes=tuple(notes))
