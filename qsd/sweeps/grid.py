"""Solve a model over a grid of parameters, reusing what a store already holds."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Protocol

from qsd.checks import checked_workers, number
from qsd.errors import InputError
from qsd.memory import memory_limit
from qsd.population import Population, is_process
from qsd.progress import Progress, logger, report
from qsd.solver.settings import LOOSEST, TIGHTEST
from qsd.sweeps.horizon import Horizon
from qsd.sweeps.identity import earlier_id, point_id, survival_id
from qsd.sweeps.local import LocalWorkers
from qsd.sweeps.points import Request, SweepPoint, warnings_of
from qsd.sweeps.runners import Jobs, Results, run_on, run_on_dask
from qsd.sweeps.superseded import superseding


class Store(Protocol):
    """Somewhere that finished points outlive the process."""

    def __contains__(self, key: str) -> bool: ...

    def get(self, key: str) -> SweepPoint | None: ...

    def outdated(self, key: str) -> SweepPoint | None: ...

    def put(
        self,
        key: str,
        parameters: Mapping[str, Any],
        rtol: float,
        point: SweepPoint,
        horizon: Horizon | None,
    ) -> None: ...

    def arrange(self, keys: list[str]) -> None: ...


@dataclass(frozen=True)
class Execution:
    """How, and where, to solve points."""

    rtol: float = 1e-6
    workers: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    max_memory: float | str | None = None
    progress: Progress = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rtol", number("rtol", self.rtol, TIGHTEST, LOOSEST))
        if sum(v is not None for v in (self.workers, self.scheduler, self.executor)) > 1:
            raise InputError("Give only one of workers, scheduler and executor.")
        object.__setattr__(self, "workers", checked_workers(self.workers))
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}. "
                "For a Dask client, pass client.get_executor()."
            )
        memory_limit(self.max_memory)

    @property
    def _memory(self) -> float | None:
        return None if self.max_memory is None else memory_limit(self.max_memory)

    @cached_property
    def _local(self) -> LocalWorkers:
        return LocalWorkers(self._memory, self.workers)

    @contextmanager
    def expecting(self, jobs: int) -> Iterator[None]:
        """Local workers start at once, for about so many jobs that are yet to be given."""
        with closing(self._local):
            if self.executor is None and self.scheduler is None:
                self._local.start(jobs)
            yield

    def run(self, jobs: Jobs, horizon: Horizon | None) -> Results:
        request = Request(self.rtol, horizon)
        if not jobs:
            return
        if self.executor is not None:
            yield from run_on(self.executor, jobs, request, self._memory)
        elif self.scheduler is not None:
            yield from run_on_dask(self.scheduler, jobs, request, self._memory)
        else:
            yield from self._local.run(jobs, request)


def _key(store: Store, job: Mapping[str, Any], rtol: float, horizon: Horizon | None) -> str:
    """A row that an earlier release stored keeps the id that it was given."""
    key = point_id(job, rtol)
    if horizon is not None:
        return survival_id(key, horizon)
    if key in store or is_process(job):
        return key
    return earlier if (earlier := earlier_id(job, rtol)) in store else key


def solve_grid(
    model: Population,
    axes: Mapping[str, tuple[float, ...]],
    execution: Execution,
    store: Store | None,
    horizon: Horizon | None = None,
    last_first: bool = False,
) -> tuple[list[SweepPoint], int]:
    """Return the points, with the last axis varying fastest, and how many were reused.

    Workers finish together if the dearest points are begun first, so a caller that lists them last
    asks for `last_first`.
    """
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    jobs = {index: model._changed(values) for index, values in enumerate(grid)}
    points: dict[int, SweepPoint] = {}

    def finish(index: int, point: SweepPoint) -> None:
        if horizon and point.failure:
            point = replace(point, p_alive=math.nan, p_alive_error=math.nan)
        points[index] = replace(point, parameters=grid[index])
        for warning in warnings_of([points[index]]):
            logger.warning(warning)

    keys, horizons = [], []
    if store is not None:
        horizons = [horizon and horizon.at(job) for job in jobs.values()]
        keys = [_key(store, job, execution.rtol, horizons[index]) for index, job in jobs.items()]
        for index, key in enumerate(keys):
            if point := store.get(key):
                finish(index, point)
    reused = len(points)
    report(execution.progress, f"{reused} of {len(grid)} points done")
    left = {index: jobs[index] for index in sorted(jobs, reverse=last_first) if index not in points}
    with closing(execution.run(left, horizon)) as results:
        for index, point in results:
            if store is not None:
                # The warning goes into the row that replaces the old one, so that an interruption
                # cannot lose it.
                if old := store.outdated(keys[index]):
                    point = superseding(old, point)
                store.put(keys[index], jobs[index], execution.rtol, point, horizons[index])
            finish(index, point)
            report(execution.progress, f"{len(points)} of {len(grid)} points done")
    if store is not None:
        store.arrange(keys)
    return [points[index] for index in jobs], reused
