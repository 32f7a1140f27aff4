"""Solving points on a Dask cluster, or on any executor.

Each runner yields (index, point) as points finish, in any order, and each index once.
"""

import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

import loky  # type: ignore[import-untyped]

from qsd.errors import InputError, LimitError
from qsd.memory import memory_limit
from qsd.population import each_value
from qsd.sweeps.points import Request, SweepPoint, failed, solve_point
from qsd.version import __version__, with_extra

Jobs = Mapping[int, Mapping[str, Any]]
Results = Generator[tuple[int, SweepPoint], None, None]

# Seconds: to reach a scheduler, for a worker to join, and between looks at other processes.
_CONNECTING, _JOINING, WATCHING = 10, 60, 0.5
# Dask pauses a worker at 80% of its limit.
_DASK_SHARE = 0.7


def run_on(
    executor: Executor,
    jobs: Jobs,
    request: Request,
    memory: float | None,
    task: Any = solve_point,
    when_idle: Callable[[], None] = lambda: None,
) -> Results:
    """Solve on the caller's executor; `memory` limits each point. `when_idle` may raise to stop."""
    finished: SimpleQueue[Future[SweepPoint]] = SimpleQueue()
    futures: dict[Future[SweepPoint], int] = {}
    try:
        for index, job in jobs.items():
            sendable = each_value(job, _sendable)
            futures[future := executor.submit(task, sendable, request, memory)] = index
            future.add_done_callback(finished.put)
        for _ in jobs:
            future = _next_finished(finished, when_idle)
            error = future.exception()
            if isinstance(error, BrokenExecutor | CancelledError | LimitError):
                raise error
            yield futures[future], failed(error) if error else future.result()
    except (BrokenExecutor, CancelledError) as error:
        raise LimitError(
            f"The executor stopped before the sweep was done ({type(error).__name__}). "
            "Run it again: points already stored are reused."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _sendable(value: Any) -> Any:
    return loky.wrap_non_picklable_objects(value, keep_wrapper=False) if callable(value) else value


def _next_finished(
    finished: "SimpleQueue[Future[SweepPoint]]", when_idle: Callable[[], None]
) -> Future[SweepPoint]:
    while True:
        try:
            return finished.get(timeout=WATCHING)
        except Empty:
            when_idle()


def run_on_dask(address: str, jobs: Jobs, request: Request, memory: float | None) -> Results:
    """Solve on a Dask cluster, which itself moves the points of a worker that dies."""
    try:
        dask = import_module("distributed")
    except ImportError:
        raise InputError(f"A scheduler needs Dask. {with_extra('dask')}.") from None
    try:
        client = dask.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, and give its address, like tcp://127.0.0.1:8786."
        ) from None
    with client:
        _await_worker(client, address)
        versions = client.run(_installed_version(), on_error="ignore")
        if others := {str(found) for found in versions.values()} - {__version__}:
            raise InputError(
                f"Every worker needs qsd {__version__}, but found {', '.join(sorted(others))}."
            )
        watch = partial(_await_worker, client, address)
        yield from run_on(
            client.get_executor(pure=False), jobs, request, memory, _on_dask_worker, watch
        )


def _await_worker(client: Any, address: str) -> None:
    """Dask itself would wait for ever, at the start or once its last worker has died."""
    deadline = time.monotonic() + _JOINING
    while not _workers_of(client, address):
        if time.monotonic() > deadline:
            raise LimitError(
                f"{address} has had no worker for {_JOINING} s. Start some with `dask worker`, and "
                "run the sweep again: points already stored are reused."
            )
        time.sleep(WATCHING)


def _workers_of(client: Any, address: str) -> int:
    try:
        return len(client.nthreads())
    except Exception as error:  # a client that has lost its scheduler fails in many ways
        raise LimitError(
            f"The scheduler at {address} stopped before the sweep was done. Run it again: points "
            "already stored are reused."
        ) from error


def _installed_version() -> Any:
    # Nested, so that it is sent whole and can run where qsd is missing.
    def version() -> str:
        try:
            from qsd.version import __version__ as found
        except ImportError:
            return "none"
        return found

    return version


def _on_dask_worker(job: Mapping[str, Any], request: Request, memory: float | None) -> SweepPoint:
    from distributed import get_worker

    worker = get_worker()
    if memory is None:
        whole = worker.memory_manager.memory_limit
        memory = (_DASK_SHARE * whole if whole else memory_limit(None)) / worker.state.nthreads
    return solve_point(job, request, memory)
