"""Worker threads. The calling thread only waits, so it can answer Ctrl-C at once."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from .arguments import MOST_INDIVIDUALS, whole
from .errors import InputError, Interrupted, LimitError
from .process import Process

Progress = Callable[[str], None] | None
Result = TypeVar("Result")

# The cells of the array through which workers and the caller talk.
STOP, NEXT_RUN, STEPS, FAULTS, FAULT, FAULT_C, FAULT_D = range(7)
NEGATIVE, RUNAWAY, BARREN = range(1, 4)
_MOST_WORKERS = 1024
_SECONDS_BETWEEN_REPORTS = 0.1


def _cores() -> int:
    """Those that this process may use, by its affinity and any cgroup's quota."""
    import loky  # type: ignore[import-untyped]

    return int(loky.cpu_count())


class WorkerPool:
    """Runs the tasks of one simulation."""

    def __init__(self, workers: int | None, progress: Progress) -> None:
        self.workers = _cores() if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
        self.signals = np.zeros(FAULT_D + 1, dtype=np.int64)
        self.interrupted = False
        self._progress = progress

    def work(self, task: Callable[[int], object], count: int, status: Callable[[], str]) -> None:
        """Call ``task(0)`` to ``task(count - 1)``. On Ctrl-C, stop them all and then raise it."""
        ready = threading.Event()

        def when_ready(index: int) -> None:
            ready.wait()
            task(index)

        executor = ThreadPoolExecutor(min(self.workers, count), "simulate")
        try:
            # Held back until all are queued, so that no thread is at work unknown to the executor.
            futures = [executor.submit(when_ready, index) for index in range(count)]
            ready.set()
            while wait(futures, _SECONDS_BETWEEN_REPORTS).not_done:
                if self._progress:
                    self._progress(status())
        except BaseException:
            self.signals[STOP] = 1
            raise
        finally:
            ready.set()
            executor.shutdown()
        for future in futures:
            future.result()

    def share_runs(self, task: Callable[[], object], count: int, status: Callable[[], str]) -> None:
        """Let `count` workers take runs from the first on. Ctrl-C only sets `interrupted`."""
        finished: list[object] = []
        self.signals[:] = 0
        try:
            self.work(lambda _: finished.append(task()), count, status)
        except KeyboardInterrupt:
            if self.signals[NEXT_RUN] and len(finished) < count:  # a second one, with workers busy
                raise
            self.interrupted = True

    def deliver(self, result: Result) -> Result:
        """Return the result, or after Ctrl-C raise it with the interruption."""
        if self.interrupted:
            raise Interrupted(result)
        return result


class ModelPool(WorkerPool):
    """For the paper's model. It turns a fault in compiled code into an error."""

    def __init__(self, process: Process, workers: int | None, progress: Progress) -> None:
        super().__init__(workers, progress)
        self.process = process

    def work(self, task: Callable[[int], object], count: int, status: Callable[[], str]) -> None:
        super().work(task, count, status)
        if self.process.failure:
            raise self.process.failure
        state = f"({self.signals[FAULT_C]}, {self.signals[FAULT_D]})"
        if self.signals[FAULT] == NEGATIVE:
            raise InputError(
                f"A reproductive capacity is negative or undefined in the state {state}. "
                "Lower w, or change the payoffs or the baseline."
            )
        if self.signals[FAULT] == BARREN:
            raise InputError(
                f"Nobody can reproduce in the state {state}, so the size cannot be held fixed. "
                "Lower w, or change the payoffs."
            )
        if self.signals[FAULT] == RUNAWAY:
            raise LimitError(
                f"From the state {state} the population grows past {MOST_INDIVIDUALS:g}. "
                "Use a baseline that falls with N, or fewer generations."
            )
