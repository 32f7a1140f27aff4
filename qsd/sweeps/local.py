"""Solving points in worker processes, which share out this machine's cores and memory."""

import gc
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from importlib import import_module
from multiprocessing import current_process, resource_tracker
from typing import Any

import loky  # type: ignore[import-untyped]
import psutil

from qsd.memory import RARE_COLLECTIONS, memory_limit
from qsd.sweeps.points import Request, SweepPoint, failed, solve_point
from qsd.sweeps.runners import WATCHING, Jobs, Results

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# By default no more workers start than can each have this many bytes.
_LEAST_MEMORY = 5e8
_DIED = "The worker process died, perhaps because the machine ran out of memory."


class LocalWorkers:
    """At most `workers` processes, which have `memory` between them."""

    def __init__(self, memory: float | None, workers: int | None) -> None:
        self._memory = memory_limit(None) if memory is None else memory
        self._most = workers or min(loky.cpu_count(), int(self._memory / _LEAST_MEMORY))
        if current_process().daemon:  # as in the caller's own pool, it may have no children
            self._most = 1
        self._started: dict[int, Any] = {}  # an idle pool, by its number of workers

    def start(self, jobs: int) -> None:
        """Let the workers for so many jobs load the solver while the caller does something else."""
        if (count := min(self._most, jobs)) > 1:
            self._started[count] = _pool(count)

    def close(self) -> None:
        """End the workers that were started and not used."""
        while self._started:
            self._started.popitem()[1].shutdown(kill_workers=True)

    def run(self, jobs: Jobs, request: Request) -> Results:
        """Whether a point fails does not depend on the number of workers.

        One that needs more than its share of the memory, or was running when a worker died, is
        tried again with the machine to itself.
        """
        count = min(self._most, len(jobs))
        if count <= 1 or not _can_send(next(iter(jobs.values()))):
            self.close()
            for index, job in jobs.items():
                yield index, solve_point(job, request, self._memory)
            return
        again = {}
        with closing(self._in_processes(jobs, request, count)) as results:
            for index, point in results:
                if point.failure and "memory" in point.failure.lower():
                    again[index] = jobs[index]
                else:
                    yield index, point
        yield from self._in_processes(again, request, 1)

    def _in_processes(self, jobs: Jobs, request: Request, count: int) -> Results:
        waiting, memory = deque(jobs), self._memory / count
        while waiting:
            pool = self._started.pop(count, None) or _pool(count)
            self.close()
            running: dict[Future[SweepPoint], int] = {}
            broken = False
            try:
                # No point is queued, so that a death takes only those that were running.
                while running or (waiting and not broken):
                    try:
                        while waiting and not broken and len(running) < count:
                            future = pool.submit(solve_point, jobs[waiting[0]], request, memory)
                            running[future] = waiting.popleft()
                    except BrokenExecutor:
                        broken = True
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        error = future.exception()
                        if isinstance(error, BrokenExecutor):
                            broken = True
                            yield running.pop(future), SweepPoint(failure=_DIED)
                        else:
                            yield running.pop(future), failed(error) if error else future.result()
            finally:
                pool.shutdown(kill_workers=bool(running or waiting))


def _pool(count: int) -> Any:
    # loky, unlike the standard pool, sends lambdas and does not run the user's script again.
    share = str(max(1, loky.cpu_count() // count))
    threads = {
        name: min(share, os.environ.get(name) or share, key=_as_count) for name in _THREAD_VARIABLES
    }
    # What the allocator keeps for the next solve is no leak, for which loky would warn and restart.
    settings = threads | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(sys.maxsize)}
    pool = loky.ProcessPoolExecutor(
        count, env=settings, initializer=_prepare_worker, initargs=(os.getpid(),)
    )
    try:
        # Ctrl-C is raised only in the main thread, so it cannot leave a worker half started.
        with ThreadPoolExecutor(1) as starter:
            starter.submit(_start_workers, pool).result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    return pool


def _start_workers(pool: Any) -> None:
    """Workers inherit this thread's signal mask, and so leave Ctrl-C to the caller to answer."""
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # which would unblock the signal if it started later
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    pool.submit(int)  # a pool starts its workers on the first task


def _can_send(job: Mapping[str, Any]) -> bool:
    try:
        loky.backend.reduction.dumps(job)
    except Exception:  # a function that holds a lock or an open file
        return False
    return True


def _as_count(text: str) -> float:
    return int(text) if text.isdecimal() and int(text) else float("inf")


def _prepare_worker(parent: int) -> None:
    _follow_parent(parent)
    gc.set_threshold(RARE_COLLECTIONS)
    import_module("qsd.solver.solve")


def _follow_parent(pid: int) -> None:
    """End this worker when the sweep is killed, which would leave it solving for nobody."""

    def watch() -> None:
        try:
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCHING)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
