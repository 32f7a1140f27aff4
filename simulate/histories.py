"""Direct simulation of a user's own process."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import (
    MOST_GENERATIONS,
    MOST_INDIVIDUALS,
    MOST_ROWS,
    MOST_RUNS,
    NEVER,
    Ints,
    chosen_seed,
    real,
    start_shares,
    states,
    stream_key,
    whole,
)
from .errors import InputError, LimitError, SimulationError
from .program import Program
from .results import Histories, Times
from .workers import FAULTS, NEXT_RUN, STEPS, WorkerPool

# A horizon in continuous time is chosen from so many runs. If all end, it is this far past them.
_PILOTS, _BEYOND = 32, 100.0


class ProcessBatch:
    """Checked arguments, and the runs that they describe."""

    def __init__(
        self,
        program: Program,
        pool: WorkerPool,
        start: Any,
        weights: ArrayLike | None,
        runs: int,
        seed: int | None,
    ) -> None:
        self._program, self._pool = program, pool
        self._runs, self._seed = whole("runs", runs, 1, MOST_RUNS), chosen_seed(seed)
        self._starts = self._checked_starts(start)
        self._shares = start_shares(weights, len(self._starts), self._runs)

    def _checked_starts(self, start: Any) -> Ints:
        names, own = self._program.counts, self._program.start
        if isinstance(start, Mapping):
            if unknown := start.keys() - set(names):
                raise InputError(f"The start has {unknown.pop()}, which is not a count.")
            start = list((dict(zip(names, own, strict=True)) | dict(start)).values())
        return states("The start", own if start is None else start, names, living=False)

    def horizon(self, generations: float | None, steps: int) -> float:
        """By default, about so many steps."""
        if not self._program.continuous:
            return whole(
                "generations", steps if generations is None else generations, 0, MOST_GENERATIONS
            )
        if generations is not None:
            return real("generations", generations, 0)
        pilot = self._follow(self._job(1e300, runs=min(_PILOTS, self._runs), seed=0, longest=steps))
        busy = pilot.time[(pilot.alive > 0) & (pilot.time < 1e300)]
        last = (
            np.median(busy) if len(busy) else _BEYOND * pilot.time[pilot.alive == 0].max(initial=0)
        )
        return float(f"{last or _BEYOND:.1g}")

    def _job(self, horizon: float, *, runs: int, seed: int, longest: int = NEVER) -> Any:
        from .kernels.histories import Job

        counts, nothing = len(self._program.counts), np.zeros(0, np.int64)
        return Job(
            key=stream_key(seed),
            starts=self._starts,
            shares=self._shares,
            horizon=float(horizon),
            every=0.0,
            longest=longest,
            most_rows=0,
            time=np.zeros(runs),
            final=np.zeros((runs, counts), np.int64),
            alive=np.zeros(runs, np.int64),
            rows=np.zeros(runs, np.int64),
            firsts=nothing,
            stamps=np.zeros(0),
            states=nothing.reshape(0, counts),
            fault=np.zeros(3, np.int64),
        )

    def _follow(self, job: Any) -> Any:
        """The job, cut down to the runs that began."""
        from .kernels.histories import follow_histories

        signals, runs = self._pool.signals, len(job.time)

        def task() -> None:
            follow_histories(self._program.code, signals, job)

        def status() -> str:
            return (
                f"Run {min(signals[NEXT_RUN], runs):,} of {runs:,}; {signals[STEPS]:,} steps in all"
            )

        self._pool.share_runs(task, min(self._pool.workers, max(runs, 1)), status)
        if signals[FAULTS]:
            kind, term, run = job.fault
            raise self._fault(kind, term, job.final[run]) from self._program.oracle.failure
        names = "time", "final", "alive", "rows"
        job = job._replace(**{name: getattr(job, name)[: signals[NEXT_RUN]] for name in names})
        if len(over := job.final[(job.time == 0) & (job.alive == 0)]):
            raise InputError(
                f"The process is over as it starts, at {self._program.place(over[0])}."
            )
        return job

    def _fault(self, kind: int, term: int, state: Ints) -> SimulationError:
        from .kernels.histories import BELOW_ZERO, NO_RULE, RUNAWAY

        program, place = self._program, self._program.place(state)
        role, part = program.terms[term]
        role += f", {part!r}," * isinstance(part, str)
        cause = f" A function failed with {program.oracle.failure!r}." * bool(
            program.oracle.failure
        )
        if kind == RUNAWAY:
            return LimitError(
                f"{role} gives more than {MOST_INDIVIDUALS:g} at {place}. Make growth slow down, "
                "or simulate fewer generations."
            )
        if kind == NO_RULE:
            return InputError(f"The rule for the end has no value at {place}.{cause}")
        if kind == BELOW_ZERO:
            return InputError(f"{role} is above 0 at {place}, where a count would turn negative.")
        fault = "is negative or not finite" if program.continuous else "has a value out of range"
        return InputError(f"{role} {fault} at {place}.{cause}")

    def _ends(self, job: Any) -> dict[str, Any]:
        continuous = self._program.continuous
        return {
            "time": job.time if continuous else job.time.astype(np.int64),
            "final": job.final,
            "seed": self._seed,
            "horizon": job.horizon if continuous else int(job.horizon),
            "_alive": job.alive > 0,
        }

    def _runs_until(self, horizon: float) -> Any:
        return self._job(horizon, runs=0 if self._pool.interrupted else self._runs, seed=self._seed)

    def times(self, horizon: float) -> Times:
        return self._pool.deliver(Times(**self._ends(self._follow(self._runs_until(horizon)))))

    def histories(self, horizon: float, every: float | None) -> Histories:
        """Each run is followed twice: to count its rows, and to write them."""
        program = self._program
        if every is not None:
            every = (
                real("every", every, 1e-300)
                if program.continuous
                else whole("every", every, 1, NEVER)
            )
        most = 2 * MOST_ROWS // (1 + len(program.counts))
        options = {"every": float(every or 0), "most_rows": most}
        rows = self._follow(self._runs_until(horizon)._replace(**options)).rows
        if not self._pool.interrupted and rows.sum() > most:
            raise LimitError(
                f"These trajectories have more than {most:,} rows. Ask for fewer runs or a shorter "
                "time, or for a row only every so often."
            )
        firsts = np.r_[0, np.cumsum(rows * (not self._pool.interrupted))]
        stamps, counts = np.zeros(firsts[-1]), np.zeros((firsts[-1], len(program.counts)), np.int64)
        job = self._runs_until(horizon)._replace(
            firsts=firsts, stamps=stamps, states=counts, **options
        )
        job = self._follow(job)
        rows = np.minimum(job.rows, rows[: len(job.rows)])
        if self._pool.interrupted:
            kept = np.repeat(firsts[: len(rows)] - (np.cumsum(rows) - rows), rows) + np.arange(
                rows.sum()
            )
            stamps, counts = stamps[kept], counts[kept]
        at = stamps if program.continuous else stamps.astype(np.int64)
        columns = dict(zip(program.counts, counts.T, strict=True))
        return self._pool.deliver(Histories(**self._ends(job), at=at, counts=columns, _rows=rows))
